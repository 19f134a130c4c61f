"""Makes a ``Slab`` from two crystals, or from a cell that holds the interface."""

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
from atomistic.interfaces.cells.matching import aligned
from atomistic.interfaces.cells.planes import normal_of, oriented, plane_cell, terminated
from atomistic.interfaces.cells.unfolding import Layer
from atomistic.interfaces.scatterers import Scatterers, depths_in_cells
from atomistic.interfaces.slab import ROUNDING, Slab
from atomistic.structures.cells import call_spglib
from atomistic.structures.connectivity import locate, reduced_vectors
from atomistic.structures.reading import read_structure
from junction.errors import InputError, ValidityWarning, choice, warn
from junction.numerics.arrays import Array, largest
from junction.runtime import checks
from junction.runtime.limits import require_center_fits

Cut = Callable[[Array, Array], Array]
"""Maps the indices of two parts to their force constants, shape (offsets, rows, columns)."""


def slab_of_crystals(
    left: Crystal,
    right: Crystal,
    axis: object,
    mismatch: float,
    sum_rule: bool,
    termination: int | str,
) -> Slab:
    """Cells before the plane are the left crystal's. Across it, force constants are the mean."""
    for crystal in (left, right):
        if not isinstance(crystal, Crystal):
            raise InputError(f"An interface needs two crystals, not {type(crystal).__name__}.")
        crystal.require_resolved()
    as_written = isinstance(termination, str) and bool(choice("termination", termination, ["cell"]))
    normal, left = normal_of(left.atoms, axis), left.in_one_piece()[0]
    given, plane = plane_cell(left.atoms, left.axes, normal)
    given = np.delete(given, plane, axis=0)
    match = aligned(left, right, normal, checks.non_negative("mismatch", mismatch), as_written)
    crystals, plane = oriented([match.left, match.right], normal)
    report = list(dict.fromkeys(left.source.noise.report + right.source.noise.report))
    if len(match.left.atoms) != len(left.atoms):
        report.append(f"The common cell has {len(match.left.atoms)} atoms.")
    if match.angle:
        report.append(
            f"The right crystal was turned by {match.angle:.4g}° onto the lattice of the left."
        )
        warn(f"{report[-1]} For a twin or a twist, use Interface.from_structure.", ValidityWarning)
    if not isinstance(termination, str):
        crystals, description = terminated(crystals, plane, termination)
        report += filter(None, [description])
    crystals = list(map(_symmetric, crystals))
    thickness, size = max(c.layer_thickness(plane) for c in crystals), 3 * len(match.left.atoms)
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
            values[home] -= diagonal_drift(np.sum(list(others), axis=(0, 1)))
        return values

    def cut(rows: Array, columns: Array) -> Array:
        roots = [
            np.sqrt(np.repeat([crystals[int(c >= 0)].atoms.get_masses() for c in sites], 3))
            for sites in (rows, columns)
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
    sites = crystals[0].atoms[np.tile(np.arange(size // 3), 4)]
    sites.positions += np.outer(np.repeat(range(-2, 2), size // 3), sites.cell[plane])
    weights = np.concatenate([crystals[n // 2].atoms.get_masses() + 1000 * n for n in range(4)])
    lattice, filled = np.array(sites.cell.complete()), crystals[0].in_one_piece()[1]
    filled[plane] = False
    masses = np.repeat([crystal.atoms.get_masses() for crystal in crystals], 2 * thickness, axis=0)
    slab = _slab(
        cut,
        offsets,
        np.arange(-thickness, thickness),
        layers,
        lattice[coupled],
        lattice[filled],
        masses.ravel(),
        given,
    )
    if (
        not slab.dimensions
        and slab.has_angle_springs
        and largest(np.diff(tables, axis=0)) > 1e-3 * largest(tables)
    ):
        warn(
            "The mean of two wires' force constants resists a rigid rotation, so it reflects slow "
            "twisting and bending waves: the conductance is too low, by a third or more when "
            "cold. Use Interface.from_structure with the force constants of the joined wire.",
            ValidityWarning,
        )
    slab = slab.with_sum_rule() if sum_rule else slab
    first = tuple(
        Layer(
            (
                crystal.atoms.get_scaled_positions(False)
                + np.outer(cells, np.eye(3)[plane])[:, None]
            ).reshape(-1, 3)
            @ lattice,
            np.tile(crystal.atoms.get_masses(), thickness),
            (beyond - cells)[0] * lattice[plane],
        )
        for crystal, (cells, beyond) in zip(crystals, layers, strict=True)
    )
    symmetries = _symmetries(slab, sites.positions, weights)
    cells = np.arange(-2 * thickness, 2 * thickness)
    scatterers = Scatterers(
        (crystals[0].atoms.positions + np.outer(cells, lattice[plane])[:, None]).reshape(-1, 3),
        np.repeat(cells + 0.5, size // 3),
        (-thickness, thickness),
        tuple(crystal.cubic for crystal in crystals),
    )
    return replace(
        slab,
        symmetries=symmetries,
        report=(*report, *slab.report),
        layers=first,
        scatterers=scatterers,
    )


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
        calculator, uncut = force_constants, whole if supercell is None else atoms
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
    crystal, report = _symmetric(crystal.placed(whole)), crystal.source.noise.report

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
        drift = _checked_drift(table.sum(axis=0)[np.ix_(inner, used)], findings.scale)
        table[offsets.index((0,) * len(coupled)), inner[:, None], inner] -= drift
    roots = np.sqrt(np.repeat(atoms.get_masses(), 3))

    def cut(rows: Array, columns: Array) -> Array:
        j, k = coordinates_of(rows), coordinates_of(columns)
        weighted: Array = table[:, j[:, None], k] / np.outer(roots[j], roots[k])
        return weighted

    order = np.concatenate([layers[0][0], middle, layers[1][0]])
    masses = atoms.get_masses()[order]
    slab = _slab(cut, offsets, middle, layers, lattice[coupled], lattice[across], masses, given)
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
    symmetries = _symmetries(slab, *sites)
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
        require_same_atoms(atoms, source.atoms)
        source.require_resolved()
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


def _symmetric(crystal: Crystal) -> Crystal:
    """A lead repeats one of each two opposite blocks, so an asymmetry would open a gap.

    One at the level of rounding is left, which keeps the fingerprints of stored waves.
    """
    constants = crystal.constants
    if constants.asymmetry() < ROUNDING * largest(constants.values):
        return crystal
    return replace(crystal, blocks=constants.symmetrised().blocks)


def _checked_drift(matrix: Array, scale: float) -> Array:
    if largest(drift := diagonal_drift(matrix)) > SMALL_CORRECTION * scale:
        warn(
            f"The acoustic sum rule is off by {largest(drift):.2g} eV/Å², so enforcing it is no "
            "small correction. If the atoms are tied to a substrate, give sum_rule=False.",
            ValidityWarning,
        )
    return drift


def _slab(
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


def _symmetries(slab: Slab, positions: Array, weights: Array) -> Array:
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

    def signature(wave: Array) -> Array:
        at_wave = slab.at(wave)
        return np.concatenate(
            [
                np.linalg.eigvalsh(at_wave.center),
                *(np.linalg.eigvalsh(onsite) for onsite, *_ in at_wave.leads),
            ]
        )

    reference = signature(trial)
    obeyed = [
        m
        for m in symmetries
        if largest(signature(m @ trial) - reference) < 1e-4 * largest(reference)
    ]
    signed = np.array([sign * matrix for matrix in obeyed for sign in (1, -1)])
    return np.unique(signed, axis=0) if count else signed[:1]
