"""A lead that is given by its spectral density."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from junction.errors import InputError, spelling
from junction.leads import bose
from junction.leads.band_kernels import band_contour, thermal_kernels
from junction.leads.base import Lead, Spectrum, checked_channels, contact_vectors
from junction.leads.densities import DENSITY_KEYS, Density, read_density
from junction.leads.sampled import attached
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum
from junction.numerics.quadrature.piecewise import Piecewise
from junction.reading.section import Section
from junction.runtime import checks
from junction.runtime.limits import Cost
from junction.units import NATURAL, Units
from junction.version import LATER_FIELD

SWITCHED = "switched"


def _is_switched(counter_term: object) -> bool:
    return isinstance(counter_term, str) and spelling(counter_term) == SWITCHED


@dataclass(frozen=True)
class Bath(Lead):
    """A reservoir with Γ(ω) = 2 J(ω) c cᵀ.

    Parameters
    ----------
    coupling
        Maps a center coordinate j to c_j, which acts on mass-weighted coordinates: with c = 1 the
        density's friction is that coordinate's damping rate. A list of such mappings gives
        independent baths that count as one lead.
    density
        J: ``Debye``, ``Drude``, ``Ohmic`` or ``SpectralDensity``.
    counter_term
        Add −Π^R(0) to the center's force constants, so that the bath damps without softening.
        True keeps it there at all times. ``"switched"`` scales it by the square of the ``switch``,
        and leaves it out before t = 0; without a switch it is the same as True.
    temperature, cutoff, switch, probe, name, occupation
        As for ``ChainLead``.
    """

    CASE_KEYS = (*DENSITY_KEYS, "site", "counter_term", "probe")

    coupling: Any
    density: Density
    temperature: Any = None
    counter_term: bool | str = True
    cutoff: float | str | None = None
    switch: Callable[[float], float] | None = None
    probe: bool = False
    name: str | None = None
    occupation: Callable[[Any], Any] | None = field(default=None, metadata=LATER_FIELD)

    def __post_init__(self) -> None:
        if not isinstance(self.density, Density):
            raise InputError(
                f"Bath density is {self.density!r}; give Debye, Drude, Ohmic, or "
                "SpectralDensity(function_or_table, top)."
            )
        self._set("coupling", checked_channels(self.coupling))
        name = f"Bath counter_term, unless it is {SWITCHED!r},"
        switched = _is_switched(self.counter_term)
        self._set("counter_term", SWITCHED if switched else checks.flag(name, self.counter_term))
        self._set("probe", checks.flag("Lead probe", self.probe))
        self._check_shared_fields()

    @classmethod
    def from_table(cls, table: Section, size: int, **shared: Any) -> "Bath":
        counter_term: bool | str = True
        if "counter_term" in table:
            switched = _is_switched(table.raw("counter_term"))
            counter_term = SWITCHED if switched else table.flag("counter_term")
        return cls(
            table.contacts(size, None, default=1.0),
            read_density(table),
            counter_term=counter_term,
            probe=table.flag("probe"),
            **shared,
        )

    @property
    def band_top(self) -> float:
        return self.density.band_top

    @property
    def stiffens(self) -> bool:
        return bool(self.counter_term or self.probe) and not self.stiffens_as_switched

    @property
    def stiffens_as_switched(self) -> bool:
        return self.counter_term == SWITCHED and self.switch is not None

    def band_top_in(self, units: Units) -> float:
        return self.band_top * units.time

    def attach(
        self, masses: Array, frequency: float, units: Units = NATURAL
    ) -> tuple[Array, Spectrum]:
        contacts, unit = contact_vectors(self.coupling, masses.size), frequency / units.time
        if (endless := self.density.with_tail) is not None:
            return attached(endless, contacts, unit, unit)
        # The solvers take the size of the contacts for the strength of the coupling.
        strength = 2 / np.pi * self.density.panels.integral() / unit**2 or 1.0
        return contacts * math.sqrt(strength), BathSpectrum(
            self.density, unit, strength, contacts.shape[1]
        )


@dataclass(frozen=True)
class BathSpectrum(Spectrum):
    """π^R = −(2/π) ∫ dν ν J/(ν² − ω²) in each channel, divided by its ``strength`` at ω = 0."""

    proven = True

    density: Density
    unit: float
    strength: float
    channels: int

    @property
    def bands(self) -> Array:
        return np.array([[0.0, self.density.band_top / self.unit]])

    @property
    def singular_frequencies(self) -> Array:
        return np.union1d(self.density.panels.edges[[0, -1]] / self.unit, self.bands)

    @property
    def edge_count(self) -> int:
        return 1 if self.density.ANALYTIC else len(self.density.panels.series) // 4

    def sample_cost(self, samples: float) -> Cost:
        return Cost(
            0.0 if self.density.ANALYTIC else samples * (2e-5 + 3e-7 * self.edge_count), 0.0
        )

    def self_energy(self, frequencies: Array) -> Array:
        z = np.asarray(frequencies, complex) * self.unit
        dynamic = z * self._even.cauchy(z) / (np.pi * self.unit**2 * self.strength)
        # Outside the band the imaginary part is rounding noise, which would pass for a damping.
        dynamic.imag[(z.imag == 0) & (np.abs(z) > self.density.panels.edges[-1])] = 0.0
        values: Array = self.static() - dynamic[:, None, None] * np.eye(self.channels)
        return values

    def static(self) -> Array:
        return np.diag(np.full(self.channels, -float(self.density.panels.integral() > 0)))

    def friction(self) -> Array:
        panels = self.density.panels
        at_zero, near = panels(np.array([0.0, 1e-7 * panels.edges[-1]]))
        if (
            abs(at_zero - near) > 1e-3 * at_zero
            or at_zero < 1e-6 * panels.integral() / panels.edges[-1]
        ):
            raise InputError(
                "The wide-band methods need leads whose Γ is linear at ω = 0, and this bath's "
                "spectral density is not. Use an exact method, such as 'auto'."
            )
        friction: Array = at_zero / (self.unit * self.strength) * np.eye(self.channels)
        return friction

    def kernels(
        self, temperature: bose.NoiseTemperature, horizon: float, accuracy: float
    ) -> ExponentialSum:
        if not self.density.ANALYTIC:
            return super().kernels(temperature, horizon, accuracy)
        x, _, weights = band_contour(horizon * self.band_top, accuracy / 30, edge_power=1.0)
        omega = self.band_top * x
        widths = 2 * omega * self.density.friction_at(omega * self.unit) * self.band_top * weights
        widths = widths[:, None, None] * np.eye(self.channels) / (self.unit * self.strength)
        return thermal_kernels(omega, widths, temperature)

    @property
    def fits_any_horizon(self) -> bool:
        return self.density.ANALYTIC

    @cached_property
    def _even(self) -> Piecewise:
        return self.density.panels.mirrored()
