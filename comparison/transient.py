"""Runs a method on a junction: checks the input, picks the solver, and vouches for the result."""

import warnings
from collections.abc import Collection, Iterable, Sized
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from analytic import multipole, wide_band
from analytic.probes import balance_probes
from comparison.costs import Workload, require_fits
from comparison.methods import AUTO, METHODS, method_name
from junction import checks
from junction.arrays import EPSILON, Array
from junction.description import fingerprint
from junction.errors import AccuracyError, AccuracyWarning, InputError
from junction.files import Location
from junction.limits import Cost, require_times_fit
from junction.model import Model
from junction.observables import with_dimensions
from junction.result import KEEPABLE, Result
from junction.system import Junction, checked_junction
from junction.threads import blas_threads_for
from junction.trajectory import Trajectory
from junction.two_time_result import TwoTimeResult
from kb_solver import driver, one_time
from kb_solver.checkpoint import Checkpoint
from kb_solver.passes import Pass, Problem
from kb_solver.triangle import StepTooLongError
from kb_solver.variants import VARIANTS


def solve(
    junction: Junction,
    times: ArrayLike,
    method: str = "full",
    tol: float = 1e-6,
    step: float | None = None,
    *,
    keep: Collection[str] = ("rho",),
    checkpoint: Location | None = None,
    evaluation: str = "auto",
) -> Result:
    """Return ρ(t) of a junction whose leads are coupled at t = 0.

    Parameters
    ----------
    times
        Any increasing times of 0 or more. They are not the solver's grid.
    method
        Exact: ``"full"``, ``"multipole"``, ``"one-time"``, or ``"auto"`` for the cheapest of them.
        Wide-band: ``"wb"``, ``"wb-1"``, ``"wb-2"``, ``"analytic"``, ``"analytic-slip"``.
    tol
        The error of ρ relative to its largest entry. A miss gives an ``AccuracyWarning``.
    step
        Fixes the step of a two-time method, in place of ``tol``.
    keep
        What to hold in place of all of ρ: ``"energies"``, ``"currents"``, ``"temperatures"``,
        ``"commutators"``.
    checkpoint
        A file in which a two-time run saves itself, and from which it continues.
    evaluation
        For ``"analytic"``: ``"closed-form"``, ``"quadrature"`` or ``"auto"``.
    """
    name = method_name(method)
    evaluation = checks.choice("evaluation", evaluation, wide_band.EVALUATIONS)
    if evaluation != "auto" and not name.startswith("analytic"):
        raise InputError(f"evaluation applies to 'analytic' only, not to {name!r}; leave it out.")
    kept = checked_keep(keep)
    moments, workload = _workload(junction, times, tol, step, kept)
    names = choose_methods(junction, workload, name, checkpoint is not None)
    junction = balance_probes(junction)

    for attempt in names:
        try:
            pieces, start = [], 0
            with blas_threads_for(junction.size):
                for piece in _run(junction, moments, attempt, workload, checkpoint, evaluation):
                    own = moments[start : start + len(piece.rho)]
                    pieces.append(_result(junction, attempt, own, workload, piece).keeping(kept))
                    start += own.size
            break
        except AccuracyError:
            if attempt == names[-1]:
                raise
    result = Result.joined(pieces)
    if name == AUTO:
        result.details["chosen_by"] = AUTO
    return _vouched(result, step)


def two_time(
    junction: Junction,
    times: ArrayLike,
    method: str = "full",
    tol: float = 1e-6,
    step: float | None = None,
) -> TwoTimeResult:
    """Return D^<, D^> and D^R at every pair of ``times``. The arguments are those of ``solve``."""
    name = method_name(method)
    name = "full" if name == AUTO else name
    if not METHODS[name].two_time:
        raise InputError(
            f"The method {name!r} has no two-time plane; use 'full', 'wb', 'wb-1' or 'wb-2'."
        )
    moments, workload = _workload(junction, times, tol, step, ("rho",))
    choose_methods(junction, workload, name, False)
    plane = 64.0 * (moments.size * junction.size) ** 2
    (workload.cost(name) + Cost(plane / 2e8, 3 * plane)).require(
        f"The plane of {moments.size:,} by {moments.size:,} times", "Ask for fewer times."
    )
    junction = balance_probes(junction)
    problem = Problem(junction.model, VARIANTS[name], moments / junction.scale.time, True)
    found = _stepped(problem, workload, junction)
    assert found.plane is not None
    diagonal = _vouched(_result(junction, name, moments, workload, found.trajectory), step)
    return TwoTimeResult(with_dimensions(found.plane, junction.frequency_scale), diagonal)


def checked_keep(keep: object) -> tuple[str, ...]:
    """Return the usual spelling of the names in ``keep``."""
    names = keep if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
    return tuple(checks.choice("keep", name, KEEPABLE) for name in names)


def choose_methods(junction: Junction, workload: Workload, name: str, saved: bool) -> list[str]:
    """Return the methods to try in turn, after checking that the first applies and fits."""
    needs_plane = saved or workload.step is not None
    if name != AUTO:
        METHODS[name].require_applicable(junction)
        if needs_plane and not METHODS[name].two_time:
            option = "checkpoint" if saved else "step"
            raise InputError(
                f"The method {name!r} does not step in time, so it takes no {option}; leave that "
                "out, or use 'full'."
            )
        names = [name]
    elif needs_plane or junction.model.time_dependent:
        names = ["full"]
    else:
        costs = {name: workload.cost(name) for name, method in METHODS.items() if method.exact}
        names = sorted(costs, key=lambda name: (not costs[name].fits, costs[name].seconds))
        names = [names[0], *(name for name in names[1:] if costs[name].fits)]
    require_fits(workload, names[0], junction.scale.time)
    return names


def _workload(
    junction: Junction, times: ArrayLike, tol: float, step: float | None, keep: Collection[str]
) -> tuple[Array, Workload]:
    checked_junction(junction).require_stable()
    if isinstance(times, Sized) and getattr(times, "shape", None) != ():
        require_times_fit(len(times))
    moments = checks.times(times)
    return moments, Workload.of(junction, moments[-1], moments.size, tol, step, keep)


def _run(
    junction: Junction,
    times: Array,
    name: str,
    workload: Workload,
    checkpoint: Location | None,
    evaluation: str,
) -> Iterable[Trajectory]:
    model, moments, tol = junction.model, times / junction.scale.time, workload.tol
    if name == "one-time":
        return one_time.evolve(model, moments, tol)
    if name == "multipole":
        return [multipole.evolve(model, moments, tol)]
    if not METHODS[name].two_time:
        return [wide_band.evolve(model, moments, tol, name == "analytic-slip", evaluation)]
    problem = Problem(model, VARIANTS[name], moments)
    if checkpoint is not None:
        identity = f"{fingerprint(junction)} {name} {tol!r} {workload.step!r}"
        problem = replace(problem, checkpoint=Checkpoint(checkpoint, identity, model, problem.end))
    return [_stepped(problem, workload, junction).trajectory]


def _stepped(problem: Problem, workload: Workload, junction: Junction) -> Pass:
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return driver.integrate(problem, workload.tol, workload.step)
    except StepTooLongError:
        assert workload.step is not None
        unit = junction.scale.time
        longest = unit / problem.variant.top_frequency(problem.model)
        raise InputError(
            f"step is {workload.step * unit:g}, at which the solution diverges; give at most "
            f"{min(longest, workload.step * unit / 2):.3g}, or leave it out."
        ) from None


def _result(
    junction: Junction, name: str, times: Array, workload: Workload, trajectory: Trajectory
) -> Result:
    if not (np.isfinite(trajectory.rho).all() and np.isfinite(trajectory.force).all()):
        raise AccuracyError(
            f"The method {name!r} overflowed: the solution grows beyond the range of floating "
            "point. Ask for earlier times, or lower the temperatures."
        )
    error = trajectory.error + _error_of_input(junction.model, workload.end)
    return Result.from_trajectory(
        junction, name, times, workload.tol, replace(trajectory, error=error)
    )


def _error_of_input(model: Model, end: float) -> float:
    """Return what no method can lower.

    Rounding in K shifts the <uu> of a very soft mode. An extrapolated Λ₀ is a constant error in
    the noise, which a zero mode adds up in time.
    """
    squares = model.normal_modes[0]
    doubt = max(lead.spectrum.static_error for lead in model.reservoirs)
    leads = doubt * (10 + end * bool(model.zero_modes.size)) if doubt else 0.0
    return leads + EPSILON * float(squares[-1] / squares[0])


def _vouched(result: Result, step: float | None) -> Result:
    if not result.converged and step is None:
        warnings.warn(
            f"{result.method!r} reached an error of {result.error_estimate:.1e}, not "
            f"tol = {result.tol:g}.",
            AccuracyWarning,
            stacklevel=3,
        )
    return result
