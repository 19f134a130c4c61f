"""Solves x = F(x) by Anderson's mixing."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from junction.numerics.arrays import Array, largest

_DEPTH = 8
_MIXING = 0.6


def fixed_point(
    function: Callable[[Array], Array], start: Array, tol: float, most: int
) -> tuple[Array, float]:
    """Return the best x, and its residual relative to the largest entry of F(x).

    SciPy's ``anderson`` does not return its best x when it fails, which the callers go on from.
    """
    point, best, mixing = start, (math.inf, start), _MIXING
    points: deque[Array] = deque(maxlen=_DEPTH)
    residuals: deque[Array] = deque(maxlen=_DEPTH)
    for _ in range(most):
        value = function(point)
        size = largest(value - point) / (min(largest(value), 3 * largest(point) or math.inf) or 1.0)
        if not size < 5 * best[0] + 0.05:  # it diverges: return to the best point, and mix less
            point, mixing = best[1], mixing / 2
            points.clear()
            residuals.clear()
            continue
        if size < best[0]:
            best = size, point
        if size <= tol:
            break
        if size > 0.2:  # too far out for a linear model
            points.clear()
            residuals.clear()
        residuals.append(value - point)
        points.append(point + mixing * residuals[-1])
        products = np.array([[np.vdot(a, b).real for a in residuals] for b in residuals], float)
        shares = np.linalg.solve(
            products + 1e-12 * np.diag(products.diagonal()), np.ones(len(products))
        )
        point = (shares / shares.sum()).astype(start.real.dtype) @ np.array(points)
    return best[1], best[0]
