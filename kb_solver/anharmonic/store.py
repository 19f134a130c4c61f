"""Room for matrices over earlier times, which grow at one end and are forgotten at the other."""

from typing import Any

import numpy as np

from junction.numerics.arrays import Array


class Store:
    """``room`` is the shape that is expected at most; its last two axes move."""

    def __init__(self, room: tuple[int, ...], precision: Any) -> None:
        self._values: Array = np.zeros(room, precision)
        self._first, self._size = np.zeros((2, 2), int)

    @property
    def live(self) -> Array:
        (top, left), (bottom, right) = self._first, self._first + self._size
        return self._values[..., top:bottom, left:right]

    def grow(self, rows: int, columns: int) -> None:
        """Add rows and columns of zeros."""
        live, needed, room = self.live, np.add(self._size, (rows, columns)), self._values.shape[-2:]
        if (self._first + needed > room).any():
            larger = np.where(needed > room, needed * 5 // 4, room)
            self._values, self._first[:] = np.zeros((*live.shape[:-2], *larger), live.dtype), 0
            self.live[:] = live
        self._size = needed

    def forget(self, rows: int, columns: int) -> None:
        self._first += rows, columns
        self._size -= rows, columns


def flushed(values: Array, negligible: float = 1e-17) -> Array:
    """Return zeros for tiny values, whose products would be subnormal and slow."""
    return np.asarray(values * (np.abs(values) > negligible))
