"""The state at each time of a run, as the solver gave it: after a coupled start, its change."""

from functools import cached_property
from typing import NoReturn

import numpy as np

from junction.anharmonic import TermValues
from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.numerics.matrices.sparse import Matrix
from junction.states import formulas
from junction.states.base import State, flows_among
from junction.states.series import LOCAL_GROUPS, Series
from junction.system import Junction


def recorded(junction: Junction, method: str, series: Series, before: State) -> "Recorded":
    """Return the kind of state that the series hold."""
    if series.rho is None:
        return Kept(junction, method, series, before)
    return Recorded(junction, method, series, before)


class Recorded(State):
    """It has all of ρ."""

    def __init__(self, junction: Junction, method: str, series: Series, before: State) -> None:
        super().__init__(junction)
        self._method, self._series, self._before = method, series, before
        self.shape = next(iter(series.values())).shape[:1]
        self._drive_on_the_past = series.drive if junction.model.coupled else None
        """After a coupled start the drive also acts on the ρ of before, which is not stored."""

    @cached_property
    def stiffness(self) -> Matrix:
        model, drive, unit = self.junction.model, self._series.drive, self.junction.frequency_scale
        return model.matrix * unit**2 if drive is None else model.stiffness * unit**2 + drive

    @property
    def bonds(self) -> tuple[tuple[int, int], ...]:
        return self.junction.bonds if self._series.drive is None else self._driven_bonds

    @cached_property
    def _driven_bonds(self) -> tuple[tuple[int, int], ...]:
        return self.junction.bonds_with(np.abs(self.stiffness).max(axis=0))

    @cached_property
    def _terms(self) -> TermValues | None:
        return self._series.terms

    def lacks_terms_for(self, group: str) -> bool:
        """Return whether a group needs more of the anharmonic terms than a bare ρ tells."""
        model = self.junction.model
        if self._terms is not None or not model.anharmonic:
            return False
        joining = (np.count_nonzero(model.all_terms.vectors, axis=0) > 1).any()
        return group in ("energies", "modes") or (group == "currents" and bool(joining))

    def _require_terms_for(self, group: str) -> None:
        if self.lacks_terms_for(group):
            raise InputError(
                f"The method {self._method!r} gives only ρ, from which the anharmonic terms' share "
                f"of the {'currents' if group == 'currents' else 'energy'} does not follow; read ρ."
            )

    def anharmonic_energy(self) -> Array:
        self._require_terms_for("energies")
        return super().anharmonic_energy()

    def rho(self) -> Array:
        return self._kept(self._series.rho, "rho")

    def mean(self) -> Array:
        if self._series.mean is None and (
            self.junction.model.displaced or self.lacks_terms_for("energies")
        ):
            self._refuse_without_forces("mean")
        return super().mean() if self._series.mean is None else self._series.mean

    def lead_power(self, lead: int | str) -> Array:
        if self._series.lead_power is None:
            self._refuse_without_forces("lead power")
        return self._series.lead_power[:, self.junction.checked_lead(lead)].copy()

    def lead_current(self, lead: int | str) -> Array:
        if self._series.lead_power is None:
            self._refuse_without_forces("lead current")
        if self._series.lead_current is None:
            raise InputError(
                f"The method {self._method!r} has no lead current, because a wide-band lead has no "
                "contact bond. Use lead_power, or an exact method such as 'full'."
            )
        return self._series.lead_current[:, self.junction.checked_lead(lead)].copy()

    def energies_with_contacts(self) -> Array:
        if self._series.contact_energy is None:
            self._refuse_without_forces("energy of the contacts")
        return self.site_energies() + self._series.contact_energy

    def site_energies(self) -> Array:
        self._require_terms_for("energies")
        energies = super().site_energies()
        if (drive := self._drive_on_the_past) is not None:
            energies += formulas.potential_energies(self._before.rho(), drive) * self.units.energy
        return energies

    def mode_energies(self) -> Array:
        self._require_terms_for("modes")
        energies, modes = super().mode_energies(), self.junction.model.center.normal_modes[1]
        if (drive := self._drive_on_the_past) is not None:
            earlier = formulas.potential_mode_energies(self._before.rho(), drive, modes)
            energies += earlier * self.units.energy
        return energies

    def bond_currents(self, sources: Array, targets: Array) -> Array:
        self._require_terms_for("currents")
        flows = super().bond_currents(sources, targets)
        if (drive := self._drive_on_the_past) is not None:
            earlier = formulas.bond_currents(self._before.rho(), drive, sources, targets)
            flows += earlier * self.units.power
        return flows

    def atom_currents(self, pairs: Array, pair_form: bool = True) -> Array:
        flows = self._paper_currents(pairs := np.asarray(pairs))
        return flows + self._pair_currents(pairs) if pair_form else flows

    def pair_energies(self) -> Array:
        energies = super().pair_energies()
        if (drive := self._drive_on_the_past) is not None:
            energies += self.pair_form.energies(drive, self._before.atom_uu()) * self.units.energy
        return energies

    def _paper_currents(self, pairs: Array) -> Array:
        return self._summed_by_atom(pairs, self.bond_currents)

    def _kept(self, values: Array | None, group: str) -> Array:
        if values is None:
            remedy = "solve again with it in keep="
            if group not in LOCAL_GROUPS:
                remedy += " (the method 'sparse' never has it, so use 'one-time' if that fits)"
            raise InputError(f"This result did not keep {group!r}; {remedy}.")
        return values

    def _refuse_without_forces(self, quantity: str) -> NoReturn:
        raise InputError(
            f"The method {self._method!r} gives only ρ, from which no {quantity} follows. Read the "
            "currents within the center, and its site energies."
        )


class Kept(Recorded):
    """It has what ``keep=`` named, or what the sparse method gives, in place of ρ."""

    def site_energies(self) -> Array:
        return self._kept(self._series.site_energies, "energies")

    def mode_energies(self) -> Array:
        return self._kept(self._series.mode_energies, "modes")

    def momentum_squares(self) -> Array:
        return self._kept(self._series.momentum_squares, "temperatures")

    def commutators(self, sites: Array) -> Array:
        return self._kept(self._series.commutators, "commutators")[:, sites]

    def bond_currents(self, sources: Array, targets: Array) -> Array:
        if self._series.atom_currents is not None:
            raise InputError(
                "A sparse junction of atoms keeps its currents by pair of atoms, not by "
                "coordinate; read atom_current, atom_pair_currents or section_current."
            )
        flows = self._kept(self._series.bond_currents, "currents")
        return flows_among(flows, self.bond_ends.T, np.column_stack([sources, targets]))

    def atom_uu(self) -> Array:
        return self._kept(self._series.atom_uu, "energies")

    def atom_pu(self) -> Array:
        return self._kept(self._series.atom_pu, "currents")

    def _paper_currents(self, pairs: Array) -> Array:
        if self._series.atom_currents is None:
            return super()._paper_currents(pairs)
        return flows_among(self._series.atom_currents, self.pair_form.pairs, pairs)
