"""The distribution of a lead's heat."""

from typing import Any

from comparison.methods.distribution import HeatDistribution
from figures.plots.canvas import label_axes, shown


def show_distribution(found: HeatDistribution, ax: Any) -> Any:
    def draw(axes: Any) -> None:
        seen = (found.density > 1e-3 * found.density.max()).nonzero()[0]
        part = slice(seen[0], seen[-1] + 1)
        title = f"t = {found.time:g}; Q = 0 has the probability {found.zero_probability:.2g}"
        axes[0].plot(found.heat[part], found.density[part], label=title)
        label_axes(axes[0], f"heat Q ({found.unit})", "probability density")

    return shown(ax, draw)
