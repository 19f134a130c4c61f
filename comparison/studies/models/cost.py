"""Error against run time."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from comparison.bench.work_precision import work_precision
from junction.numerics.arrays import Array
from junction.system import Junction


def cost_study(
    junction: Junction, times: ArrayLike, tolerances: Sequence[float] = (1e-3, 1e-5, 1e-7, 1e-9)
) -> dict[str, Array]:
    """Return the rows (tol, run time, error) of ``work_precision`` for each method that applies.

    The error of a wide-band method is that of its model, so it has the first two rows only.

    Parameters
    ----------
    junction
        The center with its leads.
    times
        Increasing times from 0 on, in fs in physical units. Text like "2 ps" works too.
    tolerances
        The values of ``tol`` at which each method is run.
    """
    found = work_precision(junction, times, None, tolerances)
    rows = {name: [run[1:] for run in found.runs if run.method == name] for name in found.methods}
    return {
        name: np.array(own if found.methods[name].exact else own[:2])
        for name, own in rows.items()
        if own
    }
