"""A stack of films from structures: a short one is relaxed, and its cells are copied."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from atomistic.interfaces.joining.films import Films, LayeredStacking
from atomistic.interfaces.joining.joint import HELD_FORCE, lines_of_relaxing, settled
from atomistic.interfaces.joining.search import Search
from atomistic.interfaces.joining.size import Size
from atomistic.interfaces.layered.sequence import shortened
from atomistic.interfaces.layered.slab import stretched
from atomistic.interfaces.slab import Slab
from atomistic.structures.connectivity import locate

_SHEET_HEIGHT = 3.0  # Å, with the gap beside it


def layered(search: Search, structures: Sequence[Any], layers: object) -> tuple[Slab, Any]:
    """Return the slab with its report, and the relaxed atoms of the short stack."""
    if all(bulk.is_polar for bulk in search.bulks) and search.choices.polarity is None:
        search = search.with_best_polarity()[0]  # so that the sides are those without the films
    films, calls, choices = Films(search, structures, layers), search.calls, search.choices
    Size.of(search.bulks, films.cells[0], choices.depth, choices.reach).cost.announce(
        "With a quick potential, each plane of this stack",
        "A larger strain may allow a smaller common cell.",
    )
    halves, shifts = films.stacked()
    heights = [
        _SHEET_HEIGHT if films.materials[kind].is_sheet else halves[kind].cell.cell[2, 2]
        for kind in set(films.kinds)
    ]
    for attempt in range(3):
        span = max(search.depth, search.reach)
        for side in (0, 1):
            halves[side] = replace(
                halves[side], cells=math.ceil(span / halves[side].cell.cell[2, 2])
            )
        kinds, places = shortened(films.kinds, math.ceil(span / min(heights)))
        stacking: Any = LayeredStacking.of(halves, shifts, kinds)
        stacking = stacking.relaxed(calls, search.depth, search.sliding, max(3e-3, choices.fmax))
        held = stacking.residual_forces(calls, search.depth)[1]
        if held <= HELD_FORCE or choices.depth is not None or attempt == 2:
            break
        search.depth *= 1.5
    stacking, slab, atoms, lowest = settled(search, stacking)

    assert slab.scatterers is not None
    left, right = (len(layer.masses) for layer in slab.layers)
    ends = [len(half.atoms) for half in stacking.halves]
    cells = np.concatenate([[-1] * ends[0], stacking.cells, [len(kinds)] * ends[1]])
    cells = cells[locate(stacking.atoms, slab.scatterers.positions[left:-right])[0]]
    report = _lines_of_films(films, stacking) + lines_of_relaxing(
        search, stacking, [ways[0] for ways in films.crystals], lowest, slab.top
    )
    slab = stretched(slab, cells, stacking.origins(), places)
    return replace(slab, report=(*report, *slab.report)), atoms


def _lines_of_films(films: Films, stacking: LayeredStacking) -> list[str]:
    (cell, fits), search, lines = films.cells, films.search, []
    strains = [*cell.strains, *(ways[0].strains[1] for ways in fits)]
    for kind, (material, strain) in enumerate(zip(films.materials, strains, strict=True)):
        name = f"The {material.name} side" if kind < 2 else material.name
        bulk = material.bulk
        formula = f"{bulk.atoms.get_chemical_formula(empirical=True)} {bulk.plane}".strip()
        percent = " and ".join(f"{100 * value.round(4) + 0.0:+.2f}%" for value in strain)
        lines.append(
            f"{name} is {'a sheet of ' * material.is_sheet}{formula}, strained by {percent}."
        )
        lines += bulk.notes(material.name)
        if kind == 1 and search.polarity == -1:
            lines.append(f"{name} was turned over.")
        elif bulk.is_polar and not material.is_sheet:
            lines.append(f"{name} is polar, and points as its indices do.")
    lines.append(f"The common cell has {cell.size:.4g} {search.size_unit}.")
    for contact in stacking.contacts():
        (left, right), distance = contact.nearest_pair()
        lines.append(f"{left} on the left faces {right} on the right, at {distance:.3f} Å.")
    return lines
