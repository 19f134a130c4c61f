"""Force constants of any order, as a sparse list of blocks."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations
from typing import Any, Self

import numpy as np
import scipy

from atomistic.structures.connectivity import locate
from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.numerics.matrices.sparse import Matrix, is_sparse


@dataclass(frozen=True, eq=False)
class ForceConstants:
    """Derivatives of the energy by the displacements of atoms, in eV/Å^order.

    A molecule is the case without offsets, and a slab has them along two vectors only.

    Attributes
    ----------
    atoms
        ASE ``Atoms`` of one cell.
    sites : (blocks, order)
        The atoms of each block.
    offsets : (blocks, order − 1, 3)
        The cells of all but the first of them, in lattice vectors.
    values : (blocks, 3, ..., 3)
        With one Cartesian axis for each atom.
    """

    atoms: Any
    sites: Array = field(repr=False)
    offsets: Array = field(repr=False)
    values: Array = field(repr=False)

    @classmethod
    def from_vectors(
        cls, atoms: Any, first: Array, vectors: Array, values: Array, slack: float = 0.05
    ) -> Self:
        """Sum blocks from the atoms ``first`` to whichever atoms are ``vectors`` (Å) away.

        Parameters
        ----------
        atoms
            ASE ``Atoms``.
        first
            The first atom of each block.
        vectors
            From that atom to the others, in Å; shape (blocks, order − 1, 3).
        values
            In eV/Å^order; shape (blocks, 3, ..., 3).
        slack
            How far a vector may end from an atom, in Å.
        """
        ends = atoms.positions[first, None] + vectors.reshape(len(first), values.ndim - 2, 3)
        others, offsets, misses = locate(atoms, ends)
        if largest(misses) > slack:
            raise InputError(
                f"The force constants do not fit the structure: one ends {largest(misses):.2g} Å "
                "from the nearest atom. Check the cell and the supercell."
            )
        return cls(atoms, np.column_stack([first, others]), offsets, values + 0.0).merged()

    @classmethod
    def from_blocks(cls, atoms: Any, blocks: Mapping[tuple[int, ...], Array]) -> "ForceConstants":
        """Take, for each lattice vector, the (3n, 3n) matrix from the cell at the origin to it.

        Parameters
        ----------
        atoms
            ASE ``Atoms``.
        blocks
            A matrix in eV/Å² for each lattice vector, which is three whole numbers.
        """
        if isinstance(blocks, CellBlocks):
            return replace(blocks.constants, atoms=atoms)
        count, dense = len(atoms), np.array(list(blocks.values()), float)
        if dense.shape[1:] != (3 * count,) * 2:
            raise InputError(
                f"The blocks have shape {dense.shape[1:]}, but {count} atoms have {3 * count} rows."
            )
        split = dense.reshape(-1, count, 3, count, 3).swapaxes(2, 3)
        # In a small matrix −0.0 is kept: it is part of the fingerprints of stored runs.
        present = (split.view(np.int64) if count < 200 else split).any(axis=(3, 4))
        cell, *sites = np.nonzero(present)
        offsets = np.array(list(blocks), int)[cell, None]
        return cls(atoms, np.column_stack(sites), offsets, split[present])

    @classmethod
    def from_matrix(cls, atoms: Any, matrix: Any) -> "ForceConstants":
        """Take a dense or sparse Hessian, shape (3n, 3n).

        Parameters
        ----------
        atoms
            ASE ``Atoms``.
        matrix
            In eV/Å², not mass-weighted.
        """
        if not is_sparse(matrix):
            return cls.from_blocks(atoms, {(0, 0, 0): matrix})
        blocks = scipy.sparse.bsr_array(scipy.sparse.csr_array(matrix), blocksize=(3, 3))
        sites = np.column_stack(
            [np.arange(len(atoms)).repeat(np.diff(blocks.indptr)), blocks.indices]
        )
        return cls(atoms, sites, np.zeros((len(sites), 1, 3), int), blocks.data).merged()

    @property
    def order(self) -> int:
        return int(self.sites.shape[1])

    @cached_property
    def vectors(self) -> Array:
        """From the first atom of each block to the others, in Å; shape (blocks, order − 1, 3)."""
        positions = self.atoms.positions[self.sites]
        ends = positions[:, 1:] + self.offsets @ np.array(self.atoms.cell.complete())
        return np.asarray(ends - positions[:, :1])

    @cached_property
    def sizes(self) -> Array:
        """The largest magnitude in each block."""
        return np.asarray(np.abs(self.values).max(axis=tuple(range(1, self.values.ndim))))

    @property
    def links(self) -> Array:
        """The first two atoms of each block and the second's cell, as ``neighbours`` gives them."""
        return np.column_stack([self.sites[:, :2], self.offsets[:, 0]])[self.sizes > 0]

    @property
    def blocks(self) -> "CellBlocks":
        return CellBlocks(self)

    def selected(self, which: Array) -> Self:
        """Return some of the blocks.

        :meta private:
        """
        return replace(
            self, sites=self.sites[which], offsets=self.offsets[which], values=self.values[which]
        )

    def merged(self, *others: "ForceConstants") -> Self:
        """Return the sum with any others, with one block for each set of atoms and cells.

        Parameters
        ----------
        *others
            Force constants of the same order on the same atoms.
        """
        sites, offsets, values = (
            np.concatenate([getattr(part, name) for part in (self, *others)])
            for name in ("sites", "offsets", "values")
        )
        keys = np.hstack([offsets.reshape(len(sites), 3 * self.order - 3), sites])
        order = np.lexsort(keys.T[::-1])
        fresh = np.ones(len(sites), bool)
        fresh[1:] = np.diff(keys[order], axis=0).any(axis=1)
        summed, kept = values[order[fresh]], order[fresh]
        np.add.at(summed, fresh.cumsum()[~fresh] - 1, values[order[~fresh]])
        return type(self)(self.atoms, sites[kept], offsets[kept], summed)

    def scaled(self, factor: float) -> Self:
        """Return the constants times a number.

        Parameters
        ----------
        factor
            What every value is multiplied by.
        """
        return replace(self, values=self.values * factor)

    def permuted(self, order: tuple[int, ...]) -> Self:
        """Return the blocks with their atoms in another order; (1, 0) is the transpose.

        Parameters
        ----------
        order
            A permutation of the atoms of a block.
        """
        cells = np.pad(self.offsets, [(0, 0), (1, 0), (0, 0)])[:, order]
        values = self.values.transpose(0, *(axis + 1 for axis in order))
        return type(self)(self.atoms, self.sites[:, order], cells[:, 1:] - cells[:, :1], values)

    def symmetrised(self) -> Self:
        """Return the mean over all orders of the derivatives."""
        first, *others = map(self.permuted, permutations(range(self.order)))
        return first.merged(*others).scaled(1 / math.factorial(self.order))

    def asymmetry(self) -> float:
        """Return the largest change when two derivatives are exchanged."""
        swaps = ((1, 0, *range(2, self.order)), (*range(1, self.order), 0))[: self.order - 1]
        return max(largest(self.merged(self.permuted(swap).scaled(-1)).values) for swap in swaps)

    def summed_over_last(self) -> Self:
        """Return the sums over the last atom, each in the place where that atom is the first."""
        sites, offsets = self.sites.copy(), self.offsets.copy()
        sites[:, -1], offsets[:, -1] = sites[:, 0], 0
        return replace(self, sites=sites, offsets=offsets).merged()

    def drift(self) -> Array:
        """Return those sums, which the acoustic sum rule makes zero."""
        return self.summed_over_last().values

    @property
    def spans(self) -> Array:
        """The largest distance between two atoms of each block, in Å."""
        ends = np.pad(self.vectors, [(0, 0), (1, 0), (0, 0)])
        return np.asarray(np.linalg.norm(ends[:, None] - ends[:, :, None], axis=3).max(axis=(1, 2)))

    def placed(self, atoms: Any, partly: bool = False) -> "ForceConstants":
        """Return the same constants on other images of the atoms, or in a larger cell.

        If those are only ``partly`` there, the blocks that lie wholly on them are kept.

        :meta private:
        """
        if atoms is self.atoms:
            return self
        order, count = np.argsort(self.sites[:, 0], kind="stable"), len(self.atoms)
        bounds = np.searchsorted(self.sites[order, 0], np.arange(count + 1))
        rows = [order[bounds[a] : bounds[a + 1]] for a in locate(self.atoms, atoms.positions)[0]]
        first, chosen = np.repeat(range(len(atoms)), list(map(len, rows))), np.concatenate(rows)
        if partly:
            misses = locate(atoms, atoms.positions[first, None] + self.vectors[chosen])[2]
            first, chosen = (indices[misses.max(axis=1) < 0.05] for indices in (first, chosen))
        return self.from_vectors(atoms, first, self.vectors[chosen], self.values[chosen])

    def mapped(
        self, atoms: Any, site: Array, stretch: Array | None = None, slack: float = 0.1
    ) -> "ForceConstants":
        """Move atom a to ``site[a]`` of other atoms; those that share a site are averaged.

        ``stretch`` is the deformation that takes row vectors from this structure to that.

        :meta private:
        """
        vectors = self.vectors if stretch is None else self.vectors @ stretch
        values = self.values * len(atoms) / site.size if len(atoms) < site.size else self.values
        return self.from_vectors(atoms, site[self.sites[:, 0]], vectors, values, slack)

    def rotated(self, rotation: Array) -> Self:
        """Return the blocks in the frame of row vectors times ``rotation``; the atoms stay.

        Parameters
        ----------
        rotation
            An orthogonal matrix of shape (3, 3).
        """
        values = self.values
        for _ in range(self.order):
            values = np.tensordot(values, rotation, (1, 0))
        return replace(self, values=values)

    def at(self, wave: Array) -> Array:
        """Return Σ_R Φ(R) exp(2πi q·R) of second order, for q in reduced coordinates; (3n, 3n).

        Parameters
        ----------
        wave
            Three reduced coordinates.
        """
        matrix = np.zeros((len(self.atoms), len(self.atoms), 3, 3), complex)
        phases = np.exp(2j * np.pi * self.offsets @ wave)[..., None]
        np.add.at(matrix, tuple(self.sites.T), self.values * phases)
        return matrix.swapaxes(1, 2).reshape(3 * len(self.atoms), -1)

    def between(self, rows: Array, columns: Array) -> Self:
        """Return the blocks from some atoms to others, each numbered by its place in its list.

        :meta private:
        """
        places = np.full((2, len(self.atoms)), -1)
        places[0, rows], places[1, columns] = range(len(rows)), range(len(columns))
        sites = places[(0, 1), self.sites]
        return replace(self, sites=sites).selected(sites.min(axis=1, initial=0) >= 0)

    def cut(self, rows: Array, columns: Array) -> Array:
        """Return the dense matrix between two lists of atoms. Each pair must have one block.

        :meta private:
        """
        part, matrix = self.between(rows, columns), np.zeros((len(rows), 3, len(columns), 3))
        matrix[part.sites[:, 0], :, part.sites[:, 1]] = part.values
        return matrix.reshape(3 * len(rows), -1)

    def sparse_cut(self, rows: Array, columns: Array) -> Matrix:
        """Return the same as a sparse matrix.

        :meta private:
        """
        part, (i, j) = self.between(rows, columns), np.indices((3, 3))
        places = (
            (3 * part.sites[:, :1, None] + i).ravel(),
            (3 * part.sites[:, 1:, None] + j).ravel(),
        )
        matrix = scipy.sparse.csr_array(
            (part.values.ravel(), places), (3 * len(rows), 3 * len(columns))
        )
        matrix.eliminate_zeros()
        return matrix


class CellBlocks(Mapping[tuple[int, ...], Array]):
    """For each lattice vector, the dense matrix from the cell at the origin (rows) to that cell."""

    def __init__(self, constants: ForceConstants) -> None:
        self.constants = constants

    @cached_property
    def _dense(self) -> dict[tuple[int, ...], Array]:
        constants, everyone = self.constants, np.arange(len(self.constants.atoms))
        cells, which = np.unique(constants.offsets[:, 0], axis=0, return_inverse=True)
        return {
            tuple(cell): constants.selected(which.ravel() == number).cut(everyone, everyone)
            for number, cell in enumerate(cells.tolist())
        }

    def __getitem__(self, cell: tuple[int, ...]) -> Array:
        return self._dense[cell]

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        return iter(self._dense)

    def __len__(self) -> int:
        return len(self._dense)

    def __or__(self, other: Mapping[tuple[int, ...], Array]) -> dict[tuple[int, ...], Array]:
        return {**self, **other}

    def copy(self) -> dict[tuple[int, ...], Array]:
        return dict(self)
