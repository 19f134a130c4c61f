"""Kernels in time as sums of exponentials, from a contour below a band."""

import math

import numpy as np
from numpy.polynomial import legendre

from junction.leads import bose
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum
from junction.numerics.quadrature.gauss import GaussRule
from junction.numerics.quadrature.piecewise import Piecewise

_ALONG, _DOWN = GaussRule(32), GaussRule(10)


def ohmic_kernels(
    friction: Array,
    cutoff: float,
    temperature: bose.NoiseTemperature,
    horizon: float,
    accuracy: float,
) -> ExponentialSum:
    """Return the causal kernels of Γ = 2γω below ``cutoff``."""
    x, _, weights = band_contour(horizon * cutoff, accuracy, edge_power=1.0)
    width = 2 * cutoff**2 * x * weights
    return thermal_kernels(cutoff * x, width[:, None, None] * friction, temperature)


def thermal_kernels(
    frequencies: Array, widths: Array, temperature: bose.NoiseTemperature
) -> ExponentialSum:
    """Sum Π^R(t) = −∫Γ sin ωt dω/π and Re C(t) = ∫Γ (f + ½) cos ωt dω/π; ``widths`` is Γ dω."""
    noise = bose.fluctuation(frequencies, temperature)[:, None, None] * widths
    return ExponentialSum(-1j * frequencies, np.stack([-1j * widths, noise], axis=1) / np.pi)


def band_contour(horizon: float, accuracy: float, edge_power: float) -> tuple[Array, Array, Array]:
    """Return nodes x, 1 − x and weights for ∫₀¹ g(x) e^{−ixt} dx, good at every t ≥ 0.

    The path is an arc below the real axis, on which e^{−ixt} decays. It leaves 0 at 45°, halfway
    to the poles of the Bose function. The trapezoid rule in log(x/(1 − x)) then converges
    exponentially at any temperature. Near 1, ∫g vanishes as (1 − x)^``edge_power``.
    """
    digits = 3 - math.log(max(accuracy, 1e-15))
    spacing = math.pi**2 / 2 / digits
    reach = digits + math.log1p(horizon)
    logit = np.arange(-reach, reach / edge_power, spacing) - 0.25j * np.pi
    x, rest = 1 / (1 + np.exp(-logit)), 1 / (1 + np.exp(logit))
    return x, rest, spacing * x * rest


def piecewise_contour(function: Piecewise, horizon: float, accuracy: float) -> tuple[Array, Array]:
    """Return nodes ω and weights for ∫ f(ω) g(ω) e^{−iωt} dω at t ≤ ``horizon``, with f in them.

    Each panel's polynomial goes down from one edge, along below the panel, and up to the other.
    Where f is smooth, the way up cancels the next panel's way down. The first panel, beside the
    poles of the Bose function, takes the arc. No other may be wider than its distance from 0.
    """
    edges, nodes, weights = function.edges, [], []
    shallow = 2.0 ** math.floor(-math.log2(max(horizon, 1e-300)))
    for low, high, series in zip(edges[:-1], edges[1:], function.series, strict=True):
        if not series.any():
            continue
        width = high - low
        if low == 0:
            x, _, shares = band_contour(horizon * high, accuracy, edge_power=1.0)
            omega, steps = high * x, high * shares
        elif width < 8 * shallow:
            omega, steps = low + width * _ALONG.nodes + 0j, width * _ALONG.weights + 0j
        else:
            depths = np.append(0.0, shallow * 2.0 ** np.arange(math.log2(width / shallow) - 1))
            down = (depths[:-1, None] + np.outer(np.diff(depths), _DOWN.nodes)).ravel()
            drops = np.outer(np.diff(depths), _DOWN.weights).ravel()
            along = low + width * _ALONG.nodes - 1j * depths[-1]
            omega = np.concatenate([low - 1j * down, along, high - 1j * down])
            steps = np.concatenate([-1j * drops, width * _ALONG.weights, 1j * drops])
        nodes.append(omega)
        weights.append(steps * legendre.legval(2 * (omega - low) / width - 1, series))
    omega, place = np.unique(np.concatenate(nodes), return_inverse=True)
    summed = np.zeros(omega.size, complex)
    np.add.at(summed, place, np.concatenate(weights))
    kept = np.abs(summed) > 1e-3 * accuracy * np.abs(summed).max()
    return omega[kept], summed[kept]
