"""The triangle T ≤ t' ≤ t ≤ T + H at the diagonal, where rows and columns determine each other.

A column that begins at t' = t_j needs P(s, t_j) at s < t_j for its collision term. By symmetry that
is the row t = t_j, which consists of the other columns. So the panel is iterated: rows → collision
terms → diagonal → columns → rows.

Only the lower triangle is ever used. It is continued smoothly to the square of nodes by its own
equation, and every integral over s is split at s = t', so neither the kink of D^A there nor that
of P in ``wb-1`` and ``wb-2`` lowers the order.

Arrays start with an axis for (F, S). Every index of φ is in the picture of ``FreeMotion``. W is
r·nodes, and q counts a column's inputs: φ at T, and its collision term I at the nodes.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from junction.errors import AccuracyError
from junction.numerics.arrays import Array
from kb_solver.two_time.operators import PanelOperators
from kb_solver.two_time.panel import NODES

SYMMETRY = np.array([1.0, -1.0])[:, None, None, None]
"""F(t, t') = F(t', t)ᵀ and S(t, t') = −S(t', t)ᵀ."""

_MOST_SWEEPS = 60
_LARGEST_VALUE = 1e200
_FROM_S = np.zeros((0, 0, 0))


class StepTooLongError(ArithmeticError):
    """The triangle did not converge."""


class Carried(NamedTuple):
    """Both collision integrals over s < T, for a column that begins at any node.

    For the node t_j, exponential z and channel a, they are ``readers[j] @ values[k, a, :, z]``
    times e^{z(t − T)}.
    """

    values: Array
    """(2, channels with a kernel, q, 2·terms)."""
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
    total = np.zeros((2, *given.shape[-3:]))
    add_mixed = compiled_loops().add_mixed
    for k, sign in enumerate((1.0, -1.0)):
        if of_p is not None:
            add_mixed(total[k], operators.memory, of_p[k], sign)
        if response is not None:
            add_mixed(total[k], operators.source[k], response, 1.0)
    return total


class Triangle:
    """F and S within one panel, once ``solve`` has been called.

    Parameters
    ----------
    rho : (2, 2N, 2N)
        F and S on the diagonal at T.
    response : (nodes, 2N, W)
        D^R within the panel, laid out like the rows of S. By default it is S itself.

    Attributes
    ----------
    rows : (2, nodes, 2N, W)
        P(t_j, t_i) V, as [k, j, φ, (channel, i)].
    diagonal : (2, W, 2N)
        The collision term I(t_i, t_i).
    """

    def __init__(
        self, operators: PanelOperators, rho: Array, carried: Carried, response: Array = _FROM_S
    ) -> None:
        self._operators, self._rho, self._carried = operators, rho, carried
        self._fixed_response = response
        width, size = operators.probe.shape
        # For a column that begins at t_j: its first value, then its collision term from s < t_j.
        self._known = np.empty((2, NODES, size, size + width))

    def solve(
        self,
        accuracy: float,
        guess: Array | None = None,
        scattering: Callable[[Array], Array] | None = None,
    ) -> None:
        """Iterate from a ``guess`` of the rows; ``scattering`` maps them to one more term of I."""
        operators, rho, history = self._operators, self._rho, self._history()
        sizes = np.abs(rho).max(axis=(1, 2))
        if not sizes.max() < _LARGEST_VALUE:
            raise AccuracyError(
                "The solution overflows: it grows without bound. Ask for earlier times, or weaken "
                "the drive."
            )
        sizes = np.maximum(sizes, np.abs(history).reshape(2, -1).max(axis=1))
        # The change after a coupled start begins at zero, and the noise sets its size.
        sizes[0] = max(sizes[0], operators.noise_size, 1e-250)
        limits = sizes[[0, 1, 0]] * (accuracy, accuracy, 1e12)  # the last means divergence
        self.rows: Array = np.zeros(history.shape) if guess is None else guess.copy()

        def sweep(collisions: Array, most: int) -> Array:
            given = rho, collisions, self._fixed_response, *operators.triangle_step, limits, most
            change: Array = compiled_loops().iterate(self.rows, self._known, *given)
            return change

        if scattering is None:
            change = sweep(history, _MOST_SWEEPS)
        else:
            for _ in range(_MOST_SWEEPS):
                change = sweep(history + scattering(self.rows), 1)
                if (change <= limits[:2]).all() or not change[0] < limits[2]:
                    break
        # Rounding errors set a floor. The compiled maximum does not see a NaN.
        if not ((change <= 1e4 * limits[:2]).all() and np.isfinite(self.rows.sum())):
            raise StepTooLongError
        size, every = len(rho[0]), np.arange(history.shape[-1])
        self.diagonal: Array = self._known[:, every % NODES, :, size + every].swapaxes(0, 1)

    def _history(self) -> Array:
        """Return the collision terms from s < T, in the shape of ``rows``."""
        (values, readers), (width, size) = self._carried, self._operators.probe.shape
        at_nodes = np.zeros((2, values.shape[2], width // NODES, NODES))
        readout = self._operators.column_step.readout
        at_nodes[:, :, : values.shape[1]] = (values @ readout.T).swapaxes(1, 2)
        history = readers.reshape(NODES * size, -1) @ at_nodes.reshape(2, -1, width)
        return np.asarray(history.reshape(2, NODES, size, width))

    @property
    def _response(self) -> Array:
        return self._fixed_response if self._fixed_response.size else self.rows[1]

    def columns(self, vectors: Array) -> tuple[Array, Array]:
        """Return the inputs and the last states of the columns P(t, t_j)·vectors[j].

        ``vectors`` has the shape (nodes, count, 2N). The inputs have (2, nodes, count, q), with
        the φ at T from which the collision term leads to the true values. The states at the end
        of the panel have (2, nodes, count, state), as in ``ColumnStep``.
        """
        operators, (values, readers) = self._operators, self._carried
        (channels, _, parts), (_, count, size) = values.shape[1:], vectors.shape
        given = vectors @ self._known
        inputs = given @ operators.triangle_step.launch

        # The contacts' displacements before t_j come from the rows, and those after from I.
        samples = np.zeros((NODES, 3, count, channels, 2 * NODES))
        by_node = (NODES, -1, count, operators.probe.shape[0] // NODES, NODES)
        before = np.concatenate([self.rows, self._response[None]]).swapaxes(0, 1)
        samples[..., :NODES] = (vectors[:, None] @ before).reshape(by_node)[..., :channels, :]
        after = (given @ operators.displacements).swapaxes(0, 1).reshape(by_node)
        samples[:, :2, ..., NODES:] = after[..., :channels, :]
        samples[:, 1, ..., NODES:] *= -1  # ``mixed`` turns the sign of S, as only rows need
        integrals = samples.reshape(NODES, -1, 2 * NODES) @ operators.weights.split_moments
        integrals = integrals.reshape(NODES, 3, count, channels, parts).transpose(1, 3, 0, 2, 4)
        integrals = np.ascontiguousarray(integrals).reshape(3, channels, -1, parts)

        earlier = (vectors @ readers).reshape(NODES * count, -1) @ values
        memory = mixed(operators, integrals[:2], integrals[2]).reshape(2 * channels, 1, -1, parts)
        decay = operators.column_step.decay.reshape(1, 1, parts)
        for total, part in zip(memory, earlier.reshape(memory.shape), strict=True):
            compiled_loops().add_mixed(total, decay, part, 1.0)
        states = np.empty((2, NODES, count, size + channels * parts))
        states[..., :size] = inputs @ operators.to_the_end
        memory = memory.reshape(2, channels, NODES, count, parts).transpose(0, 2, 3, 1, 4)
        states[..., size:] = memory.reshape(2, NODES, count, -1)
        return inputs, states

    def diagonal_rate(self) -> Array:
        """Return ∂_t I(t, t') of F at t = t' on the nodes, shape (W, 2N)."""
        operators, (values, readers) = self._operators, self._carried
        memory, noise = operators.weights.past_rate
        rate = operators.triangle_step.convolved * memory @ self.rows[0].mT
        rate += noise @ self._response.mT  # (nodes, r, 2N)
        history = (values[0] @ operators.weights.slope_readout.T).transpose(2, 0, 1) @ readers.mT
        rate[:, : history.shape[1]] += history
        return np.asarray(rate.swapaxes(0, 1).reshape(-1, rate.shape[-1]))


@cache
def compiled_loops() -> Any:
    """Import numba only when a plane is stepped: it takes longer than most other runs."""
    from kb_solver.two_time import triangle_kernels

    return triangle_kernels
