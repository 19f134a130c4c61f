"""The structure of a junction with its currents."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from matplotlib.collections import EllipseCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from atomistic.xyz import frames_at
from figures.plots import style
from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.results.result import Result
from junction.runtime.files import Location
from junction.structure import Structure
from junction.system import Junction, checked_junction

_FAINT = 0.08  # of the strongest current; weaker ones get no arrow


def plot_currents(result: Result, times: ArrayLike, path: Location | None = None) -> Figure:
    """Draw the center's atoms, and the currents between them nearest to each of ``times``.

    Parameters
    ----------
    result
        A transient, as ``solve`` returns it.
    times
        In fs; each gets a panel.
    path
        A PNG, PDF or SVG file to write. By default none is written.
    """
    count = frames_at(result, times).size
    columns = min(count, 3)
    rows = -(-count // columns)
    with style.styled():
        figure, axes = style.panels(rows, columns, (1.2 + 3.0 * columns, 0.5 + 2.2 * rows))
        draw_currents(figure, axes[None, :count], [result], times)
        for unused in axes[count:]:
            unused.remove()
    if path is not None:
        style.save(figure, path)
    return figure


def draw_currents(figure: Any, axes: Any, results: Sequence[Result], times: ArrayLike) -> None:
    """Fill one row of ``axes`` for each result, on one colour scale."""
    flows = []
    for result in results:
        pairs, values = result.atom_pair_currents()
        flows.append((pairs, 1e9 * values[frames_at(result, times)]))
    scale = Normalize(0, max(largest(values) for _, values in flows) or 1.0)
    for row, result, (pairs, snapshots) in zip(axes, results, flows, strict=True):
        view = _view(result.atoms)
        plane = projected(result.atoms)
        thin = min(1.0, 40 / np.ptp(plane, axis=0).max(initial=1.0))  # or many atoms would merge
        for panel, frame, currents in zip(row, frames_at(result, times), snapshots, strict=True):
            order = np.argsort(np.abs(currents))
            order = order[np.abs(currents[order]) > _FAINT * largest(currents)]
            ends = np.where(currents[order, None] > 0, pairs[order], pairs[order, ::-1])
            along = result.atoms.bond_vectors(ends) @ view
            arrows = panel.quiver(
                *(plane[ends[:, 0]] + 0.12 * along).T, *(0.76 * along).T, np.abs(currents[order]),
                norm=scale, cmap="viridis_r", angles="xy", scale_units="xy", scale=1,
                width=0.009 * thin**0.7, headwidth=3.5, headlength=3.5, headaxislength=3.2,
            )  # fmt: skip
            for number, symbol in enumerate(dict.fromkeys(result.atoms.symbols)):
                of_element = plane[np.array(result.atoms.symbols) == symbol]
                colour = (style.GREY, *style.SERIES)[number % 8]
                panel.plot(
                    *of_element.T,
                    "o",
                    color=colour,
                    markersize=3 * thin,
                    zorder=2 * (thin == 1),
                    label=style.plain(symbol),
                )
            low, high = plane.min(axis=0) - 0.8, plane.max(axis=0) + 0.8
            tall = max(0.0, (high - low) @ [0.2, -1]) / 2 * (thin == 1)
            panel.set(
                xlim=(low[0], high[0]),
                ylim=(low[1] - tall, high[1] + tall),
                aspect=1 if thin == 1 else max(1, (high - low)[0] / (high - low)[1] / 2),
            )
            panel.set_title(f"$t$ = {result.times[frame]:g} fs")
        row[0].set_ylabel("across (Å)")
    for panel in axes[-1]:
        panel.set_xlabel("along the flow (Å)")
    if len(set(results[0].atoms.symbols)) > 1:
        style.shared_legend(figure, axes[0][0])
    figure.colorbar(
        arrows, ax=list(np.ravel(axes)), label="current between atoms (nW)", shrink=0.85
    )


def plot_parts(junction: Junction, path: Location | None = None) -> Figure:
    """Draw the center's atoms, and the two layers of each lead that was found automatically.

    Parameters
    ----------
    junction
        The center with its leads.
    path
        A PNG, PDF or SVG file to write. By default none is written.
    """
    if (structure := checked_junction(junction).structure) is None:
        raise InputError("This junction has no atoms to draw.")
    layers = np.zeros((0, 5)) if structure.layers is None else structure.layers
    plane = projected(structure, np.vstack([structure.positions, layers[:, :3]]))
    colours = [to_rgba(style.GREY)] * len(structure)
    colours += [to_rgba(style.SERIES[int(n) % 7], 1 - 0.55 * m) for n, m in layers[:, 3:]]
    with style.styled():
        figure, (panel,) = style.panels(1, 1, (6.8, 4.6))
        draw_atoms(panel, plane, structure, facecolors=colours)
        panel.plot([], "o", color=style.GREY, label=f"center: {len(structure):,} atoms")
        for number, lead in enumerate(junction.leads if layers.size else ()):
            panel.plot(
                [], "o", color=style.SERIES[number % 7], label=style.plain(lead.title(number))
            )
        style.shared_legend(figure, panel)
    if path is not None:
        style.save(figure, path)
    return figure


def draw_atoms(panel: Any, plane: Array, structure: Structure, **look: Any) -> Any:
    """Draw atoms as discs that touch. A long, thin structure is stretched across."""
    nearest = scipy.spatial.KDTree(structure.positions).query(structure.positions, [2])[0]
    size = 1.15 * min(float(np.median(nearest)), 3.0)
    low, high = plane.min(axis=0) - size, plane.max(axis=0) + size
    stretch = max(1.0, (high - low)[0] / (high - low)[1] / 6)
    wide = max(size, (high - low)[0] / 300)  # at least a pixel
    dots = EllipseCollection(
        wide, size, 0, units="xy", offsets=plane, offset_transform=panel.transData, **look
    )
    panel.add_collection(dots)
    panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=stretch)
    panel.set(xlabel="along the flow (Å)", ylabel="across (Å)")
    return dots


def projected(structure: Structure, positions: Array | None = None) -> Array:
    """Return positions, by default the center's, along the flow and across it."""
    points = structure.positions if positions is None else positions
    return np.asarray(points @ _view(structure))


def _view(structure: Structure) -> Array:
    """Return the transport axis, and the widest direction across it, as columns."""
    across = scipy.linalg.null_space(structure.axis[None])
    spread = (structure.positions - structure.positions.mean(axis=0)) @ across
    widest = across @ np.linalg.eigh(spread.T @ spread)[1][:, 1]
    return np.column_stack([structure.axis, widest * np.sign(widest[np.abs(widest).argmax()])])
