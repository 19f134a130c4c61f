"""Time dependences of switches, drives and forces: named shapes, and samples of any function."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from junction.errors import InputError, choice
from junction.numerics.arrays import Array
from junction.reading.quantities import marked_quantities, marked_quantity
from junction.runtime import checks
from junction.version import LATER_FIELD


class Shape(ABC):
    """A number that depends on time: a lead's ``switch`` or ``temperature``, or in a ``Drive``."""

    @abstractmethod
    def __call__(self, time: float) -> float: ...

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The times of its kinks and jumps."""
        return ()


def _check_levels(shape: Any) -> None:
    """A shape that is a temperature may have its unit."""
    for name in ("amplitude", "offset"):
        value = getattr(shape, name)
        kind = "temperature" if isinstance(value, str) and value.rstrip().endswith("K") else None
        vars(shape)[name] = (
            marked_quantity(name, value, kind) if kind else checks.number(name, value)
        )


def _check_period(shape: Any, last: float) -> None:
    if shape.period is not None:
        vars(shape)["period"] = marked_quantity("period", shape.period, "time", checks.positive)
        if shape.period < last * (1 - 1e-12):
            raise InputError(
                f"period is {shape.period:g}, but the shape lasts until {last:g}; let it end "
                "within its period."
            )


def _within_period(time: float, period: float | None, kinks: Sequence[float]) -> float:
    """Rounding must not move a time that lies on a jump to its other side."""
    if period is None or time < period * (1 - 1e-15):
        return time
    rest = time % period
    near = (kink for kink in (period, *kinks) if abs(rest - kink) < 1e-15 * time)
    return next(near, rest) % period


@dataclass(frozen=True)
class _Event(Shape):
    duration: float
    start: float = 0.0
    amplitude: float = field(default=1.0, metadata=LATER_FIELD)
    offset: float = field(default=0.0, metadata=LATER_FIELD)

    def __call__(self, time: float) -> float:
        return self.offset + self.amplitude * self._share(time)

    @abstractmethod
    def _share(self, time: float) -> float: ...

    def __post_init__(self) -> None:
        _check_levels(self)
        vars(self)["duration"] = marked_quantity("duration", self.duration, "time", checks.positive)
        vars(self)["start"] = marked_quantity("start", self.start, "time", checks.non_negative)

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return (self.start, self.start + self.duration)


@dataclass(frozen=True)
class Ramp(_Event):
    """0 until ``start``, then a straight line that reaches 1 after ``duration``.

    Parameters
    ----------
    duration
        In fs in physical units.
    start
        The time at which it begins.
    amplitude, offset
        The value is ``offset`` plus ``amplitude`` times that.
    """

    def _share(self, time: float) -> float:
        return min(1.0, max(0.0, (time - self.start) / self.duration))


@dataclass(frozen=True)
class SmoothStep(_Event):
    """0 until ``start``, then 1 − exp(−((t − start)/duration)²).

    Parameters
    ----------
    duration
        In fs in physical units.
    start
        The time at which it begins.
    amplitude, offset
        The value is ``offset`` plus ``amplitude`` times that.
    """

    def _share(self, time: float) -> float:
        return -math.expm1(-((max(0.0, time - self.start) / self.duration) ** 2))

    @property
    def breakpoints(self) -> tuple[float, ...]:
        # The second is no kink, but a step far shorter than a panel must not go unseen.
        return (self.start, self.start + 6.5 * self.duration)


@dataclass(frozen=True)
class Pulse(_Event):
    """1 from ``start`` for ``duration``, and 0 before and after.

    Parameters
    ----------
    duration
        In fs in physical units.
    start
        The time at which it begins.
    amplitude, offset
        The value is ``offset`` plus ``amplitude`` times that.
    period
        After which it comes again. By default it comes once.
    """

    period: float | None = field(default=None, metadata=LATER_FIELD)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_period(self, self.start + self.duration)

    def _share(self, time: float) -> float:
        time = _within_period(time, self.period, self.breakpoints)
        return float(self.start <= time < self.start + self.duration)


@dataclass(frozen=True)
class Sine(Shape):
    """offset + amplitude · sin(frequency · t + phase).

    Parameters
    ----------
    frequency
        Angular, in rad/fs in physical units, or like "3 THz".
    phase
        In radians.
    amplitude
        The factor of the sine.
    offset
        The mean value.
    """

    frequency: float
    phase: float = 0.0
    amplitude: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        vars(self)["frequency"] = marked_quantity("frequency", self.frequency, "frequency")
        vars(self)["phase"] = checks.number("phase", self.phase)
        _check_levels(self)

    def __call__(self, time: float) -> float:
        return self.offset + self.amplitude * math.sin(self.frequency * time + self.phase)


@dataclass(frozen=True)
class Table(Shape):
    """Tabulated values, joined ``"linear"`` or ``"cubic"``, and held beyond both ends.

    Parameters
    ----------
    times
        Increasing times, in fs in physical units.
    values
        One for each time.
    interpolation
        "linear" or "cubic".
    period
        After which the table is run through again from t = 0. By default it is not.
    """

    times: Sequence[float]
    values: Sequence[float]
    interpolation: str = "linear"
    period: float | None = field(default=None, metadata=LATER_FIELD)

    def __post_init__(self) -> None:
        times = checks.times(
            marked_quantities(self, "The table's times", self.times, "time"), "The table's times"
        )
        values = checks.array("The table's values", self.values)
        if values.shape != times.shape or times.size < 2:
            raise InputError(
                f"The table has {times.size} times and {values.size} values; give one value for "
                "each of at least two times."
            )
        kind = choice("interpolation", self.interpolation, ["linear", "cubic"])
        vars(self).update(
            times=tuple(times.tolist()), values=tuple(values.tolist()), interpolation=kind
        )
        _check_period(self, self.times[-1])

    @cached_property
    def _curve(self) -> Callable[[float], ArrayLike]:
        times, values = np.array(self.times), np.array(self.values)
        if self.interpolation == "linear":
            return lambda time: np.interp(time, times, values)
        spline: Callable[[float], ArrayLike] = scipy.interpolate.CubicSpline(times, values)
        return spline

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_curve"}

    def __call__(self, time: float) -> float:
        time = _within_period(time, self.period, ())
        return float(np.asarray(self._curve(min(max(time, self.times[0]), self.times[-1]))))

    @property
    def breakpoints(self) -> tuple[float, ...]:
        inner = self.times if self.interpolation == "linear" else (self.times[0], self.times[-1])
        return tuple(inner) if self.period is None else tuple(sorted({0.0, *inner}))


SHAPES: dict[str, type[Shape]] = {
    "ramp": Ramp,
    "smooth-step": SmoothStep,
    "pulse": Pulse,
    "sine": Sine,
    "table": Table,
}


class Drive:
    """ΔK(t) = Σ matrix · shape(t), from pairs (matrix, shape).

    Parameters
    ----------
    *terms
        Pairs of a matrix of shape (N, N) and a function of time, such as a ``Sine``.
    """

    def __init__(self, *terms: tuple[ArrayLike, Callable[[float], float]]) -> None:
        for term in terms or [None]:
            if not (isinstance(term, tuple | list) and len(term) == 2 and callable(term[1])):
                raise InputError("Give each term of a Drive as a pair (matrix, shape).")
        self.terms = tuple(
            (checks.symmetric_matrix("The drive's matrix", matrix), shape)
            for matrix, shape in terms
        )
        if len({matrix.shape for matrix, _ in self.terms}) > 1:
            raise InputError("The drive's matrices differ in shape; give each the center's shape.")

    def __call__(self, time: float) -> Array:
        change: Array = np.add.reduce([matrix * shape(time) for matrix, shape in self.terms])
        return change

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return tuple(t for _, shape in self.terms for t in getattr(shape, "breakpoints", ()))


class Force:
    """f(t) = Σ vector · shape(t), from pairs (vector, shape). It adds −f·q to the Hamiltonian.

    Parameters
    ----------
    *terms
        Pairs of a force on each of the N coordinates, in eV/Å in physical units, and a function of
        time, such as a ``Sine``.

    See Also
    --------
    Drive, Junction

    Examples
    --------
    >>> shaken = pf.spring_chain().replace(force=pf.Force(([0, 0.4], pf.Sine(0.9))))
    >>> pf.solve(shaken, [0, 5]).mean.shape
    (2, 4)
    """

    def __init__(self, *terms: tuple[ArrayLike, Callable[[float], float]]) -> None:
        for term in terms or [None]:
            if not (isinstance(term, tuple | list) and len(term) == 2 and callable(term[1])):
                raise InputError("Give each term of a Force as a pair (vector, shape).")
        self.terms = tuple(
            (checks.array("The force's vector", vector).ravel().copy(), shape)
            for vector, shape in terms
        )
        if len({vector.size for vector, _ in self.terms}) > 1:
            raise InputError("The force's vectors differ in length; give each the center's size.")

    def __call__(self, time: float) -> Array:
        return np.asarray(np.add.reduce([vector * shape(time) for vector, shape in self.terms]))

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return tuple(t for _, shape in self.terms for t in getattr(shape, "breakpoints", ()))


def sample_force(force: Callable[[float], ArrayLike], times: Array, size: int) -> Array:
    """Return f at each time."""
    samples = [
        checks.array(f"force({time:g})", force(time)).ravel().copy() for time in times.tolist()
    ]
    if wrong := {sample.size for sample in samples} - {size}:
        raise InputError(
            f"The force has {wrong.pop()} entries; give one for each of the center's {size} "
            "coordinates."
        )
    return np.reshape(samples, (times.size, size))


def sample_switch(switch: Callable[[float], float], times: Array, name: str) -> Array:
    """Return g at each time; true and false count as 1 and 0."""
    if type(switch) is Sine:
        return switch.offset + switch.amplitude * np.sin(switch.frequency * times + switch.phase)
    values = [switch(time) for time in times.tolist()]
    with suppress(InputError):
        checked = checks.array(name, np.array(values, object))
        if checked.shape == times.shape and not any(isinstance(value, str) for value in values):
            return checked
    return np.array(
        [checks.number(f"{name}({t:g})", g) for t, g in zip(times, values, strict=True)]
    )


def sample_drive(drive: Callable[[float], ArrayLike], times: Array, size: int) -> Array:
    """Return ΔK at each time. All are checked at once; only a failure is looked for one by one."""
    if (
        type(drive) is Drive
        and len(drive.terms[0][0]) == size
        and all(isinstance(shape, Shape) for _, shape in drive.terms)
    ):
        matrices, shapes = zip(*drive.terms, strict=True)
        factors = [sample_switch(shape, times, "The drive's shape") for shape in shapes]
        return np.tensordot(factors, matrices, (0, 0))
    # A copy of each, because a function may fill and return the same array every time.
    values = [copy.copy(drive(time)) for time in times.tolist()]
    with suppress(InputError):
        changes = checks.array("drive", values)
        if changes.shape[1:] == (size, size) and np.array_equal(changes, changes.mT):
            return changes
    samples = []
    for time, value in zip(times, values, strict=True):
        samples.append(checks.symmetric_matrix(f"drive({time:g})", value))
        if len(samples[-1]) != size:
            raise InputError(
                f"drive({time:g}) has shape {samples[-1].shape}; return a matrix of the center's "
                f"shape, {(size, size)}."
            )
    return np.array(samples)


def common_period(shapes: Sequence[object]) -> float:
    """Return the shortest time after which some shapes all repeat."""
    rates = [abs(shape.frequency) for shape in shapes if isinstance(shape, Sine)]
    rates += [
        2 * math.pi / period for shape in shapes if (period := getattr(shape, "period", None))
    ]
    if len(rates) == len(shapes) and (slowest := min(filter(None, rates), default=0.0)):
        for turns in range(1, 25):
            cycles = np.array(rates) * turns / slowest
            if np.allclose(cycles, cycles.round(), rtol=1e-9):
                return 2 * math.pi * turns / slowest
    raise InputError(
        "The period is not known, because the junction is not driven by sines or repeating shapes "
        "with a common one; give period."
    )
