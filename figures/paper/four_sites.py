"""Figure 6: the current in the middle of a four-site chain."""

from comparison.studies.paper.claims import four_site_claims
from comparison.studies.paper.validity import FOUR_SITE_CASES, validity_study
from figures.drawing import Drawing, case_title
from figures.plots import style

_METHODS = ("full", "analytic", "multipole")
_SHOWN = 100.0


def draw() -> Drawing:
    figure, axes = style.panels(3, 1, (7.0, 7.6), height_ratios=(2, 3, 3))
    studies, columns = [], {}
    for panel, (letter, springs) in zip(axes, FOUR_SITE_CASES.items(), strict=True):
        end = _SHOWN if letter == "a" else 1000.0
        studies.append(study := validity_study(*springs, 4, end, int(5 * end) + 1, _METHODS))
        columns[f"time_{letter}"] = times = study["full"].times
        for method, current in study.curves.items():
            panel.plot(times[times <= _SHOWN], current[times <= _SHOWN], **style.line(method))
            columns[f"current_{method}_{letter}"] = current
        panel.set(title=case_title(letter, *springs), ylabel=f"current $J_{{23}}$ {style.POWER}")
        if end > _SHOWN:
            inset = style.inset_below(panel, share=0.5, left=0.2, bottom=0.16)
            for method in ("full", "analytic"):
                inset.plot(times, study.curves[method], **{**style.line(method), "linewidth": 0.5})
            inset.set(xlabel="$t$", ylabel="$J_{23}$")
    axes[-1].set_xlabel(style.TIME)
    style.shared_legend(figure, axes[0])
    return Drawing(
        figure,
        "The current on the middle bond of four sites. The multipole formula, which has exact "
        "leads, lies on Full. The insets follow Full and the paper's formula to t = 1000.",
        columns,
        four_site_claims(studies),
    )
