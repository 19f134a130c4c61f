"""Makes each choice in turn, from two bulk structures to the way in which they meet."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice, product
from typing import Any

import numpy as np

from atomistic.calculators.force_calls import ForceCalls
from atomistic.constants.crystal import Crystal
from atomistic.constants.finite_differences import DISPLACEMENT
from atomistic.interfaces.cells.planes import ranked_gaps, terminated
from atomistic.interfaces.joining.bulks import Bulk, common_reach, cut_at
from atomistic.interfaces.joining.cells import LARGEST_CELL, CommonCell, common_cells, twists_of
from atomistic.interfaces.joining.size import Size
from atomistic.interfaces.joining.stacking import Half, Stacking, continuation, lateral_shifts
from atomistic.structures.connectivity import require_neighbours
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array, largest
from junction.reading.quantities import quantity
from junction.runtime import checks
from junction.runtime.progress import track

SIDES = ("left", "right")
_LONGEST = {"gap": 30.0, "depth": 200.0, "reach": 25.0}  # Å
_TWIST = 0.3  # degrees, by which a common cell may miss the twist
_RELAXED_IN_FULL = 4  # of the stackings that are best before they relax
_COHERENT = 2e-3  # eV/Å²; short potentials give a twin no energy, so the plain lattice gets this


@dataclass(frozen=True)
class Choices:
    """What ``Interface.between`` describes. None leaves a choice to the search."""

    miller: Any = (1, 1, 1)
    strain: float = 0.03
    share: float | None = None
    cell: int = 0
    orientation: int | None = None
    termination: Sequence[int] | None = None
    shift: Sequence[float] | None = None
    gap: float | None = None
    depth: float | None = None
    reach: float | None = None
    fmax: float = 1e-4
    displacement: float | None = DISPLACEMENT
    polarity: int | None = None
    pressure: float = 0.0
    twist: float | None = None

    def __post_init__(self) -> None:
        attributes, miller = vars(self), checks.array("miller", self.miller)
        if miller.shape not in ((3,), (2, 3)):
            raise InputError(
                f"miller is {self.miller!r}; give three indices, or three for each side. Of "
                "hexagonal (hkil), leave out i."
            )
        attributes["miller"] = np.broadcast_to(miller, (2, 3))
        for name in ("gap", "depth", "reach"):
            if attributes[name] is not None:
                check = checks.positive if name == "reach" else checks.non_negative
                attributes[name] = check(name, quantity(name, attributes[name], "length", True))
                if attributes[name] > _LONGEST[name]:
                    raise InputError(
                        f"{name} is {attributes[name]:g} Å, which no interface needs, and "
                        "which could "
                        f"take days; give at most {_LONGEST[name]:g}, or leave it out."
                    )
        for name, most in (("strain", 0.15), ("share", 1.0)):
            if attributes[name] is not None and checks.non_negative(name, attributes[name]) > most:
                raise InputError(
                    f"{name} is {attributes[name]!r}; give a fraction between 0 and {most:g}."
                )
        attributes["cell"], attributes["fmax"] = (
            checks.integer("cell", self.cell),
            checks.positive("fmax", self.fmax),
        )
        attributes["pressure"] = quantity("pressure", self.pressure, "pressure", True)
        if abs(self.pressure) > 1000:
            raise InputError(f"pressure is {self.pressure:g} GPa; a plain number is in GPa.")
        attributes["twist"] = None if self.twist is None else checks.number("twist", self.twist)
        if self.polarity not in (None, 1, -1):
            raise InputError(
                f"polarity is {self.polarity!r}; give 1 to keep the right crystal as miller points "
                "it, or -1 to turn it over."
            )
        if self.termination is not None and checks.array("termination", self.termination).shape != (
            2,
        ):
            raise InputError(f"termination is {self.termination!r}; give one rank for each side.")


class Search:
    """The two relaxed bulks, their common cells, and the stackings in one of these."""

    def __init__(
        self, bulks: Sequence[Bulk], calls: ForceCalls, choices: Choices, polarity: int = 1
    ) -> None:
        self.calls, self.choices, self.polarity = calls, choices, polarity
        self.bulks = [bulks[0], bulks[1] if polarity == 1 else bulks[1].reversed()]
        self.dimensions = self.bulks[0].dimensions
        if self.bulks[1].dimensions != self.dimensions:
            raise InputError(
                "One structure is a sheet and the other a solid; give two of one kind. A sheet on "
                "one solid has no waves that carry heat away from the plane, so its harmonic "
                "conductance is 0. Between two solids, give it in layers."
            )
        if choices.twist is not None and self.dimensions == 1:
            raise InputError("twist is for solids; turn a sheet by its miller indices.")

    @classmethod
    def of(cls, structures: Sequence[Any], calls: ForceCalls, choices: Choices) -> "Search":
        bulks = [
            Bulk.of(side, structure, miller, calls, choices.fmax, choices.pressure)
            for side, structure, miller in zip(SIDES, structures, choices.miller, strict=True)
        ]
        return cls(bulks, calls, choices, int(choices.polarity or 1))

    def with_best_polarity(self) -> tuple["Search", Stacking]:
        """Two polar crystals may meet head to head or head to tail. Return the better way.

        That is the one with the bulks' own bonds, and else the lower in energy. A plane of C–C
        bonds in SiC seems lower, but only because nothing pays for its excess of carbon.
        The left crystal keeps its face. A choice that names a stacking refers to the given faces.
        """
        choices = self.choices
        size = Size.of(self.bulks, self.orientations[0], choices.depth, choices.reach)
        size.cost.announce(
            f"With a quick potential, this interface of {size.center:,} atoms in the center and up "
            f"to {size.calls:,} force calls on {size.atoms_in_a_call:,} atoms",
            "Lower Miller indices, a larger strain, or a smaller cell, depth or reach cost less.",
        )
        stacking, energy = self.best()
        named = choices.polarity, choices.orientation, choices.termination, choices.shift
        if all(bulk.is_polar for bulk in self.bulks) and all(one is None for one in named):
            turned = Search(self.bulks, self.calls, choices, -1)
            other, lower = turned.best()
            if (not other.has_bulk_bonds(), lower + _COHERENT / 20) < (
                not stacking.has_bulk_bonds(),
                energy,
            ):
                warn(
                    "Both crystals are polar, and they fit better with the right one turned over, "
                    "which was done. polarity=1 keeps it as miller points it.",
                    ValidityWarning,
                )
                return turned, other
        return self, stacking

    def all_cells(self) -> Iterator[list[CommonCell]]:
        """Yield those within the strain that have the twist, the smallest first."""
        left, right, choices = *self.bulks, self.choices
        for alike in common_cells(left, right, self._strain, choices.share):
            if choices.twist is None:
                yield alike
            elif twisted := [cell for cell in alike if abs(self._twist_miss(cell)) < _TWIST]:
                yield twisted

    @property
    def _strain(self) -> float:
        """A lattice that is twisted against itself is not strained, or it would be a misfit."""
        left, right = (np.linalg.svd(bulk.flat, compute_uv=False) for bulk in self.bulks)
        same = self.choices.twist is not None and np.allclose(left, right, rtol=1e-3)
        return min(self.choices.strain, 1e-3) if same else self.choices.strain

    def _twist_miss(self, cell: CommonCell) -> float:
        misses = (twists_of(cell, *self.bulks) - (self.choices.twist or 0.0) + 180) % 360 - 180
        return float(misses[np.abs(misses).argmin()])

    def deeper_by(self, width: float) -> "Search":
        """Return one that relaxes so much deeper."""
        search = copy.copy(self)
        search.depth = self.depth + width
        return search

    def cells(self, count: int) -> list[list[CommonCell]]:
        """Return up to that many, or refuse with the nearest miss."""
        left, right, choices = *self.bulks, self.choices
        if cells := list(islice(self.all_cells(), count)):
            return cells
        if choices.twist is not None and (
            others := list(common_cells(left, right, self._strain, choices.share))
        ):
            cell = min(chain(*others), key=lambda one: round(abs(self._twist_miss(one))))
            raise InputError(
                f"No common cell of up to {LARGEST_CELL[2]:g} Å² has twist={choices.twist:g}; the "
                f"nearest has {choices.twist + self._twist_miss(cell):.2f}, in {cell.size:.0f} Å²."
            )
        remedy = "other planes"
        for strain in np.geomspace(max(2 * choices.strain, 1e-3), 0.3, 8):
            if misses := [cell[0] for cell in common_cells(left, right, strain, choices.share)]:
                best = min(misses, key=lambda cell: round(cell.strain, 4))
                remedy = (
                    f"strain={math.ceil(best.strain * 1e4) / 1e4:g} for the nearest, which has "
                    f"{best.counts[0]} left and {best.counts[1]} right cells in {best.size:.0f} "
                    f"{self.size_unit}"
                )
                break
        raise InputError(
            f"No common cell of up to {LARGEST_CELL[self.dimensions]:g} {self.size_unit} lies "
            f"within strain={choices.strain:g}; give {remedy}."
        )

    @property
    def size_unit(self) -> str:
        return "Å" + "²" * (self.dimensions - 1)

    @cached_property
    def orientations(self) -> list[CommonCell]:
        cells = self.cells(self.choices.cell + 1)
        return cells[checks.index("cell", self.choices.cell, len(cells), "the common cells")]

    def crystals(self, cell: CommonCell) -> list[Crystal]:
        """Return both bulks in the strain of the cell, relaxed along the normal."""
        return [
            self.strained(bulk, cell.deformation(side), SIDES[side])
            for side, bulk in enumerate(self.bulks)
        ]

    def strained(self, bulk: Bulk, deformation: Array, name: str) -> Crystal:
        relaxed = bulk.deformed(deformation).relaxed(self.calls, self.choices.fmax, name, held=True)
        return relaxed.crystal(self.calls, self.choices.displacement, self.choices.reach)

    def half(self, crystal: Crystal, sign: int, cell: CommonCell) -> Half:
        """Return the half that ends where the crystal's cell does."""
        energy = self.calls.results([crystal.atoms], "energy", "stress")[0]["energy"]
        cells = math.ceil(max(self.depth, self.reach) / crystal.atoms.cell[2, 2])
        lattice = np.pad(cell.lattice, [(0, 0), (0, 3 - self.dimensions)])
        load = self.bulks[0].pressure * cell.size
        return Half(crystal, sign, lattice, cells, float(energy) / len(crystal.atoms), load)

    @cached_property
    def reach(self) -> float:
        """The distance in Å beyond which force constants are dropped."""
        for bulk in self.bulks if self.choices.reach else ():
            require_neighbours("reach", self.choices.reach, bulk.atoms)
        return self.choices.reach or common_reach(self.crystals(self.orientations[0]))

    @cached_property
    def depth(self) -> float:
        return max(self.reach, 6.0) if self.choices.depth is None else self.choices.depth

    @property
    def sliding(self) -> Array:
        return np.repeat([self.choices.shift is None, self.choices.gap is None], [2, 1])

    def _pairs(self) -> Iterator[tuple[tuple[Half, Half], tuple[int, int, int]]]:
        choices, count = self.choices, len(self.orientations)
        for number in _chosen("orientation", choices.orientation, count):
            cell, ends = self.orientations[number], []
            for side, crystal in enumerate(self.crystals(cell)):
                crystal = cut_at(crystal, self.reach, SIDES[side])
                half = self.half(crystal, 2 * side - 1, cell)
                given = None if choices.termination is None else choices.termination[side]
                ranks = _chosen("termination", given, ranked_gaps([crystal], 2)[0].size)
                ends.append(
                    {n: replace(half, crystal=terminated([crystal], 2, n)[0][0]) for n in ranks}
                )
            for a, b in product(*ends):
                yield (ends[0][a], ends[1][b]), (number, a, b)

    def best(self) -> tuple[Stacking, float]:
        """Return the stacking of the lowest energy, relaxed roughly, and that energy in eV/Å²."""
        choices, starts, signatures, coherent = self.choices, [], list[Array](), []
        for halves, labels in self._pairs():
            if choices.shift is not None:
                given = checks.array("shift", choices.shift).ravel()
                if given.size != self.dimensions:
                    raise InputError(
                        f"shift is {choices.shift!r}; give {self.dimensions} fractions of the "
                        "common cell."
                    )
                trials = [Stacking(halves, given @ halves[0].lattice, labels).touching()]
            else:
                trials = [
                    Stacking(halves, shift, labels).touching() for shift in lateral_shifts(halves)
                ]
                if continued := continuation(halves):
                    coherent.append(Stacking(halves, continued[0], labels))
                    if continued[1] and choices.gap is None:
                        return coherent[-1], -_COHERENT
            for trial in trials:
                signature = trial.signature()
                if not any(
                    largest(signature - other) < 2e-4 * largest(signature) for other in signatures
                ):
                    signatures.append(signature)
                    starts.append(trial)
        if choices.gap is not None:
            starts, coherent = (
                [
                    replace(stacking, shift=np.append(stacking.shift[:2], choices.gap))
                    for stacking in group
                ]
                for group in (starts, coherent)
            )
        self.calls.results([stacking.atoms for stacking in starts], "energy", label="stackings")
        starts.sort(key=lambda one: (round(one.interface_energy(self.calls), 4), -one.continuity()))
        area = self.orientations[0].size * (1.0 if self.dimensions == 2 else 3.0)
        finalists = [*coherent, *starts[:_RELAXED_IN_FULL]]
        relaxed_at = [
            stacking.relaxed(self.calls, self.depth, self.sliding, max(0.01, choices.fmax))
            for stacking in track(finalists, "relaxations")
        ]
        energies = np.array(
            [stacking.interface_energy(self.calls) / area for stacking in relaxed_at]
        )
        energies[: len(coherent)] -= _COHERENT
        # A short potential gives a stacking fault no energy, so among equals the fewest faults win.
        equals = np.flatnonzero(energies < energies.min() + _COHERENT / 20).tolist()
        lowest = max(equals, key=lambda number: finalists[number].continuity())
        return relaxed_at[lowest], float(energies[lowest])


def _chosen(name: str, given: object, count: int) -> Sequence[int]:
    return range(count) if given is None else [checks.index(name, given, count, f"the {name}s")]
