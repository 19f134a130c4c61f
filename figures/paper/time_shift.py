"""Figure 7: the two terms of the current, and the corrections of their time shift."""

import numpy as np

from comparison.studies.paper.claims import time_shift_claims
from comparison.studies.paper.time_shift import local_memory_error, time_shift_study
from figures.drawing import Drawing
from figures.plots import style

_TERMS = (r"$\frac{1}{2}K_{23}\,\rho_{p_2 u_3}$", r"$\frac{1}{2}K_{23}\,\rho_{p_3 u_2}$")


def draw() -> Drawing:
    study = time_shift_study()
    figure, axes = style.panels(2, 2, (7.0, 5.0), sharex=True)
    looks = style.lines(study.methods)
    for name, look in looks.items():
        terms = study.terms[name]
        for panel, values in zip(axes, (*terms.T, study.net(name)), strict=False):
            panel.plot(study.times, values.real, **look)
        if name != "full":
            axes[3].plot(study.times, (terms - study.terms["full"])[:, 1].real, **look)
    titles = (
        "(a) first term",
        "(b) second term",
        "(c) their difference",
        "(d) error of the second term",
    )
    labels = (f"Re {_TERMS[0]}", f"Re {_TERMS[1]}", "current $J_{23}$", "difference to Full")
    for panel, title, label in zip(axes, titles, labels, strict=True):
        panel.set(title=title, ylabel=f"{label} {style.POWER}")
    for panel in axes[2:]:
        panel.set_xlabel(style.TIME)
    style.shared_legend(figure, axes[0])
    starts = np.geomspace(10, 160, 5)
    return Drawing(
        figure,
        "Case 6(c): the two terms of the middle current and their net. The paper's rule stretches "
        "the time axis; the slip adds the kick that sudden coupling gives the center.",
        study.columns(),
        time_shift_claims(study, starts, local_memory_error(2.0, 0.7, starts)),
    )
