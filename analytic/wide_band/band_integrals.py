"""Integrals of ωf(ω) e^{iωt} over the band, as logarithms and exponential integrals."""

import numpy as np
from scipy.special import exp1, sici

from junction.leads import bose
from junction.numerics.arrays import Array


class NoClosedFormError(ArithmeticError):
    """The closed form is ill-conditioned here; quadrature takes over."""


def scaled_exp1(z: Array) -> Array:
    """Return e^z E₁(z), which neither overflows nor underflows."""
    size = np.abs(z)
    values = np.empty(z.shape, complex)
    near = size < 40
    values[near] = np.exp(z[near]) * exp1(z[near])
    for low, high, terms in ((40, 150, 36), (150, np.inf, 12)):
        chosen = (size >= low) & (size < high)
        inverse = -1 / z[chosen]
        series = np.ones_like(inverse)
        for order in range(terms, 0, -1):
            series *= inverse
            series *= order
            series += 1
        values[chosen] = -inverse * series
    return values


def pole_integrals(poles: Array, low: float, high: float, times: Array) -> Array:
    """Return ∫ e^{iωt}/(ω − p) dω from ``low`` to ``high``, shape (times, poles)."""
    values = np.empty((times.size, poles.size), complex)
    values[times == 0] = np.log(high - poles) - np.log(low - poles)
    later = times[times > 0, None]
    offsets = -1j * (np.array([[low], [high]]) - poles)
    # Poles come in mirror pairs, and E₁(z*) = E₁(z)*.
    below = np.signbit(offsets.imag)
    distinct, position = np.unique(np.where(below, offsets.conj(), offsets), return_inverse=True)
    ends = scaled_exp1(later * distinct)[:, position.reshape(offsets.shape)]
    np.conjugate(ends, out=ends, where=below)
    integrals = np.exp(1j * low * later) * ends[:, 0] - np.exp(1j * high * later) * ends[:, 1]
    crosses_cut = (poles.imag > 0) & ~below[0] & below[1]
    integrals[:, crosses_cut] += 2j * np.pi * np.exp(1j * later * poles[crosses_cut])
    values[times > 0] = integrals
    return values


class BoseBand:
    """The weight s(ω) = ωf(ω) for |ω| < ω_c, as a rational function."""

    def __init__(self, temperature: float, cutoff: float) -> None:
        self._temperature, self._cutoff = temperature, cutoff
        self._matsubara, self._weights = np.empty(0), np.empty(0)
        # At T = 0, s = −ω below zero and nothing above.
        self._high, self._slope = 0.0, -1.0
        if temperature > 0:
            series = bose.pade_poles(temperature, cutoff)
            if series is None:
                raise NoClosedFormError
            self._matsubara, self._weights = series
            self._high, self._slope = cutoff, -0.5
        self._poles = np.concatenate([1j * self._matsubara, -1j * self._matsubara])
        self._residues = np.tile(self._weights, 2) * self._poles

    def transform(self, poles: Array, times: Array) -> Array:
        """Return ∫ dω/2π s(ω) e^{iωt}/(ω − p), shape (times, poles)."""
        low, high = -self._cutoff, self._high
        integrals = pole_integrals(np.concatenate([poles, self._poles]), low, high, times)
        at_poles, shares = self._partial_fractions(poles)
        plain = (high - low) * np.sinc((high - low) * times / (2 * np.pi))
        plain = self._slope * plain * np.exp(0.5j * (high + low) * times)
        vacuum, thermal = integrals[:, : poles.size], integrals[:, poles.size :]
        values: Array = (at_poles * vacuum + thermal @ shares + plain[:, None]) / (2 * np.pi)
        return values

    def magnitude(self, poles: Array) -> Array:
        """Return the size of the terms of ``transform``, which sets its rounding error."""
        at_poles, shares = self._partial_fractions(poles)
        size: Array = np.abs(at_poles) + np.abs(shares).sum(axis=0) + self._cutoff
        return size

    def diffusion(self, times: Array) -> Array:
        """Return ∫ dω/2π s(ω) 2(1 − cos ωt)/ω², the growth of a zero mode."""
        phase = np.maximum(self._cutoff * times, 1e-100)
        sine, cosine = sici(phase)
        if self._temperature == 0:
            vacuum: Array = (np.euler_gamma + np.log(phase) - cosine) / np.pi
            return vacuum
        classical = self._temperature * (phase * sine - 2 * np.sin(phase / 2) ** 2) / self._cutoff
        both = pole_integrals(self._poles, -self._cutoff, self._cutoff, np.append(0.0, times))
        quantum = ((both[0] - both[1:]) @ (np.tile(self._weights, 2) / (2 * self._poles))).real
        growth: Array = 2 / np.pi * (classical + quantum)
        return growth

    def _partial_fractions(self, poles: Array) -> tuple[Array, Array]:
        gaps = self._poles[:, None] - poles
        if not gaps.all():
            raise NoClosedFormError
        series = -poles * (np.tile(self._weights, 2) @ (1 / gaps))
        return self._temperature + self._slope * poles + series, self._residues[:, None] / gaps
