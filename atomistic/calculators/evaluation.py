"""One call of a calculator, with the checks of what it returns."""

import os
import platform
import warnings
from collections.abc import Sequence
from copy import copy
from pathlib import Path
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


def _evaluated(calculator: Any, wanted: Sequence[str], shared: bool, atoms: Any) -> Results:
    if shared and (hasattr(calculator, "write_input") or hasattr(calculator, "template")):
        calculator = copy(calculator)  # programs that work on files need a folder each
        calculator.directory = Path(calculator.directory) / f"{platform.node()}-{os.getpid()}"
    atoms = as_calculated(atoms, calculator)
    atoms.calc = calculator
    try:
        found = {"forces": atoms.get_forces()}
        if "energy" in wanted:
            found["energy"] = atoms.get_potential_energy()
        if "stress" in wanted:
            found["stress"] = _stress(atoms)
    except (KeyError, NotImplementedError) as error:
        raise InputError(
            f"The calculator cannot treat {atoms.get_chemical_formula()} ({error!r}); check that "
            "it knows these elements."
        ) from error
    for name, values in found.items():
        if not np.isfinite(values).all():
            raise InputError(
                f"The calculator returned a{' force' if name == 'forces' else ' value'} that is "
                "NaN; check it on this structure."
            )
    return {name: np.array(values, float) for name, values in found.items()}


def _stress(atoms: Any) -> Array:
    if "stress" in getattr(atoms.calc, "implemented_properties", ()):
        return np.asarray(atoms.get_stress(voigt=False))
    differences = optional("ase.calculators.fd", "atoms")
    return np.asarray(
        differences.calculate_numerical_stress(atoms, 1e-4, False, force_consistent=False)
    )
