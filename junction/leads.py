"""Leads, as users describe them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from junction import checks
from junction.arrays import Array
from junction.errors import InputError
from junction.spectra import ChainSpectrum, Spectrum

SUM_RULE = "sum-rule"


class Lead(ABC):
    """A reservoir. A new kind of lead implements this and touches no solver."""

    temperature: float | None
    cutoff: float | str | None
    switch: Callable[[float], float] | None
    probe: bool = False
    name: str | None

    @property
    @abstractmethod
    def band_top(self) -> float:
        """The highest frequency of the lead, as √(spring/mass)."""

    @property
    def imaginary_frequency(self) -> float:
        """The size of the lead's most unstable frequency, or 0 if it is stable."""
        return 0.0

    def title(self, number: int) -> str:
        """Return what to call the lead in messages and plots."""
        return f"lead {number}" if self.name is None else f"lead {number} ({self.name})"

    @abstractmethod
    def attach(self, masses: Array, frequency: float) -> tuple[Array, Spectrum]:
        """Return the contact vectors on a center, and the spectrum, in units of ``frequency``."""

    def _check_shared_fields(self) -> None:
        if self.temperature is not None or not self.probe:
            self._set("temperature", checks.non_negative("Lead temperature", self.temperature))
        if isinstance(self.cutoff, str):
            self._set("cutoff", checks.choice("cutoff", self.cutoff, [SUM_RULE]))
        elif self.cutoff is not None:
            self._set("cutoff", checks.positive("Lead cutoff", self.cutoff))
        if self.switch is not None and not callable(self.switch):
            raise InputError(f"Lead switch is {self.switch!r}; give a function of time.")
        if self.name is not None and not isinstance(self.name, str):
            raise InputError(f"Lead name is {self.name!r}; give text.")

    def _set(self, field: str, value: object) -> None:
        object.__setattr__(self, field, value)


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
            checks.integer("Lead contact coordinate", site): checks.number(
                f"Lead coupling[{site}]", strength
            )
            for site, strength in self.coupling.items()
        }
        self._set("coupling", coupling)
        self._set("spring", checks.positive("Lead spring", self.spring))
        self._set("mass", checks.positive("Lead mass", self.mass))
        self._set("probe", checks.flag("Lead probe", self.probe))
        self._check_shared_fields()

    @property
    def band_top(self) -> float:
        return 2 * math.sqrt(self.spring / self.mass)

    def attach(self, masses: Array, frequency: float) -> tuple[Array, Spectrum]:
        contacts = np.zeros((masses.size, 1))
        for site, strength in self.coupling.items():
            checks.index("Lead contact coordinate", site, masses.size, "the center")
            contacts[site] = strength / math.sqrt(masses[site] * self.spring) / frequency
        return contacts, ChainSpectrum(self.band_top / frequency)
