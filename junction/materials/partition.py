"""Cuts a structure and its force constants into a center and periodic leads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from junction.errors import InputError, ValidityWarning, warn
from junction.leads.periodic import PeriodicLead
from junction.materials.hessians import coordinates_of, hessian_of, read_structure
from junction.materials.sum_rule import Blocks
from junction.numerics.arrays import Array, largest
from junction.reading.quantities import quantities
from junction.runtime import checks
from junction.runtime.extras import optional
from junction.structure import Structure
from junction.system import Junction

_NOTABLE = 1e-6  # of the largest force constant; above it a finding is also a warning
_WORST_ASYMMETRY = 0.05
_MISPLACED = 0.05  # Å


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
) -> Junction:
    """Return the junction, in physical units, of some atoms between periodic leads.

    Parameters
    ----------
    structure
        ASE ``Atoms``, or a file that ASE reads.
    force_constants
        An array, a file, ASE ``VibrationsData``, or an ASE calculator. Not mass-weighted.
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
    middle = _atom_list("center", center, len(atoms))
    layers = [_matched_layers(atoms, lead, number) for number, lead in enumerate(leads)]
    used = np.concatenate([middle, *(atom for pair in layers for atom in pair)])
    if np.unique(used).size < used.size:
        raise InputError(
            f"Atom {np.bincount(used).argmax()} is listed twice; "
            "each atom belongs to the center or "
            "to one layer of one lead."
        )

    matrix = hessian_of(atoms, force_constants, hessian_units)
    unknown = used[np.isnan(matrix.diagonal()[3 * used])]
    if unknown.size:
        raise InputError(f"Atom {unknown[0]} has no force constants; displace it too.")
    own = coordinates_of(used)
    if np.isnan(matrix[np.ix_(own, own)]).any():
        a, b = own[np.argwhere(np.isnan(matrix[np.ix_(own, own)]))[0]] // 3
        raise InputError(f"A force constant between atoms {a} and {b} is NaN; compute it again.")
    findings = _Findings(largest(matrix := np.nan_to_num(matrix)))
    average = _symmetrised(matrix, findings, checks.flag("symmetrise", symmetrise))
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
    inward = _shortest(atoms, positions[layers[0][0][:1]] - positions[layers[0][1][:1]])[0]
    kept = Structure(
        tuple(symbols[a] for a in middle), positions[middle], inward, tuple(findings.lines)
    )
    center_masses = np.repeat(weights[middle], 3)
    return Junction(
        blocks.center, periodic, temperature, "physical", center_masses, name=name, structure=kept
    )


class _Findings:
    """The lines of the report. One that matters is also a warning, with its remedy."""

    def __init__(self, largest_constant: float) -> None:
        self.scale = largest_constant
        self.lines: list[str] = []

    def amount(self, size: float) -> str:
        return f"{size:.2g} eV/Å² ({size / self.scale:.1e} of the largest force constant)"

    def add(self, finding: str, size: float = 0.0, remedy: str = "") -> None:
        notable = size > _NOTABLE * self.scale
        self.lines.append(f"{finding} {remedy}".strip() if notable else finding)
        if notable:
            warn(self.lines[-1], ValidityWarning)


def _atom_list(field: str, atoms: object, count: int) -> Array:
    listed = checks.array(field, atoms).ravel()
    if not listed.size:
        raise InputError(f"{field} is empty; list its atoms, counting from 0.")
    return np.array(
        [checks.index(f"An atom in {field}", a, count, "the structure") for a in listed]
    )


def _shortest(atoms: Any, vectors: Array) -> Array:
    if not atoms.pbc.any():
        return vectors
    shortest: Array = optional("ase.geometry", "atoms").find_mic(vectors, atoms.cell, atoms.pbc)[0]
    return shortest


def _matched_layers(atoms: Any, lead: Layers, number: int) -> tuple[Array, Array]:
    """Return both layers, with the second in the order of the first."""
    first = _atom_list(f"leads[{number}].first", lead.first, len(atoms))
    second = _atom_list(f"leads[{number}].second", lead.second, len(atoms))
    positions, kinds = atoms.get_positions(), atoms.get_atomic_numbers()
    if first.size == second.size:
        gaps = positions[second] - positions[first][:, None]
        alike = kinds[first][:, None] == kinds[second]
        # In a transversely periodic layer several shifts match; the order given comes first.
        for step in gaps[0, alike[0]]:
            misses = _shortest(atoms, (gaps - step).reshape(-1, 3)).reshape(gaps.shape)
            matches = alike & (np.linalg.norm(misses, axis=2) < _MISPLACED)
            if (matches.sum(axis=0) == 1).all() and (matches.sum(axis=1) == 1).all():
                return first, second[matches.argmax(axis=1)]
    raise InputError(
        f"leads[{number}]: the second layer ({second.size} atoms) is not a shifted copy "
        "of the first "
        f"({first.size} atoms) to within {_MISPLACED} Å; choose two whole, equal layers."
    )


def _symmetrised(matrix: Array, findings: _Findings, everywhere: bool) -> Array:
    asymmetry = largest(matrix - matrix.T)
    if not findings.scale or asymmetry > _WORST_ASYMMETRY * findings.scale:
        raise InputError(
            f"The force constants are zero or far from symmetric, by {asymmetry:.2g} eV/Å²; check "
            "the order of their axes, and converge the forces."
        )
    where = "" if everywhere else " in the diagonal blocks"
    findings.add(f"Asymmetry of {findings.amount(asymmetry)} was symmetrised{where}.", asymmetry)
    symmetric: Array = (matrix + matrix.T) / 2
    return symmetric


def _report_dropped(
    matrix: Array, center: Array, layers: list[tuple[Array, Array]], findings: _Findings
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


def _checked_sum_rule(blocks: Blocks, enforce: bool, findings: _Findings) -> Blocks:
    violation = blocks.violation()
    found = f"The acoustic sum rule is off by {findings.amount(violation)}"
    if not enforce:
        findings.add(f"{found}.", violation, "Set sum_rule to true to enforce it.")
        return blocks
    blocks = blocks.with_sum_rule()
    left = blocks.violation()
    findings.add(f"{found}; it was enforced, to {left:.1e} eV/Å².", left, "Use thicker layers.")
    return blocks
