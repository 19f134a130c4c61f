"""Reads the diagonal, or the whole plane, off the panels at the times that the user asked for."""

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array, batches
from junction.solving.plane_slice import PlaneSlice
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
    """Collects a slice of P(t, t'), by stepping the single columns that it needs."""

    def __init__(self, times: Array, part: PlaneSlice) -> None:
        self._times, self._part, self._begins = times, part, part.columns
        self.plane: Array = np.zeros(part.shape, complex)
        self._states: Array | None = None
        """(state, t' · entries · 2), with F and S side by side."""
        self._done = 0

    def read(self, panel: SolvedPanel) -> None:
        inside, fractions = times_within(self._times, self._done, panel.diagonal)
        inputs = self._stepped(panel)
        if not fractions.size:
            return
        propagator, response = panel.operators.motion.at(fractions)
        propagator = propagator[:, self._part.entries]
        if (new := np.isin(range(inside.start, inside.stop), self._begins)).any():
            inputs.append(self._launched(panel, fractions[new], propagator[new]))
        if inputs:
            readers = np.concatenate([propagator, -propagator @ response], axis=2)
            self._fill(inside, readers, np.hstack(inputs))
        self._done = inside.stop

    def _launched(self, panel: SolvedPanel, fractions: Array, propagator: Array) -> Array:
        """Begin the columns at these fractions of the panel, and return their inputs."""
        size, weights = propagator.shape[-1], COARSE.interpolation(fractions)

        def at_times(values: Array) -> Array:
            """(2, nodes, 2N, rows) → (rows, t' · entries · 2), back in the laboratory picture."""
            moved = propagator[:, None] @ np.tensordot(weights, values, (1, 1))
            return np.ascontiguousarray(moved.transpose(3, 0, 2, 1)).reshape(values.shape[3], -1)

        of_nodes = panel.triangle.columns(np.broadcast_to(np.eye(size), (NODES, size, size)))
        inputs, states = map(at_times, of_nodes)
        self._begin(states, fractions, propagator)
        return inputs

    def _fill(self, inside: slice, readers: Array, inputs: Array) -> None:
        """Read the rows of this panel. Each of the ``readers`` has the shape (entries, q)."""
        first, second, entries = self._part
        # Read as complex numbers, F and −S/2 are P.
        inputs = (inputs.reshape(len(inputs), -1, 2) * [1.0, -0.5]).reshape(
            len(inputs), -1, 2 * entries.size
        )
        begun = self._begins[: inputs.shape[1]]
        of_second, of_first = (
            (inputs if (chosen := np.isin(begun, axis)).all() else inputs[:, chosen]).reshape(
                len(inputs), -1
            )
            for axis in (second, first)
        )

        def row(reader: Array, columns: Array, count: int) -> Array:
            values = (reader @ columns[:, : 2 * entries.size * count]).view(complex)
            return np.asarray(values.reshape(entries.size, count, entries.size).swapaxes(0, 1))

        for now, reader in enumerate(readers, inside.start):
            (a, after_a), (b, after_b) = (
                axis.searchsorted([now, now + 1]) for axis in (first, second)
            )
            if a < after_a:
                self.plane[a, :after_b] = values = row(reader, of_second, after_b)
            if b < after_b and a < after_a:  # the two axes share their times
                self.plane[:a, b] = values[:a].conj().mT
                self.plane[a, b] = (values[a] + values[a].conj().T) / 2
            elif b < after_b:
                self.plane[:a, b] = row(reader, of_first, a).conj().mT

    def _stepped(self, panel: SolvedPanel) -> list[Array]:
        """Step the columns that began before, and return their inputs if there are any."""
        if self._states is None:
            return []
        return [advance_columns(self._states, panel.operators.column_step)]

    def _begin(self, states: Array, fractions: Array, propagator: Array) -> None:
        self._states = states if self._states is None else np.hstack([self._states, states])
