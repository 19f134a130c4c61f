"""The wide-band approximation, as a lead: Γ = 2γω up to a cut-off, with the lead's own Λ₀ and γ."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from junction.errors import InputError
from junction.leads import bose
from junction.leads.band_kernels import ohmic_kernels
from junction.leads.base import Lead, Spectrum
from junction.leads.validation import require_self_energy
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum
from junction.units import NATURAL, Units


def wide_band(lead: Lead) -> Lead:
    """Return the lead that WB steps with: the causal one with Γ = 2γω below ``lead.cutoff``.

    Parameters
    ----------
    lead
        Any lead whose Γ is linear at ω = 0.

    See Also
    --------
    Variant, self_energy

    Examples
    --------
    >>> dimer = pf.spring_chain(2, k_center=1, k_coupling=0.5)
    >>> wide = dimer.replace(leads=[pf.wide_band(lead) for lead in dimer.leads])
    >>> np.allclose(pf.solve(wide, [5], "full").rho, pf.solve(dimer, [5], "wb").rho)
    True
    """
    if not isinstance(lead, Lead):
        raise InputError(f"lead is {lead!r}; give a lead, such as a ChainLead.")
    return lead if isinstance(lead, WideBandLead) else WideBandLead(lead)


def _of_original(name: str) -> Any:
    return property(lambda self: getattr(self.original, name))


@dataclass(frozen=True)
class WideBandLead(Lead):
    """It shares all but its spectrum with the ``original``."""

    original: Lead

    def __post_init__(self) -> None:
        """The original has checked its fields."""

    temperature = _of_original("temperature")
    occupation = _of_original("occupation")
    cutoff = _of_original("cutoff")
    switch = _of_original("switch")
    probe = _of_original("probe")
    name = _of_original("name")
    band_top = _of_original("band_top")
    stiffens = _of_original("stiffens")
    stiffens_as_switched = _of_original("stiffens_as_switched")
    imaginary_frequency = _of_original("imaginary_frequency")

    def band_top_in(self, units: Units) -> float:
        return self.original.band_top_in(units)

    def pinned(self, square: float) -> Lead:
        return WideBandLead(self.original.pinned(square))

    def replace(self, **changes: Any) -> Self:
        return type(self)(self.original.replace(**changes))

    def attach(
        self, masses: Array, frequency: float, units: Units = NATURAL
    ) -> tuple[Array, Spectrum]:
        contacts, spectrum = self.original.attach(masses, frequency, units)
        if not spectrum.proven:
            require_self_energy(spectrum, np.shape(contacts)[-1])
        spectrum.friction()  # refuses a lead that has none
        return contacts, WideBandSpectrum(spectrum, self.cutoff_in(spectrum, frequency, units))


@dataclass(frozen=True)
class _LinearBelowCutoff(Spectrum):
    proven = True

    original: Spectrum
    top: float

    static_error = _of_original("static_error")
    noise_frequency = _of_original("noise_frequency")
    resolution = _of_original("resolution")

    @property
    def bands(self) -> Array:
        return np.array([[0.0, self.top]])

    @property
    def fits_any_horizon(self) -> bool:
        return True

    def static(self) -> Array:
        return self.original.static()

    def friction(self) -> Array:
        return self._friction

    @cached_property
    def _friction(self) -> Array:
        """Each call of ``self_energy`` needs it, and a user's lead samples itself to find it."""
        return self.original.friction()

    def kernels(
        self, temperature: bose.NoiseTemperature, horizon: float, accuracy: float
    ) -> ExponentialSum:
        return ohmic_kernels(self.friction(), self.top, temperature, horizon, accuracy)


class WideBandSpectrum(_LinearBelowCutoff):
    """π^R = Λ₀ + (γω/π) ln[(ω + ω_c)/(ω − ω_c)], which is causal and has π^R(0) = Λ₀."""

    def self_energy(self, frequencies: Array) -> Array:
        z = frequencies.real + 1j * np.maximum(frequencies.imag, 1e-300)
        factors = z / np.pi * (np.log(z + self.top) - np.log(z - self.top))
        return np.asarray(self.static() + factors[:, None, None] * self.friction())

    def instantaneous(self) -> Array:
        return np.asarray(self.static() + 2 / np.pi * self.top * self.friction())


class MarkovianSpectrum(_LinearBelowCutoff):
    """The closed formula's π^R = Λ₀ − iωγ at every frequency. Only its noise has the cut-off."""

    markovian: ClassVar[bool] = True

    @property
    def noise_top(self) -> float:
        return self.top

    def self_energy(self, frequencies: Array) -> Array:
        return np.asarray(self.static() - 1j * frequencies[:, None, None] * self.friction())
