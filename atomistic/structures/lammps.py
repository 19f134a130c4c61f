"""The elements and masses in LAMMPS's data and dump files, which ASE guesses or leaves out."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.structures.kinds import nearest_elements
from junction.numerics.arrays import Array
from junction.reading.program_output import Output
from junction.runtime import checks
from junction.runtime.extras import optional


def _column(output: Output, rows: range, identity: int, column: int) -> list[str]:
    """Return the words of a column in the order of the atoms' IDs, which is that of the matrix."""
    table = []
    for index in rows:
        words = output.line(index).split()
        if len(words) <= max(identity, column):
            raise output.error(index, "an atom belongs here; the file is cut or damaged")
        table.append((output.values(index, 1, words[identity])[0], words[column]))
    return [word for _, word in sorted(table)]


def _by_type(output: Output, title: str) -> dict[str, tuple[int, str]]:
    """Return a section of two columns: for each type, the index of its line and its entry."""
    entries = {}
    for start in output.find_all(rf"^\s*{title}\b")[-1:]:
        for index in range(start + 2, len(output.lines)):
            if len(words := output.lines[index].partition("#")[0].split()) != 2:
                break
            entries[words[0]] = index, words[1]
    return entries


def _types(output: Output, atoms: Any, numbers: dict[str, int]) -> Array:
    """ASE sorts the positions by ID, but not the types if they are given by their labels."""
    first = output.find(r"^\s*Atoms\b", "a list of atoms") + 2
    words = output.line(first).partition("#")[0].split()
    if not (columns := [n for n, word in enumerate(words) if word in numbers]):
        return np.asarray(atoms.arrays["type"])
    named = _column(output, range(first, first + len(atoms)), 0, columns[0])
    if not set(named) <= numbers.keys():
        raise output.error(first, "an atom in this list has a type without a label")
    return np.array([numbers[label] for label in named])


def _elements_of_data(output: Output, atoms: Any, assumed: list[str]) -> bool:
    """Set them from the types' labels, the remarks beside the masses, or the masses."""
    labels = _by_type(output, "Atom Type Labels")
    numbers = {label: output.count(index, kind) for kind, (index, label) in labels.items()}
    atoms.arrays["type"] = types = _types(output, atoms, numbers)
    names, weights = {number: label for label, number in numbers.items()}, {}
    for kind, (index, mass) in _by_type(output, "Masses").items():
        number = numbers.get(kind) or output.count(index, kind)
        weights[number] = output.values(index, 1, mass)[0]
        names.setdefault(number, output.lines[index].partition("#")[2].strip())
    if weights:
        masses = [weights.get(kind, 0.0) for kind in types]
        atoms.set_masses(checks.masses(f"The masses in {output.path}", masses, len(atoms)))
        elements = {kind: _element(names[kind], weights[kind], assumed) for kind in set(types)}
    else:
        known = optional("ase.data", "atoms").atomic_numbers
        elements = {kind: known.get(names.get(kind), 0) for kind in set(types)}
    atoms.numbers = [elements[kind] for kind in types]
    return all(elements.values())


def _element(name: str, mass: float, assumed: list[str]) -> int:
    """A force field's type may look like an element: CA, Os and st are carbon, oxygen, silicon."""
    data, (nearest,) = optional("ase.data", "atoms"), nearest_elements(np.array([mass]))
    letters, nearest = re.sub(r"[^A-Za-z].*", "", name), 1 if mass < 3.1 else nearest
    standard = abs(data.atomic_masses[nearest] - mass) < 0.05
    named = data.atomic_numbers.get(letters)
    if named and not (standard and data.chemical_symbols[nearest] == letters[0]):
        return int(named)
    if standard:
        return nearest
    # An isotope, or a united atom like CH3.
    for symbol in (letters.capitalize(), letters[:1].upper()):
        if (number := data.atomic_numbers.get(symbol)) and 0.9 < mass / data.atomic_masses[
            number
        ] < 1.3:
            nearest = number
            break
    guess = (
        f"The mass {mass:g} is no standard weight, and was taken for "
        f"{data.chemical_symbols[nearest]}; if that is wrong, give the element's symbol after a #."
    )
    assumed += [guess] * (guess not in assumed)
    return nearest


def lammps_format(text: str) -> str | None:
    """Return ASE's name for a data or a dump file, from its first lines."""
    if text.startswith("ITEM:"):
        return "lammps-dump-text"
    return "lammps-data" if re.search(r"^\s*\d+\s+atom types", text, re.MULTILINE) else None


def identify_elements(path: Path, atoms: Any, assumed: list[str]) -> bool:
    """Mend the ``atoms`` that ASE read, and return whether the file tells their elements.

    What had to be guessed is added to ``assumed``.
    """
    output = Output(path)
    dump = output.lines[0].startswith("ITEM:")
    if not (dump and output.find_all(r"^ITEM: BOX BOUNDS.* [pfsm]{2}\b")):
        atoms.pbc = True  # only a dump names its boundaries
    return (_elements_of_dump if dump else _elements_of_data)(output, atoms, assumed)


def _elements_of_dump(output: Output, atoms: Any, assumed: list[str]) -> bool:
    """Set the masses, and return whether the dump tells them. ASE rounds them to an element's."""
    start = output.find(r"^ITEM: ATOMS", "a list of atoms")
    names, rows = output.lines[start].split()[2:], range(start + 1, start + 1 + len(atoms))
    if "id" not in names:
        assumed.append("The dump has no column id; its atoms were taken to be in that order.")
    if "mass" in names:
        column = names.index("mass")
        words = (
            _column(output, rows, names.index("id"), column)
            if "id" in names
            else [output.lines[n].split()[column] for n in rows]
        )
        masses: Array = np.array(output.values(start, len(atoms), " ".join(words)))
        atoms.set_masses(checks.masses(f"The masses in {output.path}", masses, len(atoms)))
        if "element" not in names or _unnamed(atoms):
            atoms.numbers = [_element("", mass, assumed) for mass in masses]
        return True
    several = len(set(atoms.arrays.get("type", []))) > 1
    return "element" in names and not (_unnamed(atoms) and several)


def _unnamed(atoms: Any) -> bool:
    """Without dump_modify element, LAMMPS calls every atom C."""
    return set(atoms.symbols) == {"C"}
