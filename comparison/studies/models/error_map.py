"""Where each approximation holds."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from comparison.sweeps.grid import sweep
from junction.chains import spring_chain
from junction.errors import PhonofluxWarning, ignoring


def error_map_study(
    k_centers: ArrayLike,
    k_couplings: ArrayLike,
    methods: Sequence[str] = ("wb", "wb-1", "wb-2", "analytic"),
    sites: int = 2,
    end: float = 30.0,
    **options: Any,
) -> xr.Dataset:
    """Return each method's rms error of the middle current, relative to the exact rms.

    Unstable chains hold NaN. Further keywords go to ``sweep``.

    Parameters
    ----------
    k_centers
        The springs within the center, along one axis of the map.
    k_couplings
        The couplings to the leads, along the other.
    methods
        The names of the methods to run.
    sites
        The number of sites in the center.
    end
        The last time.
    **options
        Further arguments of ``sweep``.
    """
    grid: dict[str, Any] = {"k_center": k_centers, "k_coupling": k_couplings}
    times = np.linspace(0, end, 151)

    def currents(method: str) -> xr.DataArray:
        with ignoring(PhonofluxWarning, "The junction is unstable"):
            chain = partial(spring_chain, sites)
            return sweep(chain, grid, ["current"], method=method, tol=1e-3, times=times, **options)[
                "current"
            ]

    exact = currents("multipole")
    size = (exact**2).mean("time", skipna=False)
    return xr.Dataset(
        {
            m: (((currents(m) - exact) ** 2).mean("time", skipna=False) / size) ** 0.5
            for m in methods
        }
    )
