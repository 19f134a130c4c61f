"""The columns t' of the two-time plane that began before the present panel: the O(n²) work.

A column is P(t, t')·V(t'), for F and for S. Its state is its value φ at the present t and, for
each channel and exponential, one complex number x that carries both collision integrals. Columns
lie side by side in tiles, so t' is the contiguous axis for SIMD and tiles are shared by threads.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.threads import ThreadTeam
from kb_solver.two_time.panel import NODES

TILE = 8 * NODES
_SMALLEST_SHARE = 2


class ColumnStep(NamedTuple):
    """The linear map that takes any column across one panel; real and imaginary parts stacked."""

    readout: Array
    """x → the collision term of the history at the nodes, shape (nodes, 2·terms)."""
    transfer: Array
    """(history, φ) → (collision term, contact displacements, next φ)."""
    feed: Array
    """Contact displacements → the change of x, shape (r, 2·terms, widest lead · nodes)."""
    feed_start: Array
    """The first contact displacement that each channel's ``feed`` reads."""
    decay: Array
    """e^{zH}, shape (2, terms)."""


class History:
    """The states of the columns, and their weights in the integrals along a row."""

    def __init__(self, panels: int, size: int, channels: int, terms: int) -> None:
        tiles = -(-panels * NODES // TILE)
        self.states = np.zeros((tiles, 2 * channels, size + 2 * channels * terms, TILE))
        self.weights = np.zeros((tiles, 2 * terms, TILE))
        self.count = 0

    def append(self, states: Array, weights: Array) -> None:
        """Add the columns of a panel: states (2, nodes, state, r), weights (terms, nodes)."""
        tile, start = divmod(self.count, TILE)
        place = slice(start, start + NODES)
        self.states[tile, :, :, place] = states.transpose(0, 3, 2, 1).reshape(
            -1, states.shape[2], NODES
        )
        self.weights[tile, :, place] = np.concatenate([weights.real, weights.imag])
        self.count += NODES

    @property
    def tiles(self) -> int:
        """How many tiles hold columns."""
        return -(-self.count // TILE)

    def restore(self, states: Array, weights: Array, panels: int) -> None:
        """Take over the tiles of a saved run."""
        self.states[: len(states)], self.weights[: len(weights)] = states, weights
        self.count = panels * NODES

    def start_step(self, step: ColumnStep, team: ThreadTeam) -> Callable[[], Array]:
        """Begin to step every column across one panel, and return the function that finishes it.

        Helper threads start at once on the tiles that are full. Meanwhile the caller may still
        append the columns of the panel before. The value is ∫₀^T e^{z(T − t')} (φ, I) dt', complex,
        shape (2, r, 2N + r·nodes, terms).
        """
        full, bounds = self.count // TILE, [0]
        helpers = min(team.helpers, full // _SMALLEST_SHARE)
        # The batches of tiles get smaller, so that all threads finish at about the same time.
        while helpers and full - bounds[-1] > _SMALLEST_SHARE:
            bounds.append(bounds[-1] + max(_SMALLEST_SHARE, (full - bounds[-1]) // (helpers + 2)))

        def advance(span: tuple[int, int]) -> Any:
            tiles = slice(*span)
            return column_kernels().advance_tiles(self.states[tiles], self.weights[tiles], *step)

        def finish() -> Array:
            total = advance((bounds[-1], self.tiles))
            for part in shared():  # a fixed order keeps runs reproducible
                total += part
            parts = total.reshape(2, -1, total.shape[1], 2, total.shape[2] // 2)
            return np.asarray(parts[..., 0, :] + 1j * parts[..., 1, :])

        shared = team.start(advance, list(pairwise(bounds)))
        return finish


def advance_columns(states: Array, step: ColumnStep) -> Array:
    """Step columns of shape (state, count) in place, and return their (φ, I) on the panel."""
    width = len(step.feed) * NODES
    inputs = step.transfer.shape[1]
    work = np.empty((inputs + len(step.transfer), states.shape[1]))
    fed = np.empty((step.feed.shape[1], states.shape[1]))
    column_kernels().advance(states, work, fed, *step)
    return work[width : inputs + width]


def column_kernels() -> Any:
    """Import numba only when a plane is stepped: it takes longer than most other runs."""
    from kb_solver.two_time import kernels

    return kernels
