"""One pass over the two-time plane, panel by panel."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum
from junction.runtime.progress import track
from junction.runtime.threads import blas_threads_for
from kb_solver.two_time.checkpoint import SavedPass
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.effective_response import EffectiveResponse
from kb_solver.two_time.free_motion import FreeMotion
from kb_solver.two_time.history import History
from kb_solver.two_time.mesh import Mesh
from kb_solver.two_time.operators import PanelOperators
from kb_solver.two_time.triangle import Carried, Triangle, mixed
from kb_solver.two_time.weights import KernelWeights

_SYMMETRY = np.array([1.0, -1.0])[:, None, None]


@dataclass(frozen=True)
class PanelDiagonal:
    """All that is needed to read ρ and the forces anywhere on a panel."""

    start: float
    length: float
    motion: FreeMotion
    rho: Array
    """F and S at the start."""
    collisions: Array
    """I(t, t) of F and of S at the nodes, and ∂_t I of F; shape (3, W, 2N)."""
    further: Array
    """The arrays from which anharmonic terms get their observables."""


@dataclass(frozen=True)
class SolvedPanel:
    """A panel just stepped."""

    diagonal: PanelDiagonal
    operators: PanelOperators
    triangle: Triangle


def diagonal_values(rho: Array, collision: Array, propagator: Array, response: Array) -> Array:
    """Return F and S on the diagonal, shape (..., 2, 2N, 2N), from U and G at that time.

    They are U (ρ − G I ∓ (G I)ᵀ) Uᵀ, with the upper sign for F, which is symmetric.
    """
    half: Array = propagator @ (rho / 2 - response @ collision) @ propagator.mT
    return np.asarray(half + _SYMMETRY * half.mT)


class Stepper:
    """Steps ∂_t P = A P − [0; I] over the panels of a mesh.

    The ``model`` may have further channels after those of the ``kernels``, for a self-energy.
    """

    def __init__(
        self,
        model: Model,
        collision_terms: CollisionTerms,
        mesh: Mesh,
        kernels: ExponentialSum,
        accuracy: float,
    ) -> None:
        self.model, self.collision_terms = model, collision_terms
        self.mesh, self.kernels, self._accuracy = mesh, kernels, accuracy
        size, channels = 2 * model.size, kernels.residues.shape[-1]
        self.rho: Array = np.array([model.initial_state().real, -2 * model.thermal_state().imag])
        self.done = 0
        """How many panels have been stepped."""
        self.details: dict[str, float] = {}
        self._history = History(size, channels, kernels.rates.size)
        self._guess: Array | None = None
        self._effective: EffectiveResponse | None = None
        self.response_moments: Array = np.zeros((kernels.rates.size, channels, size), complex)

    def panels(self) -> Iterator[SolvedPanel]:
        """Step the panels that remain."""
        remaining, previous = list(self.mesh)[self.done :], None
        with self._threads():
            for start, length in track(remaining, "two-time plane"):
                if length != previous:
                    weights = KernelWeights(self.kernels, length)
                if length != previous or self.model.time_dependent:
                    operators = self._operators(weights, start, length)
                previous, motion = length, operators.motion

                # 1. The old columns cross the panel, and give the triangle its past.
                triangle = self._solve_triangle(operators, start, length)
                self._guess = triangle.rows  # at equal lags, P changes slowly
                # 2. The diagonal moves on to the end of the panel.
                rho, collisions = self.rho, triangle.diagonal()
                end = motion.propagator[-1], motion.response[-1]
                self.rho = diagonal_values(rho, collisions[:2], *end)
                # 3. The triangle's columns join the old ones.
                _, states = triangle.columns(operators.triangle_step.contacts)
                further = self._keep(operators, states, start, length)
                diagonal = PanelDiagonal(start, length, motion, rho, collisions, further)
                self.done += 1
                yield SolvedPanel(diagonal, operators, triangle)

    def _threads(self) -> AbstractContextManager[Any]:
        return blas_threads_for(self._history.sums.shape[1] // 8)

    def _operators(self, weights: KernelWeights, start: float, length: float) -> PanelOperators:
        model, collision_terms = self.model, self.collision_terms
        motion = FreeMotion(model, collision_terms, start, length)
        operators = PanelOperators(model, collision_terms, self.kernels, weights, motion)
        if collision_terms.effective_source:
            self._effective = EffectiveResponse(model, operators, length)
        return operators

    def _solve_triangle(self, operators: PanelOperators, start: float, length: float) -> Triangle:
        sums = self._history.step(operators.column_step)  # (2, r, q, 2·terms)
        if (effective := self._effective) is None:
            triangle = Triangle(operators, self.rho, self._guess)
            carried = Carried(mixed(operators, sums, sums[1]), operators.readers)
        else:
            triangle = Triangle(operators, self.rho, self._guess, effective.rows)
            carried = Carried(mixed(operators, sums, None), operators.readers)
            carried = carried.plus(effective.carried(self.response_moments))
            self.response_moments = effective.advance(self.response_moments)
        triangle.solve(carried, self._accuracy)
        return triangle

    def _keep(self, operators: PanelOperators, states: Array, start: float, length: float) -> Array:
        """Add the triangle's columns to the old ones; return ``PanelDiagonal.further``."""
        self._history.add(states, operators.column_step.decay, operators.weights.whole_moments)
        return np.zeros(0)

    def saved(self) -> tuple[Array, dict[str, Array]]:
        """Return the ``states`` and the ``further`` arrays of a checkpoint."""
        return self._history.sums, {} if self._guess is None else {"guess": self._guess}

    def restore(self, saved: SavedPass) -> None:
        self.rho, self.response_moments = saved.rho, saved.response_moments
        self.done, self._guess = len(saved.panel_rho), saved.further.get("guess")
        self._history.restore(saved.states, saved.weights)
