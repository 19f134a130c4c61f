"""Figure 5: the energy of one site, at several cut-offs."""

from comparison.studies.paper.claims import cutoff_claims
from comparison.studies.paper.cutoff import cutoff_study
from figures.drawing import Drawing, case_title
from figures.paper.dimer_current import CASES
from figures.plots import style


def draw() -> Drawing:
    figure, axes = style.panels(2, 2, (7.0, 4.6), height_ratios=(2.2, 1))
    studies, columns = [], {}
    for panel, below, (letter, (coupling, center, end)) in zip(
        axes[:2], axes[2:], CASES.items(), strict=True
    ):
        studies.append(study := cutoff_study(coupling, center, end=end))
        panel.plot(study.times, study.full, **style.line("full"))
        columns.update({f"time_{letter}": study.times, f"energy_full_{letter}": study.full})
        looks = {
            n: {"color": style.line("analytic")["color"], "linestyle": dashes}
            for n, dashes in zip(study.analytic, ("-", "--", ":"), strict=True)
        }
        for n, energy in study.analytic.items():
            panel.plot(
                study.times, energy, **looks[n], label=rf"Analytic, $\omega_c = {2 * n}\sqrt{{k}}$"
            )
            columns[f"energy_analytic_{n}_bandwidths_{letter}"] = energy
        panel.set(title=case_title(letter, coupling, center), xlabel=style.TIME)
        panel.set_ylabel(f"energy $E$ {style.ENERGY}")

        below.semilogy(study.frequencies, study.integrand, color=style.BLUE, linewidth=1)
        for n, look in looks.items():
            for sign in (-1, 1):
                below.axvline(2 * sign * n, linewidth=0.8, **look)
        below.set(xlabel=style.FREQUENCY, ylabel="$(f_L B_L)_{uu}$")
        columns.update(
            {f"frequency_{letter}": study.frequencies, f"integrand_{letter}": study.integrand}
        )
    style.shared_legend(figure, axes[0])
    far = cutoff_study(*CASES["a"][:2], bandwidths=(64, 256, 1024), end=1.0, points=2)
    return Drawing(
        figure,
        "The energy of a single site, from Full and from the closed formula with the cut-off at 1, "
        "2 and 4 bandwidths. The lower panels show the steady integrand, with the cut-offs marked.",
        columns,
        cutoff_claims(studies[0], studies[1], far.steady_analytic),
    )
