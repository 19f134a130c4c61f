"""Reads force constants in any format."""

import math
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.constants.findings import warn_if_implausible
from atomistic.constants.force_constants import CellBlocks, ForceConstants
from atomistic.constants.molecule import Molecule
from atomistic.constants.source import Source, in_unit
from atomistic.constants.sum_rule import with_self_terms, without_drift
from atomistic.formats.base import Format, Job, Material, head, plain_name
from atomistic.formats.born import FILES as BORN_FILES
from atomistic.formats.shengbte import has_control
from atomistic.formats.table import FORMATS
from atomistic.formats.third_order import harmonic_file, with_third_order
from atomistic.structures.reading import file_and_block, read_structure
from junction.errors import InputError, ValidityWarning, choice, warn
from junction.numerics.arrays import largest
from junction.reading.text import existing_file
from junction.runtime import checks
from junction.runtime.files import Location

SUM_RULE_REMEDY = "give sum_rule=True to enforce it"
_LARGE_DRIFT = 0.02  # of the largest force constant
_SLOW = 0.005  # of the highest frequency


def read_force_constants(
    path: Location,
    structure: Any = None,
    format: str | None = None,
    masses: Any = None,
    *,
    third_order: Location | Literal[False] | None = None,
    third_order_cutoff: float | None = None,
    born: Location | Literal[False] | None = None,
    sum_rule: bool | None = None,
    **options: Any,
) -> Any:
    """Return the ``Molecule`` or ``Crystal`` in a file; the manual lists the formats.

    Parameters
    ----------
    path
        The file to read, or the folder of an ASE calculation.
    structure
        ASE ``Atoms`` or a file, where the format has none; by default it is looked for beside.
    format
        Such as ``"lammps"``; by default it is recognised.
    masses
        In u: one for all, one for each atom, or some by element. They replace the file's.
    third_order
        The file of third-order constants of a crystal. By default it is looked for beside, and
        read when it is first needed; False leaves it out.
    third_order_cutoff
        For phono3py's random displacements: the longest side of a triplet, in Å. By default there
        is none, or the longest that the forces determine.
    born
        The file of Born charges, phonopy's ``BORN`` or ALAMODE's ``BORNINFO``. By default they are
        those in the file or beside it; False leaves them out.
    sum_rule
        Whether to enforce a crystal's acoustic sum rule. By default that is done for q2r.x.
    options
        What some formats do not hold: ``units``, ``supercell``, ``displacement``; and phonopy's
        ``primitive``, ``calculator`` and ``symprec``.

    What had to be assumed is a warning, and stays in the material's ``source``.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"path is {path!r}; give the name of a file.")
    location = Path(path) if Path(path).is_dir() else existing_file(path)
    if location.is_file() and (harmonic := harmonic_file(location)):
        location, third_order = harmonic, location if third_order is None else third_order
    for name, file in (("third_order", third_order), ("born", born)):
        if not isinstance(file, str | PathLike | None) and file is not False:
            raise InputError(f"{name} is {file!r}; give the name of a file, or False.")
    if isinstance(structure, str | PathLike):
        same = existing_file(file_and_block(structure)[0]).samefile(location)
        structure = None if same else structure
    chosen = _format_of(location, format, structure, options)
    given = {key: value for key, value in options.items() if value is not None}
    if given and not chosen.options:
        raise InputError(f"The format {chosen.name!r} takes no {', '.join(given)}; leave that out.")
    given = {
        choice(f"option of the format {chosen.name!r}", key, chosen.options): value
        for key, value in given.items()
    }
    job = Job(location, structure, masses, given, files=[location], born=born)
    material = chosen.read(job)
    _note_unused_charges(material, job, chosen)
    if chosen.sum_rule if sum_rule is None else checks.flag("sum_rule", sum_rule):
        material = _with_sum_rule(material, job)
    if job.structure is not None:  # the file has its own, which this one can only confirm
        _require_same_elements(material.atoms, read_structure(job.structure), location)
    material = with_third_order(material, job, chosen.name, third_order, third_order_cutoff)
    if job.masses is not None:
        material = material.with_masses(job.masses)
    files = tuple(dict.fromkeys(map(str, job.files)))
    source = Source(chosen.name, job.units, files, (*job.routine, *job.assumed), job.asymmetry)
    material = replace(material, source=source)
    for assumption in job.assumed:
        warn(f"{location}: {assumption}", ValidityWarning)
    _warn_if_implausible(material)
    return material


def _format_of(path: Path, name: str | None, structure: Any, options: Mapping[str, Any]) -> Format:
    if name is not None:
        known = {
            alias: entry for entry in FORMATS.values() for alias in (entry.name, *entry.aliases)
        }
        return known[choice("format", name, known)]
    if path.is_dir():
        return FORMATS["ase"]
    if "supercell" not in {k for k, v in options.items() if v is not None} and has_control(
        path, structure
    ):
        return FORMATS["shengbte"]
    text = head(path)
    recognised = next(
        entry for entry in FORMATS.values() if entry.recognises(plain_name(path), text)
    )
    # ShengBTE's file of this name is phonopy's, for a supercell.
    return (
        FORMATS["phonopy"]
        if recognised.name == "gulp" and options.get("supercell") is not None
        else recognised
    )


def _note_unused_charges(material: Material, job: Job, chosen: Format) -> None:
    if job.born:
        raise InputError(
            f"The format {chosen.name!r} takes no file of Born charges; leave out born."
        )
    if job.born is None and isinstance(material, Crystal) and job.path.is_file():
        job.assumed += [
            f"The Born charges in {path.name} are not used with the format {chosen.name!r}, so "
            "there is no LO–TO splitting. born=False silences this."
            for path in sorted(job.path.parent.iterdir())
            if plain_name(path) in BORN_FILES
        ]


def _with_sum_rule(material: Material, job: Job) -> Crystal:
    if not isinstance(material, Crystal):
        raise InputError(f"{job.path} holds a molecule, which needs no sum_rule; leave it out.")
    drift = largest(material.constants.drift()) / largest(material.constants.values)
    (job.assumed if drift > _LARGE_DRIFT else job.routine).append(
        f"The acoustic sum rule was off by {drift:.2%} of the largest force constant, and was "
        "enforced; sum_rule=False leaves it."
    )

    def mended(constants: ForceConstants) -> CellBlocks:
        return without_drift(with_self_terms(constants.symmetrised()), math.inf).blocks

    polar = material.dipoles and replace(
        material.dipoles, short_range=mended(material.dipoles.constants)
    )
    return replace(material, blocks=mended(material.constants), dipoles=polar)


def _require_same_elements(atoms: Any, others: Any, path: Path) -> None:
    formulas = [one.get_chemical_formula(empirical=atoms.pbc.any()) for one in (atoms, others)]
    if formulas[0] != formulas[1]:
        raise InputError(
            f"{path} holds its own structure, {formulas[0]}, but structure is {formulas[1]}; "
            "leave that out."
        )


def _warn_if_implausible(material: Material) -> None:
    """Warn of what suggests wrong units, wrong masses or another geometry."""
    strongest = largest(material.constants.values)
    warn_if_implausible(strongest, top := top_frequency(material))
    if isinstance(material, Molecule) and not material.free:
        return
    drift = largest(material.constants.drift()) / strongest
    if drift > _LARGE_DRIFT:
        warn(
            f"The acoustic sum rule is off by {drift:.0%} of the largest force constant; check "
            "the file, the masses and the order of the atoms.",
            ValidityWarning,
        )
    elif isinstance(material, Molecule):
        turning = largest(material.weighted @ material.rigid_modes) / largest(material.weighted)
        if turning > 0.03:
            warn(
                f"Turning the molecule meets forces of {turning:.0%} of the largest force "
                "constant: it is not relaxed, or its structure is not that of the Hessian.",
                ValidityWarning,
            )
    else:
        shift = material.constants.drift().sum(axis=0) / material.atoms.get_masses().sum()
        square = largest(np.linalg.eigvalsh(shift + shift.T)) / 2
        if in_unit(np.array(square), "rad/fs") > _SLOW * top:
            warn(
                "The acoustic sum rule is off, which moves the sound waves at Γ by "
                f"{in_unit(np.array(square), 'THz'):.2g} THz; {SUM_RULE_REMEDY}.",
                ValidityWarning,
            )


def top_frequency(material: Material) -> float:
    """Return the highest frequency in rad/fs; for a crystal, that at Γ and on the zone's faces."""
    if isinstance(material, Molecule):
        return largest(material.frequencies("rad/fs"))
    waves = np.vstack([np.zeros(3), np.eye(3) / 2])[
        : 4 if len(material.atoms) < 20 and not material.gamma_only else 1
    ]
    return largest(material.frequencies(waves, "rad/fs"))
