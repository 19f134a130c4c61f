"""Force calls that are stored, shared, and made few by symmetry."""

import shutil
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc111, molecule
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.calculators.mixing import SumCalculator

import phonoflux as pf
from atomistic.calculators.by_name import named_calculator
from atomistic.interfaces.joining.bulks import Bulk
from tests.oracles import DATA


def rattled(atoms):
    atoms.rattle(0.05, seed=0)
    return atoms


@pytest.mark.parametrize(
    ("atoms", "supercell", "most"),
    [
        (bulk("Cu"), (3, 3, 3), 1),
        (bulk("Cu"), (3, 2, 2), 4),
        (bulk("Ni", "hcp", a=2.5), (3, 3, 2), 2),
        (bulk("CuAu", "wurtzite", a=4.0), (2, 2, 1), 4),
        (fcc111("Al", (1, 1, 4), vacuum=5), (3, 3, 1), 4),
        (rattled(bulk("CuAu", "cesiumchloride", a=3.0)), (2, 2, 2), 12),
    ],
)
def test_symmetry_gives_the_same_force_constants(atoms, supercell, most):
    calls = pf.ForceCalls(EMT())
    few, every = (pf.Crystal.from_calculator(atoms, own, supercell) for own in (calls, EMT()))
    assert calls.made <= most + 6  # five measure the noise, and one the forces at rest
    wave = np.array([0.1, 0.3, 0.2])
    assert few.constants.at(wave) == pytest.approx(every.constants.at(wave), abs=1e-5)


def test_a_molecule_and_magnetic_order():
    benzene, calls = molecule("C6H6"), pf.ForceCalls(EMT())
    found = pf.finite_difference_hessian(benzene, calls)
    assert calls.made < 40 and found == pytest.approx(
        pf.finite_difference_hessian(benzene, EMT()), abs=1e-3
    )
    plain, ordered = pf.ForceCalls(EMT()), pf.ForceCalls(EMT())
    atoms = bulk("Ni", cubic=True)
    pf.Crystal.from_calculator(atoms, plain, (2, 2, 2))
    atoms.set_initial_magnetic_moments([1, 1, -1, -1])
    pf.Crystal.from_calculator(atoms, ordered, (2, 2, 2))
    assert ordered.made > plain.made


def argon(epsilon, **where):
    calls = pf.ForceCalls(LennardJones(epsilon=epsilon, sigma=3.4, rc=6.0), **where)
    return pf.Crystal.from_calculator(bulk("Ar", a=5.3), calls, (3, 3, 3)).frequencies(
        [0.5, 0, 0]
    ), calls


def test_a_store_tells_calculators_apart_and_mends_itself(tmp_path):
    soft, stiff = (argon(own, store=tmp_path)[0] for own in (0.01, 0.04))
    assert stiff == pytest.approx(2 * soft)
    again, calls = argon(0.01, store=tmp_path)
    assert np.array_equal(again, soft) and calls.made == 1
    for path in tmp_path.iterdir():
        path.write_bytes(b"damaged")
    assert argon(0.04, store=tmp_path)[0] == pytest.approx(stiff)


def test_a_store_of_format_1(tmp_path):
    for path in (DATA / "forces_format_1").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    found, calls = argon(0.01, store=tmp_path)
    assert calls.made == 1 and found == pytest.approx(argon(0.01)[0])


def test_calls_go_to_other_processes(tmp_path):
    wire = Atoms("Au20", np.outer(np.arange(20), [2.5, 0, 0]))
    found, alone = (
        pf.atomistic_junction(wire, EMT(), temperatures=[1, 2], **where)
        for where in ({"workers": 2, "store": tmp_path}, {})
    )
    assert found.force_constants == pytest.approx(alone.force_constants, abs=1e-5)


class Scaled(Calculator):
    """Argon, with a strength that it does not declare, or that it finds in the atoms."""

    implemented_properties = ("energy", "forces")

    def __init__(self, factor=1.0, noise=0.0):
        super().__init__()
        self.factor, self.noise, self.random = factor, noise, np.random.default_rng(0)

    def check_state(self, atoms, tol=0):
        return ["positions"]

    def calculate(self, atoms, *_):
        plain = LennardJones(epsilon=0.01, sigma=3.4)
        factor = self.factor * atoms.info.get("charge", 1) * atoms.arrays.get("spin", [1])[0]
        self.results = {
            "energy": factor * plain.get_potential_energy(atoms),
            "forces": factor * plain.get_forces(atoms)
            + self.random.normal(0, self.noise, (len(atoms), 3)),
        }


def cluster():
    return rattled(bulk("Ar", cubic=True))


def test_a_cell_of_one_atom_tells_calculators_apart(tmp_path):
    def energy(calculator):
        return pf.ForceCalls(calculator, store=tmp_path).results([bulk("Ar")], "energy")[0][
            "energy"
        ]

    first = energy(LennardJones(epsilon=0.01, sigma=3.4))
    with pytest.warns(pf.PhonofluxWarning, match="had epsilon = 0.01 for 0.02"):
        assert energy(LennardJones(epsilon=0.02, sigma=3.4)) == pytest.approx(2 * first)
    assert energy(Scaled(1.0)) == pytest.approx(first)
    with pytest.warns(pf.PhonofluxWarning, match="forces on a test structure differed"):
        assert energy(Scaled(1.01)) == pytest.approx(1.01 * first)


@pytest.mark.parametrize("noise", [1e-10, 1e-4])
def test_noise_does_not_hide_a_store(tmp_path, noise):
    calculator = Scaled(noise=noise)
    first, second = (pf.ForceCalls(calculator, store=tmp_path) for _ in range(2))
    assert np.array_equal(first.get_forces(bulk("Ar")), second.get_forces(bulk("Ar")))
    assert second.reused == 1


@pytest.mark.parametrize("stored", [False, True])
def test_all_that_a_calculator_sees_is_in_the_key(tmp_path, stored):
    calls = pf.ForceCalls(Scaled(), store=tmp_path if stored else None)
    plain, charged, polarised = cluster(), cluster(), cluster()
    charged.info["charge"] = 2
    polarised.new_array("spin", np.full(4, 3.0))
    forces = [calls.get_forces(atoms) for atoms in (plain, charged, polarised)]
    assert forces[1:] == [pytest.approx(2 * forces[0]), pytest.approx(3 * forces[0])]


def test_a_calculator_that_is_changed_is_asked_again():
    calls = pf.ForceCalls(LennardJones(epsilon=0.01, sigma=3.4))
    before = calls.get_forces(cluster())
    calls.calculator.set(epsilon=0.03)
    calls.calculator.reset()
    assert calls.get_forces(cluster()) == pytest.approx(3 * before)


def test_further_arrays_lower_the_symmetry():
    plain, marked, atoms = pf.ForceCalls(EMT()), pf.ForceCalls(EMT()), bulk("Ni", cubic=True)
    pf.Crystal.from_calculator(atoms, plain, (2, 2, 2))
    atoms.new_array("spin", np.array([1, 1, -1, -1]))
    pf.Crystal.from_calculator(atoms, marked, (2, 2, 2))
    assert marked.made > plain.made


def test_a_poisoned_store_of_format_1_is_not_trusted(tmp_path):
    """737b19e wrote it for epsilon = 0.01, with a probe that felt no force."""
    shutil.copytree(DATA / "forces_format_1_poisoned", tmp_path, dirs_exist_ok=True)
    calculator = LennardJones(epsilon=0.02, sigma=3.4)
    with pytest.warns(pf.PhonofluxWarning, match="could not tell calculators apart"):
        (found,) = pf.ForceCalls(calculator, store=tmp_path).results([bulk("Ar")], "energy")
    assert found["energy"] == pytest.approx(calculator.get_potential_energy(bulk("Ar")))


def test_a_store_of_format_2(tmp_path):
    shutil.copytree(DATA / "forces_format_2", tmp_path, dirs_exist_ok=True)
    calls = pf.ForceCalls(Scaled(), store=tmp_path)
    assert calls.get_forces(cluster()) == pytest.approx(Scaled().get_forces(cluster()))
    assert calls.reused == 1


def test_arrays_of_the_wrong_shape_are_neither_stored_nor_used(tmp_path):
    class Short(Scaled):
        def calculate(self, *arguments):
            super().calculate(*arguments)
            self.results["forces"] = self.results["forces"][1:]

    with pytest.raises(pf.InputError, match=r"forces of shape \(3, 3\) for 4 atoms"):
        pf.ForceCalls(Short(), store=tmp_path).get_forces(cluster())
    assert not list(tmp_path.iterdir())
    right = pf.ForceCalls(Scaled(), store=tmp_path).get_forces(cluster())
    (call,) = (path for path in tmp_path.iterdir() if "calculator" not in path.name)
    np.savez(call, forces=right[1:])
    with pytest.warns(pf.PhonofluxWarning, match="wrong shape"):
        assert pf.ForceCalls(Scaled(), store=tmp_path).get_forces(cluster()) == pytest.approx(right)


def program(folder):
    class Program(Calculator):
        """It reads back its input after a while, as an external code would."""

        implemented_properties = ("energy", "forces")

        def write_input(self, atoms):
            np.save(Path(self.directory, "input.npy"), atoms.positions)

        def calculate(self, atoms, *arguments):
            super().calculate(atoms, *arguments)
            self.write_input(atoms)
            time.sleep(0.02)
            read = atoms.copy()
            read.positions = np.load(Path(self.directory, "input.npy"))
            self.results = {"energy": 0.0, "forces": EMT().get_forces(read)}

    return Program(directory=folder)


@pytest.mark.parametrize("dask", [False, True])
def test_parallel_calls_of_a_program_have_a_folder_each(tmp_path, dask):
    atoms, summed = bulk("AuCu", "cesiumchloride", a=3.0), SumCalculator([program(tmp_path)])
    with ExitStack() as stack:
        where = {"workers": 2}
        if dask:
            client = pytest.importorskip("distributed").Client
            threads = {"processes": False, "n_workers": 1, "threads_per_worker": 3}
            where = {"client": stack.enter_context(client(**threads, dashboard_address=None))}
        found = pf.Crystal.from_calculator(atoms, summed, (2, 2, 2), symmetry=False, **where)
    expected = pf.Crystal.from_calculator(atoms, EMT(), (2, 2, 2))
    assert found.frequencies([0.5, 0, 0]) == pytest.approx(expected.frequencies([0.5, 0, 0]))


def test_a_calculator_that_opens_a_handle(tmp_path):
    class Opening(EMT):
        def calculate(self, *arguments):
            self.handle = threading.Lock()
            super().calculate(*arguments)

    calculator, atoms = Opening(), rattled(bulk("Cu", cubic=True))
    expected = pytest.approx(pf.finite_difference_hessian(atoms, EMT()), abs=1e-5)
    for name in "ab":
        calls = pf.ForceCalls(calculator, store=tmp_path / name, workers=2)
        assert pf.finite_difference_hessian(atoms, calls) == expected
    calculator.get_forces(atoms)
    with pytest.warns(pf.PhonofluxWarning, match="before its first call"):
        assert pf.finite_difference_hessian(atoms, pf.ForceCalls(calculator, workers=2)) == expected


def test_a_relaxation_stops_at_the_noise_and_says_so():
    calls = pf.ForceCalls(Scaled(noise=2e-3))
    with pytest.warns(pf.AccuracyWarning, match=r"right crystal relaxed only.*noise of"):
        Bulk.of("right", bulk("Ar", "hcp", a=3.72), np.array([0, 0, 1]), calls, 1e-5)
    assert calls.made < 30


def test_a_missing_stress_is_named():
    class Silent(Scaled):
        implemented_properties = ("energy", "forces", "stress")

    with pytest.raises(pf.InputError, match="run gave no stress"):
        pf.Interface.between(bulk("Ar"), bulk("Ar"), Silent())


def test_parameters_are_read_as_ase_reads_them():
    text = "xc=PBE,kpts={density:2.5,gamma:True},a=(x,2),b=1/4,c={d:{e:(1,2)}},f=1,2,g='p,q=r'"
    assert named_calculator("lj", [text], []).parameters.items() >= {
        "xc": "PBE", "kpts": {"density": 2.5, "gamma": True}, "a": ("x", 2), "b": 0.25,
        "c": {"d": {"e": (1, 2)}}, "f": (1, 2), "g": "p,q=r",
    }.items()  # fmt: skip
    with pytest.raises(pf.InputError, match="brackets"):
        named_calculator("lj", ["kpts={density:2.5"], [])


def test_each_run_is_probed_since_one_structure_may_not_feel_a_term(tmp_path):
    class Near(Scaled):
        def calculate(self, atoms, *_):
            Scaled.calculate(other := Scaled(self.factor if len(atoms) > 2 else 1.0), atoms)
            self.results = other.results

    def hessian(factor):
        calls = pf.ForceCalls(Near(factor), store=tmp_path)
        pf.finite_difference_hessian(Atoms("Ar2", [(0, 0, 0), (3.8, 0, 0)]), calls)
        return pf.finite_difference_hessian(cluster(), calls)

    assert hessian(1.0) == pytest.approx(hessian(2.0) / 2, abs=1e-9)


def test_the_results_of_an_earlier_run_lower_no_symmetry_and_other_arrays_say_so():
    atoms, plain, calls = bulk("Cu", cubic=True), pf.ForceCalls(EMT()), pf.ForceCalls(EMT())
    pf.Crystal.from_calculator(atoms, plain, (2, 2, 2))
    atoms.new_array("force", np.random.default_rng(0).normal(0, 1e-5, (4, 3)))
    atoms.new_array("c_pe", np.arange(4.0))
    pf.Crystal.from_calculator(atoms, calls, (2, 2, 2))
    assert calls.made == plain.made
    atoms.new_array("colour", np.arange(4))
    with pytest.warns(pf.PhonofluxWarning, match="arrays colour tell like atoms apart"):
        calls.get_forces(atoms)
