"""Heat, work and entropy of a transient."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from junction import upward
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array, largest
from junction.results.balance import Rerun, balance
from junction.results.base import Observables
from junction.results.entropy import entropy
from junction.states.base import State
from junction.states.series import Series

_INTEGRALS = "lead_heat", "work", "entropy_flow"


class Thermodynamics(Observables):
    """The part of a ``Result`` that needs integrals over time."""

    method: str
    times: Array
    tol: float
    error_estimate: float
    details: dict[str, float | str]
    series: Series
    relative: bool
    rerun: Rerun

    @property
    @abstractmethod
    def before(self) -> State: ...

    def lead_heat(self, lead: int | str) -> Array:
        """Return the heat that has left a lead since t = 0, which is the fall of its own energy.

        The first call runs the method again, at times that resolve the flows, so the answer does
        not depend on ``times``. ``keep=["rho", "heat"]`` does that at once.

        Parameters
        ----------
        lead
            A lead, by index or name.

        Returns
        -------
        ndarray
            In eV in physical units; shape (times,).
        """
        number, junction = self.junction.checked_lead(lead), self.junction
        heat = self.integrals()["lead_heat"][:, number].copy()
        if junction.model.zero_modes.size:
            warn(
                "This junction has a zero mode. Its drift stretches the springs that were cut at "
                "the contacts, which counts as the leads' energy, so lead_heat is not the heat "
                "that flows through. That is lead_heat − change.contact_energy/2.",
                ValidityWarning,
            )
        if junction.start != "steady" or self.relative:
            return heat
        steady = 2 * self.before.lead_current(number) - self.before.lead_power(number)
        scale = junction.scale
        return np.asarray(heat + steady / scale.power * self.times / scale.time * scale.energy)

    def work(self) -> Array:
        """Return the work done since before t = 0 by the kick, the drive, the force and switches.

        After the uncoupled start it includes the first energy of the anharmonic terms. With the
        leads' heats it sums to the change of ``energy`` and of the ``contact_energy``.
        """
        return self.integrals()["work"].copy()

    def contact_energy(self, lead: int | str) -> Array:
        """Return −<u·F>, the whole energy of the coupling to a lead.

        Parameters
        ----------
        lead
            A lead, by index or name.
        """
        number, series = self.junction.checked_lead(lead), self.series
        if series.contact_by_lead is not None:
            energy = series.contact_by_lead[:, number].copy()
        else:
            self.lead_power(number)  # refuses a method that gives only ρ
            energy = self._at_contact(series["contact_energy"], number)
        if self.relative or not self.junction.model.coupled:
            return energy
        earlier = self.before.energies_with_contacts() - self.before.site_energies()
        return np.asarray(energy + self._at_contact(earlier, number))

    def _at_contact(self, shares: Array, number: int) -> Array:
        """Return a contact's energy from the sites' halves of it."""
        sites = [lead.touched for lead in self.junction.model.reservoirs]
        own = sites.pop(number)
        if any(np.intersect1d(own, other).size for other in sites):
            raise InputError(
                f"Lead {number} shares a site with another, and their contacts' energies are known "
                "here only as a sum; read change.contact_energy of a new run."
            )
        return np.asarray(2 * shares[..., own].sum(axis=-1))

    def entropy(self) -> Any:
        """Return the entropy of the center, in units of k_B; in a ``change``, that of S."""
        return entropy(self._whole_state()) - (entropy(self.before) if self.relative else 0.0)

    def _gaussian_state(self) -> State:
        if self.relative:
            raise InputError("A change has no entanglement; read that of the whole result.")
        return self.state

    def entropy_production(self) -> Array:
        """Return ΔS − Σ ∫ dQ/T, in units of k_B.

        After the uncoupled start, with constant temperatures, an exact method never has it below
        0. A lead at T = 0 makes it infinite.
        """
        model, scale = self.junction.model, self.junction.scale
        if any(lead.occupation for lead in model.reservoirs):
            raise InputError(
                "A lead with an occupation has no temperature, and so no entropy flow."
            )
        if model.coupled:
            warn(
                "After a coupled start the center begins correlated with the leads, so this "
                "entropy production can be negative.",
                ValidityWarning,
            )
        total = entropy(self._whole_state()) - entropy(self.before)
        for number, lead in enumerate(model.reservoirs):
            if lead.heating is not None and not model.coupled:
                total -= self.integrals()["entropy_flow"][:, number]
            elif lead.heating is not None:
                raise InputError(
                    "The entropy production under a changing temperature needs start='uncoupled'."
                )
            else:
                heat = self._whole_result().lead_heat(number) / scale.energy
                with np.errstate(divide="ignore"):
                    total -= np.divide(heat, lead.temperature, np.zeros_like(heat), where=heat != 0)
        return np.asarray(total)

    def _whole_result(self) -> Any:
        record: Any = self
        return replace(record, relative=False)

    def _whole_state(self) -> State:
        state: State = self._whole_result().state
        return state

    def known_integrals(self) -> Series:
        """Return the heats and the work, if they are there without another run.

        :meta private:
        """
        kept = {key: self.series[key] for key in _INTEGRALS if key in self.series}
        return Series(kept or self.rerun.found.get(self.times.tobytes(), {}))

    def integrals(self) -> Series:
        """Return them in any case.

        :meta private:
        """
        if known := self.known_integrals():
            return known
        if "period" in self.details:
            raise InputError("A cycle has no start to count from; read mean_heat and mean_work.")
        if self.series.lead_power is None:
            self.lead_power(0)  # refuses
        solve = self.rerun.solve or partial(upward.call, "Result.lead_heat", method=self.method)
        remedy = "Solve it with keep=['rho', 'heat'], or read a heat before you save it."
        try:
            found, run = balance(self.junction, self.times, self.tol, solve, self.rerun.fixed_step)
        except InputError as error:
            if self.rerun.solve is not None:
                raise
            raise InputError(
                f"This result cannot be run again for its heat. {error} {remedy}"
            ) from None
        # A name may not tell all of a method, and a user's function may have changed since.
        again = run.series["lead_power"][run.times.searchsorted(self.times * (1 - 1e-14))]
        allowed = 100 * max(self.error_estimate, 1e-12) * largest(run.series["lead_power"])
        allowed += 30 * float(self.details.get("flow_error", 0.0))
        miss = largest(again - self.series["lead_power"])
        if self.rerun.solve is None and (run.standard_errors or miss > allowed):
            raise InputError(f"{self.method!r} alone does not give this result again. {remedy}")
        if not run.standard_errors and miss > max(allowed, 30 * self.tol * largest(again)):
            raise InputError(
                "A second run does not give this result again: a function in the junction or the "
                "method has changed since, as a lambda in a loop does. Solve it with "
                "keep=['rho', 'heat']."
            )
        self.rerun.found[self.times.tobytes()] = found
        return found
