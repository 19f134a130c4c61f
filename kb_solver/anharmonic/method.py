"""``hartree`` and ``second-born`` as methods: their run, and how far to trust it."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from junction.errors import AccuracyError, NoSteadyStateError, warn_if_missed
from junction.model import Model
from junction.numerics.arrays import largest
from junction.numerics.exponentials import FINEST_ACCURACY, ExponentialSum
from junction.response.anharmonic.correlations import Correlations, stationary, sufficient_memory
from junction.response.anharmonic.hartree import hartree_parts
from junction.response.anharmonic.second_born import second_born_parts
from junction.response.steady_parts import SteadyParts
from junction.response.zero_modes import diffusion
from junction.runtime.limits import Cost
from junction.runtime.threads import blas_threads_for, usable_threads
from junction.solving.method import Request, Style
from junction.solving.palette import BLUE, VERMILION
from junction.solving.plane_slice import PlaneSlice
from junction.solving.trust import Runaway, warn_if_far_from_hartree
from junction.solving.workload import Workload
from junction.states.trajectory import Trajectory
from junction.system import Junction
from kb_solver.anharmonic.plan import (
    FEWER_NODES,
    SINGLE_ERROR,
    Settings,
    Stiffened,
    cost,
    uses_single_precision,
)
from kb_solver.anharmonic.sampling import AnharmonicDiagonal, AnharmonicPlane
from kb_solver.anharmonic.stepper import AnharmonicStepper
from kb_solver.two_time.checkpoint import belongs_to
from kb_solver.two_time.driver import first_phase
from kb_solver.two_time.mesh import Mesh, fixed_mesh
from kb_solver.two_time.method import TwoTimeMethod, identity, solved
from kb_solver.two_time.panel import NODES
from kb_solver.two_time.passes import Pass, Problem
from kb_solver.two_time.sampling import DiagonalSampler, PlaneSampler
from kb_solver.two_time.stepper import Stepper
from kb_solver.two_time.triangle import StepTooLongError

_COARSEST = 0.3
"""The Hartree run that second Born is compared with gets at least this share of its panels."""

_START_SHARE = 0.2  # of tol, for the state before a coupled start
_STILL = 40.0  # that state is tested by stepping it for this time, in which it must not move

_LONGER_MEMORY = 1.43
_CUT_MARGIN = 2.2
"""The error of a cut is taken as this multiple of the distance to a run with a longer memory.

On chains, that distance was from 0.5 to 1.1 times the true error.
"""


@dataclass(frozen=True)
class _Problem(Problem):
    settings: Settings = field(kw_only=True)
    earlier: Model | None = field(kw_only=True)
    """After a coupled start: the model before t = 0."""
    start_tol: float = field(kw_only=True)

    @property
    def start(self) -> Correlations | None:
        if self.earlier is None:
            return None
        return stationary(self.earlier, self.start_tol, self.settings.memory or 0.0)

    @property
    def stepped(self) -> bool:
        now, then = (
            [lead.temperature for lead in m.reservoirs]
            for m in (self.model, self.earlier or self.model)
        )
        return now != then

    @property
    def horizon(self) -> float:
        return max(
            super().horizon, 0.0 if (start := self.start) is None else self.end + start.reach
        )

    def _kernels(self, accuracy: float) -> ExponentialSum:
        """After a step, the earlier noise is a third kernel with the same rates.

        The drag on zero modes gets a last term, which has no kernel and does not decay.
        """
        if (start := self.start) is None or self.earlier is None:
            return super()._kernels(accuracy)
        accuracy = max(
            accuracy * min(1.0, largest(start.rho) / largest(start.values)), FINEST_ACCURACY
        )
        both = replace(self.model, reservoirs=self.model.reservoirs + self.earlier.reservoirs)
        fit, count = self.collision_terms.kernels(both, self.horizon, accuracy), self.model.shape[1]
        parts = fit.residues[..., :count, :count], fit.residues[:, 1:, count:, count:]
        residues = np.pad(np.concatenate(parts, axis=1), [(0, 1), *[(0, 0)] * 3])
        return ExponentialSum(np.append(fit.rates, -1e-30), residues)

    @property
    def overlaps(self) -> bool:
        """Two passes run at once, since one alone leaves cores idle while it solves triangles."""
        return self.settings.threads > 1 and self.checkpoint is None and self.settings.memory != 0

    def remembering(self, memory: float, accuracy: float) -> "_Problem":
        """Return a rougher problem with another memory, to compare with."""
        agreement = max(accuracy, self.settings.agreement)
        settings = replace(self.settings, memory=memory, agreement=agreement)
        return replace(self, plane=None, settings=settings)

    def _parts(
        self, mesh: Mesh, kernels: ExponentialSum, accuracy: float, part: PlaneSlice | None
    ) -> tuple[Stepper, DiagonalSampler, PlaneSampler | None]:
        stepper = AnharmonicStepper(
            self.model, self.collision_terms, mesh, kernels, self.settings, self.start, self.stepped
        )
        plane = None if part is None else AnharmonicPlane(stepper, self.times, part)
        return (
            stepper,
            AnharmonicDiagonal(
                stepper.model, self.collision_terms, self.sampled_times, self.earlier is None
            ),
            plane,
        )


def _agreement(workload: Workload, single_precision: bool) -> float:
    return max(
        0.0 if workload.step else workload.tol / 30, SINGLE_ERROR / 2 if single_precision else 1e-12
    )


def _for_passes(request: Request, agreement: float) -> Request:
    """Lower ``tol`` by the share that is set aside for the error of the iterations."""
    tol = request.workload.tol / (1 + request.junction.model.coupled)
    return replace(
        request, workload=replace(request.workload, tol=max(tol - 4 * agreement, tol / 2))
    )


def _identity(request: Request, name: str, single_precision: bool) -> str:
    return identity(_for_passes(request, _agreement(request.workload, single_precision)), name)


def _problem(request: Request, memory: float | None, name: str) -> _Problem:
    workload = request.workload
    single_precision = uses_single_precision(replace(workload, memory=memory))
    if request.checkpoint is not None and not single_precision:  # a stored past keeps its precision
        marked = _identity(request, name, True)
        single_precision = marked != _identity(request, name, False) and belongs_to(
            request.checkpoint, marked
        )
    precision, nodes = (np.float32, FEWER_NODES) if single_precision else (float, NODES)
    settings = Settings(
        memory, _agreement(workload, single_precision), precision, nodes, usable_threads()
    )
    model = request.junction.model
    if model.coupled and request.plane and model.zero_modes.size:
        request.rho_before("The two-time plane")
    return _Problem(
        model.uncoupled if model.coupled else model,
        Stiffened(),
        request.times,
        request.plane,
        settings=settings,
        earlier=model.earlier if model.coupled else None,
        start_tol=workload.tol * _START_SHARE,
    )


def _solved(problem: _Problem, request: Request, name: str) -> Pass:
    """Add the error of the iterations, which two passes may share and so do not show."""
    agreement = problem.settings.agreement
    earlier_identity = _identity(request, name, False) if request.checkpoint else ""
    last = solved(problem, _for_passes(request, agreement), name, earlier_identity)
    trajectory, left = last.trajectory, 4 * agreement
    if (start := problem.start) is not None:
        assert last.mesh is not None
        trajectory.details["start_drift"] = drift = _drift(problem, last.mesh, request.workload.tol)
        left += max(drift, start.error)
        trajectory = _as_if_spreading(trajectory, problem.earlier, start)
    assert trajectory.observable_errors is not None
    return replace(
        last,
        trajectory=replace(
            trajectory,
            error=trajectory.error + left,
            observable_errors=trajectory.observable_errors + left * largest(trajectory.rho),
        ),
    )


def _as_if_spreading(whole: Trajectory, earlier: Model | None, start: Correlations) -> Trajectory:
    """Give the contacts the energy of diffusing zero modes, as the other methods report it."""
    if not start.drag.any():
        return whole
    assert earlier is not None and whole.start is not None
    free = earlier.zero_modes
    usual = earlier.friction @ earlier.contacts.T @ free @ diffusion(earlier) @ free.T
    shift = np.pad(start.drag - usual, [(0, 0), (0, earlier.size)])
    return replace(
        whole,
        force=whole.force + shift,
        start=replace(whole.start, force=whole.start.force + shift),
    )


def _drift(problem: _Problem, mesh: Mesh, tol: float) -> float:
    """Return how far the state before t = 0 moves if nothing changes, relative to ρ."""
    assert problem.earlier is not None
    end = min(problem.end, max(problem.settings.memory or 0.0, _STILL))
    still = replace(problem, model=problem.earlier, times=np.array([end]), plane=None)
    undisturbed = still.run(fixed_mesh(still.model, end, mesh.step), tol / 3000).trajectory
    assert undisturbed.start is not None
    return undisturbed.distance(undisturbed.start) * (1 + (end < problem.end))


def _second_born(request: Request) -> Pass:
    workload, memory = request.workload, request.workload.memory
    model, end = request.junction.model, workload.end
    if model.coupled and not model.anharmonic:
        memory = 0.0
    elif model.coupled and memory is None:
        memory = sufficient_memory(model.earlier, workload.tol * _START_SHARE, end)
        cost(True, replace(workload, memory=memory)).require(
            f"Its past, with a memory of {memory * request.junction.scale.time:.3g},",
            "Give a shorter memory.",
        )
    name = f"second-born {memory!r}"
    problem = _problem(request, memory, name)
    last, hartree = _beside_hartree(problem, request, name)
    trajectory, mesh = last.trajectory, last.mesh
    assert trajectory.observable_errors is not None and mesh is not None
    trajectory.details["hartree_distance"] = (
        largest(trajectory.rho - hartree.rho) / largest(trajectory.rho) if hartree else math.inf
    )
    if model.coupled and memory:
        trajectory.details["memory"] = memory * request.junction.scale.time
    if memory and (model.coupled or memory < 4 * end):
        cut_later = problem.remembering(_LONGER_MEMORY * memory, workload.tol / 10)
        longer = _if_stable(problem, partial(cut_later.run, mesh, workload.tol / 100))
        trajectory.details["memory_error"] = cut = (
            _CUT_MARGIN * trajectory.distance(longer) if longer else 1.0
        )
        observable_errors = (
            _CUT_MARGIN
            * trajectory.observable_errors_from(longer, problem.model, request.times, 0.0)
            if longer
            else largest(trajectory.rho)
        )
        trajectory = replace(
            trajectory,
            error=trajectory.error + cut,
            observable_errors=trajectory.observable_errors + observable_errors,
        )
    return replace(last, trajectory=trajectory)


def _beside_hartree(
    problem: _Problem, request: Request, name: str
) -> tuple[Pass, Trajectory | None]:
    """Solve the problem and, less accurately, its Hartree version; in parallel if that is safe."""
    model = problem.model
    hartree = problem.remembering(0.0, 1e-4)
    phase = first_phase(model, float(np.clip(request.workload.tol, 1e-5, 1e-3)))
    rough = fixed_mesh(
        model, problem.end, phase / problem.collision_terms.top_frequency(model) / NODES
    )
    early = problem.overlaps and not model.time_dependent and problem.earlier is None
    with (
        np.errstate(over="ignore", invalid="ignore"),
        hartree.started(rough, 1e-5, at_once=early) as ready,
    ):
        last = _solved(problem, request, name)
        assert last.mesh is not None
        if model.time_dependent:
            ready = partial(hartree.run, last.mesh, 1e-5)
        elif last.mesh.step < _COARSEST * rough.step:
            ready = partial(hartree.run, last.mesh.rescaled(_COARSEST), 1e-5)
        return last, _if_stable(problem, ready)


def _if_stable(problem: Problem, run: Callable[[], Pass]) -> Trajectory | None:
    with (
        np.errstate(over="ignore", invalid="ignore"),
        suppress(Runaway, StepTooLongError, AccuracyError, NoSteadyStateError),
    ):
        return run().trajectory.select(problem.wanted)
    return None


class Hartree(TwoTimeMethod):
    name, label, style = "hartree", "Hartree", Style(BLUE, (0, (5, 2)), 1.3, "<")
    anharmonic = True

    def stepped(self, request: Request) -> Pass:
        return _solved(_problem(request, 0.0, self.name), request, self.name)

    def work(self, workload: Workload) -> Cost:
        return cost(False, workload)

    def steady(self, junction: Junction, tol: float) -> SteadyParts:
        with blas_threads_for(junction.size), np.errstate(over="ignore", invalid="ignore"):
            parts = self._stationary(junction, tol)
        warn_if_missed(f"The steady state of {self.name!r}", parts.error, tol)
        return parts

    def _stationary(self, junction: Junction, tol: float) -> SteadyParts:
        return hartree_parts(junction.model, tol, junction.scale)


class SecondBorn(Hartree):
    name, label, style = "second-born", "Second Born", Style(VERMILION, "-", 1.6, ">")
    options, automatic = (*Hartree.options, "memory"), True

    def stepped(self, request: Request) -> Pass:
        return _second_born(request)

    def work(self, workload: Workload) -> Cost:
        return cost(True, workload)

    def _stationary(self, junction: Junction, tol: float) -> SteadyParts:
        if not (model := junction.model).anharmonic:
            return super()._stationary(junction, tol)
        parts, distance = second_born_parts(model, tol), math.inf
        with suppress(NoSteadyStateError):
            hartree = super()._stationary(junction, 1e-3)
            settled = (slice(model.size * bool(model.zero_modes.size), None),) * 2
            distance = largest((parts.rho - hartree.rho)[settled]) / largest(parts.rho[settled])
        warn_if_far_from_hartree(distance)
        return replace(parts, hartree_distance=distance)


HARTREE, SECOND_BORN = Hartree(), SecondBorn()
