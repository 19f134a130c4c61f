"""A transient as named columns, and as a summary."""

from typing import Any

from junction.results.transient import Transient


def result_columns(result: Transient) -> dict[str, Any]:
    """Return time, energy, each bond's current and the leads' flows.

    A junction of atoms has thousands of bonds, so it gets the current through its middle instead.
    """
    columns: dict[str, Any] = {"time": result.times}
    if result.holds("energies"):
        columns["energy"] = result.energy()
    if result.holds("currents") and result.junction.structure is None:
        flows = zip(result.bonds, result.group("currents").T, strict=True)
        columns.update({f"current_{j}_{k}": flow for (j, k), flow in flows})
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


def result_summary(result: Transient, columns: dict[str, Any] | None = None) -> str:
    """Return the method, its error, the units and the last values in a few lines."""
    label = result.units.label
    chosen = " (the cheapest exact method here)" if "chosen_by" in result.details else ""
    lines = [
        f"Method: {result.method}{chosen}",
        f"Error estimate: {result.error_estimate:.1e} (tol = {result.tol:g})",
        "Units: natural (ħ = k_B = 1)"
        if result.units.name == "natural"
        else f"Units: time in {label('time')}, energy in {label('energy')}, "
        f"currents and powers in {label('power')}",
    ]
    last = list((columns or result_columns(result)).items())[:8]
    return "\n".join(
        [*lines, "At the end: " + ", ".join(f"{name} = {values[-1]:.6g}" for name, values in last)]
    )
