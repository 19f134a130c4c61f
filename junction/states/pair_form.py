"""The pair form of currents and energies between atoms, as a correction to the paper's form.

With S the symmetric part of the block between two atoms, the pair form moves the energy

    C_ab = ¼ <u_a·S u_a − u_b·S u_b>

from b to a, and adds −dC_ab/dt to the current from a to b. That needs only each atom's own 3×3
block of <uu>, and its rate.
"""

from functools import cached_property

import numpy as np
import scipy

from junction.errors import choice
from junction.numerics.arrays import Array, batches, largest
from junction.numerics.matrices.sparse import Matrix, blocks_between, entries, upper_pairs
from junction.system import Junction

_FREE = 0.1  # a rotation is free if the energies of its pairs cancel to this share


def is_pair_form(form: object) -> bool:
    return choice("form", form, ["pair", "paper"]) == "pair"


class PairForm:
    """Takes mass-weighted matrices of the junction's coordinates, with any leading axes."""

    def __init__(self, junction: Junction, pairs: Array) -> None:
        self._junction, self.pairs = junction, pairs
        self._roots = np.sqrt(junction.masses).reshape(-1, 3)

    def atom_blocks(self, covariance: Array) -> Array:
        """Return each atom's symmetric block of <uu> or <pu>, shape (..., atoms, 3, 3)."""
        count, rigid = len(self._roots), self.free_motions
        by_atom = covariance.reshape(*covariance.shape[:-2], count, 3, count, 3)
        return self.internal(np.einsum("...aiaj->...aij", by_atom), rigid.T @ covariance @ rigid)

    def internal(self, blocks: Array, of_rigid: Array) -> Array:
        """Return the atoms' blocks without the part between the ``free_motions``, and symmetric.

        The paper's form gives those no energy, but the pair energies of a rotation cancel only in
        their sum, and would grow for ever as it diffuses.
        """
        if self.free_motions.size:
            by_atom_motions = self.free_motions.reshape(len(self._roots), 3, -1)
            blocks = blocks - by_atom_motions @ of_rigid[..., None, :, :] @ by_atom_motions.mT
        return np.asarray((blocks + blocks.mT) / 2)

    def transfers(self, stiffness: Matrix, blocks: Array) -> Array:
        """Return C_ab of each pair, shape (..., pairs)."""
        (a, b), constants = self.pairs.T, self._constants(stiffness)
        squares = blocks / (self._roots[:, :, None] * self._roots[:, None, :])
        transfers = np.empty(
            np.broadcast_shapes(constants.shape[:-2], (*blocks.shape[:-3], a.size))
        )
        for part in batches(a.size, 9 * transfers[..., :1].size):
            gaps = squares[..., a[part], :, :] - squares[..., b[part], :, :]
            transfers[..., part] = (
                np.einsum("...ij,...ij->...", constants[..., part, :, :], gaps) / 4
            )
        return transfers

    def energies(self, stiffness: Matrix, blocks: Array) -> Array:
        """Return Σ_b C_ab of each atom, shape (..., atoms)."""
        transfers = self.transfers(stiffness, blocks).T
        total = np.zeros((len(self._roots), *transfers.shape[1:]))
        np.add.at(total, self.pairs[:, 0], transfers)
        np.subtract.at(total, self.pairs[:, 1], transfers)
        return total.T

    def _constants(self, stiffness: Matrix) -> Array:
        (a, b), blocks = self.pairs.T, blocks_between(stiffness, self.pairs, 3)
        return np.asarray(blocks * self._roots[a, :, None] * self._roots[b, None, :])

    @cached_property
    def free_motions(self) -> Array:
        """Orthonormal translations and free rotations; nothing if no rotation is free."""
        model, structure = self._junction.model, self._junction.structure
        assert structure is not None
        roots, arms = self._roots[..., None], structure.positions - structure.positions.mean(axis=0)
        turns = np.cross(np.eye(3), arms[:, None]).mT
        shifts = np.broadcast_to(np.eye(3), turns.shape)

        rigid = (roots * np.concatenate([shifts, turns], axis=2)).reshape(model.size, 6)
        cost = rigid.T @ model.softened_times(rigid)
        # Each rotation goes about the axis at which it costs least.
        held = cost[:3, :3] + 1e-9 * largest(entries(model.matrix)) * rigid[:, :3].T @ rigid[:, :3]
        net = cost[3:, 3:] - cost[3:, :3] @ np.linalg.solve(held, cost[:3, 3:])
        stretches = turns[self.pairs[:, 1]] - turns[self.pairs[:, 0]]
        parts = stretches.mT @ self._constants(model.matrix) @ stretches
        sizes, axes = np.linalg.eigh((parts + parts.mT) / 2)
        sizes, axes = np.linalg.eigh(((axes * np.abs(sizes)[:, None]) @ axes.mT).sum(axis=0))
        felt = sizes > 1e-9 * largest(entries(model.matrix)) * np.sum((roots * turns) ** 2)
        axes = axes[:, felt] / np.sqrt(sizes[felt])
        ratios, mixtures = np.linalg.eigh(axes.T @ (net + net.T) @ axes / 2)
        free = turns @ axes @ mixtures[:, np.abs(ratios) < _FREE]
        if not free.size:
            return np.zeros((model.size, 0))
        motions = np.concatenate([shifts, free / np.abs(free).max()], axis=2)
        return np.asarray(scipy.linalg.orth((roots * motions).reshape(model.size, -1)))


def pair_form_of(junction: Junction) -> PairForm:
    """Return that of a harmonic junction without a drive."""
    return PairForm(junction, upper_pairs(junction.model.matrix, 3))
