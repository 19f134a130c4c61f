"""The state before t = 0, which is computed only as far as it is read."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from junction.anharmonic import TermValues
from junction.errors import NoSteadyStateError
from junction.numerics.arrays import Array
from junction.response.equilibrium import equilibrium_state
from junction.response.local_equilibrium import local_equilibrium
from junction.response.steady_parts import SteadyParts
from junction.response.thermometer import Thermometer
from junction.response.zero_modes import has_finite_part
from junction.runtime.threads import blas_threads_for
from junction.scaling import LARGE
from junction.states import formulas
from junction.states.base import State
from junction.states.stationary import Stationary, stationary, steady_parts_of
from junction.states.sums import Derived
from junction.system import Junction


@lru_cache(maxsize=2)  # the pieces of one run share it
def state_before(junction: Junction, exact: bool, tol: float) -> State:
    """Return it with the junction's own leads, or else with those of the closed formula."""
    if junction.start == "uncoupled":
        return Prepared(junction) if junction.prepared else Uncoupled(junction)
    if junction.start == "equilibrium" and exact:
        return LargeEquilibrium(junction) if junction.model.large else Equilibrium(junction)
    return StationaryStart(junction, exact, tol)


def carried_start(junction: Junction, tol: float, parts: SteadyParts) -> State:
    """Return it from the integrals that a result carries along."""
    kind = StationaryStart if parts.terms is None else AnharmonicStart
    return kind(junction, not parts.markovian, tol, parts)


class Uncoupled(State):
    """The uncoupled center in equilibrium. Nothing flows."""

    def _thermal_state(self) -> Array:
        return self.junction.model.thermal_state().copy()

    @cached_property
    def _rho(self) -> Array:
        return formulas.with_dimensions(self._thermal_state(), self.junction.frequency_scale)

    def _finite_rho(self) -> Array:
        return self._rho

    def rho(self) -> Array:
        return self._rho.copy()

    def energies_with_contacts(self) -> Array:
        # In a stationary state the potential energy, with the contacts' share, is the kinetic.
        return self.momentum_squares() * self.units.energy

    def commutators(self, sites: Array) -> Array:
        return np.full(len(sites), 1j)

    def bond_currents(self, sources: Array, targets: Array) -> Array:
        return np.zeros(len(sources))

    def atom_currents(self, pairs: Array, pair_form: bool = True) -> Array:
        return np.zeros(len(pairs))

    def lead_current(self, lead: int | str) -> float:
        return 0.0

    def lead_power(self, lead: int | str) -> float:
        return 0.0


class Prepared(Uncoupled):
    """The uncoupled center with the user's covariance and mean. Heat may flow within it."""

    bond_currents, energies_with_contacts = State.bond_currents, State.site_energies

    def _thermal_state(self) -> Array:
        model = self.junction.model
        square = 0.0 if model.mean is None else np.outer(model.mean, model.mean)
        return np.asarray(model.thermal_state() + model.chosen_excess() + square)

    def mean(self) -> Array:
        mean = self.junction.initial_mean
        return super().mean() if mean is None else mean

    def atom_currents(self, pairs: Array, pair_form: bool = True) -> Array:
        flows = State.atom_currents(self, pairs)
        return flows + self._pair_currents(pairs) if pair_form else flows


class Equilibrium(Uncoupled):
    """The center and its leads at one temperature."""

    def _thermal_state(self) -> Array:
        model = self.junction.model
        with blas_threads_for(model.size):
            return equilibrium_state(model, model.temperature).copy()

    def rho(self) -> Array:
        if self.junction.model.zero_modes.size:
            raise NoSteadyStateError(
                "There is no ρ or energy of the center: the junction has a zero mode, so its "
                "<uu> in equilibrium is infinite. Read rho_change and result.change; currents, "
                "local temperatures and the atoms' energies do exist."
            )
        if self.junction.sparse and self.junction.size > 5 * LARGE:
            raise NoSteadyStateError(
                "So large a junction has no ρ, and so no energy without the contacts' share. Read "
                "result.change, or the atoms' energies."
            )
        return super().rho()

    def atom_uu(self) -> Array:
        if not has_finite_part(self.junction.model):
            return np.zeros((self.junction.size // 3, 3, 3))
        return self._finite_blocks()

    def _finite_blocks(self) -> Array:
        return super().atom_uu()

    def thermal_momenta(self, thermometer: Thermometer) -> Array:
        return thermometer.thermal(self.junction.model.temperature)


class LargeEquilibrium(Equilibrium):
    """The same for a large center, whose values on sites need no ρ."""

    def _finite_blocks(self) -> Array:
        model, form = self.junction.model, self.pair_form
        blocks = local_equilibrium(model).displacements(model.temperature, form.free_motions)
        return form.internal(*blocks) / self.junction.frequency_scale

    def momentum_squares(self) -> Array:
        model = self.junction.model
        squares = local_equilibrium(model).momentum_squares(model.temperature)
        return squares * self.junction.frequency_scale


class StationaryStart(Derived):
    """A steady state, or the equilibrium with the leads of the closed formula."""

    def __init__(
        self, junction: Junction, exact: bool, tol: float, parts: SteadyParts | None = None
    ) -> None:
        super().__init__(junction)
        self._exact, self._tol, self._parts = exact, tol, parts

    @cached_property
    def steady(self) -> Stationary:
        leads, thermal = list(self.junction.leads), self.junction.start == "equilibrium"
        for number, lead in enumerate(leads):
            if callable(lead.temperature):
                leads[number] = lead.replace(temperature=lead.first_temperature)
            elif lead.occupation is not None and thermal:
                leads[number] = lead.replace(occupation=None)
        earlier = self.junction.replace(
            leads=leads,
            temperature=self.junction.temperature,
            drive=None,
            force=None,
            kick=None,
            start="uncoupled",
        )
        if thermal:
            earlier = earlier.with_leads(temperature=earlier.temperature)
        model = earlier.model if self._exact else earlier.model.with_markovian_leads
        return stationary(earlier, self._parts or steady_parts_of(earlier, model, self._tol))

    def _read(self, quantity: Callable[[State], Array]) -> Array:
        return quantity(self.steady)

    def momentum_squares(self) -> Array:
        self.steady.require_damped("<p²> before t = 0")
        return super().momentum_squares()

    def thermal_momenta(self, thermometer: Thermometer) -> Array:
        self.steady.require_damped("local temperature before t = 0")
        return self.steady.thermal_momenta(thermometer)

    def commutators(self, sites: Array) -> Array:
        return np.full(len(sites), 1j) if self._exact else super().commutators(sites)

    def lead_power(self, lead: int | str) -> Any:
        if self._exact and self.junction.start == "equilibrium":  # its zero modes do not spread
            return self.lead_current(lead)
        return super().lead_power(lead)


class AnharmonicStart(StationaryStart):
    """The state in which an anharmonic method had settled, to its own accuracy."""

    @cached_property
    def _terms(self) -> TermValues | None:
        terms = self.steady.parts.terms
        return terms and formulas.with_units(terms, self.junction)

    def thermal_momenta(self, thermometer: Thermometer) -> Array:
        return State.thermal_momenta(self, thermometer)

    def atom_pu(self) -> Array:
        return self.steady.atom_pu()

    def atom_currents(self, pairs: Array, pair_form: bool = True) -> Array:
        flows = super().atom_currents(pairs, pair_form)
        # A sampled state is not quite stationary, so the two forms differ in it too.
        return flows + self._pair_currents(pairs) if pair_form else flows
