"""The finite part of a stationary <uu>: all but its block between two zero modes, which diverges.

The zero modes Z diffuse against the leads' friction γ, with the mobility M = Z (Zᵀ γ Z)⁻¹ Zᵀ. The
other coordinates follow the force on them at once, through the pseudo-inverse of K + Λ₀.
"""

import numpy as np

from junction.errors import InputError
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.response.markovian import damping_matrix


def has_finite_part(model: Model) -> bool:
    """Whether every zero mode meets a friction. One that bends a lead does not."""
    if not (modes := model.zero_modes).size:
        return True
    try:
        damping = modes.T @ friction_times(model, modes)
    except InputError:
        return False
    return bool(np.linalg.eigvalsh(damping)[0] > 1e-9 * largest(damping))


def friction_times(model: Model, vectors: Array, thermal: bool = False) -> Array:
    """Return γ·vectors; if ``thermal``, with each lead's part times its temperature."""
    product = np.zeros(vectors.shape)
    for lead in model.reservoirs:
        block = lead.at_contact(lead.spectrum.friction()) * (
            lead.white_temperature if thermal else 1
        )
        product[lead.touched] += block @ vectors[lead.touched]
    return product


def diffusion(model: Model) -> Array:
    """Return D of the zero modes' amplitudes, whose variance grows as 2Dt."""
    modes = model.zero_modes
    mobile = np.linalg.pinv(modes.T @ friction_times(model, modes))
    return np.asarray(mobile @ modes.T @ friction_times(model, modes, True) @ mobile)


def mobility(model: Model) -> Array:
    modes = model.zero_modes
    return np.asarray(modes @ np.linalg.pinv(modes.T @ damping_matrix(model) @ modes) @ modes.T)


def static_response(model: Model) -> Array:
    """Return the displacement under a constant force, less the drift of the zero modes."""
    rigid = model.zero_modes @ model.zero_modes.T
    compliance: Array = np.linalg.inv(model.softened + rigid) - rigid
    if rigid.any() and has_finite_part(model):
        return np.asarray(
            compliance @ (np.eye(model.size) - damping_matrix(model) @ mobility(model))
        )
    return compliance


def static_green(model: Model) -> Array:
    """Return the finite part of G at ω = 0."""
    response = static_response(model)
    return np.asarray(response.T @ model.softened @ response)


def white_noise(model: Model) -> Array:
    """Return half the power of the leads' noise at ω = 0."""
    return np.asarray(
        sum(r.white_temperature * r.embed(r.spectrum.friction()) for r in model.reservoirs)
    )
