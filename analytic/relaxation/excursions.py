"""The last time at which a sum of decaying exponentials exceeds a threshold.

An envelope bounds the sum, so the answer lies before the time at which the envelope last meets the
threshold. The search runs backwards from there.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from junction.errors import AccuracyWarning, warn
from junction.numerics.arrays import Array, largest
from junction.numerics.exponentials import ExponentialSum

_BLOCK = 64
_SUBSTEPS = 16
_NEGLECTED = 1e-7  # of the threshold
_FULLY_SEARCHED = 2e6


class Deviation:
    """A decaying signal, known up to ``horizon``.

    A band edge at one of the frequencies in ``edges``, or at 0, gives many terms that together
    fade as a power of t. Their magnitudes would add up to a loose bound, so the envelope takes the
    magnitude of their sum, which varies slowly.
    """

    def __init__(self, terms: ExponentialSum, edges: Sequence[float], horizon: float) -> None:
        self._terms, self._horizon = _merged(terms), horizon
        rates, residues = self._terms.rates, self._terms.residues
        self._single = np.ones(rates.size, bool)
        self._tails = []
        for edge in sorted({0.0, *edges}):
            at_edge = self._single & (np.abs(rates.imag - edge) <= -2 * rates.real)
            self._tails.append((edge, rates[at_edge] - 1j * edge, residues[at_edge]))
            self._single &= ~at_edge

    def envelope(self, time: float) -> float:
        """Return a bound on the signal around ``time``."""
        total = self._magnitudes(time)[self._single].sum()
        for edge, rates, residues in self._tails:
            tail = np.exp(rates * time) @ residues
            total += abs(tail if edge else tail.real)
        return float(total)

    def last_excursion(self, allowed: float) -> float | None:
        """Return the last time with |signal| > ``allowed``; None if it is near the horizon."""
        bound = end = self._last_time_of_envelope(allowed)
        if bound > self._horizon / 2:
            return None
        while end > 0:
            start = end / 2 if end > 50 else 0.0
            sizes = self._magnitudes(start)
            order = np.argsort(sizes)
            kept = order[np.cumsum(sizes[order]) > _NEGLECTED * allowed]
            alive = ExponentialSum(self._terms.rates[kept], self._terms.residues[kept])
            crossing = _search(alive, allowed, start, end)
            if crossing is not None:
                if bound > max(_FULLY_SEARCHED, 1.001 * crossing):
                    warn(
                        "This relaxation time spans too many oscillations to look at each; the "
                        f"last excursion may be up to {bound / crossing - 1:.1%} later.",
                        AccuracyWarning,
                    )
                return crossing
            end = start
        return 0.0

    def _magnitudes(self, time: float) -> Array:
        """Return the most that each term reaches between ``time`` and the horizon."""
        decay = self._terms.rates.real
        exponent = np.minimum(np.maximum(decay * time, decay * self._horizon), 100.0)
        sizes: Array = np.abs(self._terms.residues) * np.exp(exponent)
        return sizes

    def _last_time_of_envelope(self, allowed: float) -> float:
        """Halve the time while even the plain sum of magnitudes is low, then go in small steps."""
        time = self._horizon
        while time > 1 and self._magnitudes(time / 2).sum() <= allowed:
            time /= 2
        if self.envelope(time) > allowed:
            return time
        while time > 1 and self.envelope(time / 1.05) <= allowed:
            time /= 1.05
        if time <= 1:
            return 1.0
        meeting = scipy.optimize.brentq(
            lambda t: self.envelope(t) - allowed, time / 1.05, time, rtol=1e-6
        )
        return float(meeting) * (1 + 1e-5)


def _merged(deviation: ExponentialSum) -> ExponentialSum:
    """Add up the terms of equal or conjugate rate, which tightens the envelope."""
    below = deviation.rates.imag < 0
    rates, position = np.unique(
        np.where(below, deviation.rates.conj(), deviation.rates), return_inverse=True
    )
    residues = np.zeros(rates.size, complex)
    np.add.at(residues, position, np.where(below, deviation.residues.conj(), deviation.residues))
    return ExponentialSum(rates, np.where(rates.imag == 0, residues.real, residues))


def _search(deviation: ExponentialSum, allowed: float, start: float, end: float) -> float | None:
    """Step backwards in blocks; a bound on the curvature says where a peak may hide."""
    rates = deviation.rates
    spacing = min(0.3 / max(largest(rates), 1e-3), (end - start) / _BLOCK)
    within = np.exp(np.outer(rates, spacing * np.arange(_BLOCK + 1)))
    between = np.exp(np.outer(rates, np.linspace(0, spacing, _SUBSTEPS + 1)))
    while end > start:
        origins = end - spacing * _BLOCK * np.arange(1, 33)
        origins = np.maximum(origins[origins > start - spacing * _BLOCK], start)
        amplitudes = np.exp(np.outer(origins, rates)) * deviation.residues
        values = np.abs((amplitudes @ within).real)
        slack = spacing**2 / 8 * (np.abs(amplitudes) @ np.abs(rates) ** 2)
        suspect = np.maximum(values[:, 1:], values[:, :-1]) + slack[:, None] > allowed
        blocks, steps = np.nonzero(suspect)
        fine = np.abs(((amplitudes[blocks] * within.T[steps]) @ between).real)
        which, substeps = np.nonzero(fine > allowed)
        if which.size:
            offsets = steps[which] + substeps / _SUBSTEPS
            last = float((origins[blocks[which]] + spacing * offsets).max())
            return _crossing(deviation, allowed, last, last + spacing / _SUBSTEPS)
        end = float(origins[-1])
        if end > _FULLY_SEARCHED:
            end *= 1 - 1e-4
    return None


def _crossing(deviation: ExponentialSum, allowed: float, outside: float, inside: float) -> float:
    def excess(time: float) -> float:
        return float(abs(deviation(np.array(time)))) - allowed

    if not excess(outside) > 0 > excess(inside):  # the two differ by rounding only
        return outside
    return float(scipy.optimize.brentq(excess, outside, inside))
