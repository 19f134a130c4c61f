"""Figure 4: the commutator at the first site of the dimer."""

from comparison.studies.paper.claims import commutator_claims
from comparison.studies.paper.validity import validity_study
from figures.drawing import Drawing, case_title
from figures.paper.dimer_current import CASES
from figures.plots import style


def draw() -> Drawing:
    figure, axes = style.panels(1, 2, (7.0, 2.9))
    studies, columns = [], {}
    for panel, (letter, (coupling, center, end)) in zip(axes, CASES.items(), strict=True):
        studies.append(study := validity_study(coupling, center, end=end))
        columns[f"time_{letter}"] = study["full"].times
        for method, result in study.items():
            columns[f"commutator_{method}_{letter}"] = values = result.commutator(0).imag
            panel.plot(result.times, values, **style.line(method))
        panel.set(title=case_title(letter, coupling, center), xlabel=style.TIME)
        panel.set_ylabel(r"$\langle[u_1, p_1]\rangle$ ($i\hbar$)")
    style.shared_legend(figure, axes[0])
    return Drawing(
        figure,
        "The commutator of displacement and momentum at the first site, for the cases of figure 3. "
        "Full and WB lie on top of each other.",
        columns,
        commutator_claims(*studies),
    )
