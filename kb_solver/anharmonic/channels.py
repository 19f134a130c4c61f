"""Anharmonic terms as further channels of a model, which have no kernel of their own."""

from dataclasses import replace

import numpy as np

from junction.anharmonic import Terms
from junction.leads.base import Spectrum
from junction.model import Model, Reservoir
from junction.numerics.arrays import Array


class _NoSpectrum(Spectrum):
    @property
    def bands(self) -> Array:
        return np.zeros((1, 2))

    def self_energy(self, frequencies: Array) -> Array:
        return np.zeros((frequencies.size, 1, 1), complex)

    def static(self) -> Array:
        return np.zeros((1, 1))

    friction = static


def with_term_channels(model: Model) -> Model:
    """Return the model with one more channel for each term, after those of the leads."""
    added = [
        Reservoir(vector[:, None], _NoSpectrum(), 0.0, 1.0) for vector in model.all_terms.vectors.T
    ]
    return replace(model, reservoirs=(*model.reservoirs, *added))


def with_force_terms(model: Model) -> Model:
    """Return the model with one more term for each vector of its force, after all others.

    Such a term has no constants, and its mean force is given.
    """
    if model.force is None:
        return model
    vectors = model.force.vectors
    pushed = Terms(vectors, vectors**2, *np.zeros((2, vectors.shape[1])))
    return replace(model, terms=model.all_terms.followed_by(pushed))
