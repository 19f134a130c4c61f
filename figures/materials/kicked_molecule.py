"""Figure 20: a kicked molecule cools."""

import numpy as np

from atomistic.cutting.contacts import Contact
from comparison.methods.transient import solve
from comparison.studies.materials.ribbon import carbon_cage
from figures.drawing import Drawing
from figures.plots import style
from figures.plots.materials import draw_energies
from junction.leads.densities import Debye


def draw() -> Drawing:
    bath = Debye(friction=0.05, top=0.4)
    contacts = [Contact([0, 1, 2, 3], bath, 300, 2.0), Contact([16, 17, 18, 19], bath, 300, 2.0)]
    junction = carbon_cage().junction(contacts, start="equilibrium", kick={"atom 9": 0.5})
    result = solve(junction, np.linspace(0, 600, 301), "auto", 1e-4, keep=["energies", "modes"])
    figure, (total, *maps) = style.panels(3, 1, (6.8, 6.6), sharex=True)
    left, cooling = 1e3 * result.energy_changes("atoms").sum(axis=1), result.cooling_time()
    total.plot(result.times, left)
    total.axvline(cooling, color=style.BLACK, linestyle=":", label=f"1/e after {cooling:.0f} fs")
    total.set(ylabel="energy left (meV)", ylim=(0, None))
    total.legend()
    draw_energies(figure, maps, result)
    return Drawing(
        figure,
        "The fullerene C₂₀ lies between two Debye baths at 300 K, each on four atoms at a pole. "
        "An atom near the equator gets 0.5 eV. Top: what is left of it. Below: where it is, by "
        "atom and by normal mode.",
        {"time_fs": result.times, "energy_left_meV": left},
    )
