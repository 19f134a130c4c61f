"""The end of a semi-infinite row of cells by repeated doubling, for many frequencies side by side.

A stretch of cells is known by its G between the links at its two ends: a from the near end to
itself, b from the far end to the near one, c the other way, and d from the far end to itself. Two
equal stretches join into one of twice the length, until nothing passes from end to end.

Small matrices leave a processor idle in LAPACK. Here a matrix is flat, and each entry holds the
real and then the imaginary parts of eight problems.
"""

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.compiled import compiled
from junction.runtime.lanes import LANES, divide, fma, load, store, total  # digest 682f7b1f

ENTRY = 2 * LANES


@compiled
def _multiply(
    size: int, sign: float, left: Array, right: Array, kept: float, result: Array
) -> float:
    """Set result = sign·left·right + kept·result, and return the sum of its squares."""
    squares = none = fma(0.0, 0.0, 0.0)
    for i in range(size):
        for j in range(size):
            ac = bd = ad = bc = none
            for k in range(size):
                here, there = (i * size + k) * ENTRY, (k * size + j) * ENTRY
                a, b = load(left, here), load(left, here + LANES)
                c, d = load(right, there), load(right, there + LANES)
                ac, bd, ad, bc = fma(a, c, ac), fma(b, d, bd), fma(a, d, ad), fma(b, c, bc)
            at = (i * size + j) * ENTRY
            real = fma(kept, load(result, at), fma(sign, ac, fma(-sign, bd, none)))
            imaginary = fma(kept, load(result, at + LANES), fma(sign, ad, fma(sign, bc, none)))
            store(result, at, real)
            store(result, at + LANES, imaginary)
            squares = fma(real, real, fma(imaginary, imaginary, squares))
    return float(total(squares))


@compiled
def _invert_one_plus(size: int, matrix: Array) -> None:
    """Gauss–Jordan in place. The lanes cannot pivot, but the damping keeps each pivot from zero."""
    none = fma(0.0, 0.0, 0.0)
    for at in range(0, matrix.size, (size + 1) * ENTRY):
        store(matrix, at, fma(1.0, load(matrix, at), 1.0))
    for k in range(size):
        for step in range(size):
            i, other = (k + step) % size, min(step, 1)
            at = (i * size + k) * ENTRY
            a, b = load(matrix, at), load(matrix, at + LANES)
            scale = fma(0.0, 0.0, -1.0) if other else divide(1.0, fma(a, a, fma(b, b, 1e-300)))
            a, b = fma(a, scale, none), fma(b, fma(2.0 * other - 1, scale, none), none)
            minus_b = fma(-1.0, b, none)
            store(matrix, at, fma(0.0, 0.0, 1.0 - other))
            store(matrix, at + LANES, none)
            for j in range(size):
                at, there = (i * size + j) * ENTRY, (k * size + j) * ENTRY
                c, d = load(matrix, there), load(matrix, there + LANES)
                real, imaginary = (
                    (load(matrix, at), load(matrix, at + LANES)) if other else (none, none)
                )
                store(matrix, at, fma(a, c, fma(minus_b, d, real)))
                store(matrix, at + LANES, fma(a, d, fma(b, c, imaginary)))


@compiled
def doubled(cells: Array) -> Array:
    """Return a of the whole row, from [[a, b], [c, d]] of one cell; shape (problems, 2r, 2r).

    Along a first axis follows a with one more cell, which differs if a pivot was too small.
    """
    count, r = cells.shape[0], cells.shape[1] // 2
    surfaces, work = np.empty((2, count, r, r), np.complex128), np.empty((13, r * r * ENTRY))
    for start in range(0, count, LANES):
        work[:] = 0.0
        a, b, c, d, product = work[0], work[1], work[2], work[3], work[4]
        onward, back, next_b, next_c = work[5], work[6], work[7], work[8]
        for n in range(min(LANES, count - start)):
            for block in range(4):
                for i in range(r):
                    for j in range(r):
                        value = cells[start + n, block // 2 * r + i, block % 2 * r + j]
                        work[block, (i * r + j) * ENTRY + n] = value.real
                        work[block, (i * r + j) * ENTRY + LANES + n] = value.imag
        work[9:] = work[:4]
        for _ in range(50):
            _multiply(r, -1.0, a, d, 0.0, product)
            _invert_one_plus(r, product)  # W = (1 − a d)⁻¹
            _multiply(r, 1.0, product, b, 0.0, onward)
            _multiply(r, 1.0, a, c, 0.0, next_b)
            _multiply(r, 1.0, product, next_b, 0.0, back)
            _multiply(r, 1.0, b, back, 1.0, a)  # a + b W a c
            passing = _multiply(r, 1.0, b, onward, 0.0, next_b)  # b W b
            _multiply(r, 1.0, c, d, 0.0, product)
            _multiply(r, 1.0, product, onward, 1.0, d)  # d + c d W b
            _multiply(r, 1.0, c, c, 0.0, next_c)
            passing *= _multiply(r, 1.0, product, back, 1.0, next_c)  # c (1 + d W a) c
            b, c, next_b, next_c = next_b, next_c, b, c
            if passing < 1e-16:
                break
        longer = work[9]
        _multiply(r, -1.0, a, work[12], 0.0, product)
        _invert_one_plus(r, product)
        _multiply(r, 1.0, a, work[11], 0.0, onward)
        _multiply(r, 1.0, product, onward, 0.0, back)
        _multiply(r, 1.0, work[10], back, 1.0, longer)
        for n in range(min(LANES, count - start)):
            for i in range(r):
                for j in range(r):
                    at = (i * r + j) * ENTRY + n
                    surfaces[0, start + n, i, j] = complex(a[at], a[at + LANES])
                    surfaces[1, start + n, i, j] = complex(longer[at], longer[at + LANES])
    return surfaces
