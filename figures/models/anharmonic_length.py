"""Figure 23: scattering makes a chain resist."""

from comparison.studies.models.anharmonic import anharmonic_length_study
from figures.drawing import Drawing
from figures.plots import style


def draw() -> Drawing:
    study = anharmonic_length_study()
    figure, (axes,) = style.panels(1, 1, (5.0, 3.6))
    for name in ("harmonic", "second-born"):
        axes.plot(
            study["sites"], study[name], marker="o", markersize=3, **style.line_or_harmonic(name)
        )
    axes.errorbar(
        study["sites"],
        study["langevin"],
        study["langevin_error"],
        capsize=3,
        **style.line("langevin"),
    )
    axes.set(
        xscale="log",
        xlabel="number of sites $N$",
        ylabel=f"steady current {style.POWER}",
        xmargin=0.05,
        ylim=(0, None),
    )
    axes.set_xticks(study["sites"], map(str, study["sites"]))
    axes.set_xticks([], minor=True)
    axes.legend(loc="lower left")
    return Drawing(
        figure,
        "A φ⁴ chain (springs of 0.6, and 0.3 to the ground; quartic constant 0.4) between leads "
        "at T = 3 and 1. The harmonic chain is ballistic; scattering lowers the current with "
        "length. At these temperatures the classical orbits of Langevin are the check, and "
        "second Born lies up to about 4% below them.",
        study,
    )
