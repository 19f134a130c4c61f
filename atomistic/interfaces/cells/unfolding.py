"""A lead's layer as copies of its crystal's smallest cell."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from atomistic.structures.cells import primitive_lattice, smaller_cell
from atomistic.structures.connectivity import reduced_vectors
from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.runtime.extras import optional


@dataclass(frozen=True, eq=False)
class Layer:
    """The atoms of a lead's first layer, in Å. ``step`` leads to the next, away from the center."""

    positions: Array
    masses: Array
    step: Array


@dataclass(frozen=True, eq=False)
class Unfolding:
    """Atom a of a layer is atom ``sites[a]`` of the small cell, shifted by ``translations[a]``.

    ``lattice`` has the vectors of that cell along which it is coupled, and ``across`` those of the
    layer. Wave vectors are Cartesian, in 1/Å.
    """

    sites: Array
    translations: Array
    lattice: Array
    across: Array
    step: Array

    @classmethod
    def whole(cls, layer: Layer, across: Array) -> "Unfolding":
        """The layer as its own smallest cell."""
        lattice = np.vstack([across, layer.step])
        return cls(np.arange(len(layer.masses)), 0 * layer.positions, lattice, across, layer.step)

    @classmethod
    def of(cls, layer: Layer, across: Array) -> "Unfolding":
        """Go by positions and masses. Whether the forces repeat too is for the caller to test."""
        whole, ase = cls.whole(layer, across), optional("ase", "atoms")
        cell, periodic = np.zeros((3, 3)), np.arange(3) <= len(across)
        cell[periodic] = whole.lattice
        atoms: Any = ase.Atoms(
            positions=layer.positions, masses=layer.masses, cell=cell, pbc=periodic
        )
        try:
            small, sites = smaller_cell(atoms, primitive_lattice(atoms, 1e-3))
        except InputError:
            return whole
        inward = np.argsort(layer.positions @ whole.normal, kind="stable")
        innermost = inward[np.unique(sites[inward], return_index=True)[1]]
        lattice = reduced_vectors(np.array(small.cell.complete()), periodic)[periodic]
        steps = (layer.positions - layer.positions[innermost[sites]]) @ np.linalg.pinv(lattice)
        return cls(sites, steps.round() @ lattice, lattice, across, layer.step)

    @cached_property
    def normal(self) -> Array:
        """The unit vector away from the center."""
        outward = self.step - self.step @ np.linalg.pinv(self.across) @ self.across
        return np.asarray(outward / np.linalg.norm(outward))

    @cached_property
    def _places(self) -> tuple[Array, int]:
        """Each atom's place in one row of small cells, and the number of those in a layer."""
        heights = self.translations @ self.normal
        levels = np.cumsum(np.diff(np.sort(heights), prepend=heights.min()) > 1e-3)
        return levels[heights.argsort().argsort()] * (self.sites.max() + 1) + self.sites, levels[
            -1
        ] + 1

    @property
    def levels(self) -> int:
        return int(self._places[1])

    @cached_property
    def _folded(self) -> Array:
        """The reciprocal vectors of ``across`` that differ in the small cell."""
        copies = self.translations[self._places[0] == self._places[0][0]]
        trials = (
            np.indices([len(copies)] * len(self.across)).reshape(len(self.across), -1).T
            if self.across.size
            else np.zeros((1, 0))
        )
        vectors = trials @ np.linalg.pinv(self.across).T
        phases = (len(copies) * vectors @ (copies - copies[0]).T).round() % len(copies)
        return np.asarray(
            2 * np.pi * vectors[np.sort(np.unique(phases, axis=0, return_index=True)[1])]
        )

    def transverse(self, wave: Array) -> Array:
        """Return the waves of the small cell that fold onto a reduced one, shape (rows, 3)."""
        return np.asarray(2 * np.pi * np.linalg.pinv(self.across) @ wave + self._folded)

    def rows(self, wave: Array) -> Array | None:
        """Return for each of those the orthonormal columns that have it; None if there is one."""
        return (
            self._columns(self.transverse(wave), self._places[0]) if self._folded[1:].size else None
        )

    def bloch(self, vectors: Array) -> Array:
        """Return the columns that spread a small cell's pattern over the layer, for each vector."""
        return self._columns(vectors, self.sites)

    def _columns(self, vectors: Array, places: Array) -> Array:
        columns = np.zeros((len(vectors), places.size, 3, places.max() + 1, 3), complex)
        phases = np.exp(1j * self.translations @ vectors.T) / np.sqrt(
            np.bincount(places)[places, None]
        )
        columns[:, np.arange(places.size), :, places] = phases[..., None, None] * np.eye(3)
        return columns.reshape(len(vectors), 3 * places.size, -1)

    def in_first_zone(self, vector: Array) -> Array:
        reciprocal = 2 * np.pi * np.linalg.pinv(self.lattice).T
        nearby = np.indices([5] * len(reciprocal)).reshape(len(reciprocal), -1).T - 2
        images = vector - ((self.lattice @ vector / (2 * np.pi)).round() + nearby) @ reciprocal
        return np.asarray(images[np.linalg.norm(images, axis=1).argmin()])
