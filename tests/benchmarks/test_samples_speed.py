"""Films, mixed interfaces, a metal on a dielectric, and a molecule between electrodes."""

import math
import os
import runpy
from itertools import product
from pathlib import Path

import pytest
from ase.build import bulk

import phonoflux as pf
from tests.atomistic.test_lammps import needs_lammps
from tests.oracles import ROOT

pytestmark = pytest.mark.benchmark(group="samples")
SILICON, GERMANIUM = bulk("Si", cubic=True), bulk("Ge", cubic=True)
_REST = "7.049556277 0.6022245584 4 0 0"
POTENTIALS = Path(os.environ.get("LAMMPS_POTENTIALS", "/usr/share/lammps/potentials"))


@pytest.fixture
def potential(tmp_path):
    """Stillinger and Weber's form, with Ding and Andersen's germanium and the usual means."""
    own, lines = {"Si": (2.1683, 2.0951, 21), "Ge": (1.93, 2.181, 31)}, []
    for a, b, c in product(own, repeat=3):
        energy, bending = (math.prod(own[x][n] for x in (a, a, b, c)) ** 0.25 for n in (0, 2))
        length = (own[a][1] + own[b][1]) / 2
        lines += [f"{a} {b} {c} {energy} {length} 1.8 {bending} 1.2 {-1 / 3} {_REST}"]
    (tmp_path / "SiGe.sw").write_text("\n".join(lines) + "\n")
    return pf.Lammps.from_file(tmp_path / "SiGe.sw")


@needs_lammps
def test_fifty_periods_from_structures(full_size, measure, potential, benchmark):
    def work():
        layers = [(GERMANIUM, 1), (SILICON, 1)] * 50
        stack = pf.Interface.between(SILICON, SILICON, potential, (0, 0, 1), 0.05, layers=layers)
        return float(stack.conductance(300, 0.02)), stack.error_estimate

    benchmark.extra_info["W/m²K"], error = measure(work, rounds=1)
    assert error < 0.02


@needs_lammps
def test_eight_mixed_samples(full_size, measure, potential, benchmark):
    def work():
        mixed = pf.Interface.between(SILICON, GERMANIUM, potential, (0, 0, 1)).mixed(3)
        return float(mixed.conductance(300)), float(mixed.standard_error)

    benchmark.extra_info["W/m²K"] = mean, error = measure(work, rounds=1)
    assert 0 < error < 0.1 * mean


@needs_lammps
@pytest.mark.skipif(not POTENTIALS.is_dir(), reason="no potentials of LAMMPS")
def test_copper_on_diamond(full_size, measure, benchmark):
    """The Morse bond between the two is an assumption, of about the strength of a weak metal's."""
    lines = [
        "* * eam/alloy Cu_mishin1.eam.alloy Cu NULL",
        "* * tersoff SiC_Erhart-Albe.tersoff NULL C",
        "Cu C morse/smooth/linear 0.1 1.7 2.2",
    ]
    potential = pf.Lammps(
        "hybrid eam/alloy tersoff morse/smooth/linear 5.5", lines, folder=POTENTIALS
    )
    interface = pf.Interface.between(bulk("Cu"), bulk("C"), potential)
    found = float(measure(interface.four_probe_conductance, 300, 0.03, rounds=1))
    benchmark.extra_info.update({"W/m²K": found, "J/m²": interface.joint.adhesion})
    assert 15e6 < found < 30e6  # elastic, and so below the least that is measured on diamond


def test_hexanedithiol_from_its_force_constants(full_size, measure, benchmark):
    pytest.importorskip("tblite")
    interface = runpy.run_path(str(ROOT / "examples/electrodes/hexanedithiol.py"))["junction"]()
    found = float(measure(interface.conductance, 300, 0.03, rounds=1)) * interface.area
    benchmark.extra_info["W/K"] = found
    assert interface.error_estimate < 0.03
    assert found == pytest.approx(20e-12, rel=0.25)
