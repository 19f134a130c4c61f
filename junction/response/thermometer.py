"""Local temperatures: the T at which the coupled junction in equilibrium has the same <p_j²>."""

import math
from functools import lru_cache

import numpy as np

from junction.errors import ValidityWarning, warn
from junction.leads import bose
from junction.leads.band_kernels import band_contour
from junction.model import Model
from junction.numerics.arrays import Array, batches, largest, summed_in_groups
from junction.response.continuum import integrate_states
from junction.response.green import Green
from junction.response.local_equilibrium import local_equilibrium

_BAND = 30.0  # a lead's tail may reach far beyond this, but does not set the scale of temperatures


class Thermometer:
    """The equilibrium <p_j²> = ∫ ω (f + ½) D_j(ω) dω of each coordinate, at any temperature.

    The integral runs along an arc above the real axis, where resonances and bound states need no
    care. If the leads' noise has cut-offs, it ends at the lowest, and goes on along the real axis.
    """

    def __init__(self, model: Model) -> None:
        self._samples: Array | None = None
        """If there are any, ``_weights`` times these are the weights of the coordinates."""
        cutoff = min(lead.spectrum.noise_top for lead in model.reservoirs)
        if model.large and math.isinf(cutoff):
            local = local_equilibrium(model)
            weights, self._samples = local.momentum_weights()
            self._top, self._frequencies = model.top_frequency, local.frequencies
            self._weights: Array = 1j * weights
            return
        top = 1.3 * model.top_frequency if math.isinf(cutoff) else cutoff
        x, _, weights = band_contour(0.0, 1e-15, edge_power=1.0)
        self._top = min(top, _BAND)
        # Lower frequencies hold no weight, and G may be singular there.
        resolved = top * np.abs(x) > 1e-11 * self._top
        self._frequencies = top * x[resolved].conj()
        measure = -2 / np.pi * top * weights[resolved].conj() * self._frequencies**2
        self._weights = measure[:, None] * Green(model).diagonal(self._frequencies)
        if any(lead.spectrum.noise_top > cutoff for lead in model.reservoirs):
            frequencies, weights = _beyond(Green(model), cutoff)
            self._frequencies = np.concatenate([self._frequencies, frequencies])
            self._weights = np.concatenate([self._weights, 1j * weights])

    @property
    def zero_point(self) -> Array:
        return self._summed(np.full(self._frequencies.size, 0.5))

    def _summed(self, occupations: Array) -> Array:
        sums: Array = (occupations @ self._weights).imag
        return sums if self._samples is None else sums @ self._samples

    @classmethod
    def of_spectrum(cls, frequencies: Array, weights: Array) -> "Thermometer":
        """Return the thermometer of a state's own spectrum, with ω D_j dω as ``weights``."""
        thermometer = cls.__new__(cls)
        thermometer._top, thermometer._frequencies, thermometer._weights = (
            largest(frequencies),
            frequencies,
            1j * weights,
        )
        thermometer._samples = None
        return thermometer

    def thermal(self, temperature: float) -> Array:
        """Return the thermal part of each <p_j²> in equilibrium."""
        return self._summed(bose.occupation(self._frequencies, temperature))

    def temperatures(self, thermal: Array, size: int, noise: float = 0.0) -> Array:
        """Return T from the thermal part of <p_j²>, shape (..., N), for groups of ``size`` of them.

        Within ``noise`` of zero or below it, the temperature is 0.
        """
        wanted = summed_in_groups(thermal, size)
        if (wanted < -noise * size).any():
            warn(
                "Some <p²> lie below their zero-point value in the coupled junction, where no "
                "temperature matches; these local temperatures are given as 0.",
                ValidityWarning,
            )
        hottest = 1e3 * max(self._top, float(wanted.max()))
        grid = np.exp(np.arange(np.log(1e-6 * self._top), np.log(hottest), 0.01))
        quanta = np.array([bose.occupation(self._frequencies, value) for value in grid])
        tables, samples = (quanta @ self._weights).imag, self._samples
        temperatures, logarithms = np.zeros(wanted.shape), np.log(grid)
        for part in batches(wanted.shape[-1], grid.size):
            coordinates = slice(size * part.start, size * part.stop)
            if samples is None:
                summed = summed_in_groups(tables[:, coordinates], size)
            else:
                summed = tables @ summed_in_groups(samples[:, coordinates], size)
            for group, table in enumerate(np.ascontiguousarray(summed.T), part.start):
                temperatures[..., group] = _inverted(table, logarithms, wanted[..., group])
        return temperatures


thermometer_of = lru_cache(maxsize=2)(Thermometer)  # tables, files and films each ask for it


def _inverted(table: Array, logarithms: Array, values: Array) -> Array:
    """Return the temperatures at which a table over even steps of ln T has these values."""
    # Far below a gap the table is rounding noise: keep the part that rises.
    flat = np.flatnonzero((table[:-1] <= 0) | (np.diff(table) <= 0))
    first = flat[-1] + 1 if flat.size else 0
    rising, wanted = np.log(table[first:]), np.log(np.maximum(values, table[first]))
    # A cubic through the four nearest points.
    near = np.searchsorted(rising, wanted).clip(2, rising.size - 2)[..., None] + np.arange(-2, 2)
    gaps = rising[near][..., :, None] - rising[near][..., None, :] + np.eye(4)
    factors = np.where(np.eye(4), 1.0, (wanted[..., None] - rising[near])[..., None, :] / gaps)
    inverse = np.exp((factors.prod(axis=-1) * logarithms[first + near]).sum(axis=-1))
    if first:
        return np.asarray(inverse * (values > table[first]))
    # Colder than the table, <p²> is a power of T, unless there is a gap.
    power = (logarithms[1] - logarithms[0]) / (rising[1] - rising[0])
    return np.asarray(inverse * np.clip(values / table[0], 0, 1) ** power)


def _beyond(green: Green, lowest: float) -> tuple[Array, Array]:
    """Return nodes above the ``lowest`` cut-off, and ω D_j dω of the leads that still act there."""
    cutoffs = green.model.channel_cutoffs

    def density(omega: Array, states: Array, _: Array | None = None) -> list[Array]:
        acting = (lowest < omega[:, None]) & (omega[:, None] < cutoffs)
        return [np.einsum("wjc,wc->wj", np.abs(states) ** 2, acting) * omega[:, None] ** 2 / np.pi]

    rule = integrate_states(green, density, [], 1e-11)
    nodes, weights = (values[rule.nodes > lowest] for values in (rule.nodes, rule.weights))
    return nodes, weights[:, None] * density(nodes, green.scattering_states(nodes)[0])[0]
