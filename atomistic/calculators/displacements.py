"""The fewest displacements that the space group and the reach of the forces allow."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np

from atomistic.structures.cells import call_spglib
from atomistic.structures.connectivity import locate, shortest_vectors
from atomistic.structures.kinds import has_directed_traits, kinds_of
from junction.numerics.arrays import Array

_SYMPREC = 2e-4  # Å; what it overlooks changes a force constant by about a thousandth


@dataclass(frozen=True, eq=False)
class SpaceGroup:
    """Operation n takes the row vector x to ``x @ rotations[n] + shifts[n]``."""

    atoms: Any
    rotations: Array
    shifts: Array

    @classmethod
    def of(cls, atoms: Any, symprec: float = _SYMPREC) -> "SpaceGroup":
        boxed, cell = atoms.copy(), np.array(atoms.cell.complete())
        cell[~atoms.pbc] *= ((2 * np.ptp(atoms.positions) + 17) / np.linalg.norm(cell, axis=1))[
            ~atoms.pbc, None
        ]
        boxed.cell, inverse = cell, np.linalg.inv(cell)
        with suppress(Exception):  # without it there are only more calls
            if not has_directed_traits(atoms):
                symmetry = call_spglib(
                    "get_symmetry", cell, atoms.positions, kinds_of(atoms), symprec
                )
                return cls(
                    boxed,
                    inverse @ symmetry["rotations"].mT @ cell,
                    symmetry["translations"] @ cell,
                )
        return cls(boxed, np.eye(3)[None], np.zeros((1, 3)))

    def orbit(self, atom: int) -> Array:
        """Return where each operation takes an atom."""
        return locate(self.atoms, self.atoms.positions[atom] @ self.rotations + self.shifts)[0]

    def images(self, operation: int) -> Array:
        """Return where an operation takes each atom."""
        places = self.atoms.positions @ self.rotations[operation] + self.shifts[operation]
        return locate(self.atoms, places)[0]

    def moved(self, operation: int, vectors: Array) -> Array:
        """Return the image of vectors on all atoms, shape (..., atoms, 3)."""
        images = np.empty_like(vectors)
        images[..., self.images(operation), :] = vectors @ self.rotations[operation]
        return images

    def directions(self, site: Array) -> Array:
        """Return the fewest unit vectors whose images under ``site`` span space, in both senses."""
        rotations = self.rotations[site]
        frames = np.eye(3), self.atoms.cell[:] / self.atoms.cell.lengths()[:, None]
        mixed = [steps for steps in product((1, 0, -1), repeat=3) if steps > (0, 0, 0)]
        trials = np.vstack(
            [*(sorted(mixed, key=np.count_nonzero) @ frame for frame in frames), [0.5, 0.27, 0.82]]
        )
        trials /= np.linalg.norm(trials, axis=1, keepdims=True)
        images = (trials @ rotations).swapaxes(0, 1)
        reversed_ = np.linalg.norm(images + trials[:, None], axis=2).min(axis=1) < 1e-3
        spreads = images.mT @ images / len(rotations)
        sets = [
            list(subset) for count in (1, 2) for subset in combinations(range(len(trials)), count)
        ]
        sets = [
            subset for subset in sets if np.linalg.eigvalsh(spreads[subset].sum(axis=0))[0] > 0.1
        ]
        best = min([*sets, [0, 1, 2]], key=lambda subset: np.sum(2 - reversed_[subset]))
        return np.vstack([trials[best], -trials[best][~reversed_[best]]])


class Displacements:
    """``patterns`` are the displacements of all atoms in each call, in units of the step.

    With a ``reach`` in Å, atoms that are over twice as far apart share a call.
    """

    def __init__(self, atoms: Any, displaced: Array, reach: float | None) -> None:
        self._group = group = SpaceGroup.of(atoms)
        self._displaced, self._reach = displaced, np.inf if reach is None else reach
        self._orbits: dict[int, Array] = {}
        self._source: dict[int, int] = {}
        for atom in displaced.tolist():
            if atom not in self._source:
                self._orbits[atom] = group.orbit(atom)
                self._source |= dict.fromkeys(self._orbits[atom].tolist(), atom)
        self._distances = {
            atom: np.linalg.norm(
                shortest_vectors(atoms, atoms.positions - atoms.positions[atom]), axis=1
            )
            for atom in self._orbits
        }
        self._calls: list[dict[int, Array]] = []
        for atom, orbit in self._orbits.items():
            for direction in group.directions(orbit == atom):
                apart = (
                    c for c in self._calls if self._distances[atom][list(c)].min() > 2 * self._reach
                )
                if (call := next(apart, None)) is None:
                    self._calls.append(call := {})
                call[atom] = direction
        self.patterns = np.zeros((len(self._calls), len(atoms), 3))
        for pattern, call in zip(self.patterns, self._calls, strict=True):
            pattern[list(call)] = list(call.values())

    def responses(self, changes: Array) -> Array:
        """Return shape (displaced, 3, atoms, 3), from −ΔF/step in each of the ``patterns``."""
        group, rows = self._group, {}
        for atom, orbit in self._orbits.items():
            numbers = [n for n, call in enumerate(self._calls) if atom in call]
            felt, site = (
                changes[numbers] * (self._distances[atom] < self._reach)[:, None],
                np.flatnonzero(orbit == atom),
            )
            moves = np.vstack([self.patterns[numbers, atom] @ group.rotations[n] for n in site])
            # Each direction comes in both senses and equally often, so the even orders cancel.
            forces = np.concatenate([group.moved(n, felt) for n in site.tolist()])
            rows[atom] = np.tensordot(np.linalg.pinv(moves), forces, 1)
        by_atom = []
        for atom in self._displaced.tolist():
            operation = int(np.argmax(self._orbits[self._source[atom]] == atom))
            moved = group.moved(operation, rows[self._source[atom]])
            by_atom.append(np.tensordot(group.rotations[operation].T, moved, 1))
        return np.array(by_atom)
