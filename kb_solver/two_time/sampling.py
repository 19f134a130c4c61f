"""Reads the diagonal, or the whole plane, off the panels at the times that the user asked for."""

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array, batches
from junction.states.trajectory import Trajectory
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.history import advance_columns
from kb_solver.two_time.panel import COARSE, NODES
from kb_solver.two_time.stepper import PanelDiagonal, SolvedPanel, diagonal_values


def times_within(times: Array, done: int, panel: PanelDiagonal) -> tuple[slice, Array]:
    """Return which of the times after the first ``done`` lie in a panel, and their fractions."""
    end = panel.start + panel.length
    stop = int(np.searchsorted(times, end + 1e-9 * panel.length + 4e-15 * end, side="right"))
    return slice(done, stop), (times[done:stop] - panel.start) / panel.length


class DiagonalSampler:
    """Collects ρ and the leads' forces."""

    sudden = True
    """The leads' forces begin at zero."""

    def __init__(self, model: Model, collision_terms: CollisionTerms, times: Array) -> None:
        self._model, self._collision_terms, self._times = model, collision_terms, times
        size, channels = model.phase_shape
        self._rho = np.full((times.size, size, size), np.nan, complex)
        self._forces = np.zeros((2, times.size, channels, size))
        self._done = 0

    def read(self, panel: PanelDiagonal) -> None:
        inside, fractions = times_within(self._times, self._done, panel)
        if not fractions.size:
            return
        size = self._rho.shape[-1]
        collisions = panel.collisions[::2].reshape(2, -1, NODES, size)
        rho, forces = self._rho[inside], self._forces[:, inside]
        for part in batches(fractions.size, size**2):
            propagator, response = panel.motion.at(fractions[part])
            f, s = diagonal_values(panel.rho, panel.collisions[:2], propagator, response)
            rho[part] = f if self._model.coupled else f - 0.5j * s
            at_times = (COARSE.interpolation(fractions[part]) @ collisions).swapaxes(1, 2)
            forces[:, part] = -at_times @ propagator.mT
        self._done = inside.stop

    def trajectory(self) -> Trajectory:
        model, (force, rate) = self._model, self._forces
        self._forces[:, (self._times == 0) & self.sudden] = 0.0
        if (at_once := self._collision_terms.memory.instantaneous(model)) is None:
            return Trajectory(self._rho, force, rate)
        static, friction = at_once  # such a force has no rate, and so its lead has no current
        contacts = model.switches(self._times)[:, :, None] * model.contacts.T
        law = np.concatenate([static @ contacts, friction @ contacts], axis=2)
        return Trajectory(self._rho, force - law @ self._rho.real, None)


class PlaneSampler:
    """Collects P(t, t'), by stepping a full column for each requested t'."""

    def __init__(self, model: Model, times: Array) -> None:
        size = 2 * model.size
        self._times = times
        self.plane: Array = np.zeros((times.size, times.size, size, size), complex)
        self._states: Array | None = None
        self._done = 0

    def read(self, panel: SolvedPanel) -> None:
        inside, fractions = times_within(self._times, self._done, panel.diagonal)
        operators, size = panel.operators, self.plane.shape[-1]
        inputs = self._stepped(panel)
        if not fractions.size:
            return

        propagator, response = operators.motion.at(fractions)
        of_nodes = panel.triangle.columns(np.broadcast_to(np.eye(size), (NODES, size, size)))
        weights = COARSE.interpolation(fractions)

        def at_times(values: Array) -> Array:
            """(2, nodes, 2N, rows) → (rows, t' · 2N · 2), back in the laboratory picture."""
            moved = propagator[:, None] @ np.tensordot(weights, values, (1, 1))
            return np.ascontiguousarray(moved.transpose(3, 0, 2, 1)).reshape(values.shape[3], -1)

        new_inputs, new_states = map(at_times, of_nodes)
        inputs.append(new_inputs)
        self._begin(panel, new_states, fractions)

        parts = np.hstack(inputs) * np.tile([1.0, -0.5], inside.stop * size)
        readers = np.concatenate([propagator, -propagator @ response], axis=2)
        for row, reader in enumerate(readers, inside.start):
            values = (reader @ parts[:, : 2 * size * (row + 1)]).view(complex)
            values = values.reshape(size, row + 1, size).swapaxes(0, 1)
            self.plane[row, : row + 1] = values
            self.plane[:row, row] = values[:row].conj().mT
            self.plane[row, row] = (values[row] + values[row].conj().T) / 2
        self._done = inside.stop

    def _stepped(self, panel: SolvedPanel) -> list[Array]:
        """Step the columns that began before, and return their (φ, I) if there are any."""
        if self._states is None:
            return []
        return [advance_columns(self._states, panel.operators.column_step)]

    def _begin(self, panel: SolvedPanel, states: Array, fractions: Array) -> None:
        self._states = states if self._states is None else np.hstack([self._states, states])
