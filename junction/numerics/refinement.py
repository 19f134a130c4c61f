"""Error control by comparison: solve ever more finely, until two solutions agree."""

from collections.abc import Callable
from typing import TypeVar

from junction.numerics.exponentials import FINEST_ACCURACY

Solution = TypeVar("Solution")
_GAIN = 30


def refine(
    solve: Callable[[float, bool], Solution],
    error: Callable[[Solution, Solution, float], float],
    tol: float,
    allowed: float | None = None,
) -> tuple[Solution, Solution, float]:
    """Return the last solution, the one before it, and its error, which may still exceed ``tol``.

    ``solve`` takes the accuracy of the leads' fit, and whether its solution is only a check.
    ``error`` takes the finer solution, the coarser one and that accuracy. The error that is
    ``allowed`` is ``tol`` by default.
    """
    accuracy = max(tol / _GAIN, _GAIN * FINEST_ACCURACY)
    fine = solve(accuracy, True)
    while True:
        accuracy /= _GAIN
        coarse, fine = fine, solve(accuracy, False)
        distance = error(fine, coarse, accuracy)
        if distance <= (allowed or tol) or accuracy <= FINEST_ACCURACY:
            return fine, coarse, distance
