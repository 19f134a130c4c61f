"""Reads the mean, the terms' energy and their forces off the panels, beside P."""

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array
from junction.results.trajectory import Trajectory
from kb_solver.anharmonic.stepper import AnharmonicStepper
from kb_solver.two_time.panel import COARSE, NODES
from kb_solver.two_time.sampling import DiagonalSampler, PlaneSampler, times_within
from kb_solver.two_time.stepper import PanelDiagonal, SolvedPanel
from kb_solver.two_time.variants import Variant


class AnharmonicDiagonal(DiagonalSampler):
    """``model`` has the terms' channels."""

    def __init__(self, model: Model, variant: Variant, times: Array) -> None:
        super().__init__(model, variant, times)
        size, channels = model.kicks.shape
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
            self._on_nodes[self._times == 0] = 0.0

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
        extras = {
            "mean": mean,
            "potential": terms.potential(stretch, spread, third, fourth),
            "stiffening": terms.stiffening(stretch, spread),
            "term_current": terms.currents(force[:, leads:, size:]),
        }
        return Trajectory(
            connected.rho + mean[:, :, None] * mean[:, None],
            force[:, :leads],
            force_rate[:, :leads],
            extras=extras,
        )


class AnharmonicPlane(PlaneSampler):
    """The requested columns are scattered like all others, but scatter nothing themselves."""

    def __init__(self, stepper: AnharmonicStepper, times: Array) -> None:
        super().__init__(stepper.model, times)
        self._stepper, self._columns = stepper, stepper.columns(times.size * 2 * stepper.model.size)

    def _stepped(self, panel: SolvedPanel) -> list[Array]:
        inputs = self._stepper.step_also(self._columns)
        return [inputs.transpose(1, 2, 0).reshape(inputs.shape[1], -1)]

    def _begin(self, panel: SolvedPanel, states: Array, fractions: Array) -> None:
        past = self._stepper.past_of(fractions, panel.operators.motion.at(fractions)[0].mT)
        self._columns.append(
            states.reshape(len(states), -1, 2).transpose(2, 0, 1),
            past.reshape(3, past.shape[1], -1) if past.size else np.zeros(1),
        )
