"""The [sweep] table of a case: the values of each parameter."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from comparison.cases.case import Case
from junction.errors import InputError, spelling
from junction.numerics.arrays import Array
from junction.reading.quantities import DEFAULT_UNITS, split_quantity
from junction.reading.section import Origin, Section
from junction.reading.text import parse_number
from junction.runtime import checks
from junction.runtime.limits import require_sweep_fits

_KINDS = {
    **dict.fromkeys(("spring", "coupling"), "spring"),
    **dict.fromkeys(("end", "start", "duration", "step", "period"), "time"),
    **dict.fromkeys(("frequency", "cutoff", "friction", "width", "top", "pinning"), "frequency"),
    **dict.fromkeys(("mass", "masses"), "mass"),
    "temperature": "temperature",
    **{kind: kind for kind in ("energy", "cubic", "quartic")},
    "memory": "time",
}
_RANGE_KEYS = ("start", "stop", "points", "log")


def read_sweep(
    case: Case, parameters: Mapping[str, Any] | None
) -> tuple[dict[str, list[Any]], Sequence[str] | None]:
    """Return the axes (``parameters``, if given) and the quantities that the case lists."""
    with case.top.blame("sweep"):
        table = case.top.raw("sweep") if "sweep" in case.top else {}
        if not isinstance(table, Mapping):
            raise InputError(
                'sweep is not a table; write [sweep], then lines like "center.sites" = [2, 4].'
            )
    entries = dict(_flattened(table))
    listed = [entries.pop(key) for key in list(entries) if spelling(key) == "quantities"]
    if parameters:
        return {path: axis_values(path, values) for path, values in parameters.items()}, next(
            iter(listed), None
        )
    with case.top.blame("sweep"):
        return {path: axis_values(path, values) for path, values in entries.items()}, next(
            iter(listed), None
        )


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML makes nested tables of a path that is written without quotes."""
    for key, value in table.items():
        if isinstance(value, Mapping) and "stop" not in map(spelling, value):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def axis_values(path: str, given: Any) -> list[Any]:
    """Return the values of an axis, from a list, a single value, or a range with start and stop."""
    if not isinstance(given, Mapping):
        items = np.asarray(given).tolist() if hasattr(given, "__array__") else given
        return [
            _plain(item) for item in (items if isinstance(items, list | tuple | range) else [items])
        ]
    # The ends may carry a unit, which every value then keeps.
    split = {key: split_quantity(value) for key, value in given.items()}
    units = [quantity[1] for quantity in split.values() if quantity]
    if units and (len(units) != 2 or units[0] != units[1]):
        raise InputError(f"The range of {path} has the units {units}; give both ends the same one.")
    bare = {key: quantity[0] if quantity else given[key] for key, quantity in split.items()}
    section = Section(bare, _RANGE_KEYS, Origin(None, {}), ("sweep", path))
    logarithmic = section.flag("log")
    ends = [
        section.number(key, None, checks.positive if logarithmic else checks.number)
        for key in ("start", "stop")
    ]
    points = section.count("points")
    require_sweep_fits(points)
    values = (np.geomspace if logarithmic else np.linspace)(ends[0], ends[1], points)
    if units:
        return [f"{value:.15g} {units[0]}" for value in values]
    numbers = [float(f"{value:.15g}") for value in values]
    whole = all(isinstance(_plain(section.raw(key)), int) for key in ("start", "stop"))
    return list(map(round, numbers)) if whole and all(map(float.is_integer, numbers)) else numbers


def axis_labels(path: str, values: list[Any], physical: bool) -> tuple[Array, dict[str, str]]:
    """Return the coordinate of an axis, as numbers where it can be, and its attributes."""
    attributes = {"parameter": path}
    split = [quantity for quantity in map(split_quantity, values) if quantity]
    if len(split) == len(values) and len({unit for _, unit in split}) == 1:
        return np.array([number for number, _ in split]), {**attributes, "units": split[0][1]}
    if not all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return np.array([str(value) for value in values], object), attributes
    kind = _KINDS.get(path.rpartition(".")[2].lower())
    if physical and kind is not None:
        attributes["units"] = DEFAULT_UNITS[kind]
    return np.array(values), attributes


def _plain(value: Any) -> Any:
    """Numbers written as text become numbers, so that they can label an axis."""
    if isinstance(value, str):
        with suppress(ValueError):
            return int(value) if re.fullmatch(r"\s*[+-]?\d+\s*", value) else parse_number(value)
    return value.item() if isinstance(value, np.generic) else value
