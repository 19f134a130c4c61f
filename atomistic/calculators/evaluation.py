"""One call of a calculator, with the checks of what it returns."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.runtime.extras import optional

Results = dict[str, Array]


def as_calculated(atoms: Any, calculator: Any) -> Any:
    """Return a copy without constraints. matscipy needs a cell even round a molecule."""
    atoms = atoms.copy()
    atoms.set_constraint()
    if type(calculator).__module__.startswith("matscipy"):
        quieten_matscipy()
        if atoms.cell.rank < 3:
            atoms.center(vacuum=5.0, axis=np.flatnonzero(atoms.cell.lengths() == 0).tolist())
    return atoms


def quieten_matscipy() -> None:
    """It discards the entries that NumPy warns of."""
    warnings.filterwarnings("ignore", "'where' used without 'out'", module="matscipy")


def evaluated(calculator: Any, wanted: Sequence[str], atoms: Any) -> Results:
    """Return the ``forces``, and the ``energy`` or ``stress`` if they are ``wanted``."""
    atoms = as_calculated(atoms, calculator)
    atoms.calc = calculator
    results = {name: np.array(_property(atoms, name), float) for name in ("forces", *wanted)}
    if flaw := flaw_of(results, len(atoms)):
        raise InputError(f"The calculator returned {flaw}; check it on this structure.")
    return results


def flaw_of(results: Results, count: int) -> str:
    """Describe what is wrong with the results for so many atoms, if anything is."""
    shapes = {"forces": (count, 3), "energy": (), "stress": (3, 3)}
    for name, values in results.items():
        if values.shape != shapes.get(name):
            return f"{name} of shape {values.shape} for {count} atoms"
        if not np.isfinite(values).all():
            return f"a {'force' if name == 'forces' else 'value'} that is NaN"
    return ""


def _property(atoms: Any, name: str) -> Any:
    errors = optional("ase.calculators.calculator", "atoms")
    try:
        if name == "energy":
            return np.squeeze(atoms.get_potential_energy())
        return atoms.get_forces() if name == "forces" else _stress(atoms)
    except (errors.PropertyNotImplementedError, errors.PropertyNotPresent) as error:
        raise InputError(
            f"The calculator's run gave no {name} ({error}). Ask for that in its parameters, as "
            "with tstress and tprnfor in Quantum ESPRESSO."
        ) from error
    except (LookupError, NotImplementedError) as error:
        raise InputError(
            f"The calculator cannot treat {atoms.get_chemical_formula()} ({error!r}); check that "
            "it knows these elements."
        ) from error


def _stress(atoms: Any) -> Array:
    if "stress" in getattr(atoms.calc, "implemented_properties", ()):
        return np.asarray(atoms.get_stress(voigt=False))
    differences = optional("ase.calculators.fd", "atoms")
    return np.asarray(
        differences.calculate_numerical_stress(atoms, 1e-4, False, force_consistent=False)
    )
