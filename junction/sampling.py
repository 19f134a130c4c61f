"""Calls a user's switch or drive at many times, checks what it returns, and differentiates it."""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from junction import checks
from junction.arrays import Array, largest
from junction.errors import InputError


def sample_switch(switch: Callable[[float], float], times: Array, name: str) -> Array:
    """Return g at each time; true and false count as 1 and 0."""
    values = [switch(time) for time in times.tolist()]
    with suppress(InputError):
        checked = checks.array(name, np.array(values, object))
        if checked.shape == times.shape and not any(isinstance(value, str) for value in values):
            return checked
    return np.array(
        [checks.number(f"{name}({t:g})", g) for t, g in zip(times, values, strict=True)]
    )


def sample_drive(drive: Callable[[float], ArrayLike], times: Array, size: int) -> Array:
    """Return ΔK at each time. All are checked at once; only a failure is looked for one by one."""
    # A copy of each, because a function may fill and return the same array every time.
    values = [copy.copy(drive(time)) for time in times.tolist()]
    with suppress(InputError):
        changes = checks.array("drive", values)
        if changes.shape[1:] == (size, size) and np.array_equal(changes, changes.mT):
            return changes
    matrices = []
    for time, value in zip(times, values, strict=True):
        matrices.append(checks.symmetric_matrix(f"drive({time:g})", value))
        if len(matrices[-1]) != size:
            raise InputError(
                f"drive({time:g}) has shape {matrices[-1].shape}; return a matrix of the center's "
                f"shape, {(size, size)}."
            )
    return np.array(matrices)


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
