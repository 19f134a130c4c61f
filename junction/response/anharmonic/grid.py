"""An even grid of frequencies, on which products in time are FFTs.

Only ω > 0 is stored: matrices are Hermitian, and conjugate at −ω up to a sign.
"""

import numpy as np
import scipy

from junction.leads.base import Spectrum
from junction.numerics.arrays import Array

_SUBSAMPLES = 64
_EDGE_CELLS = 6


class FrequencyGrid:
    """The frequencies (k + ½)·spacing below ``top``."""

    def __init__(self, top: float, count: int) -> None:
        self.count, self.spacing = count, top / count
        self.omega: Array = (np.arange(count) + 0.5) * self.spacing
        lags = scipy.fft.fftfreq(2 * count, 1 / (2 * count))
        self.times: Array = lags[:, None, None] * np.pi / top
        self._twist = (np.exp(-1j * np.pi * lags / (2 * count)) * self.spacing / (2 * np.pi))[
            :, None, None
        ]
        gaps = scipy.fft.fftfreq(4 * count, 1 / (4 * count))
        self._hilbert = scipy.fft.fft(gaps % 2 / (np.pi * np.where(gaps, gaps, 1.0)))[:, None, None]

    def integral(self, values: Array, power: int = 0) -> Array:
        """Return Re ∫₀^∞ dω/π ω^power values."""
        return np.asarray(np.tensordot(self.omega**power, values, 1).real * self.spacing / np.pi)

    def in_time(self, noise: Array, width: Array) -> Array:
        """Return P(t) from the transforms of its symmetric part and of its commutator."""
        both = np.concatenate([noise - width / 2, (noise + width / 2)[::-1].conj()])
        return np.asarray(scipy.fft.fft(both, axis=0, overwrite_x=True) * self._twist)

    def in_frequency(self, values: Array) -> tuple[Array, Array]:
        """Undo ``in_time``."""
        both = scipy.fft.ifft(values / self._twist, axis=0, overwrite_x=True)
        lesser, greater = both[: self.count], both[: self.count - 1 : -1].conj()
        return (lesser + greater) / 2, greater - lesser

    def retarded(self, width: Array) -> Array:
        """Return Λ − iΓ/2. The Hilbert transform is exact for what the grid resolves."""
        both = scipy.fft.fft(np.concatenate([-width[::-1].conj(), width]), 4 * self.count, axis=0)
        shift = scipy.fft.ifft(both * self._hilbert, axis=0, overwrite_x=True)
        return np.asarray(shift[self.count : 2 * self.count] - 0.5j * width)

    def continued(self, width: Array, shift: float) -> Array:
        """Return ``retarded`` at ω + i·shift, for a shift of many spacings."""
        gaps = scipy.fft.fftfreq(4 * self.count, 1 / (4 * self.count)) + 1j * shift / self.spacing
        both = scipy.fft.fft(np.concatenate([-width[::-1].conj(), width]), 4 * self.count, axis=0)
        both *= scipy.fft.fft(1 / (2 * np.pi * gaps))[:, None, None]
        return np.asarray(
            scipy.fft.ifft(both, axis=0, overwrite_x=True)[self.count : 2 * self.count]
        )

    def static(self, width: Array) -> Array:
        """Return ``retarded`` at ω = 0. Where heat flows, Γ has an imaginary part there."""
        return np.asarray((9 * width[0] - width[1]).imag / 16 - self.integral(width, -1))

    def sampled(self, spectrum: Spectrum) -> Array:
        """Return π^R, with values near a band edge that give sums over the grid their accuracy."""
        values = spectrum.self_energy(self.omega)
        edges = spectrum.singular_frequencies
        cells = (edges[edges > 0, None] / self.spacing).astype(int) + np.arange(
            -_EDGE_CELLS, _EDGE_CELLS + 1
        )
        cells = np.intersect1d(cells, np.arange(1, self.count - 1))
        needed, places = np.unique(cells + np.array([[-1], [0], [1]]), return_inverse=True)
        fine = spectrum.self_energy(
            (needed[:, None] + (np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES).ravel() * self.spacing
        )
        below, middle, above = fine.reshape(needed.size, _SUBSAMPLES, *values.shape[1:]).mean(
            axis=1
        )[places.reshape(3, -1)]
        values[cells] = middle - (below - 2 * middle + above) / 24
        return values

    def refined(self, values: Array) -> Array:
        """Return values along their second axis on the grid of half the spacing."""
        padded = np.concatenate([values[:, :1], values, values[:, -1:]], axis=1)
        halves = [0.75 * values + 0.25 * side for side in (padded[:, :-2], padded[:, 2:])]
        return np.stack(halves, axis=2).reshape(len(values), -1, *values.shape[2:])
