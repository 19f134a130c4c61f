"""The time-resolved spectrum: the Fourier transform of P in t − t', at a fixed (t + t')/2."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from junction import upward
from junction.errors import InputError
from junction.numerics.arrays import Array, batches, largest
from junction.numerics.quadrature.gauss import GaussRule

_RULE = GaussRule(8)
_STENCIL = 10


@dataclass(frozen=True, eq=False)
class TimeResolvedSpectrum:
    """What ``TwoTimeResult.spectrum`` returns. It unpacks into its first two arrays.

    Parameters
    ----------
    spectral_function
        B(ω), the transform of i (D^R − D^A), with the shape (frequencies, 2n, 2n). At late times it
        is ``phonoflux.spectral_function`` with ``wide_band=False``.
    occupation
        f(ω) of each coordinate, shape (frequencies, n). It means nothing outside the bands, and
        is NaN where B is within its error of 0.
    fluctuation
        The transform of Re P, in the shape of B. On its diagonal it is (f + ½) B.
    time
        (t + t')/2.
    frequencies
        As they were given.
    frequency_unit
        Their unit.
    coordinates
        Which those n are.
    longest_lag
        The transform covers ``|t − t'|`` up to this, and so resolves about π over it.
    error_estimate
        Relative to the largest entry: from the spacing of the times, and from where they end.
    """

    spectral_function: Array = field(repr=False)
    occupation: Array = field(repr=False)
    fluctuation: Array = field(repr=False)
    time: float
    frequencies: Array = field(repr=False)
    frequency_unit: str = field(repr=False)
    coordinates: Array
    longest_lag: float
    error_estimate: float

    def __iter__(self) -> Iterator[Array]:
        return iter((self.spectral_function, self.occupation))

    def plot(self) -> Any:
        """Draw B and f of each coordinate against the frequency, and return the figure."""
        return upward.call("TimeResolvedSpectrum.plot", self)


def lag_transforms(
    correlation: Array, axes: tuple[Array, Array], time: float, frequencies: Array, longest: float
) -> tuple[Array, Array, Array]:
    """Return the transforms of Re P and of −2i Im P, shape (2, frequencies, 2n, 2n).

    Beside them come the same with a rougher interpolation, and with the last lags faded out.
    """
    distinct = [np.unique(axis, return_index=True) for axis in axes]
    if min(points.size for points, _ in distinct) < _STENCIL:
        raise InputError(
            f"A spectrum needs at least {_STENCIL} different times and second times, spaced well "
            "within a period; ask two_time for more."
        )
    spacing = min(float(np.median(np.diff(points))) for points, _ in distinct)
    count = math.ceil(longest / min(3 * spacing, 4 / max(largest(frequencies), 1e-300)))
    lags = (np.arange(count)[:, None] + _RULE.nodes).ravel() * longest / count
    weights = np.tile(_RULE.weights, count) * longest / count
    fading = np.sin(np.pi / 2 * np.minimum(1.0, 3 * (1 - lags / longest))) ** 2
    halves = np.zeros((3, 2, frequencies.size, *correlation.shape[2:]), complex)
    for part in batches(lags.size, max(correlation[0, 0].size * _STENCIL**2, frequencies.size)):
        at = time + lags[part] / 2, time - lags[part] / 2
        fine, rough = (_between(correlation, distinct, at, n) for n in (_STENCIL, _STENCIL - 2))
        waves = np.exp(1j * np.outer(frequencies, lags[part])) * weights[part]
        for half, own, values in zip(
            halves, (waves, waves, waves * fading[part]), (fine, rough, fine), strict=True
        ):
            half += [np.tensordot(own, values.real, 1), -2j * np.tensordot(own, values.imag, 1)]
    whole, rough, faded = halves + halves.conj().mT  # P(t', t) = P(t, t')†
    return whole, rough, faded


def _between(
    values: Array, distinct: list[tuple[Array, Array]], at: tuple[Array, Array], points: int
) -> Array:
    """Interpolate the plane at pairs (t, t'), by polynomials through the nearest points."""
    places, weights = [], []
    for (axis, indices), times in zip(distinct, at, strict=True):
        first = np.clip(axis.searchsorted(times) - points // 2, 0, axis.size - points)
        near = first[:, None] + np.arange(points)
        nodes, same = axis[near], np.eye(points, dtype=bool)
        apart = np.where(same, 1.0, nodes[:, :, None] - nodes[:, None])
        weights.append(np.where(same, 1.0, (times[:, None] - nodes)[:, None] / apart).prod(axis=2))
        places.append(indices[near])
    nearby = values[places[0][:, :, None], places[1][:, None]]
    return np.asarray(np.einsum("pi,pk,pikab->pab", *weights, nearby, optimize=True))
