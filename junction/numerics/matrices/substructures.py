"""Runs of slices that no contact touches, each diagonalised once (component mode synthesis).

A run with the modes U and the eigenvalues λ adds A (z − λ)⁻¹ Aᵀ to the two slices at its ends,
where A is their coupling times U. That is one real matrix product, in place of a complex inverse
for each slice of the run.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from junction.numerics.arrays import Array

Blocks = Sequence[Sequence[Array]]
"""For each slice, its own block and that to the next slice."""

_MOST_SLICES = 10  # in a run; what the diagonalisation costs each slice grows as its square
_MOST_COORDINATES = 2000
_LARGEST_TERM = 1e3  # of A²/(z − λ); the rounding error grows as its square


class Substructure(NamedTuple):
    """The slices between number ``before`` and a later one, by their λ and A."""

    before: int
    eigenvalues: Array
    amplitudes: Array

    @classmethod
    def of(cls, blocks: Blocks, before: int, after: int) -> "Substructure":
        blocks = blocks[before : after + 1]
        bounds = np.cumsum([0, *(len(onsite) for onsite, _ in blocks)])
        matrix = np.zeros((bounds[-1], bounds[-1]))
        for (onsite, hopping), a, b, c in zip(blocks, bounds, bounds[1:], bounds[2:], strict=False):
            matrix[a:b, a:b], matrix[a:b, b:c], matrix[b:c, a:b] = onsite, hopping, hopping.T
        inner = slice(bounds[1], bounds[-2])
        eigenvalues, modes = np.linalg.eigh(matrix[inner, inner])
        return cls(before, eigenvalues, np.delete(matrix[:, inner], inner, axis=0) @ modes)

    def is_accurate(self, z: Array) -> bool:
        """Whether all z are far enough from the eigenvalues."""
        least = (self.amplitudes**2).sum(axis=0) / _LARGEST_TERM + 1e-12
        return bool((np.abs(z[:, None] - self.eigenvalues) > least).all())


def substructures(blocks: Blocks, kept: Collection[int]) -> dict[int, Substructure]:
    """Return the runs that leave the ``kept`` slices alone, each under the slice after it."""
    runs, before, size = {}, 0, 0
    for n in range(1, len(blocks)):
        size += len(blocks[n][0])
        if n in (*kept, len(blocks) - 1) or size > _MOST_COORDINATES or n - before > _MOST_SLICES:
            if n > before + 1:
                runs[n] = Substructure.of(blocks, before, n)
            before, size = n, 0
    return runs


def remaining_slices(
    blocks: Blocks, runs: Mapping[int, Substructure], z: Array
) -> Iterator[tuple[int, Array, Array, Array]]:
    """Yield each number, its block, that to the next and that from the one before; last first.

    At the real ``z``, each of the ``runs`` is condensed into its neighbours if that is accurate.
    """
    n, (onsite, hopping) = len(blocks) - 1, blocks[-1]
    while n:
        if (run := runs.get(n)) and run.is_accurate(z):
            width = len(blocks[run.before][0])
            weighted = run.amplitudes * (1 / (z[:, None, None] - run.eigenvalues))
            to_later = weighted @ run.amplitudes[width:].T
            yield n, onsite + to_later[:, width:], hopping, to_later[:, :width]
            n, hopping = run.before, to_later[:, :width]
            onsite = blocks[n][0] + weighted[:, :width] @ run.amplitudes[:width].T
        else:
            yield n, onsite, hopping, blocks[n - 1][1]
            n, (onsite, hopping) = n - 1, blocks[n - 1]
    yield 0, onsite, hopping, blocks[0][0][:0]
