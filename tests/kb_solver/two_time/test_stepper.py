import inspect

import numba
import numpy as np
import pytest

import phonoflux as pf
from junction.runtime import lanes
from kb_solver.two_time import triangle_kernels
from tests.oracles import STEPPED, ClosedSystem, error, reference_junction, wide_band_formula

TIMES = np.linspace(0, 19.2, 49)


def order(junction, method):
    coarse, fine, finest = (pf.solve(junction, TIMES, method, step=h).rho for h in (0.2, 0.1, 0.04))
    return np.log2(error(coarse, finest) / error(fine, finest))


@pytest.mark.parametrize("method", STEPPED)
def test_order_of_convergence(method, dimer):
    assert order(dimer, method) > 10


@pytest.mark.parametrize("method", ["full", "wb"])
def test_switching_and_driving_keep_the_order(method, dimer):
    drive = pf.Drive((np.diag([0.3, 0]), pf.Sine(0.9)))
    assert order(dimer.with_leads(switch=pf.Ramp(4.8)).replace(drive=drive), method) > 10


@pytest.mark.parametrize("method", STEPPED)
@pytest.mark.parametrize("step", [0.7, 0.3, 0.1])
def test_a_fixed_step_is_kept_and_its_error_is_honest(method, step, dimer):
    result = pf.solve(dimer, TIMES, method, step=step)
    assert result.details["step"] == pytest.approx(step)
    assert error(result.rho, pf.solve(dimer, TIMES, method, 1e-11).rho) < result.error_estimate


def test_both_replacements_give_the_closed_formula():
    junction = reference_junction("three-leads").with_leads(cutoff=2.5)
    rho = pf.solve(
        junction, [7.0], pf.Variant("both", pf.wide_band, "local", "effective"), 1e-9
    ).rho
    assert error(rho, pf.solve(junction, [7.0], "analytic").rho) < 1e-9
    assert error(rho[0], wide_band_formula(junction, 7.0)) < 1e-9


def test_the_plane_matches_normal_modes():
    junction, times = reference_junction("three-leads"), np.array([0, 0.2, 0.3, 4.1, 9, 9.5])
    plane = pf.two_time(junction, times, tol=1e-8)
    exact = ClosedSystem.of_chains(junction, 10).plane(times)
    assert error(1j * plane.lesser, exact) < 1e-8
    assert error(1j * plane.greater, exact.transpose(1, 0, 3, 2)) < 1e-8
    later = np.tri(6, dtype=bool)
    assert plane.retarded[later] == pytest.approx((plane.greater - plane.lesser)[later].real)
    assert not plane.retarded[~later].any()


def test_a_plane_of_many_times(dimer):
    times = np.linspace(0, 8, 60)
    plane = pf.two_time(dimer, times)
    exact = ClosedSystem.of_chains(dimer, 8).plane(times)
    assert error(plane.correlation, exact) < plane.error_estimate < 1e-6


def test_the_plane_of_a_driven_junction(dimer):
    junction = dimer.with_leads(switch=pf.SmoothStep(3)).replace(
        drive=pf.Drive((np.eye(2), pf.Sine(1.3)))
    )
    exact = ClosedSystem.of_chains(junction, 6, 24).plane([1.0, 2.5, 6.0])
    assert error(pf.two_time(junction, [1.0, 2.5, 6.0], tol=1e-8).correlation, exact) < 1e-8


@pytest.mark.parametrize("method", STEPPED)
def test_the_plane_has_rho_on_its_diagonal(method, dimer):
    diagonal = np.einsum("ttab->tab", pf.two_time(dimer, [0, 2, 7], method, 1e-8).correlation)
    assert error(diagonal, pf.solve(dimer, [0, 2, 7], method, 1e-8).rho) < 1e-8


def test_the_sum_rule_cutoff_is_half_pi(dimer):
    named, number = (
        pf.solve(dimer.with_leads(cutoff=c), [4], "wb").rho for c in ("sum-rule", np.pi / 2)
    )
    assert error(named, number) < 1e-9


def test_threads_do_not_change_the_answer(dimer):
    most = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        alone = pf.solve(dimer, [150], step=0.15).rho
    finally:
        numba.set_num_threads(most)
    assert error(pf.solve(dimer, [150], step=0.15).rho, alone) < 1e-12


def test_the_loop_that_is_no_matrix_product_is_vectorised():
    fresh = numba.njit(fastmath=True)(inspect.unwrap(triangle_kernels.add_mixed))
    fresh(np.ones((2, 3, 96)), np.ones((2, 2, 96)), np.ones((2, 3, 96)), 1.0)
    assert " x double>" in fresh.inspect_llvm(fresh.signatures[0])


@pytest.mark.parametrize("shape", [(1, 1, 8), (2, 8, 9), (7, 0, 23), (13, 30, 7), (210, 200, 200)])
def test_the_product_of_small_matrices(shape):
    rows, depth, columns = shape
    a, b = (np.random.default_rng(0).random(own) for own in ((rows, depth), (depth, columns)))
    found = np.full((rows + 1, columns), np.nan)
    lanes.product(a, b, found[:-1])
    assert found[:-1] == pytest.approx(a @ b, rel=1e-13) and np.isnan(found[-1]).all()
