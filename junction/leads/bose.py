"""The Bose function: values, differences without cancellation, and pole expansions."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import erfc

from junction.numerics.arrays import Array

_COLD = 700.0  # e^{-ω/T} underflows beyond this ratio
_MOST_PADE_POLES = 160


def occupation(frequency: Array, temperature: float) -> Array:
    """Return f = 1/(e^{ω/T} − 1) for Re ω > 0; ω may be complex."""
    if temperature * _COLD < 1e-280:
        return np.zeros_like(frequency)
    ratio = frequency / temperature
    ratio = np.where(ratio.real > _COLD, _COLD, ratio)
    return np.where(ratio.real >= _COLD, 0.0, -np.exp(-ratio) / np.expm1(-ratio))


def occupation_difference(frequency: Array, temperature: float, reference: float) -> Array:
    """Return f(T) − f(T_reference) to full relative precision, however close the two are."""
    if temperature < reference:
        return -occupation_difference(frequency, reference, temperature)
    warm = occupation(frequency, temperature)
    if reference * _COLD < 1e-280:
        return warm
    gap = frequency * ((temperature - reference) / temperature / reference)
    gap = np.where(gap.real > _COLD, _COLD, gap)
    difference: Array = -warm * (1 + occupation(frequency, reference)) * np.expm1(-gap)
    return difference


def mode_heat_capacity(frequency: Array, temperature: float) -> Array:
    """Return ω ∂f/∂T, which rises from 0 to 1 with temperature."""
    if temperature == 0:
        return np.zeros_like(frequency)
    ratio = np.minimum(frequency / temperature, _COLD)
    capacity: Array = (ratio / 2 / np.sinh(ratio / 2)) ** 2
    return capacity


def pade_poles(temperature: float, band_top: float) -> tuple[Array, Array] | None:
    """Expand f + ½ = T/ω + Σ_j a_j 2ω/(ω² + ν_j²), to rounding error for |ω| ≤ ``band_top``.

    Returns the poles ν and weights a, or None if T is too close to 0 for a short series.
    """
    if temperature * _MOST_PADE_POLES**2 < 10 * band_top:
        return None
    poles, weights = _pade_series(math.ceil(3.2 * math.sqrt(band_top / temperature)) + 3)
    return temperature * poles, temperature * weights


@cache
def _pade_series(count: int) -> tuple[Array, Array]:
    """Poles and weights of the continued fraction of coth, cut after ``count`` pole pairs."""
    odd = 2.0 * np.arange(1, 2 * count + 1) + 1

    def roots(diagonal: Array, how_many: int) -> Array:
        couplings = 1 / np.sqrt(diagonal[:-1] * diagonal[1:])
        values = eigvalsh_tridiagonal(np.zeros(diagonal.size), couplings, lapack_driver="stebz")
        smallest: Array = 2 / values[::-1][:how_many]
        return smallest

    poles, zeros = roots(odd, count), roots(odd[1:], count - 1)
    weights = np.empty(count)
    for j, pole in enumerate(poles):
        others = np.delete(poles, j)
        weights[j] = np.prod((zeros - pole) * (zeros + pole) / ((others - pole) * (others + pole)))
    return poles, weights * count * (2 * count + 3) / 2


def imaginary_poles(temperature: float, band_top: float) -> tuple[Array, Array]:
    """Return an expansion like ``pade_poles``, at any temperature.

    Near T = 0 it is the Matsubara sum, whose later terms pass smoothly into an integral.
    """
    series = pade_poles(temperature, band_top)
    if series is not None:
        return series
    spacing = 2 * np.pi * max(temperature, 1e-14 * band_top)
    doublings = math.ceil(math.log2(band_top / (6 * spacing)))
    edges = spacing * np.concatenate([[0, 4, 8, 12, 16, 20], 24 * 2.0 ** np.arange(doublings + 1)])
    points, weights = np.polynomial.legendre.leggauss(12)
    points, weights = (points + 1) / 2, weights / 2
    poles = np.append(edges[:-1, None] + np.outer(np.diff(edges), points), edges[-1] / points)
    measure = np.append(np.outer(np.diff(edges), weights), edges[-1] * weights / points**2)
    first = np.arange(1.0, 25.0)
    summed, integrated = spacing * erfc(first / 2 - 6), measure * erfc(6 - poles / spacing / 2)
    return np.append(spacing * first, poles), np.append(summed, integrated) / (4 * np.pi)


class Step(NamedTuple):
    """In place of a temperature: only the noise that a lead gains by going from one to another."""

    after: float
    before: float


NoiseTemperature = float | Step


def fluctuation(frequency: Array, noise_temperature: NoiseTemperature) -> Array:
    """Return f + ½, or its change in a ``Step``."""
    if isinstance(noise_temperature, Step):
        return occupation_difference(frequency, *noise_temperature)
    return occupation(frequency, noise_temperature) + 0.5
