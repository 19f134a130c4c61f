"""Self-energies of reservoirs, in the space of their contact channels.

A lead with contact vectors V (N, r) and spectrum π has Π^R(ω) = V π(ω) Vᵀ.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from junction import bose
from junction.arrays import Array
from junction.exponentials import ExponentialSum
from junction.inversion import BromwichLine


class Spectrum(ABC):
    """All that a solver knows about the inside of a lead."""

    @property
    def static_error(self) -> float:
        """How far ``static`` may be off."""
        return 0.0

    @property
    def noise_frequency(self) -> float:
        """Rounding gives the self-energy a relative error of (this/ω)²."""
        return 0.0

    @property
    def resolution(self) -> float:
        """Imaginary frequencies below this are rounding errors of the force constants."""
        return 0.0

    @property
    @abstractmethod
    def bands(self) -> Array:
        """The frequency range (low, high) of each branch, shape (branches, 2)."""

    @property
    def band_top(self) -> float:
        return float(self.bands.max())

    @property
    def singular_frequencies(self) -> Array:
        """Where the self-energy is not smooth."""
        return np.unique(self.bands)

    @abstractmethod
    def self_energy(self, frequencies: Array) -> Array:
        """Return π^R for Im ω ≥ 0, shape (frequencies, r, r)."""

    @abstractmethod
    def static(self) -> Array:
        """Return Λ₀ = π^R(0), shape (r, r)."""

    @abstractmethod
    def friction(self) -> Array:
        """Return γ = Γ₀'/2, shape (r, r)."""

    def noise_transform(self, frequencies: Array, self_energy: Array, temperature: float) -> Array:
        """Return ∫₀^∞ Re C(t) e^{izt} dt for Im z > 0, given π^R there.

        With f + ½ = Σ_p a_p/(ω − p), it is i Σ_p a_p [π(z) − π(p)]/(z − p).
        """
        poles, weights = bose.imaginary_poles(temperature, self.band_top)
        at_poles = np.concatenate([self.static()[None], self.self_energy(1j * poles).real])
        z = frequencies[:, None]
        shares = np.hstack([temperature / z, 2 * weights * z / (z**2 + poles**2)])
        own = shares.sum(axis=1)[:, None, None] * self_energy
        transform: Array = 1j * (own - np.tensordot(shares, at_poles, 1))
        return transform

    def kernels(self, temperature: float, horizon: float, accuracy: float) -> ExponentialSum:
        """Return π^R(t) and Re C(t), with residues of shape (terms, 2, r, r).

        They hold up to twice the ``horizon``, which is as far as a fit samples them.
        """
        span = 2.1 * max(horizon, 40 / self.band_top)
        line = BromwichLine(self.band_top, span, max(accuracy / 100, 1e-15))
        values = self.self_energy(line.frequencies)
        both = np.stack([values, self.noise_transform(line.frequencies, values, temperature)], 1)
        both *= line.weights[:, None, None, None]
        mirrored = both * np.array([-1, 1])[:, None, None]
        rates = -1j * line.frequencies
        return ExponentialSum(np.concatenate([rates, -rates]), np.concatenate([both, mirrored]))


@dataclass(frozen=True)
class ChainSpectrum(Spectrum):
    """A spring chain with the band top W = 2√k: π^R = −z(ω), for V = c/√k."""

    top: float

    @property
    def bands(self) -> Array:
        return np.array([[0.0, self.top]])

    def self_energy(self, frequencies: Array) -> Array:
        x = np.asarray(frequencies, complex) / self.top
        # This product of roots has its cut on the band alone, and keeps |z| ≤ 1.
        values: Array = 1 / (x + np.sqrt(x - 1) * np.sqrt(x + 1)) ** 2
        return values[..., None, None]

    def static(self) -> Array:
        return -np.ones((1, 1))

    def friction(self) -> Array:
        return np.full((1, 1), 2 / self.top)

    def kernels(self, temperature: float, horizon: float, accuracy: float) -> ExponentialSum:
        x, rest, weights = band_contour(horizon * self.top, accuracy, edge_power=1.5)
        width = 4 * x * np.sqrt(rest * (1 + x)) * weights * self.top
        return thermal_kernels(self.top * x, width[:, None, None], temperature)


def ohmic_kernels(
    friction: Array, cutoff: float, temperature: float, horizon: float, accuracy: float
) -> ExponentialSum:
    """Return the causal kernels of the wide-band Γ = 2γω below ``cutoff``."""
    x, _, weights = band_contour(horizon * cutoff, accuracy, edge_power=1.0)
    width = 2 * cutoff**2 * x * weights
    return thermal_kernels(cutoff * x, width[:, None, None] * friction, temperature)


def thermal_kernels(frequencies: Array, widths: Array, temperature: float) -> ExponentialSum:
    """Sum Π^R(t) = −∫Γ sin ωt dω/π and Re C(t) = ∫Γ (f + ½) cos ωt dω/π; ``widths`` is Γ dω."""
    noise = (bose.occupation(frequencies, temperature) + 0.5)[:, None, None] * widths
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
