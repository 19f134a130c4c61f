"""Step control: passes over the plane, each finer than the last, until two agree."""

import math
from dataclasses import dataclass, replace

import numpy as np

from junction.arrays import Array, largest
from junction.errors import InputError
from junction.exponentials import FINEST_ACCURACY
from junction.model import Model
from junction.threads import single_threaded_blas
from junction.trajectory import Trajectory
from kb_solver.mesh import Mesh, adaptive_mesh, fixed_mesh, unresolved_drive
from kb_solver.panel import NODES
from kb_solver.sampling import DiagonalSampler, PlaneSampler
from kb_solver.stepper import Stepper
from kb_solver.triangle import StepTooLongError
from kb_solver.variants import Variant

_REFINEMENT = 1.25  # lowers the error by 1.25**12 = 15
_FIT_REFINEMENT = 30.0
_MOST_PASSES = 7
_CHECKPOINTS = 24
_LONGEST_PHASE = 10.0


@dataclass(frozen=True)
class Pass:
    """The outcome of one pass over the plane."""

    trajectory: Trajectory
    plane: Array | None

    def distance(self, other: "Pass") -> float:
        distance = self.trajectory.distance(other.trajectory)
        if self.plane is None or other.plane is None:
            return distance
        gap = max(largest(a - b) for a, b in zip(self.plane, other.plane, strict=True))
        return max(distance, gap / largest(self.trajectory.rho))


@dataclass(frozen=True)
class Problem:
    """What every pass of one solution shares."""

    model: Model
    variant: Variant
    times: Array
    with_plane: bool = False

    @property
    def end(self) -> float:
        return max(float(self.times[-1]), 1e-9)

    @property
    def sampled_times(self) -> Array:
        """The user's times and a few more, so that two passes cannot agree by chance."""
        return np.union1d(self.times, np.linspace(0, self.times[-1], _CHECKPOINTS))

    def run(self, mesh: Mesh, accuracy: float) -> Pass:
        """Step the plane once, with the kernels fitted to ``accuracy``."""
        with single_threaded_blas():
            kernels = self.variant.kernels(self.model, self.end, accuracy)
        diagonal = DiagonalSampler(self.model, self.variant, self.sampled_times)
        plane = PlaneSampler(self.model, self.times) if self.with_plane else None
        for panel in Stepper(self.model, self.variant, mesh, kernels, max(accuracy, 1e-13)):
            diagonal.read(panel)
            if plane is not None:
                plane.read(panel)
        details: dict[str, float | str] = {
            "step": mesh.step,
            "steps": mesh.panels * NODES,
            "exponentials": kernels.rates.size,
        }
        return Pass(replace(diagonal.trajectory(), details=details), plane and plane.plane)


def integrate(problem: Problem, tol: float, step: float | None = None) -> Pass:
    """Solve the two-time equation at the problem's times, to ``tol`` or with a fixed step."""
    solution, error = _to_tolerance(problem, tol) if step is None else _at_step(problem, step)
    trajectory = solution.trajectory.select(np.searchsorted(problem.sampled_times, problem.times))
    error *= largest(solution.trajectory.rho) / largest(trajectory.rho)
    return Pass(replace(trajectory, error=error), solution.plane)


def panel_phase(tol: float) -> float:
    """Return the ω_max H at which interpolation on a panel is about as good as ``tol``."""
    return min(_LONGEST_PHASE, 4 * (max(tol, 1e-13) * math.factorial(NODES)) ** (1 / NODES))


def _rounding_error(problem: Problem) -> float:
    return 3e-13 * (1 + problem.end / 30)


def _to_tolerance(problem: Problem, tol: float) -> tuple[Pass, float]:
    model = problem.model
    frequency = problem.variant.top_frequency(model)
    mesh = adaptive_mesh(model, 0.0, problem.end, frequency, panel_phase(tol), max(tol, 1e-11) / 30)
    accuracy = max(tol / 100, _FIT_REFINEMENT * FINEST_ACCURACY)
    wanted = np.searchsorted(problem.sampled_times, problem.times)
    coarse: Pass | None = None
    error = math.inf
    for _ in range(_MOST_PASSES):
        try:
            fine = problem.run(mesh, accuracy)
        except StepTooLongError:
            mesh = mesh.rescaled(2.0)
            continue
        density = _REFINEMENT
        if coarse is not None:
            # The difference is the error of the coarser pass, many times that of the finer.
            previous, error = error, fine.distance(coarse) / 2 + _rounding_error(problem)
            rho = fine.trajectory.rho
            excess = error * largest(rho) / largest(rho[wanted]) / tol
            at_floor = error < 3 * _rounding_error(problem) or (1e-9 > error > previous / 2)
            if excess <= 1 or at_floor:
                return fine, error
            density = min(2.0, max(density, (excess / 100) ** (1 / NODES)))
        coarse, mesh, accuracy = fine, mesh.rescaled(density), accuracy / _FIT_REFINEMENT
    if coarse is None:
        raise InputError("The two-time equation diverges at every step; weaken the coupling.")
    return coarse, error


def _at_step(problem: Problem, step: float) -> tuple[Pass, float]:
    """The kernels are fitted to rounding error here, so that the step alone sets the error."""
    mesh = fixed_mesh(problem.model, problem.end, step)
    phase = problem.variant.top_frequency(problem.model) * mesh.step * NODES
    if phase > np.pi * NODES:
        raise StepTooLongError
    solution = problem.run(mesh, 10 * FINEST_ACCURACY)
    # A coarser pass is the cheaper check, where there are enough panels to take some away.
    coarser = mesh.rescaled(1 / _REFINEMENT)
    if mesh.stretches[0].panels >= 8 and len(mesh.stretches) <= 2 and phase < _LONGEST_PHASE:
        error = solution.distance(problem.run(coarser, 300 * FINEST_ACCURACY)) / 2
    else:
        error = 2 * solution.distance(problem.run(mesh.rescaled(1.5), FINEST_ACCURACY))
    return solution, error + unresolved_drive(problem.model, mesh) + _rounding_error(problem)
