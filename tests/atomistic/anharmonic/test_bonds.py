import numpy as np
import pytest
from ase import Atoms
from ase.calculators.morse import MorsePotential

import phonoflux as pf
from comparison.studies.materials.scattering import kicked_tetrahedron
from tests.atomistic.anharmonic.models import lattice

DEPTH, LENGTH, STEEPNESS = 0.8, 2.5, 1.6
MORSE = {"epsilon": DEPTH, "r0": LENGTH, "rho0": STEEPNESS * LENGTH, "rcut1": 1.3, "rcut2": 1.6}


def test_a_morse_chain_has_the_derivatives_of_its_potential():
    chain = Atoms(
        "Ar9",
        np.outer(range(9), [1.5, 2, 0]),
        cell=[[13.5, 18, 0], [0] * 3, [0] * 3],
        pbc=[1, 0, 0],
    )
    leads = [pf.Layers([1], [0], 310), pf.Layers([7], [8], 290)]
    junction = pf.atomistic_junction(
        chain, MorsePotential(**MORSE), range(2, 7), leads, pinning="0.3 THz", anharmonic="bonds"
    )
    assert len(junction.anharmonic) == 4 and "capture about" in junction.structure.report[-1]
    for term in junction.anharmonic:
        assert term.cubic == pytest.approx(-6 * DEPTH * STEEPNESS**3, rel=2e-3)
        assert term.quartic == pytest.approx(14 * DEPTH * STEEPNESS**4, rel=2e-3)
    assert junction.anharmonic[0].vector[:6] == pytest.approx([-0.6, -0.8, 0, 0.6, 0.8, 0])


def test_a_wire_with_zero_modes_stays_still_and_conserves_a_kick(tmp_path):
    wire = (
        lattice(1, cubic=-6.0)
        .junction(300, 300, cells=3, anharmonic="bonds")
        .replace(start="equilibrium")
    )
    assert [(term.cubic, term.quartic) for term in wire.anharmonic] == [pytest.approx((-6, 7))] * 2
    times = np.linspace(0, 200, 201)
    still = pf.solve(wire, times[::50], "second-born", 1e-2, memory=300)
    assert np.abs(still.rho_change).max() < 1e-3 * np.abs(still.past.rho).max()
    kicked = pf.solve(wire.replace(kick={3: 0.02}), times, "hartree", 1e-3)
    gained = (
        np.trapezoid(kicked.change.lead_power(0) + kicked.change.lead_power(1), times)
        * 1e-15
        / 1.602177e-19
    )
    assert kicked.change.energy()[-1] == pytest.approx(0.02 + gained, abs=2e-5)
    kicked.save(tmp_path / "wire.nc")
    assert pf.load(tmp_path / "wire.nc").atom_energies() == pytest.approx(kicked.atom_energies())


@pytest.mark.parametrize("start", ["equilibrium", "steady"])
def test_the_atoms_of_a_free_wire_have_the_values_of_the_harmonic_methods(start):
    wire = lattice(1).junction(400, 300, cells=3, masses=[20, 30, 20]).replace(start=start)
    own, exact = (pf.solve(wire, [0, 50], method, 3e-3) for method in ("hartree", "auto"))
    assert own.atom_energies() == pytest.approx(exact.atom_energies(), rel=3e-3)
    assert own.section_current()[1] == pytest.approx(exact.section_current()[1], rel=3e-3, abs=0)


@pytest.mark.parametrize(("start", "bias"), [("steady", 60), ("equilibrium", 0)])
def test_sampled_orbits_of_a_free_wire_state_the_errors_of_whole_values(start, bias, tmp_path):
    wire = lattice(1, cubic=-1.0).junction(300 + bias, 300 - bias, cells=3, anharmonic="bonds")
    wire = wire.replace(start=start)
    exact = pf.steady_state(wire.replace(anharmonic=())).lead_current(0)
    result = pf.solve(wire, [0, 2, 50], "langevin", samples=512)
    errors = result.standard_errors
    assert (np.abs(result.middle_current() - exact) < 4 * errors["middle_current"]).all()
    assert (np.abs(result.lead_current(0) - exact) < 4 * errors["lead_current"][:, 0]).all()
    # The drift of the whole wire adds noise to the paper's form, and none to the pair form.
    assert (errors["middle_current"] < errors["lead_current"][:, 0] / 3).all()
    assert not result.change.standard_errors["lead_current"][0].any()
    result.save(tmp_path / "wire.nc")
    loaded = pf.load(tmp_path / "wire.nc")
    assert np.array_equal(
        loaded.to_dataframe()["current_middle_standard_error"], errors["middle_current"]
    )
    assert loaded.change.standard_errors.keys() == result.change.standard_errors.keys()


def test_a_free_cluster_in_a_bath():
    junction = kicked_tetrahedron(100.0).replace(kick=None)
    assert "about 97%" in junction.structure.report[-1]
    result = pf.solve(junction, [0, 300], "hartree", 1e-3)
    assert np.abs(result.rho_change).max() < 1e-3 * np.abs(result.past.rho).max()
    # Thermal expansion: each atom moves outwards.
    outward = junction.structure.positions - junction.structure.positions.mean(axis=0)
    assert (np.sum(result.mean[0, :12].reshape(4, 3) * outward, axis=1) > 0).all()


def test_refusals():
    wire = lattice(1)
    with pytest.raises(pf.InputError, match="needs third-order"):
        pf.Crystal(wire.atoms, wire.blocks).junction(300, 300, cells=3, anharmonic="bonds")
    with pytest.raises(pf.InputError, match="No bond lies"):
        wire.junction(300, 300, anharmonic="bonds")
    with pytest.raises(pf.InputError, match="bonds"):
        wire.junction(300, 300, cells=3, anharmonic="angles")
