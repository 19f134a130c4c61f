"""Molecules whose baths or fixed atoms lie where the defaults do not expect them."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.cluster import Octahedron
from ase.constraints import FixAtoms
from ase.optimize import BFGS
from ase.vibrations import Vibrations

import phonoflux as pf
from atomistic.calculators.by_name import listed_calculator

BATH = pf.Debye("2 /ps", "12 THz")


@pytest.fixture(scope="module")
def chain():
    atoms = Atoms("Au6", np.outer(range(6), [2.4, 0, 0]))
    springs = np.diag([1, 2, 2, 2, 2, 1]) - np.eye(6, k=1) - np.eye(6, k=-1) + 0.1 * np.eye(6)
    return pf.Molecule(atoms, np.kron(springs, np.eye(3)), free=False)


def between(molecule, hot, cold, **options):
    contacts = [pf.Contact(hot, BATH, 400), pf.Contact(cold, BATH, 300)]
    return molecule.junction(contacts, **options)


@pytest.mark.parametrize(("hot", "cold"), [(0, 5), (0, 1), (5, 3)])
def test_the_default_plane_lies_between_the_baths(chain, hot, cold):
    steady = pf.steady_state(between(chain, [hot], [cold]))
    assert steady.section_current() == pytest.approx(steady.lead_current(0), rel=1e-5, abs=0)


def test_baths_that_no_plane_parts_are_a_warning(chain):
    with pytest.warns(pf.ValidityWarning, match="No plane parts"):
        pf.steady_state(between(chain, [0, 3], [2])).section_current()


def test_a_bond_between_different_axes_is_a_warning(chain):
    with pytest.warns(pf.ValidityWarning, match="not two atoms"):
        between(chain, [0], [5], anharmonic=[pf.Anharmonic(bond=(0, 1), quartic=1)])


def test_a_comparison_takes_another_reference_and_a_method_without_rho(chain):
    junction = between(chain, [0], [5], start="equilibrium")
    found = pf.compare(junction, [100, 300], ["sparse"], 1e-4, reference="one-time")
    assert found.distances["sparse"].maximum < 1e-3 * np.abs(found.curves["sparse"]).max()
    assert np.isnan(found.rho_distances["sparse"])


def test_fixed_atoms_give_the_frequencies_of_ase(tmp_path):
    atoms = Octahedron("Cu", 2)
    atoms.calc, atoms.constraints = EMT(), FixAtoms([0, 1, 2])
    BFGS(atoms, logfile=None).run(fmax=1e-5)
    vibrations = Vibrations(atoms, name=str(tmp_path / "vib"), delta=1e-3)
    vibrations.run()
    held = pf.Molecule.from_calculator(atoms, EMT(), fixed=[0, 1, 2])
    assert held.frequencies() == pytest.approx(vibrations.get_frequencies().real, rel=1e-4)
    calls = pf.ForceCalls(EMT(), symmetry=False)
    assert pf.Molecule.from_calculator(atoms, calls, fixed=[0, 1, 2]).hessian == pytest.approx(
        held.hessian
    )
    assert calls.made <= 5 + 6 * 3  # the probe of the noise, and the atoms that move
    with pytest.warns(pf.ValidityWarning, match="constraints are ignored"):
        pf.Molecule.from_calculator(atoms, EMT())


def test_fixed_atoms_under_a_calculator_with_its_own_hessian():
    atoms, calculator = bulk("Si", cubic=True), listed_calculator("stillinger-weber")
    own, differences = (
        pf.Molecule.from_calculator(atoms, calculator, step, fixed=[0, 5]) for step in (None, 1e-3)
    )
    assert own.hessian == pytest.approx(differences.hessian, abs=1e-3)


@pytest.mark.parametrize(("fixed", "message"), [(range(6), "every atom"), ([9], "fixed")])
def test_a_wrong_list_of_fixed_atoms_costs_no_force_call(fixed, message, monkeypatch):
    monkeypatch.setattr(EMT, "calculate", lambda *_, **__: pytest.fail("forces were computed"))
    with pytest.raises(pf.InputError, match=message):
        pf.Molecule.from_calculator(Octahedron("Cu", 2), EMT(), fixed=fixed)
