"""The derivative of a function that may have kinks and jumps."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from junction.numerics.arrays import Array, batches

# The samples come close to the ends, to see a kink there, and avoid the ends, which may jump.
_POINTS = (1 - 1e-9) * chebyshev.chebpts2(14)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _POINTS.size - 1))
_SLOPES = chebyshev.chebval(np.array([-1.0, 1.0]), chebyshev.chebder(_TO_SERIES)).T


def derivative(
    function: Callable[[Array], Array], times: Array, breakpoints: Sequence[float]
) -> Array:
    """Differentiate at each time from the left (at 0 from the right), never across a kink."""
    forward = times < 1e-6
    kinks = np.concatenate([[-np.inf], np.union1d(0.0, breakpoints), [np.inf]])
    ahead, behind = (
        kinks[np.searchsorted(kinks, times + 1e-9, "right")],
        kinks[np.searchsorted(kinks, times - 1e-9) - 1],
    )
    lengths = np.minimum(0.5, np.where(forward, ahead - times, times - behind))
    shape = function(times[:1]).shape[1:]
    slopes = np.empty((times.size, math.prod(shape)))
    for part in batches(times.size, _POINTS.size * slopes.shape[1]):
        rough = np.arange(times.size)[part]
        while rough.size:
            halves, sides = lengths[rough, None] / 2, np.where(forward[rough, None], 1, -1)
            moments = times[rough, None] + halves * (sides + _POINTS)
            values = function(moments.ravel()).reshape(*moments.shape, -1)
            slopes[rough] = np.einsum("tk,tkv->tv", _SLOPES[1 - forward[rough]], values) / halves
            tails, sizes = (
                np.abs(terms).max(axis=(1, 2)) for terms in (_TO_SERIES[-3:] @ values, values)
            )
            rough = rough[(tails > 1e-13 * (1 + times[rough]) * sizes) & (lengths[rough] >= 1e-8)]
            lengths[rough] /= 4
    return slopes.reshape(times.size, *shape)
