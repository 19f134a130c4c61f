"""Where the atoms of an interface stand, and where their third-order constants come from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from atomistic.calculators.force_calls import KeptCalculator
from atomistic.constants.deferred import Deferred
from atomistic.constants.finite_differences import Noise
from atomistic.interfaces.cells.unfolding import Layer, Unfolding
from junction.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Scatterers:
    """Of the atoms of the left lead's first layer, the center, and the right lead's first layer.

    Attributes
    ----------
    depths
        The distance from the plane in cells of each side, negative on the left.
    layer_depths
        By how much that changes from a layer of each lead to the next.
    tensors
        The third-order constants of two crystals, or of one structure.
    structure, calculator, noise
        If there are none, they are fitted to the forces on this structure.
    """

    positions: Array
    depths: Array
    layer_depths: tuple[float, ...]
    tensors: tuple[Deferred | None, ...]
    structure: Any = None
    calculator: KeptCalculator = field(default_factory=KeptCalculator)
    noise: Noise = field(default=Noise())


def depths_in_cells(
    positions: Array, masses: Array, layers: tuple[Layer, ...], across: Array
) -> tuple[Array, tuple[float, ...]]:
    """The plane lies where the masses change from one lead's to the other's, or else halfway."""
    ends = [Unfolding.of(layer, across) for layer in layers]
    heights = positions @ (normal := ends[1].normal)
    foreign = [heights[~np.isin(masses, layer.masses)] for layer in layers]
    center = heights[len(layers[0].masses) : -len(layers[1].masses)]
    if all(site.size for site in foreign):
        plane = (foreign[0].min() + foreign[1].max()) / 2
    else:
        plane = (center.min() + center.max()) / 2 + 1e-3
    left, right = (abs(end.step @ normal) / end.levels for end in ends)
    return (heights - plane) / np.where(heights < plane, left, right), (
        -ends[0].levels,
        ends[1].levels,
    )
