"""What a changing temperature adds in a large center.

The response X(τ) to a kick on each of the lead's channels is stepped once. At a time t, the wave of
frequency z and amplitude a = √n has then moved the center by

    ψ^±(z) = ∫ X(τ) a(z, t − τ) e^{±izτ} dτ,

and ρ is ∫dω/π Γ Re ψ⁺ψ⁻, along a path above the band. The part ψ₀ that the first temperature gives
reaches into the infinite past, and is faded out there.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from junction.leads.noise.changing import amplitude_slopes, amplitudes
from junction.leads.noise.contour import above_the_band
from junction.model import Model
from junction.numerics.arrays import Array, batches
from junction.numerics.derivative import derivative
from junction.numerics.quadrature.panels import RULE, Panels
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.runtime.progress import track
from junction.runtime.threads import in_threads
from kb_solver.sparse import scheme
from kb_solver.sparse.center import LANES
from kb_solver.sparse.stepper import Sums, TileStepper

_SIGNS = np.array([1j, -1j])


def first_past(model: Model, tol: float) -> float:
    """Return how far before t = 0 the noise is followed at first. Its effect falls as 1/t²."""
    return max(40.0, 3 / math.sqrt(tol)) / model.top_frequency


class LeadHeating:
    """The sums of one lead, for times up to ``end``, with a ``past`` before t = 0."""

    def __init__(
        self, model: Model, lead: int, end: float, past: float, tol: float, *layout: Array | int
    ) -> None:
        self._model, self._lead, self._end = model, model.reservoirs[lead], end
        self._own, self._accuracy = model.channels[lead], max(tol / 30, 1e-12)
        still = [replace(r, before=r.temperature, occupation=None) for r in model.reservoirs]
        quiet, span = replace(model, reservoirs=tuple(still), impulses=None), end + past
        pairs, size, rigid = map(np.asarray, layout)
        reach = span + (scheme.sinc_reach(self._accuracy) + 2) * scheme.PHASE / model.top_frequency
        self._stepper = TileStepper(
            quiet, np.array([reach]), pairs, int(size), rigid,
            max(self._accuracy / (10 + span), 1e-14), np.arange(model.shape[1])[self._own],
        )  # fmt: skip
        self._widths = above_the_band(self._lead.spectrum, span, self._accuracy)
        self._sites, self._others, self._fronts = self._stepper.responses(self._accuracy)

    def sums(self, times: Array, past: float) -> Sums:
        """Return the values at each of the times, with that much of the past."""
        nodes, total = self._widths.nodes, self._stepper.no_sums(times.size)
        panels = self._panels(times)
        most = max(1, min(2**21 // self._sites[0].size, 64))
        parts = list(batches(nodes.size, 1, most))
        found = in_threads(lambda part: self._of_nodes(part, times, panels, past), parts)
        for sums in track(found, "the changing temperature", len(parts)):
            for name, values in sums.items():
                total[name] += values
        return total

    def _panels(self, times: Array) -> Panels:
        model, end = self._model, max(times[-1], 1e-9)
        panels = Panels.between([*model.kinks_until(end), *times], end, 16 / model.top_frequency)
        return panels.resolving(model.signals, self._accuracy)

    def _weights(self, z: Array, lags: Array, factors: Array) -> Array:
        """Return those of X's samples in ψ, as (u or p, ±, z, Re or Im, samples)."""
        waves = factors.T[:, None] * np.exp(np.multiply.outer(lags, np.outer(_SIGNS, z)))
        flat = np.ascontiguousarray(waves).view(float).reshape(lags.size, -1)
        matrices = scheme.sinc_weights(lags, self._stepper.step, self._accuracy)
        return np.reshape([(matrix.T @ flat).T for matrix in matrices], (2, 2, z.size, 2, -1))

    def _waves(self, z: Array, weights: Array, rows: slice, now: Array, slope: Array) -> Array:
        """Return ψ as (u or p, ±, z, Re or Im, channel, rows): some sites, and then the others.

        The lead's own force has the noise itself, whose amplitude is ``now``.
        """
        count, channels = weights.shape[-1], self._sites.shape[1]
        moved = np.concatenate([self._sites[:count, :, rows], self._others[:count]], axis=2)
        waves = np.tensordot(weights, moved, 1)
        direct = np.array([np.broadcast_to(now, (2, z.size)), slope - np.outer(_SIGNS, z) * now])
        first = moved.shape[2] - self._others.shape[2] + self._own.start
        own = np.arange(channels)
        waves[..., own, first + own] += np.stack([direct.real, direct.imag], axis=-1)[..., None]
        return np.asarray(waves)

    def _of_nodes(self, part: slice, times: Array, panels: Panels, past: float) -> Sums:
        lead, heating, stepper = self._lead, self._lead.heating, self._stepper
        assert heating is not None
        z, widths = self._widths.nodes[part], self._widths.weights[part] / np.pi
        # It takes (Re ψ, Im ψ) to (Re Wψ, −Im Wψ), so that a plain sum of products is Re ψ' W ψ.
        mixing = np.block([[widths.real, -widths.imag], [-widths.imag, -widths.real]])
        first = amplitudes(z, np.array([lead.temperature]))
        earlier = Panels.between([], self._end + past, 24 / self._model.top_frequency)
        fading = scipy.special.erfc(9 * (earlier.nodes - self._end) / past - 4.5) / 2
        factors = first * fading * np.outer(earlier.lengths, RULE.weights).ravel()
        still = self._waves(
            z, self._weights(z, earlier.nodes, factors), slice(None), first[:, 0], 0 * z
        )
        changes = amplitudes(z, heating(panels.nodes)) - first
        changes *= np.outer(panels.lengths, RULE.weights).ravel()
        temperatures = heating(times)
        now = amplitudes(z, temperatures) - first
        slopes = amplitude_slopes(z, temperatures) * derivative(
            heating, times, self._model.kinks_until(times[-1])
        )
        sums, others = stepper.no_sums(times.size), self._others.shape[2]
        for number, time in enumerate(times):
            felt = (panels.nodes < time) & changes.any(axis=0)
            felt[0] = True  # so that there is a sum, if only of zeros
            lags = (time - panels.nodes[felt]).clip(0)
            weights = self._weights(z, lags, changes[:, felt] * (time > 0))
            low, high = self._fronts[weights.shape[-1] - 1]
            rows = slice(3 * low, 3 * high)
            left = self._waves(z, weights, rows, now[:, number], slopes[:, number])
            mean = np.concatenate([still[..., rows], still[..., -others:]], axis=-1) + left / 2
            right = mixing @ mean[:, ::-1].reshape(2, 2, z.size, -1, mean.shape[-1])
            left, right = (own.reshape(2, -1, mean.shape[-1]) for own in (left, right))
            for name, values in stepper.products(left, right, low, high).items():
                sums[name][number] = values
        return sums


def heated_leads(model: Model) -> Iterator[int]:
    return (number for number, lead in enumerate(model.reservoirs) if lead.heating)


def heating_cost(model: Model, end: float, points: int, tol: float, reached: float) -> Cost:
    """``reached`` is the mean share of the center behind the front."""
    digits, cost = 2 - math.log(tol / 30), Cost(0.0, 0.0)
    span, top = end + first_past(model, tol), model.top_frequency
    nodes = (top * span * 0.17 + 0.45 * digits) * (digits + 10) / 5 + 0.36 * digits * (digits + 10)
    for number in heated_leads(model):
        channels, steps = (
            model.reservoirs[number].contacts.shape[1],
            span * top / scheme.PHASE + digits,
        )
        columns = 4 * nodes * channels * (model.size * reached + 2 * model.shape[1])
        each = columns * (2 * steps * end / span + 8 * channels + 400) + 2e4 * nodes * (
            30 + end * top
        )
        stepping = math.ceil(channels / LANES) * steps * (2e4 * model.size + 4e6)
        seconds = ((points + 4) * each + stepping) / OPERATIONS_PER_SECOND
        cost += Cost(seconds, 8 * steps * channels * model.size + 3e9 * min(1.0, columns / 1e8))
    return cost
