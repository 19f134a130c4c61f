import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import phonoflux as pf
from junction.runtime.threads import ThreadTeam
from kb_solver.anharmonic.past import StoredPanel, StoredPast
from kb_solver.anharmonic.plan import FEWER_NODES
from tests.benchmarks.processes import in_a_new_process, on_linux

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


def past_of_ones(panels, terms=4):
    past = StoredPast(terms, FEWER_NODES, panels, None, np.float32)
    span, width = past.thinning.shape
    panel = StoredPanel(
        np.zeros((2, 1, span)), np.ones((4, span)), np.ones((3, span, span)), np.ones((3, span, 2))
    )
    blank = {name: [part] * panels for name, part in vars(panel).items()}
    past.restore(blank | {"packed": np.ones((panels * span,) * 2)})
    return past, np.ones((2, len(past), width), "f")


@pytest.mark.benchmark(group="the history integrals, and a product of as many operations")
@pytest.mark.parametrize("route", ["one thread", "two threads", "square matrices"])
def test_the_hot_loop(measure, route):
    """The past after 1,440 steps. Each pair of times takes F and one of D^R and D^A."""
    past, kernel = past_of_ones(120)
    rows, width = kernel.shape[1:]
    packed = past.saved()["packed"]
    side = round((2 * width * rows**2) ** (1 / 3))
    with threadpool_limits(1), ThreadTeam(1 + (route == "two threads")) as team:
        if route == "square matrices":
            square = np.ones((side, side), "f")
            assert (measure(np.matmul, square, square, rounds=200) == side).all()
        else:
            found = measure(
                team.map, lambda tile: tile.integrals(packed, kernel), past.tiles, rounds=200
            )
            assert (np.concatenate(found, axis=2).sum(axis=0) == 2 * rows + past.span).all()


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
