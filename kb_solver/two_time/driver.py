"""Step control: passes over the plane, each finer than the last, until two agree."""

import math
from dataclasses import replace

import numpy as np

from junction.errors import AccuracyError, InputError
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.numerics.exponentials import FINEST_ACCURACY
from junction.solving.method import Request
from kb_solver.two_time.mesh import adaptive_mesh, fixed_mesh, unresolved_drive
from kb_solver.two_time.panel import NODES
from kb_solver.two_time.passes import Pass, Problem
from kb_solver.two_time.triangle import StepTooLongError

REFINEMENT = 1.25
"""The least factor between the steps of two passes. It lowers the error 1.25¹² = 15 times."""

AT_STEP = 10 * FINEST_ACCURACY
"""The accuracy of the kernels in a pass with the user's own step."""

_TRUSTED_GAIN = 4.0
_FIT_REFINEMENT = 30.0
_MOST_PASSES = 7
_LONGEST_PHASE = 9.0


def integrate(problem: Problem, request: Request) -> Pass:
    """Solve the two-time equation at the problem's times, to ``tol`` or with a fixed ``step``."""
    tol, step = request.workload.tol, request.workload.step
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            solution, error = _at_step(problem, step) if step else _to_tolerance(problem, tol)
    except StepTooLongError:
        assert step is not None
        unit = request.junction.scale.time
        longest = unit / problem.collision_terms.top_frequency(problem.model)
        raise InputError(
            f"step is {step * unit:g}, at which the solution diverges; give at most "
            f"{min(longest, step * unit / 2):.3g}, or leave it out."
        ) from None
    trajectory = solution.trajectory.select(problem.wanted)
    error *= _share(solution.trajectory.rho, problem.wanted)
    return replace(solution, trajectory=replace(trajectory, error=error))


def _share(rho: Array, wanted: Array) -> float:
    """Return how much larger an error is relative to ρ at the user's times alone."""
    return largest(rho) / largest_wanted if (largest_wanted := largest(rho[wanted])) else 1.0


def first_phase(model: Model, tol: float) -> float:
    """Guess the ω_max H of a panel that meets ``tol``. Weak contacts allow longer panels."""
    coupling = max(lead.strength for lead in model.reservoirs) ** 2
    error_at_six = 1.5e-5 * float(np.clip(4 * coupling, 0.01, 1.0)) ** 2
    return min(_LONGEST_PHASE, 6 * math.pow(max(tol, 1e-12) / error_at_six, 1 / (NODES - 1)))


def _rounding_error(problem: Problem) -> float:
    return 3e-13 * (1 + problem.end / 30)


def _to_tolerance(problem: Problem, tol: float) -> tuple[Pass, float]:
    model = problem.model
    frequency = problem.collision_terms.top_frequency(model)
    mesh = adaptive_mesh(
        problem.changes, problem.end, frequency, first_phase(model, tol), max(tol, 1e-11) / 30
    )
    accuracy = max(tol / 100, _FIT_REFINEMENT * FINEST_ACCURACY)
    coarse: Pass | None = None
    error, number = math.inf, 0
    while number < _MOST_PASSES:
        try:
            if coarse is None:
                finer = mesh.rescaled(REFINEMENT), accuracy / _FIT_REFINEMENT, number + 1
                with problem.started(*finer) as second:
                    coarse = problem.run(mesh, accuracy, number, check=True)
                    mesh, accuracy, number = finer
                    fine = second()
            else:
                fine = problem.run(mesh, accuracy, number)
        except StepTooLongError:
            mesh, number = mesh.rescaled(2.0), number + 1
            continue
        previous = error
        error = fine.distance(coarse) / _TRUSTED_GAIN + _rounding_error(problem)
        error += accuracy  # two fits may have the same terms, and then the same error
        fine = _with_observable_errors(problem, fine, coarse, accuracy)
        rho = fine.trajectory.rho
        excess = error * _share(rho, problem.wanted) / tol
        if excess <= 1 or error < 3 * _rounding_error(problem):
            return fine, error
        if 1e-7 > error > previous / 2:  # the step is no longer what limits the accuracy
            return fine, 2 * _TRUSTED_GAIN * error
        density = min(2.0, max(REFINEMENT, (excess / 100) ** (1 / NODES)))
        coarse, mesh, accuracy = fine, mesh.rescaled(density), accuracy / _FIT_REFINEMENT
        number += 1
    if coarse is None or math.isinf(error):
        raise AccuracyError(
            "The two-time equation does not converge at any step; weaken the drive or the coupling."
        )
    return coarse, 2 * _TRUSTED_GAIN * error


def _at_step(problem: Problem, step: float) -> tuple[Pass, float]:
    """The kernels are fitted to rounding error here, so that the step alone sets the error."""
    mesh = fixed_mesh(problem.changes, problem.end, step)
    phase = problem.collision_terms.top_frequency(problem.model) * mesh.step * NODES
    if phase > np.pi * NODES:
        raise StepTooLongError
    # The error comes from a second pass: a coarser one if there are enough panels, else a finer.
    if mesh.stretches[0].panels >= 8 and len(mesh.stretches) <= 2 and phase < 5:
        coarser = float(np.clip(problem.collision_terms.checking_phase / phase, REFINEMENT, 2.0))
        gain = (coarser / REFINEMENT) ** 4
        rougher = _FIT_REFINEMENT * AT_STEP * gain**2
        checking = problem.started(mesh.rescaled(1 / coarser), rougher, 1, check=True)
        share = 1 / _TRUSTED_GAIN / gain
    else:
        checking, share = problem.started(mesh.rescaled(1.5), FINEST_ACCURACY, 2, check=True), 2.0
    with checking as checked:
        solution, other = problem.run(mesh, AT_STEP), checked()
    error = share * solution.distance(other)
    solution = _with_observable_errors(problem, solution, other, 0.0)
    return solution, error + unresolved_drive(problem.changes, mesh) + _rounding_error(problem)


def _with_observable_errors(problem: Problem, last: Pass, other: Pass, accuracy: float) -> Pass:
    floor = accuracy + _rounding_error(problem)
    observable_errors = last.trajectory.observable_errors_from(
        other.trajectory, problem.model, problem.sampled_times, floor
    )
    return replace(last, trajectory=replace(last.trajectory, observable_errors=observable_errors))
