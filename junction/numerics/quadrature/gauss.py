"""Gauss–Legendre nodes with the polynomials through them."""

import numpy as np
from numpy.polynomial import legendre

from junction.numerics.arrays import Array


class GaussRule:
    """Gauss–Legendre nodes on [0, 1], with their Lagrange polynomials ℓ_k."""

    def __init__(self, count: int) -> None:
        points, weights = legendre.leggauss(count)
        self.nodes: Array = (points + 1) / 2
        self.weights: Array = weights / 2
        self.coefficients = np.linalg.inv(legendre.legvander(points, count - 1))
        self._antiderivatives = legendre.legint(self.coefficients, lbnd=-1) / 2
        self._barycentric = (-1.0) ** np.arange(count) * np.sqrt((1 - points**2) * weights)

    def interpolation(self, fractions: Array) -> Array:
        """Return ℓ_k(x), shape (fractions..., nodes)."""
        distances = fractions[..., None] - self.nodes
        terms = self._barycentric / np.where(distances == 0, 1e-200, distances)
        values: Array = terms / terms.sum(axis=-1, keepdims=True)
        return values

    def integration(self, fractions: Array) -> Array:
        """Return ∫₀^x ℓ_k, shape (fractions, nodes)."""
        values: Array = legendre.legvander(2 * fractions - 1, self.nodes.size)
        integrals: Array = values @ self._antiderivatives
        return integrals


def apply(weights: Array, samples: Array) -> Array:
    """Contract the last axis of ``weights`` with the first of ``samples``."""
    flat: Array = weights @ samples.reshape(len(samples), -1)
    return flat.reshape(weights.shape[:-1] + samples.shape[1:])
