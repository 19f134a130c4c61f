import warnings

import numpy as np
import pytest

import phonoflux as pf
from tests.oracles import error, normal_modes


def cold(t_left, t_right, sites=4):
    return pf.spring_chain(sites, 0.625, 0.4, t_left=t_left, t_right=t_right, units="physical")


@pytest.mark.parametrize("method", ["auto", "analytic"])
@pytest.mark.parametrize(
    "junction", [cold(2.2, 1.8), cold(5.5, 4.5), cold(11, 9), cold(2.2, 1.8, 1)]
)
def test_faint_currents_keep_their_digits(junction, method):
    late = pf.solve(junction, [0, 1e7], method)
    expected = pytest.approx(pf.steady_state(junction, method).lead_current(0), rel=2e-3, abs=0)
    if method == "auto":
        assert late.lead_current(0)[1] == expected and -late.lead_current(1)[1] == expected
        assert late.lead_current(0)[0] == 0
    with warnings.catch_warnings(action="ignore"):  # the formula's own tail fades as 1/t
        power = late.lead_power(0)[1] - late.lead_power(1)[1]
    assert power / 2 == expected


def test_the_current_at_2_kelvin_is_landauers():
    junction = cold(2.2, 1.8)
    w = np.linspace(1e-7, 0.2, 4001)
    quanta = 1 / np.expm1(w * 750.28 / 2.2) - 1 / np.expm1(w * 750.28 / 1.8)
    expected = np.trapezoid(w * quanta * pf.transmission(junction, w / 10.1805057), w) / (2 * np.pi)
    late = pf.solve(junction, [1e6], "auto")
    for current in (late.lead_current(0), late.lead_power(0), late.current(1, 2)):
        assert current == pytest.approx(expected * 1.017507e-6, rel=1e-3, abs=0)


@pytest.mark.parametrize("method", ["full", "one-time"])
def test_what_a_run_does_not_resolve_is_said_when_it_is_read(method, tmp_path):
    pf.solve(cold(2.2, 1.8, 2), [3000], method, 1e-3).save(tmp_path / "r.nc")
    result = pf.load(tmp_path / "r.nc")
    assert result.converged and result.energy() > 0
    for read in (result.middle_current, lambda: result.current(0, 1), result.to_dataframe):
        with pytest.warns(pf.AccuracyWarning, match="below what this run resolves"):
            read()


def test_a_temperature_that_drowns_in_the_zero_point_motion():
    with pytest.warns(pf.AccuracyWarning, match="thermal part"):
        pf.solve(cold(0.11, 0.09), [1e7], "auto").local_temperatures()


def test_a_current_that_has_not_arrived_is_no_warning():
    assert abs(pf.solve(pf.spring_chain(40), [0.5]).current(19, 20)) < 1e-9


@pytest.mark.parametrize("step", [None, 1 / 12])
def test_a_jump_on_the_boundary_of_two_panels(step):
    junction = pf.spring_chain(2).with_leads(switch=lambda t: float(t > 1))
    result = pf.solve(junction, np.arange(11.0), step=step)
    assert result.error_estimate < 1e-6
    assert error(result.rho[2:], normal_modes(pf.spring_chain(2), np.arange(1.0, 10))) < 1e-6


@pytest.mark.parametrize("coupling", [0.03, 0.002])
def test_default_grids_resolve_resonances(coupling):
    junction = pf.spring_chain(2, 1 / 3, coupling)
    report = pf.steady_report(junction)
    assert report.transmission.max() == pytest.approx(1, abs=3e-3)
    assert np.trapezoid(report.density, report.frequencies, axis=0) == pytest.approx(1, rel=0.03)
    assert report.frequencies.size < 900
    assert pf.steady_report(junction, points=50).frequencies.size == 50
