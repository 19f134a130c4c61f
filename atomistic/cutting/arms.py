"""Finds the leads of a structure: each arm's period, its two outer layers, and what is left."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from atomistic.constants.force_constants import ForceConstants
from atomistic.cutting.layers import MISPLACED, Layers
from atomistic.structures.connectivity import (
    in_one_piece,
    locate,
    neighbours,
    pairs_within,
    shortest_vectors,
)
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array, largest
from junction.reading.quantities import quantities
from junction.runtime import checks

_LONGEST_PERIOD = 60.0  # Å
_DEEPEST_END = 12.0  # Å; an end that is relaxed, capped or ragged may be left out up to here
_BULK = 1e-4  # the relative error of the sum rule below which layers do not feel the end
_MOST_PERIODS = 24  # in one period of a superlattice
_AROUND = 3.0  # Å
_ASKEW = 0.8  # the cosine between a direction and the period of its arm, at the least
_MOST_CUTS = 6  # periods of the atoms among which one of the force constants is sought

Cut = tuple[Array, Array, Array, Array, int]
"""Both layers, the atoms beyond them, the period, and the periods in a layer."""


def find_leads(
    constants: ForceConstants, masses: Array, temperatures: object, directions: object, noise: float
) -> tuple[list[int], list[Layers], list[str]]:
    """Return the center, the leads, and lines that say what was found."""
    atoms, repeating = _whole(constants.atoms)
    constants = replace(constants, atoms=atoms)
    kelvin = quantities("temperatures", temperatures, "temperature", True)
    if directions is None and kelvin.shape != (2,):
        raise InputError(
            f"There are {kelvin.size} temperatures, but the long axis has two ends; give two, or "
            "give directions, with the vector along which each lead leaves."
        )
    given = (
        _long_axis(atoms)
        if directions is None
        else np.atleast_2d(checks.array("directions", directions))
    )
    if given.shape != (kelvin.size, 3) or kelvin.ndim != 1 or not given.any(axis=1).all():
        raise InputError(
            f"There are {kelvin.size} temperatures for directions of shape {given.shape}; give one "
            "temperature, and one vector of three numbers that is not zero, for each lead."
        )
    strong = constants.selected(constants.sizes > max(1e-6 * largest(constants.values), 8 * noise))
    _require_bonds(strong)
    kinds = np.unique(
        np.column_stack([atoms.numbers, masses.round(6)]), axis=0, return_inverse=True
    )[1]
    free, leads, lines = np.ones(len(atoms), bool), list[Layers](), []
    for number, (vector, temperature) in enumerate(zip(given, kelvin.tolist(), strict=True)):
        arm = _Arm(strong, kinds.ravel(), free, vector / np.linalg.norm(vector), noise)
        first, second, beyond, period, cells = arm.layers(number)
        taken = np.concatenate([first, second, beyond])
        if (place := arm.defect(second, beyond, period, repeating)) is not None:
            warn(
                f"The atoms beyond lead {number} are left out, and with them a defect at "
                f"{_text(place)} Å. If it is to scatter, move it away from the end: shift and wrap "
                "a periodic cell, or make the arm longer.",
                ValidityWarning,
            )
        if multiple := arm.superlattice(second, period):
            warn(
                f"Lead {number} repeats the end of its arm, with a period of "
                f"{np.linalg.norm(period):.4g} Å, but the whole arm is a superlattice of "
                f"{multiple} such periods. To continue that in the lead, give center and leads.",
                ValidityWarning,
            )
        for other, lead in enumerate(leads):
            if strong.between(taken, np.array(lead.first)).sites.size and given[other] @ vector > 0:
                raise InputError(
                    f"Leads {other} and {number} would be cut from the same arm; give a direction "
                    "for each arm, and only one."
                )
        free[taken] = False
        leads.append(Layers(first.tolist(), second.tolist(), temperature))
        length = np.linalg.norm(period)
        lines.append(
            f"Lead {number} was found along {_text(period / length)}: its period is "
            f"{length:.4g} Å, and a layer has {cells} of them, with {first.size} atoms."
            + f" Atoms left out beyond its second layer: {beyond.size}."
            * bool(beyond.size)
        )
    if not free.any():
        raise InputError(
            "The leads' layers take up all atoms, and leave no center; make the structure longer."
        )
    center = np.flatnonzero(free).tolist()
    lines.append(
        f"The center has {len(center):,} atoms. Results and kicks count them from 0, and "
        f"structure.indices has their former numbers, which begin with {center[0]}."
    )
    return center, leads, lines


def _whole(atoms: Any) -> tuple[Any, Array]:
    """Return the atoms, whatever images were written, and the vectors along which they repeat."""
    if not atoms.pbc.any():
        return atoms, np.zeros((0, 3))
    whole, repeating = in_one_piece(atoms, neighbours(atoms))
    lattice, atoms = np.array(whole.cell.complete()), atoms.copy()
    scaled = whole.positions @ np.linalg.inv(lattice)
    strayed = repeating & (np.ptp(scaled, axis=0) > 1)
    atoms.positions = whole.positions - (np.floor(scaled + 1e-6) * strayed) @ lattice
    return atoms, lattice[repeating]


def _require_bonds(constants: ForceConstants) -> None:
    """The search follows the force constants, and would blame the atoms for their faults."""
    links, distances = pairs_within(constants.atoms, 4.5)
    count, links = (
        len(constants.atoms),
        links[distances < 1.3 * np.percentile(distances, 1)] if distances.size else links,
    )
    joined = np.isin(links[:, :2] @ [count, 1], constants.sites @ [count, 1])
    if joined.size and joined.mean() < 0.8:
        a, b = links[joined.argmin(), :2]
        raise InputError(
            f"No force constant joins {1 - joined.mean():.0%} of the nearest neighbours, such as "
            f"atoms {a} and {b}. Give the force constants of these atoms in their order, with x, y "
            "and z of each atom together."
        )


def _long_axis(atoms: Any) -> Array:
    """Return the two ends of the longest axis; the first is the one of lower coordinates."""
    if atoms.pbc.sum() == 1:
        axis = np.array(atoms.cell.complete())[atoms.pbc][0]
    else:
        # A direction that repeats is no candidate, unless it is the longest.
        normals = np.linalg.inv(atoms.cell.complete())
        normals /= np.linalg.norm(normals, axis=0)
        spread = np.linalg.eigh(np.cov(atoms.positions.T, bias=True))[1]
        axes = normals if atoms.pbc.any() else spread
        axis = axes[:, np.ptp(atoms.positions @ axes, axis=0).argmax()]
    return np.outer([-1, 1], axis * np.sign(axis[np.abs(axis).argmax()]))


def _text(vector: Array, digits: int = 2) -> str:
    return "(" + ", ".join(f"{value + 0.0:g}" for value in vector.round(digits)) + ")"


class _Arm:
    """The ``free`` atoms at the far end of a direction."""

    def __init__(
        self, constants: ForceConstants, kinds: Array, free: Array, direction: Array, noise: float
    ) -> None:
        self._alike = 1e-3 + 8 * noise / largest(constants.values)
        self._constants, self._kinds, self._free, self._direction = (
            constants,
            kinds,
            free,
            direction,
        )
        self._atoms = atoms = constants.atoms.copy()
        # The cell may close the arm into a ring. Only what repeats across it counts.
        units = (
            np.array(atoms.cell.complete()) / np.linalg.norm(atoms.cell.complete(), axis=1)[:, None]
        )
        atoms.pbc[np.abs(units @ direction).argmax()] = False
        atoms.cell[~atoms.pbc] = 0.0
        self._places = atoms.positions
        self._end = int(np.where(free, self._places @ direction, -np.inf).argmax())

    def layers(self, number: int) -> Cut:
        """Return the cut of the shortest period that repeats atoms and force constants."""
        flaw, cuts = None, list[tuple[float, Cut]]()
        for period in self._periods():
            if isinstance(cut := self._cut(period), int):
                flaw = cut if flaw is None else flaw
                continue
            cuts.append((self._mismatch(*cut[:2], period), cut))
            if cuts[-1][0] < self._alike or len(cuts) == _MOST_CUTS:
                break
        if cuts:
            least = min(mismatch for mismatch, _ in cuts)
            mismatch, cut = next(pair for pair in cuts if pair[0] <= max(5 * least, self._alike))
            if multiple := self._period_of_springs(cut[0], cut[3]):
                longer = self._cut(multiple * cut[3])
                cut, mismatch = (cut, np.inf) if isinstance(longer, int) else (longer, 0.0)
            if mismatch > max(0.05, self._alike):
                warn(
                    f"The atoms of lead {number} repeat after {np.linalg.norm(cut[3]):.4g} Å, but "
                    "their force constants do not go on so into the center. Make the arm longer, "
                    "or give center and leads.",
                    ValidityWarning,
                )
            return cut
        flaw = self._end if flaw is None else flaw
        raise InputError(
            f"The arm of lead {number}, which ends at {_text(self._places[self._end])} Å along "
            f"{_text(self._direction)}, is not periodic for two layers: atom {flaw} at "
            f"{_text(self._places[flaw])} Å has no copy of its element and mass. Make the arm "
            "longer, keep its end free of defects, give the directions in which the arms leave, or "
            "give center and leads."
        )

    def _cut(self, period: Array) -> Cut | int:
        """Return the outermost layers that do not feel the end, or else an atom without a copy."""
        normal = period - period @ np.linalg.pinv(self._atoms.cell[:]) @ self._atoms.cell[:]
        heights = self._places @ normal / (normal @ normal)
        depths = np.floor(self._boundary(period, heights) - heights).astype(int)
        # An end of whole cells is seldom flat: some rows of atoms stop a period early.
        last, before = (
            locate(self._atoms, self._places + np.outer(depths - n, period))[2] < MISPLACED
            for n in (0, 1)
        )
        deepest, candidates, flaws = max(1, int(_DEEPEST_END / np.linalg.norm(normal))), [], []
        for trial in (depths - (before & ~last), *(depths - n for n in range(deepest + 1))):
            if isinstance(layers := self._two_layers(period, trial), int):
                flaws.append(layers)
                continue
            first, second, beyond, cells = layers
            candidates.append((self._drift(first, second), (first, second, beyond, period, cells)))
            if candidates[-1][0] < _BULK:
                break
        if not candidates:
            return flaws[0]
        least = min(drift for drift, _ in candidates)
        return next(cut for drift, cut in candidates if drift <= 2 * least)

    def _mismatch(self, first: Array, second: Array, period: Array) -> float:
        """By how much the first layer's force constants change one period further in."""
        both = np.append(first, second)
        copies, _, misses = locate(self._atoms, self._places[both] - period)
        columns = np.flatnonzero(misses < 0.3)  # Å; the neighbours of a defect have moved a little
        if not (rows := columns[columns < first.size]).size:
            return np.inf
        here, there = (self._constants.cut(one[rows], one[columns]) for one in (both, copies))
        return largest(here - there) / largest(here)

    def _period_of_springs(self, layer: Array, period: Array) -> int:
        """Return after how many periods the force constants repeat, from a layer inwards, or 0.

        It is 0 too if they repeat after one, or if the arm is too short to tell.
        """
        steps = np.arange(3 * _MOST_PERIODS + 1)[:, None, None] * period
        copies, _, misses = locate(self._atoms, self._places[layer] - steps)
        copies = copies[np.logical_and.accumulate(misses.max(axis=1) < MISPLACED)]
        atoms, places = np.unique(copies, return_inverse=True)
        matrix, firsts = self._constants.sparse_cut(atoms, atoms), 3 * places.reshape(copies.shape)
        rows = (firsts[..., None] + np.arange(3)).reshape(len(firsts), -1)
        blocks = [matrix[here][:, np.append(here, inner)] for here, inner in pairwise(rows)]

        @cache
        def differ(one: int, other: int) -> bool:
            return bool(abs(blocks[one] - blocks[other]).max() > self._alike * abs(blocks[0]).max())

        for count in range(2, len(blocks) // 3 + 1):
            varies = any(differ(0, n) for n in range(1, count))
            if varies and not any(differ(n % count, n) for n in range(count, 3 * count)):
                return count
        return 0

    def defect(self, second: Array, beyond: Array, period: Array, repeats: Array) -> Array | None:
        """Return the place of a defect among the atoms ``beyond``, which the lead replaces.

        A free end may be capped or ragged, so there only a substitution counts. A cell that
        ``repeats`` along the arm has no end.
        """
        if not beyond.size:
            return None
        atoms, heights = self._constants.atoms, self._places @ period / (period @ period)
        depth = round(heights[beyond].max() - heights[second].max())
        sites = (self._places[second] + np.arange(1, depth + 1)[:, None, None] * period).reshape(
            -1, 3
        )
        ring = largest(period - period @ np.linalg.pinv(repeats) @ repeats) < MISPLACED
        matches, _, misses = locate(atoms if ring else self._atoms, sites)
        taken = misses < 0.3  # Å; the neighbours of a defect have moved a little
        other = taken & (self._kinds[matches] != np.tile(self._kinds[second], depth))
        odd = other | ~taken if ring else other & (atoms.numbers[matches] > 1)
        if odd.any():
            return np.asarray(sites[odd.argmax()])
        extra = np.setdiff1d(
            beyond[heights[beyond] < (sites @ period).max(initial=-np.inf) / (period @ period)],
            matches,
        )
        return self._places[extra[0]] if ring and extra.size else None

    def superlattice(self, layer: Array, period: Array) -> int:
        """Return after how many periods the kinds of atom repeat, from a layer inwards, or 0.

        It is 0 too if they never change.
        """
        steps = np.arange(3 * _MOST_PERIODS)[:, None, None] * period
        matches, _, misses = locate(self._atoms, self._places[layer] - steps)
        kinds = np.where(misses < MISPLACED, self._kinds[matches], -1)
        for count in range(2, _MOST_PERIODS + 1):
            thrice = kinds[: 3 * count].reshape(3, count, -1)
            if (thrice == thrice[0]).all() and thrice.min() >= 0 and np.ptp(thrice, axis=1).any():
                return count
        return 0

    def _boundary(self, period: Array, heights: Array) -> float:
        """Return a height just past the end, in periods, whose copies lie between atomic planes."""
        near = self._joined(
            heights > heights[self._end] - 2 - _DEEPEST_END / np.linalg.norm(period)
        )
        top = heights[near].max()
        regular = locate(self._atoms, self._places[near] - period)[2] < MISPLACED
        levels = np.sort((heights[near][regular if regular.any() else ~regular] - top) % 1)
        gaps = np.diff(levels, append=levels[0] + 1)
        return float(top + ((levels + gaps / 2) % 1)[gaps > 0.8 * gaps.max()].min())

    def _periods(self) -> Iterator[Array]:
        """Yield vectors along the arm between like atoms near its end, the shortest first."""
        depths = (self._places[self._end] - self._places) @ self._direction
        near = np.flatnonzero(self._joined(depths < _DEEPEST_END + _LONGEST_PERIOD))
        periods = []
        for depth in np.linspace(0, _DEEPEST_END, 4):
            seed = near[
                np.linalg.norm(
                    self._places[near] - self._places[self._end] + depth * self._direction, axis=1
                ).argmin()
            ]
            alike = near[self._kinds[near] == self._kinds[seed]]
            vectors = shortest_vectors(self._atoms, self._places[seed] - self._places[alike])
            along, lengths = vectors @ self._direction, np.linalg.norm(vectors, axis=1)
            slanted = along > 0.3 if self._atoms.pbc.any() else along > _ASKEW * lengths + 0.1
            vectors = vectors[slanted & (along < _LONGEST_PERIOD)]
            # Most are no translation of the atoms around the seed, which is quick to see.
            around = near[np.linalg.norm(self._places[near] - self._places[seed], axis=1) < _AROUND]
            misses = locate(self._atoms, self._places[around] - vectors[:, None])[2]
            periods += list(vectors[misses.max(axis=1, initial=0) < MISPLACED])
        periods.sort(
            key=lambda period: (round(period @ self._direction, 1), np.linalg.norm(period))
        )
        tried: list[Array] = []
        for vector in periods:
            if len(tried) < 200 and not any(largest(vector - other) < 1e-3 for other in tried):
                tried.append(vector)
                yield vector

    def _joined(self, region: Array) -> Array:
        """Return the free atoms of a region that force constants within it join to the end."""
        a, b = self._constants.sites.T
        inside = (region & self._free)[a] & (region & self._free)[b]
        graph = scipy.sparse.coo_array(
            (np.ones(inside.sum()), (a[inside], b[inside])), (region.size,) * 2
        )
        labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
        return np.asarray(labels == labels[self._end])

    def _two_layers(self, period: Array, depths: Array) -> tuple[Array, Array, Array, int] | int:
        """Return the layers below depth 0 and their thickness, or else an atom without a copy."""
        (a, b), cells = self._constants.sites.T, 1
        while True:
            arm = self._joined(depths < 2 * cells)
            outer, inner = (
                np.flatnonzero(arm & (depths >= n) & (depths < 2 * cells - 1 + n)) for n in (0, 1)
            )
            copies, _, misses = locate(self._atoms, self._places[outer] - period)
            wrong = outer[
                (misses > MISPLACED)
                | (self._kinds[copies] != self._kinds[outer])
                | ~self._free[copies]
                | (depths[copies] != depths[outer] + 1)
            ]
            if (wrong := np.append(wrong, np.setdiff1d(inner, copies))).size or not outer.size:
                return int(wrong[0]) if wrong.size else self._end
            # A bond that closes a ring is far longer as it is written than it is.
            deep_bonds = np.flatnonzero(arm[a] & (depths[a] >= 0) & (depths[b] > depths[a] + cells))
            written = self._places[b[deep_bonds]] - self._places[a[deep_bonds]]
            true = shortest_vectors(self._constants.atoms, written) if deep_bonds.size else written
            if not (np.abs((written - true) @ self._direction) < 1.0).any():
                second = np.flatnonzero(arm & (depths >= 0) & (depths < cells))
                first = locate(self._atoms, self._places[second] - cells * period)[0]
                return first, second, np.flatnonzero(arm & (depths < 0)), cells
            cells += 1

    def _drift(self, first: Array, second: Array) -> float:
        """By how much these layers break the sum rule when they repeat, as they do near an end."""
        onsite, hopping = (self._constants.cut(first, layer) for layer in (first, second))
        forces = (onsite + hopping + hopping.T).reshape(len(onsite), -1, 3).sum(axis=1)
        return largest(forces) / largest(onsite)
