"""Input that would give a plausible, wrong conductance."""

import re
from functools import partial

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.io import read
from ase.neighborlist import neighbor_list

import phonoflux as pf
from atomistic.calculators.by_name import listed_calculator
from phonoflux.cli.options import listed_masses
from tests.atomistic.anharmonic.models import lattice

ALLOY = """data_alloy
_cell_length_a 3.8
_cell_length_b 3.8
_cell_length_c 3.8
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma 90
_symmetry_Int_Tables_number 225
loop_
_atom_site_label
_atom_site_type_symbol
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
Cu1 Cu 0 0 0 0.5
Au1 Au 0 0 0 0.5
"""


@pytest.fixture(scope="module")
def gold():
    return pf.Crystal.from_calculator(bulk("Au", a=4.0562), EMT(), (4, 4, 4))


def test_shared_sites_are_not_taken_for_one_element(tmp_path):
    (path := tmp_path / "alloy.cif").write_text(ALLOY)
    with pytest.raises(pf.InputError, match=r"0\.5 Cu and 0\.5 Au"):
        pf.Interface.between(path, bulk("Al"), EMT())
    with pytest.warns(pf.ValidityWarning, match="taken as they stand"):
        pf.Crystal.from_calculator(read(path), EMT(), (2, 2, 2))


def test_lengths_that_make_no_sense():
    with pytest.warns(pf.ValidityWarning, match="far from linear"):
        pf.finite_difference_hessian(bulk("Cu", cubic=True), EMT(), displacement=0.5)
    with pytest.raises(pf.InputError, match="cutoff is 2 Å"):
        pf.Crystal.from_calculator(bulk("Cu"), EMT(), (3, 3, 3), order=3, cutoff=2).gruneisen()
    with pytest.raises(pf.InputError, match="reach is 2 Å"):
        pf.Interface.between(bulk("Pd"), bulk("Pt"), EMT(), reach=2)


def test_a_decimal_comma_in_a_mass_is_a_warning():
    with pytest.warns(pf.PhonofluxWarning, match=r"write 72\.63"):
        assert listed_masses("72,63") == ["72", "63"]


@pytest.mark.parametrize("tol", [0.03, 0.02])
def test_a_rough_sum_keeps_its_tol_where_its_mesh_misses_a_feature(gold, tol):
    interface = pf.Interface(gold, gold.with_masses(50), (0, 1, 1))
    found = interface.conductance(300, tol, workers=1)
    assert abs(found / 76.53e6 - 1) < interface.error_estimate < tol  # from tol = 0.003


@pytest.mark.parametrize("sense", [1, -1])
def test_polar_crystals_meet_head_to_tail(sense):
    """With the one sense, C–C bonds seem to be lower in energy. A fault would give 1,590."""
    cubic, hexagonal = bulk("SiC", "zincblende", a=4.36), bulk("SiC", "wurtzite", a=3.083, c=5.035)
    miller = sense * np.ones(3), (0, 0, sense)
    with pytest.warns(pf.ValidityWarning, match="turned over"):
        interface = pf.Interface.between(cubic, hexagonal, listed_calculator("erhart"), miller)
    joint = interface.joint
    assert sorted(joint.facing) == ["C", "Si"] and joint.distance == pytest.approx(1.888, abs=1e-3)
    assert f"{joint.facing[0]} on the left faces" in repr(interface) and joint.polarity == -1
    assert interface.conductance(300, 0.02) == pytest.approx(1695e6, rel=0.02)


class Sheets(Calculator):
    """Strong springs within square sheets, and weak ones to two shells of the next sheet."""

    implemented_properties = ("energy", "forces")

    def calculate(self, atoms, *_):
        first, length, apart = neighbor_list("idD", atoms, 4.3)
        shell = np.abs(length[:, None] - [1.5, 4.5**0.5, 3.4, np.hypot(3.4, 1.5)]).argmin(axis=1)
        within = np.abs(apart[:, 2]) < 1.7
        spring = np.array([30.0, 10.0, 0.05, 0.05])[shell] * (length < np.where(within, 2.5, 3.85))
        stretch = length - np.array([1.5, 4.5**0.5, 3.4, np.hypot(3.4, 1.5)])[shell]
        self.results = {
            "energy": (spring * (stretch**2 - 1)).sum() / 4,
            "forces": 0 * atoms.positions,
        }
        np.add.at(self.results["forces"], first, (spring * stretch / length)[:, None] * apart)


def test_the_reach_is_judged_along_the_normal():
    layered = Atoms("C", cell=[1.5, 1.5, 3.4], pbc=True)
    pair = layered, layered, Sheets(), (0, 0, 1)
    assert pf.Interface.between(*pair).joint.reach > np.hypot(3.4, 1.5)
    with pytest.warns(pf.ValidityWarning) as caught:
        pf.Interface.between(*pair, reach=3.55)
    said = " ".join(str(warning.message) for warning in caught)
    assert "hold 80% of the second moment" in said and "but it has 0.217" in said
    with pytest.raises(pf.InputError, match="cuts every bond between the layers"):
        pf.Interface.between(*pair, reach=3.3)


def test_silicon_parts_where_it_has_one_bond_for_each_atom():
    """That bond holds 2.1683 eV under Stillinger and Weber's potential."""
    silicon = bulk("Si", a=5.431)
    joint = pf.Interface.between(silicon, silicon, listed_calculator("stillinger-weber")).joint
    assert joint.adhesion == pytest.approx(16.0218 * 2.1683 / (3**0.5 / 4 * 5.431**2), rel=1e-3)


def test_a_strain_that_relaxing_undoes_is_named():
    with pytest.warns(pf.ValidityWarning, match=r"left bulk changed its lengths by up to \+4.1%"):
        pf.Interface.between(bulk("Cu", a=3.45), bulk("Cu"), EMT(), reach=4, depth=4)


def test_an_element_that_the_potential_lacks():
    class CopperOnly(EMT):
        def get_forces(self, atoms):
            forces = np.zeros((len(atoms), 3))
            forces[atoms.numbers == 29] = EMT().get_forces(atoms[atoms.numbers == 29])
            return forces

    with pytest.raises(pf.InputError, match="no force on Au"):
        pf.Crystal.from_calculator(bulk("CuAu", "cesiumchloride", a=3), CopperOnly(), (2, 2, 2))
    with pytest.raises(pf.InputError, match="cannot treat Ge"):
        pf.Interface.between(bulk("Si"), bulk("Ge"), listed_calculator("tersoff"))


@pytest.fixture
def metals(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    for name in ("Au", "Ag"):
        bulk(name, cubic=True).write(f"{name}.cif")
    return partial(command, "interface", "Au.cif", "Ag.cif", "--calculator", "emt")


def test_a_file_that_was_never_named_is_kept(metals, tmp_path):
    (tmp_path / "x.xyz").write_text("mine")
    for _ in range(2):
        run = metals("--reach", 4, "--depth", 4, "-T", 300, "-o", "x.csv")
        assert "the relaxed atoms are in x.relaxed.xyz" in run.stderr
    assert (tmp_path / "x.xyz").read_text() == "mine" and len(list(tmp_path.glob("*.xyz"))) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--inelastic 500", "1,000 atoms or more would need"),
        ("--reach 60", "reach is 60"),
        ("--depth 600", "depth is 600"),
        ("--depth 190", "atoms in the center.*would need"),
        ("--miller 17,13,11", "atoms in the center.*would need"),
    ],
)
def test_runs_without_end_are_estimated_first(metals, monkeypatch, options, message):
    monkeypatch.setenv("PHONOFLUX_MAX_HOURS", "0.01")
    run = metals(*options.split())
    assert run.exit_code == 2 and re.search(message, run.stderr)


def test_costly_scattering_is_announced_or_refused(monkeypatch):
    interface = pf.Interface(lattice(2), lattice(2, mass=40.0))
    with pytest.raises(pf.TooLargeError, match="Scattering among 2,000 atoms"):
        interface.conductance(300, inelastic=1000)
    monkeypatch.setattr("junction.runtime.limits._NOTABLE_BYTES", 1e6)
    monkeypatch.setenv("PHONOFLUX_MAX_GIB", "0.12")
    with pytest.warns(pf.PhonofluxWarning) as caught:
        interface.conductance(900, 3e-4, inelastic=1)
    said = " ".join(str(warning.message) for warning in caught)
    assert "first three grids, will need" in said and "the next grid will need" in said
