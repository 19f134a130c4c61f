"""Switches, drives and forces in case files: named shapes and tables, never code."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from junction.errors import InputError, choice, spelling
from junction.numerics.arrays import Array
from junction.numerics.matrices.sparse import dense
from junction.protocols import SHAPES, Drive, Force, Shape, Sine, Table
from junction.reading.headings import time_and_value, unit_in_heading
from junction.reading.matrix_file import is_square
from junction.reading.section import Section
from junction.runtime import checks

_KINDS = {"duration": "time", "start": "time", "frequency": "frequency", "period": "time"}
_SHAPE_KEYS = (
    "shape", "duration", "start", "frequency", "phase", "amplitude", "offset",
    "times", "values", "file", "interpolation", "period",
)  # fmt: skip
_TARGETS = ("site", "bond", "matrix")
_PLACES = ("site", "atom", "mode")


def read_switch(lead: Section) -> Shape | None:
    return _shape(lead.table("switch", _SHAPE_KEYS), ()) if "switch" in lead else None


def read_temperature(lead: Section, default: Any) -> Any:
    """Return a number, or the shape that a table describes."""
    if "temperature" in lead and isinstance(lead.raw("temperature"), Mapping):
        return _shape(lead.table("temperature", _SHAPE_KEYS), (), "temperature")
    return lead.temperature(default)


def read_occupation(lead: Section) -> Table | None:
    """Return n as straight lines through a table over frequency."""
    if "occupation" not in lead:
        return None
    table = lead.table("occupation", ("frequencies", "values"))
    with table.blame():
        return Table(
            table.array("frequencies", "frequency").ravel().tolist(),
            table.array("values").ravel().tolist(),
        )


def read_kick(case: Section) -> Any:
    """Return the sum of the [[kick]] tables. A plain table of places and energies will do too."""
    if "kick" not in case:
        return None
    given = case.raw("kick")
    if isinstance(given, Mapping) and "energy" not in map(spelling, map(str, given)):
        return given
    energies: dict[str, float] = defaultdict(float)
    for table in case.tables("kick", (*_PLACES, "energy")):
        kinds = [kind for kind in _PLACES if kind in table]
        with table.blame():
            if len(kinds) != 1:
                raise InputError(f"{table.field()} needs exactly one of site, atom and mode.")
        for number in table.indices(kinds[0]):
            energies[f"{kinds[0]} {number}"] += table.number(
                "energy", "energy", checks.non_negative
            )
    return energies


def read_drive(case: Section, size: int) -> Drive | None:
    """Return the sum of the case's [[drive]] tables."""
    if "drive" not in case:
        return None
    terms = case.tables("drive", (*_TARGETS, *_SHAPE_KEYS))
    return Drive(*((_change(term, size), _shape(term, ("amplitude",))) for term in terms))


def read_force(case: Section, size: int) -> Force | None:
    """Return the sum of the case's [[force]] tables."""
    terms = []
    for term in case.tables("force", ("site", "vector", *_SHAPE_KEYS)) if "force" in case else ():
        with term.blame():
            if ("site" in term) == ("vector" in term):
                raise InputError(f"{term.field()} needs exactly one of site and vector.")
        if "site" in term:
            vector = np.zeros(size)
            with term.blame("site"):
                vector[
                    [
                        checks.index(term.field("site"), j, size, "the center")
                        for j in term.indices("site")
                    ]
                ] = 1.0
        else:
            vector = term.array("vector").ravel()
        terms.append((vector * term.number("amplitude", default=1.0), _shape(term, ("amplitude",))))
    return Force(*terms) if terms else None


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
        return dense(matrix) * float(term.number("amplitude", default=1.0))

    key, signs = ("site", [1.0]) if "site" in term else ("bond", [1.0, -1.0])
    vector, sites = np.zeros(size), term.indices(key)
    with term.blame(key):
        if not len(sites) == len(set(sites)) == len(signs):
            raise InputError(f"{term.field(key)} is {sites}; give site = j, or bond = [j, k].")
        vector[[checks.index(term.field(key), site, size, "the center") for site in sites]] = signs
    return np.outer(vector, vector) * float(term.number("amplitude", "spring"))


def _shape(section: Section, taken: tuple[str, ...], unit: str | None = None) -> Shape:
    """Keys in ``taken`` are read by the caller. Its values have that kind of ``unit``."""
    kinds = {**_KINDS, "amplitude": unit, "offset": unit}
    name = section.read("shape", lambda field, value: choice("shape", value, SHAPES))
    kind: Any = SHAPES[name]
    fields = {item.name: item for item in dataclasses.fields(kind) if item.name not in taken}
    allowed = {"shape", *fields, *taken, *(["file"] if kind is Table else [])}
    section.refuse([key for key in _SHAPE_KEYS if key not in allowed], f"for the shape {name!r}")
    with section.blame():
        if kind is Table:
            period = section.number("period", "time") if "period" in section else None
            return Table(*_columns(section), section.text("interpolation", "linear"), period)
        known = {}
        if kind is Sine and "frequency" not in section and section.origin.period:
            known["frequency"] = 2 * np.pi / section.origin.period
            del fields["frequency"]
        given = [
            key
            for key, item in fields.items()
            if key in section or item.default is dataclasses.MISSING
        ]
        shape: Shape = kind(**known, **{key: section.number(key, kinds.get(key)) for key in given})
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
