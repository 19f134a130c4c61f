"""A semi-infinite spring chain."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from junction.errors import InputError, choice
from junction.leads import bose
from junction.leads.band_kernels import band_contour, thermal_kernels
from junction.leads.base import Lead, Spectrum, checked_coupling, contact_vector
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum
from junction.reading.quantities import marked_quantity
from junction.reading.section import Section
from junction.runtime import checks
from junction.units import NATURAL, Units
from junction.version import LATER_FIELD


@dataclass(frozen=True)
class ChainLead(Lead):
    """A semi-infinite chain of equal masses and springs.

    Parameters
    ----------
    coupling
        Maps a center coordinate j to c_j: the chain's end site couples to it with the entry −c_j.
    spring
        k. The chain has 2k on the diagonal and −k between neighbours.
    temperature
        Zero or more; or a shape, or any function of time. For a probe, None means: such that it
        carries no net steady current.
    occupation
        The quanta in each mode as a function of its frequency, in place of the Bose function.
    cutoff
        ω_c of the wide-band methods: a frequency, ``"sum-rule"``, or None for the band top.
    mass
        Of each site of the chain.
    switch
        g(t), which scales the coupling. None is the sudden coupling, g = 1.
    probe
        Add c cᵀ/k to the center's force constants, so that the lead damps without softening.
    name
        Shown in tables and plots.
    contact
        With ``"entry"`` the end site has 2k on its diagonal whatever c is, so a weak contact
        leaves it tied to the ground, and blocks long waves. ``"spring"`` makes c a real spring to
        one coordinate: the end site has k + c, and c is added to the center's force constants.

    See Also
    --------
    Bath, PeriodicLead, wide_band, Lead

    Examples
    --------
    >>> lead = pf.ChainLead({0: 0.25}, temperature=1.5)
    >>> lead.replace(temperature=2.0).band_top
    2.0
    """

    CASE_KEYS = ("site", "spring", "mass", "probe", "contact")

    coupling: Mapping[int, float]
    spring: float = 1.0
    temperature: Any = None
    cutoff: float | str | None = None
    mass: float = 1.0
    switch: Callable[[float], float] | None = None
    probe: bool = False
    name: str | None = None
    contact: str = field(default="entry", metadata=LATER_FIELD)
    occupation: Callable[[Any], Any] | None = field(default=None, metadata=LATER_FIELD)

    def __post_init__(self) -> None:
        self._set("coupling", checked_coupling(self.coupling, "spring"))
        self._set("contact", choice("contact", self.contact, ["entry", "spring"]))
        if self.contact == "spring" and (
            len(self.coupling) > 1 or min(self.coupling.values()) <= 0
        ):
            raise InputError(
                f"Lead coupling is {self.coupling}, but a contact that is a spring joins one "
                "coordinate, with a positive strength."
            )
        self._set("spring", marked_quantity("Lead spring", self.spring, "spring", checks.positive))
        self._set("mass", marked_quantity("Lead mass", self.mass, "mass", checks.positive))
        self._set("probe", checks.flag("Lead probe", self.probe))
        self._check_shared_fields()

    @classmethod
    def from_table(cls, table: Section, size: int, **shared: Any) -> "ChainLead":
        return cls(
            table.contacts(size, "spring"),
            table.number("spring", "spring", checks.positive, 1.0),
            mass=table.number("mass", "mass", checks.positive, 1.0),
            probe=table.flag("probe"),
            contact=table.text("contact", "entry"),
            **shared,
        )

    @property
    def band_top(self) -> float:
        return 2 * math.sqrt(self.spring / self.mass)

    @property
    def stiffens(self) -> bool:
        return self.probe or self.contact == "spring"

    def attach(
        self, masses: Array, frequency: float, units: Units = NATURAL
    ) -> tuple[Array, Spectrum]:
        strengths, top = contact_vector(self.coupling, masses.size), self.band_top / frequency
        if self.contact == "spring":
            ratio = float(strengths.max()) / self.spring
            return np.sqrt(strengths / masses)[:, None] / frequency, SpringSpectrum(top, ratio)
        return (strengths / np.sqrt(masses * self.spring))[:, None] / frequency, ChainSpectrum(top)


@dataclass(frozen=True)
class ChainSpectrum(Spectrum):
    """A spring chain with the band top W = 2√k: π^R = −z(ω), for V = c/√k."""

    proven = True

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

    def kernels(
        self, temperature: bose.NoiseTemperature, horizon: float, accuracy: float
    ) -> ExponentialSum:
        x, rest, weights = band_contour(horizon * self.top, accuracy, edge_power=1.5)
        width = 4 * x * np.sqrt(rest * (1 + x)) * weights * self.top
        return thermal_kernels(self.top * x, width[:, None, None], temperature)

    @property
    def fits_any_horizon(self) -> bool:
        return True


@dataclass(frozen=True)
class SpringSpectrum(ChainSpectrum):
    """A chain that ends in the spring c = ``ratio``·k: π^R = −rz/(1 + (r − 1)z), for V = √c.

    Beyond r = 2 the end site has a mode of its own above the band.
    """

    ratio: float

    @property
    def band_top(self) -> float:
        return self.top * (
            self.ratio / (2 * math.sqrt(self.ratio - 1)) * (1 + 1e-6) if self.ratio > 2 else 1
        )

    @property
    def cutoff(self) -> float:
        return self.top

    def self_energy(self, frequencies: Array) -> Array:
        plain = super().self_energy(frequencies)
        values: Array = self.ratio * plain / (1 - (self.ratio - 1) * plain + 1e-100)
        return values

    def friction(self) -> Array:
        return super().friction() / self.ratio

    def kernels(
        self, temperature: bose.NoiseTemperature, horizon: float, accuracy: float
    ) -> ExponentialSum:
        r = self.ratio
        x, rest, weights = band_contour(horizon * self.top + 1 / r, accuracy, edge_power=0.5)
        inside = rest * (1 + x)
        widths = (
            4 * r * x * np.sqrt(inside) / (r**2 * inside + ((r - 2) * x) ** 2) * weights * self.top
        )
        frequencies = self.top * x
        if r > 2:
            pole = self.top * r / (2 * math.sqrt(r - 1))
            residue = r**2 * (r - 2) / (r - 1) ** 2 * self.top**2 / 4
            frequencies, widths = (
                np.append(frequencies, pole),
                np.append(widths, np.pi * residue / pole),
            )
        return thermal_kernels(frequencies, widths[:, None, None], temperature)
