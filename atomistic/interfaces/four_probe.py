"""The conductance that refers to the local temperatures on the two sides."""

from collections.abc import Callable, Sequence

import numpy as np

from junction.errors import AccuracyWarning, warn, warn_if_missed
from junction.numerics.arrays import Array, largest

_FINEST = 3e-4  # of the three conductances; the cost grows about as 1/tol²


def four_probe(values: Sequence[Array], errors: Sequence[Array]) -> tuple[Array, Array]:
    """Return G₄ and its error, from G and the two ballistic limits with theirs.

    Where the resistance is within its error of 0, both are infinite.
    """
    with np.errstate(all="ignore"):
        inverse = 1 / np.array(values)
        resistance = inverse[0] - (inverse[1] + inverse[2]) / 2
        parts = np.array(errors) * inverse**2
        doubt = parts[0] + (parts[1] + parts[2]) / 2
        value = np.where(resistance > doubt, 1 / resistance, np.inf)
        error = np.where(resistance > doubt, 1 / (resistance - doubt) - value, np.inf)
    return np.where(values[0] > 0, value, 0.0), np.where(values[0] > 0, error, 0.0)


def refined(
    conductances: Callable[[float], tuple[list[Array], list[Array]]], tol: float
) -> tuple[Array, float]:
    """Return G₄ and its relative error. It is a difference, so its parts need a smaller tol."""
    inner = min(tol, 1e-2)
    while True:
        values, errors = conductances(inner)
        value, error = four_probe(values, errors)
        finite = np.isfinite(value) & (value > 0)
        miss = largest(error[finite] / value[finite])
        if np.isinf(value).any():
            enough = inner <= 2e-3 or np.allclose(values[1:], values[0], rtol=1e-3, atol=0)
            finer = 2e-3
        else:
            enough, finer = (
                miss <= tol or inner <= _FINEST,
                inner * min(0.8 * tol / (miss or tol), 0.7),
            )
        if enough:
            break
        inner = max(finer, _FINEST)
    if np.isinf(value).any():
        warn(
            "The interface's own resistance is within its error of 0, as in a perfect crystal, so "
            "the four-probe conductance is given as infinite.",
            AccuracyWarning,
        )
    warn_if_missed("The four-probe conductance", miss, tol, "It is a small difference.")
    return value, miss
