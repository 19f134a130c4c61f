"""One pass over the two-time plane, panel by panel."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum
from junction.runtime.progress import track
from junction.runtime.threads import ThreadTeam, single_threaded_blas, usable_threads
from kb_solver.two_time.checkpoint import SavedPass
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.effective_response import EffectiveResponse
from kb_solver.two_time.free_motion import FreeMotion
from kb_solver.two_time.history import History
from kb_solver.two_time.mesh import Mesh
from kb_solver.two_time.operators import PanelOperators
from kb_solver.two_time.panel import NODES
from kb_solver.two_time.triangle import SYMMETRY, Triangle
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
    at_rest: bool
    """No thread is working ahead, so the stepper's state can be saved."""


def diagonal_values(rho: Array, collision: Array, propagator: Array, response: Array) -> Array:
    """Return F and S on the diagonal, shape (2, points, 2N, 2N), from U and G at the points."""
    change = response @ collision[:, None]
    values: Array = propagator @ (rho[:, None] - change - SYMMETRY * change.mT) @ propagator.mT
    symmetric: Array = (values + SYMMETRY * values.mT) / 2
    return symmetric


def row_moments(motion: FreeMotion, moments: Array) -> Array:
    """Turn the old columns' sums of (φ, I) into those of P(t_j, ·), as ``Triangle`` takes them."""
    size = motion.response.shape[1]
    moments = np.ascontiguousarray(moments.transpose(0, 3, 1, 2))
    pushed = moments[..., size:].reshape(-1, motion.response.shape[-1])
    pushed = pushed @ motion.response[:NODES].reshape(NODES * size, -1).T
    return np.asarray(moments[..., None, :size] - pushed.reshape(*moments.shape[:3], NODES, size))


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
        self.history = History(mesh.panels, size, channels, kernels.rates.size)
        self.response_moments: Array = np.zeros((kernels.rates.size, channels, size), complex)

    def panels(self, wants_rest: Callable[[], bool] = bool) -> Iterator[SolvedPanel]:
        """Step the panels that remain. Other threads start on the next while one is closed."""
        remaining = list(self.mesh)[self.history.count // NODES :]
        prepared = self._prepared(remaining)
        upcoming = next(prepared, None)
        advance = None
        with single_threaded_blas(), ThreadTeam(usable_threads()) as team:
            for start, length in track(remaining, "two-time plane"):
                assert upcoming is not None
                (operators, effective), upcoming = upcoming, next(prepared, None)
                advance = advance or self.history.start_step(operators.column_step, team)
                moments, advance = advance(), None
                if upcoming is not None and not wants_rest():
                    advance = self.history.start_step(upcoming[0].column_step, team)
                rho = self.rho
                triangle = self._close_panel(operators, effective, moments)
                collisions = np.array([*triangle.diagonal, triangle.diagonal_rate()])
                diagonal = PanelDiagonal(start, length, operators.motion, rho, collisions)
                yield SolvedPanel(diagonal, operators, triangle, advance is None)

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

    def _close_panel(
        self, operators: PanelOperators, effective: EffectiveResponse | None, moments: Array
    ) -> Triangle:
        rows, response = row_moments(operators.motion, moments), None
        if effective is not None:
            response = effective.row_moments(self.response_moments), effective.rows
            self.response_moments = effective.advance(self.response_moments)

        triangle = Triangle(operators, self.rho, rows, response, self._accuracy)
        states = triangle.final_states(triangle.contact_columns, operators.motion.contacts)
        self.history.append(states, operators.weights.moments[-1])
        self._move_diagonal(operators.motion, triangle)
        return triangle

    def _move_diagonal(self, motion: FreeMotion, triangle: Triangle) -> None:
        end = motion.propagator[-1:], motion.response[-1:]
        self.rho = diagonal_values(self.rho, triangle.diagonal, *end)[:, 0]

    def further_state(self) -> dict[str, Array]:
        """Return the arrays that anharmonic terms add to a checkpoint."""
        return {}

    def restore(self, saved: SavedPass) -> None:
        self.rho, self.response_moments = saved.rho, saved.response_moments
        self.history.restore(saved.states, saved.weights, len(saved.panel_rho))
