"""Figure 30: the power of an Otto engine against its efficiency."""

import numpy as np

from analytic.multipole.cycle import periodic_state
from comparison.studies.models.otto import otto_engine
from figures.drawing import Drawing
from figures.plots import style

_RATIOS = np.array([1.15, 1.3, 1.6, 2, 2.5, 3.2, 4, 5, 6, 7])


def draw() -> Drawing:
    figure, (axes,) = style.panels(1, 1, (5.6, 3.4))
    columns = {"ratio": _RATIOS}
    for period, marker in ((30, "o-"), (60, "s--"), (100, "^-.")):
        powers, efficiencies = np.full((2, _RATIOS.size), np.nan)
        for number, ratio in enumerate(_RATIOS):
            cycle = periodic_state(otto_engine(period, ratio), points=1, tol=1e-2)
            if cycle.operation() == "engine":
                powers[number], efficiencies[number] = -cycle.mean_work(), cycle.efficiency()
        axes.plot(efficiencies, powers, marker, markersize=3.5, label=f"period {period}")
        columns |= {f"power_{period}": powers, f"efficiency_{period}": efficiencies}
    axes.axvline(cycle.carnot_efficiency(), color=style.BLACK, linestyle=":", label="Carnot")
    axes.set(xlabel="efficiency", ylabel=f"power {style.POWER}", xlim=(0, 1), ylim=(0, None))
    style.shared_legend(figure, axes)
    return Drawing(
        figure,
        "One oscillator in an Otto cycle between baths at T = 3 and 0.3, with exact leads. Along "
        "each curve, the ratio of its two frequencies rises from 1.15 to 7. A fast engine has more "
        "power, but its strokes excite the oscillator and its switches cost work, so its curve "
        "turns back further from Carnot's efficiency.",
        columns,
    )
