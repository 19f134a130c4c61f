import numpy as np
import pytest

import phonoflux as pf

LEAD = pf.ChainLead({0: 0.3}, 1.0, 1.0)
DIMER = pf.spring_chain()
SWITCHED = DIMER.with_leads(switch=pf.Ramp(1))

MISTAKES = [
    ("square", lambda: pf.Junction([[1, 0, 0], [0, 1, 0]], [LEAD])),
    ("equal length", lambda: pf.Junction([[1, 0], [0]], [LEAD])),
    ("real numbers", lambda: pf.Junction([[1 + 1j]], [LEAD])),
    (r"not symmetric: entry \[0, 1\]", lambda: pf.Junction([[1, 0.2], [0.1, 1]], [LEAD])),
    ("finite", lambda: pf.Junction([[np.nan]], [LEAD])),
    ("not positive definite", lambda: pf.Junction([[1, -1], [-1, 1]], [LEAD])),
    ("unstable", lambda: pf.spring_chain(2, 1.0, 1.01)),
    ("temperature is -1", lambda: pf.ChainLead({0: 0.3}, 1.0, -1)),
    ("temperature is None", lambda: pf.ChainLead({0: 0.3})),
    ("temperature is -2", lambda: pf.Junction([[1]], [LEAD], -2)),
    ("t_left is inf", lambda: pf.spring_chain(t_left=np.inf)),
    ("off the scale", lambda: pf.spring_chain(t_left=1e200)),
    ("spring is 0", lambda: pf.ChainLead({0: 0.3}, 0, 1)),
    ("sum-rule", lambda: pf.ChainLead({0: 0.3}, 1, 1, "sumrle")),
    (r"leads\[0\].*outside the center", lambda: pf.Junction([[1]], [pf.ChainLead({1: 0.3}, 1, 1)])),
    ("coordinate is -1", lambda: pf.ChainLead({-1: 0.3}, 1, 1)),
    ("at least one lead", lambda: pf.Junction([[1]], [])),
    ("mass must be positive", lambda: pf.spring_chain(masses=[1, 0])),
    ("masses has shape", lambda: pf.spring_chain(masses=[1, 2, 3])),
    ("sites is 2.5", lambda: pf.spring_chain(2.5)),
    ("Did you mean 'physical'", lambda: pf.spring_chain(units="physcal")),
    ("negative time", lambda: pf.solve(DIMER, [-1, 1])),
    ("must increase", lambda: pf.solve(DIMER, [2, 1])),
    ("at least one time", lambda: pf.solve(DIMER, [])),
    ("tol is 0", lambda: pf.solve(DIMER, [1], tol=0)),
    ("Did you mean 'analytic'", lambda: pf.solve(DIMER, [1], "analitic")),
    ("give a Junction", lambda: pf.solve("dimer.toml", [1])),
    ("step is 5.*at most", lambda: pf.solve(DIMER, [100], step=5)),
    ("takes no step", lambda: pf.solve(DIMER, [1], "analytic", step=0.1)),
    ("no two-time plane", lambda: pf.two_time(DIMER, [1], "analytic")),
    ("outside the center", lambda: pf.solve(DIMER, [1], "analytic").current(0, 2)),
    ("no lead current", lambda: pf.solve(DIMER, [1], "analytic").lead_current(0)),
    ("no atoms", lambda: pf.solve(DIMER, [1], "analytic").atom_energies()),
    ("no steady state", lambda: pf.steady_state(DIMER, "wb-1")),
    ("no relaxation time", lambda: pf.relaxation_time(DIMER, "wb")),
    ("without a switch", lambda: pf.steady_state(SWITCHED)),
    ("two different leads", lambda: pf.transmission(DIMER, [1], 0, 0)),
    ("needs a junction with units", lambda: pf.transmission(DIMER, [1], unit="THz")),
    ("has shape", lambda: pf.solve(DIMER.replace(drive=lambda t: np.eye(3)), [1])),
    ("not symmetric", lambda: pf.solve(DIMER.replace(drive=lambda t: np.eye(2, k=1)), [1])),
    ("switch.*nan", lambda: pf.solve(DIMER.with_leads(switch=lambda t: np.nan), [1])),
    ("overflow", lambda: pf.solve(DIMER.replace(drive=lambda t: -30 * np.eye(2)), [90], tol=1e-2)),
]


@pytest.mark.parametrize(("message", "mistake"), MISTAKES, ids=[m for m, _ in MISTAKES])
def test_the_message_names_the_cause(message, mistake):
    with pytest.raises(pf.InputError, match=message):
        mistake()


@pytest.mark.parametrize("method", ["wb-1", "wb-2", "analytic", "analytic-slip", "one-time"])
def test_methods_that_cannot_switch_name_one_that_can(method):
    with pytest.raises(pf.InputError, match="use 'full'"):
        pf.solve(SWITCHED, [1], method)


@pytest.mark.parametrize(
    ("remedy", "run"),
    [
        ("at most about", lambda: pf.spring_chain(10**6)),
        ("the method 'multipole'", lambda: pf.solve(DIMER, [1e12], "full")),
        ("an end time of", lambda: pf.solve(DIMER, [1e12], "one-time")),
        ("fewer", lambda: pf.solve(DIMER, range(10**10), "analytic")),
        ("fewer times", lambda: pf.two_time(DIMER, np.linspace(0, 1, 10**6))),
    ],
)
def test_a_run_that_cannot_fit_is_refused_with_its_estimate(remedy, run):
    with pytest.raises(pf.TooLargeError, match=f"would need about .*iB.*{remedy}"):
        run()


def test_users_can_set_the_limits(monkeypatch):
    monkeypatch.setenv("PHONOFLUX_MAX_HOURS", "1e-4")
    with pytest.raises(pf.TooLargeError):
        pf.solve(DIMER, [1000])


@pytest.mark.parametrize("spelled", ["WB-1", "wb1", "Wb_1"])
def test_method_names_in_any_spelling(spelled):
    assert pf.solve(DIMER, [0.1], spelled).method == "wb-1"
