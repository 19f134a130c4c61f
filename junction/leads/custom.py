"""A lead that is given by its self-energy."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from junction.errors import InputError
from junction.leads.base import Lead, Spectrum, checked_channels, contact_vectors
from junction.leads.sampled import SampledSelfEnergy, attached
from junction.leads.sampling import sampled_self_energy
from junction.numerics.arrays import Array
from junction.runtime import checks
from junction.units import NATURAL, Units
from junction.version import LATER_FIELD


@dataclass(frozen=True)
class CustomLead(Lead):
    """A reservoir with the self-energy Π^R(z) = c π^R(z) cᵀ, for any function π^R.

    The function is sampled once, and tested to be causal and dissipative. The lead finds its own
    band. If Γ has a tail, each run follows it as far as its ``tol`` needs. A result file holds the
    samples, so its junction can be solved again.

    Parameters
    ----------
    coupling
        Maps a center coordinate j to c_j, which acts on true displacements. A list of r such
        mappings gives r channels.
    self_energy
        π^R as a function of a complex frequency with Im z ≥ 0: a number, which each channel has by
        itself, or a symmetric matrix of the shape (r, r). In physical units, z is in rad/fs and π^R
        in eV/Å².
    temperature, cutoff, switch, probe, name, occupation
        As for ``ChainLead``. With a tail, the default ``cutoff`` has nine tenths of Λ₀ below it.
    counter_term
        Add −Π^R(0) to the center's force constants, so that the lead damps without softening.

    See Also
    --------
    Bath, Variant, Lead

    Examples
    --------
    >>> def damped_mode(z):
    ...     return -0.25 / (1.44 - z**2 - 0.6j * z)
    >>> lead = pf.CustomLead({0: 1.0}, damped_mode, temperature=1.5)
    >>> pf.self_energy(pf.Junction([[1.0]], [lead]), [1.2])[0, 0, 0].imag.round(6)
    np.float64(-0.347222)
    """

    coupling: Any
    self_energy: Callable[..., Any]
    temperature: Any = None
    cutoff: float | str | None = None
    switch: Callable[[float], float] | None = None
    probe: bool = False
    name: str | None = None
    counter_term: bool = False
    occupation: Callable[[Any], Any] | None = field(default=None, metadata=LATER_FIELD)

    def __post_init__(self) -> None:
        if not callable(self.self_energy):
            raise InputError(
                f"self_energy is {self.self_energy!r}; give a function of the complex frequency."
            )
        self._set("coupling", checked_channels(self.coupling))
        for name in ("probe", "counter_term"):
            self._set(name, checks.flag(f"Lead {name}", getattr(self, name)))
        self._check_shared_fields()
        if not isinstance(self.self_energy, SampledSelfEnergy):
            self._set("self_energy", sampled_self_energy(self.self_energy))
        channels = len(self.coupling) if isinstance(self.coupling, tuple) else 1
        if (size := len(self._sampled.at_zero)) not in (1, channels):
            raise InputError(
                f"The self-energy is a {size} × {size} matrix, but coupling has {channels} "
                f"channels; give a list of {size} mappings, like [{{0: 1.0}}, {{1: 1.0}}]."
            )

    @property
    def _sampled(self) -> SampledSelfEnergy:
        assert isinstance(self.self_energy, SampledSelfEnergy)
        return self.self_energy

    @property
    def band_top(self) -> float:
        return self._sampled.top

    @property
    def stiffens(self) -> bool:
        return self.counter_term or self.probe

    def band_top_in(self, units: Units) -> float:
        return self.band_top * units.time

    def attach(
        self, masses: Array, frequency: float, units: Units = NATURAL
    ) -> tuple[Array, Spectrum]:
        contacts = contact_vectors(self.coupling, masses.size) / np.sqrt(masses)[:, None]
        return attached(self._sampled, contacts, frequency / units.time, frequency)
