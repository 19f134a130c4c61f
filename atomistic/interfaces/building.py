"""Makes a ``Slab`` from a cell that holds the interface."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from atomistic.calculators.force_calls import KeptCalculator
from atomistic.constants.crystal import Crystal
from atomistic.constants.deferred import then
from atomistic.constants.findings import Findings, require_symmetric
from atomistic.constants.force_constants import ForceConstants
from atomistic.constants.hessians import coordinates_of, require_calculator, require_same_atoms
from atomistic.constants.lattice import blocks_of_supercell
from atomistic.constants.source import weighed
from atomistic.constants.sum_rule import diagonal_drift
from atomistic.cutting.layers import Layers, checked_parts, constants_of, opened, report_dropped
from atomistic.cutting.partition import SMALL_CORRECTION
from atomistic.interfaces.cells.unfolding import Layer
from atomistic.interfaces.scatterers import Scatterers, depths_in_cells
from atomistic.interfaces.slab import ROUNDING, Slab
from atomistic.structures.cells import call_spglib
from atomistic.structures.connectivity import locate, reduced_vectors
from atomistic.structures.reading import read_structure
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array, largest

Cut = Callable[[Array, Array], Array]
"""Maps the indices of two parts to their force constants, shape (offsets, rows, columns)."""


def slab_of_structure(
    structure: Any,
    force_constants: Any,
    center: Sequence[int],
    leads: Sequence[Layers],
    masses: object,
    sum_rule: bool,
    hessian_units: str | None,
    supercell: Sequence[int] | None,
    displacement: float | None,
) -> Slab:
    """Force constants at Γ go to the nearest transverse images, so the cell must be wide enough."""
    atoms = (
        read_structure(structure) if masses is None else weighed(read_structure(structure), masses)
    )
    middle, layers = checked_parts(atoms, center, leads)
    if len(layers) != 2:
        raise InputError(
            f"An interface has two leads, left and right, but {len(layers)} are given."
        )
    require_calculator(force_constants, supercell=supercell, displacement=displacement)
    whole, across = opened(atoms, middle, layers)
    if across.all():
        raise InputError("The center repeats in all three directions; leave room for the leads.")
    lattice = np.array(whole.cell.complete())
    # Of the vectors that do not repeat, the flow follows the one along which the layers step.
    along = np.abs(
        (whole.positions[layers[0][0][0]] - whole.positions[layers[0][1][0]])
        @ np.linalg.inv(lattice)
    )
    along /= np.linalg.norm(np.linalg.inv(lattice), axis=0)
    given = np.delete(lattice, np.argmax(along * ~across), axis=0)
    uncut, calculator = whole, None
    cubic = then(
        getattr(force_constants, "cubic", None), ForceConstants.mapped, atoms, np.arange(len(atoms))
    )
    if hasattr(force_constants, "get_forces"):
        calculator, uncut = force_constants, (whole if supercell is None else atoms).copy()
        widths = 1 / np.linalg.norm(np.linalg.inv(lattice), axis=0)
        cell, repeats = (
            (whole, np.where(across, np.ceil(12 / widths), 1))
            if supercell is None
            else (atoms, supercell)
        )
        force_constants = Crystal.from_calculator(
            cell, force_constants, cast(Any, repeats), displacement
        )
    crystal = _crystal_of(atoms, force_constants, hessian_units, lattice, across, middle, layers)
    require_symmetric(crystal.constants.asymmetry(), largest(crystal.constants.values))
    crystal, report = symmetric(crystal.placed(whole)), crystal.source.noise.report

    parts = np.full(len(atoms), -1)
    for number, part in enumerate([middle, *layers[0], *layers[1]]):
        parts[part] = number
    if (small := crystal.smallest(parts)) is not crystal:
        crystal, parts = small, parts[locate(atoms, small.atoms.positions)[0]]
        center, *rest = (np.flatnonzero(parts == number).tolist() for number in range(5))
        middle, layers = checked_parts(
            small.atoms, center, [Layers(rest[n], rest[n + 1], 0) for n in (0, 2)]
        )
        whole, across = opened(small.atoms, middle, layers)
        report += (f"The cell repeats across the flow, and was reduced to {len(whole)} atoms.",)
    atoms = whole.copy()
    lattice = reduced_vectors(np.array(atoms.cell.complete()), across)
    atoms.cell[across] = lattice[across]
    # Each second layer becomes an exact copy of the first, whichever images the structure holds.
    for first, second in layers:
        steps = atoms.positions[second] - atoms.positions[first]
        atoms.positions[second] -= ((steps - steps[0]) @ np.linalg.inv(lattice)).round() @ lattice
    constants = crystal.constants.placed(atoms)
    coupled = [a for a in range(3) if across[a] and constants.links[:, 2 + a].any()]
    constants = replace(constants, offsets=constants.offsets * np.isin(range(3), coupled)).merged()
    offsets = [tuple(cell[a] for a in coupled) for cell in constants.blocks]
    table, findings = (
        np.array(list(constants.blocks.values())),
        Findings(largest(constants.values), crystal.source.noise.constant),
    )
    report_dropped(constants, middle, layers, findings)
    if sum_rule:
        inner = coordinates_of(np.concatenate([middle, *(first for first, _ in layers)]))
        used = np.concatenate([inner, *(coordinates_of(second) for _, second in layers)])
        drift = checked_drift(table.sum(axis=0)[np.ix_(inner, used)], findings.scale)
        table[offsets.index((0,) * len(coupled)), inner[:, None], inner] -= drift
    roots = np.sqrt(np.repeat(atoms.get_masses(), 3))

    def cut(rows: Array, columns: Array) -> Array:
        j, k = coordinates_of(rows), coordinates_of(columns)
        weighted: Array = table[:, j[:, None], k] / np.outer(roots[j], roots[k])
        return weighted

    order = np.concatenate([layers[0][0], middle, layers[1][0]])
    masses = atoms.get_masses()[order]
    slab = cut_slab(cut, offsets, middle, layers, lattice[coupled], lattice[across], masses, given)
    slab = slab.with_sum_rule() if sum_rule else slab
    sites = atoms.positions[parts >= 0], (atoms.get_masses() + 1000 * parts)[parts >= 0]
    places = atoms.positions
    ends = tuple(
        Layer(places[a], atoms.get_masses()[a], places[b[0]] - places[a[0]]) for a, b in layers
    )
    depths = depths_in_cells(places[order], masses, ends, slab.across)
    scatterers = Scatterers(
        places[order], *depths, (cubic,), uncut, KeptCalculator(calculator), crystal.source.noise
    )
    symmetries = symmetries_of(slab, *sites)
    return replace(slab, symmetries=symmetries, report=report, layers=ends, scatterers=scatterers)


def _crystal_of(
    atoms: Any,
    source: Any,
    units: str | None,
    lattice: Array,
    across: Array,
    center: Array,
    layers: list[tuple[Array, Array]],
) -> Crystal:
    if isinstance(source, Crystal):
        source.require_resolved()
        if len(atoms) > len(source.atoms) and _lies_on(source, atoms):
            # Without the bonds round the cell, which a cell with vacuum does not have.
            blocks = source.constants.placed(atoms, partly=True).blocks
            return Crystal(atoms, blocks, source=source.source)
        require_same_atoms(atoms, source.atoms)
        blocks = source.constants.mapped(atoms, np.arange(len(atoms))).blocks
        return Crystal(atoms, blocks, source=source.source)
    matrix = constants_of(atoms, source, units, None, (center, layers))[0].at(np.zeros(3)).real
    rows = matrix.reshape(len(atoms), 3, -1, 3).swapaxes(1, 2)
    crystal = Crystal(atoms, *blocks_of_supercell(atoms, atoms, atoms.positions, rows))
    widths = 1 / np.linalg.norm(np.linalg.pinv(reduced_vectors(lattice, across)[across]), axis=0)
    if crystal.gamma_only or widths.min(initial=np.inf) < 3.5:
        raise InputError(
            "This cell is too narrow for its force constants at Γ to say anything about other "
            "transverse waves. Use a wider cell, a calculator, or a Crystal from a supercell."
        )
    crystal.require_resolved()
    return crystal


def _lies_on(bulk: Crystal, atoms: Any) -> bool:
    """Whether the atoms are the bulk's own, with its elements on its sites."""
    sites, _, misses = locate(bulk.atoms, atoms.positions)
    return misses.max() < 0.02 and np.array_equal(bulk.atoms.numbers[sites], atoms.numbers)


def symmetric(crystal: Crystal) -> Crystal:
    """A lead repeats one of each two opposite blocks, so an asymmetry would open a gap.

    One at the level of rounding is left, which keeps the fingerprints of stored waves.
    """
    constants = crystal.constants
    if constants.asymmetry() < ROUNDING * largest(constants.values):
        return crystal
    return replace(crystal, blocks=constants.symmetrised().blocks)


def checked_drift(matrix: Array, scale: float) -> Array:
    if largest(drift := diagonal_drift(matrix)) > SMALL_CORRECTION * scale:
        warn(
            f"The acoustic sum rule is off by {largest(drift):.2g} eV/Å², so enforcing it is no "
            "small correction. If the atoms are tied to a substrate, give sum_rule=False.",
            ValidityWarning,
        )
    return drift


def cut_slab(
    cut: Cut,
    offsets: list[tuple[int, ...]],
    center: Array,
    layers: list[tuple[Array, Array]],
    across: Array,
    spanning: Array,
    masses: Array,
    given: Array,
) -> Slab:
    """``given`` has the two vectors of the user's cell to which a transverse wave refers."""
    steps = given @ np.linalg.pinv(across)
    axes = np.flatnonzero(np.abs(steps.round() @ across - given).max(axis=1) < 1e-3)
    if wider := axes.size != len(across):  # the common cell is larger than the given one
        axes, steps = np.arange(len(across)), np.eye(len(across))
    return Slab(
        np.reshape(offsets, (len(offsets), len(across))),
        cut(center, center),
        tuple(
            (cut(first, first), cut(first, second), cut(center, first)) for first, second in layers
        ),
        across,
        math.sqrt(np.linalg.det(spanning @ spanning.T)),
        len(spanning),
        tuple(axes.tolist()),
        np.array([np.eye(len(across), dtype=int)]),
        steps[axes].round(),
        masses,
        ("Transmissions and transverse waves refer to the common cell, not to the left one.",)
        * wider,
    )


def symmetries_of(slab: Slab, positions: Array, weights: Array) -> Array:
    """Return time reversal times the point group of the atoms, as far as the forces obey it."""
    count = len(slab.across)
    symmetries = [np.eye(count, dtype=int)]
    if count == 2:
        normal = np.cross(*slab.across)
        cell = np.vstack([slab.across, normal / np.linalg.norm(normal) * (np.ptp(positions) + 20)])
        with suppress(Exception):  # without it the sum is only slower
            rotations = call_spglib("get_symmetry", cell, positions, weights, 1e-3)["rotations"]
            symmetries += [
                rotation[:2, :2].T
                for rotation in np.unique(rotations, axis=0)
                if rotation[2, 2] == 1
            ]
    trial = np.array([0.137, 0.291])[:count]

    reference = slab.at(trial).signature
    obeyed = [
        m
        for m in symmetries
        if largest(slab.at(m @ trial).signature - reference) < 1e-4 * largest(reference)
    ]
    signed = np.array([sign * matrix for matrix in obeyed for sign in (1, -1)])
    return np.unique(signed, axis=0) if count else signed[:1]
