"""The two-time stepper with the anharmonic terms as further channels.

Such a channel has no fixed kernel. Its collision term J comes from P itself, so each panel is
repeated until J and P agree. The mean <φ> is one more column, whose J is the mean force.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.numerics.exponentials import ExponentialSum
from junction.response.anharmonic.correlations import Correlations
from junction.runtime.threads import ThreadTeam, single_threaded_blas
from junction.solving.trust import Runaway
from kb_solver.anharmonic.channels import with_term_channels
from kb_solver.anharmonic.columns import ForcedStep, TermColumns
from kb_solver.anharmonic.old_checkpoints import from_format_2
from kb_solver.anharmonic.past import StoredPanel, StoredPast
from kb_solver.anharmonic.plan import Settings
from kb_solver.anharmonic.prehistory import Prehistory
from kb_solver.anharmonic.runaway import UNSTABLE, require_bounded
from kb_solver.anharmonic.self_energy import PanelSelfEnergy
from kb_solver.anharmonic.store import flushed
from kb_solver.two_time.checkpoint import SavedPass
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.history import History, advance_columns
from kb_solver.two_time.mesh import Mesh
from kb_solver.two_time.operators import PanelOperators
from kb_solver.two_time.panel import COARSE, NODES
from kb_solver.two_time.stepper import Stepper
from kb_solver.two_time.triangle import Carried, StepTooLongError, Triangle, compiled_loops, mixed
from kb_solver.two_time.weights import real_parts

_MOST_ROUNDS = 30


class AnharmonicStepper(Stepper):
    """The leads' columns are needed only in their sums with each exponential.

    They obey one linear equation, so these sums are stepped in their place, in the order (lead,
    exponential, Re and Im).

    After a coupled ``start``, the last of the ``kernels`` is the noise before t = 0. If that has
    ``stepped``, each exponential comes a second time, with the columns of t' < 0 alone.
    """

    def __init__(
        self,
        model: Model,
        collision_terms: CollisionTerms,
        mesh: Mesh,
        kernels: ExponentialSum,
        settings: Settings,
        start: Correlations | None = None,
        stepped: bool = False,
    ) -> None:
        memory, precision, self._thread_count = (
            settings.memory,
            settings.precision,
            settings.threads,
        )
        self._harmonic, self._terms, self._memory = model, model.all_terms, memory
        (size, self._leads), count = model.phase_shape, len(self._terms)
        self._start, self._copies, self._earlier_noise = start, 1 + stepped, kernels.residues[:, -1]
        # The kernels of a checkpoint are padded already.
        padded = np.pad(
            kernels.residues[:, :2, : self._leads, : self._leads], [(0, 0)] * 2 + [(0, count)] * 2
        )
        super().__init__(
            with_term_channels(model),
            collision_terms,
            mesh,
            ExponentialSum(kernels.rates, padded),
            settings.agreement,
        )
        self._history = History(0, 0, 0)
        self._precision, self._width = precision, count * NODES
        sums = 2 * kernels.rates.size * self._leads
        self._state = self._width + size + sums
        self._sums = self.columns(sums * self._copies)
        self._mean = np.zeros((self._state, 1))
        self._past_length = max(mesh.step * NODES, 3 / collision_terms.top_frequency(model))
        held = mesh.panels + (0 if start is None else math.ceil((memory or 0) / self._past_length))
        if memory is not None:
            held = min(held, int(1.3 * memory / mesh.step / NODES) + 2)
        self._new_past = partial(StoredPast, count, panels=held, memory=memory, precision=precision)
        self.past = self._new_past(settings.stored_nodes)
        self._self_energy: PanelSelfEnergy | None = None
        self._operators: PanelOperators | None = None
        self._unphysical_since: float | None = None

    def columns(self, count: int) -> TermColumns:
        """Return that many columns of zeros."""
        return TermColumns(np.zeros((2, self._state, count)), self._width, self._precision)

    def _begin_in(self, start: Correlations) -> None:
        of_leads, model = slice(self._leads), self._harmonic
        residues = np.stack(
            [self.kernels.residues[:, 0, of_leads, of_leads], self._earlier_noise], axis=1
        )
        before = Prehistory(
            model, start, ExponentialSum(self.kernels.rates, residues), self._past_length
        )

        def as_sums(values: Array) -> Array:
            return np.tile(values, self._copies).reshape(*values.shape[:-2], -1).view(float)

        self.rho[0] = start.rho + model.kicked_state()
        self._mean[self._width :] = before.mean()
        self._sums.states[:, self._width :] = as_sums(before.sums())
        if self._memory:
            arrays = before.columns(self._memory, self.past.rule)
            states = np.array([self.padded(state) for state in arrays["states"]])
            self.past.restore(arrays | {"states": states, "of_leads": as_sums(arrays["of_leads"])})

    @contextmanager
    def _threads(self) -> Iterator[None]:
        with single_threaded_blas(), ThreadTeam(self._thread_count) as self.past.team:
            yield

    def _solve_panel(
        self, operators: PanelOperators, effective: object, start: float, length: float
    ) -> tuple[Triangle, Array]:
        if self._start is not None and not self.done:
            self._begin_in(self._start)
        if operators is not self._operators:
            self.step, self._operators = ForcedStep.of(operators, self._leads), operators
        motion, step, width = operators.motion, self.step, self._width
        self._motion, times = motion, start + length * COARSE.nodes
        self.past.forget(start)
        memory = self._mean[width + len(self.rho[0]) :, 0].copy()
        self._mean[:width] = 0.0
        free_mean = advance_columns(self._mean, step.free)[width:, 0]
        self_energy = PanelSelfEnergy(
            self._terms,
            motion,
            length,
            self._memory,
            self._mean[:width, 0].copy(),
            step.displacement,
            self._self_energy,
            self._precision,
        )

        def judge(failed: bool) -> None:
            mean = self._mean[width : width + self._harmonic.size, 0]
            require_bounded(self._harmonic, mean, self.rho[0], start, length, failed)

        try:
            self._triangle = triangle = self._iterate(operators, self_energy, times)
        except (StepTooLongError, np.linalg.LinAlgError):
            if self._unphysical_since is not None:  # shorter steps would only fail a little later
                raise Runaway(self._unphysical_since, UNSTABLE) from None
            judge(failed=True)
            raise StepTooLongError from None
        self._self_energy, self._guess = self_energy, triangle.rows
        self._keep(operators, self_energy, start, length)
        self._move_diagonal(motion, triangle)
        further = self._move_mean(operators, self_energy, free_mean, memory)
        judge(failed=False)
        if self_energy.physical or self._unphysical_since is None:
            self._unphysical_since = None if self_energy.physical else start
        return triangle, further

    def _iterate(
        self, operators: PanelOperators, self_energy: PanelSelfEnergy, times: Array
    ) -> Triangle:
        past, sums, size = self.past, self._sums, len(self.rho[0])
        rows, scale, change, accuracy = self._guess, largest(self.rho[0]), math.inf, 1e-3
        sums.advance(self.step)
        sums.remember(sums.history if len(past) else 0 * sums.history)
        for number in range(_MOST_ROUNDS):
            if len(past):
                if number:
                    history, summed = past.integrate()
                    sums.remember(history)
                else:
                    self_energy.earlier_cumulants, summed = past.begin(
                        self.step, times, self_energy
                    )
                summed = self.step.solved(summed, self_energy.local, self_energy.closure())
                response = operators.motion.response[:NODES]
                self_energy.earlier_collision = summed[:size] - response @ summed[size:]
            triangle = Triangle(operators, self.rho, self._carried(operators, self_energy))
            triangle.solve(accuracy, rows, self_energy)
            moved = scale if rows is None else largest(triangle.rows - rows)
            if len(past):
                self_energy.earlier_cumulants, shifted = past.renew_kernel(self_energy)
                moved = max(moved, shifted)
            last, change, rows = change, moved / scale, triangle.rows
            # The rounds converge faster than geometrically, so the next would change less than
            # this.
            rest = change * min(1.0, 2 * change / last if last else 0.0) if number > 1 else change
            if number and max(rest, accuracy) <= self._accuracy:
                return triangle
            if not change < 1e3:
                break
            accuracy = max(self._accuracy / 3, min(accuracy, 1e-4 * change))
        raise StepTooLongError

    def _carried(self, operators: PanelOperators, self_energy: PanelSelfEnergy) -> Carried:
        self._sums.respond(self_energy.local, self_energy.closure())
        sums, leads = self._sums.inputs().view(complex), self._leads
        sums = sums.reshape(*sums.shape[:2], leads, self._copies, -1).transpose(3, 0, 2, 1, 4)
        now, *earlier = real_parts(sums)
        carried = Carried(mixed(operators, now, now[1]), operators.readers)
        for old in earlier:  # before t = 0 the leads had another noise
            change = self._earlier_noise - self.kernels.residues[:, 1, :leads, :leads]
            residues = real_parts(change.transpose(1, 2, 0))
            compiled_loops().add_mixed(carried.values[0], residues, old[1], 1.0)
        if self._start is None or not self._start.drag.any():
            return carried
        # The drag on zero modes has the last exponential, which does not decay.
        dragged = np.zeros((2, *self._start.drag.shape, now.shape[-1]))
        dragged[0, ..., self.kernels.rates.size - 1] = self._start.drag
        backward = np.linalg.inv(self._motion.propagator[:NODES])[..., : self._harmonic.size]
        return carried.plus(Carried(dragged, backward))

    def _keep(
        self, operators: PanelOperators, self_energy: PanelSelfEnergy, start: float, length: float
    ) -> None:
        """End the panel in the old columns, and add its own."""
        contacts, leads, sums, past = self._motion.contacts, self._leads, self._sums, self.past
        moments, decay = (
            np.kron(np.eye(1, self._copies), operators.weights.moments[-1].T).copy(order="C"),
            np.tile(operators.weights.decay, leads * self._copies),
        )
        self.conclude(sums)
        _, states = self._triangle.columns(operators.triangle_step.contacts)
        states = self.padded(states.transpose(0, 3, 2, 1))

        def with_new_leads(old: Array, new: Array) -> Array:
            summed = (new[:, :, :leads].reshape(-1, NODES) @ moments).reshape(*old.shape[:2], -1)
            return np.asarray((old.view(complex) * decay + summed).view(float))

        def of_terms(new: Array) -> Array:
            return np.asarray(new[:, :, leads:].reshape(*new.shape[:2], -1) @ past.thinning.T)

        if self._memory != 0:
            readers = self._readers(COARSE.nodes, contacts[..., :leads]).mT
            self._inputs = past.finish(readers.reshape(len(readers), -1), moments, decay)
            rows = np.zeros((3, past.span, len(sums)))
            rows[:2] = past.thinning @ sums.displacement
            within = self._within(COARSE.nodes, contacts).mT
            rule = np.tile(
                [start + length * past.rule.nodes, length * past.rule.weights], len(self._terms)
            )
            nodes = np.vstack([rule, self_energy.vertices @ past.thinning.T])
            past.append(
                StoredPanel(of_terms(states), nodes, of_terms(within), with_new_leads(rows, within))
            )
        sums.states = flushed(with_new_leads(sums.states, states), 1e-150)

    def padded(self, states: Array) -> Array:
        """Turn the triangle's states, shape (2, state, ...), into those of ``TermColumns``."""
        return np.concatenate([np.zeros((2, self._width, *states.shape[2:])), states], axis=1)

    def conclude(self, columns: TermColumns) -> Array:
        """End the last panel in columns that have their history, and return their (φ, I)."""
        assert self._self_energy is not None
        columns.respond(self._self_energy.local, self._self_energy.closure())
        return columns.finish()

    def past_of(self, fractions: Array, vectors: Array) -> Array:
        """Return the past of new columns P(·, t')·vectors; shape (3, s, t', vectors).

        They begin at ``fractions`` of the last panel, and follow from its rows by symmetry.
        """
        readers, old = self._readers(fractions, vectors), len(self.past) - self.past.span
        past = np.zeros((3, len(self.past), *readers.shape[1:]))
        if old:
            past[::2, :old] = np.tensordot(np.concatenate(self._inputs, axis=2), readers, (1, 0))
        past[:, old:] = self._within(fractions, vectors)
        return past

    def _readers(self, fractions: Array, vectors: Array) -> Array:
        """Return the map from (φ, I) to P·vectors at these times; shape (inputs, t', vectors)."""
        response = self._motion.at(fractions)[1]
        return np.concatenate([vectors, -response.mT @ vectors], axis=1).swapaxes(0, 1)

    def _within(self, fractions: Array, vectors: Array) -> Array:
        rule, rows = (
            self.past.rule,
            self.past.thinning @ self._triangle.rows[..., -self._width :].mT,
        )
        rows = np.tensordot(COARSE.interpolation(fractions), rows, (1, 1))
        even, odd = (rows @ vectors[:, None]).transpose(1, 2, 0, 3)
        before = np.tile(rule.integration(fractions) / rule.weights, len(self._terms)).T[..., None]
        return np.array([even, (before - 1) * odd, before * odd])

    def _move_mean(
        self, operators: PanelOperators, self_energy: PanelSelfEnergy, free: Array, memory: Array
    ) -> Array:
        """Return <φ> at the start, then I and dI/dt of all channels, then the cumulants."""
        weights, size = operators.weights, len(self.rho[0])
        self._mean[self._width :, 0] += self.step.state @ self_energy.slope
        start, collision = (
            free[:size],
            np.append(free[size:] + self.step.collision @ self_energy.slope, self_energy.slope),
        )
        moved = start - operators.motion.response[:NODES] @ collision
        displacement = np.einsum("jac,ja->cj", operators.motion.contacts, moved).ravel()
        rate = (weights.past_rate[0] @ displacement).T
        real, imaginary = memory.reshape(self._leads, 2, -1).swapaxes(0, 1)
        rate[: self._leads] += ((real + 1j * imaginary) @ (weights.readout * weights.rates).T).real
        return np.concatenate([start, collision, rate.ravel(), self_energy.cumulants.ravel()])

    def saved(self) -> tuple[Array, dict[str, Array]]:
        noise = {} if self._start is None else {"earlier_noise": self._earlier_noise}
        further = self.past.saved() | {"sums": self._sums.states, "mean": self._mean} | noise
        return np.zeros(0), further

    def restore(self, saved: SavedPass) -> None:
        self.rho, self.done = saved.rho, len(saved.panel_rho)
        arrays = saved.further
        if "packed" not in arrays:
            arrays = from_format_2(arrays, self._leads, self._width)
        self._sums.states, self._mean = arrays["sums"].copy(), arrays["mean"].copy()
        self._earlier_noise = arrays.get("earlier_noise", self._earlier_noise)
        if arrays["nodes"].size:
            self.past = self._new_past(arrays["nodes"].shape[-1] // len(self._terms))
            self.past.restore(arrays)
