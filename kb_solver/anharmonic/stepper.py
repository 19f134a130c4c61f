"""The two-time stepper with the anharmonic terms as further channels.

Such a channel has no fixed kernel. Its collision term J comes from P itself, so each panel is
repeated until J and P agree. The mean <φ> is one more column, whose J is the mean force.
"""

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from junction.leads.base import Spectrum
from junction.model import Model, Reservoir
from junction.numerics.arrays import Array, largest
from junction.numerics.exponentials import ExponentialSum
from junction.runtime.compiled import thread_count
from junction.runtime.progress import track
from junction.runtime.threads import single_threaded_blas
from junction.solving.trust import Runaway
from kb_solver.anharmonic.columns import Columns, ForcedStep
from kb_solver.anharmonic.self_energy import SelfEnergy, scattering_kernel, taper
from kb_solver.two_time.checkpoint import SavedPass
from kb_solver.two_time.free_motion import FreeMotion
from kb_solver.two_time.history import History, advance_columns
from kb_solver.two_time.mesh import Mesh
from kb_solver.two_time.operators import PanelOperators
from kb_solver.two_time.panel import COARSE, NODES
from kb_solver.two_time.stepper import PanelDiagonal, SolvedPanel, Stepper, row_moments
from kb_solver.two_time.triangle import StepTooLongError, Triangle
from kb_solver.two_time.variants import Variant

_MOST_ROUNDS = 30


class _NoSpectrum(Spectrum):
    @property
    def bands(self) -> Array:
        return np.zeros((1, 2))

    def self_energy(self, frequencies: Array) -> Array:
        return np.zeros((frequencies.size, 1, 1), complex)

    def static(self) -> Array:
        return np.zeros((1, 1))

    friction = static


def with_term_channels(model: Model) -> Model:
    """Return the model with one more channel for each term, after those of the leads."""
    added = [
        Reservoir(vector[:, None], _NoSpectrum(), 0.0, 1.0) for vector in model.all_terms.vectors.T
    ]
    return replace(model, reservoirs=(*model.reservoirs, *added))


class AnharmonicStepper(Stepper):
    """``memory`` is how far back the scattering kernel reaches: None for ever, 0 for Hartree.

    ``accuracy`` is that to which J and P must agree, and ``precision`` the type of the stored past.
    Older columns of the leads are needed only in their sums with each exponential. They obey one
    linear equation, so these sums are stepped in their place.
    """

    def __init__(
        self,
        model: Model,
        variant: Variant,
        mesh: Mesh,
        kernels: ExponentialSum,
        accuracy: float,
        memory: float | None,
        precision: Any,
    ) -> None:
        self._harmonic, self._terms, self._memory = model, model.all_terms, memory
        (size, self._leads), count = model.kicks.shape, len(self._terms)
        # The kernels of a checkpoint are padded already.
        padded = np.pad(
            kernels.residues[..., : self._leads, : self._leads], [(0, 0)] * 2 + [(0, count)] * 2
        )
        super().__init__(
            with_term_channels(model),
            variant,
            mesh,
            ExponentialSum(kernels.rates, padded),
            accuracy,
        )
        self.history = History(0, 0, 0, 0)
        self._precision, self._width, parts = precision, count * NODES, 2 * kernels.rates.size
        self._state = self._width + size + self._leads * parts
        self._sums = 0 if memory is None else -(-parts // NODES) * NODES
        held = (
            mesh.panels
            if memory is None
            else min(mesh.panels, int(1.3 * memory / mesh.step / NODES) + 4)
        )
        self._rows = held * self._width * (memory != 0)
        self.of_terms, self._of_leads = (
            self.columns(self._rows),
            self.columns((held * NODES + self._sums) * self._leads),
        )
        if self._sums:
            self._of_leads.append(np.zeros((2, self._state, self._sums * self._leads)), np.zeros(1))
        self._weights: Array = np.zeros((self._sums, kernels.rates.size), complex)
        self._mean = np.zeros((self._state, 1))
        self._nodes = np.zeros((4, 0))
        """The time, the weight, v and g4 of each stored row."""
        self._self_energy: SelfEnergy | None = None
        self._guess: Array | None = None

    def columns(self, room: int) -> Columns:
        """Return an empty set of columns."""
        return Columns(self._state, self._width, (self._rows, room), self._precision)

    def panels(self, wants_rest: Callable[[], bool] = bool) -> Iterator[SolvedPanel]:
        remaining = list(self.mesh)[self.history.count // NODES :]
        prepared, last = self._prepared(remaining), None
        with single_threaded_blas(), ThreadPoolExecutor(threads := thread_count()) as pool:
            self._map: Any = pool.map if threads > 1 else map
            for (start, length), (operators, _) in zip(
                track(remaining, "two-time plane"), prepared, strict=True
            ):
                if operators is not last:
                    self._step, last = ForcedStep.of(operators.column_step, self._leads), operators
                rho = self.rho
                self._forget(start)
                triangle, further = self._solve_panel(operators, start, length)
                self.history.count += NODES
                collisions = np.array([*triangle.diagonal, triangle.diagonal_rate()])
                yield SolvedPanel(
                    PanelDiagonal(start, length, operators.motion, rho, collisions, further),
                    operators,
                    triangle,
                    wants_rest(),
                )

    def _solve_panel(
        self, operators: PanelOperators, start: float, length: float
    ) -> tuple[Triangle, Array]:
        motion, step, width = operators.motion, self._step, self._width
        self._length, self._motion = length, motion
        groups = [self._of_leads, self.of_terms][: 1 + (self._memory != 0)]
        self._each(lambda group: group.advance(step), groups)
        memory = self._mean[width + len(self.rho[0]) :, 0].copy()
        self._mean[:width] = 0.0
        free_mean = advance_columns(self._mean, step.free)[width:, 0]
        own = SelfEnergy(
            self._terms,
            motion,
            length,
            self._memory,
            self._mean[:width, 0].copy(),
            step.displacement,
            self._self_energy,
        )
        try:
            triangle = self._iterate(operators, own, groups, start)
        except (StepTooLongError, np.linalg.LinAlgError):
            self._require_bounded(start, failed=True)
            raise StepTooLongError from None
        self._self_energy, self._guess = own, triangle.rows

        inputs = self._each(Columns.inputs, groups)
        self._inputs, self._triangle = inputs[-1], triangle
        self._measure = np.tile(length * COARSE.weights, len(self._terms) * (self._memory != 0))
        states = triangle.final_states(triangle.contact_columns, motion.contacts).transpose(
            0, 2, 3, 1
        )

        def finish(number: int) -> None:
            chosen = slice(self._leads, None) if number else slice(self._leads)
            groups[number].finish(inputs[number], self._measure)
            past = self.past_of(COARSE.nodes, motion.contacts[..., chosen])
            groups[number].append(
                states[:, :, chosen].reshape(2, states.shape[1], -1),
                past.mT.reshape(3, past.shape[1], -1) if past.size else np.zeros(1),
            )

        self._each(finish, range(len(groups)))
        self._weights = np.vstack(
            [self._weights * operators.weights.decay, operators.weights.moments[-1].T]
        )
        if self._memory != 0:
            times = np.tile(start + length * COARSE.nodes, len(self._terms))
            self._nodes = np.hstack([self._nodes, [times, self._measure, *own.vertices]])
        self._move_diagonal(motion, triangle)
        further = self._move_mean(operators, own, free_mean, memory)
        self._require_bounded(start, failed=False)
        return triangle, further

    def _iterate(
        self, operators: PanelOperators, own: SelfEnergy, groups: list[Columns], start: float
    ) -> Triangle:
        times, weights = self._nodes[:2]
        fading = (
            taper(start + self._length * COARSE.nodes[:, None] - times, self._memory)
            if times.size
            else times
        )
        rows, scale, change, accuracy = self._guess, largest(self.rho[0]), math.inf, 1e-3
        self._respond(groups, own)
        for number in range(_MOST_ROUNDS):
            if times.size:
                kernel, own.earlier_cumulants = scattering_kernel(
                    self.of_terms.displacement,
                    own.vertices,
                    *self._nodes[2:],
                    fading,
                    weights[None],
                )
                if number:
                    self.kernel = kernel
                    self.gather(groups)
                    self._respond(groups, own)
                summed = (
                    self.of_terms.summed((kernel * weights.astype(kernel.dtype)).mT).sum(axis=0).T
                )
                size = len(self.rho[0])
                own.earlier_collision = (
                    summed[:, :size] - summed[:, size:] @ operators.motion.response[:NODES].mT
                )
            triangle = Triangle(
                operators, self.rho, self._moments(operators.motion), None, accuracy, own, rows
            )
            before = groups[-1].displacement
            self._respond(groups, own)
            moved = scale if rows is None else largest(triangle.rows - rows)
            moved = max(moved, largest(groups[-1].displacement - before))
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

    def _each(self, work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return list((self._map if self._nodes.shape[1] > 300 else map)(work, items))

    def _respond(self, groups: list[Columns], own: SelfEnergy) -> None:
        closure = own.closure()
        self._each(lambda group: group.respond(own.local, closure), groups)

    def gather(self, groups: list[Columns]) -> None:
        """Integrate the scattering kernel over the earlier panels, for every column."""
        self._each(
            operator.call, [work for group in groups[::-1] for work in group.products(self.kernel)]
        )

    def _moments(self, motion: FreeMotion) -> Array:
        inputs = self._of_leads.inputs()
        by_lead = inputs.reshape(*inputs.shape[:2], len(self._weights) // NODES, self._leads, NODES)
        by_lead = by_lead.transpose(0, 3, 1, 2, 4).reshape(
            2 * self._leads * inputs.shape[1], len(self._weights)
        )
        sums = (
            (by_lead @ self._weights.view(float))
            .view(complex)
            .reshape(2, self._leads, inputs.shape[1], -1)
        )
        return np.pad(
            row_moments(motion, sums), [(0, 0), (0, 0), (0, len(self._terms)), (0, 0), (0, 0)]
        )

    def past_of(self, fractions: Array, vectors: Array) -> Array:
        """Return ``Columns.past`` of new columns P(·, t')·vectors; shape (3, rows, t', vectors).

        They begin at ``fractions`` of the last panel, and follow from its rows by symmetry.
        """
        if self._memory == 0:
            return np.zeros(0)
        response, own = self._motion.at(fractions)[1], self._triangle.rows[:, :, -self._width :]
        readers = np.concatenate([vectors, -response.mT @ vectors], axis=1).swapaxes(0, 1)
        old = self._inputs.mT @ readers.reshape(len(readers), -1)
        new = (
            np.tensordot(COARSE.interpolation(fractions), own, (1, 1)) @ vectors[:, None]
        ).transpose(1, 2, 0, 3)
        count = old.shape[1]
        past = np.zeros((3, count + self._width, *new.shape[2:]))
        past[::2, :count] = (old * self._nodes[1, :count, None]).reshape(2, count, *new.shape[2:])
        before = np.tile(self._length * COARSE.integration(fractions), len(self._terms)).T[
            ..., None
        ]
        whole = self._measure[:, None, None]
        past[:, count:] = whole * new[0], (before - whole) * new[1], before * new[1]
        return past

    def step_also(self, group: Columns) -> Array:
        """Step further columns across the last panel, and return their (φ, I)."""
        assert self._self_energy is not None
        if self._memory != 0:
            group.forget(group.past.shape[1] - self._nodes.shape[1] + self._width)
        group.advance(self._step)
        if group.past.size:
            self.gather([group])
        group.respond(self._self_energy.local, self._self_energy.closure())
        inputs = group.inputs()
        group.finish(inputs, self._measure)
        return inputs

    def _forget(self, start: float) -> None:
        if self._memory is None:
            return
        rows = int(np.sum(self._nodes[0] < start - self._memory)) // self._width * self._width
        nodes = rows // len(self._terms) if self._memory else len(self._weights) - self._sums
        if not nodes:
            return
        self._nodes = self._nodes[:, rows:]
        self.of_terms.forget(rows, rows)
        self._of_leads.forget(rows)
        old, parts = self._sums + nodes, 2 * self._weights.shape[1]
        mixture = np.pad(self._weights[:old].view(float), [(0, 0), (0, self._sums - parts)])
        mixture = np.einsum(
            "pjqk,ab->pajqbk",
            mixture.reshape(-1, NODES, self._sums // NODES, NODES),
            np.eye(self._leads),
        )
        self._of_leads.mix(mixture.reshape(old * self._leads, -1))
        self._weights = np.vstack([np.eye(self._sums, parts).view(complex), self._weights[old:]])

    def _move_mean(
        self, operators: PanelOperators, own: SelfEnergy, free: Array, memory: Array
    ) -> Array:
        """Return <φ> at the start, then I and dI/dt of all channels, then the cumulants."""
        weights, size = operators.weights, len(self.rho[0])
        self._mean[self._width :, 0] += self._step.state @ own.slope
        start, collision = (
            free[:size],
            np.append(free[size:] + self._step.collision @ own.slope, own.slope),
        )
        moved = start - operators.motion.response[:NODES] @ collision
        displacement = np.einsum("jac,ja->cj", operators.motion.contacts, moved).ravel()
        rate = (weights.past_rate[0] @ displacement).T
        real, imaginary = memory.reshape(self._leads, 2, -1).swapaxes(0, 1)
        rate[: self._leads] += ((real + 1j * imaginary) @ (weights.readout * weights.rates).T).real
        return np.concatenate([start, collision, rate.ravel(), own.cumulants.ravel()])

    def _require_bounded(self, start: float, failed: bool) -> None:
        """Tell a runaway from a step that is merely too long."""
        model, terms = self._harmonic, self._terms
        mean = self._mean[self._width :][: model.size, 0] @ terms.vectors
        spread = terms.spread(self.rho[0])
        springs = np.linalg.eigvalsh(model.softened + terms.springs(terms.stiffening(mean, spread)))
        top = model.stiffened_top
        bottomless = ((terms.quartic < 0) | ((terms.quartic == 0) & (terms.cubic != 0))).any()
        if bottomless and springs[0] < -(0.02 if failed else 1.0) * top**2:
            raise Runaway(
                start,
                "the potential has no lower bound, and the center has crossed its barrier; add a "
                "positive quartic constant",
            )
        if (
            (failed and self._length * top < 0.5)
            or not largest(springs) < 400 * top**2
            or spread.min() < 0
        ):
            if self._length * top > 1.5:
                raise StepTooLongError
            raise Runaway(
                start,
                "the approximation or the drive is unstable at this strength; weaken it, or use "
                "'langevin'",
            )

    def further_state(self) -> dict[str, Array]:
        groups = {"terms": self.of_terms, "leads": self._of_leads}
        arrays = {
            f"{side}.{name}": values
            for side, group in groups.items()
            for name, values in group.saved().items()
        }
        return arrays | {"weights": self._weights, "mean": self._mean, "nodes": self._nodes}

    def restore(self, saved: SavedPass) -> None:
        self.rho, self.history.count, arrays = (
            saved.rho,
            len(saved.panel_rho) * NODES,
            saved.further,
        )
        self._weights, self._mean, self._nodes = (
            arrays[name] for name in ("weights", "mean", "nodes")
        )
        for side, group in {"terms": self.of_terms, "leads": self._of_leads}.items():
            group.restore(**{name: arrays[f"{side}.{name}"] for name in group.saved()})
