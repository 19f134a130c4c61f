"""Figure 12: a two-phase drive pumps heat between leads of equal temperature."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from comparison.studies.models.pump import pump_study
from figures.drawing import Drawing
from figures.plots import style


def draw() -> Drawing:
    study = pump_study(np.linspace(-np.pi, np.pi, 17))
    figure, (heat, flow) = style.panels(1, 2, (7.0, 2.9))
    columns = {"time": study.times}
    for index, label, dashes in ((12, r"+\pi/2", "-"), (4, r"-\pi/2", "--"), (8, "0", ":")):
        pumped = cumulative_trapezoid(study.flows[index], study.times, initial=0)
        heat.plot(study.times, pumped, linestyle=dashes, label=rf"$\varphi = {label}$")
        columns[f"heat_phase_{study.phases[index]:.4f}"] = pumped
    heat.set(title="(a)", xlabel=style.TIME, ylabel=f"heat sent to the right {style.ENERGY}")
    heat.legend()
    flow.axhline(0, color=style.GREY, linewidth=0.6)
    flow.plot(
        study.phases / np.pi,
        study.mean_flows,
        "o-",
        color=style.BLACK,
        markersize=3.5,
        clip_on=False,
    )
    flow.set(
        title="(b)",
        xlabel=r"phase $\varphi$ ($\pi$)",
        ylabel=f"mean flow to the right {style.POWER}",
    )
    return Drawing(
        figure,
        "A dimer between leads at T = 1, with 0.3 sin(0.7t) added to the first site's spring and "
        "0.3 sin(0.7t + φ) to the second's. The flow is half the difference of the lead currents; "
        "reversing the phase reverses it.",
        {**columns, "phase": study.phases, "mean_flow": study.mean_flows},
    )
