"""Solves with a large sparse matrix by recursion over slices, at a cost linear in their number.

In the order of its level sets the matrix is block tridiagonal. Eliminating the slices from the last
to the first gives g_n = (z − K_nn − Σ_n − B_n g_{n+1} B_nᵀ)⁻¹, with B_n = K_{n,n+1}. All else
follows from these. Every method takes many values of z at once, along a first axis.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from junction.numerics.arrays import Array
from junction.numerics.matrices.sparse import Matrix, level_sets
from junction.numerics.matrices.substructures import Substructure, remaining_slices, substructures

_THINNEST = 24  # coordinates; a thinner slice costs more in calls than it saves in work


class Slices:
    """``contacts`` are the coordinates of each self-energy Σ; each lies within one slice."""

    def __init__(self, matrix: Matrix, contacts: Sequence[Array]) -> None:
        self.size = matrix.shape[0]
        self.levels = level_sets(matrix, contacts)
        levels = self.levels.repeat(3)[: self.size]
        joined = {levels[sites].max() for sites in contacts if sites.size and np.ptp(levels[sites])}
        self.order, bounds = np.argsort(levels, kind="stable"), [0]
        for level, stop in enumerate(np.bincount(levels).cumsum().tolist()):
            if stop == self.size or (stop - bounds[-1] >= _THINNEST and level + 1 not in joined):
                bounds.append(stop)
        self.widths, self._bounds = np.diff(bounds), [*bounds, self.size]
        self._place = np.argsort(self.order)
        self._within: dict[int, list[tuple[int, Array]]] = {}
        for number, sites in enumerate(contacts):
            n = bisect_right(bounds, self._place[sites].min(initial=self.size - 1)) - 1
            self._within.setdefault(n, []).append((number, self._place[sites] - bounds[n]))

        ordered, self._blocks = matrix[self.order][:, self.order].tocsr(), []
        ordered.sum_duplicates()
        rows = np.arange(self.size).repeat(np.diff(ordered.indptr))
        for start, stop, end in zip(bounds, bounds[1:], self._bounds[2:], strict=False):
            kept = np.arange(ordered.indptr[start], ordered.indptr[stop])
            kept, strip = (
                kept[ordered.indices[kept] >= start],
                np.zeros((stop - start, end - start)),
            )
            strip[rows[kept] - start, ordered.indices[kept] - start] = ordered.data[kept]
            self._blocks.append([half.copy() for half in np.split(strip, [stop - start], axis=1)])

    @property
    def operations(self) -> float:
        """About the real operations of one complex sweep."""
        return float(np.sum(22.0 * self.widths**3.0 + 2e6))

    @cached_property
    def _substructures(self) -> dict[int, Substructure]:
        return substructures(self._blocks, self._within)

    def _sweep(
        self, z: Array, sigmas: Sequence[Array], condensed: bool = False
    ) -> Iterator[tuple[int, Array, Array, Array]]:
        """Yield n, 1/g_n, g_n and B_{n−1} g_n, from the last slice to the first."""
        carried, kind = np.zeros((z.size, self.widths[-1], 0)), np.result_type(z, *sigmas)
        runs = self._substructures if condensed else {}
        for n, onsite, hopping, behind in remaining_slices(self._blocks, runs, z.real):
            matrix = np.negative(_real_times(hopping, carried.mT), dtype=kind)
            matrix -= onsite
            matrix.reshape(z.size, -1)[:, :: self.widths[n] + 1] += z[:, None]
            for number, places in self._within.get(n, ()):
                matrix[:, places[:, None], places] -= sigmas[number]
            green = np.linalg.inv(matrix)
            carried = _real_times(behind, green)
            yield n, matrix, green, carried

    def solve(self, z: Array, sigmas: Sequence[Array], vectors: Array) -> Array:
        """Return (z − K − Σ)⁻¹·vectors, shape (z, N, columns); they may differ for each z."""
        solved = np.empty((z.size, *vectors.shape[-2:]), np.result_type(z, vectors, *sigmas))
        steps, beyond = [], solved[:, :0]
        for n, _, green, carried in self._sweep(z, sigmas):
            rows = self.order[self._bounds[n] : self._bounds[n + 1]]
            source = vectors[..., rows, :] + _real_times(self._blocks[n][1], beyond)
            solved[:, rows] = beyond = green @ source if source.any() else source
            steps.append((rows, carried))
        behind = solved[:, :0]
        for rows, carried in reversed(steps):
            solved[:, rows] = behind = solved[:, rows] + carried.mT @ behind
        return solved

    def between_contacts(
        self, z: Array, sigmas: Sequence[Array], vectors: Sequence[Array], condensed: bool
    ) -> Array:
        """Return v_aᵀ G v_b for all a ≠ b, given vectors (z, contact, columns) on each contact.

        No g is kept, and no way back is needed. The blocks with a = b are meaningless.
        ``condensed`` passes over the slices within substructures, and needs real z.
        """
        bounds = np.cumsum([0, *(block.shape[2] for block in vectors)])
        total = np.zeros((z.size, bounds[-1], bounds[-1]), complex)
        columns, met = np.zeros(0, int), 0
        reached = np.zeros((z.size, self.widths[-1], 0), complex)
        for n, _, green, carried in self._sweep(z, sigmas, condensed):
            for number, places in self._within.get(n, ()):
                added = np.zeros((*reached.shape[:2], vectors[number].shape[2]))
                added[:, places] = vectors[number]
                reached, met = np.concatenate([reached, added], axis=2), met + 1
                columns = np.append(columns, np.arange(*bounds[number : number + 2]))
            if met > 1:
                total[:, columns[:, None], columns] += reached.mT @ (green @ reached)
            reached = carried @ reached
        return total

    def diagonal_blocks(self, z: Array, sigmas: Sequence[Array]) -> Array:
        """Return G within each three coordinates, shape (z, N/3, 3, 3): a selected inversion."""
        steps = [(green, carried) for *_, green, carried in self._sweep(z, sigmas)]
        blocks = np.zeros((z.size, 3 * self.levels.size, 3), steps[0][0].dtype)
        whole = steps[0][0][:, :0, :0]
        for n, (green, carried) in enumerate(reversed(steps)):
            whole = green + carried.mT @ whole @ carried
            rows = self.order[self._bounds[n] : self._bounds[n + 1]]
            partners = self._place[np.minimum(rows[:, None] // 3 * 3 + range(3), self.size - 1)]
            blocks[:, rows] = whole[:, np.arange(rows.size)[:, None], partners - self._bounds[n]]
        return blocks.reshape(z.size, -1, 3, 3)

    def lies_beyond(self, z: float, sigmas: Sequence[Array], sign: int) -> bool:
        """Whether real z lies above (``sign`` 1) or below (−1) all eigenvalues of K + Σ."""
        try:
            for _, matrix, *_ in self._sweep(np.array([z]), [sigma[None] for sigma in sigmas]):
                np.linalg.cholesky(sign * matrix)
        except np.linalg.LinAlgError:
            return False
        return True


def _real_times(matrix: Array, values: Array) -> Array:
    """Multiply a stack by a real matrix, at the cost of real numbers."""
    return np.asarray((matrix @ np.ascontiguousarray(values).view(float)).view(values.dtype))
