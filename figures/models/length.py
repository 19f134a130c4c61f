"""Figure 14: ballistic, anomalous and diffusive transport."""

from comparison.studies.models.length import length_study
from figures.drawing import Drawing
from figures.plots import style

_NAMES = {"clean": "clean", "disordered": "random masses", "probes": "with probes"}


def draw() -> Drawing:
    study = length_study()
    figure, (axes,) = style.panels(1, 1, (5.0, 3.6))
    for (kind, values), symbol in zip(study.conductances.items(), "os^", strict=True):
        power = study.exponent(kind)
        label = rf"{_NAMES[kind]}: $G \propto N^{{{round(power, 2) + 0.0:.2f}}}$"
        (points,) = axes.loglog(study.lengths, values, symbol, label=label)
        fit = values[-2] * (study.lengths / study.lengths[-2]) ** power
        axes.plot(study.lengths[-3:], fit[-3:], color=points.get_color())
    axes.set(xlabel="number of sites $N$", ylabel=r"conductance $G$ ($k_B\sqrt{k}$)", xmargin=0.05)
    axes.set_xticks(study.lengths, map(str, study.lengths))
    axes.set_xticks([], minor=True)
    axes.legend()
    exponents = {"kind": list(_NAMES), "exponent": [study.exponent(kind) for kind in _NAMES]}
    return Drawing(
        figure,
        "Conductance against length at T = 2. The clean chain is ballistic. Masses drawn from "
        "1 ± 0.8 (mean of 12 chains) are anomalous, with an exponent that tends to −1/2, and a "
        "probe on every site gives Fourier's law, −1. The exponents are fitted to the three "
        "longest chains.",
        {"sites": study.lengths, **study.conductances, **exponents},
    )
