"""An interface from two bulk structures, as the command and a case file ask for it."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from atomistic.calculators.by_name import listed_calculator, named_calculator
from atomistic.calculators.lammps import Lammps, require_data_only, style_of_file
from atomistic.constants.source import weighed
from atomistic.interfaces.layered.sequence import MOST_CELLS
from atomistic.structures.reading import read_structure
from comparison.cases.materials import table_masses
from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.reading.quantities import quantities
from junction.reading.section import Section

_NUMBERS = (
    "strain",
    "share",
    "gap",
    "depth",
    "reach",
    "fmax",
    "displacement",
    "cell",
    "orientation",
    "polarity",
    "pressure",
    "twist",
)
_KINDS = dict.fromkeys(("gap", "depth", "reach", "displacement"), "length") | {
    "pressure": "pressure"
}
_LAMMPS_KEYS = ("pair_style", "pair_coeff", "elements")
JOINING_KEYS = ("calculator", "miller", "shift", "symmetry", *_NUMBERS, *_LAMMPS_KEYS)
STRUCTURE_KEYS = ("structure", "masses")


def numbers(option: str, text: str) -> Array:
    return quantities(option, re.split(r"[\s,]+", text.strip()), None, False)


def miller_of(texts: Sequence[str]) -> Array:
    """One option serves both sides, and two give the left and the right."""
    indices = numbers("--miller", ",".join(texts))
    if indices.size not in (3, 6):
        raise InputError(
            f"--miller is {' '.join(texts)!r}; give three indices like 1,1,1, once or twice."
        )
    return indices.reshape(-1, 3).squeeze()


def arguments_of_case(section: Section) -> dict[str, Any]:
    """Return those of ``Interface.between``."""
    section.refuse(["axis", "mismatch", "sum_rule", "supercell"], "beside calculator")
    keywords: dict[str, Any] = {
        side: _structure(section.table(side, STRUCTURE_KEYS)) for side in ("left", "right")
    }
    films = layers_of_case(section, STRUCTURE_KEYS, _structure)
    structures = [*keywords.values(), *(atoms for atoms, _ in films)]
    keywords["calculator"] = _calculator(
        section, [s for one in structures for s in set(one.symbols)]
    )
    keywords |= {"layers": films} if films else {}
    keywords |= {
        key: section.array(key) for key in ("miller", "shift", "termination") if key in section
    }
    keywords |= {key: section.number(key, _KINDS.get(key)) for key in _NUMBERS if key in section}
    return keywords | ({"symmetry": section.flag("symmetry")} if "symmetry" in section else {})


def layers_of_case(
    section: Section, keys: Sequence[str], material: Callable[[Section], Any]
) -> list[tuple[Any, int]]:
    """Return the pairs of [[interface.layers]], as often as ``repeat`` says."""
    if "layers" not in section:
        section.refuse(["repeat"], "without layers")
        return []
    tables = section.tables("layers", (*keys, "cells"))
    period = [(material(table), table.count("cells", minimum=0, default=1)) for table in tables]
    if (repeat := section.count("repeat", minimum=0, default=1)) > MOST_CELLS:
        raise InputError(f"interface.repeat is {repeat:,}; give at most {MOST_CELLS:,}.")
    return period * int(repeat)


def _structure(table: Section) -> Any:
    with table.blame("structure"):
        atoms = read_structure(table.file("structure"))
    with table.blame("masses"):
        return weighed(atoms, table_masses(table)) if "masses" in table else atoms


def _calculator(section: Section, elements: list[str]) -> Any:
    """A listed one, or a potential of LAMMPS that is plain numbers."""
    name = section.text("calculator")
    if name.lower() != "lammps":
        section.refuse(_LAMMPS_KEYS, "without calculator = 'lammps'")
    with section.blame("calculator"):
        if name.lower() == "lammps":
            types = section.raw("elements") if "elements" in section else None
            lines = section.raw("pair_style"), section.raw("pair_coeff")
            require_data_only(lines[0])
            calculator = Lammps(*lines, types, section.origin.located("."))
        elif style_of_file(name):
            calculator = Lammps.from_file(section.file("calculator"))
        else:
            return listed_calculator(name, elements)
        calculator.require_elements(elements)
    return calculator


def arguments_of_options(
    paths: Sequence[Path], masses: Sequence[Any], given: Mapping[str, Any]
) -> dict[str, Any]:
    """The same from the command's options that were given."""
    keywords, atoms = dict(given), [read_structure(path) for path in paths]
    for side, structure, weights in zip(("left", "right"), atoms, masses, strict=True):
        keywords[side] = structure if weights is None else weighed(structure, weights)
    elements = [symbol for structure in atoms for symbol in structure.get_chemical_symbols()]
    keywords["calculator"] = named_calculator(
        keywords["calculator"], keywords.pop("parameters", ()), elements
    )
    keywords |= {
        key: numbers(f"--{key}", keywords[key])
        for key in ("shift", "termination")
        if key in keywords
    }
    return keywords | ({"miller": miller_of(keywords["miller"])} if "miller" in keywords else {})
