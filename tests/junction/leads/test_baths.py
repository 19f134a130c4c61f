import pickle

import numpy as np
import pytest
from scipy.special import roots_legendre

import phonoflux as pf
from tests.oracles import EXACT, EXTENSIONS, ClosedSystem, error, extension_dimer, reference_rho

TIMES = np.array(EXTENSIONS["times"], float)
DENSITIES = {
    "debye": (pf.Debye(0.2, 2.5), lambda w: 0.2 * w, 2.5),
    "drude": (pf.Drude(0.3, 0.8, 6), lambda w: 0.3 * w / (1 + w**2 / 0.64), 6),
    "ohmic": (pf.Ohmic(0.3, 0.4), lambda w: 0.3 * w * np.exp(-w / 0.4), 12),
    "function": (
        pf.SpectralDensity(lambda w: 0.1 * w**3 * (3 - w), top=3),
        lambda w: 0.1 * w**3 * (3 - w),
        3,
    ),
    "table": (pf.SpectralDensity([[1, 0.3], [2, 0]]), lambda w: 0.3 * (1 - abs(w - 1)), 2),
}


def bath_modes(density, top, coupling, panels=12):
    """A bath as oscillators on Gauss nodes, and its counter-term."""
    x, weights = roots_legendre(16)
    edges = np.linspace(0, top, panels + 1)
    w = (edges[:-1, None] + top / panels * (x + 1) / 2).ravel()
    couplings = np.outer(
        coupling, np.sqrt(w * density(w) * np.tile(weights, panels) * top / panels / np.pi)
    )
    return np.diag(w**2), -couplings, (couplings / w**2) @ couplings.T


@pytest.mark.parametrize("method", EXACT)
def test_reference_values(method):
    leads = [pf.Bath({0: 1}, pf.Debye(0.2, 2.5), 1.5), pf.Bath({1: 1}, pf.Drude(0.3, 0.8, 6), 0.3)]
    result = pf.solve(extension_dimer().replace(leads=leads), TIMES, method, 1e-9)
    assert np.abs(result.rho - reference_rho(EXTENSIONS["baths"])).max() < 1e-8


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("name", DENSITIES)
@pytest.mark.parametrize("counter_term", [True, False])
def test_every_density_matches_normal_modes(name, method, counter_term):
    density, function, top = DENSITIES[name]
    stiffness, times = np.array([[1.9, -0.5], [-0.5, 1.4]]), TIMES[:3]
    junction = pf.Junction(stiffness, [pf.Bath({0: 0.8, 1: -0.3}, density, 1.5, counter_term)], 0.4)
    modes, couplings, shift = bath_modes(function, top, [0.8, -0.3], 24 if top > 6 else 12)
    closed = ClosedSystem(
        junction.replace(force_constants=stiffness + counter_term * shift), [(modes, couplings)]
    )
    assert error(pf.solve(junction, times, method, 1e-8).rho, closed.rho(times)) < 1e-7


def test_the_self_energy_of_a_debye_bath_on_the_axis():
    junction = pf.Junction([[1.0]], [pf.Bath({0: 1}, pf.Debye(0.2, 2.5), 1)])
    w = np.array([1e-8, 0.3, 2.4999, 2.5001, 40])
    exact = -0.2 / np.pi * (5 + w * np.log(np.abs((2.5 - w) / (2.5 + w)))) - 0.2j * w * (w < 2.5)
    assert pf.self_energy(junction, w)[:, 0, 0] == pytest.approx(exact, abs=1e-12)


def test_friction_is_a_damping_rate_in_any_units_and_for_any_mass():
    bath = pf.Bath({0: 1}, pf.Debye("2 /ps", "50 THz"), "300 K")
    junction = pf.Junction([[3.0]], [bath], 0, "physical", 12)
    energy = pf.solve(junction, [0, 500, 30_000], "analytic").energy()
    assert (energy[2] - energy[1]) / (energy[2] - energy[0]) == pytest.approx(np.exp(-1), rel=0.03)
    assert pf.steady_state(junction).local_temperatures() == pytest.approx(300)


def test_wide_band_methods_refuse_a_density_that_is_not_linear():
    junction = pf.Junction([[1.0]], [pf.Bath({0: 1}, DENSITIES["function"][0], 1)])
    with pytest.raises(pf.InputError, match="linear at ω = 0"):
        pf.solve(junction, [1], "wb")


@pytest.mark.parametrize("name", DENSITIES)
def test_a_bath_is_saved_and_pickled_whole(name, tmp_path):
    junction = pf.Junction(np.eye(2), [pf.Bath([{0: 1}, {1: 0.5}], DENSITIES[name][0], 1)])
    result = pf.solve(junction, [2.0], "one-time")
    result.save(tmp_path / "r.nc")
    for copy in (pf.load(tmp_path / "r.nc").junction, pickle.loads(pickle.dumps(junction))):
        assert error(pf.solve(copy, [2.0], "one-time").rho, result.rho) < 1e-13


def test_baths_and_spring_contacts_in_a_case():
    leads = [
        {"site": 0, "density": "Drude", "friction": 0.3, "width": 0.8, "top": 6, "temperature": 1},
        {"site": 1, "density": [[1, 0.3], [2, 0]], "counter_term": "false", "temperature": 1},
        {"site": 1, "coupling": 0.1, "contact": "spring", "temperature": 1},
    ]
    first, second, third = pf.Case(
        {"center": {"sites": 2, "spring": 1}, "leads": leads}
    ).junction.leads
    assert first == pf.Bath({0: 1}, pf.Drude(0.3, 0.8, 6), 1)
    assert (second.density(1.5), second.counter_term) == (pytest.approx(0.15), False)
    assert third == pf.ChainLead({1: 0.1}, temperature=1, contact="spring")


def test_a_weak_spring_lets_long_waves_pass():
    springs = [pf.ChainLead({0: 0.1}, temperature=1, contact="spring")] * 2
    assert pf.conductance(pf.Junction([[0.0]], springs), 1) == pytest.approx(0.04670, abs=1e-5)
    entries = [pf.ChainLead({0: 0.1}, temperature=1)] * 2
    assert pf.conductance(pf.Junction([[0.2]], entries), 1) == pytest.approx(0.004793, abs=1e-6)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("spring", [0.2, 1.5, 3.0, 5.0])
def test_a_spring_contact_matches_a_finite_chain(spring, method):
    lead = pf.ChainLead({0: spring}, 1.5, 0.8, contact="spring")
    junction, times, found = pf.Junction([[0.7]], [lead], 0.3), TIMES[:3], []
    for sites in (40, 80):  # the thermal <uu> of a finite chain is off by a term in 1/length
        chain = 1.5 * (2 * np.eye(sites) - np.eye(sites, k=1) - np.eye(sites, k=-1))
        chain[0, 0] += spring - 1.5
        closed = ClosedSystem(
            junction.replace(force_constants=[[0.7 + spring]]),
            [(chain, -spring * np.eye(1, sites))],
        )
        found.append((sites + 1.5 / spring) * closed.rho(times))
    assert error(pf.solve(junction, times, method, 1e-8).rho, (found[1] - found[0]) / 40) < 1e-8


@pytest.mark.parametrize("method", ["full", "multipole"])
def test_a_counter_term_that_follows_the_switch(method, tmp_path):
    bath = pf.Bath({0: 1.0}, pf.Debye(0.2, 3.0), 1.0, "switched", switch=pf.Pulse(3.0))
    times = 4 + np.array([0, 0.4, np.pi])
    result = pf.solve(pf.Junction([[1.0]], [bath]), times, method)
    # Left alone, a site of frequency 1 has a <uu> of period π.
    assert result.rho[2] == pytest.approx(result.rho[0], abs=1e-5)
    spring = pf.Drive(([[2 / np.pi * 0.2 * 3.0]], pf.Pulse(3.0)))
    by_hand = pf.Junction([[1.0]], [bath.replace(counter_term=False)], drive=spring)
    assert result.rho == pytest.approx(pf.solve(by_hand, times, method).rho, abs=1e-5)
    result.save(tmp_path / "r.nc")
    assert pf.load(tmp_path / "r.nc").junction.leads[0].counter_term == "switched"
    with pytest.warns(pf.ValidityWarning, match="counter_term='switched'"):
        kept = pf.Junction([[1.0]], [bath.replace(counter_term=True)])
    assert pf.solve(kept, times, method).rho[2] != pytest.approx(result.rho[2], abs=1e-2)


def test_a_switched_counter_term_keeps_a_strong_bath_stable():
    lead = {"site": 0, "density": "debye", "friction": 0.6, "top": 6, "temperature": 1}
    lead |= {"counter_term": "Switched", "switch": {"shape": "ramp", "duration": 2}}
    junction = pf.Case({"center": {"force_constants": [[1.0]]}, "leads": [lead]}).junction
    assert pf.check(junction).zero_modes == 0
    late = pf.solve(junction, [60], "multipole").rho[0]
    assert late == pytest.approx(pf.steady_state(junction.with_leads(switch=None)).rho, abs=1e-2)
