"""Third order from phono3py: forces in its YAML file or in FORCES_FC3, or ``fc3.hdf5``."""

from pathlib import Path
from typing import Any

import numpy as np

from atomistic.constants.force_constants import ForceConstants
from atomistic.constants.lattice import triplets_of_supercell
from atomistic.constants.third_order import Displaced, fitted_to_forces, of_displaced_pairs
from atomistic.formats.base import plain_name
from atomistic.formats.phonopy_files import read_yaml, with_displacements
from atomistic.structures.cells import primitive_lattice, smaller_cell
from atomistic.structures.kinds import kinds_of
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array
from junction.reading.program_output import Output
from junction.runtime.extras import optional
from junction.runtime.limits import require_unpacked_fits

NEEDS_RANDOM_DISPLACEMENTS = (
    "third_order_cutoff is for the forces of phono3py's random displacements; leave it out."
)


def read_third_order(path: Path, description: Path, cutoff: float | None = None) -> ForceConstants:
    """``description`` is the YAML file with the supercell; it may be ``path`` itself."""
    data = with_displacements(read_yaml(description), description)
    try:
        return _read(None if path == description else path, data, cutoff)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, OSError, RuntimeError) as error:
        raise InputError(
            f"{path} holds no whole set of third-order data for the supercell of "
            f"{description.name}: {error!r}."
        ) from None


def _read(path: Path | None, data: dict[str, Any], cutoff: float | None) -> ForceConstants:
    header, points = data["phono3py"], data["supercell"]["points"]
    units = optional("phonopy.physical_units", "atoms").get_calculator_physical_units(
        header.get("calculator")
    )
    converted = "angstrom" in str(data.get("physical_unit", {}).get("length"))
    length = 1.0 if converted else units.distance_to_A
    large = optional("ase", "atoms").Atoms(
        [point["symbol"] for point in points],
        scaled_positions=[point["coordinates"] for point in points],
        cell=np.array(data["supercell"]["lattice"]) * length,
        pbc=True,
    )
    if "magnetic_moment" in points[0]:
        large.set_initial_magnetic_moments([point["magnetic_moment"] for point in points])
    symprec = max(float(header.get("symmetry_tolerance", 0)) * length, 1e-5)
    if cutoff is not None and ("displacement_pairs" in data or (path and _is_hdf5(path))):
        raise InputError(NEEDS_RANDOM_DISPLACEMENTS)
    if path is not None and _is_hdf5(path):
        return triplets_of_supercell(large, *_stored(path, large), symprec)
    force, table = units.force_to_eVperA or 1.0, None if path is None else _table(path, len(large))
    if table is not None and table.shape[2] == 6:  # each line also says how its atom is displaced
        return fitted_to_forces(
            large, table[..., :3] * length, table[..., 3:] * force, symprec, cutoff
        )
    if "displacement_pairs" not in data:
        listed = data.get("displacements") or []
        dataset = data.get("dataset") or {
            "displacements": [[row["displacement"] for row in cell] for cell in listed],
            "forces": [[row.get("force") for row in cell] for cell in listed],
        }
        forces = np.array(dataset["forces"], float) if table is None else table
        if not np.isfinite(forces).all():
            raise ValueError("some forces are missing")
        return fitted_to_forces(
            large, np.array(dataset["displacements"]) * length, forces * force, symprec, cutoff
        )

    firsts = data["displacement_pairs"]
    seconds = [
        [
            {**partner, "displacement": shift}
            for partner in first["paired_with"]
            for shift in partner.get("displacements") or [partner["displacement"]]
        ]
        for first in firsts
    ]
    supercells = [*firsts, *(entry for listed in seconds for entry in listed)]
    if table is not None and len(table) != len(supercells):
        raise ValueError(f"it has {len(table)} supercells, where {len(supercells)} belong")
    for supercell, forces in zip(supercells, [] if table is None else table, strict=False):
        supercell["forces"] = forces

    def displaced(entry: dict[str, Any]) -> Displaced:
        felt = np.reshape(entry["forces"], (len(large), 3)) * force
        return entry["atom"] - 1, np.array(entry["displacement"]) * length, felt

    pairs, missing = [], 0
    for first, listed in zip(map(displaced, firsts), seconds, strict=True):
        included = [displaced(entry) for entry in listed if entry.get("included", True)]
        pairs.append((first, [second for second in included if _was_computed(first, second)]))
        missing += len(included) - len(pairs[-1][1])
    reach = data.get("displacement_pair_info", {}).get("cutoff_pair_distance")
    if missing and not reach:
        warn(
            f"{missing} supercells of phono3py have displaced atoms but no forces, so they count "
            "as not computed, and their third-order constants as zero.",
            ValidityWarning,
        )
    return of_displaced_pairs(large, pairs, reach and reach * length, symprec)


def _was_computed(first: Displaced, second: Displaced) -> bool:
    """phono3py writes zeros for what it left out. They are true if one atom went there and back."""
    undone = first[0] == second[0] and np.allclose(first[1], -second[1], atol=1e-7)
    return bool(undone or second[2].any())


def _is_hdf5(path: Path) -> bool:
    return plain_name(path).endswith(".hdf5")


def _table(path: Path, size: int) -> Array:
    """Return FORCES_FC3 as (supercells, atoms, 3 or 6)."""
    output = Output(path)
    output.lines = [line.partition("#")[0] for line in output.lines]
    width = len(output.values(output.find(r"\S", "forces")))
    return output.numbers(0, len(output.lines), None, "the forces").reshape(-1, size, width)


def _stored(path: Path, large: Any) -> tuple[Array, Array]:
    """Return the atoms whose rows are stored, and those rows. phono3py writes eV/Å³ always."""
    with optional("h5py", "atoms").File(path) as held:
        rows, owner = (
            held["fc3"],
            smaller_cell(large, primitive_lattice(large, 1e-3, kinds_of(large)))[1],
        )
        homes = np.unique(owner, return_index=True)[1]
        require_unpacked_fits(path, rows.nbytes / len(rows) * len(homes))
        if len(rows) == len(large):
            return homes, rows[homes]
        return (held["p2s_map"][:] if "p2s_map" in held else homes), rows[:]
