"""One pass over the two-time plane, panel by panel."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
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
from kb_solver.two_time.triangle import SYMMETRY, Carried, Triangle, mixed
from kb_solver.two_time.weights import KernelWeights


@dataclass(frozen=True)
class PanelDiagonal:
    """All that is needed to read ρ and the forces anywhere on a panel."""

    start: float
    length: float
    motion: FreeMotion
    rho: Array
    """F and S at the start."""
    collisions: Array
    """I(t, t) of F and of S at the nodes, and ∂_t I of F; shape (3, r·nodes, 2N)."""
    further: Array = field(default_factory=lambda: np.zeros(0))
    """The arrays from which anharmonic terms get their observables."""


@dataclass(frozen=True)
class SolvedPanel:
    """A panel just stepped."""

    diagonal: PanelDiagonal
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
        self,
        model: Model,
        collision_terms: CollisionTerms,
        mesh: Mesh,
        kernels: ExponentialSum,
        accuracy: float,
    ) -> None:
        self.model, self.collision_terms, self.mesh, self.kernels = (
            model,
            collision_terms,
            mesh,
            kernels,
        )
        self._accuracy = accuracy
        initial = model.initial_state()
        size, channels = model.phase_shape
        self.rho: Array = np.array([initial.real, -2 * model.thermal_state().imag])
        self.done = 0
        """How many panels have been stepped."""
        self._history = History(size, channels, kernels.rates.size)
        self._guess: Array | None = None
        self.response_moments: Array = np.zeros((kernels.rates.size, channels, size), complex)

    def panels(self) -> Iterator[SolvedPanel]:
        """Step the panels that remain."""
        remaining = list(self.mesh)[self.done :]
        with self._threads():
            for (start, length), (operators, effective) in zip(
                track(remaining, "two-time plane"), self._prepared(remaining), strict=True
            ):
                rho = self.rho
                triangle, further = self._solve_panel(operators, effective, start, length)
                self.done += 1
                collisions = np.array([*triangle.diagonal, triangle.diagonal_rate()])
                diagonal = PanelDiagonal(start, length, operators.motion, rho, collisions, further)
                yield SolvedPanel(diagonal, operators, triangle)

    def _threads(self) -> AbstractContextManager[Any]:
        return blas_threads_for(self._history.sums.shape[1] // 8)

    def _prepared(
        self, panels: list[tuple[float, float]]
    ) -> Iterator[tuple[PanelOperators, EffectiveResponse | None]]:
        """Yield each panel's operators, building only what changes."""
        model, collision_terms, previous = self.model, self.collision_terms, None
        for start, length in panels:
            if length != previous:
                weights = KernelWeights(self.kernels, length)
            if length != previous or model.time_dependent:
                motion = FreeMotion(model, collision_terms, start, length)
                operators = PanelOperators(model, collision_terms, self.kernels, weights, motion)
                effective = (
                    EffectiveResponse(model, operators, length)
                    if collision_terms.effective_source
                    else None
                )
            previous = length
            yield operators, effective

    def _solve_panel(
        self,
        operators: PanelOperators,
        effective: EffectiveResponse | None,
        start: float,
        length: float,
    ) -> tuple[Triangle, Array]:
        """Return the triangle, and the ``further`` arrays of the diagonal."""
        sums = self._history.step(operators.column_step)
        if effective is None:
            carried = Carried(mixed(operators, sums, sums[1]), operators.readers)
            triangle = Triangle(operators, self.rho, carried)
        else:
            carried = Carried(mixed(operators, sums, None), operators.readers)
            carried = carried.plus(effective.carried(self.response_moments))
            triangle = Triangle(operators, self.rho, carried, effective.rows)
            self.response_moments = effective.advance(self.response_moments)
        # At equal lags P changes slowly, so the last panel is a good guess.
        triangle.solve(self._accuracy, self._guess)
        self._guess = triangle.rows
        _, states = triangle.columns(operators.triangle_step.contacts)
        self._history.add(states, operators.column_step.decay, operators.weights.moments[-1])
        self._move_diagonal(operators.motion, triangle)
        return triangle, np.zeros(0)

    def _move_diagonal(self, motion: FreeMotion, triangle: Triangle) -> None:
        end = motion.propagator[-1:], motion.response[-1:]
        self.rho = diagonal_values(self.rho, triangle.diagonal, *end)[:, 0]

    def saved(self) -> tuple[Array, dict[str, Array]]:
        """Return the ``states`` and the ``further`` arrays of a checkpoint."""
        return self._history.sums, {} if self._guess is None else {"guess": self._guess}

    def restore(self, saved: SavedPass) -> None:
        self.rho, self.response_moments = saved.rho, saved.response_moments
        self.done, self._guess = len(saved.panel_rho), saved.further.get("guess")
        self._history.restore(saved.states, saved.weights)
