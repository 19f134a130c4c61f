import numpy as np
import pytest

import phonoflux as pf
from tests.oracles import EXACT, RELAXATION, TRANSIENTS, error, reference_junction

RUNS = [
    pytest.param(case["name"], run, method, id=f"{case['name']}-{method}-{number}")
    for case in TRANSIENTS
    for number, run in enumerate(case["runs"])
    for method in (EXACT if run["method"] == "full" and len(run) == 5 else [run["method"]])
]


@pytest.mark.parametrize(("name", "run", "method"), RUNS)
def test_transients(name, run, method):
    junction = reference_junction(name)
    if "switch" in run:
        junction = junction.with_leads(switch=lambda t: 1 - np.exp(-((t / 8) ** 2)))
    if "drive" in run:
        junction = junction.replace(drive=lambda t: np.diag([0.3 * np.sin(0.9 * t), 0]))
    if run["times"] == "steady":
        rho = pf.steady_state(junction, method, tol=1e-8).rho
    elif "t_prime" in run:
        plane = pf.two_time(junction, run["times"], tol=1e-8)
        rho = 1j * plane.lesser[:, run["times"].index(run["t_prime"])]
    else:
        result = pf.solve(junction, run["times"], method, tol=1e-8)
        assert result.error_estimate <= 1e-8
        rho = result.rho
    assert error(rho, np.array(run["real"]) + 1j * np.array(run["imag"])) < 1e-8


@pytest.mark.parametrize(
    "point", RELAXATION, ids=lambda p: "-".join(map(str, list(p.values())[:3]))
)
def test_relaxation_times(point):
    coupling = 0.625 * point["coupling_over_k_centre"]
    chain = pf.spring_chain(
        point["sites"],
        0.625,
        coupling,
        1.0,
        point["T_left_K"],
        point["T_right_K"],
        units="physical",
    )
    current = pf.steady_state(chain, "analytic").current(0, 1)
    assert current == pytest.approx(point["steady_current_W"], rel=1e-5, abs=0)
    assert pf.relaxation_time(chain) / 1000 == pytest.approx(point["tau_ps"], rel=2e-3)
