"""Numbers with units in case files, such as "300 K" and "2 ps"."""

import re
from contextlib import suppress
from pathlib import Path

from junction.errors import InputError, choice
from junction.reading.matrix_file import heading
from junction.reading.text import DECIMAL, parse_number
from junction.runtime import checks
from junction.units import FREQUENCY_UNITS, hessian_factor

_UNITS: dict[str, dict[str, float]] = {
    "time": {"fs": 1.0, "as": 1e-3, "ps": 1e3, "ns": 1e6, "s": 1e15},
    "temperature": {"K": 1.0, "kelvin": 1.0},
    "frequency": {"rad/ps": 1e-3, **{name: 1 / size for name, size in FREQUENCY_UNITS.items()}},
    "mass": {"u": 1.0, "amu": 1.0, "Da": 1.0},
}
DEFAULT_UNITS = {
    "time": "fs",
    "temperature": "K",
    "frequency": "rad/fs",
    "mass": "u",
    "spring": "eV/Å²",
}
_QUANTITY = re.compile(rf"\s*({DECIMAL}(?:\s*/\s*{DECIMAL})?)\s*([^\W\d].*?|°.*?)?\s*")


def quantity(field: str, value: object, kind: str | None, physical: bool) -> float:
    """Return a number in the case's units; ``kind`` says which units it may carry."""
    if not isinstance(value, str):
        return checks.number(field, value)
    found = _QUANTITY.fullmatch(value)
    try:
        number = parse_number(found[1] if found else value)
    except ValueError as error:
        raise InputError(f"{field}: {error}.") from None
    unit = found[2] if found else None
    if unit is None:
        return number
    if kind is None:
        raise InputError(f"{field} is {value!r}; give a plain number, without {unit!r}.")
    if not physical:
        raise InputError(
            f"{field} is {value!r}, but the case is in natural units; drop the unit, "
            'or set units = "physical".'
        )
    if kind == "spring":
        return number * hessian_factor(unit)
    if kind == "temperature" and unit == "mK":
        return number / 1000
    spelled = unit.replace("⁻¹", "-1").replace("^", "").replace("1/cm", "cm-1")
    return number * _UNITS[kind][choice(f"unit of {field}", spelled, _UNITS[kind])]


def split_quantity(value: object) -> tuple[float, str] | None:
    """Return the number and the unit of text like "4 THz", or None for anything else."""
    found = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    with suppress(ValueError):
        return (parse_number(found[1]), found[2]) if found and found[2] else None
    return None


def require_default_unit(path: Path, kind: str) -> None:
    """Refuse a data file whose heading names another unit than the one that it is read in."""
    for number, line in heading(path):
        for unit in re.findall(r"(?:[(\[_/]|\bin )\s*([^\s()\[\],;\"_]+)", line):
            size = 1.0
            with suppress(InputError):
                size = quantity("", f"1 {unit}", kind, physical=True)
            if size != 1:
                raise InputError(
                    f"{path}, line {number}: its heading says {unit}, but a file's {kind}s are "
                    f"read in {DEFAULT_UNITS[kind]}; convert the numbers and the heading."
                )
