"""Transients and steady states as named columns."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from junction.errors import NoSteadyStateError
from junction.results.steady import Steady
from junction.results.transient import Transient


def result_columns(result: Transient) -> dict[str, Any]:
    """Return time, energy, each bond's current and the leads' flows.

    A junction of atoms has thousands of bonds, so it gets the current through its middle instead.
    """
    columns: dict[str, Any] = {"time": result.times}
    if result.holds("energies"):
        columns["energy"] = result.energy()
    if result.holds("currents") and result.junction.structure is None:
        columns.update({f"current_{j}_{k}": result.current(j, k) for j, k in result.bonds})
    elif result.holds("currents") and len(result.atoms) > 1:
        columns["current_middle"] = result.middle_current()
    for number, lead in enumerate(result.junction.leads):
        suffix = f"{number}" if lead.name is None else f"{number}_{lead.name}"
        columns[f"lead_power_{suffix}"] = result.lead_power(number)
        if result.exact:
            columns[f"lead_current_{suffix}"] = result.lead_current(number)
    if result.junction.drive is not None:
        columns["drive_power"] = result.drive_power()
    if "temperatures" in result.series:
        columns.update(
            {f"temperature_{n}": values for n, values in enumerate(kept_temperatures(result).T)}
        )
    if "modes" in result.series:
        columns.update(
            {f"mode_energy_{n}": values for n, values in enumerate(result.mode_energies().T)}
        )
    if "commutators" in result.series:
        columns.update(
            {
                f"commutator_{n}": values.imag
                for n, values in enumerate(result.group("commutators").T)
            }
        )
    return columns


def kept_temperatures(result: Transient) -> Any:
    """Return the local temperatures by atom if there are atoms, and otherwise by coordinate."""
    return result.atom_temperatures() if result.junction.structure else result.local_temperatures()


def method_lines(result: Transient) -> list[str]:
    """Return the method, its error and the units."""
    label = result.units.label
    chosen = " (the cheapest exact method here)" if "chosen_by" in result.details else ""
    return [
        f"Method: {result.method}{chosen}",
        f"Error estimate: {result.error_estimate:.1e} (tol = {result.tol:g})",
        "Units: natural (ħ = k_B = 1)"
        if result.units.name == "natural"
        else f"Units: time in {label('time')}, energy in {label('energy')}, "
        f"currents and powers in {label('power')}",
    ]


def result_summary(result: Transient, columns: dict[str, Any] | None = None) -> str:
    """Return ``method_lines`` and the last values."""
    last = list((columns or result_columns(result)).items())[:8]
    values = ", ".join(f"{name} = {values[-1]:.6g}" for name, values in last)
    return "\n".join([*method_lines(result), f"At the end: {values}"])


def steady_tables(state: Steady) -> dict[str, dict[str, Any]]:
    """Return one table each for the leads, the sites or atoms, and the bonds.

    What does not exist in the steady state is NaN.
    """
    junction, label = state.junction, state.units.label
    leads = range(len(junction.leads))

    def known(quantity: Callable[..., Any], *arguments: int) -> Any:
        try:
            return quantity(*arguments)
        except NoSteadyStateError:
            return np.nan

    part, count = (
        ("atom", len(junction.structure)) if junction.structure else ("site", junction.size)
    )
    energies = known(state.atom_energies if junction.structure else state.site_energies)
    temperatures = known(
        state.atom_temperatures if junction.structure else state.local_temperatures
    )
    pairs = np.unique(np.array(state.bonds, int).reshape(-1, 2) // (junction.size // count), axis=0)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    flows = (
        known(lambda: state.atom_pair_currents()[1])
        if junction.structure
        else [known(state.current, *pair) for pair in pairs]
    )
    return {
        "leads": {
            "lead": list(leads),
            "name": [lead.name or "" for lead in junction.leads],
            f"temperature ({label('temperature')})": [lead.temperature for lead in junction.leads],
            f"current ({label('power')})": [state.lead_current(lead) for lead in leads],
            f"power ({label('power')})": [known(state.lead_power, lead) for lead in leads],
        },
        f"{part}s": {
            part: np.arange(count),
            f"energy ({label('energy')})": np.broadcast_to(energies, count),
            f"temperature ({label('temperature')})": np.broadcast_to(temperatures, count),
        },
        "bonds": {
            "source": pairs[:, 0],
            "target": pairs[:, 1],
            f"current ({label('power')})": np.broadcast_to(flows, len(pairs)),
        },
    }


def long_form(tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return one row for each number in ``steady_tables``: its quantity, place, value and unit."""
    rows = []
    for name, columns in tables.items():
        index, *rest = columns.values()
        for heading, values in columns.items():
            quantity, _, unit = heading.removesuffix(")").partition(" (")
            targets = rest[0] if "target" in columns else [np.nan] * len(index)
            rows += [
                (f"{name[:-1]}_{quantity}", *row, unit)
                for row in zip(index, targets, values, strict=True)
                if unit
            ]
    return dict(
        zip(
            ("quantity", "index", "target", "value", "unit"),
            map(list, zip(*rows, strict=True)),
            strict=True,
        )
    )
