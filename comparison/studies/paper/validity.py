"""The methods side by side, on a spring chain or on any junction."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from comparison.side_by_side import Comparison, compare
from junction.chains import spring_chain
from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.runtime import checks
from junction.system import Junction, checked_junction

_PAPER = ("full", "wb", "wb-1", "wb-2", "analytic")


def validity_study(
    k_coupling: float | Junction = 0.5,
    k_center: float = 1.0,
    sites: int = 2,
    end: float | str = 30.0,
    points: int = 601,
    methods: Any = _PAPER,
    tol: float = 1e-6,
    *,
    junction: Junction | None = None,
    times: ArrayLike | None = None,
    **chain: Any,
) -> Comparison:
    """Compare the methods on a spring chain, as in figures 3, 4 and 6, or on your junction.

    Parameters
    ----------
    k_coupling
        The entry of the force constants that joins each end site to its lead; or the ``junction``.
    k_center
        The spring within the center.
    sites
        The number of sites in the center. These three describe the chain, and not a ``junction``.
    end
        The last time.
    points
        The number of evenly spaced times.
    methods
        Anything that ``compare`` takes. By default they are those of the paper's five that apply.
    tol
        The relative error to reach.
    junction, times
        Your own, in place of the chain and of the even times.
    **chain
        Further arguments of ``spring_chain``, such as ``t_left``.
    """
    subject = studied(junction, times, end, points, k_coupling, k_center, sites, chain)
    return compare(*subject, None if methods is _PAPER else methods, tol)


def studied(
    junction: Junction | None,
    times: ArrayLike | None,
    end: float | str,
    points: int,
    k_coupling: float | Junction,
    k_center: Any,
    sites: int,
    chain: dict[str, Any],
) -> tuple[Junction, Array]:
    """Return the junction and the times of a study. They may be its first two arguments."""
    if isinstance(k_coupling, Junction):
        junction, times = k_coupling, k_center if np.ndim(k_center) else times
    elif junction is None:
        junction, chain = spring_chain(sites, k_center, k_coupling, **chain), {}
    if chain:
        raise InputError(
            f"{', '.join(chain)} would describe a spring chain, but a junction is given; change "
            "that with replace or with_leads."
        )
    if times is None:
        times = even_times(checked_junction(junction).quantity("end", end, "time"), points)
    return junction, checked_junction(junction).checked_times(times)


def even_times(end: float, points: int) -> Array:
    return np.linspace(0, checks.positive("end", end), checks.integer("points", points, minimum=2))


FOUR_SITE_CASES = {"a": (1 / 2, 1.0), "b": (1 / 4, 2 / 3), "c": (1 / 8, 1 / 3)}
"""The coupling and the center's spring in the paper's figure 6."""
