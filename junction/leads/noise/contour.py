"""Integrals of a lead's Γ with analytic weights, from its self-energy away from the real axis."""

import math
from typing import NamedTuple

import numpy as np

from junction.leads.base import Spectrum
from junction.numerics.arrays import Array

_GROWTH = 5.0  # e^{izt} may grow by e to this power within the span


class Widths(NamedTuple):
    """∫₀^∞ Γ(ω) F(ω) dω = Σ ``weights`` F(``nodes``), with weights of the shape (nodes, r, r)."""

    nodes: Array
    weights: Array


def above_the_band(spectrum: Spectrum, span: float, accuracy: float) -> Widths:
    """Return the half of a closed path that lies above the axis. The other half is its conjugate.

    F may hold e^{±iωt} up to t = ``span``, and Bose functions. The path leaves 0 at 45°, halfway to
    their poles, runs along the band at a constant height, and comes down beyond it.
    """
    digits, top = 2 - math.log(max(accuracy, 1e-15)), 1.05 * spectrum.band_top
    height = min(4 / math.pi * _GROWTH / max(span, 1e-9), top / 4)
    spacing, length = math.pi**2 / 2 / (digits + 2 * _GROWTH), top / height
    x = np.arange(-1.2 * digits, length + digits, spacing) + 0.25j * np.pi

    def softplus(x: Array) -> Array:
        small = np.exp(np.where(x.real > 0, -x, x))
        rest = np.where(abs(small) < 1e-5, small * (1 - small / 2 + small**2 / 3), np.log1p(small))
        return np.asarray(x * (x.real > 0) + rest)

    def slope(x: Array) -> Array:
        return np.asarray(np.exp(x - softplus(x)))

    nodes = height * (softplus(x) - softplus(x - length))
    nodes = nodes.real + 1j * np.abs(nodes.imag)
    steps = height * spacing * (slope(x) - slope(x - length))
    return Widths(
        nodes, 1j * steps[:, None, None] * (spectrum.self_energy(nodes) - spectrum.static())
    )


def around_the_band(spectrum: Spectrum, span: float, accuracy: float) -> Widths:
    """Return both halves."""
    return Widths(
        *(np.concatenate([part, part.conj()]) for part in above_the_band(spectrum, span, accuracy))
    )


def for_later_times(spectrum: Spectrum, horizon: float, accuracy: float) -> Widths:
    """Return a rule for an F with e^{−iωt} alone, at t up to twice the ``horizon``."""
    if not spectrum.fits_any_horizon:
        return around_the_band(spectrum, 2.1 * max(horizon, 40 / spectrum.band_top), accuracy / 30)
    kernels = spectrum.kernels(0.0, horizon, accuracy)  # its own path lies below the band
    return Widths(1j * kernels.rates, 1j * np.pi * kernels.residues[:, 0])
