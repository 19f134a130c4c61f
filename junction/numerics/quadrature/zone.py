"""The mean of a function over a zone of one or two dimensions, on simplices that are halved.

The rule has its points on the corners, so the peak of a cold solid at the origin is never missed,
and those points fall on one another under the symmetries.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from junction.numerics.arrays import Array

_SIDE = 6 * 2**24  # points are whole numbers, in this unit of the reciprocal vectors
_FIRST_CUTS = 6
Point = tuple[int, ...]


@dataclass(frozen=True)
class ZoneMean:
    """``waves`` holds one of each set of equivalent points, with the weight of the whole set."""

    value: Array
    error: Array
    waves: Array
    weights: Array


def zone_mean(
    function: Callable[[Array], tuple[Array, Array]],
    metric: Array,
    symmetries: Array,
    scale: Callable[[Array], Array],
    most: int,
    cuts: int = _FIRST_CUTS,
) -> ZoneMean:
    """Refine until the error of each component is below ``scale(value)``, or at ``most`` points.

    ``function`` maps reduced waves, shape (points, dimensions), to values and their errors.
    The first mesh has so many ``cuts`` along each side: 2, 3 or 6.
    ``metric`` has the products of the reciprocal vectors, and ``symmetries`` whole-number matrices.
    """
    if not len(metric):
        (value,), (error,) = function(np.zeros((1, 0)))
        return ZoneMean(value, error, np.zeros((1, 0)), np.ones(1))
    simplices, known = _first_mesh(metric, cuts), dict[Point, tuple[Array, Array]]()
    corners = len(metric) + 1
    while True:
        sides = [
            (simplices[:, a] + simplices[:, b]) // 2 for a, b in combinations(range(corners), 2)
        ]
        points = np.concatenate([simplices, np.stack(sides, axis=1)], axis=1)
        waves, which = np.unique(
            _canonical(points, symmetries).reshape(-1, len(metric)), axis=0, return_inverse=True
        )
        which = which.reshape(points.shape[:2])
        if fresh := [wave for wave in map(tuple, waves.tolist()) if wave not in known]:
            known |= dict(
                zip(fresh, zip(*function(np.array(fresh) / _SIDE), strict=True), strict=True)
            )
        values, errors = map(
            np.array, zip(*(known[wave] for wave in map(tuple, waves.tolist())), strict=True)
        )
        sizes = np.abs(np.linalg.det((simplices[:, 1:] - simplices[:, :1]) / _SIDE)) / (corners - 1)

        # Equivalent simplices count as one, since their errors are one and the same.
        kinds, kind = np.unique(
            np.sort(which, axis=1), axis=0, return_index=True, return_inverse=True
        )[1:]
        shares, representatives = np.bincount(kind.ravel(), sizes), which[kinds]
        rule, second_differences = _RULES[corners]
        weights = np.bincount(which.ravel(), np.outer(sizes, rule).ravel(), len(waves))
        bends = shares[:, None, None] * (second_differences @ values[representatives])
        value, noise = weights @ values, np.sqrt(weights**2 @ errors**2)
        # Each side counts by itself, since beside a peak their curvatures can cancel.
        gaps, drift = np.abs(bends).sum(axis=1), np.abs(bends.sum(axis=(0, 1)))
        error = np.maximum(np.sqrt((gaps**2).sum(axis=0)), gaps.sum(axis=0) / 5) + drift
        allowed = scale(value) + 1e-300
        failing = (np.hypot(error, noise) > allowed) & (error > allowed / 3)
        worth = ((gaps / allowed)[:, failing].clip(max=1e100) ** 2).max(axis=1, initial=0.0) * (
            shares > 1e-12
        )
        if not worth.any() or len(known) > most:
            return ZoneMean(value, np.hypot(error, noise), waves / _SIDE, weights)
        order = np.argsort(worth)
        split = np.isin(kind.ravel(), order[np.cumsum(worth[order]) >= worth.sum() / 4])
        children = points[split][:, _CHILDREN[corners]].reshape(-1, *simplices.shape[1:])
        simplices = np.concatenate([simplices[~split], children])


def _canonical(points: Array, symmetries: Array) -> Array:
    """Return the same one of each set of equivalent points, within half a side of the origin."""
    images = (np.einsum("gij,...j->...gi", symmetries, points) + _SIDE // 2) % _SIDE
    keys = images @ _SIDE ** np.arange(points.shape[-1])
    chosen: Array = (
        np.take_along_axis(images, keys.argmax(axis=-1)[..., None, None], -2)[..., 0, :]
        - _SIDE // 2
    )
    return chosen


def _first_mesh(metric: Array, cuts: int) -> Array:
    """Cut each cell along its shorter diagonal."""
    shapes: Any = [[[0], [1]]]
    if len(metric) == 2:
        shapes = [[[0, 0], [1, 0], [0, 1]], [[1, 1], [1, 0], [0, 1]]]
        if metric[0, 1] < 0:
            shapes = [[[1, 0], [0, 0], [1, 1]], [[0, 1], [0, 0], [1, 1]]]
    cells = np.array(list(np.ndindex(*[cuts] * len(metric))))
    mesh: Array = (cells[:, None, None] + np.array(shapes)).reshape(
        -1, len(metric) + 1, len(metric)
    )
    return mesh * (_SIDE // cuts)


# For the corners and then the middles of the sides: a rule of degree 2, and what each side adds to
# its difference from the straight lines through all these points.
_RULES = {
    2: (np.array([1, 1, 4]) / 6, np.array([[-1, -1, 2]]) / 12),
    3: (
        np.repeat([0, 1], 3) / 3,
        np.array([[-1, -1, 0, 2, 0, 0], [-1, 0, -1, 0, 2, 0], [0, -1, -1, 0, 0, 2]]) / 24,
    ),
}
_CHILDREN = {2: [[0, 2], [2, 1]], 3: [[0, 3, 4], [1, 3, 5], [2, 4, 5], [3, 4, 5]]}
