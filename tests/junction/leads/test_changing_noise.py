"""Temperatures that change, occupations that are not thermal, and engines."""

import shutil

import numpy as np
import pytest
from scipy.integrate import quad

import phonoflux as pf
from tests.oracles import BENCH, DATA, ClosedSystem, as_periodic, error, reference_rho

pytestmark = pytest.mark.filterwarnings(
    "error::phonoflux.AccuracyWarning", "ignore::phonoflux.ValidityWarning"
)
KNOWN, DIMER = BENCH["changing temperature"], pf.spring_chain(2, 1, 0.5, t_left=1.5, t_right=0.5)
TIMES, WAVY = (
    KNOWN["times"],
    DIMER.with_lead(0, temperature=pf.Sine(0.7, amplitude=1.2, offset=1.5)),
)
FLASH = pf.Pulse(2, 1, amplitude=1.5, offset=1)


@pytest.mark.parametrize(
    "method", ["full", "multipole", "one-time", "hartree", pf.Variant("v", lambda lead: lead)]
)
def test_the_reference(method):
    result = pf.solve(WAVY, TIMES, method, 1e-7)
    assert error(result.rho, reference_rho(KNOWN)) < result.error_estimate + 1e-8
    assert result.lead_current(0) == pytest.approx(
        pf.solve(WAVY, TIMES, "multipole", 1e-9).lead_current(0), abs=2e-7
    )


def test_other_leads_orbits_and_the_plane():
    periodic = pf.solve(
        as_periodic(DIMER, 2).with_lead(0, temperature=WAVY.leads[0].temperature), TIMES, "auto"
    )
    assert error(periodic.rho, reference_rho(KNOWN)) < 1e-6
    orbits = pf.solve(WAVY, TIMES, "langevin", samples=4000)
    assert error(orbits.rho, reference_rho(KNOWN)) < 4 * orbits.error_estimate
    assert error(pf.two_time(WAVY, TIMES, tol=1e-4).diagonal.rho, reference_rho(KNOWN)) < 1e-4


def test_the_lead_current_is_the_rate_of_the_heat():
    result = pf.solve(WAVY, [3 - 1e-3, 3, 3 + 1e-3], "multipole", 1e-9)
    rate = (result.lead_heat(0)[2] - result.lead_heat(0)[0]) / 2e-3
    assert rate == pytest.approx((2 * result.lead_current(0) - result.lead_power(0))[1], abs=1e-5)


@pytest.mark.parametrize("start", ["uncoupled", "steady"])
def test_a_constant_function_is_the_number(start):
    plain = DIMER.replace(start=start, kick={0: 0.1})
    found, known = (
        pf.solve(j, TIMES) for j in (plain.with_lead(0, temperature=lambda t: 1.5), plain)
    )
    assert error(found.rho, known.rho) < 1e-12


@pytest.mark.parametrize(
    "method", ["full", "multipole", "one-time", "hartree", "sparse", "langevin"]
)
def test_a_coupled_start_is_a_late_uncoupled_one(method):
    tol = {"sparse": 1e-3, "langevin": 0.1}.get(method, 1e-5)
    late = DIMER.with_lead(0, temperature=pf.Pulse(2, 301, amplitude=1.5, offset=1))
    known, times = pf.solve(late, 300 + np.array([0, 2, 3.5, 9]), "multipole", 1e-7), [2, 3.5, 9]
    found = pf.solve(
        DIMER.with_lead(0, temperature=FLASH).replace(start="steady"), times, method, tol
    ).change
    for read in (pf.Result.site_energies, lambda r: r.current(0, 1), lambda r: r.lead_current(0)):
        assert read(found) == pytest.approx(read(known)[1:] - read(known)[0], abs=tol / 2 + 2e-5)


def test_cooling_to_zero_keeps_the_state_physical():
    cooled = DIMER.with_leads(temperature=pf.Ramp(3, amplitude=-2, offset=2))
    result = pf.solve(cooled, [1, 3, 4, 300], "multipole", 1e-5)
    assert np.linalg.eigvalsh(result.rho).min() > -1e-5
    assert error(result.rho[-1], pf.steady_state(DIMER.with_leads(temperature=0)).rho) < 1e-4
    assert error(pf.solve(cooled, [1, 3, 4], "hartree", 1e-3).rho, result.rho[:3]) < 1e-3


def test_scattering_against_orbits():
    junction = WAVY.replace(anharmonic=pf.Anharmonic(0, quartic=0.15))
    born, orbits = pf.solve(junction, [8], "second-born", 1e-3), pf.solve(junction, [8], "langevin")
    assert error(born.rho, orbits.rho) < 4 * orbits.error_estimate


def biased(frequency):
    """Cold electrons under the bias 1.2."""
    return max(0.0, 1.2 - frequency) / (2 * frequency)


def test_an_occupation_against_normal_modes():
    def bump(w):
        return 2 * np.exp(-(((w - 1) / 0.4) ** 2))

    junction, closed = DIMER.with_lead(0, occupation=bump), ClosedSystem.of_chains(DIMER, 12, 80)
    own = np.arange(2, 82)
    w = np.sqrt(closed.uncoupled[own, own])
    closed.initial[own, own] = (bump(w) + 0.5) / w
    closed.initial[closed.total + own, closed.total + own] = (bump(w) + 0.5) * w
    for method in ("full", "multipole", "one-time", "hartree"):
        assert error(pf.solve(junction, TIMES, method).rho, closed.rho(TIMES)) < 1e-6
    orbits = pf.solve(junction, TIMES, "langevin", samples=4000)
    assert error(orbits.rho, closed.rho(TIMES)) < 4 * orbits.error_estimate


def test_electrons_under_a_bias():
    junction = DIMER.with_lead(0, occupation=biased)
    flow = quad(
        lambda w: w * pf.transmission(DIMER, w) * (biased(w) - 1 / np.expm1(2 * w)) / (2 * np.pi),
        0,
        2,
        points=[1.2],
    )[0]
    steady = pf.steady_state(junction)
    assert steady.lead_current(0) == pytest.approx(flow, rel=1e-6) == pf.heat_cumulants(junction)[0]
    step = junction.replace(start="equilibrium")
    known = pf.solve(step, [4, 90], "one-time", 1e-5)
    assert known.rho[-1] == pytest.approx(steady.rho, abs=2e-4)
    for method in ("full", "multipole", "sparse", "hartree"):
        found = pf.solve(step, [4], method, 1e-5).change
        assert found.site_energies() == pytest.approx(known.change.site_energies()[:1], abs=1e-5)
    assert not pf.solve(junction.replace(start="steady"), [3]).rho_change.any()


def otto(stroke, hot=3.0, cold=0.3, **bath):
    """The spring is 2 while hot and 1 while cold, and changes while the bath is off."""
    period = 4 * stroke
    spring = pf.Table(stroke * np.arange(5), [1, 1, 0, 0, 1], period=period)
    touch = pf.Table(stroke * np.array([0, 0.2, 0.8, 1, 2]), [0, 1, 1, 0, 0], period=period / 2)
    lead = pf.Bath({0: 1}, pf.Debye(0.2, 3), cold, "switched", switch=touch)
    if bath:
        leads = [lead.replace(temperature=pf.Pulse(1.5 * stroke, 0, hot - cold, cold, period))]
    else:
        times = stroke * np.array([0, 0.2, 0.8, 1])
        leads = [
            lead.replace(temperature=t, switch=pf.Table(times + delay, [0, 1, 1, 0], period=period))
            for t, delay in ((hot, 0), (cold, 2 * stroke))
        ]
    return pf.Junction([[1.0]], leads, drive=pf.Drive(([[1.0]], spring)))


def test_a_slow_otto_engine():
    two, one = (
        pf.periodic_state(otto(40, **kind), points=1, tol=1e-4) for kind in ({}, {"single": 1})
    )
    for cycle in (two, one):
        assert cycle.operation() == "engine" and cycle.carnot_efficiency() == pytest.approx(0.9)
        assert 0.25 < cycle.efficiency() < 1 - 0.5**0.5  # less the work of the switches
    assert one.mean_work() == pytest.approx(two.mean_work(), rel=5e-3) and "Carnot's" in repr(one)
    cooler = pf.periodic_state(otto(40, 1.1, 1.0), points=1, tol=1e-4)
    assert cooler.operation() == "refrigerator" and 0 < cooler.coefficient_of_performance() < 10
    with pytest.warns(pf.ValidityWarning, match="refrigerator"):
        assert np.isnan(cooler.efficiency())


@pytest.mark.parametrize(
    "temperature", [pf.Sine(np.pi / 10, 1.3, 0.9, 1.5), pf.Pulse(10, 0, 1, 1, 20)]
)
def test_a_cycle_with_a_changing_temperature_is_the_late_transient(temperature):
    junction = DIMER.with_leads(temperature=temperature).replace(
        drive=pf.Drive((0.4 * np.eye(2), pf.Sine(np.pi / 10, np.pi / 2)))
    )
    cycle, late = (
        pf.periodic_state(junction, points=2, tol=1e-5),
        pf.solve(junction, [200, 210, 220], "multipole", 1e-5),
    )
    assert error(cycle.rho, late.rho[:2]) < 3e-5
    assert cycle.mean_heat(0) == pytest.approx(np.diff(late.lead_heat(0)[::2])[0] / 20, abs=2e-5)
    assert cycle.mean_work() == pytest.approx(np.diff(late.work()[::2])[0] / 20, abs=2e-5)
    assert not cycle.efficiency() > cycle.carnot_efficiency()


def test_repeating_shapes_in_every_stepper():
    junction = DIMER.with_lead(0, switch=pf.Pulse(0.7, 0.1, period=1.1))
    by_hand = DIMER.with_lead(0, switch=lambda t: 0.1 <= t % 1.1 < 0.8)
    kinks = np.add.outer(1.1 * np.arange(6), [0.1, 0.8])
    known = pf.solve(by_hand.replace(breakpoints=kinks), [6], "multipole", 1e-8).rho
    assert max(error(pf.solve(junction, [6], m).rho, known) for m in ("full", "multipole")) < 1e-6


def test_files_and_cases(tmp_path):
    (tmp_path / "case.toml").write_text(
        "[center]\nsites = 2\nspring = 1\ntemperature = 1\n[[leads]]\nsite = 0\ncoupling = 0.5\n"
        "temperature = { shape = 'sine', frequency = 0.7, amplitude = 1.2, offset = 1.5 }\n"
        "[[leads]]\nsite = 1\ncoupling = 0.5\ntemperature = 0.5\n"
    )
    junction = pf.read_case(tmp_path / "case.toml").junction
    pf.solve(junction, TIMES).save(tmp_path / "r.nc")
    assert (
        error(pf.solve(pf.load(tmp_path / "r.nc").junction, TIMES).rho, reference_rho(KNOWN)) < 1e-6
    )
    for changes in ({"temperature": lambda t: 1 + t}, {"occupation": biased}):
        result = pf.solve(DIMER.with_lead(0, **changes).replace(start="steady", kick={0: 1}), [2])
        result.save(tmp_path / "r.nc")
        assert pf.load(tmp_path / "r.nc").energy() == pytest.approx(result.energy())
    assert "at first" in repr(junction) and "multipole" in repr(pf.check(junction, [5]))


def test_a_result_of_format_7(tmp_path):
    stored = pf.load(shutil.copy(DATA / "format_7_result.nc", tmp_path))
    again = pf.solve(stored.junction, stored.times)
    assert error(again.rho, stored.rho) < 2e-6
    assert again.lead_heat(0) == pytest.approx(stored.series["lead_heat"][:, 0], abs=5e-6)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: WAVY.replace(start="equilibrium"), "Let it begin there"),
        (lambda: pf.solve(DIMER.with_lead(0, temperature=lambda t: 1 - t), [3]), "keep it at 0"),
        (lambda: pf.solve(DIMER.with_lead(0, occupation=lambda w: 1 - w), [3]), "0 or more"),
        (lambda: pf.solve(WAVY, [1], "analytic"), "temperature that changes"),
        (lambda: pf.solve(WAVY, [1], "wb-2"), "temperature that changes"),
        (lambda: pf.solve(WAVY, [1], "hartree", checkpoint="never"), "only 'full'"),
        (lambda: pf.steady_state(WAVY), "constant"),
        (lambda: WAVY.with_lead(0, occupation=biased), "plain number"),
        (lambda: pf.Pulse(2, 1, period=2.5), "within its period"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(pf.InputError, match=message):
        attempt()


def test_sparse_with_atoms_and_a_step_beside():
    cage = pf.carbon_cage().junction(
        [pf.Contact([n], pf.Debye(0.02, 0.06), 300, 1.0) for n in (0, 19)]
    )
    flash = pf.Table([0, 10, 30], [300, 900, 300])
    junction = cage.with_lead(0, temperature=flash).with_lead(1, temperature=250)
    junction = junction.replace(start="equilibrium", temperature=300)
    found, known = (
        pf.solve(junction, [0, 20, 80], m, 1e-3).change for m in ("sparse", "multipole")
    )
    for read in (
        pf.Result.atom_energies,
        lambda r: r.atom_pair_currents()[1],
        lambda r: r.lead_current(0),
    ):
        assert np.abs(read(found) - read(known)).max() < 1e-3 * np.abs(read(known)).max()
