"""The auxiliary system under a drive or a switch, at a cost linear in time.

M(t) = M + L W(t) R differs from a constant by a matrix of low rank. On a panel of length h, the
propagator Ψ(s) = U(h, s) obeys

    Ψ(s) = e^{M(h − s)} + ∫_s^h A(σ) R e^{M(σ − s)} dσ,     A = Ψ L W,

and A is taken as a polynomial through Gauss nodes. A panel maps D to U D Uᵀ + Q.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from junction.auxiliary.system import AuxiliarySystem
from junction.errors import AccuracyError
from junction.numerics.arrays import Array, batches, largest
from junction.numerics.quadrature.gauss import GaussRule, apply
from junction.runtime.progress import track

_PHASE = 20.0  # ω_max h of the longest panel
_SAMPLES = GaussRule(48)
_MOST_SPLITS = 40_000
_FOR_SIGNALS = 12  # further nodes


@cache
def _rule(nodes: int) -> tuple[GaussRule, Array, Array]:
    """Return the rule, ∫_s^1 ℓ_j(σ) f(σ − s) dσ as weights on samples of f, and tests of W.

    s is each node, and then 0. The tests are zero for a polynomial of lower degree; they take the
    values at the nodes and at both ends.
    """
    rule = GaussRule(nodes)
    starts = np.append(rule.nodes, 0.0)[:, None]
    lags = (1 - starts) * _SAMPLES.nodes
    weights = np.einsum(
        "kq,kqj,kqs->kjs",
        (1 - starts) * _SAMPLES.weights,
        rule.interpolation(starts + lags),
        _SAMPLES.interpolation(lags),
        optimize=True,
    )
    ends = np.hstack([rule.interpolation(np.array([0.0, 1.0])), -np.eye(2)]) / nodes
    return rule, weights, np.vstack([np.pad(rule.coefficients[-2:], ((0, 0), (0, 2))), ends])


class PanelMap(NamedTuple):
    """D at ``stop`` is ``motion`` D ``motion``ᵀ + ``gain``. The force adds ``push`` to the mean."""

    start: float
    stop: float
    motion: Array
    gain: Array
    push: Array
    nodes: Array
    responses: Array
    """What a force in each channel at each of the ``nodes`` adds, with its weight and switch."""


class Propagation:
    """Cuts time into panels that resolve the drive and any ``signals``, and gives their maps."""

    def __init__(
        self,
        system: AuxiliarySystem,
        accuracy: float,
        signals: Callable[[Array], Array] | None = None,
    ) -> None:
        self._signals = signals
        self.system, self._accuracy, model = system, max(accuracy, 1e-13), system.model
        self._top = max(model.top_frequency, largest(np.linalg.eigvals(system.rate)) / 2)
        digits = -math.log10(self._accuracy)
        # Both move with the accuracy, so that two runs never share their error.
        self._longest, self._spare = _PHASE / self._top * (1.3 - digits / 30), 2 + digits
        self._spare += 0 if signals is None else _FOR_SIGNALS
        size, total = model.size, len(system.rate)
        self._switched = np.concatenate(
            [[lead.switch is not None] * lead.contacts.shape[1] for lead in model.reservoirs]
        )
        self._driven = size * (model.drive is not None)
        contacts = np.pad(model.contacts, ((0, total - size), (0, 0)))
        left = [
            -np.eye(total, self._driven, -size),
            system.force_input[:, self._switched],
            system.feed[:, self._switched],
        ]
        self._right = np.vstack(
            [np.eye(self._driven, total), system.force[self._switched], contacts.T[self._switched]]
        )
        pushed = np.zeros((total, 0))
        if model.force is not None:
            pushed = np.pad(model.force.vectors, ((size, total - 2 * size), (0, 0)))
        self._columns = np.hstack([*left, system.noise, system.force_input, pushed])
        free = expm(self._longest * _SAMPLES.nodes[:, None, None] * system.rate)
        self._read, self._moved = self._right @ free, free @ self._columns
        self._free = free
        self._operators: dict[tuple[float, int], tuple[Array, ...]] = {}

    def panels(self, times: Array) -> Iterator[PanelMap]:
        """Yield consecutive panels from 0 to the last of ``times``, each of which ends one."""
        kinks = [t for t in self.system.model.kinks_until(times[-1]) if t < times[-1]]
        cuts = np.union1d([0.0, *kinks], times)
        counts = np.ceil(np.diff(cuts) / self._longest).astype(int)
        edges = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), cuts)
        self._splits = -8 * edges.size
        for part in track(
            list(batches(edges.size - 1, self.system.rate.size, 2**18)), "panels of time"
        ):
            yield from self._solved(edges[part], edges[1:][part])

    def covariances(self, initial: Array, times: Array) -> Array:
        """Return outputs·D[:, φ] at each of the increasing ``times``."""
        outputs, centre = self.system.outputs, len(self.system.initial)
        covariances, covariance = np.empty((times.size, len(outputs), centre)), initial
        covariances[0], done = outputs @ initial[:, :centre], int(times[0] == 0)
        for panel in self.panels(times):
            covariance = panel.motion @ covariance @ panel.motion.T + panel.gain
            if panel.stop == times[done]:
                covariances[done], done = outputs @ covariance[:, :centre], done + 1
                if not largest(covariances[done - 1]) < 1e200:
                    raise AccuracyError(
                        "The solution overflows: it grows without bound. Ask for earlier times, "
                        "or weaken the drive."
                    )
        return covariances

    def motions(self, times: Array, starts: Array | None = None) -> Array:
        """Return outputs·U(t, 0) at each of the increasing ``times``, or that times ``starts``.

        The first of those is the mean, on which the force acts.
        """
        motion, outputs = (
            np.eye(len(self.system.rate)) if starts is None else starts,
            self.system.outputs,
        )
        motions = [outputs @ motion] * int(times[0] == 0)
        for panel in self.panels(times):
            motion = panel.motion @ motion
            if starts is not None:
                motion[:, 0] += panel.push
            if panel.stop == times[len(motions)]:
                motions.append(outputs @ motion)
        return np.array(motions)

    def _solved(self, starts: Array, stops: Array) -> Iterator[PanelMap]:
        lengths = stops - starts
        # Lengths that differ by the rounding of the times share their operators.
        groups = np.round(np.log(lengths) * 1e13 / (10 + stops.max()) * min(1.0, lengths.max()))
        panels: dict[int, PanelMap] = {}
        for group in np.unique(groups):
            members = np.flatnonzero(groups == group)
            smooth, *maps = self._maps(starts[members], float(lengths[members].mean()))
            for number, *parts in zip(members[smooth], *maps, strict=True):
                panels[number] = PanelMap(starts[number], stops[number], *parts)
        for number, (start, stop) in enumerate(zip(starts, stops, strict=True)):
            if number in panels:
                yield panels[number]
                continue
            self._splits += 1
            if self._splits > _MOST_SPLITS:
                raise AccuracyError(
                    "The switch or drive is too fast or too rough to resolve. Check the unit of "
                    "its frequency, declare its kinks and jumps as breakpoints, or ask for "
                    "earlier times."
                )
            edges = np.array([start, (start + stop) / 2, stop])
            yield from self._solved(edges[:-1], edges[1:])

    def _maps(self, starts: Array, length: float) -> tuple[Array, ...]:
        """Return which of the panels resolve the drive, and the rest of their ``PanelMap``."""
        nodes = math.ceil(0.6 * self._top * length + self._spare)
        rule, _, tests = _rule(nodes)
        times = starts[:, None] + length * np.append(rule.nodes, [1e-11, 1 - 1e-11])
        changes, switches = self._coefficients(times.ravel())
        changes, switches = (
            samples.reshape(*times.shape, *samples.shape[1:]) for samples in (changes, switches)
        )
        sizes = np.abs(changes).sum(axis=3).max(axis=(1, 2), initial=0.0)
        tails = np.abs(tests @ changes.reshape(*times.shape, -1)).max(axis=(1, 2), initial=0.0)
        smooth = length * (tails - 1e-14 * (1 + starts) * sizes) <= 10 * self._accuracy
        smooth &= length * np.sqrt(sizes) <= self._top * length / 2 + 2
        force = self.system.model.force
        forces = (
            np.zeros((*times.shape, 0))
            if force is None
            else force.sizes(times.ravel()).reshape(*times.shape, -1)
        )
        strength, tails = (
            np.abs(part).max(axis=(1, 2), initial=0.0) for part in (forces, tests @ forces)
        )
        smooth &= length * (tails - 1e-14 * (1 + starts) * strength) <= 10 * self._accuracy * max(
            1e-3, largest(forces)
        )
        if self._signals is not None:
            # They are only integrated, for which each further node counts twice.
            finer, _, tests = _rule(nodes + _FOR_SIGNALS)
            tested = starts[:, None] + length * np.append(finer.nodes, [1e-11, 1 - 1e-11])
            signals = self._signals(tested.ravel()).reshape(*tested.shape, -1)
            tails = np.abs(tests @ signals).max(axis=(1, 2)) - 1e-13 * (1 + starts)
            smooth &= length * tails <= 10 * self._accuracy
        smooth |= length < 1e-13 * (1 + starts)
        changes, switches = changes[smooth, :nodes], switches[smooth, :nodes]
        if not smooth.any():
            return smooth, *[changes] * 5

        free, moved, read, memory = self._operators_of(length, nodes)
        count, rank, total = len(changes), len(self._right), len(free)
        width = nodes * rank
        # Transposed, with the nodes in the rows: A = Wᵀ (moved + memory A).
        feedback = changes.mT @ memory[:, :rank]
        direct = changes.mT @ moved[:, :rank]
        signal = np.linalg.inv(
            np.eye(width) - feedback.reshape(count, width, width)
        ) @ direct.reshape(count, width, total)
        channels = switches.shape[-1]
        carried = (
            memory[:, rank:].reshape(nodes * (memory.shape[1] - rank), width) @ signal
        ).reshape(count, nodes, -1, total) + moved[:, rank:]
        carried, pushed = np.split(carried, [2 * channels], axis=2)
        pushes = np.einsum("n,pnk,pnkt->pt", length * rule.weights, forces[smooth, :nodes], pushed)
        weights = -length * rule.weights[:, None] * switches
        noise, kicks = (
            block.reshape(count, -1, total)
            for block in (carried[:, :, :channels], weights[..., None] * carried[:, :, channels:])
        )
        gains = np.concatenate([noise, kicks], axis=1).mT @ np.concatenate([kicks, noise], axis=1)
        responses = -kicks.reshape(count, nodes, channels, total)
        return smooth, free + signal.mT @ read, gains, pushes, times[smooth, :nodes], responses

    def _coefficients(self, times: Array) -> tuple[Array, Array]:
        """Return W and the switches."""
        model, driven, rank = self.system.model, self._driven, len(self._right)
        changes, switches = np.zeros((times.size, rank, rank)), model.switches(times)
        if model.drive is not None:
            changes[:, :driven, :driven] = model.drive(times)
        changes[:, range(driven, rank), range(driven, rank)] = np.tile(
            switches[:, self._switched] - 1, 2
        )
        return changes, switches

    def _operators_of(self, length: float, nodes: int) -> tuple[Array, ...]:
        """Return e^{Mh}, and what Ψ takes from the free motion and from A, transposed."""
        if (length, nodes) not in self._operators:
            if len(self._operators) > 60:
                self._operators.clear()
            rule, weights, _ = _rule(nodes)
            share = length / self._longest
            read = apply(_SAMPLES.interpolation(share * _SAMPLES.nodes), self._read)
            moved = apply(_SAMPLES.interpolation(share * (1 - rule.nodes)), self._moved)
            memory = length * apply(weights[:-1], read @ self._columns)
            self._operators[length, nodes] = (
                apply(_SAMPLES.interpolation(np.array(share)), self._free),
                np.ascontiguousarray(moved.mT),
                length * apply(weights[-1], read).reshape(-1, len(self._columns)),
                memory.transpose(0, 3, 1, 2).reshape(nodes, self._columns.shape[1], -1),
            )
        return self._operators[length, nodes]
