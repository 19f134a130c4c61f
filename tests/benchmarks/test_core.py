"""What `make bench-core` times: the integrator, its variants and the closed formula."""

import numpy as np
import pytest

import phonoflux as pf
from tests.benchmarks.workloads import A, B
from tests.oracles import STEPPED, error

pytestmark = pytest.mark.usefixtures("one_core")
TIMES = np.linspace(0, 1000, 201)


@pytest.mark.benchmark(group="core: case 6(c) to t = 1000")
@pytest.mark.parametrize("method", [*STEPPED, "analytic", "multipole"])
def test_method(measure, method):
    result = measure(pf.solve, A, TIMES, method, rounds=10)
    exact = pf.solve(A, TIMES, "one-time", 1e-8)
    assert error(result.rho, exact.rho) < (1e-6 if method in ("full", "multipole") else 0.03)


@pytest.mark.benchmark(group="core: the two-time integrator")
class TestIntegrator:
    def test_1000_steps(self, measure):
        result = measure(pf.solve, A, TIMES / 10, step=0.1, rounds=10)
        assert error(result.rho, pf.solve(A, TIMES / 10, "one-time", 1e-10).rho) < 1e-9

    def test_plane(self, measure):
        plane = measure(pf.two_time, A, TIMES / 10, rounds=10)
        assert error(plane.diagonal.rho, pf.solve(A, TIMES / 10, "one-time", 1e-8).rho) < 1e-6

    def test_switch(self, measure):
        slow = A.with_leads(switch=pf.SmoothStep(50))
        result = measure(pf.solve, slow, TIMES / 5, rounds=5)
        assert error(result.rho, pf.solve(slow, TIMES / 5, "multipole", 1e-8).rho) < 1e-6

    def test_second_born(self, measure):
        result = measure(pf.solve, B, TIMES / 10, "second-born", 1e-4, rounds=5)
        assert error(result.rho[-1], pf.steady_state(B, "second-born", 1e-3).rho) < 5e-3
