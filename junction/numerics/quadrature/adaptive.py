"""An adaptive rule in frequency, for integrands with band edges and very narrow peaks.

SciPy's ``quad_vec`` calls its integrand once for each point and keeps no nodes. Here all pending
points go into one batched solve, and the nodes serve further integrals.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import roots_legendre

from junction.numerics.arrays import EPSILON, Array

_POINTS, _WEIGHTS = roots_legendre(10)
_MOST_PANELS = 6000  # in one round of halving; more than this is noise
_MOST_FUTILE_HALVINGS = 4
_MOST_HALVINGS = 64  # rounding errors end them sooner

Integrand = Callable[[Array], Sequence[Array]]
"""Maps frequencies to groups of shape (frequencies, entries); each has its own relative error."""


@dataclass(frozen=True)
class FrequencyRule:
    nodes: Array
    weights: Array
    integrals: list[Array]
    errors: Array
    """For each group, relative to the largest integral of a magnitude in it."""


def adapted_rule(
    integrand: Integrand,
    edges: Array,
    lowest: float,
    tol: float,
    noisy: float = 0.0,
    watch: Callable[[range], Iterable[int]] = iter,
    most: float = np.inf,
) -> FrequencyRule:
    """Integrate from the first of ``edges`` to the last, halving panels until they agree.

    Between two edges ω varies as sin², which makes square-root singularities at the edges
    smooth. The first panels reach down to the frequency ``lowest``. The integrand has a relative
    rounding error of (``noisy``/ω)², and its last group must show all of its peaks. After
    about ``most`` frequencies the halving ends, and what that group misses counts for all.
    """
    cuts = np.linspace(0, edges.size - 1, (edges.size - 1) * max(1, 16 // edges.size) + 1)
    depth = int(np.clip(np.log2(edges[1] * cuts[1] ** 2 / lowest) / 2 + 1, 0, 40))
    cuts = np.union1d(cuts, cuts[1] / 2.0 ** np.arange(1, depth + 1))
    low, high = cuts[:-1], cuts[1:]

    def place(low: Array, high: Array) -> tuple[Array, Array]:
        interval = low.astype(int)[:, None]
        half = (high - low)[:, None] / 2
        angle = np.pi / 2 * (low[:, None] - interval + half * (1 + _POINTS))
        span = np.diff(edges)[interval]
        weights = span * np.pi / 2 * np.sin(2 * angle) * half * _WEIGHTS
        return edges[interval] + span * np.sin(angle) ** 2, weights

    def sums(low: Array, high: Array) -> tuple[Array, Array, Array]:
        nodes, weights = place(low, high)
        groups = integrand(nodes.ravel())
        terms = np.hstack(groups).reshape(*nodes.shape, -1) * weights[..., None]
        starts = np.cumsum([0] + [group.shape[1] for group in groups[:-1]])
        return terms.sum(axis=1), np.abs(terms).sum(axis=1), starts

    whole, _, starts = sums(low, high)
    total, magnitude, error = np.zeros((3, whole.shape[1]))
    futile, cut = np.zeros(low.size, int), False
    accepted: list[tuple[Array, Array]] = []
    for _ in watch(range(_MOST_HALVINGS)):
        if not low.size:
            break
        middle = (low + high) / 2
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        halves, sizes, _ = sums(low, high)
        count = middle.size
        gap = np.abs(halves[:count] + halves[count:] - whole)
        scale = np.maximum.reduceat(magnitude + sizes.sum(axis=0), starts)
        allowed = np.repeat(tol / 20 * scale, np.diff(starts, append=whole.shape[1]))
        # On a panel far narrower than ω, the rounding of the nodes limits what halving can gain.
        nodes, weights = place(low[:count], high[count:])
        noise = 4 * EPSILON * nodes[:, -1:] / weights.sum(axis=1, keepdims=True)
        noise += (noisy / nodes[:, -1:]) ** 2
        done = (gap <= allowed + noise * (sizes[:count] + sizes[count:])).all(axis=1)
        done |= (noise[:, 0] > 1e-2) | (nodes[:, -1] < 1e-13 * edges[-1]) | (count > _MOST_PANELS)
        most -= low.size * _POINTS.size
        cut = cut or most < 2 * np.count_nonzero(~done) * _POINTS.size
        done |= cut
        # A peak draws the halving to one side. If both halves fail again and again while the last
        # group is smooth, it is chasing rounding errors.
        smooth = gap[:, -1] <= 1e-5 * (sizes[:count, -1] + sizes[count:, -1])
        futile = np.where(smooth & ~done & ~np.roll(done, count // 2), futile + 1, 0)
        done |= futile > _MOST_FUTILE_HALVINGS
        futile = np.tile(futile[~done], 2)
        error += gap[done].sum(axis=0)
        done = np.tile(done, 2)
        total += halves[done].sum(axis=0)
        magnitude += sizes[done].sum(axis=0)
        accepted.append(place(low[done], high[done]))
        low, high, whole = low[~done], high[~done], halves[~done]

    scale = np.maximum(np.maximum.reduceat(magnitude, starts), 1e-300)
    nodes, weights = (np.concatenate(part).ravel() for part in zip(*accepted, strict=True))
    errors = np.maximum.reduceat(error, starts) / scale
    return FrequencyRule(nodes, weights, np.split(total, starts[1:]), errors.clip(errors[-1] * cut))
