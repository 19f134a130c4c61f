"""Figure 16: a temperature step crosses a graphene ribbon."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import roots_legendre

from analytic.steady.conductance import conductance
from comparison.methods.transient import solve
from comparison.studies.materials.ribbon import graphene_ribbon
from figures.drawing import Drawing
from figures.plots import style
from figures.plots.atoms import draw_currents
from junction.results.result import Result

_SNAPSHOTS = (32, 96, 1500)
_FRONT_UNTIL = 200.0


def draw() -> Drawing:
    times = np.union1d(np.arange(0.0, _FRONT_UNTIL + 1, 2.0), np.arange(200.0, 1501.0, 10.0))
    figure = Figure((7.2, 5.4), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(1.15, 1)).ravel()
    (curves, front), maps = top.subplots(1, 2), bottom.subplots(2, len(_SNAPSHOTS))
    columns, results = {"time_fs": times}, []
    for vacancy, name, colour in ((False, "pristine", style.BLUE), (True, "vacancy", style.GREEN)):
        junction = graphene_ribbon(4, 9, vacancy, t_left=400, t_right=300)
        junction = junction.replace(temperature=300, start="equilibrium")
        results.append(solve(junction, times, "one-time", 1e-4, keep=["currents"]))
        columns[f"current_W_{name}"] = current = results[-1].section_current()
        curves.plot(
            times / 1000,
            1e9 * current,
            color=colour,
            linestyle="--" if vacancy else "-",
            label=name,
        )
        kelvin, weights = roots_legendre(4)
        landauer = 50 * weights @ conductance(junction, 350 + 50 * kelvin, tol=1e-3)
        columns[f"landauer_W_{name}"] = np.full(times.size, landauer)
        curves.axhline(
            1e9 * landauer, color=style.BLACK, linestyle=":", label=None if vacancy else "Landauer"
        )
    curves.set(title="(a)", xlabel="time (ps)", ylabel="middle current (nW)")
    curves.legend(loc="lower right")
    _draw_front(top, front, results[0])
    draw_currents(bottom, maps, results, _SNAPSHOTS)
    for row, name in zip(maps, ("pristine", "vacancy"), strict=True):
        row[0].set_ylabel(f"{name}\nacross (Å)")
    return Drawing(
        figure,
        "A zigzag graphene ribbon (Tersoff's potential, 1% strain) is in equilibrium at 300 K when "
        "its left half is heated to 400 K. (a) The current through the middle. (b) That through "
        "each section of the pristine ribbon; the line moves at the speed of longitudinal sound. "
        "Below: the currents between atoms, without and with a vacancy.",
        columns,
    )


def _draw_front(figure: Any, panel: Any, result: Result) -> None:
    along = result.atoms.positions @ result.atoms.axis
    rows = np.unique(along.round(2))
    cell, planes = rows[2] - rows[0], ((rows[1:] + rows[:-1]) / 2)[1:-1]
    early = result.times <= _FRONT_UNTIL
    currents = np.array([result.section_current(plane)[early] for plane in planes])
    mesh = panel.pcolormesh(
        planes,
        result.times[early],
        1e9 * currents.T,
        cmap="viridis_r",
        vmin=0,
        shading="gouraud",
        rasterized=True,
    )
    figure.colorbar(mesh, ax=panel, label="current (nW)")
    lead: Any = result.junction.leads[0]
    phase = 0.02
    speed = np.sort(lead.dispersion([phase], unit="rad/fs")[0])[3] * cell / phase  # Å/fs
    ends = planes[[0, -1]]
    arrival = (ends - rows[0]) / speed
    panel.plot(ends, arrival, color=style.BLACK, linestyle="--", label=f"{100 * speed:.0f} km/s")
    panel.set(title="(b)", xlabel="along the flow (Å)", ylabel="time (fs)", ylim=(0, _FRONT_UNTIL))
    panel.legend(loc="lower right")
