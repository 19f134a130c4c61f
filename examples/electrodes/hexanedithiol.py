"""Hexanedithiol between two Au(111) surfaces: its force constants, and its conductance in W/K.

It needs ``pip install tblite``. The force calls are kept in the folder ``forces``.
"""

import numpy as np
from ase import Atoms
from ase.build import fcc111
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from ase.optimize import LBFGS

import phonoflux as pf

PLANE, MOLECULE = 16, 22  # the atoms in a plane of gold; in the molecule with its two gold tips


class Embedded(Calculator):
    """EMT for all gold, and xTB for the molecule with its tips, which are the first atoms."""

    implemented_properties = ("energy", "forces")

    def __init__(self):
        from tblite.ase import TBLite

        super().__init__()
        self.metal, self.molecule = EMT(), TBLite(method="GFN2-xTB", accuracy=1e-3, verbosity=0)

    def calculate(self, atoms, *arguments):
        super().calculate(atoms, *arguments)
        gold, cluster = (
            atoms.numbers == 79,
            Atoms(atoms.numbers[:MOLECULE], atoms.positions[:MOLECULE]),
        )
        metal = Atoms(atoms.numbers[gold], atoms.positions[gold], cell=atoms.cell, pbc=atoms.pbc)
        forces = np.zeros((len(atoms), 3))
        forces[gold] = self.metal.get_forces(metal)
        forces[:MOLECULE] += self.molecule.get_forces(cluster)
        energies = (
            self.metal.get_potential_energy(metal),
            self.molecule.get_potential_energy(cluster),
        )
        self.results = {"energy": sum(energies), "forces": forces}


def electrodes():
    """Return the atoms. Their tags count the planes of gold, negative below the molecule."""
    chain = Atoms(
        "AuSC6SAu",
        [
            (0.45 * (-1) ** n, 0, z)
            for n, z in enumerate(np.cumsum([0, 2.1, 1.55, *[1.26] * 5, 1.55, 2.1]))
        ],
    )
    for carbon in chain.positions[2:8].copy():
        chain += Atoms(
            "H2", [carbon + np.array([1.4 * carbon[0], side, 0]) for side in (-0.89, 0.89)]
        )
    lower = fcc111("Au", (4, 4, 6), a=4.056)
    lower.set_tags(-lower.get_tags())
    top = lower.positions[lower.get_tags() == -1]
    lower.positions += chain.positions[0] - top[[5, 6, 9]].mean(axis=0) - [0, 0, 2.1]
    upper = lower.copy()
    upper.positions = chain.positions[0] + chain.positions[9] - lower.positions
    upper.set_tags(-lower.get_tags())
    atoms = Atoms(chain + lower + upper, pbc=[True, True, False])
    atoms.cell = [*lower.cell[:2], (0, 0, 60)]
    return atoms


def junction(**where):
    atoms = electrodes()
    tags, atoms.calc = atoms.get_tags(), Embedded()
    atoms.set_constraint(FixAtoms(mask=np.abs(tags) > 2))
    LBFGS(atoms, logfile=None).run(fmax=2e-3)
    leads = [
        pf.Layers(*(np.flatnonzero(np.isin(side * tags, planes)) for planes in ([3, 4], [5, 6])), 0)
        for side in (-1, 1)
    ]
    atoms.set_constraint()
    center, calls = np.flatnonzero(np.abs(tags) <= 2), pf.ForceCalls(Embedded(), **where)
    return pf.Interface.from_structure(atoms, calls, center, leads, supercell=(1, 1, 1))


if __name__ == "__main__":
    interface = junction(store="forces")
    print(f"{interface.conductance(300, tol=0.03) * interface.area * 1e12:.1f} pW/K")
