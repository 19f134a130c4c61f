"""Anharmonicity in real atoms: across an interface, and in a kicked cluster."""

from typing import Any

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.constants.molecule import Molecule
from atomistic.cutting.contacts import Contact
from atomistic.interfaces.interface import Interface
from junction.leads.densities import Debye
from junction.numerics.arrays import Array
from junction.runtime.extras import optional
from junction.system import Junction

FRICTION = 1e-3  # 1/fs


def light_on_heavy_copper() -> Interface:
    """Return copper under EMT against a copy with the mass of gold, across (111)."""
    atoms = optional("ase.build", "atoms").bulk("Cu", a=3.59)
    copper = Crystal.from_calculator(atoms, _emt(), (5, 5, 5), order=3)
    return Interface(copper, copper.with_masses(196.97))


def gold_tetrahedron() -> Molecule:
    """Return Au₄ under EMT. Its breathing mode has about twice the frequency of its twists."""
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    atoms = optional("ase", "atoms").Atoms("Au4", 0.9 * corners, calculator=_emt())
    optional("ase.optimize", "atoms").BFGS(atoms, logfile=None).run(fmax=1e-7)
    return Molecule.from_calculator(atoms, _emt())


def kicked_tetrahedron(kelvin: float = 300.0, energy: float = 0.05) -> Junction:
    """Return it in a weak bath, with terms on its bonds, and ``energy`` (eV) given to breathing."""
    bath = Contact(range(4), Debye(FRICTION, 0.07), kelvin)
    return gold_tetrahedron().junction(
        [bath], start="equilibrium", kick={"mode 11": energy}, anharmonic="bonds"
    )


def energies_by_symmetry(mode_energies: Array) -> dict[str, Array]:
    """Sum the tetrahedron's vibrations by their kind."""
    kinds = {"breathing": slice(11, 12), "three stretches": slice(8, 11), "two twists": slice(6, 8)}
    return {name: mode_energies[:, members].sum(axis=1) for name, members in kinds.items()}


def _emt() -> Any:
    return optional("ase.calculators.emt", "atoms").EMT()
