"""The observables of a transient."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from junction.errors import (
    AccuracyWarning,
    InputError,
    NoSteadyStateError,
    ValidityWarning,
    choice,
    ignoring,
    warn,
)
from junction.numerics.arrays import Array, largest, summed_in_groups
from junction.response.steady_parts import SteadyParts
from junction.response.thermometer import Thermometer, thermometer_of
from junction.results.balance import Rerun
from junction.results.cycle import CycleMeans
from junction.results.resolution import ERRORS, flows_are_faint, is_unresolved, warn_unresolved
from junction.results.thermodynamics import Thermodynamics
from junction.runtime import checks
from junction.states.base import State
from junction.states.pair_form import is_pair_form
from junction.states.recorded import Recorded, recorded
from junction.states.series import HEAT, KEEPABLE, Series
from junction.states.starts import carried_start, state_before
from junction.states.sums import Difference, Sum
from junction.states.trajectory import LocalTrajectory, Trajectory, last_quarter, past_and_change
from junction.system import Junction

_COLD_FOR_PAIR_FORM = 0.1  # of half the band top: about 110 K for carbon


@dataclass(frozen=True, eq=False, repr=False)
class Transient(Thermodynamics):
    """A ``Result`` without its tables, plots and files."""

    junction: Junction = field(repr=False)
    method: str
    times: Array = field(repr=False)
    tol: float
    error_estimate: float
    details: dict[str, float | str]
    series: Series = field(repr=False)
    relative: bool = False
    past: SteadyParts | None = field(default=None, repr=False)
    rerun: Rerun = field(default_factory=Rerun, repr=False)

    def __post_init__(self) -> None:
        vars(self)["series"] = Series(self.series)  # scripts and old pickles give a plain dict

    @classmethod
    def from_trajectory(
        cls, junction: Junction, method: str, times: Array, tol: float, trajectory: Trajectory
    ) -> Self:
        """Give a solver's dimensionless output its units.

        :meta private:
        """
        past, size = None, largest(trajectory.rho)
        if trajectory.start is not None:
            past, trajectory = past_and_change(junction.model, trajectory)
        errors = trajectory.observable_errors
        errors = np.full(3, trajectory.error * size) if errors is None else errors
        details = _details_with_units(junction, trajectory.details, errors)
        series = Series.of_trajectory(junction, times, tol, trajectory, past)
        return cls(junction, method, times, tol, trajectory.error, details, series, past=past)

    @classmethod
    def from_local(
        cls, junction: Junction, method: str, times: Array, tol: float, found: LocalTrajectory
    ) -> Self:
        """The same for a solver that gives no ρ.

        :meta private:
        """
        details = _details_with_units(junction, found.details, found.observable_errors)
        return cls(
            junction, method, times, tol, found.error, details, Series.of_local(junction, found)
        )

    @classmethod
    def joined(cls, pieces: Iterable[Self], times: Array | None = None) -> Self:
        """Return one result from consecutive pieces. Given all ``times``, it holds one at once.

        :meta private:
        """
        if times is None:
            pieces = list(pieces)
            times = np.concatenate([piece.times for piece in pieces])
        series, start, error = Series(), 0, 0.0
        for piece in pieces:
            if piece.times.size == times.size:
                series = piece.series
            for name, values in () if series is piece.series else piece.series.items():
                if name not in series:
                    series[name] = np.empty((times.size, *values.shape[1:]), values.dtype)
                series[name][start : start + piece.times.size] = values
            start, error = start + piece.times.size, float(np.maximum(error, piece.error_estimate))
        return replace(piece, times=times, error_estimate=error, series=series)

    def keeping(self, names: Collection[str]) -> Self:
        """Return a result that holds the named groups of ``KEEPABLE`` in place of ρ.

        Parameters
        ----------
        names
            Names that ``keep`` takes.
        """
        if HEAT in names:
            with_heat = replace(self, series=Series(self.series | self.integrals()))
            return with_heat.keeping([name for name in names if name != HEAT])
        if "rho" in names or self.series.rho is None:
            return self
        series = Series({name: values for name, values in self.series.items() if name != "rho"})
        series.update({name: np.array(self.stored(name)) for name in names if self.holds(name)})
        if self.junction.structure is not None:
            if "energies" in names:
                series.atom_uu = self._recorded.atom_uu()
            if "currents" in names:
                series.atom_pu = self._recorded.atom_pu()
        return replace(self, series=series)

    def holds(self, group: str) -> bool:
        """Return whether a group of ``KEEPABLE`` was kept, or follows from ρ.

        Parameters
        ----------
        group
            A name that ``keep`` takes.
        """
        if self._recorded.lacks_terms_for(group):
            return False
        return bool(self.series.keys() & {group, "rho", f"atom_{group}"})

    def group(self, name: str) -> Array:
        """Return all of one group of ``KEEPABLE``; for ``"temperatures"`` that is <p_j²>.

        Parameters
        ----------
        name
            "rho", "energies", "currents", "temperatures", "commutators" or "modes".
        """
        return _group(self.state, name)

    def stored(self, name: str) -> Array:
        """Return a group as ``series`` would hold it.

        :meta private:
        """
        return _group(self._recorded, name)

    @cached_property
    def state(self) -> State:
        """The ``State`` behind the observables, from which you can read your own."""
        return self._change if self.relative else self._whole

    @cached_property
    def before(self) -> State:
        """The ``State`` before t = 0."""
        if self.past is not None:
            return carried_start(self.junction, self.tol, self.past)
        return state_before(self.junction, self.series.exact, self.tol)

    @cached_property
    def _recorded(self) -> Recorded:
        return recorded(self.junction, self.method, self.series, self.before)

    @property
    def _whole(self) -> State:
        return Sum(self._recorded, self.before) if self.junction.model.coupled else self._recorded

    @property
    def _change(self) -> State:
        coupled = self.junction.model.coupled
        return self._recorded if coupled else Difference(self._recorded, self.before)

    @property
    def change(self) -> Self:
        """This result with every observable less its value before t = 0, and so before a kick.

        After a coupled start the changes are what was computed. They keep their digits however
        small they are, and exist with zero modes.
        """
        return replace(self, relative=True)

    @property
    def rho_change(self) -> Array:
        """ρ(t) less ρ before t = 0."""
        return self.change.rho

    @property
    def converged(self) -> bool:
        """Whether ``error_estimate`` is within ``tol``."""
        return self.error_estimate <= self.tol

    @property
    def exact(self) -> bool:
        """Whether the method has exact leads."""
        return self.series.lead_current is not None

    @property
    def hartree_distance(self) -> float | None:
        """For ``"second-born"``: how far ρ of ``"hartree"`` is, relative to the largest entry.

        It is no part of ``error_estimate``, and usually exceeds the error of the approximation.
        """
        distance = self.details.get("hartree_distance")
        return None if distance is None else float(distance)

    @property
    def standard_errors(self) -> dict[str, Array]:
        """For ``"langevin"``: those of ρ, ``mean``, the energies and the flows, by name.

        After a coupled start, ``change.standard_errors`` has those of the changes. A junction of
        atoms then also has that of ``middle_current``.
        """
        return self.series.standard_errors(whole=self.past is not None and not self.relative)

    def mean_heat(self, lead: int | str) -> float:
        """Return the mean heat flow out of a lead. It is positive if the lead is cooled.

        Parameters
        ----------
        lead
            A lead, by index or name.
        """
        return CycleMeans(self.junction, self.details).mean_heat(lead)

    def mean_work(self) -> float:
        """Return the mean power of the drive and the switches, all of which ends in the leads."""
        return CycleMeans(self.junction, self.details).mean_work()

    def coefficient_of_performance(self, lead: int | str | None = None) -> float:
        """Return the heat taken from a lead for each unit of work; negative if it is heated.

        The default is the coldest lead, and among equals the one that loses most. An engine
        heats that lead, so its coefficient is negative. Where a temperature changes, the default is
        the heat that would lift as much entropy from the lowest temperature to the highest.

        Parameters
        ----------
        lead
            A lead, by index or name.
        """
        return CycleMeans(self.junction, self.details).coefficient_of_performance(lead)

    def operation(self) -> str:
        """Return whether a cycle is an "engine", a "refrigerator" or "neither"."""
        return CycleMeans(self.junction, self.details).operation()

    def efficiency(self) -> float:
        """Return the work that a cycle gives, over the heat that it takes in; NaN for no engine.

        Heat counts as taken in by lead, or by stroke where a temperature changes in steps.
        """
        return CycleMeans(self.junction, self.details).efficiency()

    def carnot_efficiency(self) -> float:
        """Return 1 − T_coldest/T_hottest, of all the leads at all times of a cycle."""
        return CycleMeans(self.junction, self.details).carnot_efficiency()

    def energy_changes(self, by: str = "sites") -> Array:
        """Return the energy gained since before t = 0, by "sites", "atoms" or "modes".

        Parameters
        ----------
        by
            "sites", "atoms" or "modes".

        Returns
        -------
        ndarray
            In eV in physical units; shape (times, parts).
        """
        change = self.change
        parts = {
            "sites": change.site_energies,
            "atoms": change.atom_energies,
            "modes": change.mode_energies,
        }
        return parts[choice("by", by, parts)]()

    def cooling_time(self, fraction: float = 1 / math.e) -> float:
        """Return the time after which less than ``fraction`` of the kick's energy is left.

        The energy is that of the center with its share of the contacts, interpolated in time.

        Parameters
        ----------
        fraction
            The share of the kick's energy, between 0 and 1.

        Returns
        -------
        float
            In fs in physical units.
        """
        model, fraction = self.junction.model, checks.positive("fraction", fraction)
        given = sum((self.junction.kick or {}).values())
        if not (given and model.coupled) or model.stepped or model.protocols:
            raise InputError(
                "A cooling time needs a kick, and nothing else that changes the energy: no "
                "drive, and start='steady' or an equilibrium without a step."
            )
        left = self._change.energies_with_contacts().sum(axis=1) / given
        last = np.flatnonzero(left >= fraction).max(initial=-1)
        if last < 0:
            raise NoSteadyStateError(
                f"Only {left[0]:.1%} of the kick's energy is left at the first time; ask for "
                "earlier ones."
            )
        if last == left.size - 1:
            raise NoSteadyStateError(
                f"{left[-1]:.1%} of the kick's energy is left at the last time; ask for later ones."
            )
        time = float(np.interp(fraction, left[[last + 1, last]], self.times[[last + 1, last]]))
        if (gap := self.times[last + 1] - self.times[last]) > 0.1 * time:
            warn(
                f"The cooling time is only known to lie between the times {self.times[last]:g} "
                f"and {self.times[last + 1]:g}; ask for times that are closer than {gap / 10:.2g}.",
                AccuracyWarning,
            )
        return time

    def lead_current(self, lead: int | str) -> Any:
        current = super().lead_current(lead)
        self._check_origin(self.junction.checked_lead(lead))
        return current

    def _check_origin(self, lead: int) -> None:
        """Warn if the paper's form, which is the only one at a contact, is far off beside it."""
        model = self.junction.model
        if not (self.junction.structure and model.stepped and model.imprecise_leads):
            return
        if not self.series.has_pair_form("currents"):
            return
        touched = model.reservoirs[lead].touched // 3
        rest, late = np.setdiff1d(range(len(self.atoms)), touched), self.times >= self.times[-1] / 4
        with ignoring(AccuracyWarning):
            pair, paper = (
                self.change.atom_current(touched, rest, form)[late] for form in ("pair", "paper")
            )
        noise = 5 * largest(self.change.standard_errors.get("lead_current", np.zeros(0)))
        if largest(pair - paper) - noise > 0.2 * largest(pair) > self._error("flow_error"):
            warn(
                f"The current of {self.junction.leads[lead].title(lead)} has the paper's form, "
                "which depends on where u = 0 lies, and here that changes the flow beside the "
                f"contact by {largest(pair - paper) / largest(pair):.0%}. The heat flow is "
                "section_current(), or current_middle in a table.",
                ValidityWarning,
            )

    def drive_power(self) -> Array:
        """Return ½ <u·(dΔK/dt)·u> and the force's f·<p>. With the lead powers it sums to dE/dt."""
        power = self.series.drive_power
        return np.zeros(self.times.size) if power is None else power

    def _error(self, name: str) -> float:
        return float(self.details.get(name, 0.0))

    @cached_property
    def _faint(self) -> bool:
        return flows_are_faint(self.junction, self._error("flow_error"))

    def _resolved_flow(self, flows: Array, quantity: str) -> Array:
        if is_unresolved(flows, self.times, error := self._error("flow_error")) and self._faint:
            warn_unresolved(quantity, error, self.units.label("power"), self.method)
        return flows

    def energies_with_contacts(self) -> Array:
        """Return each coordinate's energy with its share of the contacts.

        :meta private:
        """
        energies = super().energies_with_contacts()
        if is_unresolved(energies, self.times, error := self._error("energy_error")):
            warn_unresolved("The atoms' energy", error, self.units.label("energy"), self.method)
        return energies

    def _uses_pair_form(self, form: str, group: str) -> bool:
        if not (is_pair_form(form) and self.holds(group)):
            return False
        if not self.series.has_pair_form(group):
            warn(
                "This result was stored without ρ, by a version that had only the paper's form of "
                f"the atoms' {group}, so that is given. It depends on where u = 0 lies; solve "
                "again for the pair form, or ask for form='paper'.",
                ValidityWarning,
            )
            return False
        model = self.junction.model
        cold = max(lead.temperature for lead in model.reservoirs) < _COLD_FOR_PAIR_FORM
        doubtful = group == "currents" and cold and model.stepped and model.imprecise_leads
        if doubtful and self._recorded.pair_form.free_motions.size:
            warn(
                "This junction can turn freely, and is cold. Under angle springs even the pair "
                "form of a transient current feels its slow twisting and bending, here perhaps by "
                "as much as the steady current. Steady values are not affected.",
                ValidityWarning,
            )
        return True

    def _thermometer(self) -> Thermometer:
        """Return that of the harmonic model with the Hartree springs of the late times."""
        model = self.junction.model
        if self.series.terms is not None:
            springs = self._whole.hartree_springs()[last_quarter(self.times)].mean(axis=0)
            model = model.with_springs(springs / self.junction.frequency_scale**2)
        return thermometer_of(model if self.series.exact else model.with_markovian_leads)

    def _temperatures(self, size: int) -> Array:
        model, scale = self.junction.model, self.junction.scale
        largest_square = largest(self._recorded.momentum_squares()) / self.junction.frequency_scale
        thermometer = self._thermometer()
        thermal = self._whole.thermal_momenta(thermometer)
        means = summed_in_groups(thermal, size) / size * scale.energy
        coldest = means[:, np.abs(means[last_quarter(self.times)]).max(axis=0).argmin()]
        error = self._error("momentum_error") + 1e-13 * largest_square * scale.energy
        warm = any(lead.temperature for lead in model.reservoirs)
        if warm and is_unresolved(coldest, self.times, error):
            quantity = "The thermal part of <p²>, which gives the local temperature,"
            warn_unresolved(quantity, error, self.units.label("energy"), self.method)
        noise = 10 * np.fmax(self.error_estimate, 1e-10) * largest_square
        temperatures = thermometer.temperatures(thermal, size, noise)
        if self.relative and model.coupled:
            earlier = self.before.thermal_momenta(thermometer)
            temperatures -= thermometer.temperatures(earlier, size, noise)
        elif self.relative:
            temperatures -= model.temperature
        return temperatures * scale.temperature


def _details_with_units(
    junction: Junction, details: dict[str, float | str], errors: Array
) -> dict[str, float | str]:
    scale = junction.scale
    errors = errors * (scale.power, scale.energy, scale.energy)
    step = {"step": float(details["step"]) * scale.time} if "step" in details else {}
    return {**details, **step, **dict(zip(ERRORS, errors.tolist(), strict=True))}


def _group(state: State, name: str) -> Array:
    readers: dict[str, Callable[[], Array]] = {
        "rho": state.rho,
        "energies": state.site_energies,
        "currents": lambda: state.bond_currents(*state.bond_ends),
        "temperatures": state.momentum_squares,
        "commutators": lambda: state.commutators(np.arange(state.junction.size)),
        "modes": state.mode_energies,
    }
    return readers[choice("name", name, KEEPABLE)]()
