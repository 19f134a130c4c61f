"""Reads a slice of P(t, t') off the panels, by stepping the single columns that it needs."""

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.compiled import compiled
from junction.runtime.lanes import product  # digest 682f7b1f
from junction.solving.plane_slice import PlaneSlice
from kb_solver.two_time.history import advance_columns
from kb_solver.two_time.panel import COARSE, NODES
from kb_solver.two_time.sampling import times_up_to
from kb_solver.two_time.stepper import SolvedPanel


class PlaneSampler:
    """Collects the ``plane``. For its n entries, a column has 2n values: F and S side by side."""

    def __init__(self, times: Array, part: PlaneSlice) -> None:
        self._times, self._entries, self._begins = times, part.entries, part.columns
        self.plane: Array = np.zeros(part.shape, complex)
        self._places = np.full((times.size, 3), -1)
        """For each time: its index, and where it stands among the t and among the t', or −1."""
        for axis, indices in enumerate((np.arange(times.size), part.first, part.second)):
            self._places[indices, axis] = np.arange(indices.size)
        self._states: Array = np.zeros(0)
        """(t', state, 2n)."""
        self._done = self._begun = 0

    def read(self, panel: SolvedPanel) -> None:
        diagonal, stop = panel.diagonal, times_up_to(self._times, panel.diagonal)
        old, self._begun = self._begun, int(self._begins.searchsorted(stop))
        inputs = self._stepped(panel, old)  # (t', q, 2n)
        if stop == self._done:
            return
        fractions = (self._times[self._done : stop] - diagonal.start) / diagonal.length
        propagator, response = diagonal.motion.at(fractions)
        propagator = propagator[:, self._entries]
        readers = np.concatenate([propagator, -propagator @ response], axis=2)  # (t, n, q)
        rows = np.ascontiguousarray(readers).reshape(-1, readers.shape[2])
        into = self.plane.view(float), rows, self._places[self._done : stop]
        if old:
            _fill(*into, inputs, self._places[self._begins[:old]])
        if (new := self._begins[old : self._begun]).size:
            chosen = new - self._done
            inputs = self._launched(panel, fractions[chosen], propagator[chosen])
            _fill(*into, inputs, self._places[new])
        self._done = stop

    def _launched(self, panel: SolvedPanel, fractions: Array, propagator: Array) -> Array:
        """Begin the columns at these fractions of the panel, and return their inputs."""
        size, weights = propagator.shape[-1], COARSE.interpolation(fractions)

        def at_times(values: Array) -> Array:
            """(2, nodes, 2N, rows) → (t', rows, 2n), back in the laboratory picture."""
            moved = propagator[:, None] @ np.tensordot(weights, values, (1, 1))
            moved = np.ascontiguousarray(moved.transpose(0, 3, 2, 1))
            return moved.reshape(*moved.shape[:2], -1)

        inputs, states = map(at_times, panel.triangle.columns(np.tile(np.eye(size), (NODES, 1, 1))))
        self._begin(states, fractions, propagator)
        return inputs

    def _stepped(self, panel: SolvedPanel, count: int) -> Array:
        """Step the ``count`` columns that began before, and return their inputs."""
        step = panel.operators.column_step
        return advance_columns(self._states[:count], *step) if count else self._states

    def _begin(self, states: Array, fractions: Array, propagator: Array) -> None:
        if not self._states.size:
            self._states = np.empty((self._begins.size, *states.shape[1:]))
        self._states[self._begun - len(states) : self._begun] = states


@compiled
def _fill(plane: Array, readers: Array, rows: Array, inputs: Array, columns: Array) -> None:
    """Write P = F − iS/2 below the diagonal, and P(t', t) = P(t, t')† above.

    ``rows`` and ``columns`` have the places of their times. ``plane`` is seen as real numbers.
    """
    count = plane.shape[2]
    values = np.empty((len(readers), 2 * count))
    below = above = False
    for i in range(len(rows)):
        below, above = below or rows[i, 1] >= 0, above or rows[i, 2] >= 0
    for c in range(len(columns)):
        began, first, second = columns[c, 0], columns[c, 1], columns[c, 2]
        if not ((below and second >= 0) or (above and first >= 0)):
            continue
        product(readers, inputs[c], values)
        for i in range(len(rows)):
            block = values[i * count : (i + 1) * count]
            if rows[i, 0] >= began and rows[i, 1] >= 0 and second >= 0:
                target = plane[rows[i, 1], second]
                for a in range(count):
                    for b in range(count):
                        target[a, 2 * b] = block[a, 2 * b]
                        target[a, 2 * b + 1] = -0.5 * block[a, 2 * b + 1]
            if rows[i, 0] >= began and rows[i, 2] >= 0 and first >= 0:
                target, on_diagonal = plane[first, rows[i, 2]], rows[i, 0] == began
                for a in range(count):
                    for b in range(count):
                        real, imaginary = block[b, 2 * a], 0.5 * block[b, 2 * a + 1]
                        if on_diagonal:
                            real = (real + block[a, 2 * b]) / 2
                            imaginary = (imaginary - 0.5 * block[a, 2 * b + 1]) / 2
                        target[a, 2 * b], target[a, 2 * b + 1] = real, imaginary
