"""Figure 17: heat crosses a molecule."""

import numpy as np
from matplotlib import colormaps

from atomistic.cutting.contacts import Contact
from comparison.methods.long_times import steady_state
from comparison.methods.transient import solve
from comparison.studies.materials.ribbon import carbon_cage
from figures.drawing import Drawing
from figures.plots import style
from junction.leads.densities import Debye


def draw() -> Drawing:
    bath = Debye(friction=0.02, top=0.2)
    contacts = [Contact([0], bath, 600, 2.0, "hot"), Contact([19], bath, 100, 2.0, "cold")]
    junction = carbon_cage().junction(contacts, temperature=100)
    result = solve(junction, np.linspace(0, 6000, 1201), "auto", 1e-4)
    figure, (flows, shells) = style.panels(1, 2, (7.2, 3.0))
    picoseconds, columns = result.times / 1000, {"time_fs": result.times}
    curves = {
        "out of the hot bath": result.lead_current(0),
        "into the cold bath": -result.lead_current(1),
    }
    for (name, current), dashes in zip(curves.items(), style.DASHES, strict=False):
        flows.plot(picoseconds, 1e9 * current, linestyle=dashes, label=name)
        columns[f"current_W_{name.replace(' ', '_')}"] = current
    steady = 1e9 * steady_state(junction, tol=1e-3).lead_current(0)
    flows.axhline(steady, color=style.BLACK, linestyle=":", label="Landauer")
    flows.set(
        title="(a)", xlabel="time (ps)", ylabel="current (nW)", ylim=(-0.3 * steady, 4 * steady)
    )
    flows.legend()
    gained = 1e3 * result.energy_changes("atoms")
    for bonds, atoms in enumerate(np.split(np.arange(20), [1, 4, 10, 16, 19])):
        columns[f"energy_meV_shell_{bonds}"] = mean = gained[:, atoms].mean(axis=1)
        shells.plot(
            picoseconds,
            mean,
            linewidth=1,
            color=colormaps["plasma"](0.85 - bonds / 6),
            label=str(bonds),
        )
    shells.set(title="(b)", xlabel="time (ps)", ylabel="energy gained per atom (meV)")
    shells.legend(title="bonds from\nthe hot atom", loc="center left", bbox_to_anchor=(1, 0.5))
    return Drawing(
        figure,
        "The fullerene C₂₀ (Tersoff's potential) at 100 K is joined at its poles to Debye baths "
        "at 600 K and 100 K. (a) The currents at the contacts; the first peak is off the scale. "
        "(b) The energy of the atoms, by their distance from the hot contact.",
        columns,
    )
