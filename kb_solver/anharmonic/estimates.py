"""The run of a self-energy, and the further runs that say how far to trust it."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from junction.anharmonic import Terms
from junction.errors import AccuracyError, NoSteadyStateError
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.numerics.exponentials import FINEST_ACCURACY, ExponentialSum
from junction.response.anharmonic.correlations import Correlations, stationary
from junction.response.zero_modes import diffusion
from junction.runtime.threads import usable_threads
from junction.solving.method import Request
from junction.solving.plane_slice import PlaneSlice
from junction.solving.trust import Runaway
from junction.solving.workload import Workload
from junction.states.trajectory import Trajectory
from kb_solver.anharmonic.coupled import CoupledStepper
from kb_solver.anharmonic.past.retention import Retention
from kb_solver.anharmonic.plan import (
    FEWER_NODES,
    SINGLE_ERROR,
    Settings,
    Stiffened,
    is_long,
    lifetime,
    uses_single_precision,
)
from kb_solver.anharmonic.sampling import AnharmonicDiagonal, AnharmonicPlane
from kb_solver.anharmonic.scattering import Scattering
from kb_solver.anharmonic.stepper import AnharmonicStepper
from kb_solver.two_time.checkpoint import belongs_to
from kb_solver.two_time.driver import AT_STEP, first_phase, integrate
from kb_solver.two_time.mesh import Changes, Mesh, fixed_mesh
from kb_solver.two_time.method import identity, resumable
from kb_solver.two_time.panel import NODES
from kb_solver.two_time.passes import Pass, Problem
from kb_solver.two_time.plane import PlaneSampler
from kb_solver.two_time.sampling import DiagonalSampler
from kb_solver.two_time.stepper import Stepper
from kb_solver.two_time.triangle import StepTooLongError

_COARSEST = 0.3
"""The Hartree run that second Born is compared with gets at least this share of its panels."""

START_SHARE = 0.2  # of tol, for the state before a coupled start
_STILL = 40.0  # that state is tested by stepping it for this time, in which it must not move

_LONGER_MEMORY = 1.43
_CUT_MARGIN = 2.2
"""The error of a cut is taken as this multiple of the distance to a run with a longer memory.

On chains, that distance was from 0.5 to 1.1 times the true error.
"""


def _side_by_side(functions: list[Callable[[Array], Array]]) -> Callable[[Array], Array] | None:
    return (lambda times: np.hstack([own(times) for own in functions])) if functions else None


@dataclass(frozen=True)
class AnharmonicProblem(Problem):
    """Its ``model`` may have further terms for a self-energy, after the junction's ``terms``."""

    settings: Settings = field(kw_only=True)
    earlier: Model | None = field(kw_only=True)
    """After a coupled start: the model before t = 0."""
    start_tol: float = field(kw_only=True)
    terms: Terms | None = field(kw_only=True)
    past_factor: float = 1.0
    """The accuracy of a pass's past, over that of its kernels."""
    agreement_factor: float = 0.0
    """The same for the agreement of its rounds, where that is rougher than the settings have it."""
    signals: Callable[[Array], Array] | None = None

    @property
    def changes(self) -> Changes:
        force = self.model.force
        functions = [own for own in (self.signals, force and force.sizes) if own]
        return Changes(self.model, _side_by_side(functions))

    @property
    def start(self) -> Correlations | None:
        if self.earlier is None:
            return None
        return stationary(self.earlier, self.start_tol, self.settings.memory or 0.0)

    @property
    def stepped(self) -> bool:
        now, then = (
            [(lead.temperature, lead.occupation) for lead in m.reservoirs]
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
        """Two passes run at once, unless they would call a function of the user's."""
        compiled = self.settings.scattering is not None and self.signals is None
        return self.settings.threads > 1 and self.checkpoint is None and compiled

    def rougher(self, accuracy: float, **changes: Any) -> "AnharmonicProblem":
        """Return a problem to compare with, with ``changes`` to the settings."""
        agreement = max(accuracy, self.settings.agreement)
        settings = replace(self.settings, agreement=agreement, **changes)
        return replace(
            self, plane=None, settings=settings, past_factor=1 / 30, agreement_factor=0.0
        )

    def _parts(
        self, mesh: Mesh, kernels: ExponentialSum, accuracy: float, part: PlaneSlice | None
    ) -> tuple[Stepper, DiagonalSampler, PlaneSampler | None]:
        retention = Retention(
            accuracy * self.past_factor,
            Stiffened().top_frequency(self.model),
            lifetime(self.model),
            self.horizon if self.checkpoint else self.end,
            self.settings.memory,
            float(self.plane is not None),
        )
        agreement = max(self.settings.agreement, self.agreement_factor * accuracy)
        settings = replace(self.settings, agreement=agreement)
        given = self.model, self.collision_terms, mesh, kernels, settings, retention
        start, times = self.start, self.sampled_times
        stepper = (
            CoupledStepper(*given, start, self.stepped) if start else AnharmonicStepper(*given)
        )
        diagonal = AnharmonicDiagonal(
            stepper.model, self.collision_terms, times, self.terms, not start
        )
        return (
            stepper,
            diagonal,
            None if part is None else AnharmonicPlane(stepper, self.times, part),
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


def problem_of(request: Request, scattering: Scattering | None, name: str) -> AnharmonicProblem:
    """Lay out a run. Its model is the workload's, and ``name`` tells its checkpoint from others."""
    workload = request.workload
    single_precision = scattering is not None and uses_single_precision(workload)
    if request.checkpoint is not None and not single_precision:  # a stored past keeps its precision
        marked = _identity(request, name, True)
        single_precision = marked != _identity(request, name, False) and belongs_to(
            request.checkpoint, marked
        )
    precision, nodes = (np.float32, FEWER_NODES) if single_precision else (float, NODES)
    agreement, model = _agreement(workload, single_precision), workload.model
    settings = Settings(scattering, workload.memory, agreement, precision, nodes, usable_threads())
    if model.coupled and request.plane and model.zero_modes.size:
        request.rho_before("The two-time plane")
    return AnharmonicProblem(
        model.uncoupled if model.coupled else model,
        Stiffened(),
        request.times,
        request.plane,
        settings=settings,
        earlier=model.earlier if model.coupled else None,
        start_tol=workload.tol * START_SHARE,
        terms=request.junction.model.all_terms,
        # A long run with a fixed step keeps its past as the second pass at this tol would.
        past_factor=workload.tol / 3000 / AT_STEP if workload.step and is_long(workload) else 1.0,
        agreement_factor=0.0 if workload.step else 20.0,
    )


def solved(
    problem: AnharmonicProblem,
    request: Request,
    name: str,
    signals: Callable[[Array], Array] | None = None,
) -> Pass:
    """Add the error of the iterations, which two passes may share and so do not show."""
    agreement = problem.settings.agreement
    earlier_identity = _identity(request, name, False) if request.checkpoint else ""
    force = problem.model.force
    signals = _side_by_side([own for own in (signals, force and force.sizes) if own])
    tighter = _for_passes(request, agreement)
    last = integrate(resumable(problem, tighter, name, earlier_identity, signals), tighter)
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


def _drift(problem: AnharmonicProblem, mesh: Mesh, tol: float) -> float:
    """Return how far the state before t = 0 moves if nothing changes, relative to ρ."""
    assert problem.earlier is not None
    end = min(problem.end, max(problem.settings.memory or 0.0, _STILL))
    still = replace(problem.rougher(0.0), model=problem.earlier, times=np.array([end]))
    undisturbed = still.run(fixed_mesh(still.changes, end, mesh.step), tol / 3000).trajectory
    assert undisturbed.start is not None
    return undisturbed.distance(undisturbed.start) * (1 + (end < problem.end))


def with_error_of_cut(
    last: Pass, problem: AnharmonicProblem, request: Request, longer_by: float = _LONGER_MEMORY
) -> Pass:
    """Add what the ``memory`` loses, from a run with one that is longer by a factor."""
    trajectory, memory, tol = last.trajectory, problem.settings.memory, request.workload.tol
    assert trajectory.observable_errors is not None and last.mesh is not None
    if not memory or not (problem.earlier or memory < 4 * problem.end):
        return last
    cut_later = problem.rougher(tol / 10, memory=min(longer_by * memory, 4 * problem.horizon))
    cut, errors = 1.0, np.full(3, largest(trajectory.rho))
    if longer := _if_stable(problem, partial(cut_later.run, last.mesh, tol / 100)):
        cut = _CUT_MARGIN * trajectory.distance(longer)
        errors = _CUT_MARGIN * trajectory.observable_errors_from(
            longer, problem.model, request.times, 0.0
        )
    trajectory.details["memory_error"] = cut
    errors += trajectory.observable_errors
    return replace(
        last, trajectory=replace(trajectory, error=trajectory.error + cut, observable_errors=errors)
    )


def beside_hartree(problem: AnharmonicProblem, request: Request, name: str) -> Pass:
    """Solve the problem, and add its distance from a rough Hartree run to the details."""
    model = problem.model
    hartree = problem.rougher(3e-4, scattering=None, memory=None)
    phase = first_phase(model, float(np.clip(10 * request.workload.tol, 1e-5, 1e-3)))
    rough = fixed_mesh(
        problem.changes, problem.end, phase / problem.collision_terms.top_frequency(model) / NODES
    )
    early = problem.overlaps and not problem.changes.present and problem.earlier is None
    with (
        np.errstate(over="ignore", invalid="ignore"),
        hartree.started(rough, 1e-5, at_once=early) as ready,
    ):
        last = solved(problem, request, name)
        assert last.mesh is not None
        if problem.changes.present:
            ready = partial(hartree.run, last.mesh, 1e-5)
        elif last.mesh.step < _COARSEST * rough.step:
            ready = partial(hartree.run, last.mesh.rescaled(_COARSEST), 1e-5)
        other, rho = _if_stable(problem, ready), last.trajectory.rho
    distance = largest(rho - other.rho) / largest(rho) if other else math.inf
    last.trajectory.details["hartree_distance"] = distance
    return last


def _if_stable(problem: Problem, run: Callable[[], Pass]) -> Trajectory | None:
    with (
        np.errstate(over="ignore", invalid="ignore"),
        suppress(Runaway, StepTooLongError, AccuracyError, NoSteadyStateError),
    ):
        return run().trajectory.select(problem.wanted)
    return None
