"""The panels that cover the time axis, fitted to the switches and the drive."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from junction.errors import AccuracyError
from junction.model import Model
from junction.numerics.arrays import Array, largest
from kb_solver.two_time.panel import NODES

_SAMPLES = 16 * NODES + 1
# Just inside the ends, so that a jump on the boundary belongs to neither panel.
_FRACTIONS = 0.5 - (0.5 - 1e-11) * np.cos(np.linspace(0, np.pi, _SAMPLES))
_MOST_PANELS = 20_000


class Stretch(NamedTuple):
    """``count`` panels of one length."""

    start: float
    length: float
    panels: int


@dataclass(frozen=True)
class Mesh:
    """Stretches of equal panels, end to end. Iterating gives each panel's start and length."""

    stretches: tuple[Stretch, ...]

    def __iter__(self) -> Iterator[tuple[float, float]]:
        for start, length, panels in self.stretches:
            for number in range(panels):
                yield start + number * length, length

    @property
    def panels(self) -> int:
        return sum(stretch.panels for stretch in self.stretches)

    @property
    def step(self) -> float:
        """The mean distance of the nodes in the longest panel."""
        return max(stretch.length for stretch in self.stretches) / NODES

    def continued_by(self, longer: "Mesh") -> "Mesh":
        """Return this mesh, and beyond its end panels no longer than those of ``longer``."""
        last = self.stretches[-1]
        end = last.start + last.length * last.panels
        added = []
        for start, length, panels in longer.stretches:
            begin, stop = max(start, end), start + length * panels
            if stop > end * (1 + 1e-14):
                count = max(1, math.ceil((stop - begin) / length - 1e-9))
                added.append(Stretch(begin, (stop - begin) / count, count))
        return Mesh((*self.stretches, *added))

    def rescaled(self, density: float) -> "Mesh":
        """Return a mesh with at least (above 1) or at most (below 1) that many times the panels."""
        stretches = []
        for start, length, panels in self.stretches:
            count = math.ceil(panels * density) if density > 1 else max(1, int(panels * density))
            stretches.append(Stretch(start, length * panels / count, count))
        return Mesh(tuple(stretches))


@dataclass(frozen=True)
class Changes:
    """What changes in time, and so must be resolved: the switches, the drive and any ``signals``.

    These take the times of one panel to an array with a row for each.
    """

    model: Model
    signals: Callable[[Array], Array] | None = None

    @property
    def present(self) -> bool:
        return self.model.time_dependent or self.signals is not None

    def roughness(self, start: float, length: float) -> tuple[float, float]:
        """Return ∫dt of what polynomials miss on a panel, and the most that is added to K there."""
        model, times = self.model, start + length * _FRACTIONS
        switches = model.switches(times)
        samples: list[Array] = [switches]
        stiffening = max(0.0, largest(switches) - 1) * largest(model.contacts)
        if model.drive is not None:
            changes = model.drive(times)
            samples.append(changes.reshape(_SAMPLES, -1))
            stiffening += largest(np.abs(changes).sum(axis=-1))
        if self.signals is not None:
            samples.append(self.signals(times))
        coefficients = scipy.fft.dct(np.hstack(samples), type=1, axis=0) / (_SAMPLES - 1)
        tail = np.abs(coefficients[NODES:])
        tail[tail < 1e-14 * (1 + start) * largest(coefficients)] = 0.0  # the rounding of t itself
        return length * largest(tail.sum(axis=0)), stiffening


def fixed_mesh(changes: Changes, end: float, step: float) -> Mesh:
    """Return panels of the given step, cut short only at breakpoints and at the end."""
    length = NODES * step
    stretches = []
    for start, stop in _smooth_intervals(changes, end):
        whole = int((stop - start) / length + 1e-9)
        if whole:
            inner = range(1, whole) if changes.present else ()
            cuts = [n for n in inner if not _smooth_at(changes, start + n * length, length, 1e-12)]
            stretches += [
                Stretch(start + a * length, length, b - a) for a, b in pairwise([0, *cuts, whole])
            ]
        rest = start + whole * length
        if stop - rest > 1e-9 * length or not whole:
            stretches.append(Stretch(rest, stop - rest, 1))
    return Mesh(tuple(stretches))


def adaptive_mesh(
    changes: Changes, end: float, frequency: float, phase: float, accuracy: float
) -> Mesh:
    """Return panels over which ``frequency`` turns by at most ``phase``.

    They are halved until polynomials resolve the switches and the drive to ``accuracy``. This
    finds a fast drive, and corners an undeclared kink or jump in a panel too short to matter.
    """
    too_rough = AccuracyError(
        f"The switch or drive is too fast or too rough to resolve with {_MOST_PANELS} extra panels "
        "of time. Check the unit of its frequency, declare its kinks and jumps as breakpoints, or "
        "ask for earlier times."
    )
    extra = (crowding(changes, end, frequency, phase, accuracy) - 1) * end * frequency / phase
    if extra > _MOST_PANELS:
        raise too_rough
    stretches: list[Stretch] = []
    for low, high in _smooth_intervals(changes, end):
        count = math.ceil((high - low) * frequency / phase)
        if not changes.present:
            stretches.append(Stretch(low, (high - low) / count, count))
            continue
        length = (high - low) / count
        waiting = [(low + number * length, length) for number in reversed(range(count))]
        first, panels = len(stretches), 0
        while waiting:
            begin, length = waiting.pop()
            if length > 1e-13 * high and _too_long(
                changes, begin, length, frequency, phase, accuracy
            ):
                waiting += [(begin + length / 2, length / 2), (begin, length / 2)]
            elif (
                len(stretches) > first
                and stretches[-1].length == length
                and _smooth_at(changes, begin, length, accuracy)
            ):
                stretches[-1] = stretches[-1]._replace(panels=stretches[-1].panels + 1)
            else:
                stretches.append(Stretch(begin, length, 1))
            panels += 1
            if panels > 2 * (count + _MOST_PANELS):
                raise too_rough
    return Mesh(tuple(stretches))


def crowding(
    changes: Changes, end: float, frequency: float, phase: float, accuracy: float
) -> float:
    """Estimate, from a few places, by what factor the time dependence multiplies the panels."""
    if not changes.present:
        return 1.0
    factors = []
    for start in end * np.array([0.07, 0.29, 0.47, 0.61, 0.83]):
        longest = min(phase / frequency, end - start)
        factors.append(1.0)
        while factors[-1] < 1e9 and _too_long(
            changes, start, longest / factors[-1], frequency, phase, accuracy
        ):
            factors[-1] *= 2
    return float(np.median(factors))


def _too_long(
    changes: Changes, start: float, length: float, frequency: float, phase: float, accuracy: float
) -> bool:
    unresolved, stiffening = changes.roughness(start, length)
    return unresolved > accuracy or (frequency**2 + stiffening) * length**2 > (1.25 * phase) ** 2


def _smooth_at(changes: Changes, time: float, length: float, accuracy: float) -> bool:
    """Finer passes move the boundaries within a stretch, so one that holds a jump must end it."""
    return changes.roughness(time - length / 16, length / 8)[0] <= accuracy / 100


def unresolved_drive(changes: Changes, mesh: Mesh) -> float:
    """Estimate the error from what the panels miss of the switches and the drive."""
    if not changes.present:
        return 0.0
    return sum(changes.roughness(start, length)[0] for start, length in mesh)


def _smooth_intervals(changes: Changes, end: float) -> Iterator[tuple[float, float]]:
    inside = [t for t in changes.model.breakpoints if 1e-13 * end < t < end * (1 - 1e-13)]
    return pairwise([0.0, *inside, end])
