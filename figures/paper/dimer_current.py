"""Figure 3: the current through a dimer, by all five methods."""

from comparison.studies.paper.claims import dimer_current_claims
from comparison.studies.paper.validity import validity_study
from figures.drawing import Drawing, case_title
from figures.plots import style

CASES = {"a": (1 / 2, 1.0, 30.0), "b": (1 / 4, 1 / 3, 50.0)}
"""The coupling, the center's spring and the end time."""


def draw() -> Drawing:
    figure, axes = style.panels(2, 2, (7.0, 4.2), sharex="col", height_ratios=(2.2, 1))
    studies, columns = [], {}
    for panel, below, (letter, (coupling, center, end)) in zip(
        axes[:2], axes[2:], CASES.items(), strict=True
    ):
        studies.append(study := validity_study(coupling, center, end=end))
        columns[f"time_{letter}"] = times = study["full"].times
        for method, current in study.curves.items():
            panel.plot(times, current, **style.line(method))
            columns[f"current_{method}_{letter}"] = current
        panel.set(title=case_title(letter, coupling, center))
        panel.set_ylabel(f"current $J_{{12}}$ {style.POWER}")
        below.axhline(0, color=style.BLACK, linewidth=0.6)
        for method in list(study)[1:]:
            difference = study.curves[method] - study.curves["full"]
            below.plot(times, difference, **{**style.line(method), "linewidth": 0.9})
        below.set(xlabel=style.TIME, ylabel=r"$J - J_\mathrm{Full}$")
    style.shared_legend(figure, axes[0])
    return Drawing(
        figure,
        "The heat current between the two atoms of a dimer, with T_L = 5 and T_R = 1: (a) strong "
        "coupling and a broad spectrum, (b) weak coupling and a narrow one. The lower panels "
        "show the difference to Full.",
        columns,
        dimer_current_claims(*studies),
    )
