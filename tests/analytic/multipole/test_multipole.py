import numpy as np
import pytest

import phonoflux as pf
from analytic.multipole.evolution import _by_propagation
from junction.auxiliary.system import AuxiliarySystem
from tests.oracles import error, normal_modes, reference_junction


@pytest.mark.parametrize("name", ["four-c", "three-leads"])
def test_late_times_are_the_steady_state(name):
    junction = reference_junction(name)
    late, steady = pf.solve(junction, [1e6, 1e12], "multipole", 1e-8), pf.steady_state(junction)
    assert error(late.rho, steady.rho[None], junction) < 1e-8
    assert late.lead_current(0) == pytest.approx(steady.lead_current(0), abs=1e-8)


@pytest.mark.parametrize("name", ["bound-state", "perfect-chain"])
def test_a_state_that_does_not_decay_is_followed_to_the_end(name):
    junction, times = reference_junction(name), [10, 700, 5000]
    fitted, exact = (
        pf.solve(junction, times, method, 1e-7) for method in ("multipole", "one-time")
    )
    assert error(fitted.rho, exact.rho) < 1e-7


@pytest.mark.parametrize("name", ["bound-state", "perfect-chain"])
def test_it_refuses_where_the_fit_cannot_hold(name):
    with pytest.raises(pf.AccuracyError, match="cannot hold for ever"):
        pf.solve(reference_junction(name), [1e12], "multipole")


def test_the_fallback_for_a_defective_generator(dimer):
    times = np.array([0, 1, 2, 3, 11.5])
    system = AuxiliarySystem(dimer.model, 12, 1e-12)
    assert error(_by_propagation(system, times).rho, normal_modes(dimer, times)) < 1e-10


def test_critical_damping_with_exact_leads():
    # One site has poles at z = e^{iq} with (1 − c²)z² + (K − 2)z + 1 = 0, double at this K.
    junction = pf.Junction([[2 - 2 * np.sqrt(1 - 0.64)]], [pf.ChainLead({0: 0.8}, 1, 2)], 1)
    assert (
        error(pf.solve(junction, [1, 20], "multipole", 1e-8).rho, normal_modes(junction, [1, 20]))
        < 1e-8
    )


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_a_cold_center_far_below_its_steady_state(tol):
    leads = [pf.ChainLead({0: 0.1}, 1, 100.0), pf.ChainLead({1: 0.03}, 1, 0.0)]
    junction, times = pf.Junction([[0.02, -0.01], [-0.01, 0.03]], leads, 0), [0, 0.01, 1, 4]
    result = pf.solve(junction, times, "multipole", tol)
    assert error(result.rho, normal_modes(junction, times)) < result.error_estimate
