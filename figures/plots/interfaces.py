"""The plot of an interface."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from atomistic.interfaces.inelastic.result import InelasticReport
from atomistic.interfaces.report import InterfaceReport, MixedReport
from atomistic.interfaces.transient import InterfaceTransient
from figures.plots import style
from figures.plots.results import draw_curves, saved_figure
from junction.runtime.files import Location

_LOOKS = {
    "ballistic_left": ("ballistic, left", style.BLUE, "--"),
    "ballistic_right": ("ballistic, right", style.GREEN, "-."),
    "diffuse_mismatch": ("diffuse mismatch", style.PURPLE, ":"),
}
_PREFIXES = {"W/m²K": (1e-6, "M"), "W/mK": (1.0, ""), "W/K": (1e9, "n")}


def plot_interface(
    report: InterfaceReport | InterfaceTransient | InelasticReport | MixedReport,
    path: Location | None = None,
) -> Figure:
    """Draw G(T), the spectrum, the map of transverse waves, and which modes cross.

    Parameters
    ----------
    report
        What ``interface_report`` or ``Interface.transient`` returns, or an interface's
        ``scattering``.
    path
        A PNG, PDF or SVG file to write. By default none is written.
    """
    if isinstance(report, InterfaceTransient):
        return saved_figure(_transient_figure(report), path)
    if isinstance(report, InelasticReport):
        return saved_figure(_inelastic_figure(report), path)
    if isinstance(report, MixedReport):
        return saved_figure(_mixed_figure(report), path)
    factor, prefix = _PREFIXES[report.unit]
    unit, at = prefix + report.unit, f"at {report.temperature:g} K"
    with style.styled():
        rows = 2 + bool(report.branches)
        figure, (curve, spectrum, cumulative, zone, *last) = style.panels(
            rows, 2, (7.4, 2.8 * rows)
        )
        dots = "o" if report.temperatures.size < 4 else ""
        curve.plot(
            report.temperatures,
            factor * report.curves["conductance"],
            "o-",
            color=style.BLACK,
            markersize=3,
            label="interface",
        )
        spectrum.plot(report.frequencies, report.spectra["transmission"], color=style.BLACK)
        for name, (label, colour, dashes) in _LOOKS.items():
            curve.plot(
                report.temperatures,
                factor * report.curves[name],
                color=colour,
                linestyle=dashes,
                marker=dots,
                label=label,
            )
            spectrum.plot(report.frequencies, report.spectra[name], color=colour, linestyle=dashes)
        curve.set(
            title="(a)",
            xlabel="temperature (K)",
            ylabel=f"conductance ({unit})",
            ylim=(0, None),
            xmargin=0.03,
        )
        spectrum.set(
            title="(b)",
            xlabel="frequency (THz)",
            ylabel="mean transmission per cell",
            ylim=(0, None),
        )
        cumulative.plot(
            report.frequencies + report.frequencies[0],
            factor * report.cumulative,
            color=style.BLACK,
        )
        cumulative.set(
            title=f"(c) {at}",
            xlabel="frequency (THz)",
            ylabel=f"cumulative conductance ({unit})",
            ylim=(0, None),
        )
        values, label = factor * report.wave_conductances, f"conductance ({unit})"
        if report.waves.shape[1] == 2:
            figure.colorbar(
                zone.tripcolor(*report.waves.T, values, shading="gouraud", rasterized=True),
                label=label,
            )
            zone.plot(*report.waves.T, ".", color="white", markersize=0.8)
            zone.set(title=f"(d) {at}", xlabel="$k_x$ (1/Å)", ylabel="$k_y$ (1/Å)", aspect="equal")
        elif report.waves.shape[1]:
            zone.plot(report.waves[:, 0], values, ".-", color=style.BLACK)
            zone.set(title=f"(d) {at}", xlabel="transverse wave (1/Å)", ylabel=label)
        else:
            zone.remove()
        if last:
            _draw_modes(figure, last[0], report)
            branches, parts, errors = report.branches.values()
            last[1].bar(branches, factor * parts, yerr=factor * errors, color=style.BLUE)
            last[1].set(
                title=f"(f) {at}", xlabel="branch of the left crystal", ylabel=label, xmargin=0.03
            )
            last[1].xaxis.get_major_locator().set_params(integer=True)
        style.shared_legend(figure, curve)
    return saved_figure(figure, path)


def _draw_modes(figure: Figure, panel: Any, report: InterfaceReport) -> None:
    sides, _, numbers, frequencies, crossing = report.modes.values()
    signs = np.where(sides == "left", -1, 1)
    dots = panel.scatter(signs * numbers, frequencies, 12, crossing, vmin=0, vmax=1)
    figure.colorbar(dots, ax=panel, label="transmission")
    panel.axvline(0, color=style.GREY, linewidth=0.6)
    panel.xaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    panel.set(
        title="(e) along the normal",
        xlabel="left  ←  wave number (1/Å)  →  right",
        ylabel="frequency (THz)",
        ylim=(0, None),
        xmargin=0.04,
    )


def _inelastic_figure(report: InelasticReport) -> Figure:
    factor, prefix = _PREFIXES[report.unit]
    kelvin, unit, (terahertz, *spectra) = (
        report.temperatures,
        prefix + report.unit,
        report.spectra[-1],
    )
    with style.styled():
        figure, (curve, spectrum) = style.panels(1, 2, (7.4, 3.1))
        curve.plot(kelvin, factor * report.elastic, "o--", color=style.GREY, label="elastic")
        curve.errorbar(
            kelvin,
            factor * report.inelastic,
            factor * report.errors,
            fmt="o-",
            color=style.BLACK,
            label="inelastic",
        )
        curve.set(
            title="(a)", xlabel="temperature (K)", ylabel=f"conductance ({unit})", xmargin=0.05
        )
        looks = {
            "elastic": (style.GREY, "--"),
            "out of the left lead": (style.BLUE, "-"),
            "into the right lead": (style.GREEN, "-"),
        }
        for values, (label, (colour, dashes)) in zip(spectra, looks.items(), strict=True):
            spectrum.plot(
                terahertz, factor * values, color=colour, linestyle=dashes, linewidth=1, label=label
            )
        spectrum.set(
            title=f"(b) at {kelvin[-1]:g} K",
            xlabel="frequency (THz)",
            ylabel=f"spectral conductance ({unit} per THz)",
        )
        curve.legend()
        spectrum.legend()
    return figure


def _mixed_figure(report: MixedReport) -> Figure:
    (factor, prefix), kelvin, curves = _PREFIXES[report.unit], report.temperatures, report.curves
    with style.styled():
        figure, (panel,) = style.panels(1, 1, (6.4, 3.4))
        mean, error = (factor * curves[name] for name in ("conductance", "standard_error"))
        panel.errorbar(kelvin, mean, error, fmt="o-", color=style.BLACK, label="mixed interface")
        for name, (label, colour, dashes) in list(_LOOKS.items())[:2]:
            panel.plot(kelvin, factor * curves[name], ".", color=colour, ls=dashes, label=label)
        unit = prefix + report.unit
        panel.set(xlabel="temperature (K)", ylabel=f"conductance ({unit})", ylim=(0, None))
        panel.legend()
    return figure


def _transient_figure(transient: InterfaceTransient) -> Figure:
    curves = {
        "mean": transient.heat_flux(),
        "left end": transient.heat_flux("left"),
        "right end": transient.heat_flux("right"),
    }
    with style.styled():
        figure, (panel,) = style.panels(1, 1, (6.8, 3.2))
        draw_curves(panel, transient.times, curves)
        panel.set(xlabel="time (fs)", ylabel=f"heat flux ({transient.unit})")
    return figure
