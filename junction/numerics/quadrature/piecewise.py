"""A function as polynomials on panels, and its Cauchy transform at any complex point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from junction.numerics.arrays import Array, batches

_TERMS = 16
_NODES = legendre.leggauss(_TERMS)[0]
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _TERMS - 1))
_FINE, _FINE_WEIGHTS = legendre.leggauss(2 * _TERMS)
_TESTS = np.linspace(-1, 1, 41) * (1 - 1e-9)
_FAR = 20.0  # half-widths; from here on, 12 moments give a panel's transform
_MOST_PANELS = 5000


class TooRoughError(ArithmeticError):
    """No affordable number of panels resolves the function."""


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Legendre series, shape (panels, terms), between ``edges``; zero outside them."""

    edges: Array
    series: Array

    @classmethod
    def fitted(
        cls,
        function: Callable[[Array], Array],
        edges: Array,
        accuracy: float = 1e-13,
        negligible: float = 0.0,
    ) -> "Piecewise":
        """Halve the panels until each is resolved, or too narrow to matter, as at a jump.

        A panel may miss the integral by what is ``negligible``.
        """
        low, high, done = edges[:-1], edges[1:], []
        mean = 0.0
        while low.size:
            if low.size > _MOST_PANELS + edges.size:
                raise TooRoughError
            middle, half = (high + low)[:, None] / 2, (high - low)[:, None] / 2
            series = function(middle + half * _NODES) @ _TO_SERIES.T
            mean = mean or float(np.abs(series[:, 0]) @ (high - low) / np.ptp(edges))
            tested = function(middle + half * _TESTS)
            gaps = np.abs(series @ legendre.legvander(_TESTS, _TERMS - 1).T - tested).max(axis=1)
            good = gaps <= accuracy * np.maximum(mean, np.abs(tested).max(axis=1))
            good |= (gaps * half[:, 0] < max(1e-15 * mean * np.ptp(edges), negligible)) | (
                half[:, 0] < 1e-14 * high + 1e-40 * edges[-1]
            )
            done.append((low[good], series[good]))
            low, high = (
                np.concatenate([low[~good], middle[~good, 0]]),
                np.concatenate([middle[~good, 0], high[~good]]),
            )
        starts, series = map(np.concatenate, zip(*done, strict=True))
        return cls(np.append(np.sort(starts), edges[-1]), series[np.argsort(starts)])

    def __call__(self, points: Array) -> Array:
        panel = np.clip(np.searchsorted(self.edges, points, "right") - 1, 0, len(self.series) - 1)
        x = np.clip(2 * (points - self.edges[panel]) / np.diff(self.edges)[panel] - 1, -1, 1)
        values = legendre.legval(x, np.moveaxis(self.series[panel], -1, 0), tensor=False)
        return np.where((self.edges[0] <= points) & (points <= self.edges[-1]), values, 0.0)

    def integral(self, start: float = -np.inf) -> float:
        """Return ∫ from ``start`` on."""
        first = int(self.edges.searchsorted(start))
        total = float(self.series[first:, 0] @ np.diff(self.edges[first:]))
        if 0 < first < self.edges.size and (width := self.edges[first] - start):
            total += width / 2 * float(_FINE_WEIGHTS @ self(start + width * (1 + _FINE) / 2))
        return total

    def mirrored(self) -> "Piecewise":
        """Return the even function, for one that starts at 0."""
        left = self.series[::-1] * (-1.0) ** np.arange(_TERMS)
        return Piecewise(
            np.concatenate([-self.edges[:0:-1], self.edges]), np.vstack([left, self.series])
        )

    def cauchy(self, points: Array) -> Array:
        """Return ∫ f(s)/(s − z) ds for Im z ≥ 0; on the axis it is the limit from above."""
        weighted, moments = self._quadrature
        half = np.diff(self.edges) / 2
        total = np.empty(points.size, complex)
        for part in batches(points.size, half.size, 2**15):
            z = points[part, None].real + 1j * np.maximum(points[part, None].imag, 1e-200)
            x = (z - self.edges[:-1]) / half - 1
            inverse = 1 / np.where(np.abs(x) > _FAR, x, _FAR)
            terms = np.zeros(x.shape, complex)
            for moment in moments[::-1]:
                terms = (terms - moment) * inverse
            close = np.abs(x - 1) + np.abs(x + 1) < 2.5
            rows, panels = np.nonzero((np.abs(x) <= _FAR) & ~close)
            terms[rows, panels] = (weighted[panels] / (_FINE - x[rows, panels, None])).sum(axis=1)
            rows, panels = np.nonzero(close)
            # From z itself, so that two neighbours agree on the logarithm at their common edge.
            logarithm = np.log(z[rows, 0] - self.edges[panels + 1]) - np.log(
                z[rows, 0] - self.edges[panels]
            )
            terms[rows, panels] = _near_panel(self.series[panels], x[rows, panels], logarithm)
            total[part] = terms.sum(axis=1)
        return total

    @cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        weighted = self.series @ legendre.legvander(_FINE, _TERMS - 1).T * _FINE_WEIGHTS
        return weighted, (weighted @ _FINE[:, None] ** np.arange(12)).T


def _near_panel(series: Array, x: Array, logarithm: Array) -> Array:
    """∫ P_n(s)/(s − x) ds obeys Legendre's recurrence, which is stable this near the panel."""
    previous, current = logarithm, 2 + x * logarithm
    total: Array = series[:, 0] * previous + series[:, 1] * current
    for n in range(1, _TERMS - 1):
        previous, current = current, ((2 * n + 1) * x * current - n * previous) / (n + 1)
        total += series[:, n + 1] * current
    return total
