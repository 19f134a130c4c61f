"""Reads phonopy's files through phonopy, safely and in the units of their calculator."""

import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.constants.lattice import blocks_of_supercell
from atomistic.formats.born import Born
from atomistic.structures.cells import primitive_lattice, smaller_cell
from atomistic.structures.connectivity import locate
from junction.errors import InputError, ValidityWarning, choice, warn
from junction.numerics.arrays import Array
from junction.reading.program_output import Output
from junction.reading.text import existing_file
from junction.runtime import checks
from junction.runtime.extras import optional
from junction.runtime.limits import require_unpacked_fits
from junction.units import FREQUENCY_UNITS

_FILES = ("force_sets", "force_constants", "unitcell")
_SETTINGS = {
    "supercell": "supercell_matrix",
    "primitive": "primitive_matrix",
    "calculator": "calculator",
    "symprec": "symprec",
}
_DISPLACEMENTS = {"displacement_pairs", "displacements", "dataset"}
PHONOPY_KEYS = (*_FILES, *_SETTINGS, "born")
PHONOPY_FILES = _FILES


def load_phonopy(source: Any, options: Mapping[str, Any]) -> tuple[Crystal, Array]:
    """Return the crystal in its unit cell, and the vectors of the primitive cell.

    ``source`` may also be the tables of a YAML file.
    """
    given = {choice("phonopy argument", key, PHONOPY_KEYS): value for key, value in options.items()}
    given = {key: value for key, value in given.items() if value is not None}
    born = given.pop("born", None)
    if hasattr(source, "supercell_matrix"):
        phonon, factor, symprec = source, source.unit_conversion_factor, source.symmetry.tolerance
        nac = source.nac_params
        _require_agreement(
            given, phonon.supercell_matrix, phonon.calculator or "vasp", "The Phonopy object"
        )
        if unused := given.keys() - {"supercell", "calculator"}:
            raise InputError(
                f"{', '.join(sorted(unused))} has no meaning beside a Phonopy object; set it there."
            )
    else:
        phonon, nac, factor, symprec = _from_files(source, given)
    if phonon.force_constants is None:
        raise InputError(
            f"{source if isinstance(source, str | PathLike) else 'The phonopy input'} holds "
            "neither forces nor force constants; give force_sets or force_constants too."
        )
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
            magmoms=cell.magnetic_moments,
            pbc=True,
        )

    large, home_sites = as_ase(phonon.supercell), np.array(phonon.supercell.u2s_map)
    rows = constants[home_sites] * (_factor(factor, units.factor) / units_of("vasp").factor) ** 2
    atoms, primitive = as_ase(phonon.unitcell), as_ase(phonon.primitive)
    equally_far = symprec * units.distance_to_A
    crystal = Crystal(
        atoms, *blocks_of_supercell(atoms, large, large.positions[home_sites], rows, equally_far)
    )
    if born is None and nac is None:
        inputs = (source, *map(given.get, _FILES))
        beside = (
            Path(path).with_name("BORN") for path in inputs if isinstance(path, str | PathLike)
        )
        born = next(filter(Path.is_file, beside), None) if not isinstance(source, dict) else None
    if born is not None:
        nac = None if born is False else _read_born(born, phonon, symprec)
    if nac is not None:
        charges = _by_atom(np.array(nac["born"]), atoms, primitive)
        polar = Born(charges, np.array(nac["dielectric"]), str(born or "the phonopy input"))
        crystal = polar.split_off(crystal, large.cell[:], equally_far)
    return crystal, primitive.cell[:]


def _by_atom(charges: Array, atoms: Any, primitive: Any) -> Array:
    """They are listed for the primitive cell of their run, which may not be the one asked for."""
    if len(charges) != len(primitive):
        primitive = smaller_cell(atoms, primitive_lattice(atoms, 1e-3))[0]
    if len(charges) == len(primitive):
        return np.asarray(charges[locate(primitive, atoms.positions)[0]])
    if len(charges) != len(atoms):
        raise InputError(
            f"There are Born charges of {len(charges)} atoms, but the primitive cell has "
            f"{len(primitive)}; give the primitive= of their run, or born=False."
        )
    return charges


def _read_born(path: Any, phonon: Any, symprec: float) -> Any:
    """After its first line, it has the dielectric tensor and the charges of independent atoms."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"born is {path!r}; give the name of a file, or False.")
    output = Output(path)
    rows = [output.values(n, 9) for n, line in enumerate(output.lines) if n and line.strip()]
    text = "\n".join(["default", *(" ".join(map(repr, row)) for row in rows), ""])
    try:
        parse = optional("phonopy.file_IO", "atoms").parse_BORN_from_strings
        return parse(text, phonon.primitive, symprec=symprec)
    except Exception as error:  # its type depends on phonopy's version
        raise InputError(
            f"{path} does not fit this structure ({error}); give the right file, or born=False."
        ) from None


def _factor(stated: float | None, usual: float) -> float:
    """phonopy's factor gives THz, unless it was changed so as to print another unit."""
    terahertz = FREQUENCY_UNITS["THz"]
    printed = [
        1,
        2 * np.pi,
        FREQUENCY_UNITS["meV"] / terahertz / 1000,
        *(size / terahertz for size in FREQUENCY_UNITS.values()),
    ]
    if stated is None or np.isclose(stated / usual, printed, rtol=1e-3, atol=0).any():
        return usual
    warn(
        f"phonopy's unit conversion factor is {stated:g} here, not the calculator's {usual:g}; "
        "it is "
        "taken to give THz.",
        ValidityWarning,
    )
    return stated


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


def _from_files(source: Any, options: Mapping[str, Any]) -> tuple[Any, Any, float | None, float]:
    """``phonopy.load`` is not used: it takes up any FORCE_SETS or BORN in the working directory."""
    files = {key: existing_file(options[key]) for key in _FILES if key in options}
    settings = {name: options[key] for key, name in _SETTINGS.items() if key in options}
    if not isinstance(source, str | PathLike | dict) and not (
        source is None and {"unitcell", "supercell"} <= options.keys()
    ):
        raise InputError("Give a phonopy_params.yaml, or both unitcell and supercell.")
    if str(options.get("unitcell", "")).lower().endswith((".yaml", ".yml")):
        raise InputError("unitcell is a YAML file; give it as the source instead.")
    optional("phonopy", "atoms")
    data, factor = None, None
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
            settings.setdefault("symprec", float(header["symmetry_tolerance"]))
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
    try:
        # Where nothing states the run's tolerance, a cell typed with five digits must still do.
        return *_assembled(data, files, settings), factor, float(settings.get("symprec", 1e-3))
    except InputError:
        raise
    except Exception as error:  # phonopy's readers raise every kind of error
        names = ", ".join(str(name) for name in (source, *files.values()) if name)
        raise InputError(
            f"phonopy cannot load {names}: {error!r}. Check that the files belong together, and "
            "their supercell and primitive cell."
        ) from None


def _assembled(
    data: dict[str, Any] | None, files: dict[str, Path], settings: dict[str, Any]
) -> tuple[Any, Any]:
    """Return the ``Phonopy`` object, and the Born charges that the YAML file holds."""
    dataset: Any = None
    constants = nac = None
    if data is None:
        reader = optional("phonopy.interface.calculator", "atoms").read_crystal_structure
        cell = reader(files["unitcell"], settings.get("calculator"))[0]
    else:
        overruled = ("force_constants", "displacements", "dataset") if files else ()
        held = optional("phonopy.interface.phonopy_yaml", "atoms").load_phonopy_yaml(
            {key: value for key, value in data.items() if key not in overruled}
        )
        cell, dataset, constants = held.unitcell, held.dataset, held.force_constants
        nac = held.nac_params
        settings = {
            "calculator": held.calculator,
            **settings,
            "supercell_matrix": held.supercell_matrix,
        }
        if (
            str(settings.get("primitive_matrix", "auto")) == "auto"
            and held.primitive_matrix is not None
        ):
            settings["primitive_matrix"] = held.primitive_matrix
    build = partial(
        optional("phonopy", "atoms").Phonopy, cell, **{"primitive_matrix": "P", **settings}
    )
    phonon = build()
    if "force_sets" in files:
        output = Output(files["force_sets"])
        output.require_whole(len(output.lines) - 1)
        rows = (output.values(n) for n, line in enumerate(output.lines) if line.strip())
        text = "\n".join(" ".join(f"{value:.17g}" for value in row) for row in rows)
        parse = optional("phonopy.file_IO", "atoms").parse_FORCE_SETS_from_strings
        dataset = parse(text + "\n", natom=len(phonon.supercell))
        if dataset is None or dataset.get("natom", len(phonon.supercell)) != len(phonon.supercell):
            raise output.error(
                0, f"these are no forces on the supercell's {len(phonon.supercell)} atoms"
            )
    if "force_constants" in files:
        constants = _full_constants(files["force_constants"], phonon, build)
    if constants is not None:
        whole = constants.shape[:2] == (len(phonon.supercell),) * 2
        phonon.force_constants = constants[phonon.primitive.p2s_map] if whole else constants
    elif optional("phonopy.structure.dataset", "atoms").forces_in_dataset(dataset):
        phonon.dataset = dataset
        at_once = "displacements" in dataset  # all atoms were displaced together
        phonon.produce_force_constants(
            calculate_full_force_constants=False, fc_calculator="symfc" if at_once else None
        )
        if not at_once:
            phonon.symmetrize_force_constants(show_drift=False, use_symfc_projector=True)
    return phonon, nac


def _full_constants(path: Path, phonon: Any, build: Callable[..., Any]) -> Array:
    """A compact file has the rows of one primitive cell, but does not say which."""
    if path.suffix.lower() == ".hdf5":
        constants, rows = _read_hdf5(path, phonon.calculator)
    else:
        output = Output(path)
        start = output.find_all(r"\S")[:1] or [0]
        shape = [output.count(start[0], f"{value:.0f}") for value in output.values(start[0])]
        size = (shape or [0])[0], (shape or [0])[-1]
        table = output.numbers(
            start[0] + 1, len(output.lines), 11 * math.prod(size), "the list of pairs"
        )
        table = table.reshape(*size, 11)
        constants, rows = table[..., 2:].reshape(*size, 3, 3), table[:, 0, 0] - 1
    if constants.shape[1] != len(phonon.supercell):
        raise InputError(
            f"{path} has force constants of {constants.shape[1]} atoms, but the supercell has "
            f"{len(phonon.supercell)}; check the cell and the supercell."
        )
    if len(constants) == constants.shape[1]:
        return constants
    for primitive in (phonon.primitive_matrix, "auto", "P"):
        cell = build(primitive_matrix=primitive).primitive
        if len(cell) == len(constants) and (rows is None or np.array_equal(cell.p2s_map, rows)):
            expand = optional("phonopy.harmonic.force_constants", "atoms").compact_fc_to_full_fc
            return np.asarray(expand(cell, np.ascontiguousarray(constants)))
    raise InputError(
        f"{path} is compact, with the rows of {len(constants)} atoms that form no primitive cell "
        "of this structure; give the primitive= and symprec= of its run."
    )


def _read_hdf5(path: Path, calculator: str | None) -> tuple[Array, Array | None]:
    with optional("h5py", "atoms").File(path) as held:
        stored = held["fc2" if "fc2" in held else "force_constants"]
        require_unpacked_fits(path, stored.nbytes)
        rows = held["p2s_map"][:] if "p2s_map" in held else None
    read = optional("phonopy.file_IO", "atoms").read_force_constants_hdf5
    constants, unit = read(path, return_physical_unit=True)
    if unit is not None:
        factor = optional(
            "phonopy.interface.calculator", "atoms"
        ).get_force_constant_conversion_factor
        constants = constants * factor(unit, calculator)
    return constants, rows


def read_yaml(path: Any) -> dict[str, Any]:
    """phonopy's own loader would build any Python object that a file names; this one does not."""
    yaml = optional("yaml", "atoms")
    text = "\n".join(Output(path).lines)
    try:
        data = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        if "*" in text:  # references to an anchor are another way to pack a file
            require_unpacked_fits(path, 8 * _entries(data, {}))
        # Older versions wrote "Angstrom", which newer ones take for another unit.
        units = data.get("physical_unit", {})
        units.update(
            {key: str(unit).replace("Angstrom", "angstrom") for key, unit in units.items()}
        )
    except (yaml.YAMLError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not a plain phonopy YAML file: {error}") from None
    return dict(data)


def _entries(value: Any, known: dict[int, int]) -> int:
    if not isinstance(value, dict | list):
        return 1
    if id(value) not in known:
        items = value.values() if isinstance(value, dict) else value
        known[id(value)] = sum(_entries(item, known) for item in items)
    return known[id(value)]


def with_displacements(data: dict[str, Any], path: Path) -> dict[str, Any]:
    """phono3py.yaml may leave its displacements to the phono3py_disp.yaml beside it."""
    twin = path.with_name(re.sub(r"(?i)^phono3py", r"\g<0>_disp", path.name))
    if data.keys() & _DISPLACEMENTS or twin == path or not twin.is_file():
        return data
    other = read_yaml(twin)
    if other.get("supercell_matrix") != data.get("supercell_matrix"):
        raise InputError(f"{twin} has another supercell than {path.name}; give those of one run.")
    return other | data
