"""Reads phonopy's files through phonopy, safely and in the units of their calculator."""

import bz2
import contextlib
import gzip
import lzma
import tempfile
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from junction.errors import InputError, ValidityWarning, choice, warn
from junction.numerics.arrays import Array
from junction.reading.text import existing_file
from junction.runtime.extras import optional

_FILES = {
    "force_sets": "force_sets_filename",
    "force_constants": "force_constants_filename",
    "unitcell": "unitcell_filename",
}
_SETTINGS = {
    "supercell": "supercell_matrix",
    "primitive": "primitive_matrix",
    "calculator": "calculator",
}
PHONOPY_KEYS = (*_FILES, *_SETTINGS)
PHONOPY_FILES = tuple(_FILES)
_OPENERS: dict[str, Any] = {
    ".xz": lzma.open,
    ".lzma": lzma.open,
    ".gz": gzip.open,
    ".bz2": bz2.open,
}


def load_phonopy(source: Any, options: Mapping[str, Any]) -> tuple[Any, Any, Array, Array]:
    """Return the unit cell and supercell as ASE ``Atoms``, where the unit cell's atoms stand in
    the supercell, and their force constants in eV/Å²."""
    phonon = source if hasattr(source, "supercell_matrix") else _from_files(source, options)
    if phonon.force_constants is None:
        raise InputError(
            f"{source or 'The phonopy input'} holds neither forces nor force constants; give "
            "force_sets or force_constants too."
        )
    if phonon.nac_params is not None:
        _warn_of_charges()
    constants = phonon.force_constants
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
    rows = constants[own] * (units.factor / units_of("vasp").factor) ** 2
    return as_ase(phonon.unitcell), large, large.positions[own], rows


def _from_files(source: Any, options: Mapping[str, Any]) -> Any:
    phonopy = optional("phonopy", "atoms")
    arguments: dict[str, Any] = {}
    for spelled, value in options.items():
        key = choice("phonopy argument", spelled, PHONOPY_KEYS)
        if value is not None and key in _FILES:
            arguments[_FILES[key]] = str(existing_file(value).resolve())
        elif value is not None:
            arguments[_SETTINGS[key]] = value
    if not isinstance(source, str | PathLike) and not (
        source is None and {"unitcell_filename", "supercell_matrix"} <= arguments.keys()
    ):
        raise InputError("Give a phonopy_params.yaml, or both unitcell and supercell.")
    if source is None:
        arguments.setdefault("primitive_matrix", "P")
    if str(arguments.get("unitcell_filename", "")).lower().endswith((".yaml", ".yml")):
        raise InputError("unitcell is a YAML file; give it as the source instead.")
    text = None if source is None else _cleaned_yaml(source, arguments)

    # In an empty folder, phonopy cannot pick up a stray FORCE_CONSTANTS or BORN file.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if text is not None:
            Path("phonopy.yaml").write_text(text, encoding="utf-8")
        try:
            return phonopy.load(text and "phonopy.yaml", is_nac=False, **arguments)
        except Exception as error:  # phonopy's readers raise every kind of error
            names = [source, *(options.get(key) for key in _FILES)]
            raise InputError(
                f"phonopy cannot load {', '.join(str(name) for name in names if name)}: {error!r}. "
                "Check that the files belong together, and their supercell and primitive cell."
            ) from None


def _cleaned_yaml(path: Any, arguments: Mapping[str, Any]) -> str:
    """phonopy's own loader would build any Python object that a file names; this one does not."""
    yaml = optional("yaml", "atoms")
    location = existing_file(path)
    try:
        with _OPENERS.get(location.suffix.lower(), open)(location, "rb") as stream:
            data = yaml.load(stream, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        # Older versions wrote "Angstrom", which newer ones take for another unit.
        units = data.get("physical_unit", {})
        units.update(
            {key: str(unit).replace("Angstrom", "angstrom") for key, unit in units.items()}
        )
    except (yaml.YAMLError, OSError, EOFError, lzma.LZMAError, AttributeError) as error:
        raise InputError(f"{path} is not a plain phonopy YAML file: {error}") from None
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
