import pickle

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT

import phonoflux as pf
from atomistic.anharmonic.regions import with_sum_rule
from atomistic.interfaces.inelastic import convergence
from atomistic.interfaces.inelastic.equations import InelasticEquations
from atomistic.interfaces.inelastic.grids import ScatteringGrid
from junction.numerics.fixed_point import fixed_point
from junction.reading.archives import ArrayStore
from junction.units import PHYSICAL
from tests.atomistic.anharmonic.models import lattice, on_bonds
from tests.atomistic.anharmonic.test_third_order import write_tdep
from tests.oracles import ATOMS, EXTENSIONS, PUBLIC


def joined(dimensions, **options):
    light = lattice(dimensions, **options)
    return pf.Interface(light, light.with_masses(50))


def solved(region, grid, left, right):
    equations = InelasticEquations(region, grid, left, right, 1)
    unknowns = fixed_point(equations, equations.first_guess(), 1e-6, 200)[0]
    return equations, equations.spectra(unknowns)


def test_against_sums_over_all_frequencies_and_the_whole_tensor():
    """Three rows of a square lattice, closed into a ring, with nothing split or transformed."""
    region, count, (hot, cold) = joined(2).region(2, None), 24, (0.7, 0.3)
    equations, spectra = solved(region, ScatteringGrid((3, 1, 1), count), hot, cold)
    omega, masses, eye = equations.omega, np.array([20.0, 20, 50, 50]), np.eye(36)
    ring, row = np.roll(np.eye(3), 1, 0), np.eye(4, k=1)
    along, across = np.diag([4, 1.5, 1.5]), np.diag([1.5, 4, 1.5])
    transverse = np.kron(2 * np.eye(3) - ring - ring.T, across)
    steps = np.kron(np.eye(3), along)
    root = np.sqrt(masses.repeat(9))
    matrix = (
        np.kron(2 * np.eye(4) - row - row.T, steps) + np.kron(np.eye(4), transverse)
    ) / np.outer(root, root)
    modes = np.linalg.eigh(transverse + 1e-3 * steps)[1]
    springs, shifts = (np.diag(modes.T @ own @ modes) for own in (steps, transverse))
    leads = []
    for end in (0, 3):
        x = 1 + (shifts - masses[end] * omega[:, None] ** 2 - 1e-12j) / (2 * springs)
        own = (
            -(springs * (x - np.sqrt(x - 1) * np.sqrt(x + 1)) / masses[end])[:, None]
            * modes
            @ modes.T
        )
        leads.append(np.array([np.kron(np.diag(np.eye(4)[end]), block) for block in own]))
    place = np.arange(36).reshape(4, 3, 3)
    bonds = [(place[n, m, 0], place[n + 1, m, 0]) for n in range(3) for m in range(3)]
    bonds += [(place[n, m, 1], place[n, (m + 1) % 3, 1]) for n in range(4) for m in range(3)]
    vectors = np.array([(eye[b] - eye[a]) / root for a, b in bonds])
    widths = [1j * (own - own.conj().mT) for own in leads]
    filled = [1 / np.expm1(omega / t)[:, None, None] for t in (hot, cold)]
    inward = 1e-3 * omega[:, None, None] * eye
    outward = 2 * inward
    for _ in range(150):
        green = np.linalg.inv(
            omega[:, None, None] ** 2 * eye - matrix - sum(leads) + 0.5j * (outward - inward)
        )
        lesser = green @ (filled[0] * widths[0] + filled[1] * widths[1] + inward) @ green.conj().mT
        spectral = 1j * (green - green.conj().mT)
        line = (
            vectors
            @ np.concatenate([lesser[::-1].conj(), [0 * eye], lesser + spectral])
            @ vectors.T
        )
        square = np.apply_along_axis(lambda own: np.convolve(own, own, "same"), 0, line)
        kernel = vectors.T @ square @ vectors * 12**2 * PHYSICAL.energy / 2 * omega[0] / (2 * np.pi)
        inward, outward = (
            0.3 * inward + 0.7 * kernel[count - 1 :: -1].conj(),
            0.3 * outward + 0.7 * kernel[count + 1 :],
        )
    for sign, width, n, found in zip((1, -1), widths, filled, spectra[1:], strict=True):
        flow = (
            sign * omega * np.einsum("wab,wba->w", width, n * spectral - lesser).real / (6 * np.pi)
        )
        assert found == pytest.approx(flow, abs=2e-4 * flow.max())
    assert spectra[1].sum() == pytest.approx(spectra[2].sum(), rel=1e-5)
    assert np.abs(spectra[1] - spectra[2]).max() > 0.01 * spectra[1].max()


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="no public data")
def test_the_reference_on_one_grid():
    """A benchmark follows it to convergence."""
    silicon, known = (
        pf.read_force_constants(PUBLIC / EXTENSIONS["interface"]["crystal"]),
        ATOMS["inelastic"],
    )
    silicon = silicon.with_third_order(on_bonds(silicon.atoms, -40, 2.5))
    interface, middle = (
        pf.Interface(silicon, silicon.with_masses(72.63)),
        800 / PHYSICAL.temperature,
    )
    equations = InelasticEquations(
        interface.region(2, None), ScatteringGrid((4, 4, 1), 128), 1.005 * middle, 0.995 * middle, 1
    )
    unknowns = fixed_point(equations, equations.first_guess(), 2e-3, 60)[0]
    elastic, left, right = (
        equations.spectra(unknowns).sum(axis=1) * equations.spacing * interface.per_area / 8
    )
    assert left - elastic == pytest.approx(known["gain"][1], rel=known["relative_accuracy"])
    assert left == pytest.approx(right, rel=5e-3)


def test_limits_and_invariances():
    interface = joined(2, cubic=-30.0)
    found, report = interface.conductance([0, 600], 0.02, inelastic=1), interface.scattering
    assert found[0] == 0 and report.mismatch[1] < 5e-3 and interface.error_estimate < 0.02
    assert abs(found[1] / report.elastic[1] - 1) > 0.01
    terahertz, *spectra = report.spectra[1]
    totals = report.elastic[1], found[1], found[1]
    assert np.sum(spectra, axis=1) * terahertz[0] == pytest.approx(totals, rel=5e-3)
    light = lattice(2, cubic=-30.0)
    exchanged = pf.Interface(light.with_masses(50).repeated((2, 2, 1)), light, axis=1)
    assert exchanged.conductance(600, 0.02, inelastic=1) == pytest.approx(found[1], rel=2e-3)
    assert interface.heat_flux(600, 600, 0.02, inelastic=1) == 0
    assert interface.heat_flux(590, 610, 0.02, inelastic=1) == pytest.approx(
        -20 * found[1], rel=5e-3
    )
    faint = joined(2, cubic=-1e-3)
    assert faint.conductance(600, 0.02, inelastic=1) == pytest.approx(
        faint.scattering.elastic[0], rel=1e-4
    )


def test_equal_temperatures_keep_detailed_balance():
    equations = InelasticEquations(
        joined(3).region(1, None), ScatteringGrid((3, 3, 1), 30), 0.5, 0.4, 1
    )
    green = equations._bare[0]
    spectral, filled = 1j * (green - green.conj().mT), equations._filled
    emitted, absorbed = equations.self_energy(
        (filled + 1) * spectral, filled * spectral, equations.spacing, 1
    )
    assert absorbed == pytest.approx(
        filled * (emitted - absorbed), abs=1e-10 * np.abs(emitted).max()
    )


def test_the_error_estimate_of_a_wire_holds():
    interface = joined(1, cubic=-20.0)
    rough, estimate = interface.conductance(500, 0.02, inelastic=3), interface.error_estimate
    assert rough == pytest.approx(
        interface.conductance(500, 2e-3, inelastic=3), rel=estimate + 2e-3, abs=0
    )


@pytest.fixture(scope="module")
def copper():
    return pf.Crystal.from_calculator(bulk("Cu", a=3.59), EMT(), (4, 4, 4), order=3)


def test_a_cut_tensor_gets_its_sum_rule_back(copper):
    region = pf.Interface(copper, copper).region(2, None).constants
    assert np.abs(region.drift()).max() < 1e-9 and region.asymmetry() < 1e-9
    bonds = on_bonds(copper.atoms, -9.0, 3).placed(region.atoms, partly=True)
    inside = with_sum_rule(bonds).merged(on_bonds(region.atoms, 9.0, 3))
    assert np.abs(bonds.drift()).max() > 1 and np.abs(inside.values).max() < 1e-10


def test_from_two_structures_as_from_two_crystals(copper, monkeypatch):
    heavy = bulk("Cu")
    heavy.set_masses([197])
    between = pf.Interface.between(
        bulk("Cu"), heavy, EMT(), depth=3, termination=(0, 0), orientation=0
    )
    currents = []
    for interface in (between, pf.Interface(copper, copper.with_masses(197))):
        elastic, left, _ = solved(
            interface.region(1, 3.0), ScatteringGrid((3, 3, 1), 60), 0.7, 0.6
        )[1].sum(axis=1)
        currents.append(left / elastic - 1)
    assert currents[0] == pytest.approx(currents[1], rel=0.1) and currents[0] > 0.02
    with pytest.raises(pf.InputError, match="lost its calculator"):
        pickle.loads(pickle.dumps(between)).conductance(300, inelastic=2)
    monkeypatch.setenv("PHONOFLUX_MAX_GIB", "1000")  # or it would be refused for its size first
    with pytest.raises(pf.InputError, match="beyond the atoms"):
        between.conductance(300, inelastic=12)


def test_an_iteration_that_stalls_ends_soon_and_says_so(monkeypatch):
    calls = []

    def receding(self, unknowns):
        calls.append(self.grid)
        return unknowns * np.float32(0.7 - 1e-3 * len(calls))

    monkeypatch.setattr(InelasticEquations, "__call__", receding)
    monkeypatch.setattr("atomistic.interfaces.inelastic.grids._MOST_GRIDS", 3)
    interface = joined(1)
    with pytest.warns(pf.AccuracyWarning):
        interface.conductance(400, 0.02, inelastic=2)
    assert interface.error_estimate > 0.02 and len(calls) <= 3 * 100


def test_a_stopped_run_resumes(tmp_path, monkeypatch):
    calls, plain, stop = [], InelasticEquations.__call__, [np.inf]

    def counted(self, unknowns):
        calls.append(self.grid.count)
        if len(calls) > stop[0]:
            raise KeyboardInterrupt
        return plain(self, unknowns)

    monkeypatch.setattr(InelasticEquations, "__call__", counted)
    monkeypatch.setattr(convergence, "_SAVE_AFTER", 0.0)
    whole, total = joined(1).conductance(400, 0.02, inelastic=2), len(calls)
    stop[0] = 2 * total - 2
    with pytest.raises(KeyboardInterrupt):
        joined(1).conductance(400, 0.02, inelastic=2, store=tmp_path)
    calls.clear()
    assert joined(1).conductance(400, 0.02, inelastic=2, store=tmp_path) == pytest.approx(
        whole, rel=1e-3, abs=0
    )
    assert 0 < len(calls) < total / 2 and not list(tmp_path.glob("*unfinished*"))
    calls.clear()
    joined(1).conductance(400, 0.02, inelastic=2, store=tmp_path)
    assert not calls


def test_a_worker_that_cannot_see_the_store_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(convergence, "_SAVE_AFTER", 0.0)
    region, store = joined(1).region(2, None), ArrayStore(tmp_path / "elsewhere", 2)
    store.folder.rmdir()
    found = convergence.converged(convergence.Task(region, 0.81, 0.79, 1.0, 1, store, "state"))
    assert found["error"] < 1 and not store.folder.exists()


def test_the_command_a_case_and_dask(tmp_path, monkeypatch, command):
    from distributed import Client

    monkeypatch.chdir(tmp_path)
    wire = lattice(1).repeated((2, 1, 1)).with_masses([20, 30])
    second = write_tdep(wire, tmp_path)[0].name
    options = ["--right-masses", "50", "--inelastic", "1", "-T", "400", "--tol", "0.03"]
    run = command(
        "interface", second, second, *options, "-o", "g.csv", "--tables", "t", "--plot", "g.png"
    )
    assert "depends on their number" in run.output and (tmp_path / "t/spectrum.csv").exists()
    read = pf.read_force_constants(second)
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        expected = pf.Interface(read, read.with_masses(50)).conductance(
            400, 0.03, inelastic=1, client=client
        )
    assert np.loadtxt("g.csv", delimiter=",", skiprows=1)[2] == pytest.approx(
        expected, rel=1e-4, abs=0
    )
    sides = (
        f'[interface.left]\nfile = "{second}"\n[interface.right]\nfile = "{second}"\nmasses = 50\n'
    )
    (tmp_path / "c.toml").write_text(
        f"tol = 0.03\n[interface]\ninelastic = 1\ntemperatures = [400]\n{sides}"
    )
    assert f"{expected:.4g}"[:4] in command("interface", "c.toml").output
    assert "Scattering adds" in command("check", "c.toml").output
    harmonic = pf.read_force_constants(second, third_order=False)
    with pytest.raises(pf.InputError, match="right crystal has none"):
        pf.Interface(read, harmonic).conductance(300, inelastic=1)
