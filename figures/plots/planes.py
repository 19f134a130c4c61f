"""Plots of the two-time plane, and of its time-resolved spectrum."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from figures.plots import style
from figures.plots.results import MOST_CURVES, draw_curves
from junction.errors import InputError
from junction.numerics.arrays import largest, spread_indices
from junction.results.plane import TwoTimeResult
from junction.results.spectrum import TimeResolvedSpectrum

_FEWEST_FOR_A_MAP = MOST_CURVES + 1


def show_plane(plane: TwoTimeResult, entry: tuple[int, int], ax: Any, window: bool = True) -> Any:
    """Do ``TwoTimeResult.plot``, for an ``entry`` of its arrays."""
    values, unit = plane.correlation[:, :, entry[0], entry[1]], plane.diagonal.units.label("time")
    j, k = plane.coordinates[list(entry)]
    parts = {f"Re $P_{{{j},{k}}}$": values.real, f"Im $P_{{{j},{k}}}$": values.imag}
    with style.styled():
        if ax is None:
            figure, axes = style.panels(1, 2, (7.4, 3.1), window)
            figure.suptitle(
                style.plain(
                    ", ".join(filter(None, [plane.diagonal.junction.name, plane.diagonal.method]))
                )
            )
        else:
            axes = np.ravel(np.array(ax, object))
        if not all(hasattr(panel, "plot") for panel in axes):
            raise InputError(f"ax is {ax!r}; give matplotlib axes, or a list of two.")
        for panel, (title, part) in zip(axes, parts.items(), strict=False):
            if min(part.shape) >= _FEWEST_FOR_A_MAP:
                size = largest(part) or 1.0
                look = {"cmap": "RdBu_r", "vmin": -size, "vmax": size, "rasterized": True}
                mesh = panel.pcolormesh(plane.times, plane.second_times, part.T, **look)
                panel.figure.colorbar(mesh, ax=panel)
                panel.set(title=title, xlabel=f"$t$ ({unit})", ylabel=f"$t'$ ({unit})")
                continue
            # A thin slice is drawn as curves along its longer axis.
            named = [("t", plane.times), ("t'", plane.second_times)]
            if part.shape[0] < part.shape[1]:
                named, part = named[::-1], part.T
            (along, times), (across, others) = named
            curves = {f"{time:g}": curve for time, curve in zip(others, part.T, strict=True)}
            draw_curves(panel, times, curves, f"${across}$")
            panel.set(title=title, xlabel=f"${along}$ ({unit})")
    return figure if ax is None else ax


def show_spectrum(spectrum: TimeResolvedSpectrum) -> Figure:
    """Do ``TimeResolvedSpectrum.plot``."""
    shown = {
        str(spectrum.coordinates[n]): n
        for n in spread_indices(spectrum.coordinates.size, MOST_CURVES)
    }
    weights = {name: spectrum.spectral_function[:, n, n].real for name, n in shown.items()}
    # Outside the band, f is the ratio of two ripples.
    occupations = {
        name: np.where(
            abs(weights[name]) > 0.02 * largest(weights[name]), spectrum.occupation[:, n], np.nan
        )
        for name, n in shown.items()
    }
    with style.styled():
        figure, axes = style.panels(2, 1, (6.8, 4.5), True, sharex=True)
        for panel, curves in zip(axes, (weights, occupations), strict=True):
            for number, (name, curve) in enumerate(curves.items()):
                panel.plot(spectrum.frequencies, curve, style.DASHES[number % 4], label=name)
        axes[0].legend(title="coordinate")
        axes[0].set(title=f"$(t + t')/2$ = {spectrum.time:g}", ylabel="spectral function $B$")
        axes[1].set(xlabel=f"frequency ({spectrum.frequency_unit})", ylabel="occupation $f$")
    return figure
