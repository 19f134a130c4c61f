"""The relaxation time by the paper's formula."""

import numpy as np

from analytic.relaxation.excursions import Deviation
from analytic.relaxation.weights import pair_rates, too_slow
from junction.model import Model, generator
from junction.numerics.arrays import Array, adjoint
from junction.numerics.exponentials import ExponentialSum
from junction.numerics.matrices.eigen import eigenbasis
from junction.response.markovian import damped_generator, damping_matrix, slipped_state

_LATEST = 1e13


def wide_band_time(model: Model, weights: Array, allowed: float, slip: bool) -> float:
    """Return the last time at which the paper's formula is ``allowed`` away from its limit."""
    cutoffs = [lead.cutoff for lead in model.reservoirs]
    deviation = Deviation(_wide_band_deviation(model, weights, slip), cutoffs, _LATEST)
    time = deviation.last_excursion(allowed)
    if time is None:
        raise too_slow()
    return time


def _wide_band_deviation(model: Model, weights: Array, slip: bool) -> ExponentialSum:
    """With Re C = Σ c_j e^{z_j t} along the band contour, the double integral is elementary."""
    rates, vectors = eigenbasis(damped_generator(model))
    if np.linalg.cond(vectors) > 1e5:  # at critical damping, change γ by too little to move τ
        rates, vectors = eigenbasis(generator(model.softened, (1 + 1e-7) * damping_matrix(model)))
    inverse = np.linalg.inv(vectors)
    initial = (slipped_state(model) if slip else model.initial_state()).real
    observed = vectors.T @ weights @ vectors.conj()
    # The contour starts at ω = 0, and must pass the pole of a zero mode on the causal side.
    rates[np.abs(rates).argsort()[: model.zero_modes.shape[1]]] = -1e-15
    reach = 1e13 if model.zero_modes.size else 1e3
    sums, lasting = pair_rates(model, rates)
    pairs = np.where(lasting, 0.0, observed * (inverse @ initial @ adjoint(inverse))).astype(
        complex
    )

    mixed: dict[float, tuple[Array, Array]] = {}
    for lead, channels in zip(model.with_markovian_leads.reservoirs, model.channels, strict=True):
        kernel = lead.kernels(reach, 1e-15)
        z = np.concatenate([kernel.rates, kernel.rates.conj()])
        c = np.concatenate([kernel.residues[:, 1], kernel.residues[:, 1].conj()]) / 2
        friction = lead.spectrum.friction()
        c = np.einsum("jab,ab->j", c, friction) / np.vdot(friction, friction)
        kicks = inverse @ model.force_input[:, channels]
        strength = np.where(lasting, 0.0, 2 * observed * (kicks @ friction @ adjoint(kicks)))
        detuned = c / (z - rates.conj()[:, None])
        pairs -= strength * detuned.sum(axis=1) / np.where(lasting, 1.0, sums)
        # Leads of one cut-off share the contour, so what cancels between them leaves the bound.
        earlier = mixed.get(lead.cutoff, (z, np.zeros(())))[1]
        mixed[lead.cutoff] = z, earlier + strength @ detuned / (rates[:, None] + z)
    return ExponentialSum(
        np.concatenate([sums.ravel(), *((rates[:, None] + z).ravel() for z, _ in mixed.values())]),
        np.concatenate([pairs.ravel(), *(terms.ravel() for _, terms in mixed.values())]),
    )
