"""The compiled iteration of ``triangle``, whose module has the symbols and the shapes."""

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.compiled import compiled


@compiled
def iterate(
    rows: Array,
    known: Array,
    rho: Array,
    history: Array,
    fixed_response: Array,
    past: Array,
    convolved: float,
    pushes: Array,
    contacts: Array,
    launch: Array,
    limits: Array,
    sweeps: int,
) -> Array:
    """Sweep until F and S move by less than their ``limits``, and return how far they last did.

    ``rows`` and ``known`` are overwritten. A ``fixed_response`` without entries stands for S.
    """
    _, nodes, size, width = rows.shape
    channels, lasting = contacts.shape[1], past.shape[3]
    within, diagonal = np.empty((3, size, lasting)), np.empty((width, size))
    moved, pushed = np.empty((nodes * size, size)), np.empty((nodes * size, width))
    given, column = np.empty((channels, size + width)), np.empty((channels, size + width))
    columns, gaps, change = np.empty((size + width, width)), np.empty(width), np.zeros(2)
    for _ in range(sweeps):
        # The collision terms from T ≤ s ≤ t_j, where P(s, t_j) is a row by symmetry.
        for j in range(nodes):
            response = fixed_response[j] if fixed_response.size else rows[1, j]
            np.dot(rows[0, j], past[0, j], within[0])
            np.dot(response, past[1, j], within[1])
            for n in range(size):
                # Loops over whole rows vectorise, and those with an offset in the index do not.
                even, odd = known[0, j, n, size:], known[1, j, n, size:]
                for w in range(width):
                    even[w], odd[w] = history[0, j, n, w], history[1, j, n, w]
                for w in range(lasting):
                    even[w] += convolved * within[0, n, w] + within[1, n, w]
            if fixed_response.size or not convolved:  # otherwise the two terms of S cancel
                np.dot(rows[1, j], past[0, j], within[0])
                np.dot(response, past[0, j], within[2])
                for n in range(size):
                    odd = known[1, j, n, size:]
                    for w in range(lasting):
                        odd[w] += within[2, n, w] - convolved * within[0, n, w]
        for k in range(2):
            # The diagonal P(t_j, t_j), which the collision terms move from both sides.
            for w in range(width):
                for n in range(size):
                    diagonal[w, n] = known[k, w % nodes, n, size + w]
            np.dot(pushes, diagonal, moved)
            for j in range(nodes):
                for n in range(size):
                    for m in range(size):
                        both = moved[j * size + m, n] + (1 - 2 * k) * moved[j * size + n, m]
                        known[k, j, n, m] = rho[k, m, n] - both
                # The columns that begin at t_j, with their own memory of later times.
                np.dot(contacts[j], known[k, j], given)
                np.dot(given, launch[j], column)
                for c in range(channels):
                    for q in range(size + width):
                        columns[q, c * nodes + j] = column[c, q]
            # Those columns at every node are the new rows.
            np.dot(pushes, columns[size:], pushed)
            for w in range(width):
                gaps[w] = 0.0
            for j in range(nodes):
                for n in range(size):
                    row, start, push = rows[k, j, n], columns[n], pushed[j * size + n]
                    for w in range(width):
                        value = start[w] - push[w]
                        gap, row[w] = abs(value - row[w]), value
                        gaps[w] = gap if gap > gaps[w] else gaps[w]
            change[k] = gaps.max()
        if (change[0] <= limits[0] and change[1] <= limits[1]) or change[0] > limits[2]:
            break
    return change


@compiled
def add_mixed(total: Array, residues: Array, values: Array, sign: float) -> None:
    """Add sign Σ_b residues[a, b] values[b, q] to total[a, q], for each exponential.

    Along the last axis, the real parts of all exponentials come before their imaginary parts.
    """
    terms = total.shape[2] // 2
    for a in range(len(total)):
        for b in range(len(values)):
            real, imaginary = residues[a, b, :terms], residues[a, b, terms:]
            if real[0] == 0 and not residues[a, b].any():  # the channels of different leads
                continue
            for q in range(total.shape[1]):
                x, y = values[b, q, :terms], values[b, q, terms:]
                to_real, to_imaginary = total[a, q, :terms], total[a, q, terms:]
                for m in range(terms):
                    to_real[m] += sign * (real[m] * x[m] - imaginary[m] * y[m])
                    to_imaginary[m] += sign * (real[m] * y[m] + imaginary[m] * x[m])
