"""All steady-state tools on one junction, as ``phonoflux steady`` prints and plots them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.steady.conductance import conductance
from analytic.steady.transport import local_density_of_states, transmission
from comparison.methods.long_times import steady_state
from comparison.methods.table import METHODS
from junction.errors import NoSteadyStateError, ValidityWarning, ignoring
from junction.numerics.arrays import Array, summed_in_groups
from junction.response.green import Green
from junction.response.grids import even_grid, resolving_grid
from junction.results.result import SteadyState
from junction.results.tables import steady_tables
from junction.runtime import checks
from junction.runtime.display import Summarised, Summary
from junction.runtime.limits import Cost
from junction.solving.choosing import default_method
from junction.system import Junction, checked_junction

_PRINTED_ROWS = 12


class _AtLeast(int):
    """The default of ``points``, to which more are added around resonances."""


DEFAULT_POINTS = _AtLeast(400)


@dataclass(frozen=True, eq=False, repr=False)
class SteadyReport(Summarised):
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
    state: SteadyState | None = None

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

    def tables(self) -> dict[str, dict[str, Any]]:
        """Return tidy tables by name: spectrum, conductance, leads, sites or atoms, and bonds."""
        columns = self.columns()
        columns.pop("local_temperature", None)
        curve = {
            name: columns.pop(name)
            for name in list(columns)
            if name.startswith(("temperature", "conductance"))
        }
        tables = {"spectrum": columns} | ({"conductance": curve} if len(curve) > 1 else {})
        return tables | (steady_tables(self.state) if self.state else {})

    def summary(self) -> Summary:
        label, lines = self.junction.scale.label, ["Steady state with exact leads", *self.notes]
        temperature = f"temperature ({label('temperature')})"
        tables: list[dict[str, Any]] = []
        if self.energy is not None:
            lines.append(f"Energy of the center: {self.energy:.8g} ({label('energy')})")
        if self.lead_currents is not None:
            titles = [lead.title(number) for number, lead in enumerate(self.junction.leads)]
            tables.append(
                {
                    "lead": titles,
                    temperature: self.lead_temperatures,
                    f"current in ({label('power')})": self.lead_currents,
                }
            )
        if self.local_temperatures is not None:
            sites = range(self.local_temperatures.size)
            tables.append({self.part: sites, f"local {temperature}": self.local_temperatures})
        even = np.linspace(self.frequencies[0], self.frequencies[-1], _PRINTED_ROWS)
        rows: Any = np.searchsorted(self.frequencies, even)
        if self.transmission is not None:
            rows = np.append(rows, peak := self.transmission.argmax())
            lines.append(f"Highest transmission: {self.transmission[peak]:.6g}")
        spectra = {
            f"frequency ({self.frequency_unit})": self.frequencies,
            "transmission": self.transmission,
            "density of states": self.density.sum(axis=1),
        }
        tables.append({name: v[np.unique(rows)] for name, v in spectra.items() if v is not None})
        if self.conductance is not None:
            tables.append(
                {
                    temperature: self.temperatures[::2],
                    f"conductance ({label('conductance')})": self.conductance[::2],
                }
            )
        return Summary(lines, tables)


def steady_report(
    junction: Junction,
    source: int | str = 0,
    drain: int | str = 1,
    unit: str | None = None,
    points: int = DEFAULT_POINTS,
    tol: float = 1e-6,
) -> SteadyReport:
    """Return the transmission and conductance between two leads, and the steady state.

    Frequencies are in ``unit``; in physical units the default is THz. By default more than
    ``points`` are taken, so as to resolve every resonance; a number that you give is an even grid.

    Parameters
    ----------
    junction
        The center with its leads.
    source
        The lead that heat comes from, by index or name.
    drain
        The lead that it goes to.
    unit
        Of frequencies, for a junction in physical units: "THz", "meV", "cm-1" or "rad/fs".
    points
        The number of frequencies.
    tol
        The relative error to reach.
    """
    scale = checked_junction(junction).scale
    unit = unit or ("THz" if scale.name == "physical" else None)
    junction.require_static("Steady transport")
    resolving = isinstance(points, _AtLeast)
    points = checks.integer("points", points, minimum=2)
    Cost(1e-5 * points * junction.size, 100.0 * points * (junction.size + 10)).require(
        f"A spectrum of {points:,} points", "Ask for fewer."
    )
    grid = resolving_grid(Green(junction.model), points) if resolving else even_grid(points)
    frequencies = grid * scale.frequency * scale.frequency_factor(unit)
    temperatures = np.geomspace(0.02, 4, 23) * scale.temperature
    notes = list(junction.structure.report) if junction.structure else []

    def if_it_exists(quantity: Callable[[], Any]) -> Any:
        try:
            return quantity()
        except NoSteadyStateError as error:
            notes.append(str(error))
            return None

    harmonic = junction.replace(anharmonic=()) if junction.anharmonic else junction
    if junction.model.anharmonic:
        notes.append(
            "The state is that of 'second-born', an approximation. Transmission, conductance and "
            "density of states are those of the harmonic part alone."
        )
    density = local_density_of_states(harmonic, frequencies, unit)
    spectrum = curve = currents = local = energy = state = None
    with ignoring(ValidityWarning, "imaginary"):  # said once, above
        if len(junction.leads) > 1:
            spectrum = transmission(harmonic, frequencies, source, drain, unit)
            curve = conductance(harmonic, temperatures, source, drain, tol)
    if junction.instability is None:
        state = steady_state(junction, default_method(METHODS, junction), tol)
        junction = state.junction
        currents = np.array([state.lead_current(lead) for lead in range(len(junction.leads))])
        local = if_it_exists(
            state.atom_temperatures if junction.structure else state.local_temperatures
        )
        energy = if_it_exists(state.energy)
    else:
        notes.append("There is no steady state, because of the imaginary modes.")
    if junction.structure is not None:
        density = summed_in_groups(density, 3)
    return SteadyReport(
        junction, unit or scale.label("frequency"), frequencies, spectrum, density, temperatures,
        curve, [lead.temperature for lead in junction.leads], currents, local, energy, notes,
        state,
    )  # fmt: skip
