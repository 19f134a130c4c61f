"""Error against run time."""

import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from comparison.methods.table import METHODS
from comparison.methods.transient import solve
from junction.errors import AccuracyWarning, ignoring
from junction.numerics.arrays import Array, largest
from junction.runtime.progress import track
from junction.states.formulas import dimensionless
from junction.system import Junction


def cost_study(
    junction: Junction, times: ArrayLike, tolerances: Sequence[float] = (1e-3, 1e-5, 1e-7, 1e-9)
) -> dict[str, Array]:
    """Return for each harmonic method the rows (tol, run time, error of ρ against the exact
    solution).

    The error of a wide-band method is that of its model, so it is run at the first two only.
    Each method is measured against another one, which is good to about 1e-13.

    Parameters
    ----------
    junction
        The center with its leads.
    times
        Increasing times from 0 on, in fs in physical units. Text like "2 ps" works too.
    tolerances
        The values of ``tol`` at which each method is run.
    """
    with ignoring(AccuracyWarning):
        references = {
            method: dimensionless(
                solve(junction, times, method, 1e-11).rho, junction.frequency_scale
            )
            for method in (METHODS["one-time"], METHODS["full"])
        }
    table = {}
    for name, method in METHODS.items():
        if method.anharmonic or method.local:
            continue
        rows, exact = [], next(rho for other, rho in references.items() if other is not method)
        for tol in track(tolerances if method.exact else tolerances[:2], name):
            began = time.perf_counter()
            result = solve(junction, times, name, tol)
            seconds = time.perf_counter() - began
            gap = largest(dimensionless(result.rho, junction.frequency_scale) - exact)
            rows.append((tol, seconds, gap / largest(exact)))
        table[name] = np.array(rows)
    return table
