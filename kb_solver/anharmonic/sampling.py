"""Reads the mean, the terms' energy and their forces off the panels, beside P."""

from dataclasses import replace

import numpy as np

from junction.anharmonic import TermValues
from junction.model import Model
from junction.numerics.arrays import Array, batches
from junction.solving.plane_slice import PlaneSlice
from junction.states.trajectory import Trajectory
from kb_solver.anharmonic.past import passive_integrals
from kb_solver.anharmonic.stepper import AnharmonicStepper
from kb_solver.anharmonic.store import Store, flushed
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.panel import COARSE, NODES
from kb_solver.two_time.sampling import DiagonalSampler, PlaneSampler, times_within
from kb_solver.two_time.stepper import PanelDiagonal, SolvedPanel


class AnharmonicDiagonal(DiagonalSampler):
    """``model`` has the terms' channels."""

    def __init__(
        self, model: Model, collision_terms: CollisionTerms, times: Array, sudden: bool
    ) -> None:
        super().__init__(model, collision_terms, times)
        self.sudden = sudden
        size, channels = model.phase_shape
        self._mean = np.zeros((times.size, size))
        self._on_nodes = np.zeros((times.size, 2 * (channels + len(model.all_terms))))

    def read(self, panel: PanelDiagonal) -> None:
        inside, fractions = times_within(self._times, self._done, panel)
        super().read(panel)
        if fractions.size:
            propagator, response = panel.motion.at(fractions)
            start, rest = np.split(panel.further, [self._mean.shape[1]])
            self._mean[inside] = np.einsum(
                "tab,tb->ta", propagator, start - response @ rest[: response.shape[-1]]
            )
            self._on_nodes[inside] = COARSE.interpolation(fractions) @ rest.reshape(-1, NODES).T
            self._on_nodes[(self._times == 0) & self.sudden] = 0.0

    def trajectory(self) -> Trajectory:
        connected, terms, size = super().trajectory(), self._model.all_terms, self._model.size
        assert connected.force_rate is not None
        channels, mean = connected.force.shape[1], self._mean
        collision, rate, third, fourth = np.split(
            self._on_nodes, np.cumsum([channels, channels, len(terms)]), axis=1
        )
        force = connected.force - collision[..., None] * mean[:, None]
        force_rate = connected.force_rate - rate[..., None] * mean[:, None]
        stretch = mean[:, :size] @ terms.vectors
        spread = terms.spread(connected.rho)
        leads = channels - len(terms)
        values = TermValues(
            mean=mean,
            potential=terms.potential(stretch, spread, third, fourth),
            stiffening=terms.stiffening(stretch, spread),
            term_current=terms.currents(force[:, leads:, size:]),
        )
        whole = Trajectory(
            connected.rho + mean[:, :, None] * mean[:, None],
            force[:, :leads],
            force_rate[:, :leads],
            terms=values,
        )
        if self.sudden:
            return whole
        first = whole.select(np.array([0]))
        return replace(whole, start=replace(first, rho=first.rho - self._model.kicked_state()))


class AnharmonicPlane(PlaneSampler):
    """The requested columns are scattered like all others, but scatter nothing themselves."""

    def __init__(self, stepper: AnharmonicStepper, times: Array, part: PlaneSlice) -> None:
        super().__init__(times, part)
        self._stepper, self._columns = stepper, stepper.columns(0)
        room = 3, stepper.past.room, part.columns.size * part.entries.size
        self._past = Store(room, self._columns.precision)

    def _stepped(self, panel: SolvedPanel) -> list[Array]:
        stepper, columns, past = self._stepper, self._columns, self._past
        earlier = max(0, len(stepper.past) - stepper.past.span)
        past.grow(max(0, earlier - past.live.shape[1]), 0)  # the times before a coupled start
        past.forget(past.live.shape[1] - earlier, 0)
        known = past.live
        past.grow(len(stepper.past) - earlier, 0)
        if not len(columns):
            return []
        histories = stepper.past.team.map(
            lambda part: passive_integrals(known[..., part], stepper.past.kernel[:, :earlier]),
            list(batches(len(columns), 1, 512)),
        )
        columns.advance(stepper.step)
        columns.remember(np.concatenate(histories, axis=2))
        inputs = stepper.conclude(columns)
        if len(stepper.past):
            past.live[:2, earlier:] = flushed(stepper.past.thinning @ columns.displacement)
        return [inputs.transpose(1, 2, 0).reshape(inputs.shape[1], -1)]

    def _begin(self, states: Array, fractions: Array, propagator: Array) -> None:
        stepper, count = self._stepper, states.shape[1] // 2
        self._columns.append(stepper.padded(states.reshape(-1, count, 2).transpose(2, 0, 1)))
        self._past.grow(0, count)
        if len(stepper.past):
            past = stepper.past_of(fractions, propagator.mT)
            self._past.live[..., -count:] = flushed(past.reshape(3, -1, count))
