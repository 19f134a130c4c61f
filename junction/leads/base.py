"""What every kind of lead provides.

A ``Lead`` is what the user describes. Attached to a center, it gives contact vectors V (N, r) and
a ``Spectrum`` π in the space of its r channels, with Π^R(ω) = V π(ω) Vᵀ. Solvers see only those.
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from junction.errors import InputError, choice
from junction.leads import bose
from junction.leads.step_noise import step_transform
from junction.numerics.arrays import Array, largest
from junction.numerics.exponentials import ExponentialSum
from junction.numerics.inversion import BromwichLine
from junction.reading.quantities import marked_quantity
from junction.reading.section import Section
from junction.runtime import checks
from junction.runtime.limits import Cost
from junction.units import NATURAL, Units

SUM_RULE = "sum-rule"


class Lead(ABC):
    """A reservoir, and the base of your own.

    A subclass is a frozen dataclass with a field ``temperature``, and perhaps ``switch``,
    ``cutoff``, ``name`` and ``occupation``. It has a ``band_top`` and an ``attach``. It then works
    in every method, and a result file holds enough of its self-energy for all observables.

    See Also
    --------
    CustomLead, Spectrum, ChainLead, Bath, PeriodicLead, wide_band

    Examples
    --------
    A class derived from a built-in lead needs nothing more:

    >>> class Mine(pf.ChainLead):
    ...     pass
    >>> pf.solve(pf.Junction([[1.0]], [Mine({0: 0.5}, temperature=1)]), [0, 5]).save("mine.nc")
    """

    CASE_KEYS: ClassVar[tuple[str, ...]] = ()
    """The keys of a [[leads]] table that only this kind has."""

    temperature: Any
    occupation: Callable[[Any], Any] | None = None
    cutoff: float | str | None = None
    switch: Callable[[float], float] | None = None
    probe: bool = False
    name: str | None = None

    def __post_init__(self) -> None:
        self._check_shared_fields()
        checks.positive(f"The band_top of a {type(self).__name__}", self.band_top)

    @property
    @abstractmethod
    def band_top(self) -> float:
        """The highest frequency of the lead, as √(spring/mass)."""

    @property
    def first_temperature(self) -> float | None:
        """Its temperature at t = 0."""
        if not callable(self.temperature):
            return None if self.temperature is None else float(self.temperature)
        return checks.non_negative("A lead's temperature at t = 0", self.temperature(0.0))

    @property
    def imaginary_frequency(self) -> float:
        """The size of the lead's most unstable frequency, or 0 if it is stable."""
        return 0.0

    @property
    def stiffens(self) -> bool:
        """Whether −Π^R(0) belongs to the center's force constants, from before t = 0."""
        return self.probe

    @property
    def stiffens_as_switched(self) -> bool:
        """Whether −Π^R(0) is added from t = 0 on, times the square of the switch."""
        return False

    def band_top_in(self, units: Units) -> float:
        """Return ``band_top`` as √(spring/mass), for a lead that states it as a frequency.

        :meta private:
        """
        return self.band_top

    def pinned(self, square: float) -> "Lead":
        """Return the lead with that much more on its mass-weighted diagonal, if it has atoms.

        :meta private:
        """
        return self

    def title(self, number: int) -> str:
        """Return what to call the lead in messages and plots.

        :meta private:
        """
        return f"lead {number}" if self.name is None else f"lead {number} ({self.name})"

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments changed.

        Parameters
        ----------
        **changes
            New values for arguments of the constructor.
        """
        record: Any = self
        names = [item.name for item in dataclasses.fields(record)]
        changes = {
            choice(f"argument of a {type(self).__name__}", name, names): value
            for name, value in changes.items()
        }
        copy: Self = dataclasses.replace(record, **changes)
        return copy

    @abstractmethod
    def attach(
        self, masses: Array, frequency: float, units: Units = NATURAL
    ) -> tuple[Array, "Spectrum"]:
        """Return the contact vectors V, shape (N, r), and the ``Spectrum`` π behind them.

        Both are without units: V π(z) Vᵀ is the mass-weighted Π^R at z times ``frequency``,
        divided by the square of ``frequency``. Put the strength into V, and keep π of order 1.

        Parameters
        ----------
        masses
            Those of the center's N coordinates.
        frequency
            The solvers' unit, as √(spring/mass): half the highest ``band_top`` of the leads.
        units
            Those of the junction.
        """

    def cutoff_in(self, spectrum: "Spectrum", frequency: float, units: Units) -> float:
        """Return the ω_c of the wide band, without units, for what ``attach`` was given and gave.

        :meta private:
        """
        if self.cutoff is None:
            return spectrum.cutoff
        if self.cutoff == SUM_RULE:
            return float(-np.pi / 2 * np.trace(spectrum.static()) / np.trace(spectrum.friction()))
        return float(self.cutoff) / units.at_frequency(frequency).frequency

    @classmethod
    def from_table(cls, table: Section, size: int, **shared: Any) -> "Lead":
        """Read a [[leads]] table for a center of ``size`` coordinates, given the shared keys.

        :meta private:
        """
        raise NotImplementedError

    def _check_shared_fields(self) -> None:
        if self.occupation is not None and not callable(self.occupation):
            raise InputError(
                f"Lead occupation is {self.occupation!r}; give a function of frequency."
            )
        if self.occupation is not None and (callable(self.temperature) or self.temperature is None):
            raise InputError(
                "A lead with an occupation needs a plain number as its temperature, which then "
                "only sets the default of the center's."
            )
        if not callable(self.temperature) and (self.temperature is not None or not self.probe):
            self._set(
                "temperature",
                marked_quantity(
                    "Lead temperature", self.temperature, "temperature", checks.non_negative
                ),
            )
        if isinstance(self.cutoff, str) and self.cutoff.lstrip()[:1].isalpha():
            self._set("cutoff", choice("cutoff", self.cutoff, [SUM_RULE]))
        elif self.cutoff is not None:
            self._set(
                "cutoff", marked_quantity("Lead cutoff", self.cutoff, "frequency", checks.positive)
            )
        if self.switch is not None and not callable(self.switch):
            raise InputError(f"Lead switch is {self.switch!r}; give a function of time.")
        if self.name is not None and not isinstance(self.name, str):
            raise InputError(f"Lead name is {self.name!r}; give text.")

    def _set(self, field: str, value: object) -> None:
        object.__setattr__(self, field, value)


class Spectrum(ABC):
    """All that a solver knows about the inside of a lead, without units.

    A subclass has ``bands`` and ``self_energy``. The rest has defaults, which it may replace by
    closed forms. If its self-energy does not vanish at infinity, it must give ``instantaneous``.

    See Also
    --------
    Lead
    """

    proven: ClassVar[bool] = False
    """Whether it is a self-energy by construction. Any other is tested when it is attached."""
    markovian: ClassVar[bool] = False
    """Whether it damps at every frequency and at once, but has noise only below ``noise_top``."""

    @property
    def noise_top(self) -> float:
        """Above this frequency it feeds nothing in, whatever its Γ."""
        return math.inf

    @property
    def obstacle(self) -> str | None:
        """Why no method can solve with it, or None."""
        return None

    def instantaneous(self) -> Array | None:
        """Return π^R at infinity, shape (r, r), which acts at once as a spring; None for zero."""
        return None

    @property
    def static_error(self) -> float:
        """How far ``static`` may be off."""
        return 0.0

    @property
    def noise_frequency(self) -> float:
        """Rounding gives the self-energy a relative error of (this/ω)²."""
        return 0.0

    @property
    def resolution(self) -> float:
        """Imaginary frequencies below this are rounding errors of the force constants."""
        return 0.0

    @property
    def edge_count(self) -> int:
        """About how many band edges a fit in time has to follow."""
        return 1

    @property
    def fits_any_horizon(self) -> bool:
        """Whether the cost of ``kernels`` grows only with the logarithm of the horizon."""
        return False

    def sample_cost(self, samples: float) -> Cost:
        """Estimate what ``self_energy`` costs at that many frequencies.

        :meta private:
        """
        return Cost(0.0, 0.0)

    @property
    @abstractmethod
    def bands(self) -> Array:
        """The frequency range (low, high) of each branch, shape (branches, 2)."""

    @property
    def rough_bands(self) -> Array:
        """The same at little cost, to about four digits."""
        return self.bands

    @property
    def band_top(self) -> float:
        return float(self.bands.max())

    @property
    def cutoff(self) -> float:
        """The default ω_c of the wide-band methods."""
        return self.band_top

    @property
    def singular_frequencies(self) -> Array:
        """Where the self-energy is not smooth."""
        return np.unique(self.bands)

    @property
    def rough_edges(self) -> Array:
        """The same at little cost, for a rule that can correct them by halving."""
        return self.singular_frequencies

    @abstractmethod
    def self_energy(self, frequencies: Array) -> Array:
        """Return π^R, shape (frequencies, r, r).

        Parameters
        ----------
        frequencies
            Real or complex, with Im ω ≥ 0 and a real part of either sign.
        """

    def within(
        self, allowed: float, end: float, temperature: float, mode: float, strength: float
    ) -> tuple["Spectrum", float]:
        """Return it with as little of its tail as is ``allowed``, and the error of ρ from that.

        The run goes up to ``end``, the center's highest frequency is ``mode``, and the norm of the
        contact vectors is ``strength``.

        :meta private:
        """
        return self, 0.0

    def self_energies(
        self, others: Collection["Spectrum"], frequencies: Array
    ) -> dict["Spectrum", Array]:
        """Return its own π^R, and that of any of ``others`` that comes with the same work.

        :meta private:
        """
        return {self: self.self_energy(frequencies)}

    def static(self) -> Array:
        """Return Λ₀ = π^R(0), shape (r, r)."""
        return np.asarray(self.self_energy(np.zeros(1, complex))[0].real)

    def friction(self) -> Array:
        """Return γ = Γ₀'/2, shape (r, r)."""
        # Γ/ω is extrapolated to 0 from several scales, since a formula may lose digits near 0.
        omega = self.band_top * np.outer(10.0 ** -np.arange(1.5, 8, 0.5), np.arange(1, 5))
        slopes = -self.self_energy(omega.ravel() + 0j).imag / omega.reshape(-1, 1, 1)
        limits = np.tensordot(
            [4, -6, 4, -1], slopes.reshape(*omega.shape, *slopes.shape[1:]), (0, 1)
        )
        gaps = np.abs(np.diff(limits, axis=0)).max(axis=(1, 2))
        # Well above a small gap, Γ may look linear too.
        slope, slow = limits[gaps.argmin() + 1], slopes[omega.ravel() < 1e-5 * self.band_top][0]
        if not (
            gaps.min() < 1e-4 * largest(slope) and largest(slow - slope) < 0.05 * largest(slope)
        ):
            raise InputError(
                "The wide-band methods need leads whose Γ is linear at ω = 0, and this lead's is "
                "not. Use an exact method, such as 'auto'."
            )
        return np.asarray(slope)

    def noise_transform(
        self, frequencies: Array, self_energy: Array, temperature: bose.NoiseTemperature
    ) -> Array:
        """Return ∫₀^∞ Re C(t) e^{izt} dt for Im z > 0, given π^R there.

        With f + ½ = Σ_p a_p/(ω − p), it is i Σ_p a_p [π(z) − π(p)]/(z − p).

        :meta private:
        """
        if isinstance(temperature, bose.Step):
            static = self.static()
            return step_transform(
                frequencies,
                self_energy - static,
                lambda z: self.self_energy(z) - static,
                temperature,
            )
        poles, weights = bose.imaginary_poles(temperature, self.band_top)
        at_poles = np.concatenate([self.static()[None], self.self_energy(1j * poles).real])
        z = frequencies[:, None]
        shares = np.hstack([temperature / z, 2 * weights * z / (z**2 + poles**2)])
        direct = shares.sum(axis=1)[:, None, None] * self_energy
        transform: Array = 1j * (direct - np.tensordot(shares, at_poles, 1))
        return transform

    def kernels(
        self, temperature: bose.NoiseTemperature, horizon: float, accuracy: float
    ) -> ExponentialSum:
        """Return π^R(t) and Re C(t), with residues of shape (terms, 2, r, r).

        They hold up to twice the ``horizon``, which is as far as a fit samples them.

        :meta private:
        """
        span = 2.1 * max(horizon, 40 / self.band_top)
        line = BromwichLine(self.band_top, span, max(accuracy / 100, 1e-15))
        values = self.self_energy(line.frequencies)
        both = np.stack([values, self.noise_transform(line.frequencies, values, temperature)], 1)
        both *= line.weights[:, None, None, None]
        mirrored = both * np.array([-1, 1])[:, None, None]
        rates = -1j * line.frequencies
        return ExponentialSum(np.concatenate([rates, -rates]), np.concatenate([both, mirrored]))


def checked_coupling(coupling: object, kind: str | None) -> dict[int, float]:
    """Return the strength on each contact coordinate; ``kind`` says which unit it may carry."""
    if not isinstance(coupling, Mapping) or not coupling:
        raise InputError(
            f"Lead coupling is {coupling!r}; map each contact coordinate to its strength, like "
            f"{{0: 0.5}}."
        )
    return {
        checks.integer("Lead contact coordinate", site): marked_quantity(
            f"Lead coupling[{site}]", strength, kind
        )
        for site, strength in coupling.items()
    }


def checked_channels(coupling: object) -> dict[int, float] | tuple[dict[int, float], ...]:
    """Return one plain coupling, or one for each of a list of channels."""
    if isinstance(coupling, list | tuple) and coupling:
        return tuple(checked_coupling(one, None) for one in coupling)
    return checked_coupling(coupling, None)


def contact_vectors(coupling: Any, size: int) -> Array:
    """Return what ``checked_channels`` gave as a matrix of the shape (N, r)."""
    channels = coupling if isinstance(coupling, tuple) else [coupling]
    return np.column_stack([contact_vector(one, size) for one in channels])


def contact_vector(coupling: Mapping[int, float], size: int) -> Array:
    vector = np.zeros(size)
    for site, strength in coupling.items():
        vector[checks.index("Lead contact coordinate", site, size, "the center")] = strength
    return vector
