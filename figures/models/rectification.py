"""Figure 22: thermal rectification builds up."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from comparison.studies.models.anharmonic import rectification_study
from figures.drawing import Drawing
from figures.plots import style


def draw() -> Drawing:
    times = np.linspace(0, 80, 161)
    figure, (flows, ratios) = style.panels(1, 2, (7.2, 3.2))
    columns, late = {"time": times}, times >= 10
    for name, (forward, backward) in rectification_study(times).items():
        columns |= {f"forward_{name}": forward, f"backward_{name}": backward}
        look = style.line_or_harmonic(name)
        flows.plot(times, forward, **look)
        flows.plot(times, -backward, **look | {"label": None})
        carried = [
            cumulative_trapezoid(current, times, initial=0)[late] for current in (forward, backward)
        ]
        ratios.plot(times[late], carried[1] / carried[0], **look)
    flows.set(title="(a)", xlabel=style.TIME, ylabel=f"current to the right {style.POWER}")
    ratios.set(title="(b)", xlabel=style.TIME, ylabel="heat so far, backward over forward")
    style.shared_legend(figure, flows)
    return Drawing(
        figure,
        "Two sites between chains at T = 2 and 0.2; only the left site is quartic. (a) The "
        "current with the hot lead on the left (above) and on the right (below). (b) A harmonic "
        "junction carries the same heat both ways. Here heat stiffens the left site and detunes "
        "it, so less flows when that side is the hot one.",
        columns,
    )
