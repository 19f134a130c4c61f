"""The two-time variants as methods: their cost, their run, and the whole plane."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from junction.errors import InputError, choice
from junction.response.probes import balance_probes
from junction.results.description import fingerprint
from junction.results.observables import with_dimensions
from junction.results.plane import TwoTimeResult
from junction.results.trajectory import Trajectory
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.solving.choosing import choose_methods
from junction.solving.method import AUTO, Method, Request
from junction.solving.running import checked_workload, result_of, vouched
from junction.solving.workload import Workload, propagation_cost
from junction.system import Junction
from kb_solver.two_time.checkpoint import Checkpoint
from kb_solver.two_time.correlations import with_correlations
from kb_solver.two_time.driver import REFINEMENT, first_phase, integrate
from kb_solver.two_time.mesh import crowding
from kb_solver.two_time.panel import NODES
from kb_solver.two_time.passes import FIT_REACH, Pass, Problem
from kb_solver.two_time.triangle import StepTooLongError
from kb_solver.two_time.variants import VARIANTS, Variant


def _run(name: str, request: Request) -> list[Trajectory]:
    return [_solved(name, request, with_plane=False).trajectory]


def _solved(name: str, request: Request, with_plane: bool) -> Pass:
    junction, workload, model = request.junction, request.workload, request.junction.model
    # A drive acts on all of the state before t = 0, and the plane shows all of it.
    whole = model.coupled and (with_plane or model.drive is not None)
    rho = request.rho_before("The two-time plane" if with_plane else "A drive") if whole else None
    problem = Problem(
        model.uncoupled if whole else model, VARIANTS[name], request.times, with_plane
    )
    if request.checkpoint is not None:
        identity = f"{fingerprint(junction)} {name} {workload.tol!r} {workload.step!r}"
        saved = Checkpoint(request.checkpoint, identity, model, problem.end)
        problem = replace(problem, checkpoint=saved)
    found = _stepped(
        problem, replace(workload, tol=workload.tol / 2) if whole else workload, junction
    )
    return found if rho is None else with_correlations(found, request, rho)


def _stepped(problem: Problem, workload: Workload, junction: Junction) -> Pass:
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return integrate(problem, workload.tol, workload.step)
    except StepTooLongError:
        assert workload.step is not None
        unit = junction.scale.time
        longest = unit / problem.variant.top_frequency(problem.model)
        raise InputError(
            f"step is {workload.step * unit:g}, at which the solution diverges; give at most "
            f"{min(longest, workload.step * unit / 2):.3g}, or leave it out."
        ) from None


def _cost(variant: Variant, workload: Workload) -> Cost:
    model = workload.model
    size, channels = model.kicks.shape
    frequency = variant.top_frequency(model)
    phase = first_phase(model, workload.tol)
    length = NODES * workload.step if workload.step else phase / frequency / REFINEMENT
    if not workload.step and workload.end > 0:
        length /= crowding(model, workload.end, frequency, phase, workload.tol / 30)
    panels = workload.end / length + 1 + 2 * len(model.breakpoints)
    terms = 2 * workload.exponentials(FIT_REACH * workload.end, shared=True)
    width = channels * NODES
    widest = max(lead.contacts.shape[1] for lead in model.reservoirs)
    column = 2 * ((2 * width + size) * (width + size) + terms * (width * (2 + widest) + size))
    plane = panels**2 * width * column
    triangle = 2e7 + 20 * size**3 + 2e3 * width**2 * (size + channels) + 3e3 * terms * width * size
    set_up = 2e8 + 4e3 * size**3 + 200 * width**3
    operations = plane + panels * (triangle + model.time_dependent * set_up / 6) + set_up
    operations += workload.points * (12 * size**3 + 200 * size**2)
    memory = panels * width * 16 * (size + channels * terms) + 3e3 * (width + size) ** 2
    work = Cost(1.8 * operations / OPERATIONS_PER_SECOND, memory)
    samples = (
        workload.lead_samples(30 * FIT_REACH * workload.end + 600)
        if not variant.wide_band
        else Cost(0, 0)
    )
    if model.coupled and model.drive is not None:
        work += propagation_cost(workload)
    return work + samples + workload.output(4)


STEPPED_METHODS = {
    name: Method(
        name,
        "Full" if name == "full" else name.upper(),
        partial(_run, name),
        partial(_cost, variant),
        exact=not variant.wide_band,
        two_time=True,
        time_dependent=not (variant.local_memory or variant.effective_source),
        coupled_starts=not variant.wide_band,
    )
    for name, variant in VARIANTS.items()
}


def solve_plane(
    junction: Junction,
    times: ArrayLike,
    method: str = "full",
    tol: float = 1e-6,
    step: float | None = None,
) -> TwoTimeResult:
    """Return D^<, D^> and D^R at every pair of ``times``. The arguments are those of ``solve``."""
    name = choice("method", method, [*STEPPED_METHODS, AUTO])
    moments, workload = checked_workload(junction, times, tol, step, ("rho",))
    chosen = choose_methods(STEPPED_METHODS, junction, workload, name)[0]
    plane = 64.0 * (moments.size * junction.size) ** 2
    (chosen.cost(workload) + Cost(plane / 2e8, 3 * plane)).require(
        f"The plane of {moments.size:,} by {moments.size:,} times", "Ask for fewer times."
    )
    junction = balance_probes(junction)
    request = Request(junction, moments / junction.scale.time, workload)
    found = _solved(chosen.name, request, with_plane=True)
    assert found.plane is not None
    diagonal = vouched(result_of(request, chosen.name, moments, found.trajectory), step)
    return TwoTimeResult(with_dimensions(found.plane, junction.frequency_scale), diagonal)
