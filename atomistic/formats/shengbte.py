"""ShengBTE's files: the cell in CONTROL, and FORCE_CONSTANTS_2ND and FORCE_CONSTANTS_3RD."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.constants.force_constants import ForceConstants
from atomistic.formats.base import Format, Job, Material, head, new_atoms, plain_name
from atomistic.formats.born import Born
from atomistic.structures.connectivity import locate
from atomistic.structures.reading import read_structure
from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.reading.program_output import Output

_ASSIGNMENT = re.compile(r"([a-z_]\w*)\s*(?:\(([^)]*)\))?\s*=", re.IGNORECASE)


def is_control(text: str) -> bool:
    return bool(re.search(r"^\s*&crystal", text, re.IGNORECASE | re.MULTILINE))


@dataclass(frozen=True, eq=False)
class Control:
    """What CONTROL says. ``overruled`` is whether ``autoisotopes`` replaces masses that differ."""

    atoms: Any
    supercell: list[int]
    born: tuple[Array, Array] | None
    overruled: bool


def read_control(path: Path) -> Control:
    output, entries = Output(path), dict[str, list[tuple[str, str]]]()
    text = "\n".join(re.sub(r"!.*|^\s*(&\w+|/)", "", line) for line in output.lines)
    parts = _ASSIGNMENT.split(text)[1:]
    for name, place, value in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        entries.setdefault(name.lower(), []).append((place or "", re.sub(r"[,\"'/]", " ", value)))
    index = output.find(r"&crystal", "&crystal")

    def words(name: str) -> str:
        if name not in entries:
            raise output.error(index, f"{name} is missing")
        ordered = sorted(
            entries[name], key=lambda entry: [int(n) for n in re.findall(r"\d+", entry[0])[::-1]]
        )
        return " ".join(value for _, value in ordered)

    def parsed(text: str, count: int | None) -> Array:
        repeated = re.sub(r"(\d{1,4})\*(\S+)", lambda run: f"{run[2]} " * int(run[1]), text)
        return np.array(output.values(index, count, repeated))

    def numbers(name: str, count: int | None) -> Array:
        return parsed(words(name), count)

    def array(name: str, start: Array) -> Array:
        """Fill Fortran's sections, like ``born(:,1,2)``, into an array of its axes reversed."""
        words(name)
        filled, places = start.flatten(), np.arange(start.size).reshape(start.shape)
        for place, text in entries[name]:
            values = parsed(text, None)
            try:
                section = _section(place)
                cells = (
                    places[section].ravel()
                    if ":" in place
                    else places.ravel()[places[section].min() :]
                )
                filled[cells[: values.size]] = values
            except (IndexError, ValueError):
                raise output.error(index, f"{name}({place}) does not fit the atoms") from None
        if np.isnan(filled).any():
            raise output.error(index, f"{name} lacks some numbers")
        return filled.reshape(start.shape)

    def flag(name: str) -> bool:  # both that matter here are on by default
        return name not in entries or words(name).strip(" .").lower().startswith("t")

    kinds, elements = numbers("types", None).astype(int) - 1, words("elements").split()
    if not kinds.size or kinds.min() < 0 or kinds.max() >= len(elements):
        raise output.error(index, f"types do not fit the {len(elements)} elements")
    scale = numbers("lfactor", 1) if "lfactor" in entries else 1
    cell = 10 * scale * array("lattvec", np.full((3, 3), np.nan))
    positions = array("positions", np.full((kinds.size, 3), np.nan)) @ cell
    masses = numbers("masses", len(elements))[kinds] if "masses" in entries else None
    atoms = new_atoms(output, index, [elements[n] for n in kinds], positions, masses, cell)
    listed = atoms.get_masses()
    if flag("autoisotopes"):
        atoms.set_masses(None)
    born = None
    if "born" in entries and flag("nonanalytic"):
        dielectric = array("epsilon", np.eye(3)) if "epsilon" in entries else np.eye(3)
        born = array("born", np.zeros((kinds.size, 3, 3))).mT, dielectric.T
    supercell = [output.count(index, str(n), 100) for n in numbers("scell", 3)]
    return Control(atoms, supercell, born, not np.allclose(listed, atoms.get_masses(), 1e-3))


def _section(place: str) -> tuple[slice, ...]:
    """Return Fortran's subscripts, which count from 1, in the reverse order."""
    bounds = [[int(n) if n.strip() else None for n in part.split(":")] for part in place.split(",")]
    return tuple(slice((ends[0] or 1) - 1, ends[-1]) for ends in bounds[::-1])


def _read(job: Job) -> Material:
    """The supercell runs over the first lattice vector fastest, and over the atoms slowest."""
    control = job.given_file("control*") or job.companion("control", holding="&crystal")
    if control is None:
        raise InputError(f"{job.path} needs ShengBTE's CONTROL; give it as structure=.")
    settings, output = read_control(control), Output(job.path)
    atoms, supercell = settings.atoms, settings.supercell
    if "masses" not in atoms.arrays:
        job.assume_standard_masses()
    if settings.overruled and job.masses is None:
        job.assumed.append(
            "As in ShengBTE, autoisotopes replaces the masses in CONTROL by natural ones. To keep "
            "them, set autoisotopes=.false., or give masses=."
        )
    cells = math.prod(supercell)
    count = cells * len(atoms)
    if set(output.values(0)) != {count}:
        raise output.error(
            0, f"the supercell of {control.name} has {count} atoms, all of which need rows"
        )
    table = output.numbers(1, len(output.lines), 11 * count**2, "the list of pairs")
    large = atoms.repeat(supercell)
    order = np.arange(count).reshape(*supercell, -1).T.ravel()
    rows = table.reshape(count, count, 11)[::cells, :, 2:].reshape(len(atoms), count, 3, 3)
    crystal = job.from_supercell(atoms, large[order], atoms.positions, rows)
    if settings.born is None or not job.takes_own_charges():
        return crystal
    return Born(*settings.born, control).split_off(crystal, large.cell[:])


def read_third_order(path: Path, cell: Path | None, atoms: Any) -> ForceConstants:
    """The file counts cells from where CONTROL or POSCAR has the atoms.

    If that ``cell`` is missing or is another, those of the harmonic file stand in.
    """
    if cell is not None:
        cell_atoms = read_control(cell).atoms if is_control(head(cell)) else read_structure(cell)
        atoms = cell_atoms if locate(atoms, cell_atoms.positions)[2].max() < 0.1 else atoms
    output = Output(path)
    start = output.find_all(r"\S")[:1] or [0]
    count = output.count(start[0])
    table = output.numbers(start[0] + 1, len(output.lines), 118 * count, "the list of triplets")
    table = table.reshape(count, 118)
    sites, entries = table[:, 7:10].astype(int) - 1, table[:, 10:].reshape(count, 27, 4)
    steps = table[:, 1:7].reshape(count, 2, 3) @ np.linalg.inv(atoms.cell)
    if (
        sites.min() < 0
        or sites.max() != len(atoms) - 1
        or np.abs(steps - steps.round()).max() > 0.05
        or not np.isin(entries[..., :3], (1, 2, 3)).all()
    ):
        raise InputError(
            f"{path} is damaged, or its atoms and lattice vectors are not those of a cell of "
            f"{len(atoms)} atoms; put the CONTROL or POSCAR of its run beside it."
        )
    values = np.zeros((count, 3, 3, 3))
    values[(np.arange(count)[:, None], *np.moveaxis(entries[..., :3].astype(int) - 1, 2, 0))] = (
        entries[..., 3]
    )
    return ForceConstants(atoms, sites, steps.round().astype(int), values).merged()


FORMAT = Format("shengbte", _read, lambda *_: False, aliases=("fourphonon", "almabte"))
"""Its harmonic file looks like GULP's and phonopy's, and is told by the CONTROL beside it."""


def has_control(path: Path, structure: Any) -> bool:
    control = structure if isinstance(structure, str | Path) else path.with_name("CONTROL")
    return plain_name(path).startswith("force_constants_2nd") and is_control(head(Path(control)))
