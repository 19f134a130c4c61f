"""Figure 31: the conductance against a film's thickness, and against the width of mixing."""

from typing import Any

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.interfaces.interface import Interface
from figures.drawing import Drawing
from figures.plots import style
from junction.runtime.extras import optional

_CELLS, _WIDTHS, _TOL = (1, 2, 3, 5, 10, 20, 50), (2.3, 4.7, 7.0), 0.02


def draw() -> Drawing:
    light = _lattice()
    heavy = light.with_masses(3 * 27.0)
    sharp = Interface(light, heavy)
    single = sharp.conductance(300) / 1e6
    films = [Interface(light, light, layers=[(heavy, cells)]) for cells in _CELLS]
    thickness = np.array([film.thickness for film in films])
    through = np.array([film.conductance(300, _TOL) / 1e6 for film in films])
    mixed = [sharp.mixed(width, samples=6) for width in _WIDTHS]
    means = np.array([single, *(one.conductance(300, _TOL) / 1e6 for one in mixed)])
    errors = np.array([0.0, *(one.standard_error / 1e6 for one in mixed)])
    with style.styled():
        figure, (film, mixing) = style.panels(1, 2, (7.4, 3.1))
        film.plot(thickness, through, "o-", color=style.BLACK, markersize=4, label="film")
        film.set(title="(a)", xlabel="thickness of the film (Å)", xscale="log")
        film.xaxis.set_major_formatter("{x:g}")
        mixing.errorbar(
            [0, *_WIDTHS], means, errors, fmt="o-", color=style.BLACK, ms=4, label="mixed"
        )
        mixing.set(title="(b)", xlabel="width of mixing on each side (Å)")
        for panel in (film, mixing):
            panel.axhline(single, color=style.BLUE, linestyle="--", label="one sharp interface")
            panel.set(ylabel="conductance at 300 K (MW/m²K)", xmargin=0.04)
            panel.legend()
    return Drawing(
        figure,
        "An fcc lattice of springs between neighbours, along (111), with the masses 27 and 81 u. "
        "(a) A heavy film in the light solid. Through the first few planes phonons tunnel; beyond "
        "them the harmonic conductance no longer falls, and lies below that of one interface. "
        "(b) One interface with one, two and three mixed planes on each side, in a cell of 2×2 "
        "atoms. The bars are standard errors of six samples.",
        {
            "thickness (Å)": thickness,
            "film (MW/m²K)": through,
            "width (Å)": np.array([0, *_WIDTHS]),
            "mixed (MW/m²K)": means,
            "standard error (MW/m²K)": errors,
        },
    )


def _lattice() -> Crystal:
    """The spring gives about the highest frequency of aluminium."""
    atoms = optional("ase.build", "atoms").bulk("Al", a=4.05)
    atoms.set_masses([27.0])
    blocks: dict[tuple[int, ...], Any] = {}
    for cell in np.ndindex(3, 3, 3):
        bond = (np.array(cell) - 1) @ atoms.cell[:]
        if 0 < np.linalg.norm(bond) < 3:
            blocks[tuple(np.array(cell) - 1)] = -1.25 * np.outer(bond, bond) / (bond @ bond)
    blocks[0, 0, 0] = -sum(blocks.values())
    return Crystal(atoms, blocks)
