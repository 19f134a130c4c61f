"""The columns t' of the two-time plane that began before the present panel.

A column is P(t, t')·V(t'), for F and for S. Its state is its value φ at the present t and, for
each channel and exponential, one complex number x that carries both collision integrals. Every
column crosses a panel by the same linear map, and the diagonal needs them only in their sums with
the weights e^{z(T − t')}. So those sums are stepped in their place, at a cost linear in time.
"""

from typing import NamedTuple

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.compiled import compiled
from junction.runtime.lanes import product  # digest 682f7b1f

_NEGLIGIBLE = 1e-150  # flushed to zero, because subnormal numbers are slow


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
        inputs = advance_columns(self.sums, *step)
        return inputs.reshape(2, -1, *inputs.shape[1:])

    def add(self, states: Array, decay: Array, moments: Array) -> None:
        """Move the weights on to the end of the panel, and add the columns that began in it.

        Their ``states`` have the shape (2, nodes, r or more, state), and their ``moments``
        (nodes, 2·terms).
        """
        _add_columns(self.sums, decay, states, moments)

    def restore(self, states: Array, weights: Array) -> None:
        """Take over saved sums, or the tiles of single columns that format 1 has."""
        summed = (
            np.einsum("tgsc,twc->gsw", states, weights, optimize=True) if weights.size else states
        )
        self.sums[:] = summed


@compiled
def advance_columns(
    states: Array, readout: Array, transfer: Array, feed: Array, feed_start: Array, decay: Array
) -> Array:
    """Take ``states`` (groups, state, columns) across a panel in place, by a ``ColumnStep``.

    Return their inputs, φ at the start and I at the nodes, with the shape (groups, q, columns).
    """
    groups, _, count = states.shape
    channels, parts, reach = feed.shape
    nodes, terms, q = len(readout), parts // 2, transfer.shape[1]
    width = channels * nodes
    size = q - width
    inputs = np.empty((groups, q, count))
    given, found = np.empty((q, count)), np.empty((len(transfer), count))
    fed = np.empty((parts, count))
    for group in range(groups):
        state = states[group]
        for a in range(channels):
            memory = state[size + a * parts : size + (a + 1) * parts]
            product(readout, memory, given[a * nodes : (a + 1) * nodes])
        # Loops stand for slice assignments, which numba does not vectorise.
        for n in range(size):
            for k in range(count):
                given[width + n, k] = inputs[group, n, k] = state[n, k]
        product(transfer, given, found)
        for w in range(width):
            for k in range(count):
                inputs[group, size + w, k] = found[w, k]
        for n in range(size):
            for k in range(count):
                state[n, k] = found[2 * width + n, k]
        for a in range(channels):
            first = width + feed_start[a]
            product(feed[a], found[first : first + reach], fed)
            for m in range(terms):
                cosine, sine = decay[0, m], decay[1, m]
                real, imaginary = state[size + a * parts + m], state[size + a * parts + terms + m]
                real_change, imaginary_change = fed[m], fed[terms + m]
                for k in range(count):
                    x = cosine * real[k] - sine * imaginary[k] + real_change[k]
                    y = sine * real[k] + cosine * imaginary[k] + imaginary_change[k]
                    real[k] = x if abs(x) > _NEGLIGIBLE else 0.0
                    imaginary[k] = y if abs(y) > _NEGLIGIBLE else 0.0
    return inputs


@compiled
def _add_columns(sums: Array, decay: Array, states: Array, moments: Array) -> None:
    groups, rows, parts = sums.shape
    channels, nodes, terms = groups // 2, len(moments), parts // 2
    new, added = np.empty((rows, nodes)), np.empty((rows, parts))
    cosine, sine = decay[0], decay[1]
    for group in range(groups):
        for j in range(nodes):
            for row in range(rows):
                new[row, j] = states[group // channels, j, group % channels, row]
        product(new, moments, added)
        for row in range(rows):
            real, imaginary = sums[group, row, :terms], sums[group, row, terms:]
            real_change, imaginary_change = added[row, :terms], added[row, terms:]
            for m in range(terms):
                x = cosine[m] * real[m] - sine[m] * imaginary[m] + real_change[m]
                imaginary[m] = sine[m] * real[m] + cosine[m] * imaginary[m] + imaginary_change[m]
                real[m] = x
