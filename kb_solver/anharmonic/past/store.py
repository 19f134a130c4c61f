"""Room for matrices over earlier times, which grow at one end and are forgotten at the other."""

import numpy as np

from junction.numerics.arrays import Array


class Store:
    """Holds ``values``, whose last two axes move."""

    def __init__(self, values: Array) -> None:
        self.live, self._room = values, values
        self._top = self._left = 0
        self._moves = False, False

    def grow(self, rows: int, columns: int) -> None:
        """Add rows and columns of zeros."""
        live = self.live
        height, width = live.shape[-2] + rows, live.shape[-1] + columns
        if self._top + height > self._room.shape[-2] or self._left + width > self._room.shape[-1]:
            self._moves = self._moves[0] or rows > 0, self._moves[1] or columns > 0
            room = height + self._moves[0] * height // 2, width + self._moves[1] * width // 2
            self._room, self._top, self._left = (
                np.zeros((*live.shape[:-2], *room), live.dtype),
                0,
                0,
            )
            self._room[..., : live.shape[-2], : live.shape[-1]] = live
        top, left = self._top, self._left
        self.live = self._room[..., top : top + height, left : left + width]

    def forget(self, rows: int, columns: int) -> None:
        """Drop the first rows and columns."""
        self.live = self.live[..., rows:, columns:]
        self._top, self._left = self._top + rows, self._left + columns


def flushed(values: Array, negligible: float = 1e-17) -> Array:
    """Return zeros for tiny values, whose products would be subnormal and slow."""
    return np.asarray(values * (np.abs(values) > negligible))
