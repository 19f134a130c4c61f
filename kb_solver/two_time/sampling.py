"""Reads ρ and the leads' forces off the panels, at the times that the user asked for."""

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array, batches
from junction.states.trajectory import Trajectory
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.panel import COARSE, NODES
from kb_solver.two_time.stepper import PanelDiagonal, diagonal_values

_WAITING_NUMBERS = 2**16


def times_up_to(times: Array, panel: PanelDiagonal) -> int:
    """Return how many of the times lie before the end of a panel, or on it."""
    end = panel.start + panel.length
    return int(times.searchsorted(end + 1e-9 * panel.length + 4e-15 * end, side="right"))


class DiagonalSampler:
    """Collects ρ and the leads' forces. Panels with the same free motion are read together."""

    sudden = True
    """The leads' forces begin at zero."""

    def __init__(self, model: Model, collision_terms: CollisionTerms, times: Array) -> None:
        self._model, self._collision_terms, self._times = model, collision_terms, times
        size, channels = model.phase_shape
        self._rho = np.full((times.size, size, size), np.nan, complex)
        self._forces = np.zeros((2, times.size, channels, size))
        self._waiting: list[PanelDiagonal] = []
        self._bounds = [0]
        """Between these indices lie the times of each waiting panel."""

    def read(self, panel: PanelDiagonal) -> None:
        if (stop := times_up_to(self._times, panel)) == self._bounds[-1]:
            return
        full = len(self._waiting) * (panel.rho.size + panel.collisions.size) > _WAITING_NUMBERS
        if self._waiting and (full or panel.motion is not self._waiting[0].motion):
            self._read_waiting()
        self._waiting.append(panel)
        self._bounds.append(stop)

    def _read_waiting(self) -> None:
        panels, bounds = self._waiting, self._bounds
        which = np.repeat(np.arange(len(panels)), np.diff(bounds))  # the panel of each time
        starts, rho, collisions, further = (
            np.array([getattr(panel, name) for panel in panels])
            for name in ("start", "rho", "collisions", "further")
        )
        for part in batches(which.size, 8 * (rho[0].size + collisions[0].size)):
            own = which[part]
            inside = slice(bounds[0] + part.start, bounds[0] + part.start + own.size)
            fractions = (self._times[inside] - starts[own]) / panels[0].length
            at_times = COARSE.interpolation(fractions), *panels[0].motion.at(fractions)
            self._record(inside, *at_times, rho[own], collisions[own], further[own])
        self._waiting, self._bounds = [], bounds[-1:]

    def _record(
        self,
        inside: slice,
        weights: Array,
        propagator: Array,
        response: Array,
        rho: Array,
        collisions: Array,
        further: Array,
    ) -> None:
        """Each array has a row for each time: the nodes' weights, U, G, and those of its panel."""
        values = diagonal_values(rho, collisions[:, :2], propagator[:, None], response[:, None])
        even, odd = values.swapaxes(0, 1)
        self._rho[inside] = even if self._model.coupled else even - 0.5j * odd
        at_nodes = collisions[:, ::2].reshape(len(rho), 2, -1, NODES, rho.shape[-1])
        forces = (weights[:, None, None, None] @ at_nodes)[..., 0, :]  # (times, 2, channels, 2N)
        self._forces[:, inside] = -forces.swapaxes(0, 1) @ propagator.mT

    def trajectory(self) -> Trajectory:
        self._read_waiting()
        model, (force, rate) = self._model, self._forces
        self._forces[:, (self._times == 0) & self.sudden] = 0.0
        if (at_once := self._collision_terms.memory.instantaneous(model)) is None:
            return Trajectory(self._rho, force, rate)
        static, friction = at_once  # such a force has no rate, and so its lead has no current
        contacts = model.switches(self._times)[:, :, None] * model.contacts.T
        law = np.concatenate([static @ contacts, friction @ contacts], axis=2)
        return Trajectory(self._rho, force - law @ self._rho.real, None)
