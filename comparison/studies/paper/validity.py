"""The methods side by side on a spring chain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from comparison.methods.table import PAPER_METHODS
from comparison.side_by_side import Comparison, compare
from junction.chains import spring_chain
from junction.numerics.arrays import Array
from junction.runtime import checks


def validity_study(
    k_coupling: float = 0.5,
    k_center: float = 1.0,
    sites: int = 2,
    end: float = 30.0,
    points: int = 601,
    methods: Sequence[str] = PAPER_METHODS,
    tol: float = 1e-6,
    **chain: Any,
) -> Comparison:
    """Compare the methods on a spring chain (figures 3, 4 and 6).

    Further keywords, such as ``t_left``, go to ``spring_chain``; so too in the other studies.

    Parameters
    ----------
    k_coupling
        The entry of the force constants that joins each end site to its lead.
    k_center
        The spring within the center.
    sites
        The number of sites in the center.
    end
        The last time.
    points
        The number of evenly spaced times.
    methods
        The names of the methods to run.
    tol
        The relative error to reach.
    **chain
        Further arguments of ``spring_chain``.
    """
    junction = spring_chain(sites, k_center, k_coupling, **chain)
    return compare(junction, even_times(end, points), methods, tol)


def even_times(end: float, points: int) -> Array:
    return np.linspace(0, checks.positive("end", end), checks.integer("points", points, minimum=2))


FOUR_SITE_CASES = {"a": (1 / 2, 1.0), "b": (1 / 4, 2 / 3), "c": (1 / 8, 1 / 3)}
"""The coupling and the center's spring in the paper's figure 6."""
