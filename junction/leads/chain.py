"""A semi-infinite spring chain."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from junction.errors import InputError
from junction.leads.band_kernels import band_contour, thermal_kernels
from junction.leads.base import Lead, Spectrum
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum
from junction.reading.quantities import measured
from junction.reading.section import Section
from junction.runtime import checks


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
        Zero or more. For a probe, None means: such that it carries no net steady current.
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
    """

    CASE_KEYS = ("site", "spring", "mass", "probe")

    coupling: Mapping[int, float]
    spring: float = 1.0
    temperature: float | None = None
    cutoff: float | str | None = None
    mass: float = 1.0
    switch: Callable[[float], float] | None = None
    probe: bool = False
    name: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.coupling, Mapping) or not self.coupling:
            raise InputError(
                f"Lead coupling is {self.coupling!r}; map each contact coordinate to its "
                "strength, like {0: 0.5}."
            )
        coupling = {
            checks.integer("Lead contact coordinate", site): measured(
                f"Lead coupling[{site}]", strength, "spring"
            )
            for site, strength in self.coupling.items()
        }
        self._set("coupling", coupling)
        self._set("spring", measured("Lead spring", self.spring, "spring", checks.positive))
        self._set("mass", measured("Lead mass", self.mass, "mass", checks.positive))
        self._set("probe", checks.flag("Lead probe", self.probe))
        self._check_shared_fields()

    @classmethod
    def from_table(cls, table: Section, size: int, **shared: Any) -> "ChainLead":
        return cls(
            table.contacts(size, "spring"),
            table.number("spring", "spring", checks.positive, 1.0),
            mass=table.number("mass", "mass", checks.positive, 1.0),
            probe=table.flag("probe"),
            **shared,
        )

    @property
    def band_top(self) -> float:
        return 2 * math.sqrt(self.spring / self.mass)

    def attach(self, masses: Array, frequency: float) -> tuple[Array, Spectrum]:
        contacts = np.zeros((masses.size, 1))
        for site, strength in self.coupling.items():
            checks.index("Lead contact coordinate", site, masses.size, "the center")
            contacts[site] = strength / math.sqrt(masses[site] * self.spring) / frequency
        return contacts, ChainSpectrum(self.band_top / frequency)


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
