"""The result of every transient method."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from junction import checks, observables
from junction.arrays import Array, largest
from junction.errors import InputError
from junction.protocols import derivative
from junction.system import Junction, bonds_of
from junction.thermometer import Thermometer
from junction.trajectory import Trajectory, lead_flows
from junction.units import Units, unit_system


@dataclass(frozen=True, eq=False)
class Result:
    """ρ(t) of a junction, and the observables that follow from it, in the junction's units.

    Attributes
    ----------
    times : (times,)
    rho : (times, 2N, 2N), complex
        ρ_ab = <φ_b φ_a> with φ = (u, p), mass-weighted and with ħ = 1.
    error_estimate
        Of the dimensionless ρ, relative to its largest entry; comparable with ``tol``.
    details
        How the method got there, such as its ``step``.
    series
        What does not follow from ρ alone, by name. Read it through the methods.
    """

    junction: Junction = field(repr=False)
    method: str
    times: Array = field(repr=False)
    rho: Array = field(repr=False)
    tol: float
    error_estimate: float
    details: dict[str, float | str]
    series: dict[str, Array] = field(repr=False)

    @classmethod
    def from_trajectory(
        cls, junction: Junction, method: str, times: Array, tol: float, trajectory: Trajectory
    ) -> "Result":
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
            changes = np.array([model.drive(t) for t in moments])
            series["drive"] = changes * junction.frequency_scale**2
            rates = derivative(model.drive, moments, model.breakpoints)
            squares = trajectory.rho.real[:, : model.size, : model.size]
            series["drive_power"] = np.einsum("tjk,tjk->t", rates, squares) / 2 * scale.power
        details = dict(trajectory.details)
        if "step" in details:
            details["step"] = float(details["step"]) * scale.time
        rho = observables.with_dimensions(trajectory.rho, junction.frequency_scale)
        return cls(junction, method, times, rho, tol, trajectory.error, details, series)

    @property
    def converged(self) -> bool:
        """Whether ``error_estimate`` is within ``tol``."""
        return self.error_estimate <= self.tol

    @property
    def units(self) -> Units:
        return unit_system(self.junction.units)

    @cached_property
    def bonds(self) -> tuple[tuple[int, int], ...]:
        """The pairs j < k that a force constant joins at some time."""
        return bonds_of(self._stiffness.reshape(-1, *self._stiffness.shape[-2:]).any(axis=0))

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
        return observables.site_energies(self.rho, self._stiffness) * self.units.energy

    def current(self, source: int, target: int) -> Array:
        """Return the heat flow from one coordinate to another, shape (times,)."""
        bond = observables.checked_bond(self.junction.size, source, target)
        return observables.bond_currents(self.rho, self._stiffness, *bond) * self.units.power

    def commutator(self, site: int) -> Array:
        """Return <[u_j, p_j]>, shape (times,); it is i in an exact theory."""
        return observables.commutator(
            self.rho, checks.index("site", site, self.junction.size, "the center")
        )

    def lead_power(self, lead: int) -> Array:
        """Return <p·F>, the work that a lead's force does on the center per time."""
        return self.series["lead_power"][:, self._lead(lead)]

    def lead_current(self, lead: int) -> Array:
        """Return the heat flow across a lead's contact into the center, ½(<p·F> − <u·dF/dt>)."""
        if "lead_current" not in self.series:
            raise InputError(
                f"The method {self.method!r} has no lead current, because a wide-band lead has no "
                "contact bond. Use lead_power, or an exact method such as 'full'."
            )
        return self.series["lead_current"][:, self._lead(lead)]

    def drive_power(self) -> Array:
        """Return ½ <u·(dΔK/dt)·u>. With the lead powers it sums to dE/dt."""
        return self.series.get("drive_power", np.zeros(self.times.size))

    def local_temperatures(self) -> Array:
        """Return the temperature of each coordinate, shape (times, N).

        It is the one at which the coupled, undriven junction in equilibrium has the same <p_j²>.
        """
        return self._temperatures(np.eye(self.junction.size))

    def _temperatures(self, groups: Array) -> Array:
        squares = observables.momentum_squares(self.rho) / self.junction.frequency_scale
        thermometer = Thermometer(self.junction.model, "lead_current" not in self.series)
        noise = 10 * max(self.error_estimate, 1e-10) * largest(squares)
        found = thermometer.temperatures(squares - thermometer.zero_point, groups, noise)
        return found * self.junction.scale.temperature

    def _lead(self, lead: int) -> int:
        return checks.index("lead", lead, len(self.junction.leads), "the junction's leads")


@dataclass(frozen=True, eq=False)
class TwoTimeResult:
    """The Green's functions on the plane (t, t'); each has shape (times, times, 2N, 2N).

    ``correlation`` is P(t, t') = <φ_b(t') φ_a(t)>, and ``diagonal`` the result at t = t'.
    """

    correlation: Array = field(repr=False)
    diagonal: Result

    @property
    def times(self) -> Array:
        return self.diagonal.times

    @property
    def error_estimate(self) -> float:
        return self.diagonal.error_estimate

    @cached_property
    def lesser(self) -> Array:
        """D^<(t, t') = −i P."""
        return -1j * self.correlation

    @cached_property
    def greater(self) -> Array:
        """D^>(t, t') = −i <φ_a(t) φ_b(t')>."""
        return -1j * self.correlation.conj()

    @cached_property
    def retarded(self) -> Array:
        """D^R(t, t') = θ(t − t') (D^> − D^<), which is real; θ(0) = 1."""
        values: Array = -2 * self.correlation.imag * np.tri(self.times.size)[:, :, None, None]
        return values
