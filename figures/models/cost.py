"""Figure 10: error against run time for every method."""

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from comparison.studies.models.cost import cost_study
from comparison.studies.paper.validity import FOUR_SITE_CASES
from figures.drawing import Drawing
from figures.plots import style
from junction.chains import spring_chain


def draw() -> Drawing:
    coupling, center = FOUR_SITE_CASES["c"]
    table = cost_study(spring_chain(4, center, coupling), np.linspace(0, 300, 1000))
    figure, (axes,) = style.panels(1, 1, (6.0, 3.6))
    for method, rows in table.items():
        look = {**style.line(method), "linewidth": 1.2, "marker": style.marker(method)}
        axes.loglog(rows[:, 1], rows[:, 2], **look)
    axes.set(xlabel="run time (s)", ylabel=r"largest error of $\rho$ (relative)", xmargin=0.06)
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside right center")
    tol, seconds, error = np.vstack(list(table.values())).T
    methods = [method for method, rows in table.items() for _ in rows]
    return Drawing(
        figure,
        "Case 6(c), 1,000 times up to t = 300: the error against the exact solution, and the run "
        "time on this computer, for tol from 1e-3 to 1e-9. The error of a wide-band method is that "
        "of its model, which no tol lowers.",
        {"method": methods, "tol": tol, "seconds": seconds, "error": error},
    )
