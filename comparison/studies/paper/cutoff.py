"""The cut-off of the paper's formula."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.steady.transport import spectral_function
from comparison.methods.long_times import steady_state
from comparison.methods.transient import solve
from comparison.studies.paper.validity import even_times
from junction.chains import spring_chain
from junction.leads import bose
from junction.numerics.arrays import Array
from junction.runtime import checks
from junction.system import Junction


@dataclass(frozen=True, eq=False)
class CutoffStudy:
    """The energy of the center with exact leads, and by the paper's formula at each cut-off.

    The dictionaries are keyed by the cut-off in bandwidths. ``integrand`` is the first <uu> entry
    of f_L B_L at ``frequencies``.
    """

    junction: Junction
    times: Array
    full: Array
    analytic: dict[float, Array]
    steady_full: float
    steady_analytic: dict[float, float]
    frequencies: Array
    integrand: Array


def cutoff_study(
    k_coupling: float = 0.5,
    k_center: float = 1.0,
    bandwidths: Sequence[float] = (1, 2, 4),
    sites: int = 1,
    end: float = 30.0,
    points: int = 601,
    **chain: Any,
) -> CutoffStudy:
    """Vary the cut-off of the paper's formula (figure 5).

    Parameters
    ----------
    k_coupling
        The entry of the force constants that joins each end site to its lead.
    k_center
        The spring within the center.
    bandwidths
        The cut-offs, in units of the leads' band top.
    sites
        The number of sites in the center.
    end
        The last time.
    points
        The number of evenly spaced times.
    **chain
        Further arguments of ``spring_chain``.
    """
    junction, times = spring_chain(sites, k_center, k_coupling, **chain), even_times(end, points)
    top = 2 * junction.scale.frequency
    cut = {
        n: junction.with_leads(cutoff=checks.positive("A bandwidth", n) * top) for n in bandwidths
    }
    frequencies = 1.1 * max(bandwidths) * top * np.linspace(-1, 1, 1200)
    quanta = bose.occupation(
        np.abs(frequencies) / junction.scale.frequency, junction.model.reservoirs[0].temperature
    )
    weight = np.where(frequencies > 0, quanta, -1 - quanta)
    return CutoffStudy(
        junction,
        times,
        solve(junction, times, "full").energy(),
        {n: solve(result, times, "analytic").energy() for n, result in cut.items()},
        steady_state(junction, "full").energy(),
        {n: steady_state(result, "analytic").energy() for n, result in cut.items()},
        frequencies,
        weight * spectral_function(junction, frequencies, lead=0, wide_band=True)[:, 0, 0].real,
    )
