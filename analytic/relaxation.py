"""The relaxation time τ: the last time at which |J/J_steady − 1| exceeds a threshold.

J − J_steady is written as a sum of decaying exponentials, whose envelope says where to look.
"""

import numpy as np

from analytic.excursions import Deviation
from analytic.multipole import LONGEST_FIT, AuxiliarySystem, Eigenbasis
from junction.arrays import Array, adjoint
from junction.eigen import eigenbasis
from junction.errors import NoSteadyStateError
from junction.exponentials import ExponentialSum
from junction.model import Model, generator

_LATEST = 1e13


def current_weights(model: Model, bonds: list[tuple[int, int]]) -> Array:
    """Return the symmetric O with Tr(O Re ρ) = the mean current on the bonds."""
    weights = np.zeros((2 * model.size,) * 2)
    for j, k in bonds:
        weights[model.size + j, k] += model.stiffness[j, k]
        weights[model.size + k, j] -= model.stiffness[j, k]
    symmetric: Array = (weights + weights.T) / (4 * len(bonds))
    return symmetric


def wide_band_time(model: Model, weights: Array, allowed: float, slip: bool) -> float:
    """Return the last time at which the paper's formula is ``allowed`` away from its limit."""
    cutoffs = [lead.cutoff for lead in model.reservoirs]
    deviation = Deviation(_wide_band_deviation(model, weights, slip), cutoffs, _LATEST)
    found = deviation.last_excursion(allowed)
    if found is None:
        raise _too_slow()
    return found


def exact_time(model: Model, weights: Array, allowed: float) -> float:
    """The same with exact leads. The fit grows until it holds well beyond the answer."""
    horizon, band_tops = 4000.0, [lead.spectrum.band_top for lead in model.reservoirs]
    while True:
        basis = Eigenbasis(AuxiliarySystem(model, horizon, 1e-13))
        centre = basis.outputs[: len(weights)]
        sums, lasting = _pair_rates(model, basis.rates)
        terms = (
            (centre.T @ weights @ centre.conj()) * basis.source / np.where(lasting, np.inf, sums)
        )
        signal = ExponentialSum(sums.ravel(), terms.ravel())
        found = Deviation(signal, band_tops, horizon).last_excursion(allowed)
        if found is not None:
            return found
        if horizon >= LONGEST_FIT:
            raise _too_slow()
        horizon = min(30 * horizon, LONGEST_FIT)


def _pair_rates(model: Model, rates: Array) -> tuple[Array, Array]:
    """Return λ_n + λ_m*, and which pairs never change, so that they belong to the steady state.

    A pair that merely decays slowly is not among them, however slow it is.
    """
    sums = rates[:, None] + rates.conj()
    zero = np.abs(rates).argsort().argsort() < model.zero_modes.shape[1]
    return sums, np.outer(zero, zero) | (np.abs(sums) < 1e-14)


def _wide_band_deviation(model: Model, weights: Array, slip: bool) -> ExponentialSum:
    """With Re C = Σ c_j e^{z_j t} along the band contour, the double integral is elementary."""
    rates, vectors = eigenbasis(model.wide_band_generator())
    if np.linalg.cond(vectors) > 1e5:  # critical damping: step aside, by far less than τ can show
        rates, vectors = eigenbasis(generator(model.softened, (1 + 1e-7) * model.damping))
    inverse = np.linalg.inv(vectors)
    initial = model.initial_state(slip).real
    observed = vectors.T @ weights @ vectors.conj()
    # The contour starts at ω = 0, and must pass the pole of a zero mode on the causal side.
    rates[np.abs(rates).argsort()[: model.zero_modes.shape[1]]] = -1e-15
    reach = 1e13 if model.zero_modes.size else 1e3
    sums, lasting = _pair_rates(model, rates)
    pairs = np.where(lasting, 0.0, observed * (inverse @ initial @ adjoint(inverse))).astype(
        complex
    )

    mixed: dict[float, tuple[Array, Array]] = {}
    for lead, channels in zip(model.reservoirs, model.channels, strict=True):
        kernel = lead.kernels(reach, 1e-15, wide_band=True)
        z = np.concatenate([kernel.rates, kernel.rates.conj()])
        c = np.concatenate([kernel.residues[:, 1], kernel.residues[:, 1].conj()]) / 2
        friction = lead.spectrum.friction()
        c = np.einsum("jab,ab->j", c, friction) / np.vdot(friction, friction)
        kicks = inverse @ model.kicks[:, channels]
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


def _too_slow() -> NoSteadyStateError:
    return NoSteadyStateError(
        "There is no relaxation time: the current does not come within the threshold of its "
        "steady value in any time that can be computed, because a mode is (almost) undamped."
    )
