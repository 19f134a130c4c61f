"""Makes a ``Stack`` from two crystals, or from a cell that holds the interface."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy.linalg import block_diag

from junction.errors import InputError, ValidityWarning, warn
from junction.materials.crystal import Crystal
from junction.materials.findings import WORST_ASYMMETRY, Findings
from junction.materials.hessians import (
    coordinates_of,
    filled_axes,
    hessian_of,
    read_structure,
    require_same_atoms,
    shortest_vectors,
)
from junction.materials.interfaces.matching import aligned, oriented
from junction.materials.interfaces.stack import Stack
from junction.materials.lattice import (
    CellBlocks,
    asymmetry_of,
    blocks_of_pairs,
    blocks_of_supercell,
    pairs_of_blocks,
    quiet_spglib,
)
from junction.materials.layers import Layers, checked_parts, completed, report_dropped
from junction.materials.partition import SMALL_CORRECTION
from junction.materials.source import weighed
from junction.numerics.arrays import Array, largest
from junction.runtime import checks
from junction.runtime.limits import require_center_fits

Cut = Callable[[Array, Array], Array]
"""Maps the indices of two parts to their force constants, shape (offsets, rows, columns)."""


def stack_of_crystals(
    left: Crystal, right: Crystal, axis: object, mismatch: float, sum_rule: bool
) -> Stack:
    """Cells before the origin are the left crystal's. Across it, force constants are the mean."""
    for crystal in (left, right):
        if not isinstance(crystal, Crystal):
            raise InputError(f"An interface needs two crystals, not a {type(crystal).__name__}.")
        crystal.require_resolved()
    plane = oriented(left, axis)[1]
    miller = np.eye(3)[plane] if np.ndim(cast(Any, axis)) == 0 else checks.array("axis", axis)
    right = aligned(right, left, checks.non_negative("mismatch", mismatch), miller)
    crystals = [oriented(crystal, axis)[0] for crystal in (left, right)]
    thickness, size = max(c.layer_thickness(plane) for c in crystals), 3 * len(left.atoms)
    require_center_fits(6 * thickness * size)
    coupled = [a for a in range(3) if a != plane and any(a in c.axes for c in crystals)]
    offsets = sorted({tuple(cell[a] for a in coupled) for c in crystals for cell in c.blocks})
    home = offsets.index((0,) * len(coupled))
    tables = np.zeros((2, len(offsets), 2 * thickness + 1, size, size))
    for table, crystal in zip(tables, crystals, strict=True):
        for cell, values in crystal.blocks.items():
            table[offsets.index(tuple(cell[a] for a in coupled)), cell[plane] + thickness] = values
        if sum_rule:
            table[home, thickness] -= _checked_drift(table.sum(axis=(0, 1)), largest(table))

    def block(a: int, b: int) -> Array:
        if abs(a - b) > thickness:
            return np.zeros_like(tables[0, :, 0])
        values: Array = (
            tables[int(a >= 0), :, b - a + thickness] + tables[int(b >= 0), :, b - a + thickness]
        ) / 2
        if a == b:  # the diagonal makes up for what the mean has changed
            others = (
                block(a, c) - tables[int(a >= 0), :, c - a + thickness]
                for c in range(a - thickness, a + thickness + 1)
                if c != a
            )
            values[home] -= _drift(np.sum(list(others), axis=(0, 1)))
        return values

    def cut(rows: Array, columns: Array) -> Array:
        roots = [
            np.sqrt(np.repeat([crystals[int(c >= 0)].atoms.get_masses() for c in own], 3))
            for own in (rows, columns)
        ]
        weighted: Array = np.block([[block(a, b) for b in columns] for a in rows]) / np.outer(
            *roots
        )
        return weighted

    layer = np.arange(thickness)
    layers = [
        (layer + first * thickness, layer + second * thickness)
        for first, second in ((-2, -3), (1, 2))
    ]
    slab = crystals[0].atoms[np.tile(np.arange(size // 3), 4)]
    slab.positions += np.outer(np.repeat(range(-2, 2), size // 3), slab.cell[plane])
    weights = np.concatenate([crystals[n // 2].atoms.get_masses() + 1000 * n for n in range(4)])
    return _stack(
        cut,
        np.array(offsets),
        np.arange(-thickness, thickness),
        layers,
        crystals[0].atoms,
        plane,
        coupled,
        (slab.positions, weights),
    )


def stack_of_structure(
    structure: Any,
    force_constants: Any,
    center: Sequence[int],
    leads: Sequence[Layers],
    masses: object,
    sum_rule: bool,
    hessian_units: str | None,
    supercell: Sequence[int] | None,
) -> Stack:
    """Force constants at Γ go to the nearest transverse images, so the cell must be wide enough."""
    atoms = (
        read_structure(structure) if masses is None else weighed(read_structure(structure), masses)
    )
    middle, layers = checked_parts(atoms, center, leads)
    if len(layers) != 2:
        raise InputError(
            f"An interface has two leads, left and right, but {len(layers)} are given."
        )
    lattice, positions = np.array(atoms.cell.complete()), atoms.get_positions()
    steps = [
        shortest_vectors(atoms, positions[second[:1]] - positions[first[:1]])[0]
        for first, second in layers
    ]
    reciprocal = np.linalg.inv(lattice).T
    # The two leads run opposite ways along the flow; of the vectors along which they do, the
    # longest.
    opposite = [(steps[0] @ b) * (steps[1] @ b) < -1e-8 * (b @ b) for b in reciprocal]
    plane = int(np.argmax(np.array(opposite) / np.linalg.norm(reciprocal, axis=1)))
    blocks = _blocks_of(atoms, force_constants, hessian_units, supercell, plane, middle, layers)
    # Each second layer becomes an exact copy of the first, whichever images the structure holds.
    placed = atoms.copy()
    for (first, second), step in zip(layers, steps, strict=True):
        placed.positions[second] += (
            (positions[first] + step - positions[second]) @ reciprocal.T
        ).round() @ lattice
    first, vectors, constants = pairs_of_blocks(atoms, blocks)
    blocks = blocks_of_pairs(placed, first, vectors, constants)
    coupled = [a for a in range(3) if a != plane and any(cell[a] for cell in blocks)]
    offsets = sorted({tuple(cell[a] for a in coupled) for cell in blocks})
    table = np.zeros((len(offsets), 3 * len(atoms), 3 * len(atoms)))
    for cell, block in blocks.items():
        table[offsets.index(tuple(cell[a] for a in coupled))] += block
    findings = Findings(largest(table))
    report_dropped(np.abs(table).max(axis=0), middle, layers, findings)
    if asymmetry_of(blocks) > WORST_ASYMMETRY * findings.scale:
        raise InputError(
            "The force constants are far from symmetric; check the order of their axes."
        )
    if sum_rule:
        inner = coordinates_of(np.concatenate([middle, *(first for first, _ in layers)]))
        used = np.concatenate([inner, *(coordinates_of(second) for _, second in layers)])
        drift = _checked_drift(table.sum(axis=0)[np.ix_(inner, used)], findings.scale)
        table[offsets.index((0,) * len(coupled)), inner[:, None], inner] -= drift
    roots = np.sqrt(np.repeat(atoms.get_masses(), 3))

    def cut(rows: Array, columns: Array) -> Array:
        j, k = coordinates_of(rows), coordinates_of(columns)
        weighted: Array = table[:, j[:, None], k] / np.outer(roots[j], roots[k])
        return weighted

    parts = [middle, *layers[0], *layers[1]]
    weights = np.concatenate([atoms.get_masses()[own] + 1000 * n for n, own in enumerate(parts)])
    return _stack(
        cut,
        np.array(offsets),
        middle,
        layers,
        atoms,
        plane,
        coupled,
        (positions[np.concatenate(parts)], weights),
    )


def _blocks_of(
    atoms: Any,
    source: Any,
    units: str | None,
    supercell: Sequence[int] | None,
    plane: int,
    center: Array,
    layers: list[tuple[Array, Array]],
) -> CellBlocks:
    if hasattr(source, "get_forces"):
        widths = 1 / np.linalg.norm(np.linalg.inv(atoms.cell.complete()), axis=0)
        wide = [
            math.ceil(12 / widths[a]) if a != plane and a in filled_axes(atoms) else 1
            for a in range(3)
        ]
        source = Crystal.from_calculator(atoms, source, wide if supercell is None else supercell)
    elif supercell is not None:
        raise InputError("supercell applies to a calculator only; leave it out.")
    if isinstance(source, Crystal):
        require_same_atoms(atoms, source.atoms)
        source.require_resolved()
        return blocks_of_pairs(atoms, *pairs_of_blocks(source.atoms, source.blocks))
    matrix = completed(hessian_of(atoms, source, units), atoms, center, layers)
    rows = matrix.reshape(len(atoms), 3, -1, 3).swapaxes(1, 2)
    crystal = Crystal(atoms, *blocks_of_supercell(atoms, atoms, atoms.positions, rows, 1e-3))
    widths = [
        1 / np.linalg.norm(np.linalg.inv(atoms.cell.complete())[:, a])
        for a in filled_axes(atoms)
        if a != plane
    ]
    if crystal.gamma_only or min(widths, default=math.inf) < 3.5:
        raise InputError(
            "This cell is too narrow for its force constants at Γ to say anything about other "
            "transverse waves. Use a wider cell, a calculator, or a Crystal from a supercell."
        )
    crystal.require_resolved()
    return crystal.blocks


def _drift(matrix: Array) -> Array:
    """Return the symmetric part of each atom's force under a rigid shift, on the diagonal."""
    forces = matrix.reshape(len(matrix) // 3, 3, -1, 3).sum(axis=2)
    diagonal: Array = block_diag(*(forces + forces.mT) / 2)
    return diagonal


def _checked_drift(matrix: Array, scale: float) -> Array:
    if largest(drift := _drift(matrix)) > SMALL_CORRECTION * scale:
        warn(
            f"The acoustic sum rule is off by {largest(drift):.2g} eV/Å², so enforcing it is no "
            "small correction. If the atoms are tied to a substrate, give sum_rule=False.",
            ValidityWarning,
        )
    return drift


def _stack(
    cut: Cut,
    offsets: Array,
    center: Array,
    layers: list[tuple[Array, Array]],
    atoms: Any,
    plane: int,
    coupled: list[int],
    sites: tuple[Array, Array],
) -> Stack:
    lattice, others = np.array(atoms.cell.complete()), [a for a in range(3) if a != plane]
    spanning = lattice[[a for a in others if a in coupled or a in filled_axes(atoms)]]
    stack = Stack(
        offsets.reshape(len(offsets), len(coupled)),
        cut(center, center),
        tuple(
            (cut(first, first), cut(first, second), cut(center, first)) for first, second in layers
        ),
        lattice[coupled],
        math.sqrt(np.linalg.det(spanning @ spanning.T)),
        len(spanning),
        tuple(others.index(a) for a in coupled),
        np.array([np.eye(len(coupled), dtype=int)]),
    )
    return replace(stack, symmetries=_symmetries(stack, *sites))


def _symmetries(stack: Stack, positions: Array, weights: Array) -> Array:
    """Return time reversal times the point group of the atoms, as far as the forces obey it."""
    count = len(stack.across)
    found = [np.eye(count, dtype=int)]
    if count == 2:
        normal = np.cross(*stack.across)
        cell = np.vstack([stack.across, normal / np.linalg.norm(normal) * (np.ptp(positions) + 20)])
        kinds = np.unique(weights, return_inverse=True)[1]
        with suppress(Exception):  # without it the sum is only slower
            rotations = quiet_spglib(
                "get_symmetry", (cell, positions @ np.linalg.inv(cell), kinds), 1e-3
            )["rotations"]
            found += [
                rotation[:2, :2].T
                for rotation in np.unique(rotations, axis=0)
                if rotation[2, 2] == 1
            ]
    trial = np.array([0.137, 0.291])[:count]

    def signature(wave: Array) -> Array:
        own = stack.at(wave)
        return np.concatenate(
            [
                np.linalg.eigvalsh(own.center),
                *(np.linalg.eigvalsh(onsite) for onsite, *_ in own.leads),
            ]
        )

    reference = signature(trial)
    obeyed = [
        m for m in found if largest(signature(m @ trial) - reference) < 1e-4 * largest(reference)
    ]
    return np.array([sign * matrix for matrix in obeyed for sign in (1, -1)])
