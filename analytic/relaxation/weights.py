"""The relaxation time τ: the last time at which |J/J_steady − 1| exceeds a threshold.

J − J_steady is written as a sum of decaying exponentials, whose envelope says where to look.
"""

import numpy as np

from junction.errors import NoSteadyStateError
from junction.model import Model
from junction.numerics.arrays import Array


def current_weights(model: Model, bonds: list[tuple[int, int]]) -> Array:
    """Return the symmetric O with Tr(O Re ρ) = the mean current on the bonds."""
    weights = np.zeros((2 * model.size,) * 2)
    for j, k in bonds:
        weights[model.size + j, k] += model.stiffness[j, k]
        weights[model.size + k, j] -= model.stiffness[j, k]
    symmetric: Array = (weights + weights.T) / (4 * len(bonds))
    return symmetric


def pair_rates(model: Model, rates: Array) -> tuple[Array, Array]:
    """Return λ_n + λ_m*, and which pairs never change, so that they belong to the steady state.

    A pair that merely decays slowly is not among them, however slow it is.
    """
    sums = rates[:, None] + rates.conj()
    zero = np.abs(rates).argsort().argsort() < model.zero_modes.shape[1]
    return sums, np.outer(zero, zero) | (np.abs(sums) < 1e-14)


def too_slow() -> NoSteadyStateError:
    return NoSteadyStateError(
        "There is no relaxation time: the current does not come within the threshold of its "
        "steady value in any time that can be computed, because a mode is (almost) undamped."
    )
