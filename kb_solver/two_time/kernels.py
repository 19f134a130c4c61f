"""The compiled loops over the columns of ``history``. Their matrix products go to BLAS."""

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.compiled import compiled

_NEGLIGIBLE = 1e-150  # flushed to zero, because subnormal numbers are slow


@compiled
def advance_sums(
    sums: Array, readout: Array, transfer: Array, feed: Array, feed_start: Array, decay: Array
) -> Array:
    width, count, inputs = len(feed) * len(readout), sums.shape[2], transfer.shape[1]
    work, fed = np.empty((inputs + len(transfer), count)), np.empty((feed.shape[1], count))
    summed_inputs = np.empty((len(sums), inputs, count))
    for group in range(len(sums)):
        advance(sums[group], work, fed, readout, transfer, feed, feed_start, decay)
        _copy(work[width : inputs + width], summed_inputs[group])
    return summed_inputs


@compiled
def add_columns(sums: Array, decay: Array, states: Array, weights: Array) -> None:
    terms, added = decay.shape[1], np.empty(sums.shape[1:])
    cosine, sine = decay[0], decay[1]
    for group in range(len(sums)):
        np.dot(states[group].T, weights, added)
        for row in range(sums.shape[1]):
            real, imaginary = sums[group, row, :terms], sums[group, row, terms:]
            real_change, imaginary_change = added[row, :terms], added[row, terms:]
            for m in range(terms):
                x = cosine[m] * real[m] - sine[m] * imaginary[m] + real_change[m]
                imaginary[m] = sine[m] * real[m] + cosine[m] * imaginary[m] + imaginary_change[m]
                real[m] = x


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
