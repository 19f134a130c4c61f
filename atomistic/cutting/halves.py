"""Some cells of a crystal between its two semi-infinite halves."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atomistic.constants.crystal import Crystal, whole_numbers
from atomistic.constants.force_constants import ForceConstants
from atomistic.cutting.anharmonic import with_anharmonic
from atomistic.cutting.layers import Layers
from atomistic.cutting.partition import atomistic_junction
from atomistic.structures.connectivity import in_one_piece
from junction.reading.quantities import quantities
from junction.runtime import checks
from junction.runtime.limits import require_center_fits
from junction.system import Junction


def between_halves(
    crystal: Crystal,
    temperatures: tuple[float, float],
    axis: int,
    cells: int | None,
    transverse: Sequence[int],
    masses: ArrayLike | None,
    anharmonic: object,
    **options: Any,
) -> Junction:
    """Do ``Crystal.junction``; the ``options`` are those of ``atomistic_junction``."""
    crystal.require_resolved()
    thickness = (crystal := _compact(crystal, axis)).layer_thickness(axis)
    length = thickness if cells is None else checks.integer("cells", cells, minimum=thickness)
    shape = whole_numbers("transverse", transverse, 2)
    per_cell = len(crystal.atoms) * shape[0] * shape[1]
    require_center_fits(3 * per_cell * (length + 4 * thickness))
    shape.insert(int(axis), length + 4 * thickness)
    atoms, matrix = _slab(crystal, int(axis), shape)

    bounds = per_cell * np.cumsum([0, thickness, thickness, length, thickness, thickness])
    outer_left, left, center, right, outer_right = map(range, bounds[:-1], bounds[1:])
    weights = atoms.get_masses()
    if masses is not None:
        weights[center] = checks.masses(
            "masses", quantities("masses", masses, "mass", True), len(center)
        )
    leads = [
        Layers(left, outer_left, temperatures[0], "left"),
        Layers(right, outer_right, temperatures[1], "right"),
    ]
    junction = atomistic_junction(atoms, matrix, center, leads, masses=weights, **options)
    # Sections must be parallel to the periodic directions, also in an oblique cell.
    assert junction.structure is not None
    normal = np.linalg.inv(atoms.cell.complete())[:, int(axis)]
    report = (*crystal.source.assumed, *crystal.source.noise.report, *junction.structure.report)
    across = [other for other in crystal.axes if other != axis]
    cell = (np.array(atoms.cell) * np.array(shape)[:, None])[across] if across else None
    junction = junction.replace(
        structure=replace(
            junction.structure,
            axis=normal,
            report=report,
            periodic_across=bool(across),
            cell=cell,
        )
    )
    return with_anharmonic(
        junction, anharmonic, crystal, atoms, np.array(center), crystal.source.noise
    )


def _compact(crystal: Crystal, axis: int) -> Crystal:
    """Return the crystal with its atoms in one piece, and within one period along ``axis``."""
    crystal.layer_thickness(axis)
    atoms = in_one_piece(crystal.atoms, crystal.constants.links)[0]
    atoms = atoms if np.array_equal(atoms.cell, crystal.atoms.cell) else crystal.atoms
    heights = atoms.get_scaled_positions(wrap=False)[:, axis]
    if np.ptp(heights) > 1 - 1e-4:
        atoms = atoms.copy()
        atoms.positions -= np.outer(np.floor(heights + 1e-4), atoms.cell[axis])
    return crystal.placed(atoms)


def _slab(crystal: Crystal, axis: int, shape: list[int]) -> tuple[Any, ForceConstants]:
    """Return a block of cells that is open along ``axis``, and closed into a ring across it."""
    cells = np.array(sorted(product(*map(range, shape)), key=lambda cell: cell[axis]))
    constants, count, place = crystal.constants, len(crystal.atoms), np.zeros(shape, int)
    place[tuple(cells.T)] = range(len(cells))
    atoms = crystal.atoms[np.tile(np.arange(count), len(cells))]
    shifts = cells @ np.array(crystal.atoms.cell.complete())
    atoms.positions = (shifts[:, None] + crystal.atoms.positions).reshape(-1, 3)
    atoms.cell, atoms.pbc = crystal.atoms.cell, False
    others = cells[:, None] + constants.offsets[:, 0]
    cell, block = np.nonzero((others[..., axis] >= 0) & (others[..., axis] < shape[axis]))
    ends = np.column_stack([cell, place[tuple((others[cell, block] % shape).T)]])
    sites = count * ends + constants.sites[block]
    return atoms, ForceConstants(
        atoms, sites, 0 * constants.offsets[block], constants.values[block] + 0.0
    ).merged()
