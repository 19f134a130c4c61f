"""The triangle T ≤ t' ≤ t ≤ T + H at the diagonal, where rows and columns determine each other.

Only the lower triangle is ever used. It is continued smoothly to the square of nodes by its own
equation, and every integral over s is split at s = t', so neither the kink of D^A there nor that
of P in ``wb-1`` and ``wb-2`` lowers the order.

Arrays start with an axis for (F, S). Every index of φ is in the picture of ``FreeMotion``.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from junction.errors import AccuracyError
from junction.numerics.arrays import Array, largest
from kb_solver.two_time.operators import PanelOperators
from kb_solver.two_time.panel import NODES

SYMMETRY = np.array([1.0, -1.0])[:, None, None, None]
"""F(t, t') = F(t', t)ᵀ and S(t, t') = −S(t', t)ᵀ."""

_MOST_ITERATIONS = 60
_LARGEST_VALUE = 1e200
_ROUGH = 2e-5  # an accuracy for which single precision is ample


class StepTooLongError(ArithmeticError):
    """The triangle did not converge."""


@dataclass(frozen=True)
class NodeColumns:
    """Columns that start at the nodes, each of shape (2, nodes, ..., column)."""

    start: Array
    """The φ at T from which the column's collision term leads to its true values."""
    collision: Array
    first: Array
    """The value at t = t'."""


class Triangle:
    """Solves the triangle of one panel by iterating its collision terms.

    Parameters
    ----------
    rho : (2, 2N, 2N)
        F and S on the diagonal at T.
    moments : (2, terms, r, nodes, 2N)
        ∫₀^T e^{z(T − s)} (P(t_j, s) V)ᵀ ds. Channels that have no kernel may be left off the end.
    response
        The same integral of D^R, and D^R within the panel; None takes both from S.
    further
        Maps ``rows`` to a further part of the collision terms, of the same shape.
    guess
        Of ``rows``: P(t_j, t_i) V, shape (2, j, r·i, 2N).
    earlier_noise
        What the time before a coupled start adds to F's source, in the shape of a moment.
    """

    def __init__(
        self,
        operators: PanelOperators,
        rho: Array,
        moments: Array,
        response: tuple[Array, Array] | None,
        accuracy: float,
        further: Callable[[Array], Array] | None = None,
        guess: Array | None = None,
        earlier_noise: Array | float = 0.0,
    ) -> None:
        self._operators, self._rho, self._further = operators, rho, further
        response_moments = moments[1] if response is None else response[0]
        self._fixed_response = None if response is None else response[1]
        self._carried = self._mix(SYMMETRY[..., None] * moments, response_moments)
        self._carried[0] += earlier_noise
        history = np.tensordot(self._carried, operators.weights.readout, (1, 1)).real
        width, size = operators.probe.shape
        pushes = operators.motion.response[:NODES].reshape(-1, width).T
        self._response_map = pushes.astype(np.float32) if further and accuracy > _ROUGH else pushes
        self._kept = kept = moments.shape[2] * NODES
        self._history = np.zeros((2, NODES, width, size))
        self._history[:, :, :kept] = history.transpose(0, 2, 1, 4, 3).reshape(2, NODES, kept, size)

        self.rows = np.zeros((2, NODES, width, size)) if guess is None else guess
        if not largest(rho) < _LARGEST_VALUE:
            raise AccuracyError(
                "The solution overflows: it grows without bound. Ask for earlier times, or weaken "
                "the drive."
            )
        sizes = np.abs(np.hstack([rho.reshape(2, -1), self._history.reshape(2, -1)])).max(axis=1)
        # The change after a coupled start begins at zero, and the noise sets its size.
        sizes[0] = max(
            sizes[0], largest(operators.source[0].sum(axis=0)) * largest(operators.probe), 1e-250
        )
        limit = accuracy * sizes
        for _ in range(_MOST_ITERATIONS):
            previous = self.rows
            self._iterate()
            change = np.abs(self.rows - previous).reshape(2, -1).max(axis=1)
            if (change <= limit).all():
                return
            if not change[0] < 1e12 * sizes[0]:
                break
        if not (change <= 1e4 * limit).all():  # above the floor that rounding errors set
            raise StepTooLongError

    @property
    def _response(self) -> Array:
        return self.rows[1] if self._fixed_response is None else self._fixed_response

    def _iterate(self) -> None:
        operators = self._operators
        width, size = operators.probe.shape
        self._before = self._history + self._within_panel(operators.weights.past)
        if self._further is not None:
            self._before += self._further(self.rows)
        by_node = self._before.reshape(2, NODES, -1, NODES, size)
        self.diagonal: Array = by_node.diagonal(0, 1, 3).swapaxes(2, 3).reshape(2, width, size)
        self.contact_columns = columns = self.columns(operators.motion.contacts)
        start = columns.start.transpose(0, 3, 1, 2).reshape(2, 1, width, size)
        collision = columns.collision.transpose(0, 3, 1, 2).reshape(-1, width)
        pushed = collision.astype(self._response_map.dtype, copy=False) @ self._response_map
        self.rows = np.subtract(
            start, pushed.reshape(2, width, NODES, size).swapaxes(1, 2), order="C"
        )

    def _within_panel(self, past: Array) -> Array:
        """Both collision integrals over T ≤ s ≤ t', where P(s, t') comes from the rows."""
        lasting = self._operators.lasting
        reached = past.shape[-2] * lasting // past.shape[-1]
        total, past = (
            np.zeros((*past.shape[:-1], self.rows.shape[-1])),
            past[..., :reached, :lasting],
        )
        total[:, :, :reached] = SYMMETRY * self._operators.convolved(
            past[0] @ self.rows[:, :, :lasting]
        )
        total[:, :, :reached] += past[::-1] @ self._response[:, :lasting]
        return total

    def _mix(self, iterate: Array, response: Array) -> Array:
        """Weight integrals of P by the memory kernel, and those of D^A by the source kernel."""
        flat, kept = (*iterate.shape[1:3], -1), slice(iterate.shape[2])
        mixed: Array = self._operators.memory[..., kept, kept] @ iterate.reshape(2, *flat)
        mixed += self._operators.source[..., kept, kept] @ response.reshape(flat)
        return mixed.reshape(iterate.shape)

    def columns(self, vectors: Array) -> NodeColumns:
        """Return the columns P(t, t_j)·vectors[j]; ``vectors`` has shape (nodes, 2N, count)."""
        operators = self._operators
        response = operators.motion.response[:NODES]
        change = response @ self.diagonal[:, None]
        first = (self._rho[:, None] - change - SYMMETRY * change.mT) @ vectors
        collision = self._before @ vectors
        collision[:, :, : operators.lasting] = (
            operators.closure @ collision + operators.closed_start @ first
        )
        return NodeColumns(first + response @ collision, collision, first)

    def final_states(self, columns: NodeColumns, vectors: Array) -> Array:
        """Return the states of columns at the end of the panel, shape (2, nodes, state, count)."""
        operators, weights = self._operators, self._operators.weights
        motion, count = operators.motion, vectors.shape[-1]
        value = motion.propagator[-1] @ (columns.start - motion.response[-1] @ columns.collision)

        def integrate(moments: Array, samples: Array) -> Array:
            by_channel = samples[..., : self._kept, :].reshape(
                *samples.shape[:-2], -1, NODES, count
            )
            integral: Array = moments[:, None] @ by_channel
            return np.moveaxis(integral, (-4, -2), (-2, -4))

        before, after = weights.moments[:NODES], weights.moments[-1] - weights.moments[:NODES]
        displacement = operators.probe @ columns.first + operators.echo @ columns.collision
        gained = integrate(before, SYMMETRY * (self.rows @ vectors)) + integrate(
            after, displacement
        )
        memory = self._mix(gained, integrate(before, self._response @ vectors))
        carried = self._carried.transpose(0, 3, 1, 2, 4).reshape(2, NODES, -1, len(self._rho[0]))
        carried = (carried @ vectors).reshape(2, NODES, weights.rates.size, -1, count)
        memory = memory.transpose(0, 3, 2, 1, 4) + weights.decay[:, None] * carried.swapaxes(2, 3)
        parts = np.concatenate([memory.real, memory.imag], axis=3).reshape(2, NODES, -1, count)
        return np.concatenate([value, parts], axis=2)

    def diagonal_rate(self) -> Array:
        """Return ∂_t I(t, t') of F at t = t' on the nodes, shape (r·nodes, 2N)."""
        weights = self._operators.weights
        slopes = (weights.readout * weights.rates).T[:, None, :, None]
        history = (slopes * self._carried[0]).real.sum(axis=0)
        rate: Array = self._within_panel(weights.past_rate)[0].swapaxes(0, 1)
        rate[: len(history)] += history
        return rate.reshape(-1, rate.shape[-1])
