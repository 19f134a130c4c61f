import json
import shutil
import warnings
from functools import reduce

import numpy as np
import pytest
from scipy.integrate import simpson

import phonoflux as pf
from kb_solver.anharmonic import estimates
from kb_solver.anharmonic.past.stored import Past
from kb_solver.anharmonic.stepper import AnharmonicStepper
from kb_solver.two_time import checkpoint
from tests.oracles import DATA, EXTENSIONS, ROOT, error, extension_dimer, reference_rho

pytestmark = pytest.mark.filterwarnings(
    "error::phonoflux.AccuracyWarning", "ignore::phonoflux.ValidityWarning"
)
BOTH = ["hartree", "second-born"]
TERMS = [pf.Anharmonic(**term) for term in EXTENSIONS["hartree"]["anharmonic"]]
DIMER = extension_dimer(anharmonic=TERMS)
SHAKE = pf.Drive((np.diag([0.2, 0]), pf.Sine(0.9)))


@pytest.mark.parametrize("method", BOTH)
def test_the_reference_transient(method):
    known = EXTENSIONS[method]
    result = pf.solve(DIMER, known["times"], method)
    assert result.rho == pytest.approx(reference_rho(known), abs=1e-6)
    assert result.mean == pytest.approx(np.array(known["mean"]), abs=1e-6)
    assert result.anharmonic_energy() == pytest.approx(known["potential"], abs=1e-6)
    assert result.lead_power(1) == pytest.approx(np.array(known["lead_power"])[:, 1], abs=1e-6)
    assert result.commutator(0) == pytest.approx(1j, abs=1e-6)


@pytest.mark.parametrize(
    ("row", "errors"),
    [
        (1, (2.5e-3, 5.1e-4)),
        (3, (1.4e-2, 5.7e-3)),
        (4, (2.7e-2, 2.1e-2)),
        (5, (9.4e-3, 3.3e-3)),
        (7, (4.7e-2, 4.8e-2)),
    ],
)
def test_the_errors_against_exact_values(row, errors):
    exact = json.loads((DATA / "heom.json").read_text())[row]
    leads = [pf.ChainLead({0: 0.35}, 1, t) for t in (0.8, 0.2)]
    junction = pf.Junction(
        [[1]], leads, 0.4, anharmonic=pf.Anharmonic(0, None, None, exact["cubic"], exact["quartic"])
    )
    for method, expected in zip(BOTH, errors, strict=True):
        result = pf.solve(junction, range(13), method, 1e-5)
        assert np.abs(result.rho[:, 0, 0] - exact["u2"]).max() == pytest.approx(expected, rel=0.04)
    assert result.hartree_distance * np.abs(result.rho).max() > expected


@pytest.mark.parametrize("method", BOTH)
def test_zero_terms_give_full(method):
    junction = extension_dimer(drive=SHAKE, kick={1: 0.3}).with_lead(0, switch=pf.Ramp(2))
    times, silent = [0, 1.5, 7], junction.replace(anharmonic=[pf.Anharmonic(bond=(0, 1))])
    found, full = pf.two_time(silent, times, method, 1e-8), pf.two_time(junction, times, tol=1e-8)
    assert found.correlation == pytest.approx(full.correlation, abs=2e-8)
    assert found.diagonal.lead_current(0) == pytest.approx(full.diagonal.lead_current(0), abs=2e-8)


@pytest.mark.parametrize("method", BOTH)
def test_the_energy_of_the_center_and_of_each_site_balances(method):
    junction = DIMER.replace(drive=SHAKE, masses=[1, 1.7]).with_lead(1, switch=pf.SmoothStep(1))
    times = np.linspace(0, 6, 601)
    result = pf.solve(junction, times, method, 1e-7)
    gained = result.site_energies()[-1] - result.site_energies()[0]
    inflow = [
        result.lead_power(0) + result.drive_power() - result.current(0, 1),
        result.lead_power(1) + result.current(0, 1),
    ]
    assert gained == pytest.approx(simpson(inflow, x=times), abs=3e-7)
    assert result.mode_energies().sum(axis=1) == pytest.approx(result.energy())


def test_the_order_of_convergence():
    exact = pf.solve(DIMER, [9.6], "second-born", step=0.05).rho
    errors = [error(pf.solve(DIMER, [9.6], "second-born", step=h).rho, exact) for h in (0.2, 0.1)]
    assert np.log2(errors[0] / errors[1]) > 9


def diagonalised(junction, time, levels=16):
    """<u u> of two coupled oscillators at T = 0, in a basis of their own quanta."""
    squares, modes = np.linalg.eigh(junction.force_constants)
    w, lower, one = np.sqrt(squares), np.diag(np.sqrt(np.arange(1, levels)), 1), np.eye(levels)
    ladders = [np.kron(lower, one), np.kron(one, lower)]
    u = np.tensordot(
        modes, [(a + a.T) / np.sqrt(2 * own) for a, own in zip(ladders, w, strict=True)], 1
    )
    energy = sum(own * a.T @ a for a, own in zip(ladders, w, strict=True))
    for term in junction.anharmonic:
        x = u[term.site] if term.bond is None else u[1] - u[0]
        energy += (
            term.cubic * reduce(np.matmul, [x] * 3) / 6
            + term.quartic * reduce(np.matmul, [x] * 4) / 24
        )
    values, states = np.linalg.eigh(energy)
    moved = u @ (states @ (np.exp(-1j * values * time) * states[0]))
    return (moved.conj() @ moved.T).real


@pytest.mark.parametrize(("method", "power"), [("hartree", 2), ("second-born", 3)])
def test_the_error_against_a_closed_system_falls_with_the_right_power(method, power):
    errors = []
    for g in (0.006, 0.003):
        terms = [
            pf.Anharmonic(site=0, quartic=2 * g),
            pf.Anharmonic(bond=(0, 1), cubic=g, quartic=g),
        ]
        junction = pf.Junction(
            DIMER.force_constants, [pf.ChainLead({0: 0.0}, 1, 0)], anharmonic=terms
        )
        errors.append(
            error(pf.solve(junction, [3], method, 1e-11).rho[0, :2, :2], diagonalised(junction, 3))
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(power, abs=0.15)


def test_the_plane_obeys_its_symmetry_and_its_equation():
    times = np.array([1, 4.999, 5, 5.001])
    plane = pf.two_time(DIMER, times, "second-born", 1e-8)
    connected, mean = plane.correlation, plane.diagonal.mean
    assert connected[2, 2] + np.outer(mean[2], mean[2]) == pytest.approx(
        plane.diagonal.rho[2], abs=1e-8
    )
    assert (connected[3, 0, :2] - connected[1, 0, :2]) / 0.002 == pytest.approx(
        connected[2, 0, 2:], abs=1e-6
    )
    cut = pf.two_time(DIMER, times, "second-born", step=0.1, memory=30)
    assert cut.correlation == pytest.approx(connected, abs=1e-6)


def test_a_cut_memory_knows_its_error(monkeypatch):
    junction = pf.Junction(
        [[1]], [pf.ChainLead({0: 0.6}, 1, t) for t in (1, 0.3)], anharmonic=TERMS[:1]
    )
    times = np.linspace(0, 50, 11)
    whole = pf.solve(junction, times, "second-born", 1e-5)
    for memory in (3, 5):
        with pytest.warns(pf.AccuracyWarning, match="raise memory"):
            cut = pf.solve(junction, times, "second-born", 1e-5, memory=memory)
        assert error(cut.rho, whole.rho) < cut.error_estimate < (0.1 if memory == 3 else 1e-3)
    # Dropping the old columns changes nothing.
    monkeypatch.setattr(Past, "_forget", lambda *_: None)
    assert error(cut.rho, pf.solve(junction, times, "second-born", step=0.15, memory=5).rho) < 1e-5


@pytest.mark.parametrize(("tol", "strength"), [(1e-6, 0.4), (1e-3, 1.5)])
def test_a_lean_past_stays_within_its_estimate(monkeypatch, tol, strength):
    junction = pf.spring_chain(2, 1, 0.5, t_left=1, t_right=0.2, phi4=(strength / 3, strength))
    times = np.linspace(0, 16, 9)
    exact = pf.two_time(junction, times, "second-born", 1e-8)
    monkeypatch.setattr(estimates, "uses_single_precision", lambda _: True)
    found = pf.two_time(junction, times, "second-born", tol)
    estimate = found.diagonal.error_estimate
    assert 0 < error(found.correlation, exact.correlation) < estimate < tol
    assert found.diagonal.energy() == pytest.approx(exact.diagonal.energy(), rel=estimate)


def test_threads_do_not_change_the_answer(monkeypatch):
    def plane(threads):
        monkeypatch.setattr(estimates, "usable_threads", lambda: threads)
        return pf.two_time(DIMER, [1, 4, 30], "second-born", 1e-3).correlation

    assert (plane(3) == plane(1)).all()


@pytest.mark.parametrize(
    ("method", "options"), [("hartree", {}), ("second-born", {}), ("second-born", {"memory": 4})]
)
@pytest.mark.parametrize("often", [True, False])
def test_a_checkpoint_continues(tmp_path, monkeypatch, method, options, often):
    monkeypatch.setattr(checkpoint.Checkpoint, "due", lambda _: often)
    options = {"step": 0.125, **options}
    pf.solve(DIMER, [9], method, checkpoint=tmp_path / "c", **options)
    resumed = pf.solve(DIMER, [3, 15], method, checkpoint=tmp_path / "c", **options)
    whole = pf.solve(DIMER, [3, 15], method, **options)
    assert resumed.details["resumed_steps"] == 72 and error(resumed.rho, whole.rho) < 1e-9
    assert resumed.energy() == pytest.approx(whole.energy(), abs=1e-8)


@pytest.mark.parametrize("step", [None, 0.0625])
def test_a_checkpoint_serves_runs_with_a_full_past_and_a_lean_one(tmp_path, monkeypatch, step):
    exact = pf.solve(DIMER, [9, 15], "second-born", 1e-9)
    monkeypatch.setattr(estimates, "uses_single_precision", lambda workload: workload.points > 1)
    options = {"step": step, "checkpoint": tmp_path / "c"}
    first = pf.solve(DIMER, [9], "second-born", **options)
    longer = pf.solve(DIMER, [9, 15], "second-born", **options)
    again = pf.solve(DIMER, [9], "second-born", **options)
    assert longer.details["resumed_steps"] and again.details["resumed_steps"]
    assert error(longer.rho, exact.rho) < longer.error_estimate < 1e-6
    assert error(again.rho, exact.rho[:1]) < again.error_estimate
    assert again.error_estimate > max(first.error_estimate, 4e-7)


def test_every_kind_of_lead_and_physical_units():
    length, kelvin, tau = 0.254272, 750.2805, 10.1805057
    leads = [
        pf.PeriodicLead([[2.0]], [[-1.0]], [[0.45], [0]], 1.5 * kelvin),
        pf.ChainLead({1: 0.3 * 2}, 1.44, 0.3 * kelvin),
    ]
    terms = [
        pf.Anharmonic(site=0, quartic=f"{0.5 / length**2} eV/Å^4"),
        pf.Anharmonic(vector=[-1, 2], cubic=0.2 / length, quartic=0.3 / length**2),
    ]
    heavy = DIMER.force_constants * np.outer([1, 2], [1, 2])
    junction = pf.Junction(heavy, leads, 0.6 * kelvin, "physical", [1, 4], anharmonic=terms)
    known = EXTENSIONS["second-born"]
    result = pf.solve(junction, tau * np.array(known["times"]), "second-born")
    assert result.rho == pytest.approx(reference_rho(known), abs=3e-6)
    assert result.anharmonic_energy() == pytest.approx(
        length**2 * np.array(known["potential"]), rel=2e-5
    )


@pytest.mark.parametrize("method", [*BOTH, "langevin"])
def test_a_runaway_keeps_what_came_before(method):
    junction = pf.spring_chain(1, 0.5, 0.4, t_left=2, t_right=2, t_center=0.1, phi4=(0.7, 0))
    with pytest.raises(pf.RunawayError, match=r"runs away after t = .*no lower bound") as caught:
        pf.solve(junction, np.arange(0, 60.0), method, 1e-4)
    assert 1 <= caught.value.result.times[-1] <= caught.value.time < 59
    assert np.isfinite(caught.value.result.energy()).all()


def test_a_runaway_is_told_by_its_fourth_moment_without_finer_passes(monkeypatch):
    lengths, plain = set(), AnharmonicStepper._solve_triangle
    monkeypatch.setattr(
        AnharmonicStepper, "_solve_triangle", lambda *own: lengths.add(own[3]) or plain(*own)
    )
    with pytest.raises(pf.RunawayError, match="unstable at this strength"):
        pf.solve(
            pf.spring_chain(4, 1, 1, t_left=1.2, t_right=0.8, phi4=0.15), [150], "second-born", 1e-4
        )
    assert max(lengths) / min(lengths) < 3


def test_auto_says_what_it_takes_and_how_far_to_trust_it():
    with pytest.warns(pf.ValidityWarning, match="approximation"):
        assert pf.solve(DIMER, [2], "auto").method == "second-born"
    with pytest.warns(pf.ValidityWarning, match="differs from 'hartree'"):
        pf.solve(
            pf.spring_chain(4, 1, 0.9, t_left=0.6, t_right=0.3, phi4=1), [6], "second-born", 1e-3
        )


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        *(
            (lambda m=m: pf.solve(DIMER, [1], m), f"'{m}' is harmonic")
            for m in ("full", "wb", "analytic", "multipole", "one-time")
        ),
        (lambda: pf.steady_state(DIMER), "'full' is harmonic"),
        (lambda: pf.transmission(DIMER, 1), "anharmonic terms"),
        (lambda: pf.conductance(DIMER, 1), "anharmonic terms"),
        (lambda: pf.spectral_function(DIMER, 1, wide_band=False), "anharmonic terms"),
        (lambda: pf.relaxation_time(DIMER, "multipole"), "anharmonic terms"),
        (lambda: pf.periodic_state(DIMER.replace(drive=SHAKE)), "anharmonic terms"),
        (lambda: pf.solve(pf.with_probes(DIMER, 0.1), [1], "hartree"), "floating"),
        (lambda: pf.solve(DIMER, [1], "hartree", memory=3), "memory applies to 'second-born'"),
        (lambda: pf.solve(pf.spring_chain(32, phi4=0.1), [50_000], "second-born"), "memory=[0-9]"),
        (lambda: pf.Anharmonic(site=0, bond=(0, 1)), "exactly one"),
        (lambda: pf.Anharmonic(bond=(1, 1)), "two different"),
        (lambda: extension_dimer(anharmonic=[pf.Anharmonic(site=2)]), "coordinate"),
        (lambda: extension_dimer(anharmonic=[pf.Anharmonic(0, cubic="1 eV/Å^3")]), "natural units"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(pf.InputError, match=message):
        attempt()


@pytest.mark.parametrize("method", ["second-born", "langevin"])
def test_a_case_in_files_and_sweeps(tmp_path, method):
    case = pf.read_case(ROOT / "examples" / "anharmonic.toml").with_values({"time.end": 3})
    result = pf.solve(case.junction, case.times, method, 1e-4, keep=["energies", "currents"])
    result.save(tmp_path / "r.nc")
    again = pf.load(tmp_path / "r.nc")
    assert (
        again.junction.anharmonic == case.junction.anharmonic and len(case.junction.anharmonic) == 4
    )
    assert again.to_dataframe().equals(result.to_dataframe()) and (again.mean == result.mean).all()
    swept = pf.sweep(
        case, {"anharmonic.0.quartic": [0.1, 0.3]}, ["energy"], method=method, workers=1
    )
    assert swept["energy"][0].to_numpy() == pytest.approx(result.energy())
    assert (swept["energy"][1] > swept["energy"][0]).all()


def test_check_and_compare():
    report = repr(pf.check(DIMER, [10]))
    assert "from 'hartree': 3.2%" in report and "langevin" in report
    table = pf.compare(DIMER, [0, 4], tol=1e-4)
    assert list(table) == ["second-born", "hartree", "langevin"] and "Second Born" in repr(table)
    assert table.rho_distances["hartree"] == pytest.approx(
        table["second-born"].hartree_distance, rel=0.02
    )


def test_a_checkpoint_of_format_2_continues(tmp_path):
    saved, known = (
        shutil.copy(DATA / "checkpoint_format_2.npz", tmp_path),
        EXTENSIONS["second-born"],
    )
    result = pf.solve(DIMER, known["times"][:3], "second-born", step=0.125, checkpoint=saved)
    assert result.details["resumed_steps"] == 12
    assert result.rho == pytest.approx(reference_rho(known)[:3], abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*raise memory")
@pytest.mark.parametrize(
    ("name", "method", "options"),
    [
        ("2_hartree", "hartree", {}),
        ("2_memory", "second-born", {"memory": 3}),
        ("3", "second-born", {"memory": 3}),
    ],
)
def test_stored_checkpoints_continue(tmp_path, name, method, options):
    term = pf.Anharmonic(0, cubic=0.2, quartic=0.5)
    junction = pf.Junction([[1]], [pf.ChainLead({0: 0.6}, 1, 1)], anharmonic=term)
    saved = shutil.copy(DATA / f"checkpoint_format_{name}.npz", tmp_path)
    resumed = pf.solve(junction, [3, 12], method, step=0.125, checkpoint=saved, **options)
    whole = pf.solve(junction, [3, 12], method, step=0.125, **options)
    assert resumed.details["resumed_steps"] == 60 and error(resumed.rho, whole.rho) < 1e-9


def test_a_cut_memory_knows_its_error_in_a_weakly_damped_chain():
    chain = pf.spring_chain(3, 1, 0.3, t_left=1, t_right=0.2, phi4=(0.1, 0.4))
    times = np.linspace(0, 40, 11)
    with pytest.warns(pf.AccuracyWarning, match="raise memory"):
        cut = pf.solve(chain, times, "second-born", 1e-3, memory=15)
    true = error(cut.rho, pf.solve(chain, times, "second-born", 1e-3).rho)
    assert true < cut.error_estimate < 3 * true


def test_where_the_distance_from_hartree_is_no_bound_a_warning_says_so():
    times, levels = np.linspace(0, 50, 201), np.arange(40)
    x = np.diag(np.sqrt(levels[1:] / 2), 1)
    energies, states = np.linalg.eigh(np.diag(levels) + np.linalg.matrix_power(x + x.T, 4) / 48)
    start = states.T * np.exp(-levels / 0.22) @ states * -np.expm1(-1 / 0.22)
    phases, square = (
        np.exp(-1j * np.outer(times, energies)),
        states.T @ (x + x.T) @ (x + x.T) @ states,
    )
    exact = np.einsum("ta,ab,tb->t", phases, start * square, phases.conj()).real
    term = [pf.Anharmonic(site=0, quartic=0.5)]
    site = pf.Junction([[1.0]], [pf.ChainLead({0: 0.01}, 1, 0.22)], anharmonic=term)
    with pytest.warns(pf.ValidityWarning, match="too weakly damped"):
        result = pf.solve(site, times, "second-born", 1e-3)
    assert np.abs(result.rho[:, 0, 0] - exact).max() > result.hartree_distance * exact.max()
    with warnings.catch_warnings(action="error"):
        early = pf.solve(site, times[:41], "second-born", 1e-3)
        pf.solve(site.with_leads(coupling={0: 0.4}), [20], "second-born", 1e-3)
    assert np.abs(early.rho[:, 0, 0] - exact[:41]).max() < early.hartree_distance * exact.max()
