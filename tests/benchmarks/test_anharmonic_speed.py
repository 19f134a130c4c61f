import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import phonoflux as pf
from kb_solver.anharmonic.columns import Columns
from tests.benchmarks.processes import in_a_new_process, on_linux

pytestmark = pytest.mark.filterwarnings("ignore::phonoflux.PhonofluxWarning")
CHAIN = pf.spring_chain(4, 1, 0.5, t_left=1, t_right=0.2, phi4=(0.1, 0.4))


@pytest.mark.benchmark(group="second Born, four sites")
@pytest.mark.parametrize(
    ("steps", "cores", "memory"),
    [(500, 1, None), (1000, 1, None), (1000, 2, None), (1000, 1, 20), (2000, 1, 20)],
)
def test_second_born(full_size, measure, threads, steps, cores, memory):
    threads(cores)
    pf.solve(CHAIN, [3], "second-born")
    result = measure(
        pf.solve,
        CHAIN,
        np.linspace(0, steps / 10, 101),
        "second-born",
        step=0.1,
        memory=memory,
        rounds=1,
    )
    assert result.commutator(1) == pytest.approx(1j, abs=1e-5)


@pytest.mark.benchmark(group="the history integrals, and a product of as many operations")
@pytest.mark.parametrize("route", ["history", "square matrices"])
def test_the_hot_loop(measure, route):
    rows, width = 3840, 48
    columns = Columns(width, width, (rows, rows), np.float32)
    born, past = np.arange(rows) // width * width, np.ones((3, rows, rows), "f")
    past[1], past[2] = np.arange(rows)[:, None] >= born, np.arange(rows)[:, None] < born + width
    columns.restore(np.zeros((2, width, rows)), born, np.zeros((2, width, rows), "f"), past)
    side = round((2 * width * rows**2) ** (1 / 3))
    kernel, square = np.ones((2, width, rows), "f"), np.ones((side, side), "f")
    with threadpool_limits(1):
        if route == "history":
            measure(lambda: [work() for work in columns.products(kernel)], rounds=9)
            assert (columns.history.sum(axis=0) == 2 * rows + width).all()
        else:
            assert (measure(np.matmul, square, square, rounds=9) == side).all()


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
