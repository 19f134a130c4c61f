"""Runs a method on a junction: checks the input, and validates the result."""

from collections.abc import Collection, Iterable, Iterator, Sized
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from junction.errors import AccuracyError, choice, spelling, warn_if_missed
from junction.model import Model
from junction.numerics.arrays import EPSILON, Array
from junction.response.probes import balance_probes
from junction.results.balance import Rerun
from junction.results.plane import TwoTimeResult
from junction.results.result import Result
from junction.runtime.files import Location
from junction.runtime.limits import require_times_fit
from junction.runtime.threads import blas_threads_for
from junction.solving.batch_means import standard_errors
from junction.solving.choosing import choose_methods
from junction.solving.function_method import method_among
from junction.solving.method import AUTO, Method, Methods, Request
from junction.solving.plane_slice import checked_slice
from junction.solving.trust import (
    Runaway,
    announce_second_born,
    stopped,
    warn_if_far_from_hartree,
    warn_if_weakly_damped,
)
from junction.solving.workload import Workload
from junction.states.formulas import with_dimensions
from junction.states.series import HEAT, KEEPABLE
from junction.states.trajectory import LocalTrajectory, Trajectory
from junction.system import Junction, checked_junction


def solve_with(
    methods: Methods,
    junction: Junction,
    times: ArrayLike,
    method: str | Method,
    tol: float,
    step: float | None = None,
    keep: Collection[str] = ("rho",),
    checkpoint: Location | None = None,
    evaluation: str = AUTO,
    **options: Any,
) -> Result:
    """Do ``solve`` with one of ``methods``."""
    asked, kept = method_among(methods, method), checked_keep(keep)
    if spelling(str(evaluation)) != AUTO:
        asked = (asked or Method(AUTO)).evaluated_by(evaluation)
    moments, workload = checked_workload(junction, times, tol, step, kept, **options)
    attempts = choose_methods(methods, junction, workload, asked, checkpoint is not None)
    junction = balance_probes(junction)
    request = Request(junction, moments / junction.scale.time, workload, checkpoint)

    given: list[Result] = []  # a result that a method hands over has its own way to be run again

    def pieces(attempt: Method) -> Iterator[Result]:
        start, own = 0, attempt.request_for(request)
        for piece in _unchanged(request, attempt) or attempt.run(own):
            if isinstance(piece, Result):
                given.append(piece)
                yield replace(piece.keeping(workload.keep), times=moments)
                continue
            piece_times = moments[start:][
                : len(piece.rho) if isinstance(piece, Trajectory) else None
            ]
            yield result_of(request, attempt.name, piece_times, piece, own).keeping(workload.keep)
            start += piece_times.size

    for attempt in attempts:
        try:
            with blas_threads_for(junction.size):
                result = Result.joined(pieces(attempt), moments)
            break
        except Runaway as runaway:
            raise stopped(
                runaway,
                junction,
                moments,
                partial(
                    solve_with,
                    methods,
                    junction,
                    method=attempt,
                    tol=tol,
                    step=step,
                    keep=keep,
                    **options,
                ),
            ) from None
        except AccuracyError:
            if attempt is attempts[-1]:
                raise
    if not given:
        again = partial(solve_with, methods, method=attempt, step=step, **options)
        result = replace(result, rerun=Rerun(again, step is not None))
    if asked is None:
        result.details["chosen_by"] = AUTO
        if junction.model.anharmonic:
            announce_second_born()
    return validated(result, step).keeping(["rho", HEAT] if HEAT in kept else ["rho"])


def plane_with(
    methods: Methods,
    junction: Junction,
    times: ArrayLike,
    method: str | Method,
    tol: float,
    step: float | None = None,
    memory: float | str | None = None,
    second_times: ArrayLike | None = None,
    coordinates: ArrayLike | None = None,
) -> TwoTimeResult:
    """Do ``two_time`` with one of ``methods``."""
    asked = method_among(methods, method)
    moments, workload = checked_workload(junction, times, tol, step, ("rho",), memory=memory)
    moments, part = checked_slice(junction, moments, second_times, coordinates)
    workload = replace(workload, end=moments[-1] / junction.scale.time, points=moments.size)
    request = Request(junction, moments / junction.scale.time, workload, plane=part)
    if asked is not None and not asked.two_time:
        asked.plane(request)  # refuses, before any other obstacle is named
    able = {name: other for name, other in methods.items() if other.two_time}
    chosen = choose_methods(able, junction, workload, asked)[0]
    (chosen.cost(workload) + chosen.plane_work(chosen.with_cut_tails(workload), part)).require(
        f"The plane of {part.first.size:,} by {part.second.size:,} times",
        "Ask for fewer times, or for a slice with second_times or coordinates.",
    )
    if asked is None and chosen.anharmonic:
        announce_second_born()
    request = replace(request, junction=balance_probes(junction))
    own = chosen.request_for(request)
    try:
        trajectory, plane = chosen.plane(own)
    except Runaway as runaway:
        shorter = partial(
            plane_with,
            methods,
            request.junction,
            method=chosen,
            tol=tol,
            step=step,
            memory=memory,
            coordinates=coordinates,
        )
        raise stopped(runaway, request.junction, moments, shorter) from None
    diagonal = result_of(
        request, chosen.name, moments[part.first], trajectory.select(part.first), own
    )
    plane = with_dimensions(plane, junction.frequency_scale)
    again = partial(solve_with, methods, method=chosen, step=step, memory=memory)
    diagonal = replace(diagonal, rerun=Rerun(again, step is not None))
    sites = part.entries[: part.entries.size // 2]
    return TwoTimeResult(plane, validated(diagonal, step), moments[part.second], sites)


def _unchanged(request: Request, method: Method) -> list[Trajectory]:
    """After a coupled start, the change is known if nothing causes any, or no time has passed."""
    model, count = request.junction.model, request.times.size
    kicked = model.impulses is not None and model.impulses.any()
    disturbed = request.times[-1] > 0 and (model.stepped or model.protocols or kicked)
    if not model.coupled or disturbed or method.local or method.anharmonic:
        return []
    size, channels = model.phase_shape
    forces = np.zeros((count, channels, size))
    return [
        Trajectory(
            np.tile(model.initial_state(), (count, 1, 1)), forces, forces if method.exact else None
        )
    ]


def checked_keep(keep: object) -> tuple[str, ...]:
    """Return the usual spelling of the names in ``keep``."""
    names = keep if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
    return tuple(choice("keep", name, [*KEEPABLE, HEAT]) for name in names)


def checked_workload(
    junction: Junction,
    times: ArrayLike,
    tol: float,
    step: float | None,
    keep: Collection[str],
    **options: Any,
) -> tuple[Array, Workload]:
    """Return the checked times, and the size of the work."""
    checked_junction(junction).require_stable()
    if isinstance(times, Sized) and getattr(times, "shape", None) != ():
        require_times_fit(len(times))
    moments = junction.checked_times(times)
    return moments, Workload.of(junction, moments[-1], moments.size, tol, step, keep, **options)


def result_of(
    request: Request,
    name: str,
    times: Array,
    trajectory: Trajectory | LocalTrajectory,
    solved: Request,
) -> Result:
    """Give a trajectory its units, and add the error of the input as it was ``solved``."""
    junction, workload = request.junction, request.workload
    error = trajectory.error + _error_of_input(junction.model, workload.end)
    stepped = getattr(trajectory, "model", None) or solved.junction.model
    trajectory = replace(trajectory, error=error + sum(r.tail_error for r in stepped.reservoirs))
    if isinstance(trajectory, LocalTrajectory):
        return Result.from_local(junction, name, times, workload.tol, trajectory)
    if not trajectory.finite:
        raise AccuracyError(
            f"The method {name!r} overflowed: the solution grows beyond the range of floating "
            "point. Ask for earlier times, or lower the temperatures."
        )
    result = Result.from_trajectory(junction, name, times, workload.tol, trajectory)
    if trajectory.batches:
        parts = (
            Result.from_trajectory(junction, name, times, workload.tol, part)
            for part in trajectory.batches
        )
        result.series.update(standard_errors(parts, result, workload.keep))
    return result


def _error_of_input(model: Model, end: float) -> float:
    """Return what no method can lower.

    Rounding in K shifts the <uu> of a very soft mode. An extrapolated Λ₀ is a constant error in
    the noise, which a zero mode adds up in time.
    """
    uncertainty = max(lead.spectrum.static_error for lead in model.reservoirs)
    leads = uncertainty * (10 + end * bool(model.zero_modes.size)) if uncertainty else 0.0
    return leads + EPSILON * model.center.highest_square / model.center.lowest_square


def validated(result: Result, step: float | None) -> Result:
    """Return the result, with a warning if it misses its ``tol`` or its approximation is poor."""
    if result.error_estimate > result.tol and step is None and not result.standard_errors:
        model, end = result.junction.model, result.times[-1] / result.junction.scale.time
        cause = ""
        if float(result.details.get("memory_error", 0.0)) > result.error_estimate / 2:
            cause = "Most of it comes from the cut; raise memory."
        elif model.imprecise_leads and _error_of_input(model, end) > result.error_estimate / 2:
            cause = (
                "Most of it is the uncertainty of the leads at ω = 0, times the end time. Relax "
                "the structure and its cell further, as to fmax=1e-9."
            )
        warn_if_missed(repr(result.method), result.error_estimate, result.tol, cause)
    warn_if_far_from_hartree(result.hartree_distance)
    if result.hartree_distance is not None:
        warn_if_weakly_damped(result.junction, float(result.times[-1]))
    return result
