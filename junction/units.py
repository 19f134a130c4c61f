"""Unit systems, and the scale that makes a junction dimensionless."""

import math
import re
from dataclasses import dataclass

from scipy import constants

from junction.errors import InputError, choice


@dataclass(frozen=True)
class Units:
    """The size of each internal unit, as a number in the user's units.

    Frequencies are angular, and their unit is the inverse of the time unit.
    """

    name: str
    time: float = 1.0
    temperature: float = 1.0
    energy: float = 1.0
    power: float = 1.0

    @property
    def frequency(self) -> float:
        return 1 / self.time

    def at_frequency(self, frequency: float) -> "Units":
        """Return the units in which the given internal frequency becomes 1."""
        return Units(
            self.name,
            self.time / frequency,
            self.temperature * frequency,
            self.energy * frequency,
            self.power * frequency**2,
        )

    def label(self, quantity: str) -> str:
        """Name the unit of time, frequency, temperature, energy, power or conductance."""
        return _PHYSICAL_LABELS[quantity] if self.name == "physical" else "natural units"

    def show_frequency(self, internal: float, imaginary: bool = False) -> str:
        """Return an internal frequency as text, with its unit."""
        value, mark = internal * self.frequency, "i" if imaginary else ""
        if self.name != "physical":
            return f"{value:.6g}{mark}"
        terahertz, wave_number = (value * FREQUENCY_UNITS[unit] for unit in ("THz", "cm-1"))
        return f"{terahertz:.4g}{mark} THz ({wave_number:.4g}{mark} cm⁻¹)"

    def frequency_factor(self, unit: str | None) -> float:
        """Return what turns a frequency of this system into ``unit``; None changes nothing."""
        if unit is None:
            return 1.0
        name = choice("frequency unit", str(unit).replace("⁻¹", "-1"), FREQUENCY_UNITS)
        if self.name != "physical":
            raise InputError(
                f"The frequency unit {name!r} needs a junction with units='physical'; "
                "leave it out for natural units."
            )
        return FREQUENCY_UNITS[name]


_PHYSICAL_LABELS = {
    "time": "fs",
    "frequency": "rad/fs",
    "temperature": "K",
    "energy": "eV",
    "power": "W",
    "conductance": "W/K",
}

FREQUENCY_UNITS: dict[str, float] = {
    "rad/fs": 1.0,
    "THz": 1 / (constants.femto * 2 * math.pi * constants.tera),
    "meV": constants.hbar / (constants.femto * constants.milli * constants.eV),
    "cm-1": constants.centi / (constants.femto * 2 * math.pi * constants.c),
}
"""1 rad/fs in each unit that frequencies can be shown in."""

# The frequency of a spring of 1 eV/Å² on a mass of 1 u, in rad/s.
_FREQUENCY = math.sqrt(constants.eV / (constants.angstrom**2 * constants.atomic_mass))

NATURAL = Units("natural")
PHYSICAL = Units(
    "physical",
    time=1 / (_FREQUENCY * constants.femto),
    temperature=constants.hbar * _FREQUENCY / constants.k,
    energy=constants.hbar * _FREQUENCY / constants.eV,
    power=constants.hbar * _FREQUENCY**2,
)


def unit_system(name: object) -> Units:
    """Return the unit system called ``"natural"`` or ``"physical"``."""
    systems = {units.name: units for units in (NATURAL, PHYSICAL)}
    return systems[choice("units", name, systems)]


BOHR = constants.value("Bohr radius") / constants.angstrom


_HARTREE = constants.value("Hartree energy in eV")


HESSIAN_UNITS: dict[str, float] = {
    "eV/angstrom^2": 1.0,
    "hartree/bohr^2": _HARTREE / BOHR**2,
    "rydberg/bohr^2": _HARTREE / 2 / BOHR**2,
    "N/m": constants.angstrom**2 / constants.eV,
    "kcal/mol/angstrom^2": constants.kilo * constants.calorie / constants.N_A / constants.eV,
    "kJ/mol/nm^2": constants.kilo / constants.N_A / constants.eV / 100,
}


_SHORT_NAMES = {
    "a": "angstrom",
    "å": "angstrom",
    "ang": "angstrom",
    "ha": "hartree",
    "ry": "rydberg",
}


def hessian_factor(units: object) -> float:
    """Return the size of a unit of force constants in eV/Å²."""
    if not isinstance(units, str):
        raise InputError(
            f"The units of the Hessian are {units!r}; state them, as one of: "
            f"{', '.join(HESSIAN_UNITS)}."
        )
    text = re.sub(r"(\*\*|\^)?[2²]", "^2", units.lower())
    text = re.sub(r"[a-zå]+", lambda word: _SHORT_NAMES.get(word[0], word[0]), text)
    return HESSIAN_UNITS[choice("Hessian unit", text, HESSIAN_UNITS)]
