"""Figure 1: a center between two leads."""

from itertools import pairwise

import numpy as np
from matplotlib.patches import FancyBboxPatch

from figures.drawing import Drawing
from figures.plots import style


def draw() -> Drawing:
    figure, (axes,) = style.panels(1, 1, (7.0, 1.9))
    parts = {
        "left lead": (np.arange(-6.0, -2), style.VERMILION, "$T_L$", "$k$"),
        "center": (np.arange(-1.5, 2), style.GREY, "$T_C$", "$k_C$"),
        "right lead": (np.arange(3.0, 7), style.BLUE, "$T_R$", "$k$"),
    }
    sites = np.concatenate([part[0] for part in parts.values()])
    zigzag = 0.11 * np.array([0, 0, 1, -1, 1, -1, 1, -1, 0, 0])
    for left, right in pairwise(sites):
        contact = right - left > 1
        along = np.r_[left, np.linspace(left + 0.27, right - 0.27, 8), right]
        axes.plot(
            along, zigzag, color=style.GREEN if contact else style.BLACK, linewidth=1 + contact
        )
        if contact:
            axes.text((left + right) / 2, 0.3, r"$k_{\lambda C}$", ha="center", color=style.GREEN)
    for name, (positions, colour, temperature, spring) in parts.items():
        box = (positions[0] - 0.2, -0.6), 3.4, 1.3
        axes.add_patch(FancyBboxPatch(*box, "round,pad=0.1", color=colour, alpha=0.15, linewidth=0))
        axes.plot(positions, 0 * positions, "o", color=colour, markersize=11)
        axes.text(positions.mean(), 0.95, f"{name}, {temperature}", ha="center")
        axes.text(positions.mean(), 0.3, spring, ha="center")
    for side in (-1, 1):
        axes.text(6.8 * side, 0, r"$\cdots$", ha="center", va="center", fontsize=13)
        axes.text(2.25 * side, -1.05, "coupled at $t = 0$", ha="center", color=style.GREEN)
    axes.annotate("", (1.0, -0.42), (-1.0, -0.42), arrowprops={"arrowstyle": "->"})
    axes.text(1.1, -0.42, "$J$", va="center")
    axes.set(xlim=(-7.2, 7.2), ylim=(-1.25, 1.35))
    axes.set_axis_off()
    return Drawing(
        figure,
        "The junction. The center and each semi-infinite lead start in equilibrium at their own "
        "temperatures, and the contacts appear at t = 0.",
        {"position": sites, "part": np.repeat(list(parts), 4)},
    )
