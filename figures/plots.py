"""Plots of a result, a comparison, a steady report and a sweep."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from comparison.side_by_side import Comparison
from comparison.steady_report import SteadyReport
from comparison.tables import kept_temperatures
from figures import style
from junction.arrays import spread_indices
from junction.errors import InputError
from junction.files import Location
from junction.result import Result

_MOST_CURVES = 7
_BOOKKEEPING = ("warning", "failure", "method", "error_estimate")


def plot_result(result: Result, path: Location | None = None) -> Figure:
    """Draw the energy, the currents within the center, and the leads' flows against time."""
    label, leads = result.units.label, result.junction.leads
    groups: dict[str, dict[str, Any]] = {}
    if result.holds("energies"):
        energy = {"center": result.energy()}
        if result.junction.structure:  # atoms drift, and the center's own energy grows for ever
            energy = {"with the contacts": result.atom_energies().sum(axis=1)}
        groups[f"energy ({label('energy')})"] = energy
    if result.holds("currents") and result.bonds:
        currents = {"through the middle": result.middle_current()}
        if len(result.bonds) <= _MOST_CURVES:
            currents = {f"{j} → {k}": result.current(j, k) for j, k in result.bonds}
        groups[f"current ({label('power')})"] = currents
    if "temperatures" in result.series:
        values = kept_temperatures(result).T
        groups[f"temperature ({label('temperature')})"] = {
            str(n): values[n] for n in spread_indices(len(values), _MOST_CURVES)
        }
    name, flow = ("current", result.lead_current) if result.exact else ("power", result.lead_power)
    groups[f"lead {name} ({label('power')})"] = {
        style.plain(lead.title(number)): flow(number)
        for number, lead in enumerate(leads[:_MOST_CURVES])
    }
    with style.styled():
        figure, axes = style.panels(len(groups), 1, (6.8, 0.7 + 1.9 * len(groups)), sharex=True)
        for panel, (title, curves) in zip(axes, groups.items(), strict=True):
            _curves(panel, result.times, curves)
            panel.set_ylabel(title)
        axes[0].set_title(
            style.plain(", ".join(filter(None, [result.junction.name, result.method])))
        )
        axes[-1].set_xlabel(f"time ({label('time')})")
    return _saved(figure, path)


def plot_comparison(comparison: Comparison, path: Location | None = None) -> Figure:
    """Draw the compared quantity for each method."""
    with style.styled():
        figure, (axes,) = style.panels(1, 1, (6.8, 3.6))
        for method, result in comparison.items():
            axes.plot(result.times, comparison.curves[method], **style.line(result.method))
        axes.set_xlabel(f"time ({result.units.label('time')})")
        axes.set_ylabel(f"{comparison.quantity} ({comparison.unit})")
        style.shared_legend(figure, axes)
    return _saved(figure, path)


def plot_steady(report: SteadyReport, path: Location | None = None) -> Figure:
    """Draw transmission, conductance, density of states and local temperatures."""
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
    return _saved(figure, path)


def plot_sweep(dataset: xr.Dataset, path: Location | None = None) -> Figure:
    """Draw each quantity: as curves for one axis, and as a colour map for two.

    With two axes, a quantity in time is shown at its last time, and at its first site or lead.
    """
    swept = str(dataset.attrs.get("axes", "")).split()
    require_plottable(len(swept))
    names = [name for name in dataset.data_vars if name not in _BOOKKEEPING]
    if not names:
        raise InputError("Every point of the sweep failed, so there is nothing to plot.")
    with style.styled():
        figure, axes = style.panels(len(names), 1, (6.4, 0.4 + 2.8 * len(names)))
        for panel, name in zip(axes, names, strict=True):
            values, title = _reduced(dataset[name], swept)
            first = values[swept[0]]
            if len(swept) == 2:
                mesh = panel.pcolormesh(
                    _ticks(first), _ticks(values[swept[1]]), values.T, shading="nearest"
                )
                figure.colorbar(mesh, label=title)
                panel.set(xlabel=_title(first), ylabel=_title(values[swept[1]]))
                for axis, swept_name in zip((panel.xaxis, panel.yaxis), swept, strict=True):
                    if values[swept_name].size <= 8:
                        axis.set_ticks(_ticks(values[swept_name]))
            elif values.ndim == 1:
                panel.plot(_ticks(first), values, "o-", markersize=4)
                panel.set(xlabel=_title(first), ylabel=title, xmargin=0.04)
            else:
                inner = values[values.dims[1]]
                shown = spread_indices(first.size, _MOST_CURVES)
                curves = {
                    f" {_ticks(first)[n]:.6}"
                    if first.dtype.kind == "f"
                    else f" {_ticks(first)[n]}": values[n]
                    for n in shown
                }
                part = f"\n({len(shown)} of {first.size} values)" if len(shown) < first.size else ""
                _curves(panel, inner, curves, _title(first) + part)
                panel.set(xlabel=_title(inner), ylabel=title)
    return _saved(figure, path)


def require_plottable(axes: int) -> None:
    if axes not in (1, 2):
        raise InputError(
            f"A sweep of {axes} axes has no plot; open its file with xarray and select."
        )


def _reduced(values: xr.DataArray, swept: list[str]) -> tuple[xr.DataArray, str]:
    title = _title(values)
    for axis, index in (("lead", 0), ("site", 0), ("time", -1)):
        if axis in values.dims and values.ndim > 2:
            values = values.isel({axis: index})
            title += f", {axis} {float(values[axis]):g}"
    return values, title


def _title(values: xr.DataArray) -> str:
    name = style.plain(str(values.attrs.get("parameter", values.name)))
    return f"{name} ({style.plain(values.attrs['units'])})" if "units" in values.attrs else name


def _ticks(values: xr.DataArray) -> Any:
    labels = values.to_numpy()
    return labels if labels.dtype.kind in "if" else [style.plain(str(label)) for label in labels]


def _curves(panel: Any, x: Any, curves: dict[str, Any], title: str | None = None) -> None:
    for number, (name, values) in enumerate(curves.items()):
        known = np.isfinite(np.asarray(values))
        look = {"linestyle": style.DASHES[number % 4], "marker": "o" if known.sum() < 10 else ""}
        panel.plot(np.asarray(x)[known], np.asarray(values)[known], label=name, **look)
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), title=title)


def _saved(figure: Figure, path: Location | None) -> Figure:
    if path is not None:
        style.save(figure, path)
    return figure
