"""The cells of a stack in their order, and what repeats among them."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.runtime import checks

MOST_CELLS = 100_000


def checked_layers(layers: object, kind: str) -> list[tuple[Any, int]]:
    """Return pairs of a material and its number of cells, without the layers that have none."""
    pairs: list[Any] = list(layers) if isinstance(layers, list | tuple) else [None]
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise InputError(f"layers must be a list of pairs, like [({kind}, 3)] for three cells.")
    counted = [
        (material, checks.integer(f"The number of cells of layers[{n}]", cells, minimum=0))
        for n, (material, cells) in enumerate(pairs)
    ]
    if (total := sum(cells for _, cells in counted)) > MOST_CELLS:
        raise InputError(
            f"The layers have {total:,} cells, far more than a phonon crosses without scattering; "
            f"give at most {MOST_CELLS:,}."
        )
    return [pair for pair in counted if pair[1]]


def shortened(kinds: Sequence[int], reach: int) -> tuple[list[int], Array]:
    """Return a short stack in which every cell of this one stands among the same neighbours.

    Neighbours count up to ``reach`` cells. The second value has each cell's place in that stack.
    """
    padded = [-1] * reach + list(kinds) + [-2] * reach
    windows = [tuple(padded[n : n + 2 * reach + 1]) for n in range(len(kinds))]
    walk: list[tuple[int, ...]] = []
    first: dict[tuple[int, ...], int] = {}
    for window in windows:
        if window in first:
            # A loop back to this window is left out if it has shown nothing new.
            last = next(n for n in reversed(range(len(walk))) if walk[n] == window)
            if all(first[passed] < last for passed in walk[last:]):
                del walk[last:]
        first.setdefault(window, len(walk))
        walk.append(window)
    return [window[reach] for window in walk], np.array([first[one] for one in windows], int)


def paired(order: Sequence[int], count: int) -> tuple[list[tuple[int, int]], list[int]]:
    """Name the most frequent pair of neighbours anew, until none repeats.

    Return the pairs, whose names count on from ``count``, and the order in these names. A period
    that repeats n times leaves about log n of them.
    """
    pairs, names = list[tuple[int, int]](), list(order)
    while len(names) > 3:
        pair, occurrences = Counter(pairwise(names)).most_common(1)[0]
        if occurrences < 2:
            break
        shorter: list[int] = []
        for name in names:
            if shorter and (shorter[-1], name) == pair:
                shorter[-1] = count + len(pairs)
            else:
                shorter.append(name)
        pairs, names = [*pairs, pair], shorter
    return pairs, names
