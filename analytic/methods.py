"""The transient by a closed formula."""

from collections.abc import Collection

from numpy.typing import ArrayLike

from analytic.multipole.evolution import MULTIPOLE
from analytic.wide_band.formula import ANALYTIC, ANALYTIC_SLIP
from junction.results.result import Result
from junction.solving.method import Method, by_name
from junction.solving.running import solve_with
from junction.system import Junction

_METHODS = by_name(ANALYTIC, ANALYTIC_SLIP, MULTIPOLE)


def solve(
    junction: Junction,
    times: ArrayLike,
    method: str | Method = "analytic",
    tol: float = 1e-6,
    *,
    keep: Collection[str] = ("rho",),
    evaluation: str = "auto",
) -> Result:
    """Return ρ(t) by ``"analytic"``, ``"analytic-slip"`` or, with exact leads, ``"multipole"``.

    The arguments are those of ``phonoflux.solve``.
    """
    return solve_with(_METHODS, junction, times, method, tol, keep=keep, evaluation=evaluation)
