"""The equilibrium of a large center atom by atom, from G at a few imaginary frequencies.

Each atom's equilibrium values are integrals of smooth functions over its local spectrum. Any
spectrum that reproduces ν² G(iν) on a logarithmic grid of ν gives the same integrals, with an error
that falls exponentially with the grid's density. G(iν) is real, and needs no care for resonances.
"""

import math
from functools import lru_cache

import numpy as np

from junction.leads import bose
from junction.model import Model
from junction.numerics.arrays import Array
from junction.response.green import Green

_SPACING = 0.45  # in ln ν; the error is about e^{−π²/spacing}
_COLDEST = 3e-5  # of the highest frequency


class LocalEquilibrium:
    """``frequencies`` are the nodes of that spectrum."""

    def __init__(self, model: Model) -> None:
        self._model, self._green, top = model, Green(model), model.top_frequency
        temperatures = [model.temperature, *(lead.temperature for lead in model.reservoirs)]
        lowest = float(np.clip(min(temperatures), _COLDEST * top, 0.09 * top)) / 3
        self._rates = np.exp(np.arange(math.log(lowest), math.log(8 * top), _SPACING))
        self.frequencies = np.geomspace(lowest / 100, top, 8 * self._rates.size)
        seen = 1 / (1 + (self.frequencies / np.append(self._rates, np.inf)[:, None]) ** 2)
        # The pseudo-inverse stays in two factors: their product would lose five more digits.
        left, strengths, right = np.linalg.svd(seen, full_matrices=False)
        kept = strengths > 1e-11 * strengths[0]
        self._spectrum, self._mixing = right[kept].T / strengths[kept], left[:, kept].T
        blocks = -np.concatenate(
            self._green.in_batches(self._green.diagonal_blocks, 1j * self._rates)
        )
        unit = np.broadcast_to(np.eye(3), blocks[:1].shape)
        self._samples = np.concatenate([blocks * self._rates[:, None, None, None] ** 2, unit])

    def momentum_weights(self) -> tuple[Array, Array]:
        """Return two factors of ω D_j dω: one over the frequencies, one over the coordinates."""
        diagonal = self._samples.diagonal(0, 2, 3).reshape(len(self._samples), -1)
        return self.frequencies[:, None] * self._spectrum, self._mixing @ diagonal[
            :, : self._model.size
        ]

    def momentum_squares(self, temperature: float) -> Array:
        spectrum, samples = self.momentum_weights()
        return np.asarray(bose.fluctuation(self.frequencies, temperature) @ spectrum @ samples)

    def displacements(self, temperature: float, vectors: Array) -> tuple[Array, Array]:
        """Return each atom's block of <uu>, and <uu> between the orthonormal ``vectors``.

        With zero modes, these have the right finite part.
        """
        model, omega = self._model, self.frequencies
        # The samples cannot follow the 1/ω of a colder state, which differs by order T² only.
        temperature = max(temperature, _COLDEST * model.top_frequency)
        quantum = np.where(
            omega < 1e-3 * temperature,
            1 / (12 * temperature),
            bose.fluctuation(omega, temperature) / omega - temperature / omega**2,
        )
        *weights, constant = quantum @ self._spectrum @ self._mixing
        # The classical part is T G(0). Past zero modes, G(iν) is extrapolated to it.
        rates = slow_rate(model) * np.array([1.0, 2.0])
        static = temperature * np.array([2.0, -1.0])
        blocks = np.tensordot([*weights, constant], self._samples, 1)
        blocks -= np.tensordot(static, self._green.diagonal_blocks(1j * rates), 1)
        between = constant * np.eye(vectors.shape[1])
        shares = zip([*self._rates, *rates], [*(weights * self._rates**2), *static], strict=True)
        for rate, weight in shares if vectors.size else ():
            between += weight * vectors.T @ response(model, rate, vectors)
        return blocks, between


def slow_rate(model: Model) -> float:
    """Return an imaginary frequency far below the center's own, at which G is still regular."""
    return 1e-3 * math.sqrt(model.center.lowest_square) if model.zero_modes.size else 1e-12


def response(model: Model, rate: float, forces: Array) -> Array:
    """Return −G(i·rate)·forces."""
    sigmas = [shift[None] for shift in model.contact_self_energies(1j * rate)]
    return np.asarray(-model.center.slices.solve(np.array([-(rate**2)]), sigmas, forces)[0])


local_equilibrium = lru_cache(maxsize=1)(LocalEquilibrium)
