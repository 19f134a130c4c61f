"""The derivative of a function that may have kinks and jumps."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from junction.numerics.arrays import Array, largest

# Up to the ends, or a kink just before the time would go unseen; not on them, for a jump there.
_POINTS = (1 - 1e-9) * chebyshev.chebpts2(14)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _POINTS.size - 1))
_SLOPES = chebyshev.chebval(np.array([-1.0, 1.0]), chebyshev.chebder(_TO_SERIES)).T


def derivative(
    function: Callable[[Array], Array], times: Array, breakpoints: Sequence[float]
) -> Array:
    """Differentiate at each time from the left (at 0 from the right), never across a kink."""
    slopes = []
    for time in times:
        forward = time < 1e-6
        gaps = [t - time if forward else time - t for t in (0.0, *breakpoints)]
        length = min([0.5, *(gap for gap in gaps if gap > 1e-9)])
        while True:
            middle = time + (length if forward else -length) / 2
            values = function(middle + length / 2 * _POINTS)
            tail = largest(np.tensordot(_TO_SERIES[-3:], values, 1))
            if tail <= 1e-13 * (1 + time) * largest(values) or length < 1e-8:
                break
            length /= 4
        slopes.append(np.tensordot(_SLOPES[0 if forward else 1], values, 1) * 2 / length)
    return np.array(slopes)
