"""Cuts a structure and its force constants into a center and periodic leads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from junction.errors import InputError
from junction.leads.periodic import PeriodicLead
from junction.materials.findings import Findings, chosen_pinning, question_size, symmetrised
from junction.materials.hessians import (
    atom_list,
    coordinates_of,
    hessian_of,
    read_structure,
    shortest_vectors,
)
from junction.materials.sum_rule import Blocks
from junction.numerics.arrays import Array, largest
from junction.reading.quantities import quantities
from junction.runtime import checks
from junction.stability import growth_rate
from junction.structure import Structure
from junction.system import Junction

_MISPLACED = 0.05  # Å
_SMALL_CORRECTION = 1e-3  # of the largest force constant; it moves a mode by 3% of the band top


@dataclass(frozen=True)
class Layers:
    """The atoms of a lead's first two layers, which then repeat for ever.

    The ``first`` touches the center, and the ``second`` is its copy one step further out. The
    other arguments are those of ``ChainLead``.
    """

    first: Sequence[int]
    second: Sequence[int]
    temperature: float
    name: str | None = None
    cutoff: float | str | None = None
    switch: Callable[[float], float] | None = None


def atomistic_junction(
    structure: Any,
    force_constants: Any,
    center: Sequence[int],
    leads: Sequence[Layers],
    temperature: float | None = None,
    masses: ArrayLike | None = None,
    sum_rule: bool = False,
    hessian_units: str | None = None,
    name: str | None = None,
    symmetrise: bool = True,
    pinning: float | str | None = None,
) -> Junction:
    """Return the junction, in physical units, of some atoms between periodic leads.

    Parameters
    ----------
    structure
        ASE ``Atoms``, or a file that ASE reads.
    force_constants
        An array or a plain file that is not mass-weighted, what ``read_force_constants`` returns,
        ASE ``VibrationsData``, or an ASE calculator. The second layers need not have been
        displaced.
    center
        The atoms of the center. The result numbers them from 0 in this order.
    masses
        In u, one for each atom of the structure or one for all. The default is the structure's.
    sum_rule
        Enforce the acoustic sum rule; it is checked in any case.
    hessian_units
        Such as ``"hartree/bohr^2"``. A file needs them; an array is in eV/Å² without.
    symmetrise
        False takes the blocks that join the center to a lead, and a layer to the next, from the
        rows of the former as they stand, like DFTB+. Diagonal blocks are always averaged.
    pinning
        A frequency ν, in rad/fs or like ``"0.5 THz"``: ν² is added to every mass-weighted diagonal
        entry. By default it lifts an imaginary frequency of up to 1% of the band top.

    Asymmetry, the sum rule and dropped couplings are reported in ``junction.structure.report``.
    """
    atoms = read_structure(structure)
    weights = checks.masses(
        "masses",
        atoms.get_masses() if masses is None else quantities("masses", masses, "mass", True),
        len(atoms),
    )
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
            f"Atom {np.bincount(used).argmax()} is listed twice; "
            "each atom belongs to the center or "
            "to one layer of one lead."
        )

    matrix = hessian_of(atoms, force_constants, hessian_units)
    matrix = _completed(matrix, atoms, middle, layers)
    findings = Findings(largest(matrix))
    average = symmetrised(matrix, findings, checks.flag("symmetrise", symmetrise))
    _report_dropped(matrix, middle, layers, findings)

    def block(rows: Array, columns: Array) -> Array:
        source = average if symmetrise or rows is columns else matrix
        cut: Array = source[np.ix_(coordinates_of(rows), coordinates_of(columns))]
        return cut

    blocks = Blocks(
        block(middle, middle),
        [(block(one, one), block(one, two), block(middle, one)) for one, two in layers],
    )
    blocks = _checked_sum_rule(blocks, checks.flag("sum_rule", sum_rule), findings)
    periodic = [
        PeriodicLead(
            *own,
            lead.temperature,
            lead.cutoff,
            np.repeat(weights[first], 3),
            lead.switch,
            lead.name,
        )
        for own, lead, (first, _) in zip(blocks.leads, leads, layers, strict=True)
    ]
    positions, symbols = atoms.get_positions(), atoms.get_chemical_symbols()
    inward = shortest_vectors(atoms, positions[layers[0][0][:1]] - positions[layers[0][1][:1]])[0]
    kept = Structure(
        tuple(symbols[a] for a in middle), positions[middle], inward, tuple(findings.lines)
    )
    center_masses = np.repeat(weights[middle], 3)
    junction = Junction(
        blocks.center, periodic, temperature, "physical", center_masses, name=name, structure=kept
    )
    return _pinned(junction, pinning, findings)


def _pinned(junction: Junction, pinning: object, findings: Findings) -> Junction:
    """Return the junction with its pinning, and with all findings in its report."""
    unit, rate = junction.scale.frequency, 0.0
    question_size(findings, 2 * unit)
    if pinning is None and junction.instability is not None:
        rate = unit * growth_rate(junction.model, junction.leads, junction.frequency_scale)
    chosen = chosen_pinning(pinning, rate, 2 * unit, findings)
    assert junction.structure is not None
    if not chosen and junction.structure.report == tuple(findings.lines):
        return junction
    lifted = pinning is None and chosen > 0
    structure = replace(
        junction.structure, report=tuple(findings.lines), pinning=chosen, lifted=lifted
    )
    return (
        junction.pinned(chosen, structure=structure)
        if chosen and not lifted
        else junction.replace(structure=structure)
    )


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
        matches = (misses < _MISPLACED) & (kinds[first][:, None] == kinds[center])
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
            matches = alike & (np.linalg.norm(misses, axis=2) < _MISPLACED)
            if (matches.sum(axis=0) == 1).all() and (matches.sum(axis=1) == 1).all():
                return first, second[matches.argmax(axis=1)]
    raise InputError(
        f"leads[{number}]: the second layer ({second.size} atoms) is not a shifted copy "
        "of the first "
        f"({first.size} atoms) to within {_MISPLACED} Å; choose two whole, equal layers."
    )


def _report_dropped(
    matrix: Array, center: Array, layers: list[tuple[Array, Array]], findings: Findings
) -> None:
    used = np.concatenate([center, *(atoms for pair in layers for atoms in pair)])
    others = np.setdiff1d(np.arange(len(matrix) // 3), used)
    thicker = "Make each layer thicker, so that only neighbouring layers couple."
    cuts = [
        ("the center", center, "atoms that belong to no part", others, "Add them to the center.")
    ]
    for n, (first, second) in enumerate(layers):
        near, far = (
            matrix[np.ix_(coordinates_of(center), coordinates_of(x))] for x in (first, second)
        )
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
        size = largest(matrix[np.ix_(coordinates_of(rows), coordinates_of(columns))])
        if size > 1e-10 * findings.scale:
            finding = (
                f"Couplings from {here} to {there}, up to {findings.amount(size)}, are dropped."
            )
            findings.add(finding, size, remedy)
    if len(findings.lines) == before:
        findings.add("No coupling reaches past one layer.")


def _checked_sum_rule(blocks: Blocks, enforce: bool, findings: Findings) -> Blocks:
    violation = blocks.violation()
    found = f"The acoustic sum rule is off by {findings.amount(violation)}"
    if not enforce:
        findings.add(f"{found}.", violation, "Set sum_rule to true to enforce it.")
        return blocks
    blocks = blocks.with_sum_rule()
    left = blocks.violation()
    if violation > _SMALL_CORRECTION * findings.scale:
        findings.remark(
            f"{found}, so enforcing it is no small correction, and changes the conductance. If "
            "the atoms are tied to a substrate, leave sum_rule out; otherwise converge the forces."
        )
    findings.add(f"{found}; it was enforced, to {left:.1e} eV/Å².", left, "Use thicker layers.")
    return blocks
