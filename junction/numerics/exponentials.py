"""Real functions of time as sums of exponentials, and their compression.

A lead gives its kernels as a long, exact sum. The solvers want a short one: each term that
remains is one auxiliary variable that carries the memory.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from junction.numerics.arrays import Array, batches, largest

FINEST_ACCURACY = 1e-14
"""Rounding errors make a finer fit meaningless."""

_FIRST_GROWTH = 0.07
_MOST_SAMPLES = 2500


@dataclass(frozen=True)
class ExponentialSum:
    """f(t) = Re Σ_m residues[m] e^{rates[m] t} for t ≥ 0; a residue may be an array."""

    rates: Array
    residues: Array

    def __call__(self, times: Array) -> Array:
        flat = np.ravel(times)
        residues = self.residues.reshape(self.rates.size, -1)
        values = np.empty((flat.size, residues.shape[1]))
        for part in batches(flat.size, self.rates.size):
            values[part] = (np.exp(np.outer(flat[part], self.rates)) @ residues).real
        return values.reshape(np.shape(times) + self.residues.shape[1:])

    def plus_noise(self, noise: "ExponentialSum") -> "ExponentialSum":
        """Return a lead's two kernels, with more terms in the second."""
        added = np.stack([0 * noise.residues, noise.residues], axis=1)
        return ExponentialSum(
            np.append(self.rates, noise.rates), np.concatenate([self.residues, added])
        )

    def derivative(self) -> "ExponentialSum":
        """Return df/dt."""
        return ExponentialSum(self.rates, (self.residues.T * self.rates).T)


def compress(
    sums: Sequence[ExponentialSum], horizon: float, accuracy: float
) -> list[ExponentialSum]:
    """Refit sums with few exponentials, the same for all, for times up to ``horizon``.

    The rates are the eigenvalues of the pencil (f'(t_i + t_j), f(t_i + t_j)), truncated at the
    relative singular value ``accuracy``. The t_i thin out geometrically, so the cost grows with
    the logarithm of the horizon. The fit is tested between its samples, and redone with more
    terms or samples if it fails there. Each ``residues[:, k]`` is fitted relative to its own size.
    """
    accuracy = max(accuracy, FINEST_ACCURACY)
    rates, signals, sizes = _common_terms(sums)
    fastest = largest(rates)
    horizon = max(horizon, 40 / fastest)
    best: tuple[float, ExponentialSum] | None = None
    spacing, growth, threshold = 0.4 / fastest, _FIRST_GROWTH, accuracy
    while True:
        times = _thinning_times(spacing, growth, horizon)
        fit, error = _fit_on(times, ExponentialSum(rates, signals), threshold)
        improved = best is None or error < best[0] / 3
        if best is None or error < best[0]:
            best = (error, fit)
        if error < 30 * accuracy + 3e-13:
            break
        crowded = 4 * fit.rates.size > times.size
        if not crowded and threshold > FINEST_ACCURACY:
            # A long-lived signal sets the largest singular value, and brief ones fall below it.
            threshold = max(threshold * 3 * accuracy / error, FINEST_ACCURACY)
        elif (improved or crowded or growth == _FIRST_GROWTH) and 2 * times.size <= _MOST_SAMPLES:
            spacing, growth = 0.7 * spacing, growth / 2
        else:
            break
    fit = best[1]
    bounds = np.cumsum([part.residues[0].size for part in sums])[:-1]
    return [
        ExponentialSum(fit.rates, block.reshape(fit.rates.size, *part.residues.shape[1:]))
        for part, block in zip(sums, np.split(fit.residues * sizes, bounds, axis=1), strict=True)
    ]


def _common_terms(sums: Sequence[ExponentialSum]) -> tuple[Array, Array, Array]:
    """Write all signals over one list of rates, each divided by its size."""
    rates, position = np.unique(np.concatenate([part.rates for part in sums]), return_inverse=True)
    columns, sizes, start = [], [], 0
    for part in sums:
        block = np.zeros((rates.size, *part.residues.shape[1:]), complex)
        np.add.at(block, position[start : start + part.rates.size], part.residues)
        start += part.rates.size
        size = np.abs(block).sum(axis=0).reshape(block.shape[1], -1).max(axis=1)
        sizes.append(np.repeat(np.where(size > 0, size, 1.0), block[0, 0].size))
        columns.append(block.reshape(rates.size, -1) / sizes[-1])
    return rates, np.hstack(columns), np.concatenate(sizes)


def _thinning_times(spacing: float, growth: float, end: float) -> Array:
    """Times from 0 to ``end``, spaced by ``spacing`` at first and by ``growth`` t later."""
    reach = math.asinh(end * growth / spacing)
    times: Array = spacing / growth * np.sinh(np.linspace(0, reach, math.ceil(reach / growth) + 2))
    return times


def _fit_on(times: Array, exact: ExponentialSum, accuracy: float) -> tuple[ExponentialSum, float]:
    weights = np.sqrt(np.gradient(times))
    terms = np.exp(np.outer(times, exact.rates))
    rates = _pencil_rates(weights[:, None] * terms, exact, accuracy)
    rates = rates[rates.real * times[-1] < 2]

    # Shifted copies of the samples fill the gaps at the cost of one exponential each.
    shifts = times[1] * np.array([0.0, 0.36, 0.71, 1.87, 0.17, 1.23])
    values = np.stack([((terms * np.exp(s * exact.rates)) @ exact.residues).real for s in shifts])
    fitted_at = (shifts[:4, None] + times).ravel()
    row_weights = np.tile(weights, 4)[:, None]
    basis = row_weights * np.exp(np.outer(fitted_at, rates))
    design = np.hstack([basis.real, -basis.imag[:, rates.imag > 0]])
    norms = np.linalg.norm(design, axis=0)
    target = row_weights * values[:4].reshape(fitted_at.size, -1)
    solution = np.linalg.lstsq(design / norms, target, rcond=1e-15)[0] / norms[:, None]
    residues = solution[: rates.size].astype(complex)
    residues[rates.imag > 0] += 1j * solution[rates.size :]
    fit = ExponentialSum(rates, residues)

    between = (times[:-1] + 0.45 * np.diff(times))[::2]
    error = max(
        largest(fit(shifts[4:, None] + times) - values[4:]), largest(fit(between) - exact(between))
    )
    return fit, error


def _pencil_rates(terms: Array, exact: ExponentialSum, accuracy: float) -> Array:
    """Return the rates with Im ≥ 0 of the truncated Hankel pencil."""
    signals = _independent_signals(terms, exact.residues, accuracy)
    left = np.ascontiguousarray(terms).view(float)

    def hankel(residues: Array) -> Array:
        return np.hstack(
            [left @ (terms * column).conj().view(float).T for column in residues.T.copy()]
        )

    u, singular, vt = np.linalg.svd(hankel(signals), full_matrices=False)
    rank = max(1, int(np.count_nonzero(singular > accuracy * singular[0])))
    root = np.sqrt(singular[:rank])
    slope = hankel(signals * exact.rates[:, None])
    rates = np.linalg.eigvals((u[:, :rank] / root).T @ slope @ (vt[:rank].T / root))
    upper: Array = rates[rates.imag >= 0].astype(complex)
    return upper


def _independent_signals(terms: Array, residues: Array, accuracy: float) -> Array:
    """Return a few mixtures of the signals that between them show every rate."""
    _, singular, vt = np.linalg.svd((terms @ residues).real, full_matrices=False)
    signals: Array = residues @ vt[singular >= accuracy * singular[0]].T
    most = 6
    if signals.shape[1] <= most:
        return signals
    mixing = np.random.default_rng(0).standard_normal((signals.shape[1], most))
    mixed: Array = signals @ mixing
    return mixed
