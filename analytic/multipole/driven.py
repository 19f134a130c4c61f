"""The multipole method with a drive or a switch: the equal-time equations, panel by panel."""

from dataclasses import replace

import numpy as np

from junction.auxiliary.propagation import Propagation
from junction.auxiliary.stationary import Past
from junction.auxiliary.system import AuxiliarySystem
from junction.numerics.arrays import Array
from junction.numerics.exponentials import FINEST_ACCURACY
from junction.results.trajectory import Trajectory, tested_times
from junction.solving.method import Request

_TESTED_TIMES = 40


def evolve_driven(request: Request) -> Trajectory:
    """Return the exact transient. Fit and panels are refined until two runs agree."""
    model, times, tol = request.junction.model, request.times, request.workload.tol
    moments, repeats = np.unique(times, return_inverse=True)
    tested, end = tested_times(moments.size, _TESTED_TIMES), float(times[-1])
    rho = request.rho_before("A drive") if model.coupled else None

    def run(accuracy: float, when: Array) -> tuple[Trajectory, Past | None]:
        past = None if rho is None else Past.of(model, rho, end, accuracy)
        system = past.system if past else AuxiliarySystem(model, end, accuracy)
        initial = (
            past.covariance + system.embedded(model.kicked_state())
            if past
            else system.embedded(system.initial)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            return system.read(Propagation(system, accuracy).covariances(initial, when)), past

    accuracy = max(tol / 30, 30 * FINEST_ACCURACY)
    coarse = run(accuracy, moments[tested])[0]
    while True:
        accuracy /= 30
        fine, past = run(accuracy, moments)
        floor = max(accuracy, 1e-13, 1e-15 * end) + (past.error if past else 0.0)
        error = fine.select(tested).distance(coarse) + floor
        if error <= tol or accuracy <= FINEST_ACCURACY:
            doubts = fine.select(tested).doubts_from(coarse, model, moments[tested], floor)
            return replace(
                (past.change(fine) if past else fine).select(repeats), error=error, doubts=doubts
            )
        coarse = fine.select(tested)
