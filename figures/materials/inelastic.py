"""Figure 26: an interface with and without three-phonon scattering."""

from comparison.studies.materials.scattering import light_on_heavy_copper
from figures.drawing import Drawing
from figures.plots import style
from figures.plots.interfaces import plot_interface

_KELVIN = [50, 150, 300, 500]


def draw() -> Drawing:
    interface = light_on_heavy_copper()
    thin = interface.conductance(_KELVIN, 0.02, inelastic=1)
    interface.conductance(_KELVIN, 0.02, inelastic=2)
    report = interface.scattering
    assert report is not None
    figure = plot_interface(report)
    figure.axes[0].plot(_KELVIN, 1e-6 * thin, "s:", color=style.BLUE, label="one cell on each side")
    figure.axes[0].legend()
    return Drawing(
        figure,
        "Copper under EMT (left) against a copy with the mass of gold, across (111). Two cells on "
        "each side scatter. (a) Scattering adds more as the temperature rises, and more if more "
        "cells take part. (b) Heat leaves the light side at frequencies that the heavy side does "
        "not have, and arrives at lower ones.",
        {**report.tables()["conductance"], "one cell (W/m²K)": thin},
    )
