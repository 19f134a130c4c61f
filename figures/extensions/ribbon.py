"""Figure 16: heat crosses a graphene ribbon in the first picoseconds."""

import numpy as np
from matplotlib.figure import Figure

from comparison.methods.transient import solve
from comparison.studies.ribbon import graphene_ribbon
from figures.drawing import Drawing
from figures.plots.atoms import draw_currents

_SNAPSHOTS = (20, 100, 2000)


def draw() -> Drawing:
    times = np.arange(0.0, 2001.0, 4.0)
    figure = Figure((7.2, 5.0), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(1, 1.25)).ravel()
    curves, maps = top.subplots(), bottom.subplots(2, len(_SNAPSHOTS))
    columns, results = {"time_fs": times}, []
    for vacancy, name, dashes in ((False, "pristine", "-"), (True, "vacancy", "--")):
        junction = graphene_ribbon(chains=4, cells=7, vacancy=vacancy)
        results.append(solve(junction, times, "one-time", 1e-4, keep=["currents"]))
        columns[f"current_W_{name}"] = current = results[-1].section_current()
        curves.plot(times / 1000, 1e9 * current, linestyle=dashes, linewidth=1, label=name)
    curves.set(xlabel="time (ps)", ylabel="middle current (nW)")
    curves.legend(ncols=2, loc="lower right")
    draw_currents(bottom, maps, results, _SNAPSHOTS)
    for row, name in zip(maps, ("pristine", "vacancy"), strict=True):
        row[0].set_ylabel(f"{name}\nacross (Å)")
    return Drawing(
        figure,
        "A zigzag graphene ribbon (Tersoff's potential, 1% strain) at 300 K is joined to halves at "
        "400 K on the left and 200 K on the right. Top: the current through its middle. Below: the "
        "currents between atoms, without and with a vacancy.",
        columns,
    )
