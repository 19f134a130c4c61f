"""One pass over the two-time plane, panel by panel."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numba
import numpy as np

from junction.arrays import Array
from junction.exponentials import ExponentialSum
from junction.model import Model
from junction.progress import track
from junction.threads import single_threaded_blas
from kb_solver.effective_response import EffectiveResponse
from kb_solver.free_motion import FreeMotion
from kb_solver.history import History
from kb_solver.mesh import Mesh
from kb_solver.operators import PanelOperators
from kb_solver.panel import NODES
from kb_solver.triangle import SYMMETRY, Triangle
from kb_solver.variants import Variant
from kb_solver.weights import KernelWeights


@dataclass(frozen=True)
class SolvedPanel:
    """A panel just stepped; ``rho`` holds F and S at its start."""

    start: float
    length: float
    rho: Array
    operators: PanelOperators
    triangle: Triangle


def diagonal_values(rho: Array, collision: Array, propagator: Array, response: Array) -> Array:
    """Return F and S on the diagonal, shape (2, points, 2N, 2N), from U and G at the points."""
    change = response @ collision[:, None]
    values: Array = propagator @ (rho[:, None] - change - SYMMETRY * change.mT) @ propagator.mT
    symmetric: Array = (values + SYMMETRY * values.mT) / 2
    return symmetric


class Stepper:
    """Steps ∂_t P = A P − [0; I] over the panels of a mesh."""

    def __init__(
        self, model: Model, variant: Variant, mesh: Mesh, kernels: ExponentialSum, accuracy: float
    ) -> None:
        self.model, self.variant, self.mesh, self.kernels = model, variant, mesh, kernels
        self._accuracy = accuracy
        initial = model.initial_state()
        size, channels = model.kicks.shape
        self.rho: Array = np.array([initial.real, -2 * initial.imag])
        self.history = History(mesh.panels, size, channels, kernels.rates.size)
        self.response_moments: Array = np.zeros((kernels.rates.size, channels, size), complex)

    def __iter__(self) -> Iterator[SolvedPanel]:
        threads = numba.get_num_threads()
        remaining = list(self.mesh)[self.history.count // NODES :]
        prepared = None
        with single_threaded_blas(), ThreadPoolExecutor(threads) as pool:
            for start, length in track(remaining, "two-time plane"):
                if length != prepared:
                    weights = KernelWeights(self.kernels, length)
                if length != prepared or self.model.time_dependent:
                    motion = FreeMotion(self.model, self.variant, start, length)
                    operators = PanelOperators(
                        self.model, self.variant, self.kernels, weights, motion
                    )
                    effective = None
                    if self.variant.effective_source:
                        effective = EffectiveResponse(self.model, operators, length)
                    prepared = length
                moments = self.history.advance(operators.column_step, pool, threads)
                rho = self.rho
                triangle = self._close_panel(operators, effective, moments)
                yield SolvedPanel(start, length, rho, operators, triangle)

    def _close_panel(
        self, operators: PanelOperators, effective: EffectiveResponse | None, moments: Array
    ) -> Triangle:
        motion, size = operators.motion, self.rho.shape[-1]
        moments = np.ascontiguousarray(moments.transpose(0, 3, 1, 2))
        pushed = moments[..., size:].reshape(-1, motion.response.shape[-1])
        pushed = pushed @ motion.response[:NODES].reshape(NODES * size, -1).T
        rows = moments[..., None, :size] - pushed.reshape(*moments.shape[:3], NODES, size)
        response = None
        if effective is not None:
            response = effective.row_moments(self.response_moments), effective.rows
            self.response_moments = effective.advance(self.response_moments)

        triangle = Triangle(operators, self.rho, rows, response, self._accuracy)
        states = triangle.final_states(triangle.contact_columns, motion.contacts)
        self.history.append(states, operators.weights.moments[-1])
        end = motion.propagator[-1:], motion.response[-1:]
        self.rho = diagonal_values(self.rho, triangle.diagonal, *end)[:, 0]
        return triangle
