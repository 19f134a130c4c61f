"""Cuts a structure and its force constants into a center and periodic leads."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atomistic.calculators.force_calls import ForceCalls
from atomistic.constants.findings import (
    Findings,
    chosen_pinning,
    require_symmetric,
    warn_if_implausible,
)
from atomistic.constants.finite_differences import DISPLACEMENT
from atomistic.constants.sum_rule import Blocks, is_noise
from atomistic.cutting.anharmonic import with_anharmonic
from atomistic.cutting.arms import find_leads
from atomistic.cutting.layers import Layers, checked_parts, constants_of, opened, report_dropped
from atomistic.structures.connectivity import reduced_vectors
from atomistic.structures.reading import read_structure
from junction.anharmonic import Anharmonic
from junction.errors import InputError, ValidityWarning, warn
from junction.leads.periodic import PeriodicLead
from junction.numerics.arrays import Array, largest
from junction.reading.quantities import quantities
from junction.runtime import checks
from junction.scaling import LARGE
from junction.stability import growth_rate
from junction.structure import Structure
from junction.system import Junction

SMALL_CORRECTION = 1e-3  # of the largest force constant; it moves a mode by 3% of the band top


def atomistic_junction(
    structure: Any,
    force_constants: Any,
    center: Sequence[int] | None = None,
    leads: Sequence[Layers] | None = None,
    temperature: float | None = None,
    masses: ArrayLike | None = None,
    sum_rule: bool = False,
    hessian_units: str | None = None,
    name: str | None = None,
    symmetrise: bool = True,
    pinning: float | str | None = None,
    displacement: float | None = DISPLACEMENT,
    *,
    temperatures: Sequence[float | str] | None = None,
    directions: ArrayLike | None = None,
    anharmonic: Sequence[Anharmonic] | str = (),
    **where: Any,
) -> Junction:
    """Return the junction, in physical units, of some atoms between periodic leads.

    Parameters
    ----------
    structure
        ASE ``Atoms``, or a file that ASE reads.
    force_constants
        An array, a sparse matrix or a plain file that is not mass-weighted, what
        ``read_force_constants`` returns,
        ASE ``VibrationsData``, or an ASE calculator. The second layers need not have been
        displaced.
    center
        The atoms of the center. The result numbers them from 0 in this order.
    leads
        One ``Layers`` for each lead.
    temperature
        That of the center before t = 0, in K. By default it is the leads' mean.
    masses
        In u, one for each atom of the structure or one for all. The default is the structure's.
    sum_rule
        Enforce the acoustic sum rule; it is checked in any case.
    hessian_units
        Such as ``"hartree/bohr^2"``. A file needs them; an array is in eV/Å² without.
    name
        Shown in tables and plots.
    symmetrise
        False takes the blocks that join the center to a lead, and a layer to the next, from the
        rows of the former as they stand, like DFTB+. Diagonal blocks are always averaged.
    pinning
        A frequency ν, in rad/fs or like ``"0.5 THz"``: ν² is added to every mass-weighted diagonal
        entry. By default it lifts an imaginary frequency of up to 1% of the band top.
    displacement
        For a calculator, in Å. By default it follows the noise of the forces.
    temperatures, directions
        In place of ``center`` and ``leads``, which are then found: one temperature for each lead,
        and the vector along which it leaves. By default two leave along the long axis.
    anharmonic
        A list of terms, or ``"bonds"``: cubic and quartic terms on the stretch of each near bond
        of the center, from the calculator or from a crystal's third-order constants.
    where
        Keywords such as ``store`` and ``workers``, which make ``ForceCalls`` of a calculator.

    Asymmetry, the sum rule and dropped couplings are reported in ``junction.structure.report``.
    """
    atoms = read_structure(structure)
    force_constants = ForceCalls.of(force_constants, **where) if where else force_constants
    weights = checks.masses(
        "masses",
        atoms.get_masses() if masses is None else quantities("masses", masses, "mass", True),
        len(atoms),
    )
    if (temperatures is None) == (center is None and leads is None) or (
        temperatures is None and directions is not None
    ):
        raise InputError(
            "Give either center and leads, or temperatures and perhaps directions, by which they "
            "are found."
        )
    parts = None if temperatures is not None else checked_parts(atoms, center, leads)
    constants, noise, sparse = constants_of(
        atoms, force_constants, hessian_units, displacement, parts
    )
    remarks: list[str] = []
    if leads is None:
        center, leads, remarks = find_leads(
            constants, weights, temperatures, directions, noise.constant
        )
        sparse |= 3 * len(center) > LARGE and len(constants.sites) < len(atoms) ** 2 / 5
    middle, layers = parts or checked_parts(atoms, center, leads)
    findings, average = Findings(largest(constants.values), noise.constant), constants.symmetrised()
    findings.lines += [*noise.report, *remarks]
    require_symmetric(asymmetry := constants.asymmetry(), findings.scale)
    part = "" if checks.flag("symmetrise", symmetrise) else " in the diagonal blocks"
    findings.add(f"Asymmetry of {findings.amount(asymmetry)} was symmetrised{part}.", asymmetry)
    report_dropped(constants, middle, layers, findings)

    def block(rows: Array, columns: Array) -> Any:
        source = average if symmetrise or rows is columns else constants
        return (source.sparse_cut if sparse and rows is middle else source.cut)(rows, columns)

    blocks = Blocks(
        block(middle, middle),
        [(block(one, one), block(one, two), block(middle, one)) for one, two in layers],
    )
    # Noise that breaks the rule would open a gap, which costs the long waves.
    noisy = is_noise(
        blocks.violation(), noise.constant, 3 * np.bincount(constants.sites[:, 0]).max()
    )
    blocks = _checked_sum_rule(blocks, checks.flag("sum_rule", sum_rule), noisy, findings)
    periodic = [
        PeriodicLead(
            *lead_blocks,
            lead.temperature,
            lead.cutoff,
            np.repeat(weights[first], 3),
            lead.switch,
            lead.name,
        )
        for lead_blocks, lead, (first, _) in zip(blocks.leads, leads, layers, strict=True)
    ]
    whole, across = opened(atoms, middle, layers)
    positions, symbols, cell = whole.get_positions(), atoms.get_chemical_symbols(), None
    inward = positions[layers[0][0][0]] - positions[layers[0][1][0]]
    if across.any():
        cell = reduced_vectors(np.array(whole.cell.complete()), across)[across]
        if largest(sideways := inward @ np.linalg.pinv(cell) @ cell) > 1e-9:
            inward -= sideways
    kept = Structure(
        tuple(symbols[a] for a in middle),
        positions[middle],
        inward,
        tuple(findings.lines),
        periodic_across=cell is not None,
        cell=cell,
        layers=np.vstack(
            [
                np.column_stack([positions[layer], np.tile([n, m], (len(layer), 1))])
                for n, pair in enumerate(layers)
                for m, layer in enumerate(pair)
            ]
        )
        if remarks
        else None,
        indices=middle if remarks else None,
    )
    center_masses = np.repeat(weights[middle], 3)
    junction = Junction(
        blocks.center, periodic, temperature, "physical", center_masses, name=name, structure=kept
    )
    junction = _pinned(junction, pinning, findings)
    return with_anharmonic(junction, anharmonic, force_constants, atoms, middle, noise)


def _pinned(junction: Junction, pinning: object, findings: Findings) -> Junction:
    """Return the junction with its pinning, and with all findings in its report."""
    unit, rate = junction.scale.frequency, 0.0
    warn_if_implausible(findings.scale, 2 * unit)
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


def _checked_sum_rule(blocks: Blocks, enforce: bool, noisy: bool, findings: Findings) -> Blocks:
    violation = blocks.violation()
    finding = f"The acoustic sum rule is off by {findings.amount(violation)}"
    if not (enforce or noisy):
        findings.add(f"{finding}.", violation, "Set sum_rule to true to enforce it.")
        return blocks
    blocks = blocks.with_sum_rule()
    left = blocks.violation()
    if violation > SMALL_CORRECTION * findings.scale and not noisy:
        warn(
            f"{finding}, so enforcing it is no small correction, and changes the conductance. If "
            "the atoms are tied to a substrate, leave sum_rule out; otherwise converge the forces.",
            ValidityWarning,
        )
    findings.add(f"{finding}; it was enforced, to {left:.1e} eV/Å².", left, "Use thicker layers.")
    return blocks
