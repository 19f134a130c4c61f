"""What a calculator may see of some atoms besides their elements and places."""

import re
from typing import Any

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.extras import optional

# What readers, dynamics and earlier results attach to atoms, and no potential depends on.
_BOOKKEEPING = re.compile(
    r"id|masses|momenta|mol-id|occupancy|spacegroup(_kinds)?|travel|unit_cell|[cfv]_.*"
    r"|(.*_)?(forces?|energy|energies|stress(es)?|virials?|velo|velocities)",
    re.IGNORECASE,
)
_STANDARD = {"numbers", "positions", "initial_magmoms", "initial_charges"}


def standard_traits(atoms: Any) -> Array:
    """Return each atom's element, magnetic moment and charge, one row for each."""
    traits = atoms.numbers, atoms.get_initial_magnetic_moments(), atoms.get_initial_charges()
    return np.column_stack(traits)


def further_arrays(atoms: Any) -> dict[str, Array]:
    """Return the other arrays by atom, in which a learned potential may find spins or charges."""
    return {
        name: values
        for name, values in sorted(atoms.arrays.items())
        if name not in _STANDARD and not _BOOKKEEPING.fullmatch(name)
    }


def further_info(atoms: Any) -> dict[str, Any]:
    """Return the entries of ``atoms.info`` that may matter, such as a total charge."""
    return {
        name: value for name, value in atoms.info.items() if not _BOOKKEEPING.fullmatch(str(name))
    }


def kinds_of(atoms: Any) -> Array:
    """Return what a calculator may tell atoms apart by, one row for each."""
    return np.column_stack([standard_traits(atoms), *map(_ranks, _marks(atoms).values())])


def telling_arrays(atoms: Any) -> set[str]:
    """Return the names of the further arrays that differ between atoms which are alike."""
    if not (marks := _marks(atoms)):
        return set()
    kinds = _ranks(standard_traits(atoms))
    return {
        name
        for name, values in marks.items()
        if _ranks(np.column_stack([kinds, _ranks(values)])).max() > kinds.max()
    }


def _ranks(values: Array) -> Array:
    rows = values.reshape(len(values), -1).astype(str)
    return np.asarray(np.unique(rows, axis=0, return_inverse=True)[1].ravel())


def has_directed_traits(atoms: Any) -> bool:
    """Whether atoms carry vectors, such as non-collinear spins, which a rotation would change."""
    arrays = atoms.get_initial_magnetic_moments(), *_marks(atoms).values()
    return any(values.shape[1:] == (3,) and values.any() for values in arrays)


def _marks(atoms: Any) -> dict[str, Array]:
    """ASE's builders tag the layers of a slab, which would hide its mirror plane."""
    return {name: values for name, values in further_arrays(atoms).items() if name != "tags"}


def nearest_elements(masses: Array) -> list[int]:
    """Return the atomic numbers whose standard weights are nearest."""
    weights = optional("ase.data", "atoms").atomic_masses[1:]
    return [int(np.abs(weights - mass).argmin()) + 1 for mass in masses]
