"""Figure 15: where each approximation can be trusted."""

import numpy as np
from matplotlib.colors import LogNorm

from comparison.methods.table import METHODS
from comparison.studies.models.error_map import error_map_study
from figures.drawing import Drawing
from figures.plots import style

# The springs (k_C, k_λC) of the paper's figures.
_MARKED = {"3a, 6a": (1, 1 / 2), "3b": (1 / 3, 1 / 4), "6b": (2 / 3, 1 / 4), "6c": (1 / 3, 1 / 8)}


def draw() -> Drawing:
    centers, couplings = np.arange(1, 11) / 6, np.arange(1, 12) / 16
    errors = error_map_study(centers, couplings)
    figure, axes = style.panels(2, 2, (7.0, 5.4), sharex=True, sharey=True)
    grid = np.meshgrid(centers, couplings, indexing="ij")
    columns = {"k_center": grid[0], "k_coupling": grid[1]}
    for panel, letter, (method, values) in zip(axes, "abcd", errors.items(), strict=True):
        panel.set(facecolor="0.88", title=f"({letter}) {METHODS[str(method)].label}")
        mesh = panel.pcolormesh(centers, couplings, 100 * values.T, norm=LogNorm(1, 100))
        for name, point in _MARKED.items():
            panel.plot(*point, "o", color="white", markeredgecolor=style.BLACK, markersize=5)
            box = {
                "boxstyle": "round,pad=0.15",
                "facecolor": "white",
                "linewidth": 0,
                "alpha": 0.85,
            }
            panel.annotate(name, point, (6, -3), textcoords="offset points", fontsize=7, bbox=box)
        panel.text(1 / 6, 0.56, "unstable", fontsize=8, rotation=90, ha="center", va="center")
        columns[f"error_{method}"] = values.to_numpy()
    figure.colorbar(mesh, ax=axes, label="rms error of the current (%)", extend="both", format="%g")
    figure.supxlabel("center's spring $k_C$ ($k$)", fontsize=9)
    figure.supylabel(r"coupling $k_{\lambda C}$ ($k$)", fontsize=9)
    return Drawing(
        figure,
        "The rms error of a dimer's current for t ≤ 30, relative to the exact rms current. The "
        "dots mark the springs of the paper's figures. Beyond k_C = 4/3 a mode leaves the band.",
        columns,
    )
