"""The D^R of Ω_eff, which ``wb-1`` puts into the source term in place of S."""

import numpy as np
from scipy.linalg import expm

from junction.model import Model
from junction.numerics.arrays import Array
from junction.response.markovian import damped_generator
from kb_solver.two_time.operators import PanelOperators
from kb_solver.two_time.panel import COARSE, NODES
from kb_solver.two_time.triangle import Carried, mixed
from kb_solver.two_time.weights import real_parts


class EffectiveResponse:
    """D^R(t, t')·V = −e^{M(t − t')} B on one panel, laid out like the rows of S.

    Attributes
    ----------
    rows : (nodes, 2N, r·nodes)
        Its values for t and t' in the panel.
    """

    def __init__(self, model: Model, operators: PanelOperators, length: float) -> None:
        rate = length * damped_generator(model)
        nodes = COARSE.nodes[:, None, None]
        self._operators, self._weights = operators, operators.weights
        self._across = expm(rate)
        self._to_nodes = np.linalg.solve(operators.motion.propagator[:NODES], expm(nodes * rate))
        launched = -(expm(-nodes * rate) @ model.force_input).transpose(2, 0, 1)
        self.rows: Array = np.ascontiguousarray(self._to_nodes @ launched.reshape(-1, len(rate)).T)
        self._fresh = (self._weights.moments[-1] @ launched).swapaxes(0, 1)

    def carried(self, moments: Array) -> Carried:
        """Return the source term from ∫₀^T e^{z(T − t')} D^R(T, t') V dt', shape (terms, r, 2N)."""
        response = real_parts(moments.transpose(1, 2, 0))
        return Carried(mixed(self._operators, None, response), self._to_nodes)

    def advance(self, moments: Array) -> Array:
        """Return the same integral at the end of the panel."""
        advanced: Array = (
            self._weights.decay[:, None, None] * moments + self._fresh
        ) @ self._across.T
        return advanced
