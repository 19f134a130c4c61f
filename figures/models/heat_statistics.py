"""Figure 29: the cumulants of the paper's dimer, on their way to the long-time rates."""

import numpy as np

from comparison.methods.distribution import heat_distribution
from comparison.methods.statistics import heat_cumulants
from figures.drawing import Drawing
from figures.plots import style
from junction.chains import spring_chain


def draw() -> Drawing:
    dimer, times = spring_chain(2, 1, 0.5), np.linspace(0, 40, 201)
    cumulants, rates = heat_cumulants(dimer, times, tol=1e-4), heat_cumulants(dimer)
    figure, (growth, spread) = style.panels(1, 2, (7.0, 3.0))
    columns = {"time": times}
    growth.axhline(1, color=style.GREY, linewidth=0.6)
    for order, (values, rate) in enumerate(zip(cumulants.T, rates, strict=True), 1):
        slope = np.gradient(values, times, edge_order=2) / rate
        growth.plot(times, slope, style.DASHES[order - 1], label=f"$n = {order}$")
        columns[f"cumulant_{order}"] = values
    growth.set(title="(a)", xlabel=style.TIME, ylabel=r"$d\kappa_n/dt$ over its long-time rate")
    for time, dashes in zip((1, 4, 12, 30), style.DASHES, strict=True):
        found = heat_distribution(dimer, time, tol=1e-3, resolution=0.3)
        label = f"$t = {time}$, $p_0 = {found.zero_probability:.2f}$"
        spread.plot(found.heat, found.density, dashes, label=label)
        columns |= {f"heat_at_{time}": found.heat, f"density_at_{time}": found.density}
    spread.set(title="(b)", xlim=(-15, 35), ylim=(0, None), ylabel="probability density")
    spread.set_xlabel(f"heat $Q$ {style.ENERGY}")
    for panel in (growth, spread):
        panel.legend()
    return Drawing(
        figure,
        "The heat Q out of the hot lead of the dimer in figure 3(a). (a) The slopes of its first "
        "four cumulants, from the two-time plane, tend to the rates that the transmission gives. "
        "(b) Its distribution, blurred by 0.3, without the sharp peak of weight p₀ at Q = 0.",
        columns,
    )
