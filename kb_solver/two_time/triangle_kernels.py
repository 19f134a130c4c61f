"""The compiled loops of ``triangle``, whose module has the symbols and the shapes.

Loops stand for slice assignments, which numba does not vectorise.
"""

from typing import NamedTuple

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.compiled import compiled, inlined
from junction.runtime.lanes import product  # digest 682f7b1f

_MOST_SWEEPS = 60


class TermsOnPanel(NamedTuple):
    """A self-energy on the triangle. Its n = W − L values are ordered by term, then by node.

    The sweeps renew the first two, and so the Hartree spring. The scattering kernel is held.
    """

    values: Array
    """F and S between the terms, shape (2, n, n)."""
    hartree: Array
    """<x>, its variance, <V'> and <V''>, shape (4, n)."""
    constants: Array
    """g3, g4, the third cumulant, a further mean force, and <x> without any force; (5, n)."""
    response: Array
    """J → x, shape (n, n)."""
    earlier: Array
    """The J of F from s < T, shape (nodes·2N, n)."""
    kernels: Array
    """x → the memory term within the panel, then Π^R and Re C; all transposed, (3 or 0, n, n)."""
    running: Array
    """The weights of ∫ ds from T to each node, shape (nodes, n)."""


@compiled
def earlier_collisions(
    carried: Array, readers: Array, readout: Array, rho: Array
) -> tuple[Array, Array]:
    """Return the leads' collision terms from s < T, (2, nodes·2N, L), and the sizes of F and S."""
    _, channels, q, _ = carried.shape
    nodes, size = readout.shape[1], rho.shape[1]
    history, sizes = np.empty((2, nodes * size, channels * nodes)), np.zeros(2)
    of_channel, at_nodes = np.empty((q, nodes)), np.empty((q, channels * nodes))
    for k in range(2):
        for a in range(channels):
            product(carried[k, a], readout, of_channel)
            for row in range(q):
                for i in range(nodes):
                    at_nodes[row, a * nodes + i] = of_channel[row, i]
        product(readers, at_nodes, history[k])
        for n in range(size):
            for m in range(size):
                sizes[k] = max(sizes[k], abs(rho[k, n, m]))
            for w in range(channels * nodes):
                sizes[k] = max(sizes[k], abs(history[k, n, w]), abs(history[k, -1 - n, w]))
    return history, sizes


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
    sizes: Array,
    accuracy: float,
    terms: TermsOnPanel | None,
) -> bool:
    """Sweep until F and S move by less than ``accuracy`` of their ``sizes``; say if they do.

    ``rows`` and ``known`` are overwritten. A ``fixed_response`` without entries stands for S.
    """
    _, nodes, size, width = rows.shape
    channels, lasting, q = contacts.shape[1], past.shape[3], size + width
    of_leads, within = np.empty((2, size, lasting)), np.empty((2, size, lasting))
    diagonal, moved = np.empty((width, size)), np.empty((nodes * size, size))
    given, launched = np.empty((channels, q)), np.empty((channels, size + lasting))
    columns, pushed = np.empty((q, width)), np.empty((nodes * size, width))
    gaps, change, unsettled = np.empty(width), np.zeros(2), 2
    for _ in range(_MOST_SWEEPS):
        # The collision terms from T ≤ s ≤ t_j, where P(s, t_j) is a row by symmetry.
        for k in range(unsettled):
            memory_weight = convolved * (1 - 2 * k)
            cancel = k == 1 and convolved == 1 and not fixed_response.size  # the two terms of S
            for j in range(nodes):
                response = fixed_response[j] if fixed_response.size else rows[1, j]
                for n in range(size):
                    collision = known[k, j, n, size:]
                    for w in range(lasting):
                        collision[w] = history[k, j * size + n, w]
                        of_leads[0, n, w], of_leads[1, n, w] = rows[k, j, n, w], response[n, w]
                if not cancel:
                    product(of_leads[0], past[0, j], within[0])
                    product(of_leads[1], past[1 - k, j], within[1])
                    for n in range(size):
                        collision = known[k, j, n, size:]
                        for w in range(lasting):
                            collision[w] += memory_weight * within[0, n, w] + within[1, n, w]
        if terms is not None:
            _add_terms(rows, known, contacts, terms)
        for k in range(unsettled):
            # The diagonal P(t_j, t_j), which the collision terms move from both sides.
            for a in range(channels):
                for j in range(nodes):
                    for n in range(size):
                        diagonal[a * nodes + j, n] = known[k, j, n, size + a * nodes + j]
            product(pushes, diagonal, moved)
            for j in range(nodes):
                for n in range(size):
                    for m in range(size):
                        both = moved[j * size + m, n] + (1 - 2 * k) * moved[j * size + n, m]
                        known[k, j, n, m] = rho[k, m, n] - both
                # The columns that begin at t_j, with their own memory of later times.
                product(contacts[j], known[k, j], given)
                product(given, launch[j], launched)
                for a in range(channels):
                    for n in range(q):
                        value = launched[a, n] if n < size + lasting else given[a, n]
                        columns[n, a * nodes + j] = value
            # Those columns at every node are the new rows.
            product(pushes, columns[size:], pushed)
            for w in range(width):
                gaps[w] = 0.0
            for j in range(nodes):
                for n in range(size):
                    row, start, push = rows[k, j, n], columns[n], pushed[j * size + n]
                    for w in range(width):
                        value = start[w] - push[w]
                        gap, row[w] = abs(value - row[w]), value
                        gaps[w] = gap if gap > gaps[w] else gaps[w]
            change[k] = 0.0
            for w in range(width):
                change[k] = max(change[k], gaps[w] / sizes[k])
        if terms is None and change[1] <= accuracy:  # S needs F only through a self-energy
            unsettled = 1
        if max(change[0], change[1]) <= accuracy or change[0] > 1e12:
            break
    return bool(max(change[0], change[1]) <= 1e4 * accuracy)  # rounding errors set a floor


@inlined
def _add_terms(rows: Array, known: Array, contacts: Array, terms: TermsOnPanel) -> None:
    """Renew the Hartree spring from the ``rows``, and put their J into ``known``."""
    values, hartree, constants, response, earlier, kernels, running = terms
    _, nodes, size, width = rows.shape
    span = len(response)
    first = width - span
    own = np.empty((3, nodes * size, span))  # F, S, and D^A with the weights of the source term
    for k in range(3):
        for j in range(nodes):
            for n in range(size):
                row, weights = rows[min(k, 1), j, n, first:], running[j]
                for w in range(span):
                    own[k, j * size + n, w] = row[w] * weights[w] if k == 2 else row[w]
    between = np.empty((span // nodes, span))
    for k in range(2):
        for j in range(nodes):
            product(contacts[j, first // nodes :], own[k, j * size : (j + 1) * size], between)
            for b in range(span // nodes):
                for w in range(span):
                    values[k, b * nodes + j, w] = between[b, w]

    mean, spread, slope, spring = hartree[0], hartree[1], hartree[2], hartree[3]
    for w in range(span):
        x, spread[w] = mean[w], values[0, w, w]
        slope[w] = constants[3, w] + constants[0, w] * (x * x + spread[w]) / 2
        slope[w] += constants[1, w] * (x * x * x + 3 * x * spread[w] + constants[2, w]) / 6
    for w in range(span):
        x = constants[4, w]
        for v in range(span):
            x += response[w, v] * slope[v]
        mean[w], spring[w] = x, constants[0, w] * x + constants[1, w] * (x * x + spread[w]) / 2

    scattered = np.zeros((2, nodes * size, span))
    for k in range(2):
        if len(kernels):
            product(own[k], kernels[0], scattered[0])
            product(own[2], kernels[2 - k], scattered[1])
        for j in range(nodes):
            for n in range(size):
                collision, place = known[k, j, n, size + first :], j * size + n
                for w in range(span):
                    memory = spring[w] * own[k, place, w] + scattered[0, place, w]
                    source = scattered[1, place, w]
                    collision[w] = source - memory if k else source + memory + earlier[place, w]


@compiled
def diagonal_collisions(
    even: Array,
    response: Array,
    known: Array,
    carried: Array,
    readers: Array,
    past_rate: Array,
    slope_readout: Array,
    convolved: float,
) -> Array:
    """Return I(t, t) of F and of S, and ∂_t I of the leads for F, whose rows are ``even``."""
    nodes, size, width = even.shape
    _, leads, q, parts = carried.shape
    collisions, earlier = np.zeros((3, width, size)), np.empty(q)
    for w in range(width):
        a, j = w // nodes, w % nodes
        for n in range(size):
            for k in range(2):
                collisions[k, w, n] = known[k, j, n, size + w]
        if a < leads:
            for row in range(q):
                total = 0.0
                for m in range(parts):
                    total += carried[0, a, row, m] * slope_readout[j, m]
                earlier[row] = total
            for n in range(size):
                total = 0.0
                for row in range(q):
                    total += readers[j, n, row] * earlier[row]
                for v in range(leads * nodes):
                    total += convolved * past_rate[0, j, a, v] * even[j, n, v]
                    total += past_rate[1, j, a, v] * response[j, n, v]
                collisions[2, w, n] = total
    return collisions


@compiled
def begin_columns(
    vectors: Array,
    rows: Array,
    response: Array,
    known: Array,
    carried: Array,
    readers: Array,
    launch: Array,
    displacements: Array,
    to_the_end: Array,
    split_moments: Array,
    memory: Array,
    source: Array,
    decay: Array,
) -> tuple[Array, Array]:
    """Do ``Triangle.columns``."""
    nodes, count, size = vectors.shape
    _, leads, carried_inputs, parts = carried.shape
    width, lasting, q = rows.shape[3], leads * nodes, known.shape[3]
    inputs = np.empty((2, nodes, count, q))
    states = np.empty((2, nodes, count, size + leads * parts))
    before, after = np.empty((count, width)), np.empty((count, lasting))
    launched, last = np.empty((count, size + lasting)), np.empty((count, size))
    samples, integrals = np.zeros((3, count, 2 * nodes)), np.empty((3, leads, count, parts))
    reading, earlier = np.empty((count, carried_inputs)), np.empty((1, count, parts))
    for j in range(nodes):
        # The contacts' displacements of F, S and D^A: before t_j from the rows, then from I.
        for k in range(3):
            product(vectors[j], response[j] if k == 2 else rows[k, j], before)
            if k < 2:
                product(vectors[j], known[k, j], inputs[k, j])
                product(inputs[k, j], displacements[j], after)
                product(inputs[k, j], launch[j], launched)
                for c in range(count):
                    for n in range(size + lasting):
                        inputs[k, j, c, n] = launched[c, n]
                product(inputs[k, j], to_the_end, last)
                for c in range(count):
                    for n in range(size):
                        states[k, j, c, n] = last[c, n]
            sign = (1.0, -1.0, 0.0)[k]  # that of S is turned once more below, as rows need
            for a in range(leads):
                for c in range(count):
                    for i in range(nodes):
                        samples[k, c, i] = before[c, a * nodes + i]
                        samples[k, c, nodes + i] = sign * after[c, a * nodes + i]
                product(samples[k], split_moments[j], integrals[k, a])
        # Their integrals with each kernel, and those from before T, are the column's memory.
        product(vectors[j], readers[j], reading)
        for k in range(2):
            total = np.zeros((leads, count, parts))
            add_mixed(total, memory, integrals[k], 1.0 - 2 * k)
            add_mixed(total, source[k], integrals[2], 1.0)
            for a in range(leads):
                product(reading, carried[k, a], earlier[0])
                add_mixed(total[a : a + 1], decay, earlier, 1.0)
                for c in range(count):
                    state = states[k, j, c, size + a * parts :]
                    for m in range(parts):
                        state[m] = total[a, c, m]
    return inputs, states


@compiled
def add_mixed(total: Array, residues: Array, values: Array, sign: float) -> None:
    """Add sign Σ_b residues[a, b] values[b, q] to total[a, q], for each exponential.

    Along the last axis, the real parts of all exponentials come before their imaginary parts.
    """
    terms = total.shape[2] // 2
    for a in range(len(total)):
        for b in range(len(values)):
            real, imaginary, present = residues[a, b, :terms], residues[a, b, terms:], 0.0
            for m in range(terms):
                present += abs(real[m]) + abs(imaginary[m])
            if present == 0:  # the channels of different leads
                continue
            for q in range(total.shape[1]):
                x, y = values[b, q, :terms], values[b, q, terms:]
                to_real, to_imaginary = total[a, q, :terms], total[a, q, terms:]
                for m in range(terms):
                    to_real[m] += sign * (real[m] * x[m] - imaginary[m] * y[m])
                    to_imaginary[m] += sign * (real[m] * y[m] + imaginary[m] * x[m])
