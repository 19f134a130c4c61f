"""The relaxation time τ: the last time at which |J/J_steady − 1| exceeds a threshold.

J − J_steady is written as a sum of decaying exponentials. The sum of their magnitudes bounds it
and only falls, so τ lies before the time at which that envelope meets the threshold. The search
runs backwards from there.
"""

import numpy as np
import scipy

from analytic.multipole import LONGEST_FIT, AuxiliarySystem, Eigenbasis
from junction.arrays import Array, adjoint, largest
from junction.errors import NoSteadyStateError
from junction.exponentials import ExponentialSum
from junction.model import Model, generator

_BLOCK = 64
_NEGLECTED = 1e-7  # of the threshold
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
    return last_excursion(_wide_band_deviation(model, weights, slip), allowed, _LATEST)


def exact_time(model: Model, weights: Array, allowed: float) -> float:
    """The same with exact leads. The fit grows until it holds well beyond the answer."""
    horizon = 4000.0
    while True:
        basis = Eigenbasis(AuxiliarySystem(model, horizon, 1e-13))
        centre = basis.outputs[: len(weights)]
        terms = (centre.T @ weights @ centre.conj()) * basis.amplitudes
        deviation = ExponentialSum(
            (basis.rates[:, None] + basis.rates.conj()).ravel(), terms.ravel()
        )
        if _envelope(deviation, horizon / 2, horizon) < allowed:
            return last_excursion(deviation, allowed, horizon)
        if horizon >= LONGEST_FIT:
            raise _too_slow()
        horizon = min(30 * horizon, LONGEST_FIT)


def _wide_band_deviation(model: Model, weights: Array, slip: bool) -> ExponentialSum:
    """With Re C = Σ c_j e^{z_j t} along the band contour, the double integral is elementary."""
    rates, vectors = np.linalg.eig(model.wide_band_generator())
    if np.linalg.cond(vectors) > 1e5:  # critical damping: step aside, by far less than τ can show
        rates, vectors = np.linalg.eig(generator(model.softened, (1 + 1e-7) * model.damping))
    inverse = np.linalg.inv(vectors)
    initial = model.initial_state(slip).real
    observed = vectors.T @ weights @ vectors.conj()
    sums = rates[:, None] + rates.conj()
    lasting = np.abs(sums) < 1e-9 * (1 if model.zero_modes.size else 1e-4)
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
    end *= 1 + 1e-5
    while end > 0:
        start = end / 2 if end > 50 else 0.0
        bounds = _bounds(deviation, start, end)
        order = np.argsort(bounds)
        kept = order[np.cumsum(bounds[order]) > _NEGLECTED * allowed]
        found = _search(
            ExponentialSum(deviation.rates[kept], deviation.residues[kept]), allowed, start, end
        )
        if found is not None:
            return found
        end = start
    return 0.0


def _search(deviation: ExponentialSum, allowed: float, start: float, end: float) -> float | None:
    """Step backwards in blocks; a bound on the curvature says where a peak may hide."""
    rates = deviation.rates
    spacing = min(0.3 / max(largest(rates), 1e-3), (end - start) / _BLOCK)
    within = np.exp(np.outer(rates, spacing * np.arange(_BLOCK + 1)))
    while end > start:
        origins = end - spacing * _BLOCK * np.arange(1, 33)
        origins = np.maximum(origins[origins > start - spacing * _BLOCK], start)
        amplitudes = np.exp(np.outer(origins, rates)) * deviation.residues
        values = np.abs((amplitudes @ within).real)
        slack = spacing**2 / 8 * (np.abs(amplitudes) @ np.abs(rates) ** 2)
        suspect = np.maximum(values[:, 1:], values[:, :-1]) + slack[:, None] > allowed
        for block, back in np.argwhere(suspect[:, ::-1]):
            times = origins[block] + spacing * (_BLOCK - 1 - back + np.linspace(0, 1, 17))
            outside = np.flatnonzero(np.abs(deviation(times)) > allowed)
            if outside.size:
                last = outside[-1]
                if last == times.size - 1:
                    return float(times[-1])
                return float(
                    scipy.optimize.brentq(
                        lambda t: abs(deviation(np.array(t))) - allowed, *times[last : last + 2]
                    )
                )
        end = float(origins[-1])
    return None


def _too_slow() -> NoSteadyStateError:
    return NoSteadyStateError(
        "There is no relaxation time: the current does not come within the threshold of its "
        "steady value in any time that can be computed, because a mode is (almost) undamped."
    )
