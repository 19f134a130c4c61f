"""The motion of a center whose leads act by the local force f = −Λ₀u − γp."""

import numpy as np

from junction.model import Model, generator
from junction.numerics.arrays import Array


def damping_matrix(model: Model) -> Array:
    """Return γ in the coordinates of the center."""
    return np.asarray(model.contacts @ model.friction @ model.contacts.T)


def damped_generator(model: Model) -> Array:
    """Return M = −iΩ_eff = [[0, 1], [−(K + Λ₀), −γ]]."""
    return generator(model.softened, damping_matrix(model))


def slipped_state(model: Model) -> Array:
    """Return ρ(0) after the kick p → p − γu that a sudden coupling to such leads gives."""
    kick = np.eye(2 * model.size)
    kick[model.size :, : model.size] = -damping_matrix(model)
    return np.asarray(kick @ model.initial_state() @ kick.T)


def local_force(model: Model, rho: Array) -> Array:
    """Return Re<f φ>, shape (..., channels, 2N)."""
    law = np.hstack([model.static @ model.contacts.T, model.friction @ model.contacts.T])
    return np.asarray(-law @ rho.real)
