"""The transient by the Kadanoff–Baym equations."""

from collections.abc import Collection

from numpy.typing import ArrayLike

from junction.results.result import Result
from junction.runtime.files import Location
from junction.solving.running import solve_with
from junction.system import Junction
from kb_solver.one_time.method import ONE_TIME
from kb_solver.two_time.method import STEPPED_METHODS


def solve(
    junction: Junction,
    times: ArrayLike,
    method: str = "full",
    tol: float = 1e-6,
    step: float | None = None,
    *,
    keep: Collection[str] = ("rho",),
    checkpoint: Location | None = None,
) -> Result:
    """Return ρ(t) by ``"full"``, ``"wb"``, ``"wb-1"``, ``"wb-2"`` or ``"one-time"``.

    The arguments are those of ``phonoflux.solve``.
    """
    methods = STEPPED_METHODS | {ONE_TIME.name: ONE_TIME}
    return solve_with(methods, junction, times, method, tol, step, keep, checkpoint)
