"""The transient by the Kadanoff–Baym equations."""

from collections.abc import Collection

from numpy.typing import ArrayLike

from junction.results.plane import TwoTimeResult
from junction.results.result import Result
from junction.runtime.files import Location
from junction.solving.method import Method, by_name
from junction.solving.running import plane_with, solve_with
from junction.solving.workload import SAMPLES
from junction.system import Junction
from kb_solver.anharmonic.method import HARTREE, SECOND_BORN
from kb_solver.langevin.method import LANGEVIN
from kb_solver.one_time.method import ONE_TIME
from kb_solver.sparse.method import SPARSE
from kb_solver.two_time.variants import PAPER_VARIANTS

KB_METHODS = by_name(*PAPER_VARIANTS, HARTREE, SECOND_BORN, ONE_TIME, SPARSE, LANGEVIN)


def solve(
    junction: Junction,
    times: ArrayLike,
    method: str | Method = "full",
    tol: float = 1e-6,
    step: float | None = None,
    *,
    keep: Collection[str] = ("rho",),
    checkpoint: Location | None = None,
    memory: float | str | None = None,
    samples: int = SAMPLES,
    seed: int = 0,
) -> Result:
    """Return ρ(t) by a two-time method, by ``"one-time"`` or by ``"langevin"``.

    The arguments are those of ``phonoflux.solve``.
    """
    return solve_with(
        KB_METHODS,
        junction,
        times,
        method,
        tol,
        step,
        keep,
        checkpoint,
        memory=memory,
        samples=samples,
        seed=seed,
    )


def solve_plane(
    junction: Junction,
    times: ArrayLike,
    method: str | Method = "full",
    tol: float = 1e-6,
    step: float | None = None,
    *,
    memory: float | str | None = None,
    second_times: ArrayLike | None = None,
    coordinates: ArrayLike | None = None,
) -> TwoTimeResult:
    """Return D^<, D^> and D^R at pairs of times. The arguments are those of ``two_time``."""
    return plane_with(
        KB_METHODS, junction, times, method, tol, step, memory, second_times, coordinates
    )
