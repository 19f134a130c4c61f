"""The films of ``Interface.between``: their common cell, and how each lies on the one before."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise, product
from typing import Any

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.interfaces.cells.planes import normal_of, plane_cell, ranked_gaps, terminated
from atomistic.interfaces.joining.bulks import Bulk, common_reach, cut_at
from atomistic.interfaces.joining.cells import LARGEST_CELL, CommonCell, fitting_cells
from atomistic.interfaces.joining.search import SIDES, Search
from atomistic.interfaces.joining.stacking import Half, Stacking
from atomistic.interfaces.layered.sequence import checked_layers
from atomistic.structures.reading import read_structure
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array

_SHEET_GAP = 3.2  # Å, from which a sheet's distance relaxes


@dataclass(frozen=True, eq=False)
class SheetHalf(Half):
    """A single sheet that lies in the plane. It has no cells behind it."""

    @property
    def layer_cells(self) -> int:
        return 1

    @property
    def parts(self) -> Array:
        return np.zeros(self.in_a_cell, int)

    @property
    def atoms(self) -> Any:
        return self._built[0][: self.in_a_cell]

    @property
    def bond(self) -> float:
        return _SHEET_GAP

    def near(self, depth: float) -> Array:
        return np.ones(self.in_a_cell, bool)


@dataclass(frozen=True, eq=False)
class Material:
    """A side or a film. One cell as it was given has ``periods`` of the bulk's along the flow."""

    name: str
    bulk: Bulk
    periods: int = 1
    is_sheet: bool = False


class _Contact(Search):
    """The search for the stacking of two halves, each from a list."""

    def __init__(self, whole: Search, lower: Sequence[Half], upper: Sequence[Half]) -> None:
        vars(self).update(vars(whole))
        self._halves = lower, upper

    def _pairs(self) -> Iterator[tuple[tuple[Half, Half], tuple[int, int, int]]]:
        for (a, lower), (b, upper) in product(*map(enumerate, self._halves)):
            yield (replace(lower, sign=-1), upper), (0, a, b)


class Films:
    """``kinds`` has the number of the material in each cell, where 0 and 1 are the two sides."""

    def __init__(self, search: Search, structures: Sequence[Any], layers: object) -> None:
        self.search, choices = search, search.choices
        for name in ("orientation", "termination", "shift", "gap"):
            if getattr(choices, name) is not None:
                raise InputError(f"{name} is for one plane, and not for layers; leave it out.")
        sides = list(map(read_structure, structures))
        self.materials = [
            Material(name, bulk, _periods(atoms, miller, bulk))
            for name, bulk, atoms, miller in zip(
                SIDES, search.bulks, sides, choices.miller, strict=True
            )
        ]
        known, self.kinds = list(sides), list[int]()
        for number, (structure, cells) in enumerate(checked_layers(layers, "atoms")):
            atoms = structure if hasattr(structure, "positions") else read_structure(structure)
            kind = next((n for n, other in enumerate(known) if _alike(atoms, other)), len(known))
            if kind == len(known):
                known.append(atoms)
                self.materials.append(self._material(f"layers[{number}]", read_structure(atoms)))
            self.kinds += [kind] * (cells * self.materials[kind].periods)

    def _material(self, name: str, atoms: Any) -> Material:
        """A film has the plane of the left side."""
        search, choices = self.search, self.search.choices
        if search.dimensions == 2 and (sheet := Bulk.of_sheet(atoms, search.calls, choices.fmax)):
            return Material(name, sheet, is_sheet=True)
        miller = choices.miller[0]
        bulk = Bulk.of(name, atoms, miller, search.calls, choices.fmax, choices.pressure)
        if bulk.dimensions != search.dimensions:
            raise InputError(f"{name} is a solid, which cannot lie between two sheets.")
        if bulk.plane != search.bulks[0].plane:
            warn(
                f"In the cell of {name}, the left side's miller names the plane {bulk.plane}, and "
                f"not {search.bulks[0].plane}. If that is not meant, give it in another cell.",
                ValidityWarning,
            )
        return Material(name, bulk, _periods(atoms, miller, bulk))

    @cached_property
    def cells(self) -> tuple[CommonCell, list[list[CommonCell]]]:
        """The smallest common cell of the sides that all films fit, and each film's ways in it."""
        search, films, passed = self.search, self.materials[2:], 0
        for alike in search.all_cells():
            cell = alike[0]
            fits = [fitting_cells(cell.lattice, film.bulk, search.choices.strain) for film in films]
            if all(fits) and (passed := passed + 1) > search.choices.cell:
                return cell, fits
        nearest = search.cells(1)[0][0].lattice
        needs = [fitting_cells(nearest, film.bulk, 0.15) for film in films]
        remedy = "other planes"
        if all(needs):
            most = max((ways[0].strain for ways in needs), default=0.0)
            remedy = f"strain={math.ceil(most * 1e4) / 1e4:g} for the smallest cell"
        raise InputError(
            f"No common cell of up to {LARGEST_CELL[search.dimensions]:g} {search.size_unit} holds "
            f"the layers within strain={search.choices.strain:g}; give {remedy}."
        )

    @cached_property
    def crystals(self) -> list[list[Crystal]]:
        """Each material in the strain of the common cell, in each of its ways."""
        (cell, fits), search = self.cells, self.search
        films = [
            [search.strained(film.bulk, way.deformation(1), film.name) for way in ways]
            for film, ways in zip(self.materials[2:], fits, strict=True)
        ]
        return [*([crystal] for crystal in search.crystals(cell)), *films]

    def stacked(self) -> tuple[list[Half], dict[tuple[int, int], Array]]:
        """Return each material's half, and the shift for each two that meet, from left to right.

        A film has one orientation and one termination, which suit all its contacts best.
        """
        search = self.search
        search.orientations = [self.cells[0]]
        search.reach = search.choices.reach or common_reach([ways[0] for ways in self.crystals])
        options, shifts = list(map(self._halves, range(len(self.materials)))), {}
        contacts = list(dict.fromkeys(pairwise([0, *self.kinds, 1])))

        def energy(kind: int, half: Half) -> float:
            ways = {**dict(enumerate(options)), kind: [half]}
            own = [(a, b) for a, b in contacts if (a == kind) != (b == kind)]
            return round(sum(_Contact(search, ways[a], ways[b]).best()[1] for a, b in own), 4)

        for kind in range(2, len(options)):
            if len(options[kind]) > 1:
                options[kind] = [min(options[kind], key=partial(energy, kind))]
        for lower, upper in contacts:
            if lower == upper and not self.materials[lower].is_sheet:
                continue
            stacking = _Contact(search, options[lower], options[upper]).best()[0]
            options[lower] = [options[lower][stacking.labels[1]]]
            options[upper] = [options[upper][stacking.labels[2]]]
            shifts[lower, upper] = stacking.relaxed_shift
        return [ways[0] for ways in options], shifts

    def _halves(self, kind: int) -> list[Half]:
        search, material, halves = self.search, self.materials[kind], list[Half]()
        for crystal in self.crystals[kind]:
            if material.is_sheet:
                half = search.half(crystal, 1, self.cells[0])
                halves.append(SheetHalf(crystal, 1, half.lattice, 0, half.energy))
                continue
            half = search.half(cut_at(crystal, search.reach, material.name), 1, self.cells[0])
            ranks = range(ranked_gaps([half.crystal], 2)[0].size)
            halves += [replace(half, crystal=terminated([half.crystal], 2, n)[0][0]) for n in ranks]
        return halves


@dataclass(frozen=True, eq=False)
class LayeredStacking(Stacking):
    """The ``films`` lie between the halves, and relax throughout.

    ``cells`` has the number of each of their atoms' cells. They count to the left side up to the
    cell ``split``. ``planes`` are the cells with which a new pair of materials begins.
    """

    films: Any = None
    cells: Array | None = None
    planes: tuple[int, ...] = ()
    split: float = math.inf

    @classmethod
    def of(
        cls, halves: list[Half], shifts: dict[tuple[int, int], Array], kinds: list[int]
    ) -> "LayeredStacking":
        ends = replace(halves[0], sign=-1), halves[1]
        origin, parts, planes = -halves[0].top, [], dict[tuple[int, int], int]()
        for number, (lower, upper) in enumerate(pairwise([0, *kinds, 1])):
            if (lower, upper) in shifts:
                origin = origin + halves[lower].top + shifts[lower, upper]
                planes.setdefault((lower, upper), number)
            else:
                origin = origin + halves[lower].cell.cell[2]
            parts.append(halves[upper].atoms[: halves[upper].in_a_cell])
            parts[-1].positions += origin
        cells = np.arange(len(kinds)).repeat(list(map(len, parts[:-1])))
        films = sum(parts[1:-1], parts[0])
        return cls(ends, origin, (0, 0, 0), 0.0, films, cells, tuple(planes.values()))

    @property
    def between(self) -> Any:
        return self.films

    @property
    def sides(self) -> Array:
        assert self.cells is not None
        return np.insert(super().sides, len(self.halves[0].atoms), self.cells >= self.split)

    def contacts(self) -> list[Stacking]:
        return [replace(self, split=plane) for plane in self.planes]

    def nearest_pair(self, radius: float | None = 8.0) -> tuple[tuple[str, str], float]:
        return super().nearest_pair(radius)

    def origins(self) -> Array:
        """Return where the first atom of each cell has come to lie, and that of the right half."""
        assert self.cells is not None
        first = np.append(np.unique(self.cells, return_index=True)[1], self.cells.size)
        return np.asarray(self.atoms.positions[first + len(self.halves[0].atoms)])


def _periods(atoms: Any, miller: Array, bulk: Bulk) -> int:
    normal = normal_of(atoms, miller, "miller")
    lattice, plane = plane_cell(atoms, np.flatnonzero(atoms.cell.lengths()).tolist(), normal)
    flat = np.delete(lattice, plane, axis=0)
    if bulk.dimensions == 1:
        return max(1, round(abs(lattice[plane] @ normal) / np.linalg.norm(normal) / bulk.height))
    # By volumes and areas, so that it does not matter how much the cell has relaxed.
    scale = (bulk.atoms.get_volume() / len(bulk.atoms) * len(atoms) / atoms.get_volume()) ** (1 / 3)
    spacing = atoms.get_volume() / np.linalg.norm(np.cross(*flat))
    return max(1, round(scale * spacing / bulk.height))


def _alike(atoms: Any, other: Any) -> bool:
    return atoms is other or (
        atoms == other and np.array_equal(atoms.get_masses(), other.get_masses())
    )
