"""Force constants of atoms, in eV/Å², from a file, an array or an ASE calculator."""

import math
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.reading.headings import unit_in_heading
from junction.reading.matrix_file import read_matrix
from junction.reading.program_output import Output
from junction.reading.text import existing_file
from junction.runtime import checks
from junction.runtime.extras import optional
from junction.runtime.files import Location
from junction.runtime.progress import track
from junction.units import hessian_factor

DISPLACEMENT = 1e-4
"""The default for finite differences, in Å. It suits potentials; DFT needs about 0.01."""


def read_hessian(path: Location, units: str | None) -> Array:
    """Return a Hessian from text, ``.npy`` or ``.npz`` in eV/Å², shape (3n, 3n).

    Text is read row by row, and may be wrapped at any width, as in DFTB+'s ``hessian.out``.
    The Hessian must not be mass-weighted.
    """

    def fits(values: Array) -> bool:
        return math.isqrt(values.size) ** 2 == values.size and values.size % 9 == 0

    factor, values = hessian_factor(units), read_matrix(path, fits, wrapped=True)
    if (headed := unit_in_heading(path, "spring", physical=True)) not in (None, factor):
        raise InputError(
            f"The heading of {path} names a unit of {headed:g} eV/Å², but it is to be read in "
            f"{units}; correct one of them."
        )
    if not fits(values):
        raise InputError(
            f"{path} holds {values.size} numbers, but the Hessian of n atoms has (3n)²; check that "
            "the file is whole, and holds the full matrix and nothing else."
        )
    if largest(values) > 1e30:
        raise InputError(f"{path} holds a number that is out of all range; it is damaged.")
    if Path(path).suffix.lower() not in (".npy", ".npz"):
        output = Output(path)
        output.require_whole(len(output.lines) - 1)
    flat = values.ndim == 1 or values.shape[0] == 1 != values.shape[-1] > 3
    return factor * as_matrix(values.reshape(math.isqrt(values.size), -1) if flat else values)


def read_structure(structure: Any, format: str | None = None) -> Any:
    """Return ASE ``Atoms``, from the object or from any file that ASE reads."""
    if not isinstance(structure, str | PathLike):
        if not hasattr(structure, "get_chemical_symbols"):
            raise InputError(f"structure is {structure!r}; give ASE Atoms or the name of a file.")
        return structure
    reader, path = optional("ase.io", "atoms"), existing_file(structure).resolve()
    try:
        atoms = reader.read(path, format=format, do_not_split_by_at_sign=True)
    except Exception as error:  # ASE's many readers raise every kind of error
        raise InputError(
            f"ASE cannot read {structure}: {error!r}. Check its format and suffix."
        ) from None
    sensible = np.abs(np.vstack([atoms.positions, atoms.cell])) < 1e6
    if not (
        len(atoms)
        and sensible.all()
        and ((atoms.get_masses() > 0) & (atoms.get_masses() < 1e6)).all()
    ):
        raise InputError(
            f"{structure} has no atoms, or a position or a mass that no atom has; it is damaged."
        )
    return atoms


def finite_difference_hessian(
    atoms: Any, calculator: Any, displacement: float = DISPLACEMENT, cutoff: float | None = None
) -> Array:
    """Return the Hessian of ASE ``Atoms`` by central differences, in eV/Å².

    If no force constant reaches beyond ``cutoff`` (Å), atoms far enough apart are displaced
    together, and the number of force calls no longer grows with the structure.
    """
    count = len(atoms)
    near = np.ones((count, count), bool)
    if cutoff is not None:
        near = atoms.get_all_distances(mic=atoms.pbc.any()) < checks.positive("cutoff", cutoff)
    clashes = near.astype(float) @ near > 0
    groups: list[list[int]] = []
    for atom in range(count):
        group = next((group for group in groups if not clashes[atom, group].any()), None)
        groups.append([atom]) if group is None else group.append(atom)

    blocks = np.zeros((count, 3, count, 3))
    for group, response in zip(
        groups, force_responses(atoms, calculator, groups, displacement), strict=True
    ):
        blocks[group] = response * near[group][:, None, :, None]
        beyond = largest(response[:, ~near[group].any(axis=0)])
        if beyond > 1e-6 * largest(response):
            raise InputError(
                f"cutoff is {cutoff:g} Å, but a force constant of {beyond:.2g} eV/Å² reaches "
                "further; raise it, or leave it out."
            )
    return blocks.reshape(3 * count, -1)


def force_responses(
    atoms: Any, calculator: Any, groups: list[list[int]], displacement: float
) -> Array:
    """Return −dF/du for each group moved along x, y and z; shape (groups, 3, atoms, 3)."""
    displacement = checks.positive("displacement", displacement)
    moved = atoms.copy()
    moved.set_constraint()
    moved.calc = calculator
    responses = np.zeros((len(groups), 3, len(atoms), 3))
    for number, group in enumerate(track(groups, "force constants")):
        for direction in range(3):
            for sign in (1, -1):
                positions = atoms.get_positions()
                positions[group, direction] += sign * displacement
                moved.set_positions(positions)
                responses[number, direction] -= sign * moved.get_forces() / (2 * displacement)
    if not np.isfinite(responses).all():
        raise InputError("The calculator returned a force that is NaN; check it on this structure.")
    responses[np.abs(responses) < 1e-11 * largest(responses)] = 0.0  # rounding is no bond
    return responses


def coordinates_of(atoms: Any) -> Array:
    """Return the three coordinates of each atom, in order."""
    coordinates: Array = (3 * np.asarray(atoms, int)[:, None] + np.arange(3)).ravel()
    return coordinates


def as_matrix(values: Array) -> Array:
    """Accept (3n, 3n), phonopy's (n, n, 3, 3) and ASE's (n, 3, n, 3)."""
    if values.ndim == 4:
        count = len(values)
        if values.shape == (3, 3, 3, 3):
            raise InputError("A Hessian of shape (3, 3, 3, 3) is ambiguous; give it as (9, 9).")
        if values.shape == (count, count, 3, 3):
            values = values.transpose(0, 2, 1, 3)
        if values.shape == (count, 3, count, 3):
            values = values.reshape(3 * count, -1)
    return checks.square_matrix("The Hessian", values)


def hessian_of(atoms: Any, source: Any, units: str | None) -> Array:
    """Return the Hessian in eV/Å² from a file, an array, ``VibrationsData`` or a calculator."""
    if isinstance(source, str | PathLike):
        source, units = read_hessian(source, units), None
    if hasattr(source, "hessian") and hasattr(source, "atoms"):
        require_same_atoms(atoms, source.atoms)
        matrix = source.hessian
    elif hasattr(source, "get_hessian_2d"):
        require_same_atoms(atoms, source.get_atoms())
        # Only some atoms may have been displaced; the rest is unknown, not zero.
        known = coordinates_of(source.get_indices())
        matrix = np.full((3 * len(source.get_atoms()),) * 2, np.nan)
        matrix[np.ix_(known, known)] = source.get_hessian_2d()
    elif hasattr(source, "get_forces"):
        matrix = finite_difference_hessian(atoms, source)
    else:
        factor = 1.0 if units is None else hessian_factor(units)
        matrix = factor * as_matrix(checks.array("force_constants", source))
    if len(matrix) != 3 * len(atoms):
        raise InputError(
            f"The force constants are for {len(matrix) / 3:g} atoms, but the structure has "
            f"{len(atoms)}; give those of the same atoms, in the same order."
        )
    checked: Array = matrix
    return checked


def shortest_vectors(atoms: Any, vectors: Array) -> Array:
    if not atoms.pbc.any():
        return vectors
    shortest: Array = optional("ase.geometry", "atoms").find_mic(vectors, atoms.cell, atoms.pbc)[0]
    return shortest


def require_same_atoms(atoms: Any, others: Any) -> None:
    """Refuse force constants that were computed for other atoms, or in another order."""
    if len(atoms) != len(others):
        raise InputError(
            f"The force constants are for {len(others)} atoms, but the structure has "
            f"{len(atoms)}; give those of the same atoms, in the same order."
        )
    shifts = atoms.get_positions() - others.get_positions()
    moved = np.linalg.norm(shortest_vectors(others, shifts - shifts[0]), axis=1)
    wrong = np.flatnonzero(
        (atoms.get_atomic_numbers() != others.get_atomic_numbers()) | (moved > 0.05)
    )
    if wrong.size:
        a = wrong[0]
        raise InputError(
            f"The force constants are of other atoms, or in another order: atom {a} is "
            f"{others[a].symbol} there and {atoms[a].symbol} in the structure, {moved[a]:.2g} Å "
            "apart. Give the structure that they were computed for."
        )


def atom_list(field: str, atoms: object, count: int) -> Array:
    listed = checks.array(field, atoms).ravel()
    if not listed.size:
        raise InputError(f"{field} is empty; list its atoms, counting from 0.")
    return np.array(
        [checks.index(f"An atom in {field}", a, count, "the structure") for a in listed]
    )


VACUUM = 4.5
"""Atoms that are this far from their images (Å) do not repeat in that direction."""


def widest_gap(atoms: Any, axis: int) -> tuple[float, float]:
    """Return the width (Å) and the reduced middle of the widest empty slab along a cell vector."""
    across = np.linalg.inv(atoms.cell.complete())[:, axis]
    along = np.sort(atoms.positions @ across % 1)
    gaps = np.diff(along, append=along[0] + 1)
    return float(gaps.max() / np.linalg.norm(across)), float(along[gaps.argmax()] + gaps.max() / 2)


def filled_axes(atoms: Any) -> list[int]:
    """Return the cell vectors along which the atoms repeat without vacuum between them."""
    periodic = np.flatnonzero(atoms.pbc & (atoms.cell.lengths() > 0)).tolist()
    return [axis for axis in periodic if widest_gap(atoms, axis)[0] < VACUUM]
