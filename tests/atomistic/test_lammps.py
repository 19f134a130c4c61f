"""The user's potential. All but the refusals need LAMMPS."""

import os
import pickle
import shutil

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.eam import EAM
from click.testing import CliRunner

import phonoflux as pf
from atomistic.calculators.by_name import listed_calculator, named_calculator
from phonoflux.cli import main

needs_lammps = pytest.mark.skipif(
    not (shutil.which("lmp") or os.environ.get("ASE_LAMMPSRUN_COMMAND")), reason="no LAMMPS"
)
SILICON = "Si Si Si 2.1683 2.0951 1.8 21 1.2 -0.333333333333 7.049556277 0.6022245584 4 0 0\n"
SIDES = """[interface.left]
structure = "si.cif"
[interface.right]
structure = "si.cif"
masses = 72.63
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my Si.sw").write_text(f"# Ge is only in this comment\n{SILICON}")
    bulk("Si", cubic=True).write("si.cif")
    return tmp_path


def results(atoms, calculator):
    atoms = atoms.copy()
    atoms.calc = calculator
    return np.hstack([atoms.get_forces().ravel(), atoms.get_stress(), atoms.get_potential_energy()])


@needs_lammps
def test_a_skewed_cell_has_the_forces_of_matscipy(folder):
    atoms = bulk("Si").repeat((2, 1, 2))
    atoms.rattle(0.05)
    atoms.cell[2] += 2 * atoms.cell[0]
    atoms.rotate(33, (1, 2, 3), rotate_cell=True)
    calculator = pf.Lammps.from_file("my Si.sw")
    expected = results(atoms, listed_calculator("stillinger-weber"))
    assert results(atoms, calculator) == pytest.approx(expected, abs=1e-7)
    (folder / "my Si.sw").unlink()
    assert results(atoms, pickle.loads(pickle.dumps(calculator))) == pytest.approx(
        expected, abs=1e-7
    )


@needs_lammps
def test_an_eam_file_has_the_forces_of_ase(folder):
    r, density = np.arange(2000) * 0.0025, np.arange(2000) * 0.01
    fading = (1 - r / 5) ** 4
    tables = [-density + 0.03 * density**2, 8 * fading, r * 300 * np.exp(-2 * r) * fading]
    header = "\n\n\n1 Cu\n2000 0.01 2000 0.0025 4.9\n29 63.5 3.6 fcc\n"
    (folder / "Cu.eam.alloy").write_text(
        header + "\n".join(map(str, np.concatenate(tables))) + "\n"
    )
    atoms = bulk("Cu", cubic=True)
    atoms.rattle(0.05)
    ours, theirs = named_calculator("Cu.eam.alloy", (), ["Cu"]), EAM(potential="Cu.eam.alloy")
    assert ours.get_forces(atoms) == pytest.approx(theirs.get_forces(atoms), abs=1e-4)


@needs_lammps
def test_hybrid_lines_may_name_elements(folder):
    lines = [
        'pair_coeff * * sw "my Si.sw" NULL Si',
        "Si Al morse 0.4 1.3 2.6",
        "Al Al morse 0.3 1.2 3",
    ]
    calculator = pf.Lammps("hybrid sw morse 5", lines)
    assert calculator.elements == ["Al", "Si"]
    pair = type(bulk("Si"))("SiAl", [[0, 0, 0], [0, 0, 3]])
    decay = np.exp(-1.3 * 0.4)
    assert calculator.get_potential_energy(pair) == pytest.approx(0.4 * decay * (decay - 2))
    with pytest.raises(pf.InputError, match="but not Cu"):
        calculator.get_forces(bulk("Cu"))
    with pytest.raises(pf.InputError, match=r"LAMMPS could not run.*absent"):
        pf.Lammps("sw", "* * absent.sw Si").get_forces(bulk("Si"))
    with pytest.raises(pf.InputError, match="which element"):
        pf.Lammps("morse 5", "1 2 0.4 1.3 2.6")
    with pytest.raises(pf.InputError, match="which element"):
        pf.Lammps("lj/cut 8", ["1 1 0.0104 3.4", "Kr Kr 0.014 3.6"])
    assert pf.Lammps("tersoff", "* * SiCGe.tersoff Si(D) Ge").elements == ["Si", "Ge"]


@needs_lammps
def test_one_potential_gives_one_conductance(folder):
    values = []
    for name in (
        "'stillinger-weber'",
        "'lammps'\npair_style = 'sw'\npair_coeff = '* * \"my Si.sw\" Si'",
    ):
        (folder / "case.toml").write_text(
            f"tol = 0.03\n[interface]\ncalculator = {name}\nmiller = [0, 0, 1]\ndepth = 3\n{SIDES}"
        )
        swept = pf.sweep("case.toml", {"interface.pressure": [0]}, workers=1)
        values.append(swept["conductance"].item())
    assert values[0] == pytest.approx(values[1], 1e-4)


@needs_lammps
def test_a_store_notices_a_changed_file(folder):
    atoms, forces = bulk("Si", a=5.3), []
    atoms.rattle(0.05)
    for energy in ("2.1683", "4.3366"):
        (folder / "my Si.sw").write_text(SILICON.replace("2.1683", energy))
        calls = pf.ForceCalls(pf.Lammps.from_file("my Si.sw"), store="calls")
        forces.append(calls.get_forces(atoms))
    assert forces[1] == pytest.approx(2 * forces[0])


@pytest.mark.parametrize(
    ("style", "line", "message"),
    [
        ("python 3", "* * mine.Potential Si", "must not run code"),
        ("hybrid sw mliap", "* * Si", "must not run code"),
        ("sw\\nprint hello", "* * Si.sw Si", "one line"),
        ("sw", "* * Si.sw Si\\nprint hello", "one line"),
        ("sw", "* * ${name} Si", "without variables"),
    ],
)
def test_a_case_runs_no_code(folder, style, line, message):
    (folder / "case.toml").write_text(
        f'[interface]\ncalculator = "lammps"\npair_style = "{style}"\npair_coeff = "{line}"\n'
        + SIDES
    )
    run = CliRunner().invoke(main, ["interface", "case.toml"])
    assert run.exit_code == 2
    assert message in " ".join(run.output.split())


def test_without_lammps_the_command_says_how_to_get_it(folder, monkeypatch):
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.delenv("ASE_LAMMPSRUN_COMMAND", raising=False)
    run = CliRunner().invoke(main, ["interface", "si.cif", "si.cif", "--calculator", "my Si.sw"])
    assert "apt install lammps" in " ".join(run.output.split())
