"""The compiled contraction ½ ΨΨ P P, for eight times at once.

A block is a 3×3 matrix between an atom and another in some cell, with a real and an imaginary part
for each time. The loop runs over the pairs (c, b') that join the two vertices crosswise:

    X_a = Σ_b Ψ_cab P_bb'        Y_a' = Σ_c' Ψ_b'a'c' P_cc'        C_aa' += ½ X_a Y_a'

So each X and Y is made once, and is used while it is still in the cache.
"""

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.compiled import compiled
from junction.runtime.lanes import LANES, fma, load, store  # digest 682f7b1f

ENTRY = 2 * LANES
BLOCK = 9 * ENTRY


@compiled
def contract(
    values: Array,
    starts: Array,
    neighbours: Array,
    rows: Array,
    partners: Array,
    vertex: Array,
    plus: Array,
    minus: Array,
    pairs: Array,
    weights: Array,
    images: Array,
    rotations: Array,
) -> None:
    """Replace P by C in ``values``, shape (times, cells, n, n).

    An atom's ``neighbours`` (site, cell) begin at its entry of ``starts``. A neighbour's blocks of
    ``vertex`` begin at its entry of ``rows``, and ``partners`` names their other neighbour.
    ``plus`` and ``minus`` add and negate cells. Symmetry completes P, which may hold only one
    wave of each star, and the sum over ``pairs``; the ``weights`` divide by the three sums over it.
    """
    count, most = len(starts) - 1, np.diff(starts).max()
    lines, summed = np.zeros((2, images.shape[1] * BLOCK))
    _exchange(values, summed, True)
    _symmetrise(summed, images, rotations, lines)
    summed[:] = 0.0
    left, right = np.zeros((2, 3 * most * BLOCK))
    places = np.zeros(len(neighbours), np.int64)
    for number, pair in enumerate(pairs):
        cell, c, b = pair // count**2, pair // count % count, pair % count
        for n in range(starts[c], starts[c + 1]):
            apart = plus[cell, minus[neighbours[n, 1]]]
            places[n] = BLOCK * ((apart * count + neighbours[n, 0]) * count + b)
        _dress(lines, places, rows[starts[c] : starts[c + 1] + 1], partners, vertex, 3, 1, left)
        for n in range(starts[b], starts[b + 1]):
            apart = plus[cell, neighbours[n, 1]]
            places[n] = BLOCK * ((apart * count + c) * count + neighbours[n, 0])
        _dress(lines, places, rows[starts[b] : starts[b + 1] + 1], partners, vertex, 1, 3, right)
        for n in range(starts[c], starts[c + 1]):
            behind = plus[cell, minus[neighbours[n, 1]]]
            for m in range(starts[b], starts[b + 1]):
                apart = plus[behind, neighbours[m, 1]]
                target = BLOCK * ((apart * count + neighbours[n, 0]) * count + neighbours[m, 0])
                one, other = 3 * BLOCK * (n - starts[c]), 3 * BLOCK * (m - starts[b])
                for i in range(3):
                    x0 = x1 = x2 = y0 = y1 = y2 = fma(0.0, 0.0, 0.0)
                    for k in range(0, BLOCK, ENTRY):
                        at = other + k
                        x, y = (
                            load(left, one + i * BLOCK + k),
                            load(left, one + i * BLOCK + k + LANES),
                        )
                        negative = fma(-1.0, y, -0.0)
                        p, q = load(right, at), load(right, at + LANES)
                        x0, y0 = fma(x, p, fma(negative, q, x0)), fma(x, q, fma(y, p, y0))
                        p, q = load(right, at + BLOCK), load(right, at + BLOCK + LANES)
                        x1, y1 = fma(x, p, fma(negative, q, x1)), fma(x, q, fma(y, p, y1))
                        p, q = load(right, at + 2 * BLOCK), load(right, at + 2 * BLOCK + LANES)
                        x2, y2 = fma(x, p, fma(negative, q, x2)), fma(x, q, fma(y, p, y2))
                    at = target + 3 * i * ENTRY
                    for part in (x0, y0, x1, y1, x2, y2):
                        store(summed, at, fma(weights[number], part, load(summed, at)))
                        at += LANES
    _symmetrise(summed, images, rotations, lines)
    _exchange(values, lines, False)


@compiled
def _dress(
    lines: Array,
    places: Array,
    rows: Array,
    partners: Array,
    vertex: Array,
    summed: int,
    free: int,
    onsite: Array,
) -> None:
    """Make X or Y as (neighbour, i, γ of c, β of b'); ``summed`` and ``free`` are P's strides."""
    for n in range(len(rows) - 1):
        for axis in range(3):
            for far in range(3):
                x0 = x1 = x2 = y0 = y1 = y2 = fma(0.0, 0.0, 0.0)
                for block in range(rows[n], rows[n + 1]):
                    start = places[partners[block]] + far * free * ENTRY
                    for k in range(3):
                        x, y = (
                            load(lines, start + k * summed * ENTRY),
                            load(lines, start + k * summed * ENTRY + LANES),
                        )
                        a, b, c = (
                            vertex[block, axis, 0, k],
                            vertex[block, axis, 1, k],
                            vertex[block, axis, 2, k],
                        )
                        x0, x1, x2 = fma(a, x, x0), fma(b, x, x1), fma(c, x, x2)
                        y0, y1, y2 = fma(a, y, y0), fma(b, y, y1), fma(c, y, y2)
                at = 3 * n * BLOCK + (axis * summed + far * free) * ENTRY
                for x, y in ((x0, y0), (x1, y1), (x2, y2)):
                    store(onsite, at, x)
                    store(onsite, at + LANES, y)
                    at += BLOCK


@compiled
def _symmetrise(summed: Array, images: Array, rotations: Array, mirrored: Array) -> None:
    mirrored[:] = 0.0
    for number, turn in enumerate(rotations):
        for pair, image in enumerate(images[number]):
            for part in (0, LANES):
                source, target = pair * BLOCK + part, image * BLOCK + part
                for i in range(3):
                    x0 = x1 = x2 = fma(0.0, 0.0, 0.0)
                    for k in range(3):
                        at = source + 3 * k * ENTRY
                        x0 = fma(turn[k, i], load(summed, at), x0)
                        x1 = fma(turn[k, i], load(summed, at + ENTRY), x1)
                        x2 = fma(turn[k, i], load(summed, at + 2 * ENTRY), x2)
                    for j in range(3):
                        at = target + (3 * i + j) * ENTRY
                        total = fma(turn[1, j], x1, fma(turn[0, j], x0, load(mirrored, at)))
                        store(mirrored, at, fma(turn[2, j], x2, total))


@compiled
def _exchange(values: Array, blocks: Array, reading: bool) -> None:
    """Copy between (times, cells, n, n) and blocks."""
    count = values.shape[2] // 3
    for cell, row, column in np.ndindex(values.shape[1:]):
        pair = (cell * count + row // 3) * count + column // 3
        at = pair * BLOCK + (3 * (row % 3) + column % 3) * ENTRY
        for time in range(len(values)):
            if reading:
                value = values[time, cell, row, column]
                blocks[at + time], blocks[at + LANES + time] = value.real, value.imag
            else:
                values[time, cell, row, column] = complex(
                    blocks[at + time], blocks[at + LANES + time]
                )
