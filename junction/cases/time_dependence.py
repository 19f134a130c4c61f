"""Switches and drives in case files: named shapes and tables, never code."""

import dataclasses
from typing import Any

import numpy as np

from junction.errors import InputError, choice
from junction.numerics.arrays import Array
from junction.protocols import SHAPES, Drive, Shape, Table
from junction.reading.headings import time_and_value, unit_in_heading
from junction.reading.matrix_file import is_square
from junction.reading.section import Section
from junction.runtime import checks

_KINDS = {"duration": "time", "start": "time", "frequency": "frequency"}
_SHAPE_KEYS = (
    "shape", "duration", "start", "frequency", "phase", "amplitude", "offset",
    "times", "values", "file", "interpolation",
)  # fmt: skip
_TARGETS = ("site", "bond", "matrix")


def read_switch(lead: Section) -> Shape | None:
    return _shape(lead.table("switch", _SHAPE_KEYS), ()) if "switch" in lead else None


def read_drive(case: Section, size: int) -> Drive | None:
    """Return the sum of the case's [[drive]] tables."""
    if "drive" not in case:
        return None
    terms = case.tables("drive", (*_TARGETS, *_SHAPE_KEYS))
    return Drive(*((_change(term, size), _shape(term, ("amplitude",))) for term in terms))


def _change(term: Section, size: int) -> Array:
    with term.blame():
        if sum(key in term for key in _TARGETS) != 1:
            raise InputError(f"{term.field()} needs exactly one of site, bond and matrix.")
    if "matrix" in term:
        with term.blame("matrix"):
            matrix = checks.symmetric_matrix(
                term.field("matrix"), term.array("matrix", "spring", is_square)
            )
            if len(matrix) != size:
                raise InputError(
                    f"{term.field('matrix')} has {len(matrix)} rows; the center has {size}."
                )
        return matrix * float(term.number("amplitude", default=1.0))

    key, signs = ("site", [1.0]) if "site" in term else ("bond", [1.0, -1.0])
    vector, sites = np.zeros(size), term.indices(key)
    with term.blame(key):
        if not len(sites) == len(set(sites)) == len(signs):
            raise InputError(f"{term.field(key)} is {sites}; give site = j, or bond = [j, k].")
        vector[[checks.index(term.field(key), site, size, "the center") for site in sites]] = signs
    return np.outer(vector, vector) * float(term.number("amplitude", "spring"))


def _shape(section: Section, taken: tuple[str, ...]) -> Shape:
    """Keys in ``taken`` are read by the caller."""
    name = section.read("shape", lambda field, value: choice("shape", value, SHAPES))
    kind: Any = SHAPES[name]
    fields = {item.name: item for item in dataclasses.fields(kind) if item.name not in taken}
    allowed = {"shape", *fields, *taken, *(["file"] if kind is Table else [])}
    section.refuse([key for key in _SHAPE_KEYS if key not in allowed], f"for the shape {name!r}")
    with section.blame():
        if kind is Table:
            return Table(*_columns(section), section.text("interpolation", "linear"))
        given = [
            key
            for key, item in fields.items()
            if key in section or item.default is dataclasses.MISSING
        ]
        shape: Shape = kind(**{key: section.number(key, _KINDS.get(key)) for key in given})
    return shape


def _columns(section: Section) -> tuple[Any, Any]:
    if "file" not in section:
        return section.array("times", "time").ravel(), section.array("values").ravel()
    section.refuse(["times", "values"], "beside a file")
    table = section.array("file", fits=lambda table: table.shape[1:] == (2,))
    if table.shape[1:] != (2,):
        raise InputError(
            f"{section.field('file')} has shape {table.shape}; give two columns: time, value."
        )
    path = section.file("file")
    times, values = time_and_value(path, table)
    return times * (unit_in_heading(path, "time", section.physical) or 1.0), values
