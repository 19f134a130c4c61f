"""Leads that are found without lists of atoms, and force constants of large structures."""

import numpy as np
import pytest
import scipy
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT
from PIL import Image

import phonoflux as pf
from junction.leads.periodic import PeriodicSpectrum
from tests.circuits import springs, square_lattice, stepped, tube

TERAHERTZ = [1, 6, 13, 22]


def transmission(junction):
    return pf.transmission(junction, TERAHERTZ, unit="THz")


@pytest.fixture(scope="module")
def atoms():
    return tube(6, rings=3)


@pytest.fixture(scope="module")
def listed(atoms):
    index = np.arange(len(atoms))
    leads = [pf.Layers(index[12:24], index[:12], 330), pf.Layers(index[-24:-12], index[-12:], 300)]
    return transmission(pf.atomistic_junction(atoms, springs(atoms), index[24:-24], leads))


@pytest.mark.parametrize("seed", range(3))
def test_the_cut_ignores_frame_origin_and_order(atoms, listed, seed):
    rng = np.random.default_rng(seed)
    moved = atoms[rng.permutation(len(atoms))]
    moved.positions = scipy.spatial.transform.Rotation.random(rng=rng).apply(moved.positions) + 7
    junction = stepped(moved)
    assert len(junction.structure) == 72 and transmission(junction) == pytest.approx(listed, 1e-6)


def test_a_ring_is_opened(atoms, listed):
    ring = atoms.copy()
    ring.cell, ring.pbc = [20, 20, 10 * 3**0.5 * 1.42], (False, False, True)
    count, thrice = 3 * len(ring), ring.repeat((1, 1, 3))
    hessian = springs(thrice).toarray()[count : 2 * count].reshape(count, 3, count).sum(axis=1)
    assert transmission(stepped(ring, hessian)) == pytest.approx(listed, 1e-6)


def test_layers_are_as_thick_as_the_force_constants_reach():
    wire = bulk("C", "sc", a=0.75).repeat((30, 1, 1))
    wire.pbc = False
    junction = stepped(wire)
    assert "period is 0.75 Å, and a layer has 3 of them" in junction.structure.report[0]
    assert pf.transmission(junction, 2, unit="THz") == pytest.approx(3, 1e-6)


def test_a_ragged_end_is_left_out(atoms, listed):
    longer = tube(8, rings=3)
    longer.set_masses(np.pad(atoms.get_masses(), 12, mode="edge"))
    del longer[[0, 5]]
    assert transmission(junction := stepped(longer)) == pytest.approx(listed, 1e-6)
    assert "left out" in junction.structure.report[0]


def test_an_arm_that_is_not_periodic_is_refused_with_its_place():
    rough = tube(16, rings=3)
    rough.positions[-130:] += np.random.default_rng(0).normal(0, 0.1, (130, 3))
    with pytest.raises(
        pf.InputError, match=r"arm of lead 1, which ends at \(.*not periodic.* atom"
    ):
        stepped(rough)


def test_layers_hold_whole_periods_although_the_atoms_are_slightly_off(listed, atoms):
    hessian, rough = springs(atoms), atoms.copy()
    for seed in range(3):
        rough.positions = atoms.positions + np.random.default_rng(seed).uniform(
            -0.012, 0.012, (len(atoms), 3)
        )
        rough.positions[rough.positions[:, 2].argmax(), 2] += 0.02
        assert transmission(stepped(rough, hessian)) == pytest.approx(listed, 1e-6)


def test_the_cause_is_named_when_it_is_not_the_arm(atoms):
    order = (
        np.arange(3 * len(atoms))
        .reshape(-1, 3)[np.random.default_rng(0).permutation(len(atoms))]
        .ravel()
    )
    with pytest.raises(pf.InputError, match=r"No force constant joins .* nearest neighbours"):
        stepped(atoms, springs(atoms)[order][:, order])
    clean = tube(8, rings=3)
    clean.set_masses([12] * len(clean))
    with pytest.raises(pf.InputError, match="cut from the same arm"):
        pf.atomistic_junction(
            clean, springs(clean), temperatures=[1, 2], directions=[(0, 0, 1)] * 2
        )


def test_arguments_that_do_not_fit(atoms):
    for arguments, message in (
        ({}, "Give either center and leads, or temperatures"),
        ({"temperatures": [1, 2, 3]}, "3 temperatures, but the long axis has two"),
        ({"temperatures": [1, 2], "center": [4]}, "Give either center and leads"),
    ):
        with pytest.raises(pf.InputError, match=message):
            pf.atomistic_junction(atoms, springs(atoms), **arguments)


def test_a_case_finds_draws_runs_and_films(atoms, listed, tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    atoms.write("tube.xyz")
    scipy.sparse.save_npz("tube.npz", springs(atoms))
    (tmp_path / "tube.toml").write_text(
        """start = "equilibrium"
        method = "sparse"
        tol = 1e-3
        center = { temperature = 300 }
        time = { end = 60, points = 4 }
        atoms = { structure = "tube.xyz", hessian = "tube.npz", hessian_units = "eV/angstrom^2" }
        leads = [
            { name = "hot", temperature = 330, direction = [0, 0, 1] },
            { temperature = 300, direction = [0, 0, -1] },
        ]"""
    )
    junction = pf.read_case("tube.toml").junction
    assert junction.leads[0].name == "hot" and transmission(junction) == pytest.approx(listed, 1e-6)
    assert (
        "Lead 0 was found along (0, 0, 1)"
        in command("inspect", "tube.toml", "--plot", "parts.png").output
    )
    assert command("run", "tube.toml", "-o", "tube.nc").exit_code == 0
    assert command("plot", "tube.nc", "-o", "tube.gif").exit_code == 0
    with Image.open("tube.gif") as film, Image.open("parts.png") as parts:
        assert film.n_frames == 4 and parts.width > 500
    monkeypatch.setenv("PATH", "")
    assert "needs the program ffmpeg" in command("plot", "tube.nc", "-o", "tube.mp4").output


class Counting(EMT):
    calls = 0

    def calculate(self, *arguments, **keywords):
        self.calls += 1
        super().calculate(*arguments, **keywords)


def wire(count):
    atoms = bulk("Au", "sc", a=2.6).repeat((count, 1, 1))
    atoms.pbc = False
    atoms.rattle(0.02, seed=1)
    return atoms


def test_force_calls_do_not_grow_with_size():
    calculators = [Counting(), Counting()]
    found = [
        pf.finite_difference_hessian(wire(n), own)
        for n, own in zip((160, 240), calculators, strict=True)
    ]
    assert calculators[0].calls == calculators[1].calls < 100
    plain = pf.finite_difference_hessian(wire(160)[:20], EMT())
    assert found[0][:30, :60] == pytest.approx(plain[:30], abs=1e-6)
    with pytest.raises(pf.InputError, match="cutoff is 3 Å, but a force constant"):
        pf.finite_difference_hessian(wire(40), EMT(), cutoff=3.0)


def test_a_calculator_s_own_hessian_is_used():
    flake = pf.graphene_fork(6, 9, pore=0)
    own = pf.finite_difference_hessian(flake, flake.calc)
    bare = flake.copy()
    bare.cell = None
    assert pf.finite_difference_hessian(bare, flake.calc) == pytest.approx(own, abs=1e-8)
    assert np.array_equal(own, flake.calc.get_property("hessian", flake).toarray())
    assert own == pytest.approx(pf.finite_difference_hessian(flake, flake.calc, 2e-5), abs=1e-4)


def gold_ring():
    return bulk("Au", "sc", a=2.5).repeat((40, 1, 1)), np.diag([100.0, 15, 15])


def conductance(atoms):
    junction = pf.atomistic_junction(atoms, EMT(), temperatures=[330, 300])
    return float(pf.conductance(junction, 300, tol=1e-3))


@pytest.mark.filterwarnings("error::junction.errors.ValidityWarning")
def test_the_cut_ignores_the_images_that_were_written():
    wire, wire.cell = gold_ring()
    wire.set_masses(np.where(np.arange(40) == 20, 60, 197))
    expected, strayed = conductance(wire), wire.copy()
    strayed.positions[:, 0] += 100 * np.random.default_rng(0).integers(-2, 3, 40)
    wire.cell[0, 0] = 120
    wire.positions[:, 0] -= 50
    wire.wrap()
    assert [conductance(wire), conductance(strayed)] == pytest.approx(
        [expected] * 2, rel=1e-4, abs=0
    )


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("index", [0, 2, 39])
def test_a_defect_that_is_left_out_is_a_warning(index, periodic):
    wire, wire.cell = gold_ring()
    wire.pbc, wire.symbols[index] = periodic, "Ag"
    with pytest.warns(pf.ValidityWarning, match=f"a defect at .{2.5 * index:g}, 0, 0"):
        pf.atomistic_junction(wire, EMT(), temperatures=[330, 300])


def test_a_found_center_knows_its_former_numbers(atoms, tmp_path):
    result = pf.solve(stepped(atoms), [1], "sparse", tol=1e-2)
    result.save(tmp_path / "tube.nc")
    own = pf.load(tmp_path / "tube.nc").atoms
    assert atoms.positions[own.indices] == pytest.approx(own.positions)


def test_a_superlattice_that_the_lead_does_not_continue_is_a_warning(recwarn):
    atoms = square_lattice(list(np.ndindex(24, 2)))
    atoms.set_masses(np.where(np.arange(48) // 4 % 2, 40, 28))
    with pytest.warns(pf.ValidityWarning, match="superlattice of 4 such periods"):
        stepped(atoms)
    atoms.set_masses(np.pad(atoms.get_masses()[12:-12], 12, "edge"))  # between uniform leads
    stepped(atoms)
    assert not [own for own in recwarn if "superlattice" in str(own.message)]


def test_the_middle_of_a_circuit_parts_its_first_two_leads():
    def steady(sites, second):
        atoms, arms = square_lattice(sites), [(1, -0.1, 0), second]
        junction = pf.atomistic_junction(
            atoms, springs(atoms), temperatures=[330, 270], directions=arms
        )
        return pf.steady_state(junction, tol=1e-2)

    hairpin = [(x, y) for x, y in np.ndindex(6, 4) if y in (0, 3) or not x]
    with pytest.warns(pf.ValidityWarning, match="No plane parts"):
        steady(hairpin, (1, 0.1, 0)).middle_current()
    # The second arm leaves near the first, and the middle of the center lies in a dead end.
    branched = steady([(x, 0) for x in range(14)] + [(8, y) for y in range(1, 6)], (0, 1, 0))
    assert branched.middle_current() == pytest.approx(branched.lead_current(0), 0.02)


def test_leads_of_a_roughly_relaxed_structure_are_named_as_the_cause(monkeypatch):
    monkeypatch.setattr(PeriodicSpectrum, "static_error", 1e-4)
    with pytest.warns(pf.AccuracyWarning, match="uncertainty of the leads.* Relax the structure"):
        pf.solve(stepped(square_lattice(list(np.ndindex(6, 1)))), [0, 50], "one-time", 1e-3)


def spring_wire(positions, springs):
    """Return gold atoms, and the Hessian of springs along and across the bonds in their row."""
    hessian = np.zeros((len(positions), 3, len(positions), 3))
    for n, (bond, spring) in enumerate(zip(np.diff(positions, axis=0), springs, strict=False)):
        block = spring * (np.outer(bond, bond) / (bond @ bond) + 0.3 * np.eye(3))
        hessian[n : n + 2, :, n : n + 2] += np.einsum("ab,ij->aibj", [[1, -1], [-1, 1]], block)
    return Atoms("Au" * len(positions), positions), hessian.reshape(3 * len(positions), -1)


@pytest.mark.parametrize(("height", "second"), [(1.2, 4.0), (0.0, 2.0), (0.0, 3.9)])
def test_a_period_repeats_the_force_constants_too(height, second):
    """A zigzag of long bonds, and evenly spaced atoms with alternating springs, are perfect."""
    places = np.array([[3.0 * n, height * (n % 2), 0] for n in range(24)])
    junction = pf.atomistic_junction(*spring_wire(places, [4.0, second] * 12), temperatures=[2, 1])
    assert "its period is 6 Å" in "".join(junction.structure.report)
    assert pf.transmission(junction, 0.3, unit="THz") == pytest.approx(3, abs=1e-6)


@pytest.mark.parametrize("period", [4, 7])
def test_a_longer_period_of_the_springs(period):
    places, springs = np.outer(range(100), [2.5, 0, 0]), ([3.0] + [5.0] * (period - 1)) * 30
    junction = pf.atomistic_junction(*spring_wire(places, springs), temperatures=[2, 1])
    found = pf.transmission(junction, np.linspace(0.2, 5, 9), unit="THz")
    assert found == pytest.approx(found.round(), abs=1e-6) and found.max() > 2
