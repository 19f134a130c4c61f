"""Eigenvectors of a generator, checked."""

import numpy as np
import scipy

from junction.numerics.arrays import EPSILON, Array, largest


def eigenbasis(matrix: Array) -> tuple[Array, Array]:
    """Return complex eigenvalues, and eigenvectors of unit length as columns.

    LAPACK balances a matrix first. If a block of it is rounding noise, as K + Λ₀ is with several
    zero modes, that costs the eigenvectors half their digits; the QZ algorithm does not balance.
    """
    values, vectors = np.linalg.eig(matrix)
    if largest(matrix @ vectors - vectors * values) > 200 * EPSILON * largest(matrix):
        values, vectors = scipy.linalg.eig(matrix, np.eye(len(matrix)))
    return values.astype(complex), vectors.astype(complex)
