"""Helpers that treat dense and sparse matrices alike, and the level sets of a matrix's graph."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy

from junction.numerics.arrays import Array

Matrix: TypeAlias = Any
"""A NumPy array, or one of SciPy's sparse arrays."""


def is_sparse(matrix: object) -> bool:
    """Unlike SciPy's test, this imports nothing."""
    return hasattr(matrix, "tocsr")


def dense(matrix: Matrix) -> Array:
    return np.asarray(matrix.toarray() if is_sparse(matrix) else matrix)


def entries(matrix: Matrix) -> Array:
    """Return the stored numbers."""
    return np.asarray(matrix.data if is_sparse(matrix) else matrix)


def with_diagonal(matrix: Matrix, added: Array) -> Matrix:
    """Return the matrix with ``added`` on its diagonal."""
    return matrix + (scipy.sparse.diags_array(added) if is_sparse(matrix) else np.diag(added))


def nonzero_rows(matrix: Matrix) -> Array:
    return np.unique(matrix.nonzero()[0]) if is_sparse(matrix) else matrix.any(axis=1).nonzero()[0]


def upper_pairs(matrix: Matrix, size: int = 1) -> Array:
    """Return the sorted pairs a < b of groups of ``size`` coordinates that an entry joins."""
    a, b = (indices.astype(np.int64) // size for indices in matrix.nonzero())
    return np.column_stack(np.divmod(np.unique((a * matrix.shape[0] + b)[a < b]), matrix.shape[0]))


def blocks_between(matrix: Matrix, pairs: Array, size: int) -> Array:
    """Return the blocks between groups of coordinates, shape (..., pairs, size, size)."""
    rows, columns = np.broadcast_arrays(
        size * pairs[:, :1, None] + np.arange(size)[:, None],
        size * pairs[:, 1:, None] + range(size),
    )
    if not is_sparse(matrix):
        return np.asarray(matrix[..., rows, columns])
    return (
        dense(matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)
        if pairs.size
        else 0.0 * rows
    )


def level_sets(matrix: Matrix, contacts: Sequence[Array]) -> Array:
    """Return for each three coordinates their distance, in bonds, from the first of ``contacts``.

    Entries join only equal or adjacent levels, and so do all coordinates of one contact.
    """
    count, pairs = -(-matrix.shape[0] // 3), [upper_pairs(matrix, 3)]
    groups = [np.unique(sites // 3) for sites in contacts if sites.size]
    pairs += [group[np.column_stack(np.triu_indices(group.size, 1))] for group in groups]
    ends = np.concatenate(pairs).T.astype(np.int32)
    graph = scipy.sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (count, count))
    # Each part that is not joined to the first contact follows the ones before it.
    parts = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    seeds = np.unique(parts, return_index=True)[1]
    if groups:
        seeds = np.append(np.delete(seeds, parts[groups[0][0]]), groups[0])
    levels = scipy.sparse.csgraph.dijkstra(
        graph, directed=False, indices=seeds, unweighted=True, min_only=True
    ).astype(int)
    depths = np.zeros(parts.max() + 1, int)
    np.maximum.at(depths, parts, levels + 1)
    return np.asarray(levels + (depths.cumsum() - depths)[parts])
