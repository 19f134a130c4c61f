import re

import numpy as np
import phonopy
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.vibrations import VibrationsData
from phonopy.structure.atoms import PhonopyAtoms

import phonoflux as pf
from junction.storage.description import fingerprint
from tests.oracles import error

ATOMS = Atoms("C6", np.outer(np.arange(6), [1.3, 0, 0]))
HESSIAN = np.kron(2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1), 14 * np.eye(3))
TOP = 2 * np.sqrt(14 / 12.011) / 10.1805057


def wire(force_constants, atoms=ATOMS, **options):
    leads = [pf.Layers([1], [0], 310), pf.Layers([4], [5], 290)]
    return pf.atomistic_junction(atoms, force_constants, [2, 3], leads, **options)


def shifted(square):
    """``square`` is in (rad/fs)²."""
    return HESSIAN + square * 10.1805057**2 * 12.011 * np.eye(18)


def test_a_small_imaginary_frequency_is_lifted():
    with pytest.warns(pf.ValidityWarning) as caught:
        junction = wire(shifted(-((0.005 * TOP) ** 2)))
    assert "imaginary frequency of 0.169 THz" in str(caught[-1].message)
    assert "W/K" in junction.structure.report[-1]
    by_hand = wire(shifted(junction.structure.pinning**2 - (0.005 * TOP) ** 2), pinning=0)
    assert error(*(pf.solve(j, [80], "one-time").rho for j in (junction, by_hand))) < 1e-6


@pytest.mark.filterwarnings("ignore::junction.errors.ValidityWarning")
@pytest.mark.parametrize(("size", "pinning"), [(0.03, None), (0.005, 0), (0.03, "0.5 THz")])
def test_a_refusal_names_the_pinning_that_cures_it(size, pinning):
    with pytest.raises(pf.InputError, match="imaginary mode") as refusal:
        pf.solve(wire(shifted(-((size * TOP) ** 2)), pinning=pinning), [10])
    cure = float(re.search(r"pinning=(\S+)", str(refusal.value))[1])
    cured = wire(shifted(-((size * TOP) ** 2)), pinning=cure)
    assert cured.instability is None and cure < 1.25 * size * TOP
    assert cured.leads[0].dispersion([0], "rad/fs") == pytest.approx(
        np.sqrt(cure**2 - (size * TOP) ** 2), rel=1e-5
    )


def test_what_no_material_has_and_a_large_correction_are_questioned():
    with pytest.warns(pf.ValidityWarning, match="no material has"):
        wire(HESSIAN * 9648.5 / 12)
    with pytest.warns(pf.ValidityWarning, match="no small correction"):
        wire(HESSIAN + 2 * np.eye(18), sum_rule=True)


def test_vibrations_of_other_atoms_are_refused():
    for others in (ATOMS[::-1], Atoms("C5N", ATOMS.positions)):
        with pytest.raises(pf.InputError, match="other atoms, or in another order"):
            wire(VibrationsData.from_2d(others, HESSIAN))


def test_the_outer_layers_need_not_be_displaced_but_nothing_may_be_nan():
    inner = wire(VibrationsData.from_2d(ATOMS, HESSIAN[3:15, 3:15], indices=[1, 2, 3, 4]))
    assert fingerprint(inner) == fingerprint(wire(HESSIAN))
    damaged = HESSIAN.copy()
    damaged[6, 9] = np.nan
    with pytest.raises(pf.InputError, match="between atoms 2 and 3 is NaN"):
        wire(VibrationsData.from_2d(ATOMS, damaged))


@pytest.mark.parametrize("periodic", [False, True, (0, 0, 1)])
def test_a_wire_without_transverse_vectors(periodic):
    gold = Atoms("Au", cell=(0, 0, 2.6), pbc=periodic)
    crystal = pf.Crystal.from_calculator(gold, EMT(), (1, 1, 9))
    branches = crystal.frequencies(np.outer(np.linspace(0, 0.5, 200), [0, 0, 1]))
    crossings = np.count_nonzero(np.diff(np.sign(branches - 0.5), axis=0))
    assert pf.transmission(crystal.junction(300, 200, 2), 0.5, unit="THz") == pytest.approx(
        crossings
    )
    assert crossings >= 3
    with pytest.raises(pf.InputError, match=r"choose from \[2\]"):
        crystal.junction(300, 200)
    with pytest.raises(pf.InputError, match="larger supercell"):
        pf.Crystal.from_calculator(bulk("Au"), EMT(), (1, 1, 1))


def test_phonopys_own_settings_are_respected(tmp_path):
    cell = PhonopyAtoms(symbols=["C"], cell=np.diag([1.3, 9, 9]), scaled_positions=[[0, 0, 0]])
    phonon = phonopy.Phonopy(cell, [3, 1, 1], primitive_matrix="P")
    phonon.force_constants = np.multiply.outer(3 * np.eye(3) - 1, 14 * np.eye(3))
    phonon.save(tmp_path / "p.yaml", settings={"force_constants": True})
    for source in (phonon, tmp_path / "p.yaml"):
        for wrong, message in (
            ({"calculator": "qe"}, "units of 'vasp'"),
            ({"supercell": [2, 2, 2]}, "supercell is"),
            ({"supercel": 1}, "Did you mean"),
        ):
            with pytest.raises(pf.InputError, match=message):
                pf.Crystal.from_phonopy(source, **wrong)
    assert pf.Crystal.from_phonopy(tmp_path / "p.yaml", symprec=1e-3, supercell=[3, 1, 1]).axes == [
        0
    ]
    phonon.unit_conversion_factor *= 2
    phonon.run_qpoints([[0.5, 0, 0]])
    with pytest.warns(pf.ValidityWarning, match="conversion factor"):
        assert pf.Crystal.from_phonopy(phonon).frequencies([0.5, 0, 0]) == pytest.approx(
            phonon.qpoints.frequencies[0], rel=1e-5
        )


def test_the_transmission_at_zero_is_its_limit():
    assert pf.transmission(pf.graphene_ribbon(2, 2), 0) == pytest.approx(4, abs=1e-4)
