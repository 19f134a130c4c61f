"""``hartree`` and ``second-born`` as methods: their run, their trust and their cost."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from junction.errors import AccuracyError
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.numerics.exponentials import ExponentialSum
from junction.results.trajectory import Trajectory
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.solving.method import Method, Request
from junction.solving.trust import Runaway
from junction.solving.workload import Workload
from kb_solver.anharmonic.sampling import AnharmonicDiagonal, AnharmonicPlane
from kb_solver.anharmonic.stepper import AnharmonicStepper
from kb_solver.two_time.driver import first_phase
from kb_solver.two_time.mesh import Mesh
from kb_solver.two_time.method import only_trajectory, panel_count, solved
from kb_solver.two_time.panel import NODES
from kb_solver.two_time.passes import FIT_REACH, Pass, Problem
from kb_solver.two_time.sampling import DiagonalSampler, PlaneSampler
from kb_solver.two_time.stepper import Stepper
from kb_solver.two_time.triangle import StepTooLongError
from kb_solver.two_time.variants import Variant

_HARMONICS = 1.1
"""The step resolves this multiple of the highest frequency, since the kernel has its harmonics."""

_SINGLE_ERROR = 2e-7
_SHORTER_MEMORY = 0.7
_CUT_MARGIN = 3.0
"""The error of a cut is taken as this multiple of the distance to a run with a shorter memory."""


@dataclass(frozen=True)
class _Stiffened(Variant):
    checking_phase: float = 6.0

    def top_frequency(self, model: Model) -> float:
        return _HARMONICS * model.stiffened_top


@dataclass(frozen=True)
class _Problem(Problem):
    memory: float | None = None
    precision: Any = float
    agreement: float = 1e-12
    """Between a panel's self-energy and its P."""

    def _parts(
        self, mesh: Mesh, kernels: ExponentialSum, accuracy: float, plane_times: Array | None
    ) -> tuple[Stepper, DiagonalSampler, PlaneSampler | None]:
        stepper = AnharmonicStepper(
            self.model, self.variant, mesh, kernels, self.agreement, self.memory, self.precision
        )
        plane = None if plane_times is None else AnharmonicPlane(stepper, plane_times)
        return stepper, AnharmonicDiagonal(stepper.model, self.variant, self.sampled_times), plane


def _problem(request: Request, memory: float | None, with_plane: bool = False) -> _Problem:
    precision = (
        np.float32 if _in_single_precision(replace(request.workload, memory=memory)) else float
    )
    agreement = max(
        0.0 if request.workload.step else request.workload.tol / 30,
        1e-12 if precision is float else _SINGLE_ERROR / 2,
    )
    return _Problem(
        request.junction.model,
        _Stiffened(),
        request.times,
        with_plane,
        None,
        memory,
        precision,
        agreement,
    )


def _solved(problem: _Problem, request: Request, name: str) -> Pass:
    """Two passes may share what their iterations leave, so that is added to their difference."""
    workload, left = request.workload, 4 * problem.agreement
    found = solved(
        problem,
        replace(
            request, workload=replace(workload, tol=max(workload.tol - left, workload.tol / 2))
        ),
        name,
    )
    own = found.trajectory
    assert own.doubts is not None
    return replace(
        found,
        trajectory=replace(
            own, error=own.error + left, doubts=own.doubts + left * largest(own.rho)
        ),
    )


def _hartree(request: Request, with_plane: bool = False) -> Pass:
    return _solved(_problem(request, 0.0, with_plane), request, "hartree")


def _second_born(request: Request, with_plane: bool = False) -> Pass:
    workload, memory = request.workload, request.workload.memory
    problem = _problem(request, memory, with_plane)
    found = _solved(problem, request, f"second-born {memory!r}")
    own, mesh = found.trajectory, found.mesh
    assert own.doubts is not None and mesh is not None

    def with_memory(memory: float, mesh: Mesh, accuracy: float) -> Trajectory | None:
        other = replace(
            problem, memory=memory, with_plane=False, agreement=max(accuracy, problem.agreement)
        )
        with (
            np.errstate(over="ignore", invalid="ignore"),
            suppress(Runaway, StepTooLongError, AccuracyError),
        ):
            return other.run(mesh, accuracy / 10).trajectory.select(problem.wanted)
        return None

    longest = first_phase(problem.model, 1e-3) / problem.variant.top_frequency(problem.model)
    hartree = with_memory(
        0.0,
        mesh.rescaled(min(1.0, max(0.3, 1.5 * mesh.step * NODES / longest)))
        if not problem.model.time_dependent
        else mesh,
        1e-4,
    )
    own.details["hartree_distance"] = (
        largest(own.rho - hartree.rho) / largest(own.rho) if hartree else math.inf
    )
    if memory is not None and memory < 4 * workload.end:
        shorter = with_memory(_SHORTER_MEMORY * memory, mesh, workload.tol / 10)
        own.details["memory_error"] = cut = _CUT_MARGIN * own.distance(shorter) if shorter else 1.0
        doubts = (
            _CUT_MARGIN * own.doubts_from(shorter, problem.model, request.times, 0.0)
            if shorter
            else largest(own.rho)
        )
        own = replace(own, error=own.error + cut, doubts=own.doubts + doubts)
    return replace(found, trajectory=own)


def _sizes(workload: Workload) -> tuple[float, float, float]:
    """Return the number of panels, and the rows and columns that are held at the end."""
    model = workload.model
    panels = panel_count(_Stiffened(), workload)
    share = (
        1.0
        if workload.memory is None
        else min(1.0, workload.memory / (workload.end + 1e-9) + 1.5 / panels)
    )
    nodes, leads = NODES * panels * share * (workload.memory != 0), model.contacts.shape[1]
    sums = 2 * workload.exponentials(FIT_REACH * workload.end, shared=True) * (share < 1)
    return (
        panels,
        nodes * len(model.all_terms),
        nodes * len(model.all_terms) + (nodes + sums) * leads,
    )


def _products(workload: Workload) -> float:
    """Return the operations of the history integrals in one round on every panel."""
    panels, rows, columns = _sizes(workload)
    width = NODES * len(workload.model.all_terms)
    return 4 * width * rows * columns * (panels - 2 / 3 * rows / width)


def _in_single_precision(workload: Workload) -> bool:
    """The stored past takes half the memory and half the time then. Short runs have no need."""
    return workload.tol >= 4.9 * _SINGLE_ERROR and _products(workload) > 2e10


def _cost(scatters: bool, workload: Workload) -> Cost:
    workload = workload if scatters else replace(workload, memory=0.0)
    model, (panels, rows, columns) = workload.model, _sizes(workload)
    size, channels = len(model.kicks), model.contacts.shape[1] + len(model.all_terms)
    width, single = NODES * channels, _in_single_precision(workload)
    state = (
        width
        + size
        + 2 * model.contacts.shape[1] * workload.exponentials(FIT_REACH * workload.end, True)
    )
    panel = (
        1.5e8
        + 1.5e3 * width**2 * (size + 10)
        + 20 * width**2 * columns
        + model.time_dependent * 20 * width**3
    )
    operations = (1.3 + 0.5 * (workload.memory is not None) * scatters) * (
        2 * _products(workload) / (1 + single) + panels * panel
    )
    held = (12 if single else 24) * rows * columns * (1.0 if workload.memory is None else 2.8)
    work = Cost(
        operations / OPERATIONS_PER_SECOND, held + 80 * state * columns + 3e3 * (width + size) ** 2
    )
    return work + workload.lead_samples(30 * FIT_REACH * workload.end + 600) + workload.output(6)


PLANE_SOLVERS = {"hartree": _hartree, "second-born": _second_born}
ANHARMONIC_METHODS = {
    name: Method(
        name,
        label,
        partial(only_trajectory, PLANE_SOLVERS[name]),
        partial(_cost, bool(options)),
        exact=True,
        two_time=True,
        time_dependent=True,
        anharmonic=True,
        options=options,
    )
    for name, label, options in (
        ("hartree", "Hartree", ()),
        ("second-born", "Second Born", ("memory",)),
    )
}
