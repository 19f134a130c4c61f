"""Transients and steady states as named columns."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from junction.errors import InputError, NoSteadyStateError
from junction.numerics.matrices.sparse import upper_pairs
from junction.results.steady import Steady
from junction.results.transient import Transient


def result_columns(result: Transient) -> dict[str, Any]:
    """Return time, energy, each bond's current and the leads' flows.

    A junction of atoms has thousands of bonds, so it gets the current through its middle instead.
    """
    if not result.junction.model.coupled or result.relative:
        return _columns(result)
    changes = {f"{name}_change": values for name, values in _columns(result.change).items()}
    whole = _columns(result)
    # What was not zero before t = 0 stands beside its change, which has more digits.
    return whole | {
        name: values
        for name, values in changes.items()
        if name.startswith(("energy", "mode")) or (name.removesuffix("_change") not in whole)
    }


def _columns(result: Transient) -> dict[str, Any]:
    columns: dict[str, Any] = {"time": result.times}
    groups = {"energies": _energy, "currents": _currents, "": _flows}
    groups = {name: read for name, read in groups.items() if not name or result.holds(name)}
    for read in groups.values():
        with suppress(NoSteadyStateError):
            columns |= read(result)
    kept: dict[str, tuple[str, Callable[[], Any]]] = {
        "temperatures": ("temperature", lambda: kept_temperatures(result)),
        "modes": ("mode_energy", result.mode_energies),
        "commutators": ("commutator", lambda: result.group("commutators").imag),
    }
    for group, (name, table) in kept.items():
        with suppress(NoSteadyStateError):
            if group in result.series:
                columns |= {f"{name}_{n}": values for n, values in enumerate(table().T)}
    return columns


def _energy(result: Transient) -> dict[str, Any]:
    columns = {"energy": result.energy()}
    if result.junction.anharmonic:
        columns["anharmonic_energy"] = result.anharmonic_energy()
    return columns


def _currents(result: Transient) -> dict[str, Any]:
    if result.junction.structure is None and not result.junction.sparse:
        return {f"current_{j}_{k}": result.current(j, k) for j, k in result.bonds}
    return {"current_middle": result.middle_current()} if result.junction.size > 3 else {}


def _flows(result: Transient) -> dict[str, Any]:
    columns = {}
    for number, lead in enumerate(result.junction.leads):
        suffix = f"{number}" if lead.name is None else f"{number}_{lead.name}"
        with suppress(NoSteadyStateError):
            if result.series.lead_power is not None:
                columns[f"lead_power_{suffix}"] = result.lead_power(number)
        if result.exact:
            columns[f"lead_current_{suffix}"] = result.lead_current(number)
    if result.series.drive_power is not None:
        columns["drive_power"] = result.drive_power()
    if result.known_integrals():
        columns |= _heats(result)
    if errors := result.standard_errors:
        named = {"energy": "energy", "middle_current": "current_middle"}
        columns |= {f"{named[key]}_standard_error": errors[key] for key in named if key in errors}
        columns |= {
            f"lead_current_{n}_standard_error": error
            for n, error in enumerate(errors["lead_current"].T)
        }
    return columns


def _heats(result: Transient) -> dict[str, Any]:
    """Return the terms of the two laws, as far as they exist."""
    columns, leads = {"work": result.work()}, range(len(result.junction.leads))
    columns |= {f"lead_heat_{n}": result.lead_heat(n) for n in leads}
    with suppress(InputError):
        columns |= {f"contact_energy_{n}": result.contact_energy(n) for n in leads}
    with suppress(InputError):
        columns["entropy"] = result.entropy()
        if not result.junction.model.coupled:
            columns["entropy_production"] = result.entropy_production()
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
        *_findings(result),
    ]


def _findings(result: Transient) -> list[str]:
    lines, label = [], result.units.label
    if "period" in result.details:
        leads = result.junction.leads
        lines = [f"Cycle of period {result.details['period']:.6g} ({label('time')})"]
        lines += [
            f"Mean heat out of {lead.title(n)}: {result.mean_heat(n):.6g} ({label('power')})"
            for n, lead in enumerate(leads)
        ]
        lines.append(f"Mean work: {result.mean_work():.6g} ({label('power')})")
        if (operation := result.operation()) == "engine":
            carnot = result.carnot_efficiency()
            lines.append(
                f"An engine of efficiency {result.efficiency():.4g}; Carnot's is {carnot:.4g}"
            )
        else:
            kind = (
                "A refrigerator"
                if operation == "refrigerator"
                else "Neither an engine nor a refrigerator"
            )
            lines += [
                kind,
                f"Coefficient of performance: {result.coefficient_of_performance():.4g}",
            ]
    if (distance := result.hartree_distance) is not None:
        lines.append(f"Distance from 'hartree', a measure of the approximation: {distance:.1e}")
    if result.standard_errors:
        lines.append(
            f"The error is statistical, of {result.details['samples']} orbits; tol does not apply"
        )
    try:
        lines.append(
            f"Time in which the kick's energy falls to 1/e: {result.cooling_time():.3g} "
            f"({label('time')})"
        )
    except NoSteadyStateError as error:
        lines.append(f"No cooling time. {error}")
    except InputError:  # there is no kick, or more than a kick
        pass
    return lines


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
    if state.local:
        pairs = upper_pairs(junction.model.matrix, junction.size // count)
    else:
        pairs = np.array(state.bonds, int).reshape(-1, 2) // (junction.size // count)
        pairs = np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)
    if junction.structure:
        flows = known(lambda: state.atom_pair_currents()[1])
    else:
        flows = (
            state.bond_currents(*pairs.T)
            if state.local
            else [known(state.current, *p) for p in pairs]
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
