"""An adaptive Gauss–Kronrod rule for costly integrands with many known edges, at modest accuracy.

Where ``adaptive`` settles every panel, this one spends points only where the total gains most.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from junction.numerics.arrays import Array

# Kronrod's extension of the three-point Gauss rule.
_HALF_NODES = np.array([0.0, 0.4342437493468026, 0.7745966692414834, 0.9604912687080203])
_HALF_WEIGHTS = np.array(
    [0.4509165386584741, 0.4013974147759622, 0.2684880898683334, 0.1046562260264673]
)
_NODES = np.concatenate([-_HALF_NODES[:0:-1], _HALF_NODES]) / 2 + 0.5
_WEIGHTS = np.concatenate([_HALF_WEIGHTS[:0:-1], _HALF_WEIGHTS]) / 2
_EXCESS = 1 - np.array([0, 5, 0, 8, 0, 5, 0]) / 18 / _WEIGHTS


@dataclass(frozen=True)
class Samples:
    """``values`` has the shape (panels, 7, ...), and ``nodes`` and ``weights`` (panels, 7)."""

    nodes: Array
    weights: Array
    values: Array

    @property
    def error_weights(self) -> Array:
        """They give the difference between each panel's two rules."""
        return np.asarray(self.weights * _EXCESS)

    def integral(self, factors: Array) -> tuple[Array, Array]:
        """Return the integrals of ``factors``, shape (panels, 7, integrals), and their errors."""
        terms = self.weights[..., None] * factors
        return terms.sum(axis=(0, 1)), _total_error(_EXCESS @ terms)

    def binned(self, bounds: Array) -> Array:
        """Return the mean value between each two of the ``bounds``; the rule starts at 0."""
        order = np.argsort(self.nodes, axis=None)
        ends, sums = (
            np.append(0, terms.flat[order].cumsum())
            for terms in (self.weights, self.weights * self.values)
        )
        return np.asarray(np.diff(np.interp(bounds, ends, sums)) / np.diff(bounds))


def _total_error(gaps: Array) -> Array:
    """Each gap is the error of the cruder rule, and their signs are mostly unrelated."""
    total: Array = np.sqrt((gaps**2).sum(axis=0) + gaps.sum(axis=0) ** 2 / 4)
    return total


def sampled(
    function: Callable[[Array], Array],
    factors: Callable[[Array, Array], Array],
    edges: Array,
    tol: float,
    most: int = 200_000,
    scales: Callable[[Array], Array] = np.abs,
    least: int = 0,
) -> Samples:
    """Sample ``function`` until each integral of ``factors(nodes, values)`` is good to ``tol``.

    ``scales`` maps the integrals of their moduli to the sizes that ``tol`` refers to.
    Between two edges the variable is a cubic that is flat at both, which smooths square roots.
    The rule begins with at ``least`` so many nodes, spread over the intervals by their lengths.
    """

    def panels(low: Array, high: Array) -> tuple[Array, ...]:
        interval = low.astype(int)[:, None]
        x, span = low[:, None] - interval + (high - low)[:, None] * _NODES, np.diff(edges)[interval]
        nodes, weights = (
            edges[interval] + span * x**2 * (3 - 2 * x),
            6 * span * x * (1 - x) * (high - low)[:, None] * _WEIGHTS,
        )
        values = function(nodes.ravel())
        values = values.reshape(*nodes.shape, *values.shape[1:])
        return low, high, nodes, weights, values, weights[..., None] * factors(nodes, values)

    counts = np.ceil(least / _NODES.size * np.diff(edges) / np.ptp(edges)).clip(1).astype(int)
    starts = np.concatenate([n + np.arange(count) / count for n, count in enumerate(counts)])
    table = panels(starts, np.append(starts[1:], counts.size))
    while True:
        low, high, nodes, weights, values, terms = table
        gaps = _EXCESS @ terms / (tol * scales(np.abs(terms).sum(axis=(0, 1))) + 1e-300)
        gaps = gaps[:, _total_error(gaps) > 1]
        sizes = (gaps**2).max(axis=1, initial=0.0) * (high - low > 1e-9)
        if not sizes.any() or nodes.size > most:
            return Samples(nodes, weights, values)
        order = np.argsort(sizes)
        small = np.cumsum(sizes[order]) < max(min(0.6, sizes.sum() / 2), sizes.sum() / 10)
        kept, split = order[small], order[~small]
        middle = (low[split] + high[split]) / 2
        fresh = panels(np.concatenate([low[split], middle]), np.concatenate([middle, high[split]]))
        table = tuple(
            np.concatenate([old[kept], new]) for old, new in zip(table, fresh, strict=True)
        )


def thinned_edges(edges: Array, lowest: float, closest: float) -> Array:
    """Return the edges without those nearer than ``closest`` of their size to the one before,
    and with more between any two that are far apart in ratio, down to ``lowest``."""
    edges = np.unique(edges)
    kept = [edges[0]]
    for edge in edges[1:]:
        start = max(kept[-1], lowest / 4)
        if edge > 6 * start:
            kept += list(np.geomspace(start, edge, math.ceil(math.log(edge / start, 5)) + 1)[1:-1])
        if edge > kept[-1] * (1 + closest) + closest * lowest:
            kept.append(edge)
    return np.array([*kept[:-1], edges[-1]] if len(kept) > 1 else edges[[0, -1]])
