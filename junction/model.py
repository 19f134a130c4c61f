"""The dimensionless junction that the solvers see.

Frequencies are in units of w, half the highest band top, so the ρ of a solver is the
dimensionless one that errors refer to, and no result depends on the scale of the units.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from junction.anharmonic import Terms
from junction.center import CenterMatrix, center_of
from junction.errors import InputError
from junction.leads import bose
from junction.leads.base import Lead, Spectrum
from junction.leads.noise.changing import ChangingNoise
from junction.leads.noise.occupation import excess_noise
from junction.leads.validation import require_self_energy
from junction.leads.wide_band import MarkovianSpectrum
from junction.numerics.arrays import Array, batches
from junction.numerics.exponentials import ExponentialSum
from junction.numerics.matrices.sparse import Matrix, is_sparse
from junction.units import Units

_MOST_KINKS = 1e7  # a run with more is refused by its cost
ZERO_MODE = 1e-10
"""An eigenvalue of K + Λ₀ this small, relative to the largest of K, is a zero mode."""


@dataclass(frozen=True, eq=False)
class Reservoir:
    """One lead: contact vectors V of shape (N, r), and what lies behind them."""

    contacts: Array
    spectrum: Spectrum
    temperature: float
    cutoff: float
    switch: Callable[[Array], Array] | None = None
    """Maps times to g, or to one g for each channel."""
    before: float | None = None
    """The temperature before t = 0, if the lead was coupled then."""
    lead: Lead | None = None
    """As the user described it."""
    tail_error: float = 0.0
    """The relative error of ρ from where the spectrum's tail was cut."""
    heating: Callable[[Array], Array] | None = None
    """Maps times to the temperature, if that changes. ``temperature`` is then the first one."""
    occupation: Callable[[Array], Array] | None = None
    """Maps frequencies to n, in place of the Bose function."""
    occupied_before: bool = False
    """Whether the lead had that before a coupled start too."""
    hottest: float = 0.0
    """A bound on its temperature, where ``temperature`` is none."""
    knots: tuple[float, ...] = ()
    """The frequencies at which its occupation has a kink or a jump."""

    @property
    def singular_frequencies(self) -> Array:
        """Those of its spectrum, and the knots below the last of them."""
        edges = self.spectrum.singular_frequencies
        if not self.knots:
            return edges
        return np.union1d(edges, [knot for knot in self.knots if 0 < knot < edges.max()])

    @property
    def steps(self) -> bool:
        """Whether it gains a stationary noise at t = 0."""
        return self.before != self.temperature or self._gains_occupation

    @property
    def _gains_occupation(self) -> bool:
        return self.occupation is not None and (self.before is None or not self.occupied_before)

    def excess(self, frequencies: Array) -> Array:
        """Return by how much n exceeds the Bose function."""
        if self.occupation is None:
            return np.zeros(frequencies.shape)
        return self.occupation(frequencies) - bose.occupation(frequencies, self.temperature)

    @property
    def white_temperature(self) -> float:
        """The limit of ω n at ω = 0."""
        return self.temperature + 1e-10 * float(self.excess(np.array([1e-10]))[0])

    @property
    def warmest(self) -> float:
        """The highest energy of a mode that is known without a run."""
        frequencies = self.spectrum.cutoff * np.linspace(0.01, 1, 50)
        filled = 0.0 if self.occupation is None else max(frequencies * self.occupation(frequencies))
        return float(max(self.temperature, self.before or 0.0, self.hottest, filled))

    def excess_noise(self, span: float, accuracy: float) -> ExponentialSum | None:
        """Return what its occupation adds to the noise that drives the solution."""
        if not self._gains_occupation:
            return None
        span = max(span, 84 / self.spectrum.band_top)
        return excess_noise(self.spectrum, self.excess, self.singular_frequencies, span, accuracy)

    def noise_transform(
        self, frequencies: Array, memory: Array, span: float, accuracy: float
    ) -> Array:
        """Return ``Spectrum.noise_transform`` of that noise, good for times up to ``span``."""
        transform = self.spectrum.noise_transform(frequencies, memory, self.noise_temperature)
        if (excess := self.excess_noise(span, accuracy)) is not None:
            for part in batches(frequencies.size, excess.rates.size):
                z = frequencies[part, None]
                transform[part] += np.tensordot(
                    1j * z / (z**2 + excess.rates**2), excess.residues, 1
                )
        return transform

    @property
    def noise_temperature(self) -> bose.NoiseTemperature:
        """What sets the noise that drives the solution."""
        return self.temperature if self.before is None else bose.Step(self.temperature, self.before)

    @cached_property
    def touched(self) -> Array:
        """The coordinates on which the lead acts."""
        return np.flatnonzero(self.contacts.any(axis=1))

    @cached_property
    def strength(self) -> float:
        """The norm of V."""
        return float(np.linalg.norm(self.contacts[self.touched], 2)) if self.touched.size else 0.0

    def at_contact(self, channel_matrices: Array) -> Array:
        """Return V m Vᵀ on the ``touched`` coordinates."""
        vectors = self.contacts[self.touched]
        return np.asarray(vectors @ channel_matrices @ vectors.T)

    def embed(self, channel_matrices: Array) -> Array:
        """Return V m Vᵀ, in the coordinates of the center."""
        embedded: Array = self.contacts @ channel_matrices @ self.contacts.T
        return embedded

    def kernels(self, horizon: float, accuracy: float) -> ExponentialSum:
        """Return π^R(t) and Re C(t)."""
        thermal = self.spectrum.kernels(self.noise_temperature, horizon, accuracy)
        excess = self.excess_noise(2.1 * horizon, accuracy / 10)
        return thermal if excess is None else thermal.plus_noise(excess)


class Forces(NamedTuple):
    """The force on the center is ``vectors`` (N, k), of unit length, times ``sizes``."""

    vectors: Array
    sizes: Callable[[Array], Array]
    """Maps times to the shape (times, k)."""


@dataclass(frozen=True, eq=False)
class Attachment:
    """What a lead must know of a junction to become a reservoir of its model."""

    masses: Array
    frequency: float
    units: Units

    def of(self, lead: Lead, number: int) -> dict[str, Any]:
        """Return the fields of a ``Reservoir`` that follow from the lead of this number."""
        try:
            contacts, spectrum = lead.attach(self.masses, self.frequency, self.units)
            if not isinstance(spectrum, Spectrum) or np.shape(contacts)[:-1] != self.masses.shape:
                raise InputError(
                    f"attach must return contact vectors of shape ({self.masses.size}, r), and a "
                    "Spectrum."
                )
            if np.iscomplexobj(contacts) or not np.isfinite(contacts).all():
                raise InputError("attach must return real, finite contact vectors.")
            if not spectrum.proven:
                require_self_energy(spectrum, np.shape(contacts)[1])
            cutoff = lead.cutoff_in(spectrum, self.frequency, self.units)
        except InputError as error:
            raise InputError(f"leads[{number}]: {error}") from None
        return {
            "contacts": np.asarray(contacts, float),
            "spectrum": spectrum,
            "cutoff": cutoff,
            "lead": lead,
            "tail_error": 0.0,
        }


@dataclass(frozen=True, eq=False)
class Model:
    """A center with mass-weighted force constants, its reservoirs and its time dependence.

    After a coupled start, solvers return only the change of ρ and of the forces since before t = 0.
    """

    matrix: Matrix
    """K; it is sparse if the center is ``large``."""
    temperature: float
    reservoirs: tuple[Reservoir, ...]
    drive: Callable[[Array], Array] | None = None
    """Maps times to ΔK, shape (times, N, N)."""
    breakpoints: tuple[float, ...] = ()
    impulses: Array | None = None
    """The kick adds z zᵀ to <pp> for each column z."""
    terms: Terms | None = None
    attachment: Attachment | None = None
    covariance: Array | None = None
    """The connected Re ρ at t = 0, in place of the thermal one."""
    mean: Array | None = None
    """<φ> at t = 0."""
    force: Forces | None = None
    repeats: tuple[tuple[float, float], ...] = ()
    """Further breakpoints, each with the period after which it comes again."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier releases called the matrix ``stiffness``.
        vars(self).update({"matrix": state.get("stiffness"), **state})

    @property
    def large(self) -> bool:
        """Whether to avoid dense matrices of the center's size wherever a method allows."""
        return is_sparse(self.matrix)

    @cached_property
    def center(self) -> CenterMatrix:
        return center_of(self.matrix, [lead.touched for lead in self.reservoirs])

    @property
    def stiffness(self) -> Array:
        """K as a dense matrix."""
        return self.center.dense

    @property
    def shape(self) -> tuple[int, int]:
        """The number of coordinates, and of channels."""
        return self.size, self.channels[-1].stop

    @property
    def phase_shape(self) -> tuple[int, int]:
        """The same with momenta."""
        return 2 * self.size, self.channels[-1].stop

    def contact_self_energies(self, frequency: complex) -> list[Array]:
        """Return Re Π^R of each lead on the coordinates that it touches."""
        at = np.array([frequency])
        return [
            r.at_contact(r.spectrum.self_energy(at)[0].real if frequency else r.spectrum.static())
            for r in self.reservoirs
        ]

    def softened_times(self, vectors: Array) -> Array:
        """Return (K + Λ₀)·vectors."""
        return self.center.shifted_times(self.contact_self_energies(0), vectors)

    @property
    def anharmonic(self) -> bool:
        return self.terms is not None and self.terms.active

    @property
    def all_terms(self) -> Terms:
        """The ``terms``; a harmonic model gets one that is zero."""
        return self.terms or Terms(
            np.eye(self.size, 1), np.eye(self.size, 1), np.zeros(1), np.zeros(1)
        )

    def with_springs(self, springs: Array) -> "Model":
        """Return the harmonic model that has a spring in place of each term."""
        return replace(self, matrix=self.stiffness + self.all_terms.springs(springs), terms=None)

    @property
    def coupled(self) -> bool:
        """Whether the junction is whole before t = 0."""
        return self.reservoirs[0].before is not None

    @property
    def stepped(self) -> bool:
        """Whether some lead changes its temperature in a coupled start."""
        return self.coupled and any(lead.steps for lead in self.reservoirs)

    @cached_property
    def uncoupled(self) -> "Model":
        """The same model with the uncoupled start."""
        return replace(
            self, reservoirs=tuple(replace(lead, before=None) for lead in self.reservoirs)
        )

    @cached_property
    def earlier(self) -> "Model":
        """The model whose stationary state a coupled start begins in."""
        leads = (
            replace(
                lead,
                temperature=lead.before or 0.0,
                before=None,
                heating=None,
                occupation=lead.occupation if lead.occupied_before else None,
            )
            for lead in self.as_switched_before().reservoirs
        )
        return replace(
            self,
            reservoirs=tuple(leads),
            drive=None,
            breakpoints=(),
            impulses=None,
            force=None,
            repeats=(),
        )

    def as_switched_before(self) -> "Model":
        """Return the model whose contacts hold their switches of before t = 0."""
        leads = (
            replace(r, contacts=r.contacts * r.switch(-np.ones(1))[0], switch=None)
            if r.switch
            else r
            for r in self.reservoirs
        )
        return replace(self, reservoirs=tuple(leads))

    @property
    def heated(self) -> bool:
        """Whether some lead's temperature changes after t = 0."""
        return any(lead.heating for lead in self.reservoirs)

    def temperatures(self, times: Array) -> Array:
        """Return that of each lead, shape (times, leads)."""
        return np.column_stack(
            [
                r.heating(times) if r.heating else np.full(times.size, r.temperature)
                for r in self.reservoirs
            ]
        )

    def changing_noises(self, end: float, accuracy: float) -> dict[int, ChangingNoise]:
        """Return those of the leads whose temperature changes up to ``end``, by their numbers."""
        if not self.heated:
            return {}
        cuts = np.union1d([0.0, end], [t for t in self.kinks_until(end) if t < end])
        inner = cuts[:-1, None] + np.outer(np.diff(cuts), np.linspace(1e-9, 1 - 1e-9, 9))
        times = np.concatenate(
            [cuts, inner.ravel(), np.linspace(0, end, int(min(10 * end, 1e5)) + 500)]
        )
        noises = {
            number: ChangingNoise(lead.spectrum, lead.heating, lead.temperature, times, accuracy)
            for number, lead in enumerate(self.reservoirs)
            if lead.heating is not None
        }
        return {number: noise for number, noise in noises.items() if noise.count > 1}

    @property
    def protocols(self) -> bool:
        """Whether anything is done to the junction after t = 0."""
        return self.time_dependent or self.heated or self.force is not None

    def signals(self, times: Array) -> Array:
        """Return all of that, with one row for each time."""
        parts = [self.switches(times)]
        if self.heated:
            parts.append(np.sqrt(self.temperatures(times)))
        if self.drive is not None:
            parts.append(self.drive(times).reshape(times.size, -1))
        if self.force is not None:
            parts.append(self.force.sizes(times))
        return np.hstack(parts)

    def kink_count(self, end: float) -> float:
        return len(self.breakpoints) + sum(end / period for _, period in self.repeats)

    def kinks_until(self, end: float) -> tuple[float, ...]:
        """Return the breakpoints, with those that repeat up to a little beyond ``end``."""
        if not self.repeats:
            return self.breakpoints
        again = (first + period * np.arange(2 + end // period) for first, period in self.repeats)
        kinks = np.unique(np.concatenate([self.breakpoints, *again]))
        return tuple(kinks[np.diff(kinks, prepend=-1.0) > 1e-13 * kinks].tolist())

    def within(self, tol: float, end: float) -> "Model":
        """Return the model for a run up to ``end``: its tails are cut, and its kinks are listed."""
        return _within(self, tol, end)

    def with_leads(self, approximation: Callable[[Lead], Lead]) -> "Model":
        """Return the model with another self-energy in place of each lead's."""
        reservoirs = []
        for number, reservoir in enumerate(self.reservoirs):
            assert self.attachment is not None and reservoir.lead is not None
            if not isinstance(lead := approximation(reservoir.lead), Lead):
                raise InputError(f"A variant's function made {lead!r} of a lead; return a lead.")
            reservoirs.append(replace(reservoir, **self.attachment.of(lead, number)))
        return replace(self, reservoirs=tuple(reservoirs))

    @cached_property
    def with_markovian_leads(self) -> "Model":
        """The model of the closed formula, whose leads have only Λ₀, γ and a cut-off."""
        reservoirs = (
            replace(lead, spectrum=MarkovianSpectrum(lead.spectrum, lead.cutoff))
            for lead in self.reservoirs
        )
        return self if self.markovian else replace(self, reservoirs=tuple(reservoirs))

    @property
    def markovian(self) -> bool:
        """Whether its leads damp beyond their noise, so that the commutator is not kept."""
        return any(lead.spectrum.markovian for lead in self.reservoirs)

    @cached_property
    def instantaneous(self) -> Array | None:
        """π^R at infinity in channel space, or None if no lead has such a spring."""
        springs = [lead.spectrum.instantaneous() for lead in self.reservoirs]
        if all(spring is None for spring in springs):
            return None
        matrix = np.zeros((self.shape[1],) * 2)
        for spring, channels in zip(springs, self.channels, strict=True):
            matrix[channels, channels] = 0.0 if spring is None else spring
        return matrix

    def require_friction(self) -> None:
        """Refuse a lead whose Γ is not linear at ω = 0."""
        for number, lead in enumerate(self.reservoirs):
            try:
                lead.spectrum.friction()
            except InputError as error:
                raise InputError(f"leads[{number}]: {error}") from None

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def time_dependent(self) -> bool:
        return self.drive is not None or any(lead.switch for lead in self.reservoirs)

    @property
    def imprecise_leads(self) -> bool:
        """Whether some lead comes from force constants of finite precision, not from a formula."""
        return any(lead.spectrum.resolution for lead in self.reservoirs)

    @cached_property
    def channel_cutoffs(self) -> Array:
        """The cut-off of the lead that each channel belongs to."""
        widths = [lead.contacts.shape[1] for lead in self.reservoirs]
        return np.repeat([lead.cutoff for lead in self.reservoirs], widths)

    @cached_property
    def contacts(self) -> Array:
        """The contact vectors of all leads side by side, shape (N, channels)."""
        return np.hstack([lead.contacts for lead in self.reservoirs])

    @cached_property
    def channels(self) -> tuple[slice, ...]:
        """The columns of ``contacts`` that belong to each lead."""
        bounds = np.cumsum([0] + [lead.contacts.shape[1] for lead in self.reservoirs])
        return tuple(slice(int(low), int(high)) for low, high in pairwise(bounds))

    @cached_property
    def force_input(self) -> Array:
        """B = [0; V]: how a force in each channel changes (u, p), shape (2N, channels)."""
        return np.vstack([np.zeros_like(self.contacts), self.contacts])

    @cached_property
    def static(self) -> Array:
        """Λ₀ in channel space."""
        matrix: Array = block_diag(*(lead.spectrum.static() for lead in self.reservoirs))
        return matrix

    @cached_property
    def friction(self) -> Array:
        """γ in channel space."""
        matrix: Array = block_diag(*(lead.spectrum.friction() for lead in self.reservoirs))
        return matrix

    @cached_property
    def softened(self) -> Array:
        """K + Λ₀."""
        matrix: Array = self.stiffness + self.contacts @ self.static @ self.contacts.T
        return matrix

    @cached_property
    def zero_modes(self) -> Array:
        """The null vectors of K + Λ₀, shape (N, modes)."""
        uncertainty = max(r.spectrum.static_error * r.strength**2 for r in self.reservoirs)
        tiny = ZERO_MODE * self.center.highest_square + 4 * uncertainty
        return self.center.soft_modes(self.contact_self_energies(0), tiny)

    @cached_property
    def top_frequency(self) -> float:
        """An upper bound on the frequencies of the coupled system."""
        band_top, centre = (
            max(r.spectrum.band_top for r in self.reservoirs),
            self.center.highest_square,
        )
        uncoupled = max(centre, band_top**2)
        close = 1.02 * math.sqrt(uncoupled)  # it holds if there is no bound state
        if self.center.proves_top(self.contact_self_energies, close):
            return close
        # The coupling block has the norm √|Π^R'(t = 0)|, the ω⁻² tail of the self-energy.
        touched = np.unique(np.concatenate([r.touched for r in self.reservoirs]))
        tail = np.zeros((touched.size + 1,) * 2)
        far = self.contact_self_energies(30j * np.sqrt(uncoupled))
        for lead, block in zip(self.reservoirs, far, strict=True):
            if (spring := lead.spectrum.instantaneous()) is not None:
                block = block - lead.at_contact(spring)
                centre += np.linalg.norm(lead.at_contact(spring), 2)
            tail[np.ix_(*[np.searchsorted(touched, lead.touched)] * 2)] += block
        coupling = np.sqrt(901 * uncoupled * np.linalg.norm(tail, 2))
        mean, half_gap = (centre + band_top**2) / 2, (centre - band_top**2) / 2
        return float(np.sqrt(mean + np.hypot(half_gap, coupling)))

    def switches(self, times: Array) -> Array:
        """Return g(t) for each channel, shape (times, channels)."""
        values = np.ones((len(times), self.contacts.shape[1]))
        for lead, channels in zip(self.reservoirs, self.channels, strict=True):
            if lead.switch is not None:
                values[:, channels] = (
                    lead.switch(times).reshape(len(times), -1) if len(times) else 1
                )
        return values

    def initial_state(self) -> Array:
        """Return the connected ρ(0), or its change after a coupled start."""
        return (
            self.kicked_state()
            + self.chosen_excess()
            + (0j if self.coupled else self.thermal_state())
        )

    def chosen_excess(self) -> Array | float:
        """Return by how much a chosen covariance exceeds the thermal one."""
        return 0.0 if self.covariance is None else self.covariance - self.thermal_state().real

    @property
    def displaced(self) -> bool:
        """Whether the start or a force makes <φ> differ from zero."""
        return self.mean is not None or self.force is not None

    def kicked_state(self) -> Array:
        """Return what the kick adds to ρ."""
        added = np.zeros((2 * self.size, 2 * self.size))
        if self.impulses is not None:
            added[self.size :, self.size :] = self.impulses @ self.impulses.T
        return added

    def thermal_state(self) -> Array:
        """Return ρ of the uncoupled center in equilibrium."""
        values, vectors = self.center.normal_modes
        frequencies = np.sqrt(values)
        quanta = bose.fluctuation(frequencies, self.temperature)
        return gaussian_state(
            (vectors * (quanta / frequencies)) @ vectors.T,
            (vectors * (quanta * frequencies)) @ vectors.T,
        )


@lru_cache(maxsize=4)
def _within(model: Model, tol: float, end: float) -> Model:
    leads, mode = [], math.sqrt(max(model.center.highest_square, 1e-12))
    for lead in model.reservoirs:
        allowed, hottest = tol / 4 / len(model.reservoirs), lead.warmest
        spectrum, error = lead.spectrum.within(allowed, end, hottest, mode, lead.strength)
        error += lead.tail_error
        leads.append(replace(lead, spectrum=spectrum, tail_error=error) if error else lead)
    if model.repeats and model.kink_count(end) < _MOST_KINKS:
        return replace(
            model, reservoirs=tuple(leads), breakpoints=model.kinks_until(end), repeats=()
        )
    same = all(map(operator.is_, leads, model.reservoirs))
    return model if same else replace(model, reservoirs=tuple(leads))


def generator(stiffness: Array, damping: Array | float = 0.0) -> Array:
    """Return [[0, 1], [−K, −γ]]; ``stiffness`` may be a stack of matrices."""
    size = stiffness.shape[-1]
    matrix = np.zeros((*stiffness.shape[:-2], 2 * size, 2 * size))
    matrix[..., :size, size:] = np.eye(size)
    matrix[..., size:, :size] = -stiffness
    matrix[..., size:, size:] = -damping
    return matrix


def gaussian_state(uu: Array, pp: Array) -> Array:
    """Return the ρ of a state without currents."""
    half = 0.5j * np.eye(len(uu))
    return np.block([[uu, -half], [half, pp]])
