"""Plots of methods side by side."""

from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from comparison.bench.work_precision import WorkPrecision
from comparison.side_by_side import Comparison
from comparison.studies.paper.cutoff import CutoffStudy
from comparison.studies.paper.time_shift import TimeShiftStudy
from figures.plots import style
from figures.plots.canvas import label_axes, shown


def draw_comparison(comparison: Comparison, axes: Any, with_reference: bool = True) -> None:
    """Draw the curves, and into a second panel their differences to the reference."""
    curves, known = comparison.curves, comparison.reference_curve
    if with_reference and known is not None:
        curves = {comparison.reference: known, **curves}
    looks = style.lines({name: comparison.method(name) for name in curves})
    first, x_label = next(iter(comparison.values())), "entry"
    for name, curve in curves.items():
        look, values = looks[name], np.atleast_1d(curve)
        if timed := values.shape[:1] == first.times.shape:
            x_label = f"time ({first.units.label('time')})"
        x = first.times if timed else np.arange(len(values))
        if len(values) < 10:
            look = {**look, "marker": comparison.method(name).style.marker}
        gaps = [] if known is None or name == comparison.reference else [values - known]
        for panel, drawn in zip(axes, [values, *gaps], strict=False):
            columns = drawn.reshape(len(x), -1)
            if np.iscomplexobj(columns):
                columns = np.hstack([columns.real, columns.imag])
            lines = panel.plot(x, columns, **look)
            for number, line in enumerate(lines[1:], 1):  # later parts are fainter
                line.set(label="_same", alpha=1 - 0.8 * (number / len(lines)) ** 0.5)
    unit = f" ({comparison.unit})" * bool(comparison.unit)
    reference = style.plain(comparison.method(comparison.reference).label)
    titles = style.plain(comparison.quantity) + unit, f"less {reference}"
    for panel, title in zip(axes, titles, strict=False):
        label_axes(panel, x_label, title)


def show_comparison(comparison: Comparison, ax: Any) -> Any:
    return shown(
        ax, lambda axes: draw_comparison(comparison, axes, ax is None), 2, 4.4, height_ratios=(2, 1)
    )


def draw_work_precision(found: WorkPrecision, panel: Any) -> None:
    for name, look in style.lines(found.methods).items():
        runs = [(run.seconds, run.error) for run in found.runs if run.method == name]
        look |= {"linewidth": 1.2, "marker": found.methods[name].style.marker}
        if runs and found.methods[name].timed:
            panel.loglog(*np.maximum(runs, 1e-16).T, **look)
        elif runs:
            panel.axhline(max(runs[0][1], 1e-16), **look | {"marker": ""})
    quantity = style.plain(found.quantity).replace("ρ", r"$\rho$")
    label_axes(panel, "run time (s)", f"largest error of {quantity} (relative)")
    panel.margins(x=0.06)
    low, high = panel.get_xlim()
    steps = (1,) if high > 1e3 * low else (1, 3) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)
    panel.xaxis.set(major_locator=LogLocator(subs=steps), major_formatter="{x:g}")
    panel.xaxis.set_minor_formatter(NullFormatter())


def show_work_precision(found: WorkPrecision, ax: Any) -> Any:
    return shown(ax, lambda axes: draw_work_precision(found, axes[0]), height=4.2)


def show_cutoff_study(study: CutoffStudy, ax: Any) -> Any:
    def draw(axes: Any) -> None:
        looks, label = style.lines(study.methods), study.junction.scale.label
        axes[0].plot(study.times, study.full, **looks[study.reference])
        for name, energies in study.energies.items():
            for number, (cutoff, energy) in enumerate(energies.items()):
                title = f"{looks[name]['label']}, cut at {cutoff:g}"
                look = {"label": title, "linestyle": style.DASHES[number % 4]}
                axes[0].plot(study.times, energy, **looks[name] | look)
        label_axes(axes[0], f"time ({label('time')})", f"{study.quantity} ({label('energy')})")

    return shown(ax, draw)


def show_time_shift_study(study: TimeShiftStudy, ax: Any) -> Any:
    def draw(axes: Any) -> None:
        for name, look in style.lines(study.methods).items():
            for panel, values in zip(axes, (*study.terms[name].T, study.net(name)), strict=False):
                panel.plot(study.times, values.real, **look)
        for panel, title in zip(axes, ("first term", "second term", "current"), strict=False):
            label = study.units.label
            label_axes(panel, f"time ({label('time')})", f"{title} ({label('power')})")

    return shown(ax, draw, 3, 6.0)
