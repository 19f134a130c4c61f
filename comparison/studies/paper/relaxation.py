"""Relaxation times of chains."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from comparison.sweeps.grid import sweep
from junction.chains import spring_chain
from junction.runtime import checks
from junction.system import Junction


@checks.wide_band_by_default("method", "'multipole'")
def relaxation_study(
    sites: Sequence[int] = range(2, 17),
    coupling_ratios: ArrayLike = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
    t_left: float = 330.0,
    t_right: float = 270.0,
    method: str = "analytic",
    k_center: float = 0.625,
    k_lead: float = 1.0,
    **options: Any,
) -> xr.Dataset:
    """Return ``relaxation_time`` (fs) over ``sites`` and ``coupling_ratio`` = k_λC/k_C (figure 8).

    Springs are in eV/(Å² u) and temperatures in K. Further keywords go to ``sweep``.

    Parameters
    ----------
    sites
        The lengths of the chains.
    coupling_ratios
        The couplings to the leads, over the center's spring.
    t_left
        The temperature of the left lead, in K in physical units.
    t_right
        That of the right lead.
    method
        "analytic" for wide-band leads, or an exact method.
    k_center
        The spring within the center.
    k_lead
        The spring within the leads.
    **options
        Further arguments of ``sweep``.
    """
    chain = partial(
        _physical_chain, k_center=k_center, k_lead=k_lead, t_left=t_left, t_right=t_right
    )
    grid: dict[str, Any] = {"sites": sites, "coupling_ratio": coupling_ratios}
    return sweep(chain, grid, ["relaxation_time"], method=method, **options)


def _physical_chain(sites: int, coupling_ratio: float, k_center: float, **chain: Any) -> Junction:
    return spring_chain(sites, k_center, coupling_ratio * k_center, units="physical", **chain)
