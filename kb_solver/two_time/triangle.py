"""The triangle T ≤ t' ≤ t ≤ T + H at the diagonal, where rows and columns determine each other.

A column that begins at t' = t_j needs P(s, t_j) at s < t_j for its collision term. By symmetry that
is the row t = t_j, which consists of the other columns. So the panel is iterated: rows → collision
terms → diagonal → columns → rows.

Only the lower triangle is ever used. It is continued smoothly to the square of nodes by its own
equation, and every integral over s is split at s = t', so neither the kink of D^A there nor that
of P in ``wb-1`` and ``wb-2`` lowers the order.

Arrays start with an axis for (F, S). Every index of φ is in the picture of ``FreeMotion``.
``operators`` says what W, L and q count.
"""

from typing import NamedTuple

import numpy as np

from junction.errors import AccuracyError
from junction.numerics.arrays import Array
from kb_solver.two_time import triangle_kernels as kernels
from kb_solver.two_time.operators import PanelOperators
from kb_solver.two_time.panel import NODES

_NOTHING = np.zeros((0, 0, 0))


class StepTooLongError(ArithmeticError):
    """The triangle did not converge."""


class Carried(NamedTuple):
    """Both collision integrals of the leads over s < T, for a column that begins at any node.

    For the node t_j, exponential z and channel a, they are ``readers[j] @ values[k, a, :, z]``
    times e^{z(t − T)}.
    """

    values: Array
    """(2, r, q, 2·terms)."""
    readers: Array
    """(nodes, 2N, q)."""

    def plus(self, other: "Carried") -> "Carried":
        return Carried(*(np.concatenate(pair, axis=2) for pair in zip(self, other, strict=True)))


def mixed(operators: PanelOperators, of_p: Array | None, response: Array | None) -> Array:
    """Weight integrals of P by the memory kernel, and those of D^A by the source kernel.

    They have the shapes (2, r, ·, 2·terms) and (r, ·, 2·terms). None stands for zero.
    """
    given = response if of_p is None else of_p
    assert given is not None
    total, residues = np.zeros((2, *given.shape[-3:])), operators.column_start
    for k, sign in enumerate((1.0, -1.0)):  # F(t, t') = F(t', t)ᵀ, but S(t, t') = −S(t', t)ᵀ
        if of_p is not None:
            kernels.add_mixed(total[k], residues.memory, of_p[k], sign)
        if response is not None:
            kernels.add_mixed(total[k], residues.source[k], response, 1.0)
    return total


class Triangle:
    """F and S within one panel, once ``solve`` has been called.

    Parameters
    ----------
    rho : (2, 2N, 2N)
        F and S on the diagonal at T.
    guess : (2, nodes, 2N, W)
        Of the ``rows``.
    response : (nodes, 2N, W)
        D^R within the panel, laid out like the rows of S. By default it is S itself.

    Attributes
    ----------
    rows : (2, nodes, 2N, W)
        P(t_j, t_i) V, as [k, j, φ, (channel, i)].
    """

    def __init__(
        self, operators: PanelOperators, rho: Array, guess: Array | None, response: Array = _NOTHING
    ) -> None:
        self._operators, self._rho, self._fixed_response = operators, rho, response
        width, size = operators.probe.shape
        self.rows: Array = np.zeros((2, NODES, size, width)) if guess is None else guess.copy()
        self._response = response if response.size else self.rows[1]
        # For a column that begins at t_j: its first value, then its collision term from s < t_j.
        self._known = np.empty((2, NODES, size, size + width))

    def solve(
        self, carried: Carried, accuracy: float, terms: kernels.TermsOnPanel | None = None
    ) -> None:
        """Iterate the ``rows``. The ``terms`` of a self-energy give the J of further channels."""
        operators, self._carried = self._operators, carried
        readers = carried.readers.reshape(-1, carried.readers.shape[2])
        history, sizes = kernels.earlier_collisions(
            carried.values, readers, operators.readout, self._rho
        )
        if not sizes.max() < 1e200:
            raise AccuracyError(
                "The solution overflows: it grows without bound. Ask for earlier times, or weaken "
                "the drive."
            )
        # The change after a coupled start begins at zero, and the noise sets its size.
        sizes[0] = max(sizes[0], operators.noise_size, 1e-250)
        given = self._rho, history, self._fixed_response, *operators.triangle_step
        converged = kernels.iterate(self.rows, self._known, *given, sizes, accuracy, terms)
        if not (converged and np.isfinite(self.rows.sum())):  # compiled code does not see a NaN
            raise StepTooLongError

    def columns(self, vectors: Array) -> tuple[Array, Array]:
        """Return the inputs and the last states of the columns P(t, t_j)·vectors[j].

        ``vectors`` has the shape (nodes, count, 2N). The inputs have (2, nodes, count, q), with
        the φ at T from which the collision term leads to the true values. The states at the end
        of the panel have (2, nodes, count, state), as in ``ColumnStep``.
        """
        solved = self.rows, self._response, self._known
        return kernels.begin_columns(
            vectors, *solved, *self._carried, *self._operators.column_start
        )

    def diagonal(self) -> Array:
        """Return I(t, t) of F and of S at the nodes, and ∂_t I of F there; shape (3, W, 2N)."""
        operators, solved = self._operators, (self.rows[0], self._response, self._known)
        weights, convolved = operators.weights, operators.triangle_step.convolved
        return kernels.diagonal_collisions(
            *solved, *self._carried, weights.past_rate, weights.slope_readout, convolved
        )
