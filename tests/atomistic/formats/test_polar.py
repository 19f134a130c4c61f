"""Born charges and the sum rule, against phonopy's own dipole correction."""

import lzma

import numpy as np
import phonopy
import pytest
from ase.build import bulk
from ase.calculators.lj import LennardJones
from phonopy.file_IO import write_BORN, write_FORCE_CONSTANTS
from phonopy.structure.atoms import PhonopyAtoms

import phonoflux as pf
from junction.units import BOHR
from tests.atomistic.anharmonic.test_third_order import supercell_rows, write_shengbte, write_tdep
from tests.oracles import PUBLIC

public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="no public data")
WAVES = np.array([[1e-4, 0, 0], [0, 1e-4, 2e-4], [0.11, 0.23, 0.37], [1 / 3, 0, 0]])
CHARGE = np.array([[1.2, 0.3, 0.0], [-0.1, 1.0, 0.2], [0.0, 0.0, 1.4]])
DIELECTRIC = np.array([[3.0, 0.2, 0.0], [0.2, 3.5, 0.0], [0.0, 0.0, 4.0]])


@pytest.fixture(scope="module")
def salt():
    """It has no symmetry, so a transposed charge shows. Returns it, and phonopy's own."""
    atoms = bulk("CuAu", "cesiumchloride", a=3.07)
    atoms.positions[1] += [0.05, -0.03, 0.02]
    calculator = LennardJones(sigma=2.6, epsilon=0.4, rc=4.0)
    crystal = pf.Crystal.from_calculator(atoms, calculator, (3, 3, 3), order=3, cutoff=2.9)
    cell = PhonopyAtoms(list(atoms.symbols), cell=atoms.cell[:], positions=atoms.positions)
    theirs = phonopy.Phonopy(cell, [3, 3, 3], "P")
    large = atoms.repeat(3)[np.arange(54).reshape(3, 3, 3, 2).T.ravel()]
    theirs.force_constants = supercell_rows(crystal.constants, large)
    theirs.nac_params = {
        "born": np.array([CHARGE, -CHARGE]), "dielectric": DIELECTRIC, "factor": 14.399652,
        "G_cutoff": 2.0,
    }  # fmt: skip
    theirs.run_qpoints(WAVES)
    return crystal, theirs, pytest.approx(theirs.qpoints.frequencies, abs=2e-3)


def test_a_born_file_beside_phonopys_files(salt, tmp_path):
    plain, theirs, expected = salt
    plain.atoms.write(tmp_path / "POSCAR")
    write_FORCE_CONSTANTS(theirs.force_constants, tmp_path / "FORCE_CONSTANTS")
    write_BORN(theirs.primitive, theirs.nac_params["born"], DIELECTRIC, tmp_path / "BORN")
    given = {"supercell": (3, 3, 3), "calculator": "vasp"}
    crystal = pf.read_force_constants(tmp_path / "FORCE_CONSTANTS", **given)
    assert crystal.frequencies(WAVES) == expected and plain.frequencies(WAVES) != expected
    files = {"unitcell": tmp_path / "POSCAR", "force_constants": tmp_path / "FORCE_CONSTANTS"}
    assert pf.Crystal.from_phonopy(**files, **given).frequencies(WAVES) == expected
    assert pf.read_force_constants(files["force_constants"], born=False, **given).dipoles is None
    (tmp_path / "BORN").write_text("14.4\n3 0 0 0 3 0 0 0 3\n1 0 0 0 1 0 0 0 1\n")
    with pytest.raises(pf.InputError, match="BORN does not fit this structure"):
        pf.read_force_constants(files["force_constants"], **given)


def test_charges_in_a_yaml_file_or_an_object_and_in_other_cells(salt, tmp_path):
    _, theirs, expected = salt
    theirs.save(tmp_path / "p.yaml", settings={"force_constants": True})
    assert pf.Crystal.from_phonopy(theirs).frequencies(WAVES) == expected
    doubled = pf.read_force_constants(tmp_path / "p.yaml").repeated((2, 1, 1))
    assert doubled.frequencies(2 * WAVES[0]).max() == pytest.approx(expected.expected[0, -1], 1e-3)
    small = doubled.primitive()
    waves = WAVES @ np.linalg.inv(theirs.unitcell.cell).T @ small.atoms.cell[:].T
    assert small.frequencies(waves) == expected


def test_shengbtes_charges_and_masses(salt, tmp_path):
    second, control = write_shengbte(salt[0], tmp_path)[0], tmp_path / "CONTROL"
    lines = [f"epsilon(:,{j + 1})={' '.join(map(str, DIELECTRIC[j]))}," for j in range(3)]
    lines += [f"born(:,{j + 1},1)={' '.join(map(str, CHARGE[:, j]))}," for j in range(3)]
    lines += [f"born({i + 1},:,2)={' '.join(map(str, -CHARGE[i]))}," for i in range(3)]
    text = control.read_text().replace("&end", "\n".join([*lines, "masses=65 190", "&end"]))
    control.write_text(text)
    with pytest.warns(pf.ValidityWarning, match="autoisotopes replaces"):
        assert pf.read_force_constants(second).frequencies(WAVES) == salt[2]
    control.write_text(text + "\n&flags\nautoisotopes=.FALSE., nonanalytic=F\n&end\n")
    crystal = pf.read_force_constants(second)
    assert crystal.dipoles is None and list(crystal.atoms.get_masses()) == [65, 190]


def test_tdeps_polar_file(salt, tmp_path):
    """Its constants lack a sum over waves, which is written out here."""
    plain, coupling = salt[0], 0.7
    path = write_tdep(plain, tmp_path)[0]
    charges, rows = (
        np.array([CHARGE, -CHARGE]),
        lambda table: [" ".join(map(str, row)) for row in table.reshape(-1, 3)],
    )
    tail = ["3 # polar", *rows(DIELECTRIC), f"{coupling} # Ewald", "1 # free", "1.0"]
    tail += [*map(str, charges.ravel()), *rows(charges)]
    path.write_text(path.read_text().replace("0 # no Born charges", "\n".join(tail)))

    def dipoles(wave):
        k = (np.indices([15] * 3).reshape(3, -1).T - 7 + wave) * 2 * np.pi / 3.07
        k = k[k.any(axis=1)]
        screened = np.einsum("gi,ij,gj->g", k, DIELECTRIC, k)
        fields = (k @ charges).swapaxes(0, 1) * np.exp(1j * k @ plain.atoms.positions.T)[..., None]
        weights = np.exp(-screened * (BOHR / coupling) ** 2 / 4) / screened
        return np.einsum("gai,g,gbj->aibj", fields, weights, fields.conj()) * 14.399645 * 4 * np.pi

    added = dipoles(WAVES[2]) - np.einsum("ab,aicj->aibj", np.eye(2), dipoles(np.zeros(3)))
    matrix = plain.constants.at(WAVES[2]) + added.reshape(6, 6) / 3.07**3
    roots = np.repeat(plain.atoms.get_masses(), 3) ** 0.5
    expected = np.linalg.eigvalsh((matrix + matrix.conj().T) / 2 / np.outer(roots, roots))
    found = pf.read_force_constants(path).dynamical_matrix(WAVES[2])
    assert np.linalg.eigvalsh(found) == pytest.approx(expected, rel=1e-5)


@public
def test_a_borninfo_splits_as_lyddane_sachs_and_teller_say(tmp_path):
    (path := tmp_path / "si.xml").write_bytes((PUBLIC / "alamode_si/si222.xml").read_bytes())
    plain = pf.read_force_constants(path)
    np.savetxt(tmp_path / "BORNINFO", np.vstack([scale * np.eye(3) for scale in (5, 2, -2)]))
    crystal = pf.read_force_constants(path)
    *_, transverse, longitudinal = crystal.frequencies(WAVES[0]) / 15.633302
    plasma = 4 * np.pi * 14.399645 * 4 / 5 / plain.atoms.get_volume() * 2 / 28.085
    assert longitudinal**2 - transverse**2 == pytest.approx(plasma, rel=1e-4)
    assert crystal.frequencies([0.5, 0.5, 0]) == pytest.approx(plain.frequencies([0.5, 0.5, 0]))


@public
def test_charges_that_a_format_cannot_use_are_named(tmp_path):
    for name in ("Dyn.form", "CONFIG"):
        (tmp_path / name).write_bytes((PUBLIC / "lammps_si54" / name).read_bytes())
    (tmp_path / "BORN").touch()
    with pytest.warns(pf.ValidityWarning, match="charges in BORN are not used"):
        pf.read_force_constants(tmp_path / "Dyn.form")


@public
def test_aluminium_nitride(tmp_path):
    """phono3py 4.14 gives these widths without dipoles. Two supercells have no forces at all."""
    path = PUBLIC / "phono3py_aln/phono3py_params_AlN332.yaml.xz"
    top = pf.read_force_constants(path).frequencies([[1e-4, 0, 0], [0, 0, 1e-4]]).max(axis=1)
    assert top == pytest.approx([26.892, 26.2], abs=0.01)
    widths = pf.read_force_constants(path, born=False).linewidths([0.2, 0, 0], 300, (5, 5, 3), 0.2)
    expected = [85, 78, 318, 585, 1025, 1998, 5276, 2625, 1557, 1217, 1369, 2785]
    assert 1e5 * widths == pytest.approx(expected, rel=0.02)


@public
def test_q2r_gets_the_sum_rule():
    path = PUBLIC / "qe_gan/espresso.ifc2"
    assert np.abs(pf.read_force_constants(path).frequencies()[:3]).max() < 1e-4
    with pytest.warns(pf.ValidityWarning, match="moves the sound waves at Γ"):
        assert np.abs(pf.read_force_constants(path, sum_rule=False).frequencies()[:3]).max() > 0.1


@public
def test_displacements_in_a_second_yaml_file(tmp_path):
    folder = PUBLIC / "phono3py_si222"
    text = (folder / "phono3py_si_pbesol.yaml").read_text()
    (tmp_path / "phono3py_disp.yaml").write_text(text)
    (tmp_path / "phono3py.yaml").write_text(text.partition("displacement_pair")[0])
    (tmp_path / "FORCES_FC3").write_bytes(
        lzma.decompress((folder / "FORCES_FC3_si_pbesol.xz").read_bytes())
    )
    found = pf.read_force_constants(tmp_path / "phono3py.yaml").gruneisen()[-1]
    assert found == pytest.approx(0.927641, abs=1e-4)
