"""All steady-state tools on one junction, as ``phonoflux steady`` prints and plots them."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.steady.transport import conductance, local_density_of_states, transmission
from comparison.methods.long_times import steady_state
from junction.errors import NoSteadyStateError, ValidityWarning
from junction.numerics.arrays import Array, spread_indices
from junction.runtime import checks
from junction.runtime.limits import Cost
from junction.system import Junction, checked_junction

_PRINTED_ROWS = 12


@dataclass(frozen=True, eq=False)
class SteadyReport:
    """Steady transport with exact leads. What does not exist is None, and ``notes`` says why.

    ``density`` and ``local_temperatures`` are by atom if the junction has atoms.
    """

    junction: Junction
    frequency_unit: str
    frequencies: Array
    transmission: Array | None
    density: Array
    temperatures: Array
    conductance: Array | None
    lead_temperatures: list[float | None]
    lead_currents: Array | None
    local_temperatures: Array | None
    energy: float | None
    notes: list[str]

    @property
    def part(self) -> str:
        return "site" if self.junction.structure is None else "atom"

    def columns(self) -> dict[str, Any]:
        """Return the spectra and curves as named columns."""
        columns = {
            f"frequency ({self.frequency_unit})": self.frequencies,
            "transmission": self.transmission,
            **{f"density_{self.part}_{n}": values for n, values in enumerate(self.density.T)},
            f"temperature ({self.junction.scale.label('temperature')})": self.temperatures,
            f"conductance ({self.junction.scale.label('conductance')})": self.conductance,
            "local_temperature": self.local_temperatures,
        }
        return {name: values for name, values in columns.items() if values is not None}

    def __repr__(self) -> str:
        label, lines = self.junction.scale.label, ["Steady state with exact leads", *self.notes]
        temperature = f"temperature ({label('temperature')})"
        if self.energy is not None:
            lines.append(f"Energy of the center: {self.energy:.8g} ({label('energy')})")
        if self.lead_currents is not None:
            titles = [lead.title(number) for number, lead in enumerate(self.junction.leads)]
            flows = {
                temperature: self.lead_temperatures,
                f"current in ({label('power')})": self.lead_currents,
            }
            lines += _table({"lead": titles, **flows}, len(titles))
        if self.local_temperatures is not None:
            sites = range(self.local_temperatures.size)
            lines += _table(
                {self.part: sites, f"local {temperature}": self.local_temperatures}, len(sites)
            )
        spectra = {
            f"frequency ({self.frequency_unit})": self.frequencies,
            "transmission": self.transmission,
            "density of states": self.density.sum(axis=1),
        }
        lines += _table({name: v for name, v in spectra.items() if v is not None}, _PRINTED_ROWS)
        if self.conductance is not None:
            curve = {
                temperature: self.temperatures,
                f"conductance ({label('conductance')})": self.conductance,
            }
            lines += _table(curve, _PRINTED_ROWS)
        return "\n".join(lines).strip()


def steady_report(
    junction: Junction,
    source: int = 0,
    drain: int = 1,
    unit: str | None = None,
    points: int = 400,
    tol: float = 1e-6,
) -> SteadyReport:
    """Return the transmission and conductance between two leads, and the steady state.

    Frequencies are in ``unit``; in physical units the default is THz.
    """
    scale = checked_junction(junction).scale
    unit = unit or ("THz" if scale.name == "physical" else None)
    points = checks.integer("points", points, minimum=2)
    Cost(1e-5 * points * junction.size, 100.0 * points * (junction.size + 10)).require(
        f"A spectrum of {points:,} points", "Ask for fewer."
    )
    # The band top is 2 in the model's units. Midpoints keep clear of it and of 0.
    frequencies = (
        2 * (np.arange(points) + 0.5) / points * scale.frequency * scale.frequency_factor(unit)
    )
    temperatures = np.geomspace(0.02, 4, 23) * scale.temperature
    notes = list(junction.structure.report) if junction.structure else []

    def if_it_exists(quantity: Callable[[], Any]) -> Any:
        try:
            return quantity()
        except NoSteadyStateError as error:
            notes.append(str(error))
            return None

    density = local_density_of_states(junction, frequencies, unit)
    spectrum = curve = currents = local = energy = None
    with warnings.catch_warnings(action="ignore", category=ValidityWarning):  # said once, above
        if len(junction.leads) > 1:
            spectrum = transmission(junction, frequencies, source, drain, unit)
            curve = conductance(junction, temperatures, source, drain, tol)
    if junction.instability is None:
        state = steady_state(junction, "full", tol)
        junction = state.junction
        currents = np.array([state.lead_current(lead) for lead in range(len(junction.leads))])
        local = if_it_exists(
            state.atom_temperatures if junction.structure else state.local_temperatures
        )
        energy = if_it_exists(state.energy)
    else:
        notes.append("There is no steady state, because of the imaginary modes.")
    if junction.structure is not None:
        density = density @ junction.structure.members
    return SteadyReport(
        junction, unit or scale.label("frequency"), frequencies, spectrum, density, temperatures,
        curve, [lead.temperature for lead in junction.leads], currents, local, energy, notes,
    )  # fmt: skip


def _table(columns: dict[str, Any], rows: int) -> list[str]:
    """Return a blank line and about ``rows`` evenly spaced rows."""
    count = len(next(iter(columns.values())))
    shown = spread_indices(count, rows)
    cells = [
        [name, *(values[n] if isinstance(values[n], str) else f"{values[n]:.6g}" for n in shown)]
        for name, values in columns.items()
    ]
    widths = [max(map(len, column)) for column in cells]
    return ["", *("  ".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True))]
