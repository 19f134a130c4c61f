"""The noise of a lead whose temperature changes.

With a = √n, its thermal part is ∫dω/π Γ a(ω, t) a(ω, s) cos ω(t − s). Now a has a low rank,
a = Σ_k g_k(t) φ_k(ω), where g_0 = 1 and φ_0 is a at the first temperature. So the noise exceeds
that of the first temperature by Σ g_k(t) C_kl(t − s) g_l(s), without the term k = l = 0.
"""

from collections.abc import Callable, Sequence

import numpy as np

from junction.errors import AccuracyError
from junction.leads.base import Spectrum
from junction.leads.noise.contour import for_later_times
from junction.numerics.arrays import Array, largest
from junction.numerics.derivative import derivative
from junction.numerics.exponentials import ExponentialSum

FINEST = 1e-11
"""Beyond this, the last φ_k would be rounding errors."""


def amplitudes(frequencies: Array, temperatures: Array) -> Array:
    """Return √n of the shape (frequencies, temperatures), for frequencies with Re ω > 0."""
    ratio = frequencies[:, None] / np.maximum(temperatures, 1e-200)
    cold = ratio.real > 1400
    ratio = np.where(cold, 1400, ratio)
    return np.where(cold, 0.0, np.exp(-ratio / 2) / np.sqrt(-np.expm1(-ratio)))


def amplitude_slopes(frequencies: Array, temperatures: Array) -> Array:
    """Return their derivatives by the temperature."""
    roots, warm = amplitudes(frequencies, temperatures), np.maximum(temperatures, 1e-100)
    return np.asarray(roots * (1 + roots**2) * (frequencies[:, None] / (2 * warm**2)))


class ChangingNoise:
    """The g_k and the C_kl of one lead, for the temperatures that it has at some ``times``.

    Attributes
    ----------
    count
        How many g_k there are, with g_0.
    sizes
        That of each φ_k, and so the weight of an error in g_k.
    hottest
        The highest temperature.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        temperature: Callable[[Array], Array],
        first: float,
        times: Array,
        accuracy: float,
    ) -> None:
        self._spectrum, self._temperature, self._first = spectrum, temperature, np.array([first])
        seen = np.append(temperature(times), first)
        self.hottest, margin = float(seen.max()), 0.05 * np.ptp(seen)
        low, high = self._range = max(seen.min() - margin, seen.min() / 2), seen.max() + margin
        roots = (
            np.sqrt(low)
            + (np.sqrt(high) - np.sqrt(low)) * np.sin(np.linspace(0, np.pi / 2, 60)) ** 2
        )
        self._samples = np.append(
            roots**2, np.geomspace(max(low, 1e-9 * high), high, 30) if high else []
        )
        top = min(spectrum.band_top, 60 * high) or 1.0
        self._grid = top * np.append(np.geomspace(1e-7, 0.1, 50, False), np.linspace(0.1, 1, 30))
        self._weights = (self._grid / top)[:, None] ** 0.75
        left, values, right = np.linalg.svd(self._weighted(self._samples), full_matrices=False)
        kept = (values > max(accuracy, FINEST) * values[0]) & (margin > 1e-14 * high)
        # Small g_k need few steps, but the φ_k must stay well above their rounding errors.
        power = np.clip(-15 / np.log10(np.clip(accuracy, FINEST, 0.1)) - 1, 0.5, 0.85)
        relative = values[kept] / (values[0] or 1.0)
        shares = relative**power
        peak = largest(right[0])
        self._projection = left[:, kept] * shares / values[kept] / peak
        self._mixing = right[kept].T / shares * peak
        self.count, self.sizes = 1 + int(kept.sum()), np.append(1.0, relative / shares)

    def _changes(self, frequencies: Array, temperatures: Array) -> Array:
        return np.asarray(
            amplitudes(frequencies, temperatures) - amplitudes(frequencies, self._first)
        )

    def _weighted(self, temperatures: Array) -> Array:
        return np.asarray(self._weights * self._changes(self._grid, temperatures))

    def factors(self, times: Array) -> Array:
        """Return g_k, shape (times, count). Before t = 0 the lead has its first temperature."""
        temperatures = np.where(times < 0, self._first, self._temperature(times.clip(0)))
        low, high = self._range
        if (missed := (temperatures < low - 1e-6 * high) | (temperatures > high)).any():
            raise AccuracyError(
                "A lead's temperature has a peak that was too brief to be seen in advance, at "
                f"{times[missed.argmax()]:.4g} in the solver's unit of time. Name the time of that "
                "peak in the junction's breakpoints."
            )
        changes = self._weighted(temperatures).T @ self._projection
        return np.column_stack([np.ones(times.size), changes])

    def slopes(self, times: Array, kinks: Sequence[float]) -> Array:
        """Return dg_k/dt from the left. The g_k themselves are too noisy to differentiate."""
        rates = derivative(self._temperature, times.clip(0), kinks) * (times >= 0)
        changes = self._weights * amplitude_slopes(self._grid, self._temperature(times.clip(0)))
        return np.column_stack([np.zeros(times.size), (changes * rates).T @ self._projection])

    def kernels(self, horizon: float, accuracy: float) -> ExponentialSum:
        """Return C_kl, with residues of the shape (terms, k, channel, l, channel)."""
        nodes, weights = for_later_times(self._spectrum, horizon, accuracy)
        changes = self._changes(nodes, self._samples) @ self._mixing
        shapes = np.hstack([amplitudes(nodes, self._first), changes])
        residues = np.einsum("zk,zl,zab->zkalb", shapes, shapes, weights / np.pi)
        residues[:, 0, :, 0] = 0.0
        return ExponentialSum(-1j * nodes, residues)
