"""Figure 24: heat spreads through a graphene junction with three arms."""

import numpy as np
import scipy
from matplotlib.figure import Figure

from analytic.steady.conductance import conductance_matrix
from atomistic.cutting.partition import atomistic_junction
from comparison.methods.transient import solve
from comparison.studies.materials.fork import graphene_fork
from figures.drawing import Drawing
from figures.plots import style
from figures.plots.film import AtomMap

_SNAPSHOTS = (150, 300, 600, 3000)


def draw() -> Drawing:
    atoms, times = graphene_fork(13, 50), np.arange(0.0, 3001.0, 25.0)
    junction = atomistic_junction(
        atoms,
        atoms.calc,
        temperature=300,
        sum_rule=True,
        temperatures=[400, 300, 300],
        directions=atoms.info["directions"],
    )
    result = solve(junction.replace(start="equilibrium"), times, "auto", 1e-3)
    kelvin, weights = scipy.special.roots_legendre(3)
    landauer = 50 * weights @ conductance_matrix(junction, 350 + 50 * kelvin, 1e-2)[:, 0]

    figure = Figure((7.2, 4.6), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False).ravel()
    maps, curves = top.subplots(1, len(_SNAPSHOTS), sharey=True), bottom.subplots()
    painter = AtomMap(result)
    for panel, time in zip(maps, _SNAPSHOTS, strict=True):
        dots = painter.draw(panel, int(np.searchsorted(times, time)))
        panel.label_outer()
    top.colorbar(dots, ax=maps, label=painter.label, shrink=0.8)

    columns = {"time_fs": times}
    for lead, name, colour in (
        (1, "whole arm", style.BLUE),
        (2, "arm with a pore", style.VERMILION),
    ):
        columns[f"current_W_lead_{lead}"] = current = -result.lead_current(lead)
        columns[f"steady_W_lead_{lead}"] = steady = np.full(times.size, landauer[lead])
        curves.plot(times / 1000, 1e9 * current, color=colour, label=name)
        curves.plot(
            times / 1000, 1e9 * steady, ":", color=style.BLACK, label="Landauer" * (lead == 2)
        )
    curves.set(xlabel="time (ps)", ylabel="current into the drain (nW)")
    curves.legend(loc="lower right")
    return Drawing(
        figure,
        f"A graphene junction of {len(result.atoms)} atoms (Tersoff's potential, 1% strain) is in "
        "equilibrium at 300 K when the lead on the left is heated to 400 K. Above: the temperature "
        "of each atom. Below: the currents into the two drains, of which the lower has a pore.",
        columns,
    )
