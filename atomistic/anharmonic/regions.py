"""Third-order constants within a region of atoms: from a calculator, and with their sum rule."""

import math
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
import scipy

from atomistic.anharmonic.symmetry import obeyed
from atomistic.calculators.force_calls import ForceCalls
from atomistic.constants.finite_differences import Noise
from atomistic.constants.force_constants import ForceConstants
from atomistic.constants.sum_rule import with_self_terms
from atomistic.constants.third_order import even_forces, random_shifts, warn_if_poor
from atomistic.structures.connectivity import locate, pairs_within

_OVERSAMPLING = 3  # forces for each unknown
_SCATTER = 0.01  # of the largest constant: a symmetry that the fit misses by less is imposed


def fitted_locally(
    region: Any, large: Any, calls: ForceCalls, noise: Noise, cutoff: float
) -> ForceConstants:
    """Fit each atom's force to its neighbours' displacements, in a structure that holds the region.

    symfc would solve for all atoms of an interface at once, which does not fit the memory. Here
    the cost is linear in atoms, and every copy of an atom in ``large`` is a further sample.
    """
    links = pairs_within(large, cutoff)[0]
    sites, _, misses = locate(region, large.positions)
    vectors = (
        large.positions[links[:, 1]]
        + links[:, 2:] @ large.cell.complete()[:]
        - large.positions[links[:, 0]]
    )
    plans = []
    for atom in range(len(region)):
        copies = np.flatnonzero((sites == atom) & (misses < 0.05))
        ends = vectors[links[:, 0] == copies[0]]
        pairs = np.argwhere(np.triu(np.linalg.norm(ends[:, None] - ends, axis=2) < cutoff))
        plans.append((copies, ends, pairs))
    count = max(
        math.ceil(_OVERSAMPLING * 9 * len(pairs) / len(copies)) for copies, _, pairs in plans
    )
    shifts = random_shifts(count + 2, len(large), noise)
    forces, parts, felt, fitted = even_forces(large, calls, shifts), [], [], []
    for atom, (copies, ends, pairs) in enumerate(plans):
        neighbours = locate(large, large.positions[copies, None] + ends)[0]
        relative = (shifts[:, neighbours] - shifts[:, copies, None]).reshape(-1, len(ends), 3)
        products = relative[:, pairs[:, 0], :, None] * relative[:, pairs[:, 1], None]
        products = products.reshape(len(products), -1)
        felt.append(forces[:, copies].reshape(-1, 3))
        solution = scipy.linalg.lstsq(products, felt[-1], 1e-9, lapack_driver="gelsy")[0]
        fitted.append(products @ solution)
        # F = −½ Ψuu. Each relative displacement also has a part on the atom itself.
        blocks = -2 * np.moveaxis(solution.reshape(-1, 3, 3, 3), 3, 1)
        kept = np.array([[1, 1], [1, 0], [0, 1], [0, 0]])[:, None, :, None]
        arms, signs = (kept * ends[pairs]).reshape(-1, 2, 3), np.array([1, -1, -1, 1])
        inside = locate(region, region.positions[atom] + arms)[2].max(axis=1) < 0.05
        values = np.multiply.outer(signs, blocks).reshape(-1, 3, 3, 3)[inside]
        parts.append(
            ForceConstants.from_vectors(region, np.full(len(values), atom), arms[inside], values)
        )
    warn_if_poor(np.concatenate(felt), np.concatenate(fitted), cutoff)
    merged = parts[0].merged(*parts[1:]).symmetrised()
    first, *others = (operation.moved(merged) for operation in obeyed(merged, _SCATTER))
    return first.merged(*others).scaled(1 / (1 + len(others)))


def with_sum_rule(constants: ForceConstants) -> ForceConstants:
    """Return the nearest symmetric constants that a rigid shift leaves alone.

    Each atom's own block takes up all that it can, which for pair potentials leaves just the bonds
    within the region. The other blocks change in proportion to their size.
    """
    constants = with_self_terms(constants.symmetrised())
    # With the entries' numbers as values, a permutation says where each one goes.
    size, freedom = constants.values.size, np.sqrt(constants.sizes)
    numbered = replace(constants, values=np.arange(size).reshape(-1, 3, 3, 3))
    orders = [numbered.permuted(order).merged().values.ravel() for order in permutations(range(3))]
    symmetric = scipy.sparse.csr_array(
        (np.ones(6 * size), (np.tile(range(size), 6), np.concatenate(orders)))
    )
    freedom[constants.spans == 0] = 10 * freedom.max()
    changes = symmetric @ scipy.sparse.diags_array(freedom.repeat(27))
    pairs = np.unique(
        np.hstack([constants.sites[:, :2], constants.offsets[:, 0]]), axis=0, return_inverse=True
    )[1]
    sums = scipy.sparse.csr_array(
        (np.ones(size), ((27 * pairs.reshape(-1, 1) + np.arange(27)).ravel(), np.arange(size)))
    )
    values = constants.values.ravel()
    solution = scipy.sparse.linalg.lsmr(
        sums @ changes, -sums @ values, atol=1e-14, btol=1e-14, maxiter=20_000
    )[0]
    return replace(constants, values=(values + changes @ solution).reshape(-1, 3, 3, 3))
