"""What a calculator may see of some atoms besides their places."""

from typing import Any

import numpy as np

from junction.numerics.arrays import Array


def kinds_of(atoms: Any) -> Array:
    """Return what a calculator may tell atoms apart by, one row for each."""
    traits = atoms.numbers, atoms.get_initial_magnetic_moments(), atoms.get_initial_charges()
    return np.column_stack(traits)
