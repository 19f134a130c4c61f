"""The Taylor series of a determinant's logarithm."""

import math
from collections.abc import Sequence

import numpy as np

from junction.numerics.arrays import Array


def resolvent_series(terms: Sequence[Array]) -> list[Array]:
    """Return R_1, R_2, ... of (1 − A)⁻¹ = 1 + Σ R_k x^k, for A = Σ ``terms[k − 1]`` x^k."""
    series: list[Array] = []
    for term in terms:
        series.append(term + sum(a @ r for a, r in zip(terms, series[::-1], strict=False)))
    return series


def derivatives(terms: Sequence[Array], series: Sequence[Array]) -> Array:
    """Return those of −ln det(1 − A) at x = 0, along the last axis, from Tr (1 − A)⁻¹ A'."""
    values = []
    for order in range(1, len(terms) + 1):
        total = order * np.trace(terms[order - 1], axis1=-2, axis2=-1)
        for k in range(1, order):
            total = total + k * np.einsum("...ab,...ba->...", series[order - k - 1], terms[k - 1])
        values.append(math.factorial(order - 1) * total)
    return np.stack(values, axis=-1)


def logarithm(matrices: Array) -> Array:
    """Return −ln det(1 − A), with each eigenvalue's own logarithm."""
    values = np.linalg.eigvals(matrices).astype(complex)
    small = values * (1 + values * (1 / 2 + values * (1 / 3 + values / 4)))
    with np.errstate(divide="ignore"):
        return np.asarray(np.where(np.abs(values) < 1e-4, small, -np.log(1 - values)).sum(axis=-1))


def diverges(matrices: Array) -> bool:
    """Return whether a Gaussian integral has passed its pole, for the A of a real x."""
    if not np.isfinite(matrices).all():
        return True
    values = np.linalg.eigvals(matrices)
    return bool(((values.real >= 1) & (np.abs(values.imag) < 1e-4 * values.real)).any())
