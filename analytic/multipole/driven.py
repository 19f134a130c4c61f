"""The multipole method with a drive or a switch: the equal-time equations, panel by panel."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from junction.auxiliary.propagation import Propagation
from junction.auxiliary.stationary import StationaryPast
from junction.auxiliary.system import AuxiliarySystem
from junction.numerics.refinement import refine
from junction.solving.method import Request
from junction.states.trajectory import Trajectory, tested_times

_TESTED_TIMES = 40


class _Run(NamedTuple):
    whole: Trajectory
    tested: Trajectory
    past: StationaryPast | None
    floor: float
    """The error that two runs may share."""


def evolve_driven(request: Request) -> Trajectory:
    """Return the exact transient. Fit and panels are refined until two runs agree."""
    model, times, tol = request.junction.model, request.times, request.workload.tol
    moments, repeats = np.unique(times, return_inverse=True)
    tested, end = tested_times(moments.size, _TESTED_TIMES), float(times[-1])
    rho = request.rho_before("A drive") if model.coupled else None

    def run(accuracy: float, check: bool) -> _Run:
        past = None if rho is None else StationaryPast.of(model, rho, end, accuracy)
        system = past.system if past else AuxiliarySystem(model, end, accuracy)
        initial = (
            past.covariance + system.embedded(model.kicked_state())
            if past
            else system.embedded(system.initial)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            when = moments[tested] if check else moments
            sampled = system.read(Propagation(system, accuracy).covariances(initial, when))
        floor = max(accuracy, 1e-13, 1e-15 * end) + (past.error if past else 0.0)
        return _Run(sampled, sampled if check else sampled.select(tested), past, floor)

    fine, coarse, error = refine(run, lambda a, b, _: a.tested.distance(b.tested) + a.floor, tol)
    errors = fine.tested.observable_errors_from(coarse.tested, model, moments[tested], fine.floor)
    trajectory = fine.past.change(fine.whole) if fine.past else fine.whole
    return replace(trajectory.select(repeats), error=error, observable_errors=errors)
