"""Born charges: their checks, and how they join force constants that were read."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.constants.dipoles import SOLID, Dipoles
from atomistic.structures.connectivity import reduced_vectors
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array, largest

FILES = ("born", "borninfo", "infile.lotosplitting")
"""The usual names of their files, in lower case."""

_NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class Born:
    """The ``charges`` of a cell's atoms, shape (n, 3, 3) with the field first, from ``origin``."""

    charges: Array
    dielectric: Array
    origin: Path | str

    def split_off(self, crystal: Crystal, supercell: Array, equally_far: float = 1e-3) -> Crystal:
        """Return the crystal with dipoles, whose near part its constants hold already.

        ``supercell`` has the vectors of the cell in which those were computed, in Å.
        """
        width = np.linalg.norm(reduced_vectors(supercell, np.ones(3, bool)), axis=1).min()
        # What the sum over waves leaves out then ends within half the supercell.
        ewald = (7 / width) ** 2 * np.abs(self.dielectric).sum(axis=0).max()
        if (dipoles := self._dipoles(crystal, ewald, SOLID)) is None:
            return crystal
        multiple = (supercell @ np.linalg.inv(crystal.atoms.cell)).round().astype(int)
        near = dipoles.in_supercell(multiple, equally_far)
        short_range = crystal.constants.merged(near.scaled(-1)).blocks
        return replace(crystal, dipoles=replace(dipoles, short_range=short_range))

    def added(self, crystal: Crystal, ewald: float, multiple: Array, grid: Any = SOLID) -> Crystal:
        """Return the crystal with dipoles that its constants lack. ``ewald`` is in 1/Å².

        Its ``blocks`` get their part within the supercell ``multiple @ atoms.cell``.
        """
        if not 0 < ewald < 50:
            raise InputError(f"The Ewald parameter in {self.origin} is of no sensible size.")
        if (dipoles := self._dipoles(crystal, ewald, tuple(grid))) is None:
            return crystal
        blocks = crystal.constants.merged(dipoles.in_supercell(multiple)).blocks
        return replace(crystal, blocks=blocks, dipoles=dipoles)

    def _dipoles(self, crystal: Crystal, ewald: float, grid: tuple[int, ...]) -> Dipoles | None:
        """A net charge would give long sound waves a frequency, so it is taken out."""
        charges = self.charges - (excess := self.charges.mean(axis=0))
        if largest(charges) < _NEGLIGIBLE:
            return None
        finite = np.isfinite(charges).all() and np.isfinite(self.dielectric).all()
        if not finite or np.linalg.eigvalsh(self.dielectric + self.dielectric.T)[0] < 1.9:
            raise InputError(f"{self.origin} has NaN, or a dielectric tensor below 1; check it.")
        if largest(excess) > 0.1 * largest(charges):
            warn(
                f"The Born charges in {self.origin} have a mean of {largest(excess):.2g}, which "
                "was taken out. Check that they are converged, and of this structure.",
                ValidityWarning,
            )
        return Dipoles(crystal.atoms, crystal.blocks, charges, self.dielectric, ewald, grid)
