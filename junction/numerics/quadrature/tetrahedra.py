"""The linear tetrahedron method on a periodic mesh."""

from itertools import permutations, product

import numpy as np

from junction.numerics.arrays import Array


def tetrahedra(mesh: list[int], reciprocal: Array) -> Array:
    """Return the flat indices of all corners, (6·points, 4); six share the shortest diagonal."""
    signs = min(
        product([1], [1, -1], [1, -1]),
        key=lambda s: np.linalg.norm(np.divide(s, mesh) @ reciprocal).round(9),
    )
    paths = np.array([np.tri(4, 3, -1, int)[:, order] for order in permutations(range(3))]) * signs
    corners = np.indices(mesh).reshape(3, -1, 1, 1) + np.moveaxis(paths, 2, 0)[:, None]
    return np.asarray(np.ravel_multi_index(tuple(corners), mesh, "wrap").reshape(-1, 4))


def delta_weights(values: Array, corners: Array) -> Array:
    """Return w such that the mean of f·δ(values) is that of f·w; ``values`` is (points, bands)."""
    ends = values[corners]
    cell, band = np.nonzero((ends.min(axis=1) < 0) & (ends.max(axis=1) > 0))
    ends = ends[cell, :, band]
    # A corner's weight is the B-spline on the four values, with its own taken twice.
    knots = np.sort(np.dstack([ends[:, None].repeat(4, axis=1), ends]), axis=2)
    spline = ((knots[..., :-1] <= 0) & (knots[..., 1:] > 0)) / (np.diff(knots) + 1e-300)
    for order in (2, 3, 4):
        low, high = knots[..., :-order], knots[..., order:]
        spline = (high * spline[..., 1:] - low * spline[..., :-1]) / (high - low + 1e-300)
    weights = np.zeros(values.shape)
    np.add.at(weights, (corners[cell], band[:, None]), spline[..., 0] / 6)
    return weights
