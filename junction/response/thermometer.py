"""Local temperatures: the T at which the coupled junction in equilibrium has the same <p_j²>."""

import numpy as np
import scipy

from junction.errors import ValidityWarning, warn
from junction.leads import bose
from junction.leads.band_kernels import band_contour
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.response.continuum import integrate_states
from junction.response.green import Green


class Thermometer:
    """The equilibrium <p_j²> = ∫ ω (f + ½) D_j(ω) dω of each coordinate, at any temperature.

    The integral runs along an arc above the real axis, where resonances and bound states need no
    care. With wide-band leads it ends at the lowest cut-off, and goes on along the real axis.
    """

    def __init__(self, model: Model, wide_band: bool) -> None:
        cutoff = min(lead.cutoff for lead in model.reservoirs)
        self._top = top = cutoff if wide_band else 1.3 * model.top_frequency
        x, _, weights = band_contour(0.0, 1e-15, edge_power=1.0)
        resolved = np.abs(x) > 1e-11  # lower frequencies hold no weight, and G may be singular
        self._frequencies = top * x[resolved].conj()
        measure = -2 / np.pi * top * weights[resolved].conj() * self._frequencies**2
        self._weights: Array = measure[:, None] * Green(model, wide_band).diagonal(
            self._frequencies
        )
        if wide_band and any(lead.cutoff > cutoff for lead in model.reservoirs):
            frequencies, weights = _beyond(Green(model, wide_band), cutoff)
            self._frequencies = np.concatenate([self._frequencies, frequencies])
            self._weights = np.concatenate([self._weights, 1j * weights])
        self.zero_point: Array = self._weights.sum(axis=0).imag / 2

    @classmethod
    def of_spectrum(cls, frequencies: Array, weights: Array) -> "Thermometer":
        """Return the thermometer of a state's own spectrum, with ω D_j dω as ``weights``."""
        own = cls.__new__(cls)
        own._top, own._frequencies, own._weights = largest(frequencies), frequencies, 1j * weights
        own.zero_point = weights.sum(axis=0) / 2
        return own

    def thermal(self, temperature: float) -> Array:
        """Return the thermal part of each <p_j²> in equilibrium."""
        return np.asarray((bose.occupation(self._frequencies, temperature) @ self._weights).imag)

    def temperatures(self, thermal: Array, groups: Array, noise: float = 0.0) -> Array:
        """Return T from the thermal part of <p_j²>, shape (..., N), for each group of coordinates.

        ``groups`` has shape (N, groups), with ones for the members. Within ``noise`` of zero or
        below it, the temperature is 0.
        """
        wanted = thermal @ groups
        if (wanted < -noise * groups.sum(axis=0)).any():
            warn(
                "Some <p²> lie below their zero-point value in the coupled junction, where no "
                "temperature matches; these local temperatures are given as 0.",
                ValidityWarning,
            )
        hottest = 1e3 * max(self._top, float(wanted.max()))
        grid = np.exp(np.arange(np.log(1e-6 * self._top), np.log(hottest), 0.01))
        quanta = np.array([bose.occupation(self._frequencies, value) for value in grid])
        tables = (quanta @ (self._weights @ groups)).imag
        found = np.zeros(wanted.shape)
        for group, table in enumerate(tables.T):
            # Far below a gap the table is rounding noise: keep the part that rises.
            flat = np.flatnonzero((table[:-1] <= 0) | (np.diff(table) <= 0))
            first = flat[-1] + 1 if flat.size else 0
            curve = scipy.interpolate.CubicSpline(np.log(table[first:]), np.log(grid[first:]))
            values = wanted[..., group]
            inverse = np.exp(curve(np.log(np.maximum(values, table[first]))))
            # Colder than the table, <p²> is a power of T, unless there is a gap.
            fraction = np.clip(values / table[first], 0, 1) ** curve(np.log(table[first]), 1)
            found[..., group] = inverse * (fraction if first == 0 else values > table[first])
        return found


def _beyond(green: Green, lowest: float) -> tuple[Array, Array]:
    """Return nodes above the ``lowest`` cut-off, and ω D_j dω of the leads that still act there."""
    cutoffs = green.model.channel_cutoffs

    def density(omega: Array, states: Array, _: Array | None = None) -> list[Array]:
        acting = (lowest < omega[:, None]) & (omega[:, None] < cutoffs)
        return [np.einsum("wjc,wc->wj", np.abs(states) ** 2, acting) * omega[:, None] ** 2 / np.pi]

    rule = integrate_states(green, density, [], 1e-11)
    nodes, weights = (values[rule.nodes > lowest] for values in (rule.nodes, rule.weights))
    return nodes, weights[:, None] * density(nodes, green.scattering_states(nodes)[0])[0]
