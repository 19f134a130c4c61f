"""Reads a structure from a CIF file or any other that ASE knows, and checks it."""

import os
import re
import tempfile
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from atomistic.structures.checks import require_sensible
from atomistic.structures.cif import read_cif
from atomistic.structures.lammps import identify_elements, lammps_format
from junction.errors import InputError, PhonofluxWarning, ValidityWarning, ignoring, warn
from junction.reading.text import OPENERS, existing_file, read_bytes, read_lines
from junction.runtime.extras import optional
from junction.runtime.files import Location


def read_structure(structure: Any, format: str | None = None) -> Any:
    """Return ASE ``Atoms``, from the object or from a file. ``x.cif@name`` chooses a block.

    Constraints are dropped: they served a relaxation, and most cannot be repeated or cut.
    """
    return unconstrained(read_with_constraints(structure, format))


def unconstrained(atoms: Any) -> Any:
    if not atoms.constraints:
        return atoms
    free = atoms.copy()
    free.set_constraint()
    return free


def read_with_constraints(structure: Any, format: str | None = None) -> Any:
    if not isinstance(structure, str | PathLike):
        if not hasattr(structure, "get_chemical_symbols"):
            raise InputError(f"structure is {structure!r}; give ASE Atoms or the name of a file.")
        if shared := _partial_site(structure):
            warn(
                f"The structure's info has a site of {shared}, but its atoms are taken as they "
                "stand. Delete info['occupancy'] if they are your model of that disorder.",
                ValidityWarning,
            )
        require_sensible(structure, "The structure")
        return structure
    atoms, assumed = atoms_in_file(structure, format), list[str]()
    path = file_and_block(structure)[0]
    if lammps_format(_text(path, 2**16) or "") and not identify_elements(path, atoms, assumed):
        raise InputError(
            f"{structure} has only types of atoms, so the elements are unknown; add a section "
            "Masses to a data file, or a column element to a dump."
        )
    if not atoms.numbers.all():
        raise InputError(f"Atom {atoms.numbers.argmin()} of {structure} is no element; name it.")
    for assumption in assumed:
        warn(f"{structure}: {assumption}", ValidityWarning)
    return atoms


def file_and_block(name: Location) -> tuple[Path, str | None]:
    """Split ``x.cif@name``, unless a file is called so."""
    file, at, block = os.fspath(name).rpartition("@")
    if at and re.search(r"\.m?cif(\.\w+)?$", file, re.IGNORECASE) and not Path(name).exists():
        return Path(file), block
    return Path(name), None


def atoms_in_file(name: Location, format: str | None = None) -> Any:
    """Return the atoms of a file, checked. Those of LAMMPS still lack their elements."""
    path, block = file_and_block(name)
    text = _text(path := existing_file(path))
    format = format or _format_of(path, text or "")
    if format == "cif" and text is not None:
        atoms = read_cif(path, text, block)
    else:
        try:
            atoms = _read_by_ase(path.resolve(), text, format)
        except Exception as error:  # ASE's many readers raise every kind of error
            raise InputError(
                f"ASE cannot read {name}{f' as {format}' if format else ''}: {error!r}. Check "
                "that it is whole, and that its suffix fits its format."
            ) from None
    require_sensible(atoms, name)
    if shared := _partial_site(atoms):
        raise InputError(
            f"{name} has a site of {shared}. Force constants need one atom on each site; "
            "give an ordered cell, or a supercell with the disorder in it."
        )
    return atoms


def _text(path: Path, most: int | None = None) -> str | None:
    """Return the text in any usual encoding and line ending, or None if the file is binary."""
    if path.suffix.lower() in OPENERS:
        read_bytes(path, most)  # one that is cut or too large is an error, not binary
    with suppress(InputError), ignoring(PhonofluxWarning):
        return "\n".join(read_lines(path, most))
    return None


def _format_of(path: Path, text: str) -> str | None:
    """Return the format where ASE would miss it, by the contents or by a name in any case."""
    name = (path.stem if path.suffix.lower() in OPENERS else path.name).lower()
    if name.endswith(".cif"):
        return "cif"
    if re.search(r"^(poscar|contcar|sposcar)(?!.*\.(xyz|traj|json|gen|pdb)$)|\.vasp$", name):
        return "vasp"
    if re.match(r"(\s*#.*\n)*\s*data_.*\s+(#.*\s+)*(_|loop_)", text[: 2**16], re.IGNORECASE):
        return "cif"
    return lammps_format(text[: 2**16]) or ("extxyz" if name.endswith("xyz") else None)


def _read_by_ase(path: Path, text: str | None, format: str | None) -> Any:
    read = partial(optional("ase.io", "atoms").read, format=format, do_not_split_by_at_sign=True)
    plain = text and _in_usual_case(text, format)
    if not plain or plain.encode() == read_bytes(path).replace(b"\r\n", b"\n"):
        return read(path)  # where it lies, since a reader may need a file beside it
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.stem if path.suffix.lower() in OPENERS else path.name)
        copy.write_text(plain, encoding="utf-8")
        return read(copy)


def _in_usual_case(text: str, format: str | None) -> str:
    """ASE passes over ``lattice=``, and would take the crystal for a molecule."""
    if format == "extxyz":
        keys = r"""(?i)\b(lattice(?=\s*=\s*["'{[])|properties(?=\s*=\s*"?\w+:))"""
        text = re.sub(keys, lambda key: key[0].capitalize(), text)
        return re.sub(r"""(?i)\bpbc(?=\s*=\s*["'{[])""", "pbc", text)
    if format == "vasp" and len(lines := text.split("\n")) > 5:
        lines[5] = re.sub(
            r"(?<!\S)[A-Za-z]{1,2}(?![A-Za-z])", lambda name: name[0].capitalize(), lines[5]
        )
        return "\n".join(lines)
    return text


def _partial_site(atoms: Any) -> str:
    """Describe a site whose occupancy, as ASE reads it from a CIF, is not that of one atom."""
    sites = atoms.info.get("occupancy")
    for shares in sites.values() if isinstance(sites, dict) else ():
        if isinstance(shares, dict) and any(
            isinstance(share, float) and 0 < share < 0.995 for share in shares.values()
        ):
            return " and ".join(f"{share} {symbol}" for symbol, share in shares.items())
    return ""
