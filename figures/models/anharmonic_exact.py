"""Figure 21: the anharmonic methods against exact values."""

from typing import Any

import numpy as np

from comparison.studies.models.anharmonic import EXACT_SQUARES, exact_study
from figures.drawing import Drawing
from figures.plots import style
from junction.numerics.arrays import largest

_SHOWN = 0.6


def draw() -> Drawing:
    study, times = exact_study(), np.linspace(0, 12, 49)
    figure, (curves, errors) = style.panels(1, 2, (7.2, 3.2))
    columns: dict[str, Any] = {"time": times, "quartic": list(study)}
    for name, squares in study[_SHOWN].items():
        gaps = [
            largest(curves[name][::4] - EXACT_SQUARES[quartic]) for quartic, curves in study.items()
        ]
        columns |= {f"u2_{name}": squares, f"error_{name}": gaps}
        curves.plot(times, squares, **style.line_or_harmonic(name))
        errors.loglog(list(study), gaps, marker="o", markersize=3, **style.line_or_harmonic(name))
    curves.plot(
        times[::4], EXACT_SQUARES[_SHOWN], "o", color=style.BLACK, markersize=3.5, label="exact"
    )
    curves.set(title=f"(a) $g_4$ = {_SHOWN}", xlabel=style.TIME, ylabel=r"$\langle u^2\rangle$")
    errors.set(title="(b)", xlabel="quartic constant $g_4$", ylabel="largest error", xmargin=0.05)
    errors.set_xticks(list(study), map(str, study))
    errors.set_xticks([], minor=True)
    style.shared_legend(figure, curves)
    return Drawing(
        figure,
        "One quartic site at T = 0.4 between chains at 0.8 and 0.2, against the hierarchical "
        "equations of motion. Second Born gains less over Hartree as the coupling grows. "
        "Langevin orbits are classical, and its error includes a sampling error of about 0.005.",
        columns,
    )
