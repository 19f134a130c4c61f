"""Kernels in time as sums of exponentials, from a contour below a band."""

import math

import numpy as np

from junction.leads import bose
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum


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
