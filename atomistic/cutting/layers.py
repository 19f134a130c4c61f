"""The parts of a structure: its center, the layers of its leads, and the couplings between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from atomistic.constants.findings import Findings
from atomistic.constants.finite_differences import Noise, hessian_and_noise
from atomistic.constants.force_constants import ForceConstants
from atomistic.constants.hessians import (
    atom_list,
    hessian_of,
    require_calculator,
    require_same_atoms,
)
from atomistic.structures.connectivity import in_one_piece, neighbours, shortest_vectors
from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.numerics.matrices.sparse import is_sparse

MISPLACED = 0.05  # Å
_MANY = 1000  # atoms; beyond that, a junction is sparse whatever it was made from


@dataclass(frozen=True)
class Layers:
    """The atoms of a lead's first two layers, which then repeat for ever.

    Parameters
    ----------
    first
        The indices of the atoms in the layer that touches the center.
    second
        Those of its copy one step further out, in any order.
    temperature
        In K.
    name
        Shown in tables and plots.
    cutoff
        Of the wide-band methods: a frequency, or "sum-rule".
    switch
        g(t), which scales the coupling.
    """

    first: Sequence[int]
    second: Sequence[int]
    temperature: float
    name: str | None = None
    cutoff: float | str | None = None
    switch: Callable[[float], float] | None = None


def checked_parts(
    atoms: Any, center: object, leads: object
) -> tuple[Array, list[tuple[Array, Array]]]:
    """Return the atoms of the center, and of each lead's two layers in matching order."""
    if (
        not isinstance(leads, Sequence)
        or not leads
        or not all(isinstance(x, Layers) for x in leads)
    ):
        raise InputError(f"leads is {leads!r}; give a list of Layers(first, second, temperature).")
    middle = atom_list("center", center, len(atoms))
    layers = [_matched_layers(atoms, lead, number) for number, lead in enumerate(leads)]
    used = np.concatenate([middle, *(atom for pair in layers for atom in pair)])
    if np.unique(used).size < used.size:
        raise InputError(
            f"Atom {np.bincount(used).argmax()} is listed twice; each atom belongs to the center "
            "or to one layer of one lead."
        )
    return middle, layers


def opened(atoms: Any, center: Array, layers: list[tuple[Array, Array]]) -> tuple[Any, Array]:
    """Return the atoms in one piece along the flow, and the cell vectors that repeat across it."""
    if not atoms.pbc.any():
        return atoms, np.zeros(3, bool)
    lead, depth = np.full((2, len(atoms)), -9)
    depth[center] = 0
    for number, (first, second) in enumerate(layers):
        lead[first], lead[second], depth[first], depth[second] = number, number, 1, 2
    steps = np.array([atoms.positions[one[0]] - atoms.positions[two[0]] for one, two in layers])
    # A cell that closes the structure into a ring brings its far ends within four layers.
    links = neighbours(atoms, 3.5 * np.linalg.norm(shortest_vectors(atoms, steps), axis=1).min())
    a, b = links[:, :2].T
    adjacent = (np.abs(depth[a] - depth[b]) < 2) & (depth[a] >= 0)
    return in_one_piece(
        atoms, links[adjacent & ((lead[a] == lead[b]) | (depth[a] * depth[b] == 0))]
    )


def _matched_layers(atoms: Any, lead: Layers, number: int) -> tuple[Array, Array]:
    """Return both layers, with the second in the order of the first."""
    first = atom_list(f"leads[{number}].first", lead.first, len(atoms))
    second = atom_list(f"leads[{number}].second", lead.second, len(atoms))
    positions, kinds = atoms.get_positions(), atoms.get_atomic_numbers()
    if first.size == second.size:
        gaps = positions[second] - positions[first][:, None]
        alike = kinds[first][:, None] == kinds[second]
        # In a transversely periodic layer several shifts match; the order given comes first.
        for step in gaps[0, alike[0]]:
            misses = shortest_vectors(atoms, (gaps - step).reshape(-1, 3)).reshape(gaps.shape)
            matches = alike & (np.linalg.norm(misses, axis=2) < MISPLACED)
            if (matches.sum(axis=0) == 1).all() and (matches.sum(axis=1) == 1).all():
                return first, second[matches.argmax(axis=1)]
    raise InputError(
        f"leads[{number}]: the second layer ({second.size} atoms) is not a shifted copy of the "
        f"first ({first.size} atoms) to within {MISPLACED} Å; choose two whole, equal layers."
    )


def constants_of(
    atoms: Any,
    source: Any,
    units: str | None,
    displacement: float | None,
    parts: tuple[Array, list[tuple[Array, Array]]] | None,
) -> tuple[ForceConstants, Noise, bool]:
    """Return the force constants at Γ, their noise, and whether they came sparse."""
    require_calculator(source, displacement=displacement)
    noise = source.source.noise if hasattr(source, "source") else Noise()
    if isinstance(source, ForceConstants):
        require_same_atoms(atoms, source.atoms)
        return replace(source, offsets=0 * source.offsets).merged(), noise, len(atoms) > _MANY
    if calculated := hasattr(source, "get_forces"):
        matrix, noise = hessian_and_noise(atoms, source, displacement)
    elif not is_sparse(matrix := hessian_of(atoms, source, units)) and np.isnan(matrix).any():
        matrix = _completed(matrix, atoms, *parts or (np.arange(len(atoms)), []))
    sparse = len(atoms) > _MANY if calculated else is_sparse(matrix)
    return ForceConstants.from_matrix(atoms, matrix), noise, sparse


def _completed(
    matrix: Array, atoms: Any, center: Array, layers: list[tuple[Array, Array]]
) -> Array:
    """Return the matrix without NaN, which marks atoms that were not displaced.

    Where a second layer was not, its bonds to the first are those of the first layer to its copy
    one step inwards, in the center.
    """
    blocks = matrix.reshape(len(atoms), 3, len(atoms), 3).copy()
    missing: Any = np.isnan(blocks).all(axis=(1, 2, 3))
    inner = np.concatenate([center, *(first for first, _ in layers)])
    if missing[inner].any():
        raise InputError(
            f"Atom {inner[missing[inner]][0]} has no force constants; displace it too."
        )
    if (
        damaged := np.argwhere(np.isnan(blocks).any(axis=(1, 3)) & ~missing & ~missing[:, None])
    ).size:
        raise InputError(
            f"A force constant between atoms {damaged[0, 0]} and {damaged[0, 1]} is NaN; compute "
            "it again."
        )
    blocks, positions, kinds = (
        np.nan_to_num(blocks),
        atoms.get_positions(),
        atoms.get_atomic_numbers(),
    )
    for number, (first, second) in enumerate(layers):
        if not missing[second].any():
            continue
        gaps = (2 * positions[first] - positions[second])[:, None] - positions[center]
        misses = np.linalg.norm(shortest_vectors(atoms, gaps.reshape(-1, 3)), axis=1).reshape(
            gaps.shape[:2]
        )
        matches = (misses < MISPLACED) & (kinds[first][:, None] == kinds[center])
        for a, copies in zip(first, matches, strict=True):
            if copies.any():
                blocks[a, :, second] = blocks[center[copies.argmax()], :, first]
                blocks[second, :, a] = blocks[a, :, second].mT
        # If the center's edge is a copy of the lead, the forces on the first layer add up to zero.
        if (
            largest(blocks[first].sum(axis=2)) > 0.02 * largest(blocks[first])
            and not matches.any(axis=1).all()
        ):
            raise InputError(
                f"leads[{number}]: its second layer was not displaced, and the center does not "
                f"end in a copy of its layers; displace atoms {second.tolist()} too."
            )
    return blocks.reshape(matrix.shape)


def report_dropped(
    constants: ForceConstants, center: Array, layers: list[tuple[Array, Array]], findings: Findings
) -> None:
    used = np.concatenate([center, *(atoms for pair in layers for atoms in pair)])
    others = np.setdiff1d(np.arange(len(constants.atoms)), used)
    thicker = "Make each layer thicker, so that only neighbouring layers couple."
    cuts = [
        ("the center", center, "atoms that belong to no part", others, "Add them to the center.")
    ]
    for n, (first, second) in enumerate(layers):
        near, far = (constants.between(center, x).values for x in (first, second))
        if largest(far) > largest(near):
            raise InputError(
                f"leads[{n}]: its second layer couples to the center more strongly than its first; "
                "swap them, since the first is the one that touches the center."
            )
        cuts.append(("the center", center, f"the second layer of lead {n}", second, thicker))
        cuts.append(
            (f"the first layer of lead {n}", first, "atoms past its second", others, thicker)
        )
    for (a, (first, _)), (b, (other, _)) in combinations(enumerate(layers), 2):
        cuts.append((f"lead {a}", first, f"lead {b}", other, "Make the center longer."))
    before = len(findings.lines)
    for here, rows, there, columns, remedy in cuts:
        size = largest(constants.between(rows, columns).values)
        if size > 1e-10 * findings.scale:
            finding = (
                f"Couplings from {here} to {there}, up to {findings.amount(size)}, are dropped."
            )
            findings.add(finding, size, remedy)
    if len(findings.lines) == before:
        findings.add("No coupling reaches past one layer.")
