"""Force constants of atoms, in eV/Å², from a file, an array or an ASE calculator."""

import math
from os import PathLike
from typing import Any

import numpy as np

from atomistic.constants.finite_differences import DISPLACEMENT
from atomistic.structures.connectivity import shortest_vectors
from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.numerics.matrices.sparse import Matrix, is_sparse
from junction.reading.headings import unit_in_heading
from junction.reading.matrix_file import is_text_table, read_matrix
from junction.reading.program_output import Output
from junction.runtime import checks
from junction.runtime.files import Location
from junction.units import hessian_factor


def read_hessian(path: Location, units: str | None) -> Matrix:
    """Return a Hessian from text, ``.npy``, ``.npz`` or Matrix Market in eV/Å², shape (3n, 3n).

    A sparse matrix stays sparse. Text is read row by row, and may be wrapped at any width, as in
    DFTB+'s ``hessian.out``. The Hessian must not be mass-weighted.

    Parameters
    ----------
    path
        The file to read.
    units
        Those of the file, such as "hartree/bohr^2".
    """

    def fits(values: Array) -> bool:
        return math.isqrt(values.size) ** 2 == values.size and values.size % 9 == 0

    factor, values = hessian_factor(units), read_matrix(path, fits, wrapped=True, sparse=True)
    if is_sparse(values):
        return factor * as_matrix(values)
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
    if is_text_table(path):
        output = Output(path)
        output.require_whole(len(output.lines) - 1)
    flat = values.ndim == 1 or values.shape[0] == 1 != values.shape[-1] > 3
    return factor * as_matrix(values.reshape(math.isqrt(values.size), -1) if flat else values)


def coordinates_of(atoms: Any) -> Array:
    """Return the three coordinates of each atom, in order."""
    coordinates: Array = (3 * np.asarray(atoms, int)[:, None] + np.arange(3)).ravel()
    return coordinates


def as_matrix(values: Matrix) -> Matrix:
    """Accept (3n, 3n), phonopy's (n, n, 3, 3) and ASE's (n, 3, n, 3)."""
    if values.ndim == 4:
        count = len(values)
        if values.shape == (3, 3, 3, 3):
            raise InputError("A Hessian of shape (3, 3, 3, 3) is ambiguous; give it as (9, 9).")
        if values.shape == (count, count, 3, 3):
            values = values.transpose(0, 2, 1, 3)
        if values.shape == (count, 3, count, 3):
            values = values.reshape(3 * count, -1)
    return checks.square_matrix("The Hessian", values, sparse=True)


def hessian_of(atoms: Any, source: Any, units: str | None) -> Matrix:
    """Return the Hessian in eV/Å² from a file, an array, ``VibrationsData`` or a material."""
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
    else:
        factor = 1.0 if units is None else hessian_factor(units)
        matrix = factor * as_matrix(
            source if is_sparse(source) else checks.array("force_constants", source)
        )
    if matrix.shape[0] != 3 * len(atoms):
        raise InputError(
            f"The force constants are for {matrix.shape[0] / 3:g} atoms, but the structure has "
            f"{len(atoms)}; give those of the same atoms, in the same order."
        )
    return matrix


def require_calculator(source: Any, **options: object) -> None:
    """Refuse options that only finite differences take."""
    given = [
        name for name, value in options.items() if value is not None and value is not DISPLACEMENT
    ]
    if given and not hasattr(source, "get_forces"):
        raise InputError(f"{given[0]} applies to a calculator only; leave it out.")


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
    if isinstance(atoms, str):
        raise InputError(f"{field} is {atoms!r}; give a list of atoms, like [0, 1] or range(4).")
    listed = checks.array(field, atoms).ravel()
    if not listed.size:
        raise InputError(f"{field} is empty; list its atoms, counting from 0.")
    return checks.indices(f"An atom in {field}", listed, count, "the structure")
