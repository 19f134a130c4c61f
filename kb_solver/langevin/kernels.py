"""Runge–Kutta steps of many orbits at once. The orbit is the last axis, for SIMD.

A sparse matrix is the tuple (row, column, value). A stage is a step's start, middle or end.
"""

from typing import Any

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.compiled import compiled


@compiled
def orbits(
    state: Array,
    noise: Array,
    lengths: Array,
    stages: tuple[Array, ...],
    matrices: tuple[Any, ...],
    constants: Array,
) -> None:
    """Advance ``state`` by steps of the given lengths."""
    slope, trial, total = np.empty_like(state), np.empty_like(state), np.empty_like(state)
    signals = np.empty((2 * noise.shape[1] + constants.shape[1], state.shape[1]))
    now, rate, ahead, summed = state.ravel(), slope.ravel(), trial.ravel(), total.ravel()
    for step in range(len(lengths)):
        h = lengths[step]
        _slope(state, slope, signals, noise, stages, 3 * step, matrices, constants)
        for n in range(len(now)):
            summed[n], ahead[n] = rate[n], now[n] + h / 2 * rate[n]
        for share in (0.5, 1.0):
            _slope(trial, slope, signals, noise, stages, 3 * step + 1, matrices, constants)
            for n in range(len(now)):
                summed[n] += 2 * rate[n]
                ahead[n] = now[n] + share * h * rate[n]
        _slope(trial, slope, signals, noise, stages, 3 * step + 2, matrices, constants)
        for n in range(len(now)):
            now[n] += h / 6 * (summed[n] + rate[n])


@compiled
def _slope(
    state: Array,
    slope: Array,
    signals: Array,
    noise: Array,
    stages: tuple[Array, ...],
    stage: int,
    matrices: tuple[Any, ...],
    constants: Array,
) -> None:
    """The ``signals`` are the leads' forces, the contact displacements, and the terms' x."""
    first, weights, switches, drive, pushes = stages
    free, read, feed = matrices
    channels, count = noise.shape[1:]
    _product(read, state, signals, True)
    for a in range(channels):
        force, contact = signals[a], signals[channels + a]
        for point in range(weights.shape[1]):
            weight, drawn = weights[stage, point], noise[first[stage] + point, a]
            for n in range(count):
                force[n] += weight * drawn[n]
        switch = switches[stage, a]
        for n in range(count):
            force[n] *= switch
            contact[n] *= switch
    for b in range(constants.shape[1]):
        x, cubic, quartic = signals[2 * channels + b], constants[0, b] / 2, constants[1, b] / 6
        for n in range(count):
            x[n] = x[n] * x[n] * (cubic + quartic * x[n])
    _product(free, state, slope, True)
    _product(feed, signals, slope, False)
    for j in range(pushes.shape[1]):
        push, target = pushes[stage, j], slope[pushes.shape[1] + j]
        for n in range(count):
            target[n] += push
    size = drive.shape[1]
    for j in range(size):
        for k in range(size):
            spring, target, source = drive[stage, j, k], slope[size + j], state[k]
            for n in range(count if spring else 0):
                target[n] -= spring * source[n]


@compiled
def _product(matrix: tuple[Array, Array, Array], values: Array, result: Array, fresh: bool) -> None:
    rows, columns, entries = matrix
    if fresh:
        result.ravel()[:] = 0.0
    for entry in range(len(entries)):
        row, column, factor = rows[entry], columns[entry], entries[entry]
        for n in range(values.shape[1]):
            result[row, n] += factor * values[column, n]
