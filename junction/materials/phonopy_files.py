"""Reads phonopy's files through phonopy, safely and in the units of their calculator."""

import contextlib
import lzma
import tempfile
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from junction.errors import InputError, ValidityWarning, choice, warn
from junction.numerics.arrays import Array
from junction.reading.text import OPENERS, existing_file
from junction.runtime import checks
from junction.runtime.extras import optional
from junction.units import FREQUENCY_UNITS

_FILES = {
    "force_sets": "force_sets_filename",
    "force_constants": "force_constants_filename",
    "unitcell": "unitcell_filename",
}
_SETTINGS = {
    "supercell": "supercell_matrix",
    "primitive": "primitive_matrix",
    "calculator": "calculator",
    "symprec": "symprec",
}
PHONOPY_KEYS = (*_FILES, *_SETTINGS)
PHONOPY_FILES = tuple(_FILES)


def load_phonopy(source: Any, options: Mapping[str, Any]) -> tuple[Any, Any, Array, Array, Array]:
    """Return the unit cell and supercell as ASE ``Atoms``, where the unit cell's atoms stand in
    the supercell, their force constants in eV/Å², and the vectors of the primitive cell.

    ``source`` may also be the tables of a YAML file.
    """
    given = {choice("phonopy argument", key, PHONOPY_KEYS): value for key, value in options.items()}
    given = {key: value for key, value in given.items() if value is not None}
    if hasattr(source, "supercell_matrix"):
        phonon, factor = source, source.unit_conversion_factor
        _require_agreement(
            given, phonon.supercell_matrix, phonon.calculator or "vasp", "The Phonopy object"
        )
        if unused := given.keys() - {"supercell", "calculator"}:
            raise InputError(
                f"{', '.join(sorted(unused))} has no meaning beside a Phonopy object; set it there."
            )
    else:
        phonon, factor = _from_files(source, given)
    if phonon.force_constants is None:
        raise InputError(
            f"{source if isinstance(source, str | PathLike) else 'The phonopy input'} holds "
            "neither forces nor force constants; give force_sets or force_constants too."
        )
    if phonon.nac_params is not None:
        _warn_of_charges()
    constants = phonon.force_constants
    if constants.shape[1] != len(phonon.supercell) or len(constants) not in (
        len(phonon.primitive),
        len(phonon.supercell),
    ):
        raise InputError(
            f"The force constants have shape {constants.shape}, but the supercell has "
            f"{len(phonon.supercell)} atoms; give those of this structure."
        )
    if constants.shape[0] != constants.shape[1]:
        expand = optional("phonopy.harmonic.force_constants", "atoms").compact_fc_to_full_fc
        constants = expand(phonon.primitive, constants)

    units_of = optional("phonopy.physical_units", "atoms").get_calculator_physical_units
    units = units_of(phonon.calculator)

    def as_ase(cell: Any) -> Any:
        return optional("ase", "atoms").Atoms(
            numbers=cell.numbers,
            positions=cell.positions * units.distance_to_A,
            cell=cell.cell * units.distance_to_A,
            masses=cell.masses,
            pbc=True,
        )

    large, own = as_ase(phonon.supercell), np.array(phonon.supercell.u2s_map)
    rows = constants[own] * (_factor(factor, units.factor) / units_of("vasp").factor) ** 2
    return (
        as_ase(phonon.unitcell),
        large,
        large.positions[own],
        rows,
        phonon.primitive.cell * units.distance_to_A,
    )


def _factor(own: float | None, usual: float) -> float:
    """phonopy's factor gives THz, unless it was changed so as to print another unit."""
    terahertz = FREQUENCY_UNITS["THz"]
    printed = [
        1,
        2 * np.pi,
        FREQUENCY_UNITS["meV"] / terahertz / 1000,
        *(size / terahertz for size in FREQUENCY_UNITS.values()),
    ]
    if own is None or np.isclose(own / usual, printed, rtol=1e-3, atol=0).any():
        return usual
    warn(
        f"phonopy's unit conversion factor is {own:g} here, not the calculator's {usual:g}; it is "
        "taken to give THz.",
        ValidityWarning,
    )
    return own


def _require_agreement(
    given: Mapping[str, Any], supercell: Any, calculator: str, source: object
) -> None:
    if "supercell" in given:
        matrix = checks.array("supercell", given["supercell"])
        if not np.array_equal(
            np.diag(matrix)
            if matrix.shape == (3,)
            else matrix.reshape(-1, 3)
            if matrix.size == 9
            else matrix,
            supercell,
        ):
            raise InputError(
                f"supercell is {given['supercell']}, but {source} has "
                f"{np.array(supercell).tolist()}; leave it out."
            )
    if str(given.get("calculator", calculator)).lower() != calculator:
        raise InputError(
            f"calculator is {given['calculator']!r}, but {source} is in the units of "
            f"{calculator!r}; leave it out."
        )


def _from_files(source: Any, options: Mapping[str, Any]) -> tuple[Any, float | None]:
    phonopy = optional("phonopy", "atoms")
    arguments: dict[str, Any] = {}
    for key, value in options.items():
        if key in _FILES:
            arguments[_FILES[key]] = str(existing_file(value).resolve())
        else:
            arguments[_SETTINGS[key]] = value
    if not isinstance(source, str | PathLike | dict) and not (
        source is None and {"unitcell_filename", "supercell_matrix"} <= arguments.keys()
    ):
        raise InputError("Give a phonopy_params.yaml, or both unitcell and supercell.")
    if source is None:
        arguments.setdefault("primitive_matrix", "P")
    if str(arguments.get("unitcell_filename", "")).lower().endswith((".yaml", ".yml")):
        raise InputError("unitcell is a YAML file; give it as the source instead.")
    text, factor = None, None
    if source is not None:
        if "unitcell" in options:
            raise InputError(
                "unitcell has no meaning beside a YAML file, which holds the cell; leave it out."
            )
        data = source if isinstance(source, dict) else read_yaml(source)
        source = "the YAML file" if isinstance(source, dict) else source
        header = data.get("phonopy") or {}
        factor = header.get("frequency_unit_conversion_factor")
        if "symmetry_tolerance" in header:
            arguments.setdefault("symprec", float(header["symmetry_tolerance"]))
        # Some versions wrote VASP's factor whatever the calculator; phonopy never reads it back.
        if factor is not None and abs(factor / 15.6333 - 1) < 1e-3:
            factor = None
        # A file that names no calculator is VASP's, unless its lengths say otherwise.
        angstrom = "angstrom" in str(data.get("physical_unit", {}).get("length", "angstrom"))
        usual = angstrom and factor is None
        calculator = header.get("calculator") or (
            "vasp" if usual else options.get("calculator", "vasp")
        )
        _require_agreement(
            options, data.get("supercell_matrix", np.eye(3)), str(calculator).lower(), source
        )
        arguments.pop("supercell_matrix", None)
        text = _cleaned_yaml(data, arguments)

    # In an empty folder, phonopy cannot pick up a stray FORCE_CONSTANTS or BORN file.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if text is not None:
            Path("phonopy.yaml").write_text(text, encoding="utf-8")
        try:
            return phonopy.load(text and "phonopy.yaml", is_nac=False, **arguments), factor
        except Exception as error:  # phonopy's readers raise every kind of error
            names = [source, *(options.get(key) for key in _FILES)]
            raise InputError(
                f"phonopy cannot load {', '.join(str(name) for name in names if name)}: {error!r}. "
                "Check that the files belong together, and their supercell and primitive cell."
            ) from None


def read_yaml(path: Any) -> dict[str, Any]:
    """phonopy's own loader would build any Python object that a file names; this one does not."""
    yaml = optional("yaml", "atoms")
    location = existing_file(path)
    try:
        with OPENERS.get(location.suffix.lower(), open)(location, "rb") as stream:
            data = yaml.load(stream, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        # Older versions wrote "Angstrom", which newer ones take for another unit.
        units = data.get("physical_unit", {})
        units.update(
            {key: str(unit).replace("Angstrom", "angstrom") for key, unit in units.items()}
        )
    except (yaml.YAMLError, OSError, EOFError, lzma.LZMAError, AttributeError) as error:
        raise InputError(f"{path} is not a plain phonopy YAML file: {error}") from None
    return dict(data)


def _cleaned_yaml(data: dict[str, Any], arguments: Mapping[str, Any]) -> str:
    yaml = optional("yaml", "atoms")
    if "nac" in data or "born_effective_charge" in data:
        _warn_of_charges()
    data.setdefault("primitive_matrix", np.eye(3).tolist())
    if {"force_sets_filename", "force_constants_filename"} & arguments.keys():
        for overruled in ("force_constants", "displacements", "dataset"):
            data.pop(overruled, None)
    text: str = yaml.dump(data, Dumper=getattr(yaml, "CSafeDumper", yaml.SafeDumper))
    return text


def _warn_of_charges() -> None:
    warn(
        "The Born charges in the phonopy input are not used: a lead has force constants of finite "
        "range, so there is no LO–TO splitting at Γ.",
        ValidityWarning,
    )
