"""The compiled loops over the columns of ``history``. Their matrix products go to BLAS."""

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.compiled import compiled

_NEGLIGIBLE = 1e-150  # flushed to zero, because subnormal numbers are slow


@compiled
def advance_tiles(
    states: Array,
    weights: Array,
    readout: Array,
    transfer: Array,
    feed: Array,
    feed_start: Array,
    decay: Array,
) -> Array:
    width, count = len(feed) * len(readout), states.shape[-1]
    inputs = transfer.shape[1]
    work = np.empty((inputs + len(transfer), count))
    fed = np.empty((feed.shape[1], count))
    nothing = np.zeros((feed.shape[1], count))
    share = np.empty((inputs, feed.shape[1]))
    total = np.zeros((states.shape[1], inputs, feed.shape[1]))
    for tile in range(len(states)):
        for group in range(states.shape[1]):
            advance(states[tile, group], work, fed, readout, transfer, feed, feed_start, decay)
            np.dot(work[width : inputs + width], weights[tile].T, share)
            for row in range(inputs):
                for column in range(share.shape[1]):
                    total[group, row, column] += share[row, column]
        _decay_and_add(weights[tile], decay, nothing)
    return total


@compiled
def advance(
    state: Array,
    work: Array,
    fed: Array,
    readout: Array,
    transfer: Array,
    feed: Array,
    feed_start: Array,
    decay: Array,
) -> None:
    """The rows of ``work`` are: history, φ, collision term, contact displacements, next φ."""
    channels, parts, reach = feed.shape
    nodes = len(readout)
    width = channels * nodes
    inputs = transfer.shape[1]
    size = inputs - width
    for a in range(channels):
        memory = state[size + a * parts : size + (a + 1) * parts]
        np.dot(readout, memory, work[a * nodes : (a + 1) * nodes])
    _copy(state[:size], work[width:inputs])
    np.dot(transfer, work[:inputs], work[inputs:])
    _copy(work[inputs + 2 * width :], state[:size])
    for a in range(channels):
        first = inputs + width + feed_start[a]
        np.dot(feed[a], work[first : first + reach], fed)
        _decay_and_add(state[size + a * parts : size + (a + 1) * parts], decay, fed)


@compiled
def _decay_and_add(values: Array, decay: Array, change: Array) -> None:
    terms = decay.shape[1]
    for m in range(terms):
        cosine, sine = decay[0, m], decay[1, m]
        real, imaginary = values[m], values[terms + m]
        real_change, imaginary_change = change[m], change[terms + m]
        for k in range(len(real)):
            x = cosine * real[k] - sine * imaginary[k] + real_change[k]
            y = sine * real[k] + cosine * imaginary[k] + imaginary_change[k]
            real[k] = x if abs(x) > _NEGLIGIBLE else 0.0
            imaginary[k] = y if abs(y) > _NEGLIGIBLE else 0.0


@compiled
def _copy(source: Array, target: Array) -> None:
    # Numba's slice assignment does not vectorise.
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]
