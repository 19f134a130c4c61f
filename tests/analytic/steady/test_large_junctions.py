"""Steady transport through a sparse center, against the dense path and the reference."""

import gzip

import numpy as np
import pytest
import scipy
from ase import Atoms

import phonoflux as pf
from tests.circuits import REFERENCE, springs, square_lattice, stepped, stored, tube
from tests.kb_solver.sparse.test_sparse_transients import all_large, as_sparse, assert_close, chain

__all__ = ["all_large"]


@pytest.mark.parametrize("kind", ["chain", "debye", "function", "ohmic", "drude", "periodic"])
def test_every_lead_against_the_dense_path(kind, all_large):
    dense, omega = chain(kind), np.linspace(0.1, 1.9, 7)
    sparse = as_sparse(dense)
    assert sparse.model.large and not dense.model.large
    for function in (pf.transmission, pf.local_density_of_states):
        assert_close(function(sparse, omega), function(dense, omega), 1e-9)
    assert_close(*(pf.conductance_matrix(own, [0.3, 2.0], 1e-6) for own in (sparse, dense)), 1e-6)
    found, exact = (pf.steady_state(own, tol=1e-5) for own in (sparse, dense))
    assert found.lead_current(0) == pytest.approx(exact.lead_current(0), 1e-6)
    assert found.current(4, 5) == pytest.approx(exact.current(4, 5), 1e-6)
    if not exact.parts.undamped.size:
        assert_close(found.local_temperatures(), exact.local_temperatures(), 1e-6)


def test_the_matrix_gives_the_currents_of_a_small_bias():
    junction, bias = chain("chain"), np.array([1e-4, -2e-4, 0.0])
    for number, step in enumerate(bias):
        junction = junction.with_lead(number, temperature=1 + step)
    flows = (pf.conductance_matrix(junction, 1.0) * (bias[:, None] - bias)).sum(axis=1)
    steady = pf.steady_state(junction, tol=1e-9)
    assert flows == pytest.approx([steady.lead_current(n) for n in range(3)], 1e-4)


def test_values_by_atom_against_the_dense_path(all_large):
    rng, atoms = np.random.default_rng(0), Atoms("C24", np.outer(range(24), [1.2, 0, 0]))
    atoms.set_masses(np.pad(rng.uniform(14, 18, 10), 7, constant_values=12))
    atoms.positions[8:-8] += rng.normal(0, 0.03, (8, 3))
    dense = stepped(atoms, springs(atoms).toarray())
    found, exact = (pf.steady_state(own, tol=1e-3) for own in (as_sparse(dense), dense))
    assert found.local and found.section_current() == pytest.approx(exact.lead_current(0), 1e-3)
    assert_close(found.atom_pair_currents()[1], exact.atom_pair_currents()[1], 1e-3)
    assert_close(found.atom_temperatures(), exact.atom_temperatures(), 1e-3)
    assert_close(found.atom_energies(), exact.atom_energies(), 1e-3)


@pytest.mark.filterwarnings("ignore::phonoflux.PhonofluxWarning")
def test_flexural_leads_have_no_steady_power_but_all_tables(all_large, tmp_path):
    ribbon = as_sparse(pf.graphene_ribbon(2, 2, t_left=305, t_right=295))
    steady = pf.steady_state(ribbon, tol=1e-2)
    with pytest.raises(pf.NoSteadyStateError, match="a lead bends"):
        steady.lead_power(0)
    steady.save(tmp_path / "ribbon.nc")
    assert repr(pf.load(tmp_path / "ribbon.nc")) == repr(steady)
    current = 10 * pf.conductance(ribbon, 300, tol=1e-3)
    kicked = pf.solve(ribbon.replace(start="steady", kick={"atom 3": 0.1}), [0, 5], "auto", 1e-2)
    table = kicked.to_dataframe()
    assert table["lead_current_0_left"][0] == pytest.approx(current, 1e-2)
    assert "lead_power_0_left" not in table and "lead_power_0_left_change" in table


@pytest.mark.parametrize("route", ["dense", "sparse", "sparse steady"])
def test_the_atoms_of_a_free_strip_have_their_zero_point_energies(route, all_large):
    """With a zero mode, <uu> diverges even at 0 K. The dense integral in frequency is the truth."""
    atoms = square_lattice(list(np.ndindex(10, 3)))
    dense = pf.atomistic_junction(atoms, springs(atoms).toarray(), temperatures=[0, 0])
    dense = dense.replace(force_constants=scipy.sparse.csr_array(dense.force_constants).toarray())
    junction = dense if route == "dense" else as_sparse(dense)
    if "steady" in route:
        found = pf.steady_state(junction, tol=1e-3).atom_energies()
    else:
        method = "one-time" if route == "dense" else "sparse"
        found = pf.solve(junction.replace(start="equilibrium"), [0], method, 1e-3).atom_energies()
    assert_close(found, pf.steady_state(dense, tol=1e-4).atom_energies(), 3e-4)


def test_what_a_steady_state_or_a_sparse_junction_lacks_is_refused_by_name(all_large, tmp_path):
    junction = stepped(square_lattice(list(np.ndindex(8, 1))))
    steady = pf.steady_state(junction, tol=1e-2)
    for draw in (pf.write_xyz, pf.plot_currents):
        with pytest.raises(pf.InputError, match="SteadyState, which has no frames"):
            draw(steady, tmp_path / "steady.xyz" if draw is pf.write_xyz else [0])
    with pytest.raises(pf.InputError, match="Follow its current with solve"):
        pf.relaxation_time(junction, "multipole")
    swept = pf.sweep(junction, {"leads.0.temperature": [310]}, tol=1e-2, times=[0, 9], workers=1)
    assert swept["energy_change"].max() > 0 and "energy" not in swept


def test_a_center_far_hotter_than_its_leads_states_what_that_costs(all_large):
    chain = as_sparse(pf.spring_chain(30, 1, 1, t_left=0.002, t_right=0.002, t_center=10))
    with pytest.warns(pf.AccuracyWarning, match="far above the leads"):
        steady = pf.steady_state(chain, tol=1e-4)
    assert steady.local_temperatures() == pytest.approx(0.002, rel=steady.error_estimate)


def test_a_single_lead_brings_all_to_its_temperature(all_large):
    junction = as_sparse(chain("debye"))
    steady = pf.steady_state(junction.replace(leads=junction.leads[:1]), tol=1e-4)
    assert steady.current(4, 5) == 0 and steady.local_temperatures() == pytest.approx(2.0, 1e-4)


def test_a_narrow_band_against_the_dense_path(all_large):
    dense, omega = pf.spring_chain(40, 1.0, 0.7), np.linspace(0.1, 1.9, 7)
    assert_close(pf.transmission(as_sparse(dense), omega), pf.transmission(dense, omega), 1e-9)
    found, exact = (pf.steady_state(own, tol=1e-5) for own in (as_sparse(dense), dense))
    assert_close(found.local_temperatures(), exact.local_temperatures(), 1e-5)


def strip(length, width=14):
    """A disordered square lattice with three leads, too wide for the solver of narrow bands."""
    rows = [2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1) for n in (length, width)]
    matrix = np.kron(rows[0], np.eye(width)) + np.kron(np.eye(length), rows[1])
    matrix += np.diag(np.random.default_rng(1).uniform(0, 0.2, length * width))
    sites = 5, length * width - 4, length // 3 * width
    return pf.Junction(matrix, [pf.ChainLead({site: 0.9}, 2.1, 1.0) for site in sites])


@pytest.mark.parametrize(("length", "detuning"), [(3, 0), (60, 0), (60, 1e-9)])
def test_a_condensed_center_against_a_dense_inverse(length, detuning, all_large):
    junction = as_sparse(dense := strip(length))
    runs = junction.model.center.slices._substructures.values()
    assert bool(runs) == (length > 3)
    # A substructure's own frequencies are its poles, where it must not be used.
    poles = np.sqrt([value for run in runs for value in run.eigenvalues[[0, 7]]])
    omega = np.append(np.linspace(0.3, 2.8, 40), poles * junction.frequency_scale + detuning)

    surface = np.exp(2j * np.arcsin(omega / (2 * 2.1**0.5))) * -(0.9**2) / 2.1
    sites = [next(iter(lead.coupling)) for lead in dense.leads]
    expected = []
    for w, shift in zip(omega, surface, strict=True):
        matrix = w**2 * np.eye(dense.size, dtype=complex) - dense.force_constants
        matrix[sites, sites] -= shift
        green = np.linalg.solve(matrix, np.eye(dense.size)[:, sites])[sites]
        expected.append(np.abs(2 * shift.imag * green) ** 2)
    for a, b in ((0, 1), (0, 2), (2, 1)):
        found = pf.transmission(junction, omega, a, b)
        assert found == pytest.approx(np.array(expected)[:, a, b], abs=1e-9)


def test_the_reference_cross():
    cross = REFERENCE["cross"]
    atoms, arms = stored(cross["structure"]), [(-1, 0, 0), (1, 0, 0), (0, 1, 0)]
    junction = pf.atomistic_junction(
        atoms, springs(atoms), temperatures=[330, 270, 300], directions=arms
    )
    for a, b in ((0, 1), (0, 2), (2, 1)):
        found = pf.transmission(junction, cross["terahertz"], a, b, "THz")
        assert found == pytest.approx(np.array(cross["transmission"])[:, a, b], 1e-5)


def test_frequencies_go_to_dask(all_large):
    distributed = pytest.importorskip("distributed")
    junction, omega = as_sparse(chain("chain")), np.linspace(0.1, 1.9, 40)
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        found = pf.transmission(junction, omega, client=client)
    assert found == pytest.approx(pf.transmission(chain("chain"), omega), 1e-9)


def test_a_large_center_is_never_dense(tmp_path, monkeypatch):
    def refuse(matrix, *_):
        assert min(matrix.shape) < 1000, "a large matrix was made dense"
        return np.asarray(matrix @ np.eye(matrix.shape[1]))

    for kind in (scipy.sparse.csr_array, scipy.sparse.coo_array, scipy.sparse.csc_array):
        monkeypatch.setattr(kind, "toarray", refuse)
    junction = stepped(tube(400, rings=2))
    assert junction.model.zero_modes.shape[1] == 3
    report = pf.check(junction, [1000.0], 1e-3)
    assert report.costs["sparse"].fits and "Modes of the center: up to" in str(report)
    result = pf.solve(junction, [0, 20.0], "auto", 1e-3)
    result.save(tmp_path / "tube.nc")
    loaded = pf.load(tmp_path / "tube.nc")
    assert np.array_equal(loaded.atom_temperatures(), result.atom_temperatures())
    assert loaded.to_dataframe().size and pf.plot_result(loaded) and pf.plot_currents(loaded, [20])
    pf.write_xyz(loaded, tmp_path / "tube.xyz")
    monkeypatch.setenv("PHONOFLUX_MAX_GIB", "2")
    with pytest.raises(pf.TooLargeError, match="start='equilibrium'"):
        pf.solve(junction.replace(start="uncoupled"), [20.0], "auto", 1e-3)


def test_an_unstable_large_center_is_found(all_large):
    junction = chain("chain")
    with pytest.raises(pf.InputError, match=r"not positive definite.* -0\.028"):
        junction.replace(
            force_constants=scipy.sparse.csr_array(junction.force_constants - 0.7 * np.eye(10))
        )
    with pytest.raises(pf.InputError, match="imaginary"):
        as_sparse(junction).with_lead(0, coupling={0: 2.0}).require_stable()


@pytest.mark.parametrize("name", ["matrix.npz", "matrix.mtx", "matrix.mtx.gz"])
def test_files_of_sparse_matrices(name, tmp_path):
    atoms, path = tube(3, rings=2), tmp_path / name
    matrix = springs(atoms) + scipy.sparse.eye_array(3 * len(atoms))
    if name.endswith("npz"):
        scipy.sparse.save_npz(path, matrix)
    else:
        with (gzip.open if name.endswith("gz") else open)(path, "wb") as stream:
            scipy.io.mmwrite(stream, matrix, symmetry="symmetric")
    with pytest.warns(pf.ValidityWarning, match="sum rule"):
        read = pf.atomistic_junction(
            atoms, path, hessian_units="eV/angstrom^2", temperatures=[330, 300]
        )
    assert abs(read.force_constants - matrix[48:-48, 48:-48]).max() < 1e-12
    plain = pf.Junction(path, [pf.ChainLead({0: 0.1}, temperature=1)])
    assert abs(plain.force_constants - matrix).max() < 1e-12
