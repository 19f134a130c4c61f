"""The observables of a transient."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from junction.errors import InputError, choice
from junction.numerics.arrays import Array, largest
from junction.numerics.derivative import derivative
from junction.response.thermometer import Thermometer
from junction.results import observables
from junction.results.by_atom import AtomObservables
from junction.results.resolution import ERRORS, flows_are_faint, is_unresolved, warn_unresolved
from junction.results.trajectory import Trajectory, lead_flows
from junction.runtime import checks
from junction.system import Junction, bonds_of

KEEPABLE = ("rho", "energies", "currents", "temperatures", "commutators", "modes")
"""What ``keep=`` can name. The flows of the leads and of the drive are always kept."""


@dataclass(frozen=True, eq=False, repr=False)
class Transient(AtomObservables):
    """ρ(t) of a junction, and the observables that follow from it, in the junction's units.

    Attributes
    ----------
    times : (times,)
    method
        The one that was run; never ``"auto"``.
    error_estimate
        Of the dimensionless ρ, relative to its largest entry; comparable with ``tol``.
    details
        How the method got there, such as its ``step``; and the absolute ``flow_error``,
        ``energy_error`` and ``momentum_error`` (of <p²>) in the last quarter of the run.
    series
        The stored arrays by name, time first. Read them through the methods.
    """

    junction: Junction = field(repr=False)
    method: str
    times: Array = field(repr=False)
    tol: float
    error_estimate: float
    details: dict[str, float | str]
    series: dict[str, Array] = field(repr=False)

    @classmethod
    def from_trajectory(
        cls, junction: Junction, method: str, times: Array, tol: float, trajectory: Trajectory
    ) -> Self:
        """Give a solver's dimensionless output its units."""
        model, scale = junction.model, junction.scale
        moments = times / scale.time
        power, current, contact = lead_flows(
            model, moments, trajectory.force, trajectory.force_rate
        )
        series = {"lead_power": power * scale.power, "contact_energy": contact * scale.energy}
        if current is not None:
            series["lead_current"] = current * scale.power
        if model.drive is not None:
            changes = model.drive(moments)
            series["drive"] = changes * junction.frequency_scale**2
            rates = derivative(model.drive, moments, model.breakpoints)
            squares = trajectory.rho.real[:, : model.size, : model.size]
            series["drive_power"] = np.einsum("tjk,tjk->t", rates, squares) / 2 * scale.power
        details = dict(trajectory.details)
        if "step" in details:
            details["step"] = float(details["step"]) * scale.time
        doubts = trajectory.doubts
        if doubts is None:
            doubts = np.full(3, trajectory.error * largest(trajectory.rho))
        for name, doubt, unit in zip(
            ERRORS, doubts, (scale.power, scale.energy, scale.energy), strict=True
        ):
            details[name] = float(doubt * unit)
        series["rho"] = observables.with_dimensions(trajectory.rho, junction.frequency_scale)
        return cls(junction, method, times, tol, trajectory.error, details, series)

    @classmethod
    def joined(cls, pieces: Iterable[Self], times: Array) -> Self:
        """Return one result from pieces at consecutive ``times``, holding one piece at a time."""
        series: dict[str, Array] = {}
        start, error = 0, 0.0
        for piece in pieces:
            if piece.times.size == times.size:
                series = piece.series
            for name, values in () if series is piece.series else piece.series.items():
                if name not in series:
                    series[name] = np.empty((times.size, *values.shape[1:]), values.dtype)
                series[name][start : start + piece.times.size] = values
            start, error = start + piece.times.size, max(error, piece.error_estimate)
        return replace(piece, times=times, error_estimate=error, series=series)

    def keeping(self, names: Collection[str]) -> Self:
        """Return a result that holds the named groups of ``KEEPABLE`` in place of ρ."""
        if "rho" in names:
            return self
        series = {name: values for name, values in self.series.items() if name != "rho"}
        series.update({name: np.array(self.group(name)) for name in names})
        return replace(self, series=series)

    def holds(self, group: str) -> bool:
        """Return whether a group of ``KEEPABLE`` was kept, or follows from ρ."""
        return group in self.series or "rho" in self.series

    def group(self, name: str) -> Array:
        """Return all of one group of ``KEEPABLE``; for ``"temperatures"`` that is <p_j²>."""
        if not self.holds(name):
            raise InputError(f"This result did not keep {name!r}; solve again with it in keep=.")
        if name in self.series:
            return self.series[name]
        if name == "energies":
            return observables.site_energies(self.rho, self._stiffness) * self.units.energy
        if name == "modes":
            modes = self.junction.model.normal_modes[1]
            return observables.mode_energies(self.rho, self._stiffness, modes) * self.units.energy
        if name == "currents":
            return self._currents(*np.array(self.bonds, int).reshape(-1, 2).T)
        if name == "temperatures":
            return observables.momentum_squares(self.rho)
        return observables.commutator(self.rho, np.arange(self.junction.size))

    @property
    def rho(self) -> Array:
        """ρ_ab = <φ_b φ_a> with φ = (u, p), mass-weighted and with ħ = 1; shape (times, 2N, 2N)."""
        return self.group("rho")

    @property
    def converged(self) -> bool:
        """Whether ``error_estimate`` is within ``tol``."""
        return self.error_estimate <= self.tol

    @property
    def exact(self) -> bool:
        """Whether the method has exact leads."""
        return "lead_current" in self.series

    @cached_property
    def bonds(self) -> tuple[tuple[int, int], ...]:
        """The pairs j < k that a force constant joins at some time."""
        if "drive" not in self.series:
            return self.junction.bonds
        return bonds_of(np.abs(self._stiffness).max(axis=0))

    @cached_property
    def _bond_columns(self) -> dict[tuple[int, int], int]:
        return {bond: number for number, bond in enumerate(self.bonds)}

    @cached_property
    def _stiffness(self) -> Array:
        static = self.junction.model.stiffness * self.junction.frequency_scale**2
        stiffness: Array = static + self.series.get("drive", 0.0)
        return stiffness

    def energy(self) -> Array:
        """Return the energy of the center, E = ½ Tr[diag(K, 1) ρ], shape (times,)."""
        total: Array = self.site_energies().sum(axis=1)
        return total

    def site_energies(self) -> Array:
        """Return the energy of each coordinate, shape (times, N); they sum to ``energy``."""
        return self.group("energies")

    def mode_energies(self) -> Array:
        """Return the energy of each of ``junction.mode_frequencies``; they sum to ``energy``."""
        return self.group("modes")

    def energy_changes(self, by: str = "sites") -> Array:
        """Return the energy that ``"sites"``, ``"atoms"`` or ``"modes"`` gained since the start."""
        parts = {
            "sites": self.site_energies,
            "atoms": self.atom_energies,
            "modes": self.mode_energies,
        }
        energies = parts[choice("by", by, parts)]()
        changes: Array = energies - energies[0]
        return changes

    def current(self, source: int, target: int) -> Array:
        """Return the heat flow from one coordinate to another, shape (times,)."""
        j, k = observables.checked_bond(self.junction.size, source, target)
        flow = self._currents(np.array([min(j, k)]), np.array([max(j, k)]))[:, 0]
        return self._resolved_flow(flow if j < k else -flow, "A bond's current")

    def commutator(self, site: int) -> Array:
        """Return <[u_j, p_j]>, shape (times,); it is i in an exact theory."""
        site = checks.index("site", site, self.junction.size, "the center")
        return self.group("commutators")[:, site]

    def lead_power(self, lead: int | str) -> Array:
        """Return <p·F>, the work that a lead's force does on the center per time."""
        power = self.series["lead_power"][:, self.junction.checked_lead(lead)]
        return self._resolved_flow(power, "A lead's power")

    def lead_current(self, lead: int | str) -> Array:
        """Return the heat flow across a lead's contact into the center, ½(<p·F> − <u·dF/dt>)."""
        if not self.exact:
            raise InputError(
                f"The method {self.method!r} has no lead current, because a wide-band lead has no "
                "contact bond. Use lead_power, or an exact method such as 'full'."
            )
        current = self.series["lead_current"][:, self.junction.checked_lead(lead)]
        return self._resolved_flow(current, "A lead's current")

    def drive_power(self) -> Array:
        """Return ½ <u·(dΔK/dt)·u>. With the lead powers it sums to dE/dt."""
        return self.series.get("drive_power", np.zeros(self.times.size))

    def _currents(self, sources: Array, targets: Array) -> Array:
        """Return the flows from j to k for j ≤ k, shape (times, pairs)."""
        if "rho" in self.series:
            flows = observables.bond_currents(self.rho, self._stiffness, sources, targets)
            return flows * self.units.power
        kept, column = self.group("currents"), self._bond_columns
        columns = np.array(
            [column.get(bond, -1) for bond in zip(sources, targets, strict=True)], int
        )
        flows = np.zeros((self.times.size, columns.size))
        flows[:, columns >= 0] = kept[:, columns[columns >= 0]]
        return flows

    def _error(self, name: str) -> float:
        return float(self.details.get(name, 0.0))

    @cached_property
    def _faint(self) -> bool:
        return flows_are_faint(self.junction, self._error("flow_error"))

    def _resolved_flow(self, flows: Array, quantity: str) -> Array:
        if is_unresolved(flows, self.times, error := self._error("flow_error")) and self._faint:
            warn_unresolved(quantity, error, self.units.label("power"), self.method)
        return flows

    def _energies_with_contacts(self) -> Array:
        energies: Array = self.site_energies() + self.series["contact_energy"]
        if is_unresolved(energies, self.times, error := self._error("energy_error")):
            warn_unresolved("The atoms' energy", error, self.units.label("energy"), self.method)
        return energies

    def _temperatures(self, groups: Array) -> Array:
        squares = self.group("temperatures") / self.junction.frequency_scale
        thermometer = Thermometer(self.junction.model, not self.exact)
        noise = 10 * max(self.error_estimate, 1e-10) * largest(squares)
        thermal, error = squares - thermometer.zero_point, self._error("momentum_error")
        error += 1e-13 * largest(squares) * self.junction.scale.energy
        means = thermal @ groups / groups.sum(axis=0) * self.junction.scale.energy
        warm = any(lead.temperature for lead in self.junction.model.reservoirs)
        if warm and any(is_unresolved(mean, self.times, error) for mean in means.T):
            quantity = "The thermal part of <p²>, which gives the local temperature,"
            warn_unresolved(quantity, error, self.units.label("energy"), self.method)
        found = thermometer.temperatures(thermal, groups, noise)
        return found * self.junction.scale.temperature
