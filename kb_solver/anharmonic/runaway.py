"""Tells a solution that runs away from a step that is merely too long."""

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.response.anharmonic.stiffening import stiffened_top
from junction.solving.trust import Runaway
from kb_solver.two_time.triangle import StepTooLongError

UNSTABLE = (
    "the approximation or the drive is unstable at this strength; weaken it, or use 'langevin'"
)


def require_bounded(
    model: Model, mean: Array, covariance: Array, start: float, length: float, failed: bool
) -> None:
    """Judge <u> and the connected ρ after a panel, or before one whose iteration ``failed``."""
    terms = model.all_terms
    spread = terms.spread(covariance)
    stiffening, top = terms.stiffening(mean @ terms.vectors, spread), stiffened_top(model)
    if not failed and np.abs(stiffening).sum() < top**2 and spread.min() >= 0:
        return  # the eigenvalues below cannot have moved far enough
    springs = np.linalg.eigvalsh(model.softened + terms.springs(stiffening))
    bottomless = ((terms.quartic < 0) | ((terms.quartic == 0) & (terms.cubic != 0))).any()
    if bottomless and springs[0] < -(0.02 if failed else 1.0) * top**2:
        raise Runaway(
            start,
            "the potential has no lower bound, and the center has crossed its barrier; add a "
            "positive quartic constant",
        )
    if (failed and length * top < 0.5) or not largest(springs) < 400 * top**2 or spread.min() < 0:
        if length * top > 1.5:
            raise StepTooLongError
        raise Runaway(start, UNSTABLE)
