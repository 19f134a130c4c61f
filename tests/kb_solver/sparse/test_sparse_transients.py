"""The method 'sparse' against dense methods, the reference, and the conservation of energy."""

import numpy as np
import pytest
import scipy

import phonoflux as pf
from junction import scaling
from kb_solver.sparse.stepper import TileStepper
from tests.circuits import REFERENCE, springs, stepped, stored, tube
from tests.oracles import DATA, as_periodic

TIMES = [0.0, 0.7, 5.0, 22.0]


def chain(kind):
    count = 10
    stretch = np.diff(np.eye(count), axis=0)
    matrix = stretch.T @ np.diag(np.linspace(0.7, 1.2, count - 1)) @ stretch + 0.6 * np.eye(count)
    matrix += 0.05 * (np.eye(count, k=4) + np.eye(count, k=-4))
    last = count - 1
    leads = {
        "chain": [
            pf.ChainLead({0: 0.4}, temperature=2.0),
            pf.ChainLead({last - 1: 0.1, last: 0.3}, spring=2.0, temperature=0.0),
            pf.ChainLead({5: 0.2}, temperature=0.9, contact="spring"),
        ],
        "debye": [pf.Bath({j: 1.0}, pf.Debye(0.2, 2.5), t) for j, t in ((0, 2.0), (last, 0.3))],
        "function": [
            pf.Bath({j: 1.0}, pf.SpectralDensity(lambda w: 0.02 * w**3 * (3 - w), top=3), t)
            for j, t in ((0, 2.0), (last, 0.3))
        ],
        "ohmic": [pf.Bath({j: 1.0}, pf.Ohmic(0.1, 1.0), t) for j, t in ((0, 2.0), (last, 0.3))],
        "drude": [
            pf.Bath({j: 1.0}, pf.Drude(0.1, 1.0, 4.0), t) for j, t in ((0, 2.0), (last, 0.3))
        ],
    }
    if kind == "periodic":
        return as_periodic(pf.spring_chain(count, 1.0, 0.5, 2.0, 0.3), 2)
    return pf.Junction(matrix, leads[kind], 1.0, masses=np.linspace(1, 1.5, count))


def as_sparse(junction):
    return junction.replace(force_constants=scipy.sparse.csr_array(junction.force_constants))


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(scaling, "LARGE", 0)


def assert_close(found, expected, tol):
    assert np.abs(found - expected).max() <= tol * np.abs(expected).max()


def observables(result):
    leads = range(len(result.junction.leads))
    return [
        np.array([result.lead_current(n) for n in leads]),
        np.array([result.lead_power(n) for n in leads]),
        np.array([result.current(*bond) for bond in result.bonds]),
        result.change.site_energies(),
        result.local_temperatures(),
    ]


@pytest.mark.parametrize("kind", ["chain", "debye", "function", "ohmic", "drude", "periodic"])
def test_every_lead_against_the_dense_method(kind, all_large):
    dense = chain(kind).replace(start="equilibrium", kick={3: 0.5})
    result = pf.solve(as_sparse(dense), TIMES, "sparse", 1e-5)
    expected = pf.solve(dense, TIMES, "one-time", 1e-7)
    assert result.converged and result.junction.model.large
    for found, exact in zip(observables(result), observables(expected), strict=True):
        assert_close(found, exact, 1e-5)


@pytest.mark.parametrize("kind", ["debye", "periodic"])
def test_a_kick_in_the_steady_state(kind, all_large, tmp_path, monkeypatch):
    dense = chain(kind).replace(start="steady", kick={3: 0.5, 7: 0.2})
    pf.solve(as_sparse(dense), TIMES, "sparse", 1e-5).save(tmp_path / "kick.nc")
    expected = observables(pf.solve(dense, TIMES, "one-time", 1e-7))
    monkeypatch.setattr("junction.states.starts.steady_parts_of", None)  # the file has it
    for found, exact in zip(observables(pf.load(tmp_path / "kick.nc")), expected, strict=True):
        assert_close(found, exact, 1e-5)


@pytest.fixture(scope="module")
def short_tube():
    atoms = tube(5, rings=2)
    return stepped(atoms, springs(atoms).toarray()).replace(kick={33: 0.05})


def test_values_by_atom_against_the_dense_method(short_tube, all_large):
    times = [0, 15, 60.0]
    result = pf.solve(as_sparse(short_tube), times, "sparse", 1e-5)
    expected = pf.solve(short_tube, times, "one-time", 1e-6)
    assert_close(result.atom_temperatures() - 300, expected.atom_temperatures() - 300, 1e-5)
    for form in ("pair", "paper"):
        assert_close(result.atom_pair_currents(form)[1], expected.atom_pair_currents(form)[1], 1e-5)
        assert_close(result.change.atom_energies(form), expected.change.atom_energies(form), 1e-5)
        assert_close(result.atom_energies(form), expected.atom_energies(form), 1e-5)


@pytest.mark.parametrize("form", ["pair", "paper"])
def test_energy_is_conserved_atom_by_atom(short_tube, form, all_large):
    times = np.linspace(0, 40, 201)
    result = pf.solve(as_sparse(short_tube), times, "sparse", 1e-7).change
    pairs, flows = result.atom_pair_currents(form)
    gained = np.zeros((len(result.atoms), times.size))
    np.add.at(gained, pairs, flows.T[:, None] * [[-1], [1]])
    gained = scipy.integrate.simpson(gained, x=times) * 1e-15 / scipy.constants.e
    touched = np.concatenate([lead.touched for lead in short_tube.model.reservoirs]) // 3
    energies = result.atom_energies(form)
    assert_close(*(np.delete(own, touched) for own in (gained, energies[-1] - energies[0])), 1e-5)


def test_the_reference_tube():
    run = REFERENCE["tube"]["runs"][0]
    junction = stepped(stored(run["structure"]))
    result = pf.solve(junction, run["times"], "auto", 1e-4)
    assert result.method == "sparse" and "stiffness" not in vars(junction.model)
    for form in ("pair", "paper"):
        assert_close(result.section_current(run["plane"], 2, form), np.array(run[form]), 3e-5)
    assert pf.transmission(junction, run["terahertz"], unit="THz") == pytest.approx(
        run["transmission"], 1e-5
    )


def test_a_run_that_is_stopped_resumes(short_tube, tmp_path, monkeypatch):
    times, path, tile, calls = [10.0, 30.0], tmp_path / "run.npz", TileStepper.tile, []
    whole = pf.solve(short_tube, times, "sparse", 1e-4)

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) > 4:
            raise KeyboardInterrupt
        return tile(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setenv("OMP_NUM_THREADS", "1")
        patch.setattr(TileStepper, "tile", interrupted)
        pf.solve(short_tube, times, "sparse", 1e-4, checkpoint=path)
    resumed = pf.solve(short_tube, times, "sparse", 1e-4, checkpoint=path)
    assert resumed.details["resumed_tiles"] >= 1
    assert_close(resumed.atom_pair_currents()[1], whole.atom_pair_currents()[1], 1e-12)
    with pytest.raises(pf.InputError, match="belongs to another junction, method, tol or list"):
        pf.solve(short_tube, [10.0], "sparse", 1e-4, checkpoint=path)
    with pytest.raises(pf.InputError, match="method 'sparse'"):
        pf.solve(short_tube, times, "full", 1e-2, checkpoint=path)


def test_stored_files_of_format_4(tmp_path):
    junction = as_sparse(chain("chain").replace(start="equilibrium"))
    expected = pf.solve(junction, TIMES, "one-time", 1e-7).current(4, 5)
    saved = tmp_path / "run.npz"
    saved.write_bytes((DATA / "checkpoint_format_4.npz").read_bytes())
    resumed, loaded = (
        pf.solve(junction, TIMES, "sparse", checkpoint=saved),
        pf.load(DATA / "format_4_result.nc"),
    )
    assert resumed.details["resumed_tiles"] == 1 and scipy.sparse.issparse(
        loaded.junction.force_constants
    )
    for result in (resumed, loaded):
        assert_close(result.current(4, 5), expected, 1e-6)


def test_what_it_cannot_do_is_refused_by_name(all_large):
    junction = as_sparse(chain("chain"))
    with pytest.raises(pf.InputError, match="needs a coupled start"):
        pf.solve(junction, TIMES, "sparse")
    coupled = junction.replace(start="equilibrium")
    with pytest.raises(pf.InputError, match="has no modes"):
        pf.solve(coupled, TIMES, "sparse", keep=["modes"])
    with pytest.raises(pf.InputError, match="cannot treat a switch or a drive"):
        pf.solve(coupled.replace(drive=lambda t: np.eye(10) * np.sin(t) / 9), TIMES, "sparse")
    with pytest.raises(pf.InputError, match="'sparse'"):
        pf.solve(coupled, TIMES, "sparse").rho  # noqa: B018


def test_a_steady_start_of_atoms_opens_with_its_pair_form(all_large, tmp_path):
    from ase import Atoms

    count = 12
    chain = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
    chain[[0, -1], [0, -1]] = 1
    wire = pf.atomistic_junction(
        Atoms(f"Au{count}", 2.5 * np.outer(range(count), [1, 0, 0])),
        scipy.sparse.csr_array(np.kron(chain, np.diag([5.2, 1.2, 1.2]))),
        temperatures=[330, 270],
    )
    result = pf.solve(wire.replace(start="steady", kick={6: 0.05}), [0, 30], "sparse", 1e-2)
    for saved in (result, pf.steady_state(wire, tol=1e-2)):
        saved.save(tmp_path / "wire.nc")
        loaded = pf.load(tmp_path / "wire.nc")
        assert wire.sparse and np.array_equal(loaded.atom_energies(), saved.atom_energies())
        assert np.array_equal(loaded.section_current(), saved.section_current())
