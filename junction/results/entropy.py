"""Entropy and entanglement of a Gaussian state."""

import numpy as np
from scipy.special import xlogy

from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array
from junction.runtime import checks
from junction.starts import symplectic_eigenvalues
from junction.states.base import State

_ROUGH = 1e-3  # of a symplectic eigenvalue; a solver's own error stays below this


def _covariance(state: State) -> Array:
    mean = state.mean()
    return np.asarray(state.rho().real - mean[..., :, None] * mean[..., None, :])


def _physical_eigenvalues(covariance: Array, quantity: str) -> Array:
    values = symplectic_eigenvalues(covariance)
    if values.min() < 0.5 - _ROUGH:
        warn(
            f"This ρ breaks the uncertainty relation: a symplectic eigenvalue is "
            f"{values.min():.3g}, below 1/2. No state has it, so its {quantity} means little.",
            ValidityWarning,
        )
    return values.clip(0.5)


def entropy(state: State) -> Array:
    values = _physical_eigenvalues(_covariance(state), "entropy")
    return np.asarray(
        (xlogy(values + 0.5, values + 0.5) - xlogy(values - 0.5, values - 0.5)).sum(-1)
    )


def log_negativity(state: State, coordinates: object, others: object) -> Array:
    size = state.junction.size

    def checked(name: str, given: object) -> Array:
        return np.unique(
            checks.indices(name, np.ravel(checks.array(name, given)), size, "the center")
        )

    first = checked("coordinates", coordinates)
    second = np.setdiff1d(range(size), first) if others is None else checked("others", others)
    if not (first.size and second.size) or np.intersect1d(first, second).size:
        raise InputError(
            f"Entanglement needs two separate sets of coordinates, not {first.tolist()} and "
            f"{second.tolist()}."
        )
    both = np.append(first, second)
    entries = np.append(both, size + both)
    covariance = _covariance(state)[..., entries[:, None], entries]
    _physical_eigenvalues(covariance, "entanglement")
    signs = np.where(np.isin(entries, size + first), -1.0, 1.0)  # the partial transpose
    values = symplectic_eigenvalues(covariance * np.outer(signs, signs))
    return np.asarray(-np.log(2 * values.clip(1e-300, 0.5)).sum(axis=-1) + 0.0)
