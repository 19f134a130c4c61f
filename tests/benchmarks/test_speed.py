"""Each benchmark checks its answer. `make test` runs each once, untimed."""

from functools import cache

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import phonoflux as pf
from tests.benchmarks.processes import in_a_new_process, on_linux
from tests.oracles import METHODS, STEPPED, ClosedSystem, error, reference_junction

CASE_6C = reference_junction("four-c")
TIMES = np.linspace(0, 1000, 1000)
# The largest error of ρ in case 6(c): tol, or that of the wide-band model.
ALLOWED = {"full": 1e-6, "multipole": 1e-6, "one-time": 1e-6}


@cache
def exact_6c():
    return pf.solve(CASE_6C, TIMES, "one-time", 1e-10).rho


@pytest.mark.benchmark(group="case 6(c), 1000 times to t = 1000, tol = 1e-6")
class TestMethods:
    @pytest.mark.parametrize("method", METHODS)
    def test_method(self, measure, method, request):
        if method in STEPPED:
            request.getfixturevalue("full_size")
        result = measure(pf.solve, CASE_6C, TIMES, method, rounds=3 if method in STEPPED else 15)
        assert error(result.rho, exact_6c()) < ALLOWED.get(method, 0.03)

    def test_quadrature(self, measure):
        result = measure(pf.solve, CASE_6C, TIMES, "analytic", 1e-9, evaluation="quadrature")
        assert error(result.rho, pf.solve(CASE_6C, TIMES, "analytic").rho) < 1e-9

    def test_normal_modes_of_a_discretised_bath(self, measure, full_size):
        # 680 modes for each lead are the fewest, in steps of 20, that reach 1e-6.
        rho = measure(lambda: ClosedSystem.of_chains(CASE_6C, 1000, 680).rho(TIMES), rounds=1)
        assert error(rho, exact_6c()) < 1e-6


@pytest.mark.benchmark(group="one time point")
@pytest.mark.parametrize("method", ["analytic", "multipole"])
@pytest.mark.parametrize("time", [1.0, 1e6])
def test_early_and_late(measure, method, time):
    result = measure(pf.solve, CASE_6C, [time], method, rounds=15)
    if time == 1:
        assert error(result.rho, pf.solve(CASE_6C, [1.0], "full").rho) < ALLOWED.get(method, 0.03)
    else:
        assert error(result.rho[0], pf.steady_state(CASE_6C, method).rho) < 1e-6


@pytest.mark.benchmark(group="steps of 0.1 on one thread, error estimate included")
@pytest.mark.parametrize("method", STEPPED)
@pytest.mark.parametrize("steps", [1000, 8000])
def test_scaling_in_steps(full_size, measure, threads, method, steps):
    threads(1)
    times = TIMES[steps / 10 >= TIMES]
    result = measure(pf.solve, CASE_6C, times, method, step=0.1, rounds=5 if steps == 1000 else 2)
    assert error(result.rho, exact_6c()[: times.size]) < (1e-9 if method == "full" else 0.03)


@pytest.mark.benchmark(group="other")
def test_every_entry_of_the_plane_at_1000_steps(full_size, measure, threads):
    threads(1)
    plane = measure(pf.two_time, CASE_6C, np.linspace(0, 100, 1001), step=0.1).correlation
    exact = ClosedSystem.of_chains(CASE_6C, 100, 140).plane(np.linspace(0, 100, 5))
    assert error(plane[::250, ::250], exact) < 1e-9


@pytest.mark.benchmark(group="steps of 0.1 on one thread, error estimate included")
@pytest.mark.parametrize("steps", [1000, 8000])
def test_switched_and_driven(measure, threads, steps, request):
    if steps > 1000:
        request.getfixturevalue("full_size")
    # The solver cannot know that these functions change nothing.
    junction = CASE_6C.with_leads(switch=lambda t: 1.0).replace(drive=lambda t: np.zeros((4, 4)))
    threads(1)
    times = TIMES[steps / 10 >= TIMES]
    result = measure(pf.solve, junction, times, step=0.1, rounds=2)
    assert error(result.rho, exact_6c()[: times.size]) < 1e-9


@pytest.mark.benchmark(group="long runs on one thread, tol = 1e-6")
@pytest.mark.parametrize(("method", "end"), [*((name, 4000) for name in STEPPED), ("full", 40_000)])
def test_cost_is_linear_in_time(full_size, measure, threads, method, end):
    threads(1)
    times = np.linspace(0, end, 1001)
    result = measure(pf.solve, CASE_6C, times, method, rounds=1)
    assert error(result.rho, pf.solve(CASE_6C, times, "multipole", 1e-8).rho) < ALLOWED.get(
        method, 0.03
    )


@pytest.mark.benchmark(group="sites, 100 times to t = 50")
@pytest.mark.parametrize("method", ["full", "analytic", "multipole", "one-time"])
@pytest.mark.parametrize("sites", [4, 16, 64])
def test_scaling_in_sites(full_size, measure, method, sites):
    chain, times = pf.spring_chain(sites, 1 / 3, 1 / 8), np.linspace(0, 50, 100)
    exact = ClosedSystem.of_chains(chain, 50, 80).rho(times[::33])
    assert error(measure(pf.solve, chain, times, method).rho[::33], exact) < ALLOWED.get(
        method, 0.03
    )


@pytest.mark.benchmark(group="other")
def test_relaxation_time(measure):
    chain = pf.spring_chain(8, 0.625, 0.125, 1, 11, 9, units="physical")
    assert measure(pf.relaxation_time, chain, "analytic", rounds=10) == pytest.approx(
        154_020, rel=2e-3
    )


@pytest.mark.benchmark(group="other")
def test_matrix_product_of_this_machine(measure):
    matrix = np.full((1500, 1500), 0.5)
    with threadpool_limits(1):
        assert measure(np.matmul, matrix, matrix, rounds=8)[0, 0] == 375


@on_linux
@pytest.mark.benchmark(group="whole processes")
def test_peak_memory_of_case_6c(full_size, measure, benchmark):
    code = "chain, times = pf.spring_chain(4, 1 / 3, 1 / 8), np.linspace(0, 1000, 1000)\n"
    code += "print(pf.solve(chain, times).rho[-1, 0, 0].real)"
    (value,), benchmark.extra_info["peak_MiB"] = measure(in_a_new_process, code, rounds=1)
    assert value == pytest.approx(exact_6c()[-1, 0, 0].real, rel=1e-6)
    assert benchmark.extra_info["peak_MiB"] < 500


RIBBON = """
ribbon = pf.graphene_ribbon(chains=5, cells=10)
result = pf.solve(ribbon, np.linspace(0, 2000, 201), "one-time", 1e-4, keep=["currents"])
bands = ribbon.leads[0].dispersion(np.linspace(0, np.pi, 2001))[1:]
w, dw = (bands[1:] + bands[:-1]) / 2, np.abs(np.diff(bands, axis=0))
flow = w * (1 / np.expm1(w * 750.28 / 400) - 1 / np.expm1(w * 750.28 / 200)) * dw
landauer = flow.sum() / (2 * np.pi) * 1.017507e-6
print(ribbon.size, result.error_estimate, result.section_current()[100:].mean() / landauer)
"""


@on_linux
@pytest.mark.benchmark(group="whole processes")
def test_a_ribbon_of_300_coordinates_to_2_ps(full_size, measure, benchmark):
    (size, estimate, ratio), benchmark.extra_info["peak_MiB"] = measure(
        in_a_new_process, RIBBON, rounds=1
    )
    assert (size, ratio) == (300, pytest.approx(1, abs=0.05))
    assert estimate < 1e-4 and benchmark.extra_info["peak_MiB"] < 4096


@pytest.mark.benchmark(group="other")
def test_a_molecule_of_20_atoms_to_10_ps(full_size, measure):
    bath = pf.Debye(0.005, 0.06)
    junction = pf.carbon_cage().junction(
        [pf.Contact([0], bath, 310, 1.0), pf.Contact([19], bath, 290, 1.0)]
    )
    result = measure(pf.solve, junction, np.linspace(0, 10_000, 501), "auto")
    assert error(result.rho[:11], pf.solve(junction, result.times[:11], "full").rho) < 1e-6
