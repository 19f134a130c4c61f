"""The acoustic sum rule of a junction: moving every atom alike costs no energy."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from atomistic.constants.force_constants import ForceConstants
from junction.numerics.arrays import Array, largest
from junction.numerics.matrices.sparse import Matrix, dense, is_sparse


def is_noise(violation: float, noise: float, terms: float) -> bool:
    """Whether a sum of that many force constants, each with this ``noise``, may be so far off."""
    return violation < 6 * noise * math.sqrt(terms)


def diagonal_drift(matrix: Array) -> Array:
    """Return the symmetric part of each atom's force under a rigid shift, on the diagonal."""
    forces = matrix.reshape(len(matrix) // 3, 3, -1, 3).sum(axis=2)
    return np.asarray(scipy.linalg.block_diag(*(forces + forces.mT) / 2))


def with_self_terms(constants: ForceConstants) -> ForceConstants:
    """Return constants of any order whose blocks within one atom take up what the rule lacks."""
    sums = constants.summed_over_last()
    return constants.merged(sums.selected(sums.spans == 0).symmetrised().scaled(-1))


def without_drift(constants: ForceConstants, noise: float) -> ForceConstants:
    """Return a crystal's constants, symmetric and with the sum rule if noise alone breaks it."""
    constants = constants.symmetrised()
    whole, (a, b) = Blocks(constants.at(np.zeros(3)).real, []), constants.sites.T
    if not is_noise(whole.violation(), noise, 3 * np.bincount(a).max()):
        return constants
    count = len(constants.atoms)
    change = (whole.with_sum_rule().center - whole.center).reshape(count, 3, count, 3)[a, :, b]
    shares = constants.sizes / (np.bincount(a * count + b, constants.sizes)[a * count + b] + 1e-300)
    return replace(constants, values=constants.values + shares[:, None, None] * change)


@dataclass(frozen=True)
class Blocks:
    """The force constants of a junction: the center's, and each lead's (K₀₀, K₀₁, K_C0)."""

    center: Matrix
    leads: list[tuple[Array, Array, Matrix]]

    def residuals(self) -> list[Array]:
        """Return a rigid shift's forces on the center, and on each lead's first layer and bulk."""

        def summed(block: Matrix) -> Array:
            if is_sparse(block):
                return np.asarray(block @ np.tile(np.eye(3), (block.shape[1] // 3, 1)))
            return np.asarray(block.reshape(len(block), -1, 3).sum(axis=1))

        forces = [summed(self.center) + sum(summed(coupling) for *_, coupling in self.leads)]
        for onsite, hopping, coupling in self.leads:
            outward = summed(onsite) + summed(hopping)
            forces += [outward + summed(coupling.T), outward + summed(hopping.T)]
        return forces

    def violation(self) -> float:
        return max(map(largest, self.residuals()))

    def with_sum_rule(self, leads_too: bool = True) -> "Blocks":
        """Return the nearest symmetric blocks that obey the rule, perhaps with the same leads.

        Each pair of atoms changes in proportion to its force constants, so no new bond appears.
        """
        residuals = self.residuals()
        offsets = np.cumsum([0, *(residual.size for residual in residuals)])
        # For each block: the residuals that its rows enter, and those that its columns enter.
        blocks: list[tuple[Array, list[int], list[int]]] = [(self.center, [0], [0])]
        for number, (onsite, hopping, coupling) in enumerate(self.leads):
            first, bulk = 2 * number + 1, 2 * number + 2
            blocks += [
                (onsite, [first, bulk], [first, bulk]),
                (hopping, [first, bulk], [bulk]),
                (coupling, [0], [first]),
            ]

        unknowns, equations, columns, entries, count = [], [], [], [], 0
        for block, by_rows, by_columns in blocks:
            split = scipy.sparse.bsr_array(scipy.sparse.csr_array(block), blocksize=(3, 3))
            split.data[:] = np.sqrt(np.abs(split.data).max(axis=(1, 2), keepdims=True))
            split.data *= leads_too or by_rows == [0]
            free = (scipy.sparse.triu(split) if by_rows == by_columns else split).tocsr().tocoo()
            free.sum_duplicates()
            i, j, freedom = free.row.astype(int), free.col.astype(int), free.data
            multipliers = count + np.arange(i.size)
            for groups, row, other in ((by_rows, i, j), (by_columns, j, i)):
                equations += [offsets[group] + 3 * row + other % 3 for group in groups]
                columns += [multipliers] * len(groups)
                entries += [freedom] * len(groups)
            unknowns.append((i, j, multipliers, freedom))
            count += i.size
        position = np.concatenate(equations), np.concatenate(columns)
        system = scipy.sparse.coo_array(
            (np.concatenate(entries), position), (offsets[-1], count)
        ).tocsr()
        target = -np.concatenate([residual.ravel() for residual in residuals])
        solution = scipy.sparse.linalg.lsmr(
            system, target, atol=1e-15, btol=1e-15, maxiter=20 * target.size
        )[0]

        mended = []
        for (block, by_rows, by_columns), (i, j, multipliers, freedom) in zip(
            blocks, unknowns, strict=True
        ):
            change = scipy.sparse.csr_array((freedom * solution[multipliers], (i, j)), block.shape)
            change = change if is_sparse(block) else dense(change)
            mended.append(block + change + (change.T if by_rows == by_columns else 0))
        return Blocks(mended[0], list(zip(mended[1::3], mended[2::3], mended[3::3], strict=True)))
