"""The Green's functions on the two-time plane."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from junction.numerics.arrays import Array
from junction.results.result import Result


@dataclass(frozen=True, eq=False)
class TwoTimeResult:
    """The Green's functions on the plane (t, t'); each has the shape (times, t', 2n, 2n).

    The last two axes have the displacements of the n chosen coordinates, and then their momenta.

    Parameters
    ----------
    correlation
        P(t, t') = <φ_b(t') φ_a(t)>.
    diagonal
        The ``Result`` at t = t', for the ``times`` and all coordinates.
    second_times
        The values of t'. By default they are the ``times``.
    """

    correlation: Array = field(repr=False)
    diagonal: Result
    second_times: Array = field(default=None, repr=False)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        if vars(self).get("second_times") is None:
            vars(self)["second_times"] = self.times

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def times(self) -> Array:
        return self.diagonal.times

    @property
    def error_estimate(self) -> float:
        return self.diagonal.error_estimate

    @cached_property
    def lesser(self) -> Array:
        """D^<(t, t') = −i P."""
        return -1j * self.correlation

    @cached_property
    def greater(self) -> Array:
        """D^>(t, t') = −i <φ_a(t) φ_b(t')>."""
        return -1j * self.correlation.conj()

    @cached_property
    def retarded(self) -> Array:
        """D^R(t, t') = θ(t − t') (D^> − D^<), which is real; θ(0) = 1."""
        later = self.times[:, None] >= self.second_times
        return np.asarray(-2 * self.correlation.imag * later[:, :, None, None])
