"""The maps of relaxation times, which figures 8 and 9 share."""

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator, NullFormatter

from comparison.studies.paper.claims import relaxation_claims
from comparison.studies.paper.relaxation import relaxation_study
from figures.drawing import Drawing
from figures.plots import style

_TEMPERATURES = {"a": (11, 9), "b": (330, 270)}


def draw_maps(method: str, caption: str) -> Drawing:
    figure, axes = style.panels(1, 2, (7.4, 3.0))
    maps: list[xr.DataArray] = []
    for panel, (letter, (hot, cold)) in zip(axes, _TEMPERATURES.items(), strict=True):
        times = relaxation_study(t_left=hot, t_right=cold, method=method)["relaxation_time"] / 1000
        maps.append(times)
        mesh = panel.pcolormesh(times["sites"], times["coupling_ratio"], times.T, norm=LogNorm())
        bar = figure.colorbar(
            mesh, label=r"$\tau$ (ps)", ticks=LogLocator(subs=(1, 3)), format="%g"
        )
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
        panel.set(title=f"({letter}) $T_L$ = {hot} K, $T_R$ = {cold} K", xticks=times["sites"][::2])
        panel.set(xlabel="number of sites $N$", ylabel=r"coupling $k_{\lambda C}/k_C$")
    sites, ratios = np.meshgrid(maps[0]["sites"], maps[0]["coupling_ratio"], indexing="ij")
    columns = {"sites": sites, "coupling_ratio": ratios, "tau_ps_a": maps[0], "tau_ps_b": maps[1]}
    return Drawing(figure, caption, columns, relaxation_claims(*maps))
