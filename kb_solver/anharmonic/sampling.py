"""Reads the mean, the terms' energy and their forces off the panels, beside P."""

from dataclasses import replace

import numpy as np

from junction.anharmonic import Terms, TermValues
from junction.model import Model
from junction.numerics.arrays import Array
from junction.solving.plane_slice import PlaneSlice
from junction.states.trajectory import Trajectory
from kb_solver.anharmonic.columns import ForcedColumns
from kb_solver.anharmonic.past.store import Store, flushed
from kb_solver.anharmonic.past.stored import history_integrals
from kb_solver.anharmonic.stepper import AnharmonicStepper
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.panel import NODES
from kb_solver.two_time.plane import PlaneSampler
from kb_solver.two_time.sampling import DiagonalSampler
from kb_solver.two_time.stepper import SolvedPanel


class AnharmonicDiagonal(DiagonalSampler):
    """``model`` has the terms' channels. The first of them may be the junction's own ``terms``."""

    def __init__(
        self,
        model: Model,
        collision_terms: CollisionTerms,
        times: Array,
        terms: Terms | None,
        sudden: bool,
    ) -> None:
        super().__init__(model, collision_terms, times)
        self._terms, self.sudden = terms, sudden
        size, channels = model.phase_shape
        self._mean = np.zeros((times.size, size))
        self._on_nodes = np.zeros((times.size, 2 * (channels + len(model.all_terms))))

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
        super()._record(inside, weights, propagator, response, rho, collisions, further)
        start, rest = np.split(further[..., None], [self._mean.shape[1]], axis=1)
        self._mean[inside] = (propagator @ (start - response @ rest[:, : response.shape[2]]))[
            ..., 0
        ]
        self._on_nodes[inside] = (rest.reshape(len(rest), -1, NODES) @ weights[..., None])[..., 0]

    def trajectory(self) -> Trajectory:
        connected, size, mean = super().trajectory(), self._model.size, self._mean
        assert connected.force_rate is not None
        self._on_nodes[(self._times == 0) & self.sudden] = 0.0
        channels, count = connected.force.shape[1], len(self._model.all_terms)
        collision, rate, third, fourth = np.split(
            self._on_nodes, np.cumsum([channels, channels, count]), axis=1
        )
        force = connected.force - collision[..., None] * mean[:, None]
        force_rate = connected.force_rate - rate[..., None] * mean[:, None]
        rho, leads = connected.rho + mean[:, :, None] * mean[:, None], channels - count
        whole = Trajectory(rho, force[:, :leads], force_rate[:, :leads])
        if self._terms is None and self._model.displaced:
            whole = replace(whole, mean=mean)
        if (terms := self._terms) is not None:
            stretch, spread, own = (
                mean[:, :size] @ terms.vectors,
                terms.spread(connected.rho),
                len(terms),
            )
            values = TermValues(
                mean=mean,
                potential=terms.potential(stretch, spread, third[:, :own], fourth[:, :own]),
                stiffening=terms.stiffening(stretch, spread),
                term_current=terms.currents(force[:, leads : leads + own, size:]),
            )
            whole = replace(whole, terms=values)
        if self.sudden:
            return whole
        first = whole.select(np.array([0]))
        return replace(whole, start=replace(first, rho=first.rho - self._model.kicked_state()))


class AnharmonicPlane(PlaneSampler):
    """The requested columns are scattered like all others, but scatter nothing themselves."""

    def __init__(self, stepper: AnharmonicStepper, times: Array, part: PlaneSlice) -> None:
        super().__init__(times, part)
        self._stepper = stepper
        self._past = Store(np.zeros((3, 0, 0), stepper.precision))

    def _stepped(self, panel: SolvedPanel, count: int) -> Array:
        stepper, past, own = self._stepper, self._stepper.past, self._past
        if not count:
            return self._states
        columns = ForcedColumns(self._states, stepper.step)
        if past is not None:
            own.forget(own.live.shape[1] - past.kernel.shape[2], 0)
            columns.history[:] = history_integrals(past.kernel, own.live)
            own.grow(past.span, 0)
            moved = columns.apply(past.thinning @ stepper.answer.displacement)
            own.live[:2, -past.span :] = flushed(moved)
        columns.finish(stepper.answer)
        inputs = columns.apply(stepper.answer.inputs).reshape(2, -1, count, self._entries.size)
        return np.ascontiguousarray(inputs.transpose(2, 1, 3, 0)).reshape(
            count, inputs.shape[1], -1
        )

    def _begin(self, states: Array, fractions: Array, propagator: Array) -> None:
        """Here the states have the shape (2, state, t' · n), for the products with their past."""
        new = states.reshape(*states.shape[:2], -1, 2).transpose(3, 1, 0, 2)
        new = np.ascontiguousarray(new).reshape(2, states.shape[1], -1)
        self._states = np.concatenate([self._states, new], axis=2) if self._states.size else new
        if (past := self._stepper.past) is not None:
            self._past.grow(len(past) - self._past.live.shape[1], new.shape[2])
            self._past.live[..., -new.shape[2] :] = flushed(
                self._stepper.past_of(fractions, propagator.mT)
            )
