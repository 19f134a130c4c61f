"""The multipole formula as a method: fits are refined until two agree."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from analytic.multipole.driven import evolve_driven
from analytic.multipole.eigenbasis import Eigenbasis
from analytic.steady.faint_currents import ExactLimit
from junction.auxiliary.displacement import displaced
from junction.auxiliary.heating import heated
from junction.auxiliary.system import LONGEST_FIT, AuxiliarySystem
from junction.errors import AccuracyError, missed
from junction.model import Model
from junction.numerics.arrays import EPSILON, Array, largest
from junction.numerics.refinement import refine
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.solving.method import NamedMethod, Request, Style
from junction.solving.palette import SKY
from junction.solving.workload import Workload, displacement_cost, heating_cost, propagation_cost
from junction.states.trajectory import Trajectory, tested_times

_TESTED_TIMES = 40


def _by_propagation(system: AuxiliarySystem, times: Array) -> Trajectory:
    """For a defective M, which has no eigenbasis: Van Loan's exponential, then doubling."""
    size, centre = len(system.rate), 2 * system.model.size
    joint = np.block([[system.rate, system.source], [np.zeros((size, size)), -system.rate.T]])
    changes = np.empty((times.size, len(system.outputs), centre))
    covariance, known = np.zeros((size, size)), -1.0
    for number, interval in enumerate(np.diff(times, prepend=0.0)):
        if abs(interval - known) > 4 * EPSILON * times[number]:
            doublings = max(0, math.ceil(math.log2(8 * interval + 1e-300)))
            short = expm(joint * interval / 2**doublings)
            step, gain = short[:size, :size], short[:size, size:] @ short[:size, :size].T
            for _ in range(doublings):
                step, gain = step @ step, gain + step @ gain @ step.T
            known = interval
        covariance = gain + step @ covariance @ step.T
        changes[number] = system.outputs @ covariance[:, :centre]
    return system.trajectory(changes)


def _evaluate(system: AuxiliarySystem, times: Array, tol: float, exact: ExactLimit) -> Trajectory:
    basis = Eigenbasis(system)
    trajectory = system.trajectory(basis.transient(times) + basis.constant)
    scale = max(largest(trajectory.rho), 1e-300)
    if not basis.rounding < max(tol, 1e-11) / 4 * scale:
        return _by_propagation(system, times)
    trajectory = replace(trajectory, error=basis.rounding / scale)
    if not basis.settles:
        return trajectory
    return (
        exact.imposed(trajectory, system.trajectory(basis.constant[None].copy()), tol / 3 * scale)
        or trajectory
    )


def evolve(model: Model, times: Array, tol: float) -> Trajectory:
    """Return the exact transient. Fits are refined until two agree, or the run is refused."""
    horizon = min(float(times[-1]), LONGEST_FIT)
    # Beyond the longest fit only a state that has already settled can be given.
    moments, repeats = np.unique(np.minimum(times, horizon), return_inverse=True)
    tested = tested_times(moments.size, _TESTED_TIMES)
    exact = ExactLimit(model)

    def run(accuracy: float, check: bool) -> tuple[Trajectory, Trajectory]:
        """Return the trajectory, and the same at the tested times with the fit's own error."""
        system = AuxiliarySystem(model, horizon, accuracy)
        trajectory = _evaluate(system, moments[tested] if check else moments, tol, exact)
        error = trajectory.error + max(accuracy, 1e-13)
        if times[-1] > horizon and not check:
            late = _evaluate(system, horizon * np.array([0.31, 0.57, 1.0]), tol, exact)
            error += late.select(np.array([0, 1])).distance(late.select(np.array([2, 2])))
        return trajectory, replace(trajectory if check else trajectory.select(tested), error=error)

    (fine, sample), (_, coarse), error = refine(
        run, lambda a, b, _: a[1].distance(b[1]) + a[1].error, tol
    )
    if not error <= tol:
        raise AccuracyError(
            missed(
                "'multipole'",
                error,
                tol,
                "A fit of the leads cannot hold for ever where a state does not decay (a bound "
                "state, a zero mode), nor below rounding errors. Ask for earlier times or a larger "
                "tol, or use 'one-time' or 'full'.",
            )
        )
    assert fine.force_rate is not None
    fine.rho[moments == 0] = model.initial_state()
    fine.force[moments == 0] = fine.force_rate[moments == 0] = 0.0
    errors = sample.observable_errors_from(coarse, model, moments[tested], 4 * EPSILON)
    return replace(fine.select(repeats), error=error, observable_errors=errors)


def _cost(workload: Workload) -> Cost:
    if workload.model.time_dependent:
        return propagation_cost(workload)
    size, channels = workload.model.phase_shape
    horizon = min(workload.end, LONGEST_FIT)
    total = size + 2 * channels * workload.exponentials(horizon, shared=False)
    fits = 1e7 * math.log(20 + horizon) ** 2 * len({r.spectrum for r in workload.model.reservoirs})
    operations = fits + 150 * total**3 + workload.points * 4 * size * total * (total + size + 60)
    work = Cost(operations / OPERATIONS_PER_SECOND, 200 * total**2)
    return work + workload.lead_samples(30 * horizon + 600) + workload.output(3)


class Multipole(NamedMethod):
    name, label, style = "multipole", "Multipole", Style(SKY, (0, (2.5, 2.5)), 1.2, "X")
    time_dependent = automatic = own_noise = True

    def run(self, request: Request) -> list[Trajectory]:
        model, times, tol = request.junction.model, request.times, request.workload.tol
        connected = evolve_driven(request) if model.time_dependent else evolve(model, times, tol)
        return list(heated([displaced(connected, model, times, tol)], model, times, tol))

    def work(self, workload: Workload) -> Cost:
        return _cost(workload) + displacement_cost(workload) + heating_cost(workload)


MULTIPOLE = Multipole()
