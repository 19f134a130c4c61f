"""The arrays that a transient stores, and how a solver's dimensionless output becomes them."""

import numpy as np

from junction.anharmonic import TermValues
from junction.numerics.arrays import Array
from junction.numerics.derivative import derivative
from junction.response.steady_parts import SteadyParts
from junction.states import formulas
from junction.states.starts import carried_start, state_before
from junction.states.trajectory import (
    LocalTrajectory,
    Trajectory,
    bare_contact_energies,
    lead_flows,
)
from junction.system import Junction

KEEPABLE = ("rho", "energies", "currents", "temperatures", "commutators", "modes")
"""What ``keep=`` can name. The flows of the leads and of the drive are always kept."""

HEAT = "heat"
"""In ``keep``, this asks for the heat and the work at once."""

LOCAL_GROUPS = ("energies", "currents", "temperatures")
"""Those that need ρ on the bonds only."""

STANDARD_ERROR = "error_"
WHOLE_STANDARD_ERROR = "whole_error_"
"""After a coupled start the series are changes, and the whole values have errors of their own."""


class _Entry:
    """An entry of ``Series`` as an attribute, which is None if it was not stored."""

    def __init__(self, key: str = "") -> None:
        self._key = key

    def __set_name__(self, owner: type, name: str) -> None:
        self._key = self._key or name

    def __get__(self, series: "Series", owner: type) -> Array | None:
        return series.get(self._key)

    def __set__(self, series: "Series", values: Array) -> None:
        series[self._key] = values


class Series(dict[str, Array]):
    """Arrays in the junction's units, time first; ``netcdf.SERIES`` has their axes and meanings.

    It is a dict because ``Result.series`` was released as one. The code reads the attributes.
    """

    rho = _Entry()
    mean = _Entry()
    drive = _Entry()
    drive_power = _Entry()
    # From a method that has the leads' forces:
    lead_power = _Entry()
    contact_energy = _Entry()
    contact_by_lead = _Entry()
    lead_current = _Entry()  # with exact leads
    # What stands for ρ:
    site_energies = _Entry("energies")
    mode_energies = _Entry("modes")
    bond_currents = _Entry("currents")
    momentum_squares = _Entry("temperatures")
    commutators = _Entry()
    atom_uu = _Entry()
    atom_pu = _Entry()
    atom_currents = _Entry()

    @property
    def terms(self) -> TermValues | None:
        """What an anharmonic method adds."""
        return (
            TermValues(*map(self.__getitem__, TermValues._fields)) if "potential" in self else None
        )

    @property
    def exact(self) -> bool:
        """Whether it belongs to the junction's own leads, and not to a wide band."""
        return self.lead_power is None or self.lead_current is not None

    def standard_errors(self, whole: bool) -> dict[str, Array]:
        """Return those of the stored values, or of the ``whole`` ones after a coupled start."""
        prefix = WHOLE_STANDARD_ERROR if whole else STANDARD_ERROR
        return {key.removeprefix(prefix): self[key] for key in self if key.startswith(prefix)}

    @classmethod
    def of_trajectory(
        cls,
        junction: Junction,
        times: Array,
        tol: float,
        trajectory: Trajectory,
        past: SteadyParts | None,
    ) -> "Series":
        model, scale, frequency = junction.model, junction.scale, junction.frequency_scale
        moments, series = times / scale.time, cls()
        if trajectory.force.size:
            power, current, contact = lead_flows(
                trajectory.model or model, moments, trajectory.force, trajectory.force_rate
            )
            series.lead_power, series.contact_energy = power * scale.power, contact * scale.energy
            bare, switches = bare_contact_energies(
                trajectory.model or model, moments, trajectory.force
            )
            series.contact_by_lead = switches * bare * scale.energy
            if any(lead.switch for lead in model.reservoirs):
                series["bare_contact"] = bare * scale.energy
            if current is not None:
                series.lead_current = current * scale.power
        if model.drive is not None:
            series.drive = model.drive(moments) * frequency**2
            rates = derivative(model.drive, moments, model.kinks_until(moments[-1]))
            squares = trajectory.rho.real[:, : model.size, : model.size]
            if model.coupled:
                before = (
                    carried_start(junction, tol, past)
                    if past
                    else state_before(junction, True, tol)
                )
                squares = squares + before.rho().real[: model.size, : model.size] * frequency
            series.drive_power = np.einsum("tjk,tjk->t", rates, squares) / 2 * scale.power
        if trajectory.terms is not None:
            series.update(formulas.with_units(trajectory.terms, junction)._asdict())
        elif trajectory.mean is not None:
            series.mean = trajectory.mean * np.repeat([frequency**-0.5, frequency**0.5], model.size)
        mean = trajectory.mean if trajectory.terms is None else trajectory.terms.mean
        if model.force is not None and mean is not None:
            power = (
                model.force.sizes(moments) * (mean[:, model.size :] @ model.force.vectors)
            ).sum(axis=1)
            series.drive_power = series.get("drive_power", 0.0) + power * scale.power
        series.rho = formulas.with_dimensions(trajectory.rho, frequency)
        return series

    @classmethod
    def of_local(cls, junction: Junction, local: LocalTrajectory) -> "Series":
        """The arrays are large, so they get their units in place."""
        scale, frequency = junction.scale, junction.frequency_scale
        units = dict.fromkeys(
            ("lead_power", "lead_current", "currents", "atom_currents"), scale.power
        )
        units |= {"temperatures": frequency, "atom_uu": 1 / frequency, "atom_pu": 1.0}
        for name, values in local.series.items():
            values *= units.get(name, scale.energy)
        return cls(local.series)

    def has_pair_form(self, group: str) -> bool:
        return (
            self.rho is not None
            or (self.atom_uu if group == "energies" else self.atom_pu) is not None
        )
