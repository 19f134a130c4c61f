import numpy as np
import pytest

import phonoflux as pf
from tests.benchmarks.processes import in_a_new_process, on_linux
from tests.benchmarks.workloads import WORKLOADS, C
from tests.oracles import error

pytestmark = pytest.mark.filterwarnings("ignore::phonoflux.PhonofluxWarning")
CHAIN = pf.spring_chain(4, 1, 0.5, t_left=1, t_right=0.2, phi4=(0.1, 0.4))


@pytest.mark.benchmark(group="second Born, four sites")
@pytest.mark.parametrize(
    ("cores", "memory", "steps"),
    [
        *((1, None, steps) for steps in (500, 1000, 2000)),
        *((2, None, steps) for steps in (1000, 2000)),
        *((1, 20, steps) for steps in (1000, 2000)),
    ],
)
def test_second_born(full_size, measure, threads, cores, memory, steps):
    threads(cores)
    pf.solve(CHAIN, [3], "second-born")
    times = np.linspace(0, steps / 10, 101)
    result = measure(pf.solve, CHAIN, times, "second-born", step=0.1, memory=memory, rounds=2)
    assert result.commutator(1) == pytest.approx(1j, abs=1e-5)


@pytest.mark.benchmark(group="second Born on one core, tol = 1e-4")
@pytest.mark.parametrize("name", [name for name in WORKLOADS if name[0] in "BC"])
def test_long_runs(full_size, measure, one_core, benchmark, name):
    run = WORKLOADS[name]
    pf.solve(CHAIN, [40], "second-born", 1e-4)
    result = measure(run, rounds=5 if name == "B-100" else 1)
    cost = pf.check(*run.args[:2], 1e-4).costs["second-born"]
    benchmark.extra_info.update(result.details, estimated_seconds=cost.seconds)
    assert result.converged and result.commutator(1) == pytest.approx(1j, abs=1e-4)


@pytest.mark.benchmark(group="a self-energy in NumPy beside the compiled one, C to t = 400")
@pytest.mark.parametrize(
    "method", ["second-born", pf.SelfEnergy("numpy", lambda t, s, P: 0.05**2 * P**3 / 6)], ids=str
)
def test_own_self_energy(full_size, measure, one_core, method):
    pf.solve(C, [40], method, 1e-4)
    result = measure(pf.solve, C, [400], method, 1e-4)
    assert error(result.rho, pf.solve(C, [400], "second-born", 1e-5).rho) < 1e-4


@on_linux
@pytest.mark.benchmark(group="whole processes")
def test_peak_memory_to_800(full_size, measure, benchmark):
    code = "chain = pf.spring_chain(4, 1, 0.5, t_left=1, t_right=0.2, phi4=(0.1, 0.4))\n"
    code += "print(pf.solve(chain, np.linspace(0, 800, 201), 'second-born', 1e-4).error_estimate)"
    (estimate,), benchmark.extra_info["peak_MiB"] = measure(in_a_new_process, code, rounds=1)
    assert estimate < 1e-4 and benchmark.extra_info["peak_MiB"] < 700


@on_linux
@pytest.mark.benchmark(group="whole processes")
def test_16_sites_to_1000(full_size, measure, benchmark):
    code = "chain = pf.spring_chain(16, 0.6, 0.6, t_left=1, t_right=0.5, phi4=0.3)\n"
    code += "chain = chain.replace(force_constants=chain.force_constants + 0.3 * np.eye(16))\n"
    code += "result = pf.solve(chain, np.linspace(0, 1000, 201), 'second-born', 1e-2, memory=20)\n"
    code += "print(abs(result.commutator(7) - 1j).max())"
    (gap,), benchmark.extra_info["peak_MiB"] = measure(in_a_new_process, code, rounds=1)
    assert gap < 1e-2 and benchmark.extra_info["peak_MiB"] < 2048


@pytest.mark.benchmark(group="other")
def test_langevin(measure):
    result = measure(pf.solve, CHAIN, np.linspace(0, 30, 31), "langevin")
    assert result.error_estimate < 0.03
