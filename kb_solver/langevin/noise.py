"""Gaussian noise with the correlation Re C(t) of the leads."""

from collections.abc import Sequence

import numpy as np
import scipy

from junction.leads.bose import NoiseTemperature, Step
from junction.model import Model
from junction.numerics.arrays import Array, largest

STENCIL = 10
_POINTS_PER_PERIOD = 8
_NODES = np.arange(STENCIL) - (STENCIL - 1) / 2
_LAGRANGE = np.linalg.inv(np.polynomial.polynomial.polyvander(_NODES, STENCIL - 1))


def grid_points(model: Model, end: float) -> tuple[float, int]:
    """Return the spacing and the length of the grid that the noise is drawn on."""
    spacing = (
        2 * np.pi / _POINTS_PER_PERIOD / max(lead.spectrum.band_top for lead in model.reservoirs)
    )
    return spacing, int(end / spacing) + STENCIL + 1


class NoiseSampler:
    """Draws from a factor of the covariance on a grid, so no tail of C is cut or wrapped round."""

    def __init__(self, model: Model, end: float, temperatures: Sequence[NoiseTemperature]) -> None:
        self.spacing, self._count = grid_points(model, end)
        self._factors = []
        lags = np.abs(np.subtract.outer(np.arange(self._count), np.arange(self._count)))
        for lead, temperature in zip(model.reservoirs, temperatures, strict=True):
            span = self._count * self.spacing
            if isinstance(temperature, Step) and temperature.after == temperature.before:
                self._factors.append(np.zeros((self._count * lead.contacts.shape[1], 0)))
                continue
            kernels = lead.spectrum.kernels(temperature, span, 1e-10)
            if (excess := lead.excess_noise(span, 1e-10)) is not None:
                kernels = kernels.plus_noise(excess)
            values = kernels(self.spacing * np.arange(self._count))[:, 1]
            covariance = values[lags].swapaxes(1, 2).reshape(self._count * values.shape[1], -1)
            factor, order, rank, _ = scipy.linalg.lapack.dpstrf(
                covariance, 1e-8 * largest(values), 1
            )
            self._factors.append(np.tril(factor[:, :rank])[np.argsort(order)])

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Return the noise of ``count`` orbits, shape (grid, channels, count)."""
        parts = [
            factor @ random.standard_normal((factor.shape[1], count)) for factor in self._factors
        ]
        return np.concatenate([part.reshape(self._count, -1, count) for part in parts], axis=1)

    def weights(self, times: Array) -> tuple[Array, Array, Array]:
        """Return the first grid point for each time, and the weights of the value and its slope."""
        first = (times / self.spacing).astype(int)
        powers = (times / self.spacing - first - 0.5)[..., None] ** np.arange(STENCIL)
        slopes = (powers[..., :-1] * np.arange(1, STENCIL)) @ _LAGRANGE[1:] / self.spacing
        return first, powers @ _LAGRANGE, slopes
