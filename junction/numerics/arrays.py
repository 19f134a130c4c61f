"""Array types and the small helpers that every layer uses."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array; docstrings give its shape and say when it is complex."""

EPSILON = float(np.finfo(float).eps)


def largest(values: Array) -> float:
    """Return the largest magnitude in an array, or 0 for an empty one."""
    return float(np.abs(values).max(initial=0.0))


def adjoint(matrices: Array) -> Array:
    """Return the Hermitian conjugate over the last two axes."""
    return matrices.conj().mT


def summed_in_groups(values: Array, size: int) -> Array:
    """Return the sums of each ``size`` consecutive entries of the last axis."""
    return np.asarray(values.reshape(*values.shape[:-1], -1, size).sum(axis=-1))


def batches(count: int, item_size: int, budget: int = 2**19) -> Iterator[slice]:
    """Split ``range(count)`` so that a batch holds about ``budget`` numbers."""
    length = max(1, budget // max(1, item_size))
    for start in range(0, count, length):
        yield slice(start, min(start + length, count))


def spread_indices(count: int, most: int) -> list[int]:
    """Return up to ``most`` evenly spread indices below ``count``, with both ends."""
    return [round(position) for position in np.linspace(0, count - 1, min(count, most))]


def read_only(values: Any) -> Any:
    """Lock an array that caches depend on, or the entries of a sparse one."""
    (values if isinstance(values, np.ndarray) else values.data).flags.writeable = False
    return values


def standard_error(means: Sequence[Array] | Array) -> Array:
    """Return that of the mean along the first axis, whose entries are independent."""
    return np.asarray(np.std(means, axis=0, ddof=1) / np.sqrt(len(means)))
