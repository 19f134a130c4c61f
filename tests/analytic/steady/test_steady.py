import numpy as np
import pytest
from scipy import constants
from scipy.integrate import quad

import phonoflux as pf
from junction.numerics.quadrature.adaptive import adapted_rule
from junction.response.green import Green
from junction.response.grids import resolving_grid
from tests.oracles import free_pair, landauer, reference_junction


def defect(mass, **options):
    return pf.spring_chain(9, 1, 1, masses=np.where(np.arange(9) == 4, mass, 1), **options)


def defect_transmission(mass):
    return lambda w: 1 / (1 + (mass - 1) ** 2 * w**2 / (4 - w**2))


@pytest.mark.parametrize("mass", [1, 3, 0.5])
def test_one_mass_defect(mass):
    w = np.linspace(0, 1.999, 50)
    assert pf.transmission(defect(mass), w) == pytest.approx(
        defect_transmission(mass)(w), abs=1e-10
    )
    assert not pf.transmission(defect(mass), [2.0, 2.5]).any()
    steady, expected = pf.steady_state(defect(mass)), landauer(defect_transmission(mass), 5, 1)
    assert steady.lead_current(0) == pytest.approx(expected, rel=1e-9)
    assert mass < 1 or steady.current(3, 4) == pytest.approx(expected, rel=1e-9)


def test_a_bound_state_beats_with_a_zero_mode_for_ever():
    with pytest.raises(pf.NoSteadyStateError, match=r"bond \(3, 4\).*bound state"):
        pf.steady_state(defect(0.5)).current(3, 4)
    times = np.add.outer([500, 4000], np.linspace(0, 3, 30))
    current = pf.solve(defect(0.5), times.ravel(), "one-time").current(3, 4)
    early, late = np.ptp(current.reshape(2, -1), axis=1)
    assert late == pytest.approx(early, rel=0.05) and late > 0.01


def test_the_conductance_quantum():
    chain = pf.spring_chain(3, 1, 1, units="physical")
    quantum = np.pi**2 * constants.k**2 / (3 * constants.h) * np.array([0, 0.01, 5])
    assert pf.conductance(chain, [0, 0.01, 5]) == pytest.approx(quantum, rel=1e-8, abs=0)


def test_conductance_is_the_slope_of_the_current():
    current = pf.steady_state(pf.spring_chain(3, t_left=0.7 + 1e-9, t_right=0.7)).current(0, 1)
    assert pf.conductance(pf.spring_chain(3), 0.7) == pytest.approx(current / 1e-9, rel=1e-6)


def test_the_rieder_lebowitz_lieb_current():
    k, friction, sites, lead_spring = 1.0, 0.8, 30, 1e4
    coupling = np.sqrt(friction * lead_spring**1.5)
    matrix = k * (2 * np.eye(sites) - np.eye(sites, k=1) - np.eye(sites, k=-1))
    matrix[[0, -1], [0, -1]] += coupling**2 / lead_spring
    leads = [
        pf.ChainLead({j: coupling}, lead_spring, t, 1e3) for j, t in ((0, 2e5), (sites - 1, 1e5))
    ]
    nu = k / friction**2
    expected = k * 1e5 / (2 * friction) * (1 + nu / 2 - nu / 2 * np.sqrt(1 + 4 / nu))
    steady = pf.steady_state(pf.Junction(matrix, leads), "analytic")
    assert steady.current(14, 15) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("method", ["full", "analytic"])
def test_a_resonance_as_narrow_as_1e_8(method):
    # Weak coupling: the site takes the mean occupation, and passes heat at half its width's rate.
    w, coupling = 0.9, 7e-5
    site = pf.spring_chain(1, w**2 / 2, coupling)
    width = coupling**2 * (np.sqrt(1 - w**2 / 4) if method == "full" else 1)
    hot, cold = 1 / np.expm1(w / np.array([5, 1]))
    steady = pf.steady_state(site, method)
    assert steady.energy() == pytest.approx(w * (hot + cold + 1) / 2, rel=1e-6)
    assert steady.lead_current(0) == pytest.approx(width * w * (hot - cold) / 2, rel=1e-6, abs=0)
    if method == "full":
        capacity = (w / 2 / np.sinh(w / 2)) ** 2
        assert pf.conductance(site, 1.0) == pytest.approx(width * capacity / 2, rel=1e-6, abs=0)


def test_three_leads_conserve_energy_and_are_reciprocal():
    junction, w = reference_junction("three-leads"), np.linspace(0.1, 2.9, 9)
    assert pf.transmission(junction, w, 0, 2) == pytest.approx(pf.transmission(junction, w, 2, 0))
    steady = pf.steady_state(junction)
    assert sum(map(steady.lead_current, range(3))) == pytest.approx(0, abs=1e-13)
    assert steady.lead_current(0) == pytest.approx(steady.current(0, 1) + steady.current(0, 2))


def test_the_density_of_states_of_the_perfect_chain():
    w = np.array([0.0, 0.5, 2.9])
    density = pf.local_density_of_states(pf.spring_chain(2, 2.25, 2.25, 2.25), w)
    assert density[:, 1] == pytest.approx(2 / np.pi / np.sqrt(9 - w**2))


@pytest.mark.parametrize("temperature", [3e-4, 0.02, 1.0, 300.0])
@pytest.mark.parametrize("method", ["full", "analytic"])
def test_local_temperatures_in_equilibrium(temperature, method):
    chain = pf.spring_chain(3, 1.4, 0.9, 2.0, temperature, temperature)
    assert pf.steady_state(chain, method).local_temperatures() == pytest.approx(
        temperature, rel=1e-6
    )


def test_the_local_temperature_of_the_perfect_chain():
    def kinetic(t):
        return quad(lambda q: 2 * np.sin(q) / np.expm1(2 * np.sin(q) / t), 0, np.pi / 2)[0]

    chain = pf.spring_chain(2, 1, 1, 1, 1.0, 0.2)
    found = pf.steady_state(chain).local_temperatures()[0]
    assert kinetic(found) == pytest.approx((kinetic(1.0) + kinetic(0.2)) / 2, rel=1e-7)
    assert pf.solve(chain, [2e3], "multipole").local_temperatures() == pytest.approx(
        found, rel=1e-3
    )


def test_a_zero_mode_has_currents_but_no_rho():
    steady = pf.steady_state(reference_junction("perfect-chain"))
    assert [steady.lead_power(0), steady.lead_power(1)] == pytest.approx([2.746, 0.254], abs=1e-3)
    for quantity in (lambda: steady.rho, steady.energy):
        with pytest.raises(pf.NoSteadyStateError, match="zero mode"):
            quantity()


@pytest.mark.parametrize(
    ("reason", "junction", "method"),
    [
        ("outside every lead's band", reference_junction("bound-state"), "full"),
        (
            "node at every contact",
            pf.spring_chain(3).replace(leads=[pf.ChainLead({1: 0.5}, 1, 2)]),
            "full",
        ),
        (
            "node at every contact",
            pf.spring_chain(3).replace(leads=[pf.ChainLead({1: 0.5}, 1, 2)]),
            "analytic",
        ),
    ],
)
def test_an_undamped_mode_leaves_only_the_lead_currents(reason, junction, method):
    steady = pf.steady_state(junction, method)
    assert 0 <= steady.lead_current(0) < 1
    for quantity in (lambda: steady.rho, steady.energy, steady.local_temperatures):
        with pytest.raises(pf.NoSteadyStateError, match=reason):
            quantity()


@pytest.mark.parametrize("temperatures", [(5, 1), (0.3, 0), (0.011, 0.009)])
def test_probes_carry_no_net_current(temperatures):
    chain = pf.with_probes(pf.spring_chain(8, 1, 1, 1, *temperatures), 1.5)
    steady = pf.steady_state(chain)
    currents = np.array([steady.lead_current(lead) for lead in range(10)])
    found = np.array([lead.temperature for lead in steady.junction.leads[2:]])
    assert np.abs(currents[2:]).max() < 1e-8 * currents[0]
    assert (np.diff([temperatures[0], *found, temperatures[1]]) < 0).all()


def test_conductance_lets_probes_float():
    chain = pf.with_probes(pf.spring_chain(6, 1, 1, 1, 0.5005, 0.4995), 1.5)
    assert pf.conductance(chain, 0.5) == pytest.approx(
        pf.steady_state(chain).lead_current(0) / 1e-3, rel=1e-6
    )


def test_a_probe_damps_without_softening():
    plain = pf.spring_chain(2)
    probed = pf.with_probes(plain, 3.0, spring=4.0, sites=[1])
    by_hand = pf.Junction(
        plain.force_constants + np.diag([0, 9 / 4]),
        [*plain.leads, pf.ChainLead({1: 3.0}, 4.0, pf.balance_probes(probed).leads[2].temperature)],
        plain.temperature,
    )
    assert pf.solve(probed, [3], "multipole").rho == pytest.approx(
        pf.solve(by_hand, [3], "multipole").rho
    )


@pytest.mark.parametrize("method", ["multipole", "analytic"])
def test_bond_currents_with_two_zero_modes(method):
    late = pf.solve(free_pair(), [3e3 if method == "multipole" else 1e6], method, 1e-7)
    assert pf.steady_state(free_pair(), method).current(0, 1) == pytest.approx(
        late.current(0, 1)[0], rel=1e-5
    )


@pytest.mark.parametrize("temperature", [0.2, 2.0])
def test_local_temperatures_with_unequal_cutoffs(temperature):
    leads = [pf.ChainLead({0: 0.5}, 1, temperature), pf.ChainLead({1: 1.0}, 4, temperature)]
    junction = pf.Junction([[2, -1], [-1, 2]], leads)
    for state in (pf.steady_state(junction, "analytic"), pf.solve(junction, [1e6], "analytic")):
        assert state.local_temperatures() == pytest.approx(temperature, rel=1e-6)


def test_a_local_temperature_far_below_the_band():
    cold = pf.steady_state(pf.spring_chain(t_left=1e-7, t_right=1e-7))
    assert cold.local_temperatures() == pytest.approx(1e-7, rel=1e-2)


def test_the_integral_does_not_chase_rounding_errors():
    random = np.random.default_rng(0)

    def noisy(w):
        return [1 + 1e-6 * random.normal(size=(w.size, 1)), np.ones((w.size, 1))]

    rule = adapted_rule(noisy, np.array([0.0, 1.0]), 1.0, 1e-12)
    assert abs(rule.integrals[0][0] - 1) < rule.errors[0] < 1e-5
    assert rule.nodes.size < 20_000


def test_the_rounding_in_a_band_gap_is_not_resolved():
    """Halving that noise again and again gave MgB₂ no steady result."""
    onsite, hopping = np.array([[5.0, -1.0], [-1.0, 5.0]]), np.array([[0.0, 0.0], [-4.0, 0.0]])
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    onsite, hopping = turn @ onsite @ turn.T, turn @ hopping @ turn.T
    leads = [pf.PeriodicLead(onsite, h, h, t) for h, t in ((hopping.T, 2), (hopping, 1))]
    counted, green = [], Green(pf.Junction(onsite, leads).model)
    solve = green.scattering_states
    green.scattering_states = lambda omega: counted.append(omega.size) or solve(omega)
    assert resolving_grid(green, 400).size < 1000 and sum(counted) < 5000
