"""Every exact method against normal modes, and the laws that all methods must obey."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import phonoflux as pf
from tests.oracles import (
    EXACT,
    METHODS,
    ClosedSystem,
    error,
    landauer,
    normal_modes,
    reference_junction,
)

TEMPERATURES = st.one_of(st.just(0.0), st.floats(0.01, 1), st.floats(1, 100))


@st.composite
def junctions(draw):
    size, count = draw(st.integers(1, 6)), draw(st.integers(1, 3))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    mixing = np.linalg.qr(random.normal(size=(size, size)))[0]
    stiffness = (mixing * random.uniform(0.02, 5, size)) @ mixing.T
    leads = []
    for _ in range(count):
        contact = random.uniform(-1, 1, size) * (random.random(size) < 0.4)
        contact[random.integers(size)] = random.uniform(0.05, 1)
        spring = random.uniform(0.3, 3)
        stiffness += np.outer(contact, contact) / spring  # keeps the junction stable
        leads.append(pf.ChainLead(dict(enumerate(contact)), spring, draw(TEMPERATURES)))
    return pf.Junction(stiffness, leads, draw(TEMPERATURES))


@pytest.mark.parametrize("method", EXACT)
@settings(max_examples=25)
@given(junctions(), st.floats(0.1, 25))
def test_true_error_is_below_the_estimate_and_tol(method, junction, end):
    times = end * np.array([0, 0.013, 0.4, 0.77, 1])
    result = pf.solve(junction, times, method)
    true_error = error(result.rho, normal_modes(junction, times), junction)
    assert true_error < result.error_estimate + 1e-11
    assert result.error_estimate <= 1e-6


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("name", ["three-leads", "perfect-chain", "bound-state"])
def test_lead_flows_match_normal_modes(method, name):
    junction, times = reference_junction(name), np.array([0, 0.7, 3.3, 12])
    result = pf.solve(junction, times, method, tol=1e-9)
    powers, currents = ClosedSystem.of_chains(junction, 12).lead_flows(times)
    for lead in range(len(junction.leads)):
        assert result.lead_power(lead) == pytest.approx(powers[:, lead], abs=1e-8)
        assert result.lead_current(lead) == pytest.approx(currents[:, lead], abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_lead_powers_sum_to_the_change_of_energy(method):
    times = (np.array([[0.5], [4.0], [11.0]]) + 0.01 * np.arange(-2, 3)).ravel()
    result = pf.solve(reference_junction("three-leads"), times, method, tol=1e-9)
    slope = result.energy().reshape(3, 5) @ [1, -8, 0, 8, -1] / 0.12
    assert sum(result.lead_power(lead) for lead in range(3))[2::5] == pytest.approx(slope, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_rho_is_hermitian_and_starts_thermal(method, dimer):
    rho = pf.solve(dimer, [0, 1, 8], method).rho
    assert np.abs(rho - rho.conj().mT).max() < 1e-13
    assert error(rho[:1], normal_modes(dimer, [0.0])) < 1e-13


@pytest.mark.parametrize("method", EXACT)
def test_rho_is_positive_even_at_zero_temperature(method):
    chain = pf.spring_chain(3, t_left=0, t_right=0)
    assert (
        np.linalg.eigvalsh(pf.solve(chain, np.linspace(0, 20, 41), method, 1e-9).rho).min() > -1e-9
    )


@pytest.mark.parametrize(
    ("method", "defect"), [("full", 0), ("wb", 0), ("wb-1", 0.1), ("wb-2", 0.28)]
)
def test_commutator(method, defect, dimer):
    worst = np.abs(pf.solve(dimer, np.linspace(0, 30, 301), method).commutator(0) - 1j).max()
    assert worst == pytest.approx(defect, abs=0.006 if defect else 1e-8)


@pytest.mark.parametrize("method", EXACT)
def test_lead_currents_of_the_perfect_chain_tend_to_landauer(method):
    result = pf.solve(reference_junction("perfect-chain"), np.linspace(150, 200, 400), method)
    window = np.hanning(400) / np.hanning(400).sum()
    expected = landauer(lambda w: 1, 5, 1)
    assert window @ result.lead_current(0) == pytest.approx(expected, rel=2e-3)
    assert window @ result.lead_current(1) == pytest.approx(-expected, rel=2e-3)
    assert window @ result.lead_power(0) == pytest.approx(2.746, abs=5e-3)


@pytest.mark.parametrize("method", EXACT)
def test_equal_temperatures_carry_no_late_current(method):
    leads = [pf.ChainLead({0: 0.6}, 1.0, 2.0), pf.ChainLead({1: 0.5}, 0.8, 2.0)]
    junction = pf.Junction([[1.4, -0.5], [-0.5, 1.0]], leads, temperature=9.0)
    early, late = pf.solve(junction, [3, 250], method).current(0, 1)
    assert abs(late) < 1e-5 < 1e-2 < abs(early)
    assert pf.steady_state(junction, method).current(0, 1) == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("s", [1e-6, 1e14])
def test_results_do_not_depend_on_the_unit_scale(method, s):
    def chain(s):
        return pf.spring_chain(3, 0.7 * s**2, 0.4 * s**2, s**2, 5 * s, 0.2 * s, cutoff=3 * s)

    times = np.array([0.3, 4, 9])
    plain, scaled = pf.solve(chain(1), times, method), pf.solve(chain(s), times / s, method)
    assert scaled.energy() / s == pytest.approx(plain.energy(), rel=1e-7)
    assert scaled.current(0, 1) / s**2 == pytest.approx(plain.current(0, 1), abs=1e-7)
    assert scaled.lead_power(1) / s**2 == pytest.approx(plain.lead_power(1), abs=1e-6)
    if not method.startswith("wb"):
        tau = pf.relaxation_time(chain(s), method) * s
        assert tau == pytest.approx(pf.relaxation_time(chain(1), method), rel=1e-6)


def test_masses_weight_the_force_constants():
    masses, matrix = np.array([2.0, 0.5]), np.array([[3.0, -1], [-1, 1.5]])
    heavy = pf.Junction(
        matrix, [pf.ChainLead({0: 0.8, 1: 0.1}, 2.5, 2.0, mass=3.0)], 1.0, masses=masses
    )
    lead = pf.ChainLead({0: 0.8 / 6**0.5, 1: 0.1 / 1.5**0.5}, 2.5 / 3, 2.0)
    weighted = pf.Junction(matrix / np.sqrt(np.outer(masses, masses)), [lead], 1.0)
    assert error(pf.solve(heavy, [2, 7]).rho, normal_modes(weighted, [2, 7])) < 1e-6


def test_physical_units():
    natural = pf.solve(pf.spring_chain(2, 0.6, 0.3, 2.0, 0.5, 0.1), [4.0], "multipole")
    chain = pf.spring_chain(2, 0.6, 0.3, 2.0, 0.5 * 750.280, 0.1 * 750.280, units="physical")
    physical = pf.solve(chain, [4 * 10.1805], "multipole")
    assert physical.energy() == pytest.approx(natural.energy() * 64.6542e-3, rel=1e-5)
    assert physical.current(0, 1) == pytest.approx(
        natural.current(0, 1) * 1.017507e-6, rel=1e-5, abs=0
    )


@pytest.mark.parametrize("method", METHODS)
def test_an_uncoupled_center_stays_as_it_is(method):
    rho = pf.solve(pf.spring_chain(2, k_coupling=0.0), [0, 5], method).rho
    assert error(rho[1], rho[0]) < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_time_zero_alone(method, dimer):
    assert error(pf.solve(dimer, [0], method).rho, normal_modes(dimer, [0.0])) < 1e-12


@pytest.mark.parametrize("method", ["full", "analytic", "one-time"])
def test_a_missed_tolerance_is_said(method, dimer):
    with pytest.warns(pf.AccuracyWarning, match="not tol"):
        result = pf.solve(dimer, [5], method, tol=1e-16)
    assert not result.converged
    assert result.error_estimate < 1e-10


def test_auto_picks_the_cheapest_exact_method_that_applies(dimer):
    assert pf.solve(dimer, [1e5], "auto").method == "multipole"
    switched = pf.solve(dimer.with_leads(switch=pf.Ramp(2)), [3], "auto")
    assert (switched.method, switched.details["chosen_by"]) == ("multipole", "auto")
    opaque = dimer.with_leads(switch=lambda t: min(1.0, t / 2))
    assert pf.solve(opaque, [3], "auto").method == "full"


@pytest.mark.parametrize("method", ["one-time", "analytic", "full"])
def test_keeping_observables_in_place_of_rho(method, monkeypatch):
    monkeypatch.setattr("kb_solver.one_time.method._CHUNK", 200)
    chain, times = pf.spring_chain(3), np.linspace(0, 9, 14)
    whole, part = (
        pf.solve(chain, times, method, keep=k) for k in ("rho", ["energies", "currents"])
    )
    assert part.energy() == pytest.approx(whole.energy(), rel=1e-13)
    assert part.current(2, 1) == pytest.approx(-whole.current(1, 2), abs=1e-13)
    assert not part.current(0, 2).any()
    with pytest.raises(pf.InputError, match="did not keep 'rho'"):
        part.rho  # noqa: B018
