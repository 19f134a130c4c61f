import numpy as np
import pytest

import phonoflux as pf
from tests.oracles import free_pair, reference_junction

CASES = {
    "four sites": (reference_junction("four-b"), (1, 2)),
    "three leads": (reference_junction("three-leads"), (0, 2)),
    "perfect chain": (pf.spring_chain(4, 1, 1), (1, 2)),
    "two zero modes": (free_pair(), (0, 1)),
    "10 K": (pf.spring_chain(4, 0.625, 0.3, 1, 11, 9, units="physical"), (1, 2)),
    "a lead at T = 0": (pf.spring_chain(3, 0.6, 0.4, 1, 0.5, 0), (0, 1)),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", ["analytic", "analytic-slip", "multipole"])
def test_tau_is_the_last_excursion_of_a_plain_scan(name, method):
    junction, bond = CASES[name]
    tau = pf.relaxation_time(junction, method, 0.05, bond)
    times = np.linspace(0, 3 * tau, 3001)
    scan = pf.solve(junction, times, "one-time" if method == "multipole" else method, 1e-9)
    deviation = np.abs(scan.current(*bond) / pf.steady_state(junction, method).current(*bond) - 1)
    assert times[deviation > 0.05][-1] == pytest.approx(tau, abs=1.01 * times[1])


def test_critical_damping():
    # The even mode has K + Λ₀ = 1/4 and γ = 1.
    junction = pf.Junction(
        [[2.25, -1], [-1, 2.25]], [pf.ChainLead({0: 1}, 1, 5), pf.ChainLead({1: 1}, 1, 1)]
    )
    tau = pf.relaxation_time(junction)
    ratio = pf.solve(junction, [tau], "analytic").current(0, 1) / pf.steady_state(
        junction, "analytic"
    ).current(0, 1)
    assert abs(ratio - 1) == pytest.approx(0.1, rel=1e-4)


@pytest.mark.parametrize(
    ("reason", "junction", "method"),
    [
        ("is zero", pf.spring_chain(t_left=2, t_right=2), "analytic"),
        ("is zero", pf.spring_chain(t_left=2, t_right=2), "multipole"),
        ("no bond", pf.spring_chain(1), "analytic"),
        ("not a chain", reference_junction("three-leads"), "analytic"),
        ("bound state", pf.spring_chain(2, 9.0), "multipole"),
    ],
)
def test_a_time_that_does_not_exist_is_an_error(reason, junction, method):
    with pytest.raises(pf.InputError, match=reason):
        pf.relaxation_time(junction, method)


def test_very_weak_coupling_scales_as_its_square():
    weak, weaker = (pf.relaxation_time(pf.spring_chain(2, 1, c)) for c in (1e-2, 1e-5))
    assert weaker / weak == pytest.approx(1e6, rel=1e-3)


@pytest.mark.parametrize("method", ["analytic", "multipole"])
def test_a_very_slow_resonance_is_waited_for(method):
    # The odd mode almost has a node at both contacts, and starts far hotter than it ends.
    leads = [pf.ChainLead({0: 0.3, 1: 0.3015}, 1, 1.01), pf.ChainLead({0: 0.3, 1: 0.2994}, 2, 1.0)]
    junction = pf.Junction([[1.2, -0.4], [-0.4, 1.2]], leads, temperature=50)
    tau = pf.relaxation_time(junction, method)
    times = np.add.outer(tau * np.array([0.9, 1.1]), np.linspace(0, 4, 9)).ravel()
    late = pf.solve(junction, times, method, 1e-5).current(0, 1)
    before, after = (
        np.abs(late / pf.steady_state(junction, method).current(0, 1) - 1)
        .reshape(2, -1)
        .max(axis=1)
    )
    assert tau > 1e6 and before > 0.1 > after
