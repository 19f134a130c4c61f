"""Blocks of orbits, and their sums at the requested times."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from junction.anharmonic import TermValues
from junction.auxiliary.system import AuxiliarySystem
from junction.leads.bose import Step
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.solving.trust import Runaway
from junction.states.trajectory import Trajectory
from kb_solver.langevin.noise import STENCIL, NoiseSampler
from kb_solver.langevin.settling import FIT_ACCURACY, first_state, settling_time

LANES = 64


class Ensemble:
    """The orbits of a model. A block's random numbers depend on the seed and its number alone.

    Before a coupled start they settle from ``first_state``. The first two times of a block are
    then halfway through that, and just before t = 0.
    """

    def __init__(self, model: Model, times: Array, seed: int) -> None:
        self._model, self._seed, self._terms = model, seed, model.all_terms
        self.settling = settling = settling_time(model)
        self.earlier_times = 2 * model.coupled
        self._times = np.append([-settling / 2, 0.0][: self.earlier_times], times)
        span, leads = settling + float(times[-1]), model.reservoirs
        self._system = system = AuxiliarySystem(model.uncoupled, span, FIT_ACCURACY)
        # Each lead has the noise of its colder state, plus a second noise while it is warmer.
        ends = [
            sorted([lead.temperature, lead.temperature if lead.before is None else lead.before])
            for lead in leads
        ]
        self._noise = NoiseSampler(model, span, [cold for cold, _ in ends])
        self._excess = (
            NoiseSampler(model, span, [Step(warm, cold) for cold, warm in ends])
            if model.stepped
            else None
        )
        cools = [lead.temperature < (lead.before or 0.0) for lead in leads]
        self._cools = np.repeat(cools, [lead.contacts.shape[1] for lead in leads])[:, None]
        rest = len(system.rate) - model.size
        contacts, vectors = (
            np.pad(vectors, ((0, rest), (0, 0))).T
            for vectors in (model.contacts, self._terms.vectors)
        )
        free = system.rate - system.force_input @ system.force - system.feed @ contacts
        feed = np.hstack([system.force_input, system.feed, -np.roll(vectors.T, model.size, axis=0)])
        self._matrices = tuple(
            (*map(np.ascontiguousarray, np.nonzero(matrix)), matrix[matrix != 0])
            for matrix in (free, np.vstack([system.force, contacts, vectors]), feed)
        )
        self._start = np.linalg.cholesky(
            (first_state(model) if model.coupled else system.initial).real
        )
        self.rate = largest(np.linalg.eigvals(system.rate))
        self._schedules: dict[float, list[tuple[Any, ...]]] = {}

    def prepare(self, step: float) -> None:
        """Lay out the steps up to each requested time. None crosses a breakpoint."""
        model, schedule = self._model, []
        for start, stop in pairwise([-self.settling, *self._times]):
            cuts = [start, *(t for t in model.breakpoints if start < t < stop), stop]
            driven = model.drive is not None and start >= 0
            edges = np.concatenate(
                [
                    *(
                        np.linspace(a, b, math.ceil((b - a) / step), False)
                        for a, b in pairwise(cuts)
                    ),
                    [stop],
                ]
            )
            lengths = np.diff(edges)
            stages = (edges[:-1, None] + lengths[:, None] * [1e-9, 0.5, 1 - 1e-9]).ravel()
            drive = (
                model.drive(stages)
                if model.drive and driven and stages.size
                else np.zeros((0, 0, 0))
            )
            pushes = np.zeros((0, 0))
            if model.force is not None and start >= 0 and stages.size:
                pushes = np.ascontiguousarray(model.force.sizes(stages) @ model.force.vectors.T)
            schedule.append(
                (
                    lengths,
                    (
                        *self._noise.weights(stages + self.settling)[:2],
                        model.switches(stages),
                        drive,
                        pushes,
                    ),
                )
            )
        self._schedules[step] = schedule

    def block(self, number: int, step: float, count: int = LANES) -> Trajectory:
        """Return the means over ``count`` orbits."""
        random, model = np.random.default_rng([self._seed, number]), self._model
        state, earlier = np.zeros((len(self._system.rate), count)), self.earlier_times
        state[: 2 * model.size] = self._start @ random.standard_normal((2 * model.size, count))
        if model.mean is not None:
            state[: 2 * model.size] += model.mean[:, None]
        noise = self._noise.draw(random, count)
        if not earlier:
            return self._means(self._follow(state, noise, step, slice(None)))
        excess = 0 * noise if self._excess is None else self._excess.draw(random, count)
        lost = excess * self._cools
        before = self._follow(state, noise + lost, step, slice(earlier))
        if model.impulses is not None:
            kicks = random.standard_normal((model.impulses.shape[1], count))
            state[model.size : 2 * model.size] += model.impulses @ kicks
        # A lead that cools keeps its earlier correlation across t = 0, which no noise has. So that
        # enters to first order, which is exact in a harmonic junction: as half the difference
        # between going on with the lost noise, and with its negative.
        signs, weights = ((0, 1, -1), (1, 0.5, -0.5)) if self._cools.any() else ((0,), (1.0,))
        branches = (
            self._follow(
                state.copy(), noise + excess + (sign - 1) * lost, step, slice(earlier, None)
            )
            for sign in signs
        )
        return averaged(
            (self._means(np.concatenate([before, branch])) for branch in branches), weights
        )

    def _follow(self, state: Array, noise: Array, step: float, times: slice) -> Array:
        """Advance the ``state`` through some of the times, and return φ, f and df/dt at each."""
        from kb_solver.langevin.kernels import orbits  # numba takes long to import

        (centre, channels), moments = self._model.phase_shape, self._times[times]
        constants = np.array([self._terms.cubic, self._terms.quartic])
        seen = np.empty((moments.size, len(self._system.outputs), state.shape[1]))
        for place, (lengths, stages) in enumerate(self._schedules[step][times]):
            orbits(state, noise, lengths, stages, self._matrices, constants)
            if not largest(state[:centre]) < 1e40:
                raise Runaway(
                    max(moments[place - 1], 0.0) if place else 0.0,
                    "an orbit has escaped over the barrier of a potential with no lower bound, "
                    "or the step is too long for it",
                )
            seen[place] = self._system.outputs @ state
        first, *weights = self._noise.weights(moments + self.settling)
        for weight, rows in zip(
            weights, np.split(seen[:, centre:], [channels], axis=1), strict=True
        ):
            for point in range(STENCIL):
                rows += weight[:, point, None, None] * noise[first + point]
        return seen

    def _means(self, seen: Array) -> Trajectory:
        (centre, channels), size = self._model.phase_shape, self._model.size
        terms, system, count = self._terms, self._system, seen.shape[-1]
        phi = seen[:, :centre]
        products, x = seen @ phi.mT / count, (terms.vectors.T @ phi[:, :size]).mT
        nothing = np.zeros(1)
        values = TermValues(
            mean=phi.mean(axis=2),
            potential=(x * x * x * (terms.cubic / 6 + terms.quartic / 24 * x)).mean(axis=1),
            stiffening=terms.stiffening(x, nothing).mean(axis=1),
            term_current=terms.currents(
                -(phi[:, size:] @ (x * x * (terms.cubic / 2 + terms.quartic / 6 * x))).mT / count
            ),
        )
        rho, force, rate = np.split(products, [centre, centre + channels], axis=1)
        return Trajectory(rho + 1j * system.initial.imag, force, rate, terms=values)


def averaged(parts: Iterable[Trajectory], weights: Sequence[float]) -> Trajectory:
    """Return the weighted mean, holding one part at a time."""
    totals: dict[int, Any] = defaultdict(float)
    for part, weight in zip(parts, weights, strict=True):
        for number, values in enumerate(
            [part.rho, part.force, part.force_rate, *(part.terms or ())]
        ):
            totals[number] += np.asarray(values) * (weight / sum(weights))
    rho, force, rate, *terms = totals.values()
    return Trajectory(rho, force, rate, terms=TermValues(*terms))
