"""Compiled loops over the 3×3 blocks of a sparse matrix, for 32 columns at once.

A state has shape (atoms, 3, 4, 8), and is passed flat. Its four parts are X, Y, dX/dt and dY/dt of
eight pairs of motions.
"""

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.compiled import compiled
from junction.runtime.lanes import LANES, fma, load, store, total  # digest 682f7b1f

ROW = 4 * LANES
ATOM = 3 * ROW


@compiled
def advance(
    starts: Array,
    columns: Array,
    blocks: Array,
    band: int,
    low: int,
    high: int,
    coefficients: Array,
    state: Array,
    earlier: Array,
    source_of: Array,
    sources: Array,
    rings: Array,
) -> None:
    """Replace ``earlier`` by P(K)·state − earlier on the atoms from ``low`` to before ``high``.

    P has the ``coefficients``, the highest first, and is evaluated by Horner's rule. Each stage
    adds its own ``sources``. It runs ``band`` atoms behind the stage before it, so what passes
    between them stays in the cache, in ``rings``.
    """
    stages, mask = coefficients.size - 1, rings.shape[1] // ATOM - 1
    flat, ring = rings.ravel(), rings.shape[1]
    for front in range(low, high + (stages - 1) * band):
        for stage in range(stages):
            atom = front - stage * band
            if atom < low or atom >= high:
                continue
            given, start, wrap = (state, 0, -1) if stage == 0 else (flat, (stage - 1) * ring, mask)
            factor, coefficient = coefficients[0] if stage == 0 else 1.0, coefficients[stage + 1]
            for part in range(0, ROW, LANES):
                x = y = z = fma(0.0, 0.0, 0.0)
                for entry in range(starts[atom], starts[atom + 1]):
                    other = columns[entry]
                    if low <= other < high:
                        at, k = start + (other & wrap) * ATOM + part, blocks[entry]
                        a, b, c = (
                            load(given, at),
                            load(given, at + ROW),
                            load(given, at + 2 * ROW),
                        )
                        x = fma(k[0], a, fma(k[1], b, fma(k[2], c, x)))
                        y = fma(k[3], a, fma(k[4], b, fma(k[5], c, y)))
                        z = fma(k[6], a, fma(k[7], b, fma(k[8], c, z)))
                for row in range(3):
                    at = row * ROW + part
                    summed = fma(factor, x if row == 0 else y if row == 1 else z, 0.0)
                    summed = fma(coefficient, load(state, atom * ATOM + at), summed)
                    if source_of[atom] >= 0:
                        summed = fma(1.0, load(sources[stage], source_of[atom] * ATOM + at), summed)
                    if stage == stages - 1:
                        at += atom * ATOM
                        store(earlier, at, fma(-1.0, load(earlier, at), summed))
                    else:
                        store(flat, stage * ring + (atom & mask) * ATOM + at, summed)


@compiled
def site_products(
    starts: Array,
    columns: Array,
    blocks: Array,
    low: int,
    high: int,
    state: Array,
    pair_of: Array,
    odd: Array,
    even: Array,
    flows: Array,
) -> None:
    """Write the rates of change of the values by atom, and add those of the ``flows`` between them.

    ``odd`` has for each atom <p²> (3), <u Ku> (3) and the upper triangle of <uu> (6). ``even`` has
    that of the symmetric <pu> (6). A block's flow goes to ``pair_of`` it, if that is not negative.
    """
    for atom in range(low, high):
        here, none = atom * ATOM, fma(0.0, 0.0, 0.0)
        x0 = x1 = x2 = y0 = y1 = y2 = none
        for entry in range(starts[atom], starts[atom + 1]):
            at, k = columns[entry] * ATOM, blocks[entry]
            a, b, c = load(state, at), load(state, at + ROW), load(state, at + 2 * ROW)
            f0 = fma(k[0], a, fma(k[1], b, fma(k[2], c, none)))
            f1 = fma(k[3], a, fma(k[4], b, fma(k[5], c, none)))
            f2 = fma(k[6], a, fma(k[7], b, fma(k[8], c, none)))
            x0, x1, x2, v = (
                fma(1.0, f0, x0),
                fma(1.0, f1, x1),
                fma(1.0, f2, x2),
                here + 3 * LANES,
            )
            work = fma(f0, load(state, v), fma(f1, load(state, v + ROW), none))
            work, at = fma(f2, load(state, v + 2 * ROW), work), at + LANES
            a, b, c = load(state, at), load(state, at + ROW), load(state, at + 2 * ROW)
            f0 = fma(k[0], a, fma(k[1], b, fma(k[2], c, none)))
            f1 = fma(k[3], a, fma(k[4], b, fma(k[5], c, none)))
            f2 = fma(k[6], a, fma(k[7], b, fma(k[8], c, none)))
            y0, y1, y2, v = (
                fma(1.0, f0, y0),
                fma(1.0, f1, y1),
                fma(1.0, f2, y2),
                here + 2 * LANES,
            )
            if pair_of[entry] >= 0:
                work = fma(f0, load(state, v), fma(f1, load(state, v + ROW), work))
                flow = total(fma(f2, load(state, v + 2 * ROW), work)) / 2
                flows[pair_of[entry] // 2] += -flow if pair_of[entry] % 2 else flow
        number = 0
        for i in range(3):
            at = here + i * ROW
            x, y = load(state, at), load(state, at + LANES)
            dx, dy = load(state, at + 2 * LANES), load(state, at + 3 * LANES)
            pulled_x, pulled_y = (x0, y0) if i == 0 else (x1, y1) if i == 1 else (x2, y2)
            odd[atom, i] = 2 * total(fma(dx, dy, none))
            odd[atom, 3 + i] = total(fma(x, pulled_y, fma(y, pulled_x, none)))
            for j in range(i, 3):
                at = here + j * ROW
                a, b = load(state, at), load(state, at + LANES)
                odd[atom, 6 + number] = total(fma(x, b, fma(y, a, none)))
                mixed = fma(x, load(state, at + 3 * LANES), fma(dx, b, none))
                mixed = fma(y, load(state, at + 2 * LANES), fma(dy, a, mixed))
                even[atom, number] = total(mixed) / 2
                number += 1


@compiled
def bond_products(ends: Array, springs: Array, state: Array, flows: Array) -> None:
    """Write the rate of change of the flow between each pair of coordinates."""
    for bond in range(springs.size):
        j, k, forth = ends[bond, 0] * ROW, ends[bond, 1] * ROW, fma(0.0, 0.0, 0.0)
        back = forth
        for slope, value in ((2 * LANES, LANES), (3 * LANES, 0)):
            forth = fma(load(state, j + slope), load(state, k + value), forth)
            back = fma(load(state, k + slope), load(state, j + value), back)
        flows[bond] = springs[bond] * total(fma(-1.0, back, forth)) / 2


def aligned_zeros(count: int) -> Array:
    """Return zeros that start on a cache line, so that no value of ``lanes`` straddles two."""
    padded = np.zeros(count + LANES)
    return padded[-padded.ctypes.data // 8 % LANES :][:count]
