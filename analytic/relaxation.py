"""The relaxation time τ: the last time at which |J/J_steady − 1| exceeds a threshold.

J − J_steady is written as a sum of decaying exponentials. The sum of their magnitudes bounds it
and only falls, so τ lies before the time at which that envelope meets the threshold. The search
runs backwards from there.
"""

import warnings

import numpy as np
import scipy

from analytic.multipole import LONGEST_FIT, AuxiliarySystem, Eigenbasis
from junction.arrays import Array, adjoint, largest
from junction.eigen import eigenbasis
from junction.errors import AccuracyWarning, NoSteadyStateError
from junction.exponentials import ExponentialSum
from junction.model import Model, generator

_BLOCK = 64
_NEGLECTED = 1e-7  # of the threshold
_LATEST = 1e13
_FULLY_SEARCHED = 2e6
_SUBSTEPS = 16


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
    return last_excursion(_merged(_wide_band_deviation(model, weights, slip)), allowed, _LATEST)


def exact_time(model: Model, weights: Array, allowed: float) -> float:
    """The same with exact leads. The fit grows until it holds well beyond the answer."""
    horizon = 4000.0
    while True:
        basis = Eigenbasis(AuxiliarySystem(model, horizon, 1e-13))
        centre = basis.outputs[: len(weights)]
        sums, lasting = _pair_rates(model, basis.rates)
        terms = (
            (centre.T @ weights @ centre.conj()) * basis.source / np.where(lasting, np.inf, sums)
        )
        deviation = _merged(ExponentialSum(sums.ravel(), terms.ravel()))
        if _envelope(deviation, horizon / 2, horizon) < allowed:
            return last_excursion(deviation, allowed, horizon)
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
    sums, lasting = _pair_rates(model, rates)
    pairs = np.where(lasting, 0.0, observed * (inverse @ initial @ adjoint(inverse))).astype(
        complex
    )

    mixed: dict[float, tuple[Array, Array]] = {}
    for lead, channels in zip(model.reservoirs, model.channels, strict=True):
        kernel = lead.kernels(1e3, 1e-15, wide_band=True)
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


def _merged(deviation: ExponentialSum) -> ExponentialSum:
    """Add up the terms of equal or conjugate rate, which tightens the envelope."""
    below = deviation.rates.imag < 0
    rates, position = np.unique(
        np.where(below, deviation.rates.conj(), deviation.rates), return_inverse=True
    )
    residues = np.zeros(rates.size, complex)
    np.add.at(residues, position, np.where(below, deviation.residues.conj(), deviation.residues))
    return ExponentialSum(rates, np.where(rates.imag == 0, residues.real, residues))


def _bounds(deviation: ExponentialSum, time: float, horizon: float) -> Array:
    """Return the most that each term reaches between ``time`` and ``horizon``."""
    decay = deviation.rates.real
    exponent = np.minimum(np.maximum(decay * time, decay * horizon), 100.0)
    bounds: Array = np.abs(deviation.residues) * np.exp(exponent)
    return bounds


def _envelope(deviation: ExponentialSum, time: float, horizon: float) -> float:
    return float(_bounds(deviation, time, horizon).sum())


def last_excursion(deviation: ExponentialSum, allowed: float, horizon: float) -> float:
    """Return the last time before ``horizon`` with |deviation| > ``allowed``, or 0."""
    if not _envelope(deviation, horizon, horizon) < allowed:
        raise _too_slow()
    if _envelope(deviation, 0.0, horizon) <= allowed:
        return 0.0
    end = 1.0
    while _envelope(deviation, end, horizon) > allowed:
        end *= 2
    end = scipy.optimize.brentq(
        lambda t: _envelope(deviation, t, horizon) - allowed, 0, end, rtol=1e-6
    )
    bound = end = end * (1 + 1e-5)
    while end > 0:
        start = end / 2 if end > 50 else 0.0
        bounds = _bounds(deviation, start, end)
        order = np.argsort(bounds)
        kept = order[np.cumsum(bounds[order]) > _NEGLECTED * allowed]
        found = _search(
            ExponentialSum(deviation.rates[kept], deviation.residues[kept]), allowed, start, end
        )
        if found is not None:
            if _FULLY_SEARCHED < bound > 1.001 * found:
                warnings.warn(
                    "This relaxation time spans too many oscillations to look at each; the last "
                    f"excursion may be up to {bound / found - 1:.1%} later.",
                    AccuracyWarning,
                    stacklevel=4,
                )
            return found
        end = start
    return 0.0


def _search(deviation: ExponentialSum, allowed: float, start: float, end: float) -> float | None:
    """Step backwards in blocks; a bound on the curvature says where a peak may hide."""
    rates = deviation.rates
    spacing = min(0.3 / max(largest(rates), 1e-3), (end - start) / _BLOCK)
    within = np.exp(np.outer(rates, spacing * np.arange(_BLOCK + 1)))
    between = np.exp(np.outer(rates, np.linspace(0, spacing, _SUBSTEPS + 1)))
    while end > start:
        origins = end - spacing * _BLOCK * np.arange(1, 33)
        origins = np.maximum(origins[origins > start - spacing * _BLOCK], start)
        amplitudes = np.exp(np.outer(origins, rates)) * deviation.residues
        values = np.abs((amplitudes @ within).real)
        slack = spacing**2 / 8 * (np.abs(amplitudes) @ np.abs(rates) ** 2)
        suspect = np.maximum(values[:, 1:], values[:, :-1]) + slack[:, None] > allowed
        blocks, steps = np.nonzero(suspect)
        fine = np.abs(((amplitudes[blocks] * within.T[steps]) @ between).real)
        which, substeps = np.nonzero(fine > allowed)
        if which.size:
            offsets = steps[which] + substeps / _SUBSTEPS
            last = float((origins[blocks[which]] + spacing * offsets).max())
            return _crossing(deviation, allowed, last, last + spacing / _SUBSTEPS)
        end = float(origins[-1])
        if end > _FULLY_SEARCHED:
            end *= 1 - 1e-4
    return None


def _crossing(deviation: ExponentialSum, allowed: float, outside: float, inside: float) -> float:
    def excess(time: float) -> float:
        return float(abs(deviation(np.array(time)))) - allowed

    if not excess(outside) > 0 > excess(inside):  # the two differ by rounding only
        return outside
    return float(scipy.optimize.brentq(excess, outside, inside))


def _too_slow() -> NoSteadyStateError:
    return NoSteadyStateError(
        "There is no relaxation time: the current does not come within the threshold of its "
        "steady value in any time that can be computed, because a mode is (almost) undamped."
    )
