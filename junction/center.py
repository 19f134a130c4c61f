"""The center's mass-weighted force constants K, as a dense or a sparse matrix.

``shifts`` are the leads' self-energies, each on the coordinates that its lead touches.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy

from junction.numerics.arrays import Array
from junction.numerics.matrices.slices import Slices
from junction.numerics.matrices.sparse import Matrix, dense, is_sparse
from junction.runtime.limits import require_center_fits


def center_of(matrix: Matrix, touched: Sequence[Array]) -> "CenterMatrix":
    return (SparseCenter if is_sparse(matrix) else DenseCenter)(matrix, touched)


class CenterMatrix(ABC):
    """What can be said of K and of its eigenvalues. ``touched`` has the contacts of each lead."""

    UNRESOLVED: ClassVar[str]
    """Why an integral over frequency may miss its tolerance."""

    def __init__(self, matrix: Matrix, touched: Sequence[Array]) -> None:
        self.matrix, self.touched, self.size = matrix, touched, int(matrix.shape[0])

    @cached_property
    def dense(self) -> Array:
        return dense(self.matrix)

    @cached_property
    def slices(self) -> Slices:
        return Slices(scipy.sparse.csr_array(self.matrix), list(self.touched))

    @cached_property
    def normal_modes(self) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(self.dense)
        return values, vectors

    def shifted_times(self, shifts: list[Array], vectors: Array) -> Array:
        """Return (K + shifts)·vectors."""
        product: Array = self.matrix @ vectors
        for sites, shift in zip(self.touched, shifts, strict=True):
            product[sites] += shift @ vectors[sites]
        return product

    @property
    def no_shifts(self) -> list[Array]:
        return [np.zeros((sites.size,) * 2) for sites in self.touched]

    @property
    @abstractmethod
    def highest_square(self) -> float:
        """The highest eigenvalue, or a close bound on it."""

    @property
    @abstractmethod
    def lowest_square(self) -> float:
        """The lowest eigenvalue among the shapes that forces on the contacts can give."""

    @abstractmethod
    def soft_modes(self, shifts: list[Array], square: float) -> Array:
        """Return the eigenvectors of K + shifts whose eigenvalues are below a tiny ``square``."""

    @abstractmethod
    def lowest_eigenvalue(self, shifts: list[Array]) -> float:
        """Return that of K + shifts; perhaps only to three digits, and 0 if it is positive."""

    @abstractmethod
    def lies_above(self, shifts: list[Array], square: float) -> bool:
        """Return whether K + shifts has all its eigenvalues above ``square``."""

    @abstractmethod
    def growth_rate(self, shifts: Callable[[float], list[Array]], low: float, high: float) -> float:
        """Return the κ between two bounds at which K + shifts(κ) has the lowest eigenvalue −κ²."""

    def proves_top(self, shifts: Callable[[float], list[Array]], frequency: float) -> bool:
        """Return whether a test that is worth its cost shows no mode above ``frequency``."""
        return False


class DenseCenter(CenterMatrix):
    UNRESOLVED = "Rounding errors limit what can be resolved of its narrowest features."

    @property
    def highest_square(self) -> float:
        return float(self.normal_modes[0][-1])

    @property
    def lowest_square(self) -> float:
        return float(self.normal_modes[0][0])

    def _shifted(self, shifts: list[Array]) -> Array:
        matrix = self.dense.copy()
        for sites, shift in zip(self.touched, shifts, strict=True):
            matrix[np.ix_(sites, sites)] += shift
        return matrix

    def soft_modes(self, shifts: list[Array], square: float) -> Array:
        values, vectors = np.linalg.eigh(self._shifted(shifts))
        return vectors[:, values < square]

    def lowest_eigenvalue(self, shifts: list[Array]) -> float:
        if not any(map(np.any, shifts)):
            return self.lowest_square
        return float(np.linalg.eigvalsh(self._shifted(shifts))[0])

    def lies_above(self, shifts: list[Array], square: float) -> bool:
        return self.lowest_eigenvalue(shifts) > square

    def growth_rate(self, shifts: Callable[[float], list[Array]], low: float, high: float) -> float:
        def excess(rate: float) -> float:
            return self.lowest_eigenvalue(shifts(rate)) + rate**2

        return float(scipy.optimize.brentq(excess, low, high, rtol=1e-6))


class SparseCenter(CenterMatrix):
    """It avoids dense matrices of the center's size, unless a method asks for one."""

    UNRESOLVED = "So large a center has more resonances than can be resolved."

    @cached_property
    def dense(self) -> Array:
        require_center_fits(self.size)
        return dense(self.matrix)

    @cached_property
    def highest_square(self) -> float:
        start = np.random.default_rng(0).normal(size=self.size)
        guess = scipy.sparse.linalg.eigsh(self.matrix, 1, which="LA", v0=start, tol=1e-2)[0][0]
        bound = 1.02 * abs(guess) + 1e-300
        while not self.slices.lies_beyond(bound, self.no_shifts, 1):
            bound *= 1.1
        return float(bound)

    @cached_property
    def lowest_square(self) -> float:
        shapes = self._static_shapes
        return float(np.linalg.eigvalsh(shapes.T @ (self.matrix @ shapes))[0])

    @cached_property
    def _static_shapes(self) -> Array:
        """An orthonormal basis of K⁻¹V. It holds every zero mode, since K x = −Λ₀x."""
        touched = np.unique(np.concatenate(self.touched))
        if not touched.size:
            return np.eye(self.size, 1)
        forces = np.zeros((self.size, touched.size))
        forces[touched, range(touched.size)] = 1.0
        shapes = self.slices.solve(np.zeros(1), [zero[None] for zero in self.no_shifts], forces)[0]
        for _ in range(2):  # the second round removes what the first one's rounding left
            values, vectors = np.linalg.eigh(shapes.T @ shapes)
            shapes = shapes @ (vectors / np.sqrt(values.clip(1e-15 * values[-1])))
        return np.asarray(shapes)

    def soft_modes(self, shifts: list[Array], square: float) -> Array:
        shapes = self._static_shapes
        values, vectors = np.linalg.eigh(shapes.T @ self.shifted_times(shifts, shapes))
        return np.asarray(shapes @ vectors[:, values < square])

    def lowest_eigenvalue(self, shifts: list[Array]) -> float:
        def side(logarithm: float) -> float:
            return self.lies_above(shifts, -math.exp(logarithm)) - 0.5

        return 0.0 if side(-35) > 0 else -math.exp(scipy.optimize.bisect(side, -35, 60, xtol=1e-3))

    def lies_above(self, shifts: list[Array], square: float) -> bool:
        return self.slices.lies_beyond(square, shifts, -1)

    def growth_rate(self, shifts: Callable[[float], list[Array]], low: float, high: float) -> float:
        def side(rate: float) -> float:
            return 1.0 if self.lies_above(shifts(rate), -(rate**2)) else -1.0

        return float(scipy.optimize.brentq(side, low, high, rtol=1e-3))

    def proves_top(self, shifts: Callable[[float], list[Array]], frequency: float) -> bool:
        return self.slices.lies_beyond(frequency**2, shifts(frequency), 1)
