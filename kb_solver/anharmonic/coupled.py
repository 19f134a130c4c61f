"""The anharmonic stepper after a coupled start, whose integrals reach back before t = 0."""

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum
from junction.response.anharmonic.correlations import Correlations
from kb_solver.anharmonic.past.prehistory import Prehistory
from kb_solver.anharmonic.past.retention import Retention
from kb_solver.anharmonic.plan import Settings
from kb_solver.anharmonic.stepper import AnharmonicStepper
from kb_solver.two_time.checkpoint import SavedPass
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.history import History
from kb_solver.two_time.mesh import Mesh
from kb_solver.two_time.operators import PanelOperators
from kb_solver.two_time.panel import NODES
from kb_solver.two_time.triangle import Carried, Triangle
from kb_solver.two_time.triangle_kernels import add_mixed
from kb_solver.two_time.weights import real_parts


class CoupledStepper(AnharmonicStepper):
    """The last of the ``kernels`` is the noise before t = 0.

    If that has ``stepped``, a second history sums the columns of t' < 0 alone.
    """

    def __init__(
        self,
        model: Model,
        collision_terms: CollisionTerms,
        mesh: Mesh,
        kernels: ExponentialSum,
        settings: Settings,
        retention: Retention,
        start: Correlations,
        stepped: bool,
    ) -> None:
        super().__init__(model, collision_terms, mesh, kernels, settings, retention)
        self._start, self._earlier_noise = start, kernels.residues[:, -1]
        if stepped:
            self._histories.append(History(*model.phase_shape, kernels.rates.size))

    def _solve_triangle(self, operators: PanelOperators, start: float, length: float) -> Triangle:
        if not self.done:
            self._begin()
        return super()._solve_triangle(operators, start, length)

    def _begin(self) -> None:
        model, kernels = self._junction, self.kernels
        residues = np.stack([kernels.residues[:, 0], self._earlier_noise], axis=1)
        length = max(self.mesh.step * NODES, 3 / self.collision_terms.top_frequency(model))
        earlier = model.as_switched_before()
        before = Prehistory(earlier, self._start, ExponentialSum(kernels.rates, residues), length)
        self.rho[0] = self._start.rho + model.kicked_state()
        self._mean[0] = before.mean()
        sums = real_parts(before.sums().swapaxes(1, 2))
        for history in self._histories:
            history.sums[:] = sums.reshape(history.sums.shape)
        if self.past is not None:
            assert self._settings.memory
            arrays = before.columns(self._settings.memory, self.past.rule)
            of_leads = np.tile(arrays.of_leads, len(self._histories))
            of_leads = np.ascontiguousarray(of_leads.reshape(*of_leads.shape[:2], -1)).view(float)
            self._take_past(arrays._replace(of_leads=of_leads), self.past.rule.nodes.size)

    def _carried(self, operators: PanelOperators) -> Carried:
        carried = super()._carried(operators)
        if len(self._histories) > 1:
            change = (self._earlier_noise - self.kernels.residues[:, 1]).transpose(1, 2, 0)
            add_mixed(carried.values[0], real_parts(change), self._summed_inputs(1)[1], 1.0)
        if not self._start.drag.any():
            return carried
        # The drag on zero modes has the last exponential, which does not decay.
        dragged = np.zeros((2, *self._start.drag.shape, carried.values.shape[-1]))
        dragged[0, ..., self.kernels.rates.size - 1] = self._start.drag
        backward = np.linalg.inv(operators.motion.propagator[:NODES])[..., : self._junction.size]
        return carried.plus(Carried(dragged, backward))

    def _keep(self, operators: PanelOperators, states: Array, start: float, length: float) -> Array:
        further = super()._keep(operators, states, start, length)
        for earlier in self._histories[1:]:
            earlier.add(0 * states, operators.column_step.decay, operators.weights.whole_moments)
        return further

    def saved(self) -> tuple[Array, dict[str, Array]]:
        states, further = super().saved()
        return states, further | {"earlier_noise": self._earlier_noise}

    def restore(self, saved: SavedPass) -> None:
        super().restore(saved)
        self._earlier_noise = saved.further["earlier_noise"]
