"""The plot of a sweep."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from figures.plots import style
from figures.plots.results import MOST_CURVES, draw_curves, saved_figure
from junction.errors import InputError
from junction.numerics.arrays import spread_indices
from junction.runtime.files import Location

_BOOKKEEPING = ("warning", "failure", "method", "error_estimate", "thickness", "standard_error")


def plot_sweep(dataset: xr.Dataset, path: Location | None = None) -> Figure:
    """Draw each quantity: as curves for one axis, and as a colour map for two.

    With two axes, a quantity in time is shown at its last time, and at its first site or lead.

    Parameters
    ----------
    dataset
        What ``sweep`` returns.
    path
        A PNG, PDF or SVG file to write. By default none is written.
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
            elif "kelvin" in values.dims:
                _draw_interfaces(panel, dataset, first)
                panel.set(ylabel=title, xmargin=0.04)
            elif values.ndim == 1:
                panel.plot(_ticks(first), values, "o-", markersize=4)
                panel.set(xlabel=_title(first), ylabel=title, xmargin=0.04)
            elif "lead" in values.dims:
                leads = range(min(values.sizes["lead"], MOST_CURVES))
                draw_curves(panel, _ticks(first), {f"lead {n}": values[:, n] for n in leads})
                panel.set(xlabel=_title(first), ylabel=title, xmargin=0.04)
            else:
                inner = values[values.dims[1]]
                shown = spread_indices(first.size, MOST_CURVES)
                curves = {
                    f" {_ticks(first)[n]:.6}"
                    if first.dtype.kind == "f"
                    else f" {_ticks(first)[n]}": values[n]
                    for n in shown
                }
                part = f"\n({len(shown)} of {first.size} values)" if len(shown) < first.size else ""
                draw_curves(panel, inner, curves, _title(first) + part)
                panel.set(xlabel=_title(inner), ylabel=title)
    return saved_figure(figure, path)


def _draw_interfaces(panel: Any, dataset: xr.Dataset, axis: xr.DataArray) -> None:
    """Films are drawn against their thickness, if that is what the axis changes."""
    if np.unique(dataset["thickness"]).size == axis.size > 1:
        axis = dataset["thickness"]
    for n in spread_indices(dataset.sizes["kelvin"], MOST_CURVES):
        point = dataset.isel(kelvin=n)
        errors = np.hypot(point["error_estimate"] * point["conductance"], point["standard_error"])
        label = f"{float(point['kelvin']):g} K"
        panel.errorbar(_ticks(axis), point["conductance"], errors, fmt="o-", ms=4, label=label)
    panel.set(xlabel=_title(axis))
    panel.legend()


def require_plottable(axes: int) -> None:
    if axes not in (1, 2):
        raise InputError(
            f"A sweep of {axes} axes has no plot; open its file with xarray and select."
        )


def _reduced(values: xr.DataArray, swept: list[str]) -> tuple[xr.DataArray, str]:
    title = _title(values)
    for axis, index in (("lead", 0), ("site", 0), ("mode", 0), ("time", -1), ("kelvin", -1)):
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
