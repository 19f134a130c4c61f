"""Where a material's force constants came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from atomistic.calculators.force_calls import KeptCalculator
from atomistic.constants.finite_differences import Noise
from junction.errors import choice
from junction.leads.dispersion import signed_root
from junction.numerics.arrays import Array
from junction.reading.quantities import quantities
from junction.runtime import checks
from junction.units import PHYSICAL


@dataclass(frozen=True)
class Source:
    """The file that was read, and what had to be assumed.

    ``asymmetry`` is the largest that was averaged out while reading, in eV/Å². ``noise`` is
    that of a calculator's forces, and a molecule keeps that ``calculator`` for its bonds.
    """

    format: str = "given directly"
    units: str = "eV/Å²"
    files: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()
    asymmetry: float = 0.0
    noise: Noise = field(default=Noise())
    calculator: KeptCalculator = field(default=KeptCalculator(), repr=False, compare=False)


def in_unit(squares: Array, unit: str) -> Array:
    """Return frequencies from mass-weighted eigenvalues in eV/(Å² u); imaginary ones negative."""
    return signed_root(squares) * PHYSICAL.frequency * PHYSICAL.frequency_factor(unit)


def weighed(atoms: Any, masses: object) -> Any:
    """Return a copy with other masses: one for all, one for each atom, or a mapping by element."""
    copy, symbols = atoms.copy(), atoms.get_chemical_symbols()
    if isinstance(masses, Mapping):
        by_element = {
            choice("element in masses", name, set(symbols)): mass for name, mass in masses.items()
        }
        masses = [
            by_element.get(name, mass)
            for name, mass in zip(symbols, atoms.get_masses(), strict=True)
        ]
    copy.set_masses(checks.masses("masses", quantities("masses", masses, "mass", True), len(atoms)))
    return copy
