"""The transient by a closed formula."""

from collections.abc import Collection

from numpy.typing import ArrayLike

from analytic.multipole.evolution import MULTIPOLE
from analytic.wide_band.formula import checked_evaluation, wide_band_methods
from junction.results.result import Result
from junction.solving.running import solve_with
from junction.system import Junction


def solve(
    junction: Junction,
    times: ArrayLike,
    method: str = "analytic",
    tol: float = 1e-6,
    *,
    keep: Collection[str] = ("rho",),
    evaluation: str = "auto",
) -> Result:
    """Return ρ(t) by ``"analytic"``, ``"analytic-slip"`` or, with exact leads, ``"multipole"``.

    The arguments are those of ``phonoflux.solve``.
    """
    methods = wide_band_methods(checked_evaluation(evaluation, method)) | {
        MULTIPOLE.name: MULTIPOLE
    }
    return solve_with(methods, junction, times, method, tol, keep=keep)
