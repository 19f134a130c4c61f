"""The grids of waves and frequencies on which a region is solved in turn, and their memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost

LEAST_GRIDS = 3
"""So many give the first estimate of the error."""

_FIRST_WIDTH = 11.0  # Å, of the supercell whose waves the first mesh has
_FIRST_COUNT = 128
_WIDER, _FINER = 1.25, 1.5  # band edges make the frequencies converge more slowly than the waves
_MOST_GRIDS = 12
_BYTES = 420.0  # for each entry of each matrix of the grid


@dataclass(frozen=True)
class ScatteringGrid:
    """A mesh of waves with three entries, and the number of frequencies."""

    mesh: tuple[int, ...]
    count: int

    def entries(self, coordinates: int) -> float:
        return self.count * math.prod(self.mesh) * float(coordinates) ** 2

    def memory(self, coordinates: int) -> float:
        return _BYTES * self.entries(coordinates)


def finer_grids(across: Array) -> Iterator[ScatteringGrid]:
    """Yield ever finer grids for these transverse lattice vectors."""
    lengths = np.linalg.norm(across, axis=1).round(3)
    mesh = np.zeros(len(lengths), int)
    for level in range(_MOST_GRIDS):
        mesh = np.maximum(mesh + 1, np.round(_FIRST_WIDTH * _WIDER**level / lengths)).astype(int)
        yield ScatteringGrid((*mesh.tolist(), 1, 1, 1)[:3], round(_FIRST_COUNT * _FINER**level))


def require_region_fits(atoms: int, across: Array | None = None) -> None:
    """Refuse so many scattering atoms before they are built; ``across`` may not be known yet."""
    *_, grid = islice(finer_grids(np.zeros((0, 3)) if across is None else across), LEAST_GRIDS)
    operations = 15 * 100 * 3 * atoms * grid.entries(3 * atoms)
    Cost(operations / OPERATIONS_PER_SECOND, grid.memory(3 * atoms)).require(
        f"Scattering among {atoms:,} atoms{' or more' * (across is None)}",
        "Lower inelastic, or use a smaller cell.",
    )
