"""The compressed past, against the whole one."""

import shutil

import numpy as np
import pytest

import phonoflux as pf
from kb_solver.anharmonic.past.stored import Past
from tests.oracles import DATA, error

pytestmark = pytest.mark.filterwarnings(
    "error::phonoflux.AccuracyWarning", "ignore::phonoflux.ValidityWarning"
)
DAMPED = pf.spring_chain(1, 1, 0.6, t_left=1, t_right=0.2, phi4=(0.2, 0.6))
CASES = {
    "damped": (DAMPED, 200),
    "weakly damped": (pf.spring_chain(2, 1 / 3, 1 / 24, t_left=0.5, t_right=0.1, phi4=0.03), 250),
    "bound state": (pf.spring_chain(2, 2.5, 0.6, t_left=2, t_right=0.3, phi4=(0.1, 0.5)), 100),
    "driven and hot": (
        pf.spring_chain(1, 1, 0.4, t_left=30, t_right=10, phi4=0.02).replace(
            drive=pf.Drive((np.eye(1) / 5, pf.Sine(0.7)))
        ),
        150,
    ),
}


def whole_past(monkeypatch, function, *arguments, **keywords):
    with monkeypatch.context() as patch:
        patch.setattr(Past, "thin_out", lambda *_: None)
        return function(*arguments, **keywords)


@pytest.mark.parametrize("case", CASES)
def test_what_it_loses_is_within_the_estimate(monkeypatch, case):
    junction, end = CASES[case]
    times = np.linspace(0, end, 21)
    whole = whole_past(monkeypatch, pf.solve, junction, times, "second-born", 2e-6)
    for options in ({"tol": 1e-3}, {"tol": 1e-5}, {"tol": 1e-4, "step": 0.16}):
        found = pf.solve(junction, times, "second-born", **options)
        assert error(found.rho, whole.rho) < found.error_estimate + whole.error_estimate
        assert 0 < found.details["past_rank"] < found.details["past_times"] / 4


def test_it_stops_growing_once_the_kernel_has_decayed():
    short, long = (pf.solve(DAMPED, [end], "second-born", 1e-4) for end in (300, 900))
    assert long.details["past_times"] < 1.2 * short.details["past_times"]
    steady = pf.steady_state(DAMPED, "second-born", 1e-5)
    assert error(long.rho[0], steady.rho) < long.error_estimate + steady.error_estimate


def test_a_weak_kernel_that_lasts_is_kept():
    site = pf.Junction(
        [[1.0]], [pf.ChainLead({0: 0.0}, 1, 0)], 1.0, anharmonic=pf.Anharmonic(0, quartic=3e-3)
    )
    details = pf.solve(site, [400], "second-born", 1e-3).details
    assert details["past_times"] > 0.99 * details["steps"] * 8 / 12 - 8


@pytest.mark.parametrize("case", ["damped", "weakly damped"])
def test_the_plane_at_long_lags(monkeypatch, case):
    junction, end = CASES[case]
    arguments = junction, np.linspace(0, end, 12), "second-born"
    whole = whole_past(monkeypatch, pf.two_time, *arguments, 1e-5, second_times=[3, 60])
    found = pf.two_time(*arguments, 1e-4, second_times=[3, 60])
    gap = np.abs(found.correlation - whole.correlation).max() / np.abs(whole.diagonal.rho).max()
    assert gap < found.error_estimate + whole.error_estimate


def test_a_checkpoint_of_format_6_continues(tmp_path):
    """It was made at t = 60, when its past had mixtures."""
    saved, times = shutil.copy(DATA / "checkpoint_format_6.npz", tmp_path), [30, 90]
    resumed = pf.solve(DAMPED, times, "second-born", 1e-2, checkpoint=saved)
    assert resumed.details["resumed_steps"] > resumed.details["steps"] / 2
    assert (
        error(resumed.rho, pf.solve(DAMPED, times, "second-born").rho)
        < resumed.error_estimate
        < 1e-2
    )
