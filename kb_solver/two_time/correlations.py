"""The correlations between center and leads at t = 0, as a further term of P(t, t').

They do not enter the collision integrals, whose noise knows only t > 0. They are carried by the
joint propagator alone, so they add U(t) D U(t')ᵀ to the solution of the uncoupled start.
"""

from dataclasses import replace

import numpy as np

from junction.auxiliary.propagation import Propagation
from junction.auxiliary.stationary import StationaryPast
from junction.numerics.arrays import Array, largest
from junction.numerics.refinement import refine
from junction.solving.method import Request
from kb_solver.two_time.passes import Pass


def with_correlations(last: Pass, request: Request, rho: Array) -> Pass:
    """Turn a pass of the uncoupled start into that of the coupled one. Its plane stays whole."""
    model, tol = request.junction.model, request.workload.tol
    times, repeats = np.unique(request.times, return_inverse=True)
    centre, scale = len(rho), largest(last.trajectory.rho)

    def solve(accuracy: float, _: bool) -> tuple[Array, StationaryPast, Array, Array]:
        past = StationaryPast.of(model, rho, float(times[-1]), accuracy)
        motions = Propagation(past.system, accuracy).motions(times)[repeats]
        carried = motions @ (past.covariance - past.system.embedded(model.thermal_state()))
        return carried @ motions[:, :centre].mT, past, motions, carried

    (added, past, motions, carried), _, error = refine(
        solve,
        lambda fine, coarse, _: largest(fine[0] - coarse[0]) / scale + fine[1].error,
        tol,
        tol / 3,
    )
    uncoupled, extra = last.trajectory, past.system.read(added)
    assert (
        uncoupled.force_rate is not None
        and extra.force_rate is not None
        and uncoupled.observable_errors is not None
    )
    whole = replace(
        uncoupled,
        rho=uncoupled.rho + extra.rho.real,
        force=uncoupled.force + extra.force,
        force_rate=uncoupled.force_rate + extra.force_rate,
        observable_errors=uncoupled.observable_errors + error * scale,
    )
    whole = replace(whole, error=(uncoupled.error + error) * scale / largest(whole.rho))
    if last.plane is not None and (part := request.plane) is not None:
        right = motions[np.ix_(part.second, part.entries)].mT
        for row, left in zip(last.plane, carried[np.ix_(part.first, part.entries)], strict=True):
            row += left @ right
    return Pass(past.change(whole), last.plane)
