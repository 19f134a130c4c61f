"""The columns t' of the two-time plane that began before the present panel.

A column is P(t, t')·V(t'), for F and for S. Its state is its value φ at the present t and, for
each channel and exponential, one complex number x that carries both collision integrals. Every
column crosses a panel by the same linear map, and the diagonal needs them only in their sums with
the weights e^{z(T − t')}. So those sums are stepped in their place, at a cost linear in time.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from junction.numerics.arrays import Array
from kb_solver.two_time.panel import NODES
from kb_solver.two_time.weights import real_parts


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
    """The sums ∫₀^T e^{z(T − t')} (the state of the column t') dt'.

    Attributes
    ----------
    sums : (2·r, state, 2·terms)
        For F and S and each channel of the column; real parts, then imaginary parts.
    """

    def __init__(self, size: int, channels: int, terms: int) -> None:
        self.sums = np.zeros((2 * channels, size + 2 * channels * terms, 2 * terms))

    def step(self, step: ColumnStep) -> Array:
        """Cross the panel, and return the sums of the inputs, shape (2, r, q, 2·terms)."""
        inputs: Array = column_kernels().advance_sums(self.sums, *step)
        return inputs.reshape(2, -1, *inputs.shape[1:])

    def add(self, states: Array, decay: Array, moments: Array) -> None:
        """Move the weights on to the end of the panel, and add the columns that began in it.

        Their ``states`` have the shape (2, nodes, r, state), and their ``moments`` (terms, nodes).
        """
        by_column = np.ascontiguousarray(states.swapaxes(1, 2)).reshape(len(self.sums), NODES, -1)
        weights = real_parts(moments.T)
        column_kernels().add_columns(self.sums, decay, by_column, weights)

    def restore(self, states: Array, weights: Array) -> None:
        """Take over saved sums, or the tiles of single columns that format 1 has."""
        summed = (
            np.einsum("tgsc,twc->gsw", states, weights, optimize=True) if weights.size else states
        )
        self.sums[:] = summed


def advance_columns(states: Array, step: ColumnStep) -> Array:
    """Step columns of shape (state, count) in place, and return their (φ, I) on the panel."""
    width = len(step.feed) * NODES
    inputs = step.transfer.shape[1]
    work = np.empty((inputs + len(step.transfer), states.shape[1]))
    fed = np.empty((step.feed.shape[1], states.shape[1]))
    column_kernels().advance(states, work, fed, *step)
    return work[width : inputs + width]


@cache
def column_kernels() -> Any:
    """Import numba only when a plane is stepped: it takes longer than most other runs."""
    from kb_solver.two_time import kernels

    return kernels
