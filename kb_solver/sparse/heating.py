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
from itertools import compress

import numpy as np
import scipy

from junction.leads.noise.changing import amplitude_slopes, amplitudes
from junction.leads.noise.contour import above_the_band
from junction.model import Model
from junction.numerics.arrays import Array
from junction.numerics.derivative import derivative
from junction.numerics.quadrature.panels import Panels
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.runtime.progress import track
from junction.runtime.threads import in_threads
from kb_solver.sparse import scheme
from kb_solver.sparse.center import LANES
from kb_solver.sparse.stepper import Sums, TileStepper

_SIGNS = np.array([1j, -1j])
_SINGLE_TOL = 1e-4  # single precision adds about 2e-7
_TILE, _HELD_BYTES = 24, 2**29

_Weights = tuple[Array, Array]
"""Some samples, and their weights in ψ, whose rows are (±, z, Re or Im)."""


def first_past(model: Model, tol: float) -> float:
    """Return how far before t = 0 the noise is followed at first."""
    return min(max(100.0, 8 / math.sqrt(tol)) / model.top_frequency, longest_past(model))


def longest_past(model: Model) -> float:
    """Return how far it can be followed at a bearable cost."""
    return float(np.clip(6e5 / model.size, 100, 2500)) / model.top_frequency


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
        self._precision = np.float32 if tol >= _SINGLE_TOL else np.float64
        self._samples, self._fronts = self._sampled()

    def _sampled(self) -> tuple[Array, Array]:
        """Return X and dX/dt as (tile, sample, channel, u or p, row), and the atoms reached.

        Two samples stand for the noise itself in the lead's force, and for its rate. Then come
        some before t = 0, which the interpolation needs.
        """
        stepper, early = self._stepper, scheme.sinc_reach(self._accuracy)
        moved, fronts = stepper.responses(self._accuracy, self._precision)
        _, channels, _, self._rows = moved.shape
        moved[np.abs(moved) < 1e-12] = 0.0  # subnormal numbers are slow
        direct, own = np.zeros((2, *moved.shape[1:])), np.arange(channels)
        first = 3 * stepper.center.atoms + self._own.start
        direct[0, own, 0, first + own] = direct[1, own, 1, first + own] = 1.0
        parts = direct, moved[early:0:-1] * [[-1], [1]], moved
        samples = np.zeros(
            (-(-self._rows // _TILE), sum(map(len, parts)), channels, 2, _TILE), self._precision
        )
        for number, tile in enumerate(samples):
            rows = np.concatenate([part[..., number * _TILE :][..., :_TILE] for part in parts])
            tile[..., : rows.shape[-1]] = rows
        return samples, np.pad(fronts, [(2 + early, 0), (0, 0)], "edge")

    def sums(self, times: Array, past: float) -> Sums:
        """Return the values at each of the times, with that much of the past."""
        lead, heating, z = self._lead, self._lead.heating, self._widths.nodes
        assert heating is not None
        first = amplitudes(z, np.array([lead.temperature]))
        earlier = Panels.between([], self._end + past, 24 / self._model.top_frequency)
        fading = scipy.special.erfc(9 * (earlier.nodes - self._end) / past - 4.5) / 2
        still = self._weights(earlier.nodes, first * fading * earlier.weights, first[:, 0], 0 * z)

        panels, temperatures = self._panels(times), heating(times)
        changes = (amplitudes(z, heating(panels.nodes)) - first) * panels.weights
        now, felt = amplitudes(z, temperatures) - first, changes.any(axis=0)
        rates = derivative(heating, times, self._model.kinks_until(times[-1]))
        slopes = amplitude_slopes(z, temperatures) * rates
        total, waiting, held = self._stepper.no_sums(times.size), {}, 0
        for number, time in enumerate(track(times, "the changing temperature")):
            before = felt & (panels.nodes < time)
            lags = time - panels.nodes[before]
            waiting[number] = self._weights(
                lags, changes[:, before], now[:, number], slopes[:, number]
            )
            held += self._samples[:, 0].nbytes * waiting[number][0].size + waiting[number][1].nbytes
            if held > _HELD_BYTES or number == times.size - 1:
                for own, values in zip(
                    waiting, self._sums_of([*waiting.values()], still), strict=True
                ):
                    for name in total:
                        total[name][own] = values[name]
                waiting, held = {}, 0
        return total

    def _panels(self, times: Array) -> Panels:
        model, end = self._model, max(times[-1], 1e-9)
        panels = Panels.between([*model.kinks_until(end), *times], end, 16 / model.top_frequency)
        return panels.resolving(model.signals, self._accuracy)

    def _weights(self, lags: Array, factors: Array, now: Array, slope: Array) -> _Weights:
        """Return ψ for the amplitudes ``factors``, whose present value and slope are given too."""
        z = np.outer(_SIGNS, self._widths.nodes)
        waves = np.ascontiguousarray(factors.T[:, None] * np.exp(np.multiply.outer(lags, z)))
        samples, matrix = scheme.sinc_weights(lags, self._stepper.step, self._accuracy)
        direct = np.array([now + 0 * z, slope - z * now]).reshape(2, z.size)
        weights = np.vstack([direct, matrix.T @ waves.reshape(lags.size, z.size)]).view(float)
        weights[np.abs(weights) < 1e-14 * np.abs(weights).max()] = 0.0
        places = np.append([0, 1], 2 + scheme.sinc_reach(self._accuracy) + samples)
        return places, np.ascontiguousarray(weights.T, self._precision)

    def _sums_of(self, changes: list[_Weights], still: _Weights) -> Iterator[Sums]:
        """Yield those of ρ = Σ_n (X_n R_nᵀ + R_n X_nᵀ), where R_n holds all else of ψ⁺ Γ ψ⁻."""
        samples, widths, sites = (
            self._samples,
            self._widths.weights / np.pi,
            3 * self._stepper.center.atoms,
        )
        # It takes (Re ψ, Im ψ) to (Re Wψ, −Im Wψ), so that a plain sum of products is Re ψ' W ψ.
        mixing = np.block([[widths.real, -widths.imag], [-widths.imag, -widths.real]])
        mixing = mixing.astype(self._precision)
        fronts = [self._fronts[places[-1]] for places, _ in changes]
        rights = [
            np.zeros((len(samples), p.size, *samples.shape[2:]), self._precision)
            for p, _ in changes
        ]

        def of_tile(number: int) -> None:
            tile, row = samples[number].reshape(samples.shape[1], -1), number * _TILE
            reached = [
                row + _TILE > 3 * low and (row < 3 * high or row + _TILE > sites)
                for low, high in fronts
            ]
            first = still[1] @ tile[still[0]] if any(reached) else None
            for (places, weights), right in compress(zip(changes, rights, strict=True), reached):
                mean = weights @ (tile[places] / 2)
                mean += first
                mixed = mixing @ mean.reshape(2, len(mixing), -1, 2 * _TILE)[::-1]
                right[number] = (weights.T @ mixed.reshape(mean.shape)).reshape(right.shape[1:])

        list(in_threads(of_tile, range(len(samples))))

        def products(number: int) -> Sums:
            (low, high), places = fronts[number], changes[number][0]
            left, right = (
                own.transpose(3, 1, 2, 0, 4).reshape(2, -1, len(samples) * _TILE)[..., : self._rows]
                for own in (samples[:, places], rights[number])
            )
            return self._stepper.products(left, right, low, high)

        return iter(in_threads(products, range(len(changes))))


def heated_leads(model: Model) -> Iterator[int]:
    return (number for number, lead in enumerate(model.reservoirs) if lead.heating)


def _window(model: Model, lead: int, end: float) -> float:
    """Return the mean number of earlier steps at which a temperature was not its first."""
    temperatures = model.temperatures(np.linspace(0, end, 200))[:, lead]
    share = np.cumsum(temperatures != model.reservoirs[lead].temperature).mean() / 200
    return float(share * end * model.top_frequency / scheme.PHASE)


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
        rows, window = (
            model.size * reached + 2 * model.shape[1],
            _window(model, number, end) + 2 * digits,
        )
        each = (
            16
            * nodes
            * channels
            * rows
            * (2 * window + 2 * channels + 20)
            / (2 + 2 * (tol >= _SINGLE_TOL))
        )
        each += 600 * window * channels * model.size + 2e3 * nodes * window
        stepping = math.ceil(channels / LANES) * steps * (2e4 * model.size + 4e6)
        seconds = ((points + 6) * each + stepping) / OPERATIONS_PER_SECOND
        held = 16 * channels * model.size * (2 * steps + 8 * window) / (1 + (tol >= _SINGLE_TOL))
        held += 150 * nodes * steps
        cost += Cost(seconds, held + min(_HELD_BYTES, 16 * points * window * channels * model.size))
    return cost
