"""Figure 27: a kicked gold cluster shares its energy among its modes."""

import numpy as np

from comparison.methods.transient import solve
from comparison.studies.materials.scattering import energies_by_symmetry, kicked_tetrahedron
from figures.drawing import Drawing
from figures.plots import style


def draw() -> Drawing:
    junction, times = kicked_tetrahedron(), np.linspace(0, 2000, 101)
    runs = {
        "harmonic": solve(junction.replace(anharmonic=()), times, "auto", 1e-4),
        "terms on the bonds": solve(junction, times, "langevin", samples=2048),
    }
    figure, panels = style.panels(1, 2, (7.4, 3.0), sharey=True)
    columns = {"time_fs": times}
    for panel, letter, (label, result) in zip(panels, "ab", runs.items(), strict=True):
        for name, energies in energies_by_symmetry(result.energy_changes("modes")).items():
            panel.plot(times, 1e3 * energies, label=name)
            columns[f"{label}: {name} (meV)"] = 1e3 * energies
        panel.set(title=f"({letter}) {label}", xlabel="time (fs)")
    panels[0].set(ylabel="energy gained (meV)")
    panels[0].legend()
    return Drawing(
        figure,
        "The tetrahedron Au₄ under EMT lies in a weak bath at 300 K, and its breathing mode gets "
        "50 meV. (a) In the harmonic cluster that energy only leaks into the bath. (b) With cubic "
        "and quartic terms on the six bonds, it passes to the three stretches, which have half the "
        "frequency. The noise is that of 2,048 Langevin orbits.",
        columns,
    )
