"""The two-time stepper with a self-energy, whose terms are further channels.

Such a channel has no fixed kernel. Its collision term J comes from P itself, so each panel is
repeated in *rounds* until J and P agree. The mean <φ> is one more column, whose J is <V'>.
"""

import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.numerics.exponentials import ExponentialSum
from junction.runtime.threads import single_threaded_blas
from junction.solving.trust import Runaway
from kb_solver.anharmonic.channels import with_term_channels
from kb_solver.anharmonic.columns import ForcedColumns, ForcedStep
from kb_solver.anharmonic.panel_terms import PanelTerms
from kb_solver.anharmonic.past.old_checkpoints import upgraded
from kb_solver.anharmonic.past.retention import Retention
from kb_solver.anharmonic.past.stored import Past, PastArrays
from kb_solver.anharmonic.plan import Settings
from kb_solver.anharmonic.runaway import UNSTABLE, require_bounded
from kb_solver.two_time.checkpoint import SavedPass
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.history import advance_columns
from kb_solver.two_time.mesh import Mesh
from kb_solver.two_time.operators import PanelOperators
from kb_solver.two_time.panel import COARSE, NODES
from kb_solver.two_time.stepper import Stepper
from kb_solver.two_time.triangle import Carried, StepTooLongError, Triangle, mixed
from kb_solver.two_time.weights import KernelWeights

_MOST_ROUNDS = 30
_LEAST_GAIN = 0.05


class AnharmonicStepper(Stepper):
    """Steps from an uncoupled start.

    Attributes
    ----------
    past
        The terms' own columns. Hartree needs none.
    step, answer
        Of a column on the last panel.
    """

    def __init__(
        self,
        model: Model,
        collision_terms: CollisionTerms,
        mesh: Mesh,
        kernels: ExponentialSum,
        settings: Settings,
        retention: Retention,
    ) -> None:
        self._junction, self._terms, self._leads = model, model.all_terms, model.shape[1]
        # Old checkpoints have zeros for the terms' channels.
        kernels = ExponentialSum(
            kernels.rates, kernels.residues[:, :2, : self._leads, : self._leads]
        )
        super().__init__(
            with_term_channels(model), collision_terms, mesh, kernels, settings.agreement
        )
        self._settings, self._retention, self.precision = settings, retention, settings.precision
        self._histories = [self._history]
        state, self._span = self._history.sums.shape[1], len(self._terms) * NODES
        self._mean = np.zeros((1, state, 1))
        if model.mean is not None:
            self._mean[0, : model.mean.size, 0] = model.mean
        self._sums: list[ForcedColumns] = []
        self._panel = PanelTerms(
            self._terms, settings.scattering, settings.memory, self.precision, self.rho[0]
        )
        self._gain = self._first_change = 1.0
        """How the second round of a recent panel compared with its first, and the last first."""
        self._answered: ForcedStep | None = None
        self._unphysical_since: float | None = None
        sums = self._leads * 2 * kernels.rates.size
        shapes = (4, 0), (2, state, 0), (3, 0, 0), (3, 0, sums)
        self._take_past(PastArrays(*map(np.zeros, shapes)), settings.stored_nodes)

    def _take_past(self, arrays: PastArrays, nodes: int) -> None:
        self.past: Past | None = None
        if (scattering := self._settings.scattering) is not None:
            count = len(self._terms)
            self.past = Past(arrays, count, nodes, scattering, self._retention, self.precision)

    def _threads(self) -> AbstractContextManager[Any]:
        return single_threaded_blas()

    def _operators(self, weights: KernelWeights, start: float, length: float) -> PanelOperators:
        self._present = super()._operators(weights, start, length)
        self.step = ForcedStep(self._present)
        return self._present

    def _solve_triangle(self, operators: PanelOperators, start: float, length: float) -> Triangle:
        step, size = self.step, self._junction.size
        self._mean_before = self._mean[0, :, 0].copy()
        self._free_mean = advance_columns(self._mean, *step.free)[0, :, 0]
        times, force = start + length * COARSE.nodes, self._junction.force
        pushes = np.zeros(0) if force is None else force.sizes(times).T.ravel()
        self._panel.begin(start, length, step.unforced @ self._free_mean, step.displacement, pushes)
        before = self._sums
        self._sums = [ForcedColumns(history.sums, step) for history in self._histories]
        for sums, earlier in zip(self._sums, before, strict=False):
            sums.history[:] = earlier.history
        if self.past:
            self.past.thin_out(start, length)
            for name, value in (("past_rank", self.past.rank), ("past_times", len(self.past))):
                self.details[name] = max(value, self.details.get(name, 0))
        try:
            self._triangle = self._rounds(operators, times)
        except StepTooLongError:
            if self._unphysical_since is not None:  # shorter steps would only fail a little later
                raise Runaway(self._unphysical_since, UNSTABLE) from None
            mean = self._mean_before[:size]
            require_bounded(self._junction, mean, self.rho[0], start, length, failed=True)
            raise StepTooLongError from None
        if self._panel.physical or self._unphysical_since is None:
            self._unphysical_since = None if self._panel.physical else start
        return self._triangle

    def _rounds(self, operators: PanelOperators, times: Array) -> Triangle:
        """Alternate between the kernel, its integrals and the triangle, until they agree."""
        panel, past = self._panel, self.past if self.past else None
        triangle, values = Triangle(operators, self.rho, self._guess), panel.arrays.values
        if self._answered is not self.step:  # otherwise the last panel's is as good a guess
            self.answer, self._answered = self.step.answer(panel.local), self.step
        if past:
            past.begin(self.step, times, self.answer)
        readers = operators.readers.reshape(-1, operators.readers.shape[2])
        change = math.inf
        accuracy = max(self._accuracy, min(1e-3, 1e-2 * self._first_change))
        for number in range(_MOST_ROUNDS):
            if past:
                integrals, of_sums, summed = past.integrate(panel.now)
                panel.remember(integrals, readers @ (self.answer.inputs @ summed))
                # (2, n, lead · history · exponential · Re and Im) → the order of ``History``
                shape = 2, self._span, self._leads, len(self._sums), -1, 2
                of_sums = of_sums.reshape(shape).transpose(3, 0, 2, 1, 5, 4)
                for sums, history in zip(self._sums, of_sums, strict=True):
                    sums.history[:] = history.reshape(sums.history.shape)
            used, mean = values.copy(), panel.mean.copy()
            triangle.solve(self._carried(operators), accuracy, panel.arrays)
            panel.renew()
            self.answer = self.step.answer(panel.local)

            sizes = np.array([largest(values[0]), 1.0])
            moved = np.abs(values - used).max(axis=(1, 2))
            moved = np.maximum(moved, past.respond(self.answer)) if past else moved
            last = change
            change = max(*(moved / sizes), largest(panel.mean - mean) / math.sqrt(sizes[0]))
            # The rounds converge faster than geometrically, so ``rest`` bounds the next change.
            if number:
                gain = min(1.0, 2 * change / last) if last else 0.0
                self._gain = gain if number == 1 else self._gain
            else:
                gain, self._first_change = max(self._gain, _LEAST_GAIN), change
            rest = change * gain
            if max(rest, accuracy) <= self._accuracy:
                return triangle
            if not change < 1e3:
                break
            accuracy = max(self._accuracy, min(accuracy, 2e-4 * change))
        raise StepTooLongError

    def _summed_inputs(self, number: int) -> Array:
        """Return those of one history's sums, shape (2, r, q, 2·terms)."""
        inputs = self._sums[number].apply(self.answer.inputs)
        return inputs.reshape(2, self._leads, *inputs.shape[1:])

    def _carried(self, operators: PanelOperators) -> Carried:
        sums = self._summed_inputs(0)
        return Carried(mixed(operators, sums, sums[1]), operators.readers)

    def _keep(self, operators: PanelOperators, states: Array, start: float, length: float) -> Array:
        for sums in self._sums:
            sums.finish(self.answer)
        if self.past is not None:
            self._keep_terms(self.past, states, start, length)
        super()._keep(operators, states, start, length)
        further, mean = self._move_mean(operators), self._mean[0, : self._junction.size, 0]
        require_bounded(self._junction, mean, self.rho[0], start, length, failed=False)
        return further

    def _keep_terms(self, past: Past, states: Array, start: float, length: float) -> None:
        """End the panel in the terms' old columns, and add its own."""
        operators, leads, count = self._present, self._leads, len(self._histories)
        # Only the first history takes in new columns.
        moments: Array = np.zeros((NODES, count, self.kernels.rates.size), complex)
        moments[:, 0] = operators.weights.moments[-1].T
        moments, decay = moments.reshape(NODES, -1), np.tile(operators.weights.decay, leads * count)
        if past:
            lasting = slice(leads * NODES)
            readers = np.hstack([operators.probe[lasting], -operators.feedback[lasting]])
            past.finish(self.answer, readers, moments, decay)

        # The past of the leads' sums at this panel's times, from the old columns and the new.
        moved = np.array(
            [sums.apply(past.thinning @ self.answer.displacement) for sums in self._sums]
        )
        moved = moved.reshape(count, 2, leads, past.span, 2, -1).transpose(4, 1, 3, 2, 0, 5)
        within = self._within(past, self._triangle.rows, operators.motion.contacts, past.at_nodes)
        of_leads = (within[..., :leads].mT @ moments).reshape(3, past.span, -1)
        of_leads[:2] += (moved[0] + 1j * moved[1]).reshape(2, past.span, -1) * decay

        def of_terms(values: Array) -> Array:
            """(·, ·, nodes, channels) → (·, ·, the terms' stored nodes)."""
            own = values[..., leads:].mT.reshape(*values.shape[:2], -1)
            return np.asarray(own @ past.thinning.T)

        rule = [start + length * past.rule.nodes, length * past.rule.weights]
        nodes = np.vstack(
            [np.tile(rule, len(self._terms)), self._panel.now.vertices @ past.thinning.T]
        )
        new = of_terms(states.transpose(0, 3, 1, 2)), of_terms(within), of_leads.view(float)
        past.append(PastArrays(nodes, *new))

    def past_of(self, fractions: Array, vectors: Array) -> Array:
        """Return the past of new columns P(·, t')·vectors; shape (3, s, t' · vectors).

        They begin at ``fractions`` of the last panel, and follow from its rows by symmetry.
        """
        past = self.past
        assert past is not None
        whole = np.zeros((3, len(past), vectors.shape[0] * vectors.shape[2]))
        if old := len(past) - past.span:
            response = self._present.motion.at(fractions)[1]
            readers = np.concatenate([vectors.mT, -vectors.mT @ response], axis=2)
            read = past.columns.apply(readers.reshape(-1, readers.shape[2]) @ self.answer.inputs)
            whole[::2, :old] = past.expanded(read).mT
        rows = np.moveaxis(
            np.tensordot(COARSE.interpolation(fractions), self._triangle.rows, (1, 1)), 0, 1
        )
        whole[:, old:] = self._within(past, rows, vectors, past.earlier_shares(fractions)).reshape(
            3, past.span, -1
        )
        return whole

    def _within(self, past: Past, rows: Array, vectors: Array, before: Array) -> Array:
        """Return the past of new columns within their own panel, shape (3, s, t', vectors)."""
        even, odd = (past.thinning @ rows[..., -self._span :].mT @ vectors).swapaxes(1, 2)
        return np.array([even, (before - 1) * odd, before * odd])

    def _move_mean(self, operators: PanelOperators) -> Array:
        """Return <φ> at the start, then I and dI/dt of all channels, then the cumulants."""
        weights, size, slope = operators.weights, len(self.rho[0]), self._panel.slope
        self._mean[0, :, 0] += self.step.state @ slope
        start, free = self._free_mean[:size], self._free_mean[size:]
        collision = np.append(free + self.step.collision @ slope, slope)
        displacement = (operators.probe @ start - operators.feedback @ collision)[: free.size]
        memory = self._mean_before[size:].reshape(self._leads, -1)
        rate = (weights.past_rate[0] @ displacement).T + memory @ weights.slope_readout.T
        cumulants = self._panel.integrals[:2]
        return np.concatenate([start, collision, rate.ravel(), 0 * slope, cumulants.ravel()])

    def saved(self) -> tuple[Array, dict[str, Array]]:
        further = {"mean": self._mean}
        if self.past:
            further |= self.past.saved()._asdict() | {
                "stored_nodes": np.array(self.past.rule.nodes.size)
            }
        return np.array([history.sums for history in self._histories]), further

    def restore(self, saved: SavedPass) -> None:
        self.rho, self.done = saved.rho, len(saved.panel_rho)
        sums, arrays = saved.states, saved.further
        if not sums.size:
            sums, arrays = upgraded(arrays, self._leads, self.kernels.rates.size, self._span)
        for history, own in zip(self._histories, sums, strict=True):
            history.sums[:] = own
        self._mean = arrays["mean"].copy()
        if "nodes" in arrays:
            past = PastArrays(*(arrays[name] for name in PastArrays._fields))
            self._take_past(past, int(arrays["stored_nodes"]))
