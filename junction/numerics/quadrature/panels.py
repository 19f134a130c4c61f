"""Functions of time as polynomials on panels, which may jump from one panel to the next."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from junction.numerics.arrays import Array, batches, largest
from junction.numerics.quadrature.gauss import GaussRule

RULE = GaussRule(32)
_ENDS = RULE.interpolation(np.array([0.0, 1.0]))
_SLOPES = legendre.legval(2 * RULE.nodes - 1, 2 * legendre.legder(RULE.coefficients)).T
_INSIDE = np.array([1e-11, 1 - 1e-11])


class Panels:
    """Values have the shape (``nodes``, entries)."""

    def __init__(self, edges: Array) -> None:
        self.edges, self.lengths = edges, np.diff(edges)

    @classmethod
    def between(cls, kinks: Iterable[float], end: float, longest: float) -> "Panels":
        """Return panels from 0 to ``end``, none of which crosses a kink."""
        cuts = np.unique([0.0, *(t for t in kinks if 1e-12 * end < t < end * (1 - 1e-12)), end])
        counts = np.ceil(np.diff(cuts) / longest).astype(int)
        return cls(np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), cuts))

    def resolving(self, signals: Callable[[Array], Array], accuracy: float) -> "Panels":
        """Halve the panels until they resolve the signals, or corner a jump."""
        edges, low, high = [self.edges], self.edges[:-1], self.edges[1:]
        while low.size and low.size < 20 * self.edges.size + 2000:
            rough = np.zeros(low.size, bool)
            for part in batches(low.size, 2**12):
                times = low[part, None] + np.outer(
                    (high - low)[part], np.append(RULE.nodes, _INSIDE)
                )
                values = signals(times.ravel()).reshape(*times.shape, -1)
                inner, ends = values[:, :-2], values[:, -2:]
                gaps = np.hstack([RULE.coefficients[-2:] @ inner, (_ENDS @ inner - ends) / 30])
                missed = np.abs(gaps).max(axis=(1, 2), initial=0.0) - 1e-14 * high[part] * largest(
                    values
                )
                rough[part] = missed * (high - low)[part] > accuracy * max(largest(values), 1e-300)
            rough &= high - low > 1e-11 * high
            edges.append(middle := (low + high)[rough] / 2)
            low, high = np.append(low[rough], middle), np.append(middle, high[rough])
        return Panels(np.unique(np.concatenate(edges)))

    def split(self, which: Array) -> "Panels":
        """Cut these panels in three, and grade the first, where a sudden start is singular."""
        inner = self.edges[:-1][which, None] + np.outer(self.lengths[which], [1 / 3, 2 / 3])
        graded = self.lengths[0] / 3.0 ** np.arange(2, 6 if which[0] else 2)
        return Panels(np.unique(np.concatenate([self.edges, inner.ravel(), graded])))

    @cached_property
    def nodes(self) -> Array:
        return np.asarray(self.edges[:-1, None] + np.outer(self.lengths, RULE.nodes)).ravel()

    @cached_property
    def weights(self) -> Array:
        return np.outer(self.lengths, RULE.weights).ravel()

    def by_panel(self, values: Array) -> Array:
        return values.reshape(self.lengths.size, RULE.nodes.size, -1)

    def errors(self, values: Array) -> Array:
        """Return about how far off the polynomials are on each panel."""
        return np.asarray(np.abs(RULE.coefficients[-2:] @ self.by_panel(values)).max(axis=(1, 2)))

    def located(self, times: Array) -> tuple[Array, Array]:
        """Return the panel of each time, which is the earlier one at an edge, and its fraction."""
        which = (self.edges.searchsorted(times) - 1).clip(0, self.lengths.size - 1)
        return which, (times - self.edges[which]) / self.lengths[which]

    def _applied(self, weights: Callable[[Array], Array], values: Array, times: Array) -> Array:
        (which, fractions), values = self.located(times), self.by_panel(values)
        parts = batches(times.size, values[0].size)
        return np.vstack([(weights(fractions[n])[:, None] @ values[which[n]])[:, 0] for n in parts])

    def at(self, values: Array, times: Array) -> Array:
        """Return the limits from the left."""
        return self._applied(RULE.interpolation, values, times)

    def integral(self, values: Array, times: Array) -> Array:
        """Return ∫₀^t."""
        which, whole = (
            self.located(times)[0],
            self.lengths[:, None] * (RULE.weights @ self.by_panel(values)),
        )
        partial = self.lengths[which, None] * self._applied(RULE.integration, values, times)
        return np.asarray((whole.cumsum(axis=0) - whole)[which] + partial)

    def stieltjes(self, weights: "Sampled", values: "Sampled", times: Array) -> Array:
        """Return ∫₀^t weights d(values). A jump counts with the mean of the weights beside it."""
        slopes = _SLOPES @ self.by_panel(values.nodes) / self.lengths[:, None, None]
        total = self.integral(weights.nodes * slopes.reshape(values.nodes.shape), times)
        (before, after), (left, right) = (self._beside_edges(own) for own in (values, weights))
        jumps = ((after - before) * (left + right) / 2).cumsum(axis=0)
        last = values.wanted - self.at(values.nodes, times)
        last *= (weights.wanted + self.at(weights.nodes, times)) / 2
        return np.where(times[:, None] > 0, total + jumps[self.located(times)[0]] + last, 0.0)

    def _beside_edges(self, values: "Sampled") -> tuple[Array, Array]:
        starts, stops = np.moveaxis(_ENDS @ self.by_panel(values.nodes), 1, 0)
        return np.vstack([values.first, stops[:-1]]), starts


class Sampled:
    """Values at t = 0, at the nodes of some panels and at the times that are wanted, in turn."""

    def __init__(self, values: Array, panels: Panels) -> None:
        self.first, self.nodes, self.wanted = np.split(values, [1, 1 + panels.nodes.size])
