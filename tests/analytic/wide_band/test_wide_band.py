import mpmath
import numpy as np
import pytest

import phonoflux as pf
from analytic.wide_band.band_integrals import scaled_exp1
from tests.oracles import error, free_pair, half_coth, reference_junction, wide_band_formula


def site(spring, temperature=2.0):
    return pf.Junction([[spring]], [pf.ChainLead({0: 1.0}, 1.0, temperature)], 0.5)


SINGULAR = {
    "critical damping": (site(1.25), "quadrature"),
    "nearly critical": (site(1.25 + 1e-9), "quadrature"),
    "overdamped": (site(1.05), "closed-form"),
    "a pole of the Bose function": (site(1.16, 0.2 / (2 * np.pi)), "quadrature"),
    "a mode at the cut-off": (site(5.25), "closed-form"),
    "perfect chain": (reference_junction("perfect-chain"), "closed-form"),
    "perfect chain at T = 0": (pf.spring_chain(2, 1, 1, 1, 0, 0), "closed-form"),
    "two zero modes": (free_pair(), "closed-form"),
    "almost a zero mode": (site(1 + 1e-8), "quadrature"),
    "T near 0": (pf.spring_chain(2, t_left=1e-4, t_right=0), "quadrature"),
    "cold": (pf.spring_chain(2, t_left=2e-3, t_right=0), "closed-form"),
    "hot": (pf.spring_chain(2, t_left=1e4, cutoff=50), "closed-form"),
    "a node at the contact": (
        pf.spring_chain(3).replace(leads=[pf.ChainLead({1: 0.5}, 1, 2)]),
        "closed-form",
    ),
}


@pytest.mark.parametrize("name", SINGULAR)
def test_singular_cases(name):
    junction, evaluation = SINGULAR[name]
    result = pf.solve(junction, [0.01, 6.0], "analytic", tol=1e-9)
    assert result.details["evaluation"] == evaluation
    assert error(result.rho, np.array([wide_band_formula(junction, t) for t in (0.01, 6.0)])) < 1e-9


@pytest.mark.parametrize("name", ["four-c", "three-leads", "perfect-chain", "site-a-cutoff-8"])
def test_closed_form_and_quadrature_agree(name):
    closed, summed = (
        pf.solve(
            reference_junction(name), np.geomspace(1e-6, 1000, 30), "analytic", 1e-9, evaluation=how
        )
        for how in ("closed-form", "quadrature")
    )
    assert error(closed.rho, summed.rho) < 1e-10
    assert closed.lead_power(0) == pytest.approx(summed.lead_power(0), abs=1e-9)


@pytest.mark.parametrize("junction", [reference_junction("four-c"), site(1.25), site(2, 1e-5)])
def test_late_times_are_the_steady_state(junction):
    late, steady = (
        pf.solve(junction, [1e6, 1e15], "analytic"),
        pf.steady_state(junction, "analytic"),
    )
    assert error(late.rho, steady.rho[None]) < 1e-9
    assert late.lead_power(0) == pytest.approx(steady.lead_power(0), abs=1e-9)


def test_a_zero_mode_diffuses_for_ever():
    chain = reference_junction("perfect-chain")
    late, steady = pf.solve(chain, [1e6], "analytic"), pf.steady_state(chain, "analytic")
    assert late.energy() / 1e6 == pytest.approx(3, rel=1e-5)
    assert late.current(0, 1) == pytest.approx(steady.current(0, 1), rel=1e-5)
    assert late.lead_power(0) == pytest.approx(steady.lead_power(0), rel=1e-5)


@pytest.mark.parametrize("method", ["analytic", "multipole"])
def test_a_faint_current_at_ten_kelvin_keeps_its_digits(method):
    chain = pf.spring_chain(8, 0.625, 0.125, 1, 11, 9, units="physical")
    expected = pf.steady_state(chain, method).current(3, 4)
    assert pf.solve(chain, [5e6], method).current(3, 4) == pytest.approx(expected, rel=1e-3, abs=0)


def test_scaled_exponential_integral():
    z = np.outer(
        [1e-8, 0.3, 4, 12, 39, 41, 149, 151, 1e9], np.exp(1j * np.linspace(-3.14, 3.14, 15))
    )
    with mpmath.workdps(40):
        exact = np.array([complex(mpmath.exp(x) * mpmath.e1(x)) for x in z.ravel()])
    assert np.abs(scaled_exp1(z.ravel()) / exact - 1).max() < 2e-12


def test_the_spectral_function_integrates_to_the_steady_state():
    chain = pf.spring_chain(2, 2.0, 1.0, 2.25)
    points, weights = np.polynomial.legendre.leggauss(400)
    w, rho = 3 * points, 0
    for number, lead in enumerate(chain.leads):
        occupation = 3 * weights * (half_coth(w, lead.temperature) - 0.5) / (2 * np.pi)
        rho = rho + np.tensordot(occupation, pf.spectral_function(chain, w, number), 1)
    assert error(rho, pf.steady_state(chain, "analytic").rho) < 1e-9


def test_the_time_shift_rule():
    root, times = np.sqrt(2 * 0.125**2), np.array([0.0, 3.0, 40.0])
    expected = times * (1 + 2 * root * np.exp(-2 * root / 4 * times))
    assert pf.shifted_times(reference_junction("four-c"), times) == pytest.approx(expected)
