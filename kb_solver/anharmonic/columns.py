"""Columns t' of the plane on the present panel, forced by the terms' collision term J.

Their coordinates x on the panel, and J, have n values each, ordered by term and then by node.
J = (the integrals over earlier panels) + ``local`` x, where ``local`` comes from this panel.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from junction.numerics.arrays import Array
from kb_solver.two_time.history import advance_columns
from kb_solver.two_time.operators import PanelOperators
from kb_solver.two_time.triangle import StepTooLongError


class Answer(NamedTuple):
    """Maps from a column's ``given`` values, which solve its equation on the panel."""

    inputs: Array
    """To φ at T and the collision terms of all channels, shape (q, q)."""
    displacement: Array
    """To x, shape (n, q)."""


class ForcedStep:
    """The step of a column across a panel, and what J adds to it.

    Attributes
    ----------
    displacement : (n, n)
        J → x.
    collision : (L, n)
        J → the leads' collision term.
    state : (state, n)
        J → the state at the end of the panel.
    unforced : (n, 2N + L)
        The inputs that a column has if J is zero → its x then.
    """

    def __init__(self, operators: PanelOperators) -> None:
        self.free = free = operators.column_step
        (width, size), lasting = operators.probe.shape, len(operators.weights.causal)
        collision, moved, final = np.split(
            operators.transfer[:, lasting + size :], [width, 2 * width]
        )
        self.collision, self.displacement = collision[:lasting], moved[lasting:].copy()
        windows = free.feed_start[:, None] + np.arange(free.feed.shape[2])
        self.state = np.vstack([final, *(free.feed @ moved[windows])])
        self.unforced = np.hstack([operators.probe, -operators.feedback[:, :lasting]])[lasting:]
        self._driven, self._identity = (
            np.hstack([self.unforced, self.displacement]),
            np.eye(size + width),
        )

    def answer(self, local: Array) -> Answer:
        free = self.unforced.shape[1]
        factors, pivots, _ = lapack.dgetrf(self._identity[free:, free:] - self.displacement @ local)
        closure, singular = lapack.dgetri(factors, pivots)
        if singular:
            raise StepTooLongError
        displacement, inputs = closure @ self._driven, self._identity.copy()
        inputs[free:] += local @ displacement
        inputs[free - len(self.collision) : free] += self.collision @ inputs[free:]
        return Answer(inputs, displacement)


class ForcedColumns:
    """Takes ``states`` of the shape (groups, state, columns) across a panel, in place.

    Attributes
    ----------
    given : (groups, q, columns)
        The inputs if J were zero, and then the ``history``.
    history : (groups, n, columns)
        The part of J that comes from earlier panels. The caller fills it.
    """

    def __init__(self, states: Array, step: ForcedStep, precision: Any = float) -> None:
        self._states, self._step, (span, free) = states, step, step.unforced.shape
        self.given: Array = np.zeros((len(states), free + span, states.shape[2]), precision)
        self.given[:, :free] = advance_columns(states, *step.free)
        self.history = self.given[:, free:]

    def apply(self, matrix: Array) -> Array:
        """Return a map of the ``given`` values, such as a part of an ``Answer``."""
        return np.asarray(matrix.astype(self.given.dtype, copy=False) @ self.given)

    def finish(self, answer: Answer) -> None:
        self._states += self.apply(self._step.state @ answer.inputs[-self.history.shape[1] :])
