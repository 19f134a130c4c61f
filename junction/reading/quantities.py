"""Numbers with units, such as "300 K" and "2 ps", in case files, options and arguments."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import constants

from junction.errors import InputError, choice
from junction.numerics.arrays import Array
from junction.reading.text import DECIMAL, parse_number
from junction.runtime import checks
from junction.units import BOHR, FREQUENCY_UNITS, hessian_factor

_UNITS: dict[str, dict[str, float]] = {
    "time": {"as": 1e-3, "fs": 1.0, "ps": 1e3, "ns": 1e6, "us": 1e9, "ms": 1e12, "s": 1e15},
    "temperature": {"K": 1.0},
    "frequency": {"rad/ps": 1e-3, **{name: 1 / size for name, size in FREQUENCY_UNITS.items()}},
    "energy": {
        "eV": 1.0,
        "meV": 1e-3,
        "cm-1": FREQUENCY_UNITS["meV"] / FREQUENCY_UNITS["cm-1"] / 1e3,
        "kJ/mol": 1e3 / constants.N_A / constants.eV,
        "kcal/mol": 1e3 * constants.calorie / constants.N_A / constants.eV,
        "J": 1 / constants.eV,
    },
    "cubic": {"eV/Å3": 1.0, "eV/angstrom3": 1.0, "eV/A3": 1.0},
    "quartic": {"eV/Å4": 1.0, "eV/angstrom4": 1.0, "eV/A4": 1.0},
    "length": {"Å": 1.0, "A": 1.0, "angstrom": 1.0, "bohr": BOHR, "pm": 0.01, "nm": 10.0},
    "pressure": {"GPa": 1.0, "MPa": 1e-3, "Pa": 1e-9, "kbar": 0.1, "bar": 1e-4},
    "mass": {"u": 1.0, "kg": 1 / constants.atomic_mass},
}
_SPELLED_OUT = {
    "attosecond": "as", "femtosecond": "fs", "picosecond": "ps", "nanosecond": "ns",
    "microsecond": "us", "millisecond": "ms", "second": "s", "sec": "s", "fsec": "fs", "psec": "ps",
    "nsec": "ns", "µs": "us", "μs": "us", "kelvin": "K", "amu": "u", "da": "u", "dalton": "u",
    "g/mol": "u", "kilogram": "kg", "1/cm": "cm-1", "1/fs": "rad/fs", "1/ps": "rad/ps",
    "fs-1": "rad/fs", "ps-1": "rad/ps", "/fs": "rad/fs", "/ps": "rad/ps",
}  # fmt: skip
DEFAULT_UNITS = {
    "time": "fs",
    "temperature": "K",
    "frequency": "rad/fs",
    "mass": "u",
    "energy": "eV",
    "cubic": "eV/Å³",
    "quartic": "eV/Å⁴",
    "spring": "eV/Å²",
}
_QUANTITY = re.compile(rf"\s*({DECIMAL}(?:\s*/\s*{DECIMAL})?)\s*((?:1?/)?[^\W\d].*?|°.*?)?\s*")


def quantity(field: str, value: object, kind: str | None, physical: bool) -> float:
    """Return a number in the case's units; ``kind`` says which units it may carry."""
    if not isinstance(value, str):
        return checks.number(field, value)
    matched = _QUANTITY.fullmatch(value)
    try:
        number = parse_number(matched[1] if matched else value)
    except ValueError as error:
        raise InputError(f"{field}: {error}.") from None
    unit = matched[2] if matched else None
    if unit is None:
        return number
    if kind is None:
        raise InputError(f"{field} is {value!r}; give a plain number, without {unit!r}.")
    if not physical:
        raise InputError(
            f"{field} is {value!r}, but the junction is in natural units; drop the unit, "
            'or set units = "physical".'
        )
    return number * unit_size(unit, kind, field)


def unit_size(unit: str, kind: str, field: str) -> float:
    """Return the size of a unit in the default one of its kind."""
    if kind == "spring":
        return hessian_factor(unit)
    if kind == "temperature" and unit == "mK":
        return 1e-3
    spelled = unit.replace("⁻¹", "-1").replace("^", "").replace("³", "3").replace("⁴", "4")
    spelled = _SPELLED_OUT.get(spelled.lower()) or _SPELLED_OUT.get(
        spelled.lower().removesuffix("s"), spelled
    )
    return _UNITS[kind][choice(f"unit of {field}", spelled, _UNITS[kind])]


def quantities(field: str, values: object, kind: str | None, physical: bool) -> Array:
    """Do ``quantity`` for one value, or for nested lists of them."""

    def numbers(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype.kind in "UO":
            value = value.tolist()
        if isinstance(value, list | tuple):
            return [numbers(item) for item in value]
        return quantity(field, value, kind, physical) if isinstance(value, str) else value

    return checks.array(field, numbers(values))


def frequencies_in(values: Any, factor: float, physical: bool) -> Array:
    """Return frequencies; plain numbers are divided by ``factor``, and text has its own unit."""
    numbers = quantities("frequencies", values, "frequency", physical)
    if np.asarray(values).dtype.kind not in "UO":
        return np.asarray(numbers / factor)
    plain = [split_quantity(value) is None for value in np.array(values, object).flat]
    return np.where(np.reshape(plain, numbers.shape), numbers / factor, numbers)


class Physical(float):
    """A number that was given with a unit, to an object that does not know its junction yet."""


def marked_quantity(
    field: str, value: object, kind: str | None, check: Callable[[str, Any], float] = checks.number
) -> float:
    """Return a checked number, which is ``Physical`` if it came with a unit."""
    number = check(field, quantity(field, value, kind, physical=True))
    return Physical(number) if isinstance(value, Physical) or split_quantity(value) else number


def marked_quantities(owner: object, field: str, values: object, kind: str) -> Array:
    """Do ``quantities``, and mark the owner if there was a unit."""
    try:
        return quantities(field, values, kind, physical=False)
    except InputError:
        vars(owner)["_with_units"] = Physical()
        return quantities(field, values, kind, physical=True)


def has_units(value: object) -> bool:
    """Whether a lead, a shape or a drive holds a number that was given with a unit."""
    if isinstance(value, Mapping):
        value = tuple(value.values())
    elif hasattr(value, "__dict__") and any(
        kind.__module__.startswith("junction.") for kind in type(value).__mro__
    ):
        return isinstance(value, Physical) or has_units(vars(value))
    return isinstance(value, tuple) and any(map(has_units, value))


def split_quantity(value: object) -> tuple[float, str] | None:
    """Return the number and the unit of text like "4 THz", or None for anything else."""
    matched = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    with suppress(ValueError):
        return (parse_number(matched[1]), matched[2]) if matched and matched[2] else None
    return None
