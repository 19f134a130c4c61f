"""The smallest cell of a structure, by spglib."""

import warnings
from typing import Any

import numpy as np

from atomistic.structures.connectivity import spanning_basis
from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.runtime.extras import optional


def primitive_lattice(atoms: Any, symprec: float, kinds: Array | None = None) -> Array:
    """Return the vectors of a smallest cell, in the orientation of ``atoms``."""
    kinds = np.column_stack(
        [atoms.numbers, atoms.get_masses(), *([] if kinds is None else [kinds])]
    )
    cell = np.array(atoms.cell.complete())
    cell[~atoms.pbc] *= (
        (np.ptp(atoms.positions, axis=0).max() + 10) / np.linalg.norm(cell, axis=1)
    )[~atoms.pbc, None]
    try:
        standard = call_spglib(
            "standardize_cell", cell, atoms.positions, kinds, True, True, symprec
        )
        lattice: Array = standard[0]
    except Exception:  # spglib returns None, or raises, by its version
        raise InputError(
            f"spglib finds no lattice in the structure with symprec={symprec:g}; check it, or "
            "change symprec."
        ) from None
    if len(standard[2]) == len(atoms):
        return np.array(atoms.cell)
    if not atoms.pbc.all():
        basis, periodic = spanning_basis(
            (cell[atoms.pbc] @ np.linalg.inv(lattice)).round().astype(int)
        )
        cell = np.array(atoms.cell)
        cell[atoms.pbc] = basis[periodic] @ lattice
        return cell
    # A direction that does not repeat, as across a sheet, keeps its place among the vectors.
    for axis in range(3):
        same = np.flatnonzero(
            np.minimum(*(np.abs(lattice - sign * cell[axis]).max(axis=1) for sign in (1, -1)))
            < 1e-3
        )
        if same.size:
            lattice = np.roll(lattice, axis - same[0], axis=0)
    return lattice


def smaller_cell(atoms: Any, lattice: Array) -> tuple[Any, Array]:
    """Return the atoms of a cell that tiles the given one, and which of them each atom repeats."""
    small = atoms.copy()
    small.set_constraint()
    small.cell = lattice
    whole = np.array(small.cell.complete())
    scaled, owner = small.positions @ np.linalg.inv(whole), np.full(len(atoms), -1)
    firsts: list[int] = []
    while (owner < 0).any():
        firsts.append(int(owner.argmin()))
        apart = scaled - scaled[firsts[-1]]
        owner[np.linalg.norm((apart - apart.round() * atoms.pbc) @ whole, axis=1) < 0.05] = (
            len(firsts) - 1
        )
    copies = abs(np.linalg.det(atoms.cell.complete()) / np.linalg.det(whole))
    if (
        np.abs(np.bincount(owner) - copies).max() > 0.01
        or (atoms.numbers != atoms.numbers[firsts][owner]).any()
    ):
        raise InputError("The smaller cell does not repeat to give the structure; check both.")
    small = small[firsts]
    small.wrap(eps=1e-4)
    return small, owner


def call_spglib(function: str, cell: Array, positions: Array, kinds: Array, *options: Any) -> Any:
    """Call it on Cartesian positions. Atoms are alike if their rows of ``kinds`` are."""
    types = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
    described = cell, positions @ np.linalg.inv(cell), types
    # Some of its versions announce a change of their errors in every call.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return getattr(optional("spglib", "atoms"), function)(described, *options)
