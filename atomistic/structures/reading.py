"""Reads a structure from any file that ASE knows, and checks it."""

from os import PathLike
from typing import Any

import numpy as np

from junction.errors import InputError, ValidityWarning, warn
from junction.reading.text import OPENERS, existing_file, read_bytes
from junction.runtime.extras import optional


def read_structure(structure: Any, format: str | None = None) -> Any:
    """Return ASE ``Atoms``, from the object or from any file that ASE reads."""
    if not isinstance(structure, str | PathLike):
        if not hasattr(structure, "get_chemical_symbols"):
            raise InputError(f"structure is {structure!r}; give ASE Atoms or the name of a file.")
        if shared := _partial_site(structure):
            warn(
                f"The structure's info has a site of {shared}, but its atoms are taken as they "
                "stand. Delete info['occupancy'] if they are your model of that disorder.",
                ValidityWarning,
            )
        return structure
    reader, path = optional("ase.io", "atoms"), existing_file(structure).resolve()
    if path.suffix.lower() in OPENERS:
        read_bytes(path)  # ASE would unpack any size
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
    if shared := _partial_site(atoms):
        raise InputError(
            f"{structure} has a site of {shared}. Force constants need one atom on each site; "
            "give an ordered cell, or a supercell with the disorder in it."
        )
    return atoms


def _partial_site(atoms: Any) -> str:
    """Describe a site whose occupancy, as ASE reads it from a CIF, is not that of one atom."""
    sites = atoms.info.get("occupancy")
    for shares in sites.values() if isinstance(sites, dict) else ():
        if isinstance(shares, dict) and any(
            isinstance(own, float) and 0 < own < 0.995 for own in shares.values()
        ):
            return " and ".join(f"{own} {symbol}" for symbol, own in shares.items())
    return ""
