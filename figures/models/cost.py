"""Figure 10: error against run time for every method."""

import numpy as np

from comparison.bench.work_precision import work_precision
from comparison.studies.paper.validity import FOUR_SITE_CASES
from figures.drawing import Drawing
from figures.plots import style
from figures.plots.bench import draw_work_precision
from junction.chains import spring_chain


def draw() -> Drawing:
    coupling, center = FOUR_SITE_CASES["c"]
    found = work_precision(spring_chain(4, center, coupling), np.linspace(0, 300, 1000))
    figure, (axes,) = style.panels(1, 1, (6.0, 3.6))
    draw_work_precision(found, axes)
    figure.legend(loc="outside right center")
    return Drawing(
        figure,
        "Case 6(c), 1,000 times up to t = 300: the error against the exact solution, and the run "
        "time on this computer, for tol from 1e-3 to 1e-9. The error of a wide-band method is that "
        "of its model, which no tol lowers.",
        found.columns(),
    )
