"""An interface from two bulk structures, as the command and a case file ask for it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from atomistic.calculators.by_name import listed_calculator, named_calculator
from atomistic.constants.source import weighed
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
)
JOINING_KEYS = ("calculator", "miller", "shift", "symmetry", *_NUMBERS)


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
    keywords: dict[str, Any] = {}
    for side in ("left", "right"):
        table = section.table(side, ("structure", "masses"))
        with table.blame("structure"):
            atoms = read_structure(table.file("structure"))
        with table.blame("masses"):
            keywords[side] = weighed(atoms, table_masses(table)) if "masses" in table else atoms
    with section.blame("calculator"):
        elements = (
            keywords["left"].get_chemical_symbols() + keywords["right"].get_chemical_symbols()
        )
        keywords["calculator"] = listed_calculator(section.raw("calculator"), elements)
    keywords |= {
        key: section.array(key) for key in ("miller", "shift", "termination") if key in section
    }
    keywords |= {
        key: section.number(
            key, "length" if key in ("gap", "depth", "reach", "displacement") else None
        )
        for key in _NUMBERS
        if key in section
    }
    return keywords | ({"symmetry": section.flag("symmetry")} if "symmetry" in section else {})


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
