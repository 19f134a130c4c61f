"""The steady state: what exists of it is given, and the rest is refused with the reason."""

from functools import cached_property
from typing import NoReturn

import numpy as np

from junction.anharmonic import TermValues
from junction.errors import InputError, NoSteadyStateError, warn_if_missed
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.numerics.matrices.sparse import upper_pairs
from junction.response.local_steady import local_steady
from junction.response.steady_parts import LocalValues, SteadyParts
from junction.response.steady_state import steady_parts
from junction.response.thermometer import Thermometer, thermometer_of
from junction.response.zero_modes import diffusion, has_finite_part
from junction.runtime.threads import blas_threads_for
from junction.states import formulas
from junction.states.base import State, flows_among
from junction.states.pair_form import pair_form_of
from junction.system import Junction

_NODE = 1e-6  # a mode with a smaller amplitude at a coordinate leaves it alone


def stationary(junction: Junction, parts: SteadyParts) -> "Stationary":
    """Return the kind of state that the integrals describe."""
    if parts.local is None:
        return Stationary(junction, parts)
    return LocalStationary(junction, parts, parts.local)


class Stationary(State):
    """It has ρ, though perhaps only its finite part."""

    def __init__(self, junction: Junction, parts: SteadyParts) -> None:
        super().__init__(junction)
        self.parts = parts

    @cached_property
    def _terms(self) -> TermValues | None:
        return self.parts.terms and formulas.with_units(self.parts.terms, self.junction)

    @cached_property
    def _stiffened(self) -> Model:
        """The model with the Hartree springs, which may lift its zero modes."""
        model, terms = self.junction.model, self.parts.terms
        return model.with_springs(terms.stiffening) if terms and terms.stiffening.any() else model

    @cached_property
    def _rho(self) -> Array:
        return formulas.with_dimensions(self.parts.rho.copy(), self.junction.frequency_scale)

    def _finite_rho(self) -> Array:
        return self._rho

    def rho(self) -> Array:
        self._require_settled("ρ")
        return self._rho

    def site_energies(self) -> Array:
        self._require_settled("energy")
        return super().site_energies()

    def mode_energies(self) -> Array:
        self._require_settled("energy")
        return super().mode_energies()

    def momentum_squares(self) -> Array:
        self.require_damped("<p²>")
        return self.continuum_momenta() * self.junction.frequency_scale

    def continuum_momenta(self) -> Array:
        """Return the dimensionless <p_j²> without the modes that never decay."""
        return formulas.momentum_squares(self.parts.rho)

    def thermal_momenta(self, thermometer: Thermometer) -> Array:
        return self.parts.thermal_momenta

    def thermometer(self) -> Thermometer:
        self.require_damped("local temperature")
        if self.parts.spectrum is not None:
            return Thermometer.of_spectrum(*self.parts.spectrum)
        return thermometer_of(self._with_its_leads(self._stiffened))

    def commutators(self, sites: Array) -> Array:
        if largest(self.parts.undamped[sites]) > _NODE:
            self._refuse("commutator from the leads alone")
        return super().commutators(sites)

    def energies_with_contacts(self) -> Array:
        self.require_damped("energy")
        # The virial theorem: with the contacts' share, potential and kinetic energy are equal.
        energies = self.momentum_squares() * self.units.energy
        if self._terms is not None and self.parts.virial is not None:
            energies += self.parts.virial / 2 * self.junction.scale.energy
            energies += self.junction.model.all_terms.shares @ self._terms.potential
        return energies

    def lead_current(self, lead: int | str) -> float:
        return (
            float(self.parts.lead_currents[self.junction.checked_lead(lead)])
            * self.junction.scale.power
        )

    def lead_power(self, lead: int | str) -> float:
        current, model = self.lead_current(lead), self._stiffened
        reservoir = model.reservoirs[self.junction.checked_lead(lead)]
        if largest(reservoir.contacts.T @ self.parts.undamped) > _NODE:
            self._refuse(f"power of lead {lead}")
        if not model.zero_modes.size:
            return current
        # The zero modes diffuse, <uu> = 2Dt, and the contact's springs take up energy for ever.
        static = reservoir.at_contact(reservoir.spectrum.static())
        amplitudes = model.zero_modes[reservoir.touched]
        try:
            uptake = np.vdot(amplitudes.T @ static @ amplitudes, diffusion(model))
        except InputError:
            raise NoSteadyStateError(
                f"There is no steady power of lead {lead}: the junction has a zero mode, which "
                "does not diffuse if a lead bends or its Γ is not linear. Read lead_current."
            ) from None
        return current - float(uptake) * self.junction.scale.power

    def bond_currents(self, sources: Array, targets: Array, drifting: bool = True) -> Array:
        model, undamped = self.junction.model, self.parts.undamped
        # One undamped mode carries no current, but it beats with any other lasting motion.
        lasting = np.hstack([undamped, model.zero_modes]) if drifting else undamped
        for j, k in zip(sources, targets, strict=True) if undamped.size else ():
            beats = np.outer(undamped[j], lasting[k]) - np.outer(undamped[k], lasting[j])
            if min(1.0, 1e3 * abs(model.stiffness[j, k])) * largest(beats) > _NODE:
                self._refuse(f"current on the bond ({j}, {k})")
        return super().bond_currents(sources, targets) + 0.0  # no table should show −0

    def atom_currents(self, pairs: Array, pair_form: bool = True) -> Array:
        # The pair form does not see the drift of the whole.
        return self._summed_by_atom(pairs, lambda j, k: self.bond_currents(j, k, not pair_form))

    def atom_uu(self) -> Array:
        return self._atom_uu

    @cached_property
    def _atom_uu(self) -> Array:
        model = self.junction.model
        unknown = model.anharmonic and self.parts.finite_uu is None
        if self._stiffened.zero_modes.size and (unknown or not has_finite_part(model)):
            return np.zeros((model.size // 3, 3, 3))
        return self._finite_blocks() / self.junction.frequency_scale

    def _finite_blocks(self) -> Array:
        parts, size = self.parts, self.junction.size
        if not self._stiffened.zero_modes.size:
            return self.pair_form.atom_blocks(parts.rho.real[:size, :size])
        if parts.finite_uu is None:  # an earlier release stored it without
            model = self._with_its_leads(self.junction.model)
            parts = steady_parts_of(self.junction, model, max(1e-6, 10 * parts.error))
        assert parts.finite_uu is not None
        return self.pair_form.atom_blocks(parts.finite_uu)

    def _with_its_leads(self, model: Model) -> Model:
        return model.with_markovian_leads if self.parts.markovian else model

    def _require_settled(self, quantity: str) -> None:
        self.require_damped(quantity)
        if self._stiffened.zero_modes.size:
            raise NoSteadyStateError(
                f"There is no steady {quantity}: the junction has a zero mode (K + Λ₀ is "
                "singular), so <uu> grows for ever. Its currents and local temperatures do settle."
            )

    def require_damped(self, quantity: str) -> None:
        """Raise ``NoSteadyStateError`` if some mode never decays."""
        if self.parts.undamped.size:
            self._refuse(quantity)

    def _refuse(self, quantity: str) -> NoReturn:
        raise NoSteadyStateError(
            f"There is no steady {quantity}: {self.parts.undamped_reason}, so it never decays. "
            "The lead currents do exist. A transient gives the rest at any time, unless it "
            "starts from this state: then read its .change, or use start='equilibrium'."
        )


class LocalStationary(Stationary):
    """That of a sparse junction, with values by atom or by bond in place of ρ."""

    def __init__(self, junction: Junction, parts: SteadyParts, values: LocalValues) -> None:
        super().__init__(junction, parts)
        self._values = values

    def continuum_momenta(self) -> Array:
        return self._values.momentum_squares

    def commutators(self, sites: Array) -> Array:
        self._require_settled("commutator")

    def bond_currents(self, sources: Array, targets: Array, drifting: bool = True) -> Array:
        if self.junction.structure is not None:
            self._require_settled("current between coordinates")
        ends = np.column_stack([np.minimum(sources, targets), np.maximum(sources, targets)])
        flows = flows_among(self._values.flows, self.bond_ends.T, ends)
        return np.asarray(
            np.sign(np.subtract(targets, sources)) * flows * self.junction.scale.power
        )

    def atom_currents(self, pairs: Array, pair_form: bool = True) -> Array:
        flows = flows_among(self._values.flows, self.pair_form.pairs, pairs)
        return flows * self.junction.scale.power

    def _finite_blocks(self) -> Array:
        assert self._values.atom_uu is not None and self._values.rigid_uu is not None
        return self.pair_form.internal(self._values.atom_uu, self._values.rigid_uu)

    def _require_settled(self, quantity: str) -> NoReturn:
        raise NoSteadyStateError(
            f"There is no steady {quantity}: a sparse junction has no ρ. It gives lead currents, "
            "local temperatures, and currents and energies by atom."
        )


def steady_parts_of(junction: Junction, model: Model, tol: float) -> SteadyParts:
    """Return the integrals with the leads of ``model``, and warn if they miss ``tol``."""
    # Chains cost next to nothing, so they get more digits than asked for.
    accuracy = max(tol / 10 if model.imprecise_leads else min(tol / 10, 1e-10), 1e-13)
    with blas_threads_for(junction.size):
        if junction.sparse and not model.markovian:
            parts = _local_parts(junction, model, tol)
        else:
            parts = steady_parts(model, accuracy, junction.scale, junction.structure is not None)
    cause = (
        "Rounding errors limit what can be resolved of its narrowest resonances, or of the lowest "
        "frequencies of a periodic lead."
        if parts.local is None
        else "Some states of this sparse center are bound, or too narrow to be resolved, and are "
        "taken to be at its own temperature; or that is far above the leads'. This concerns the "
        f"values on sites and bonds; the lead currents are good to {parts.local.lead_error[0]:.1e}."
    )
    warn_if_missed("The steady state", parts.error, tol, cause)
    return parts


def _local_parts(junction: Junction, model: Model, tol: float) -> SteadyParts:
    if junction.structure is None:
        return local_steady(model, upper_pairs(model.matrix), 1, np.zeros((model.size, 0)), tol)
    form = pair_form_of(junction)
    return local_steady(model, form.pairs, 3, form.free_motions, tol)
