"""The coupled junction in equilibrium, bound states included."""

import numpy as np

from junction.leads import bose
from junction.model import Model, gaussian_state
from junction.numerics.arrays import Array
from junction.response.green import Green
from junction.response.zero_modes import static_green


def equilibrium_state(model: Model, temperature: float) -> Array:
    """Return ρ as a sum over G(iν). With a zero mode, <uu> is at most its finite part."""
    if model.zero_modes.size:
        # Slower poles would only add to the block that diverges, and its rounding to the rest.
        temperature = max(temperature, 1e-6 * model.top_frequency)
    poles, weights = bose.imaginary_poles(temperature, model.top_frequency)
    self_energies = Green(model).self_energies(1j * poles)
    uu = temperature * static_green(model)
    pp = temperature * np.eye(model.size)
    for pole, weight, *at_pole in zip(poles, weights, *self_energies, strict=True):
        shifts = (lead.embed(one.real) for lead, one in zip(model.reservoirs, at_pole, strict=True))
        squares, vectors = np.linalg.eigh(model.stiffness + sum(shifts))
        squares = squares.clip(0)
        shares = vectors * (2 * weight / (squares + pole**2))
        uu += shares @ vectors.T
        pp += (shares * squares) @ vectors.T
    return gaussian_state(uu, pp)
