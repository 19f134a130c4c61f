"""Plots of a result, a comparison and a steady report."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from comparison.reports import SteadyReport
from comparison.side_by_side import Comparison
from figures.plots import style
from figures.plots.bench import draw_comparison
from junction.errors import InputError, NoSteadyStateError
from junction.numerics.arrays import spread_indices
from junction.results.result import Result
from junction.results.tables import kept_temperatures
from junction.runtime.files import Location

MOST_CURVES = 7


def plot_result(result: Result, path: Location | None = None) -> Figure:
    """Draw the energy, the currents within the center, and the leads' flows against time.

    Parameters
    ----------
    result
        A transient, as ``solve`` returns it.
    path
        A PNG, PDF or SVG file to write. By default none is written.
    """
    return saved_figure(_result_figure(result, window=False), path)


def show_result(result: Result, ax: Any) -> Any:
    """Do ``Result.plot``."""
    if ax is None:
        return _result_figure(result, window=True)
    axes, groups = np.ravel(np.array(ax, object)), _result_curves(result)
    if not all(hasattr(panel, "plot") for panel in axes):
        raise InputError(f"ax is {ax!r}; give matplotlib axes. To write a file, use plot_result.")
    if axes.size == 1:
        flows = {
            name: curve
            for title, curves in groups.items()
            if "current" in title or "power" in title
            for name, curve in curves.items()
        }
        groups = {f"heat flow ({result.units.label('power')})": flows}
    for panel, (title, curves) in zip(axes, groups.items(), strict=False):
        draw_curves(panel, result.times, curves)
        panel.set(xlabel=f"time ({result.units.label('time')})", ylabel=title)
        panel.legend()
    return ax


def _result_curves(result: Result) -> dict[str, dict[str, Any]]:
    """After a coupled start the energy is shown as its change, and so is all that has no value."""
    if not result.junction.model.coupled:
        return _curves(result)
    changes = {f"change of {title}": curves for title, curves in _curves(result.change).items()}
    try:
        whole = {} if result.relative else _curves(result, energy=False)
    except NoSteadyStateError:
        whole = {}
    return {
        title: curves for title, curves in changes.items() if not whole or "energy" in title
    } | whole


def _curves(result: Result, energy: bool = True) -> dict[str, dict[str, Any]]:
    label, leads = result.units.label, result.junction.leads
    groups: dict[str, dict[str, Any]] = {}
    if energy and result.holds("energies"):
        # Atoms drift, and the center's own energy grows for ever.
        if result.junction.structure and result.series.contact_energy is not None:
            total = {"with the contacts": result.atom_energies("paper").sum(axis=1)}
        else:
            total = {"center": result.energy()}
        groups[f"energy ({label('energy')})"] = total
    if result.holds("currents") and (result.junction.sparse or result.bonds):
        currents = {"through the middle": result.middle_current()}
        if (
            not (result.junction.sparse or result.junction.structure)
            and len(result.bonds) <= MOST_CURVES
        ):
            currents = {f"{j} → {k}": result.current(j, k) for j, k in result.bonds}
        groups[f"current ({label('power')})"] = currents
    if "temperatures" in result.series:
        values = kept_temperatures(result).T
        groups[f"temperature ({label('temperature')})"] = {
            str(n): values[n] for n in spread_indices(len(values), MOST_CURVES)
        }
    if result.series.lead_power is None:
        return groups
    name, flow = ("current", result.lead_current) if result.exact else ("power", result.lead_power)
    groups[f"lead {name} ({label('power')})"] = {
        style.plain(lead.title(number)): flow(number)
        for number, lead in enumerate(leads[:MOST_CURVES])
    }
    if result.known_integrals():
        heats = {style.plain(lead.title(n)): result.lead_heat(n) for n, lead in enumerate(leads)}
        groups[f"heat and work ({label('energy')})"] = {"work": result.work(), **heats}
    return groups


def _result_figure(result: Result, window: bool) -> Figure:
    groups, label = _result_curves(result), result.units.label
    with style.styled():
        figure, axes = style.panels(
            len(groups), 1, (6.8, 0.7 + 1.9 * len(groups)), window, sharex=True
        )
        for panel, (title, curves) in zip(axes, groups.items(), strict=True):
            draw_curves(panel, result.times, curves)
            panel.set_ylabel(title.replace("change of ", "change of\n"))
        axes[0].set_title(
            style.plain(", ".join(filter(None, [result.junction.name, result.method])))
        )
        axes[-1].set_xlabel(f"time ({label('time')})")
    return figure


def plot_comparison(comparison: Comparison, path: Location | None = None) -> Figure:
    """Draw the compared quantity for each method.

    Parameters
    ----------
    comparison
        What ``compare`` returns.
    path
        A PNG, PDF or SVG file to write. By default none is written.
    """
    with style.styled():
        figure, (axes,) = style.panels(1, 1, (6.8, 3.6))
        draw_comparison(comparison, [axes], with_reference=False)
        style.shared_legend(figure, axes)
    return saved_figure(figure, path)


def plot_steady(report: SteadyReport, path: Location | None = None) -> Figure:
    """Draw transmission, conductance, density of states and local temperatures.

    Parameters
    ----------
    report
        What ``steady_report`` returns.
    path
        A PNG, PDF or SVG file to write. By default none is written.
    """
    label, part = report.junction.scale.label, report.part
    frequency = f"frequency ({report.frequency_unit})"
    with style.styled():
        figure, axes = style.panels(2, 2, (7.4, 5.4))
        if report.transmission is not None and report.conductance is not None:
            axes[0].plot(report.frequencies, report.transmission)
            axes[1].semilogx(report.temperatures, report.conductance)
        shown = spread_indices(report.density.shape[1], 3)
        for number, site in enumerate(shown):
            curve = report.density[:, site]
            axes[2].plot(report.frequencies, curve, style.DASHES[number], label=f"{part} {site}")
        axes[2].legend()
        if report.local_temperatures is not None:
            axes[3].plot(report.local_temperatures, "o-", markersize=4)
            axes[3].xaxis.get_major_locator().set_params(integer=True)
            mean = report.local_temperatures.mean()  # a flat profile must not show its rounding
            axes[3].update_datalim([(0, 0.999 * mean), (0, 1.001 * mean)])
        for panel in axes:
            if not panel.lines:
                panel.text(0.5, 0.5, "does not exist here", ha="center", transform=panel.transAxes)
        axes[0].set(xlabel=frequency, ylabel="transmission", ylim=(0, None))
        axes[1].set(
            xlabel=f"temperature ({label('temperature')})",
            ylabel=f"conductance ({label('conductance')})",
        )
        axes[2].set(xlabel=frequency, ylabel=f"density of states (per {report.frequency_unit})")
        axes[3].set(xlabel=part, ylabel=f"local temperature ({label('temperature')})", xmargin=0.05)
        figure.suptitle(style.plain(report.junction.name or ""))
    return saved_figure(figure, path)


def draw_curves(panel: Any, x: Any, curves: dict[str, Any], title: str | None = None) -> None:
    for number, (name, values) in enumerate(curves.items()):
        known = np.isfinite(np.asarray(values))
        look = {"linestyle": style.DASHES[number % 4], "marker": "o" if known.sum() < 10 else ""}
        panel.plot(np.asarray(x)[known], np.asarray(values)[known], label=name, **look)
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), title=title)


def saved_figure(figure: Figure, path: Location | None) -> Figure:
    if path is not None:
        style.save(figure, path)
    return figure
