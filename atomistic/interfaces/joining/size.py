"""How large an interface will be, before any force on it is computed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from atomistic.interfaces.joining.bulks import Bulk
from atomistic.interfaces.joining.cells import CommonCell
from junction.runtime.limits import Cost

USUAL_REACH = 6.0
"""In Å. It stands in for the reach of the force constants until that is measured."""

_SECONDS_PER_ATOM = 1e-4  # in one call of a quick classical potential
_RELAXING_CALLS = 2000
_SECONDS_PER_CUBE = 5e-7  # of the center's coordinates, for the waves of one conductance


@dataclass(frozen=True)
class Size:
    """The atoms in the center and in one layer of each lead, and the copies of them in a call."""

    center: int
    layers: int
    copies: int

    @classmethod
    def of(
        cls, bulks: Sequence[Bulk], cell: CommonCell, depth: float | None, reach: float | None
    ) -> "Size":
        reach = reach or USUAL_REACH
        per_length = sum(
            count * len(bulk.atoms) / bulk.atoms.cell[2, 2]
            for count, bulk in zip(cell.counts, bulks, strict=True)
        )
        copies = np.ceil(2 * reach / np.linalg.norm(cell.lattice, axis=1)).prod()
        center = math.ceil(1.15 * max(reach, depth or USUAL_REACH) * per_length)
        return cls(center, math.ceil(reach * per_length), int(copies))

    @property
    def calls(self) -> int:
        """At most: symmetry spares many of them."""
        return 6 * self.center + 500

    @property
    def atoms_in_a_call(self) -> int:
        return math.ceil(self.copies * (self.center / 1.15 + self.layers))

    @property
    def cost(self) -> Cost:
        """That of building it with a quick potential, and of one conductance."""
        forces = _SECONDS_PER_ATOM * self.calls / 2 * self.atoms_in_a_call
        forces += _RELAXING_CALLS * _SECONDS_PER_ATOM * (self.center + 2 * self.layers)
        blocks = 72.0 * (self.copies + 8) * (self.center + 2 * self.layers) ** 2
        return Cost(forces + _SECONDS_PER_CUBE * (3.0 * self.center) ** 3, 4 * blocks)
