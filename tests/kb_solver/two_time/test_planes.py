"""What can be done with a plane: its spectrum, its file and its picture."""

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.integrate import simpson

import phonoflux as pf
from phonoflux.cli import main
from tests.oracles import ClosedSystem

pytestmark = pytest.mark.filterwarnings("error::phonoflux.AccuracyWarning")
FREQUENCIES = np.linspace(0.5, 1.6, 12)


def test_the_spectrum_against_normal_modes():
    dimer, time = pf.spring_chain(2, 1, 0.5), 3.3
    line = np.linspace(0, 2 * time, 401)
    exact = ClosedSystem.of_chains(dimer, 7, 40).plane(line)[np.arange(401), np.arange(401)[::-1]]
    lags = 2 * (line - time)
    waves = np.exp(1j * np.outer(FREQUENCIES, lags))[..., None, None]
    lesser, greater = (simpson(waves * part, x=lags, axis=1) for part in (exact, exact.conj()))
    uneven = 8 * np.linspace(0, 1, 50) ** 1.2
    found = pf.two_time(dimer, uneven, tol=1e-9).spectrum(time, FREQUENCIES, tol=1e-4)
    assert found.spectral_function == pytest.approx(greater - lesser, abs=1e-6)
    assert found.fluctuation == pytest.approx((greater + lesser) / 2, abs=1e-6)
    assert found.occupation[:, 1] == pytest.approx(
        (lesser / (greater - lesser))[:, 1, 1].real, 1e-4
    )
    assert found.longest_lag == pytest.approx(2 * time)


@pytest.mark.parametrize("units", ["natural", "physical"])
def test_late_spectra_are_the_steady_one_with_the_leads_occupation(units):
    time, kelvin = (1.0, 1.0) if units == "natural" else (10.1805057, 750.2805)
    leads = [pf.ChainLead({0: 0.9}, 1.3, 0.8 * kelvin), pf.ChainLead({1: 1.2}, 1.3, 0.8 * kelvin)]
    junction = pf.Junction([[2, -0.6], [-0.6, 3]], leads, 3 * kelvin, units, [1, 2])
    plane = pf.two_time(junction, time * np.linspace(0, 300, 751), coordinates=[1])
    weight, occupation = plane.spectrum(150 * time, FREQUENCIES / time)
    steady = pf.spectral_function(junction, FREQUENCIES / time, wide_band=False)[:, 1::2, 1::2]
    assert np.abs(weight - steady).max() < 1e-3 * np.abs(steady).max()
    assert occupation[:, 0] == pytest.approx(1 / np.expm1(FREQUENCIES / 0.8), abs=5e-3)


def test_a_spectrum_says_when_the_plane_is_too_coarse_or_too_small():
    site = pf.Junction([[1.0]], [pf.ChainLead({0: 0.3}, 1, 1)])
    whole = pf.two_time(site, np.linspace(0, 60, 151)).spectrum(30, FREQUENCIES).spectral_function
    for times, remedy in ((np.linspace(0, 60, 31), "closely"), (np.linspace(0, 45, 99), "further")):
        with pytest.warns(pf.AccuracyWarning, match=remedy):
            found = pf.two_time(site, times).spectrum(30, FREQUENCIES)
        error = np.abs(found.spectral_function - whole).max() / np.abs(whole).max()
        assert error < 2 * found.error_estimate
    assert np.isnan(pf.two_time(site, np.linspace(0, 6, 31)).spectrum(3, [0]).occupation).all()
    with pytest.raises(pf.InputError, match="from there on"):
        pf.two_time(site, range(20), second_times=[4.0]).spectrum(4, [1])
    with pytest.raises(pf.InputError, match="at least 10"):
        pf.two_time(site, range(5)).spectrum(2, [1])


@pytest.mark.parametrize(
    "changes",
    [{}, {"start": "equilibrium"}, {"anharmonic": pf.Anharmonic(0, cubic=0.1, quartic=0.3)}],
)
def test_a_plane_in_a_file(tmp_path, changes):
    junction = pf.spring_chain(3, 1, 0.5).replace(**changes)
    method = "hartree" if junction.anharmonic else "full"
    plane = pf.two_time(junction, range(4), method, second_times=[0.5, 7], coordinates=[2, 0])
    plane.save(tmp_path / "plane.nc")
    again = pf.load(tmp_path / "plane.nc")
    for name in ("correlation", "retarded", "times", "second_times", "coordinates"):
        assert np.array_equal(getattr(again, name), getattr(plane, name))
    assert again.diagonal.energy() == pytest.approx(plane.diagonal.energy(), rel=1e-12)
    assert again.error_estimate == plane.error_estimate
    with pytest.raises(pf.InputError, match=r"write \.nc"):
        plane.save(tmp_path / "plane.csv")


def test_a_plane_is_drawn(tmp_path):
    dimer, times = pf.spring_chain(2, 1, 0.5), np.linspace(0, 10, 41)
    plane = pf.two_time(dimer, times)
    drawn = plane.plot(between=(0, 1)).axes[1].collections[0].get_array()
    assert np.array_equal(drawn, plane.correlation[:, :, 0, 1].imag.T)
    column = pf.two_time(dimer, times, second_times=[4.0], coordinates=[1])
    assert np.array_equal(
        column.plot().axes[0].lines[0].get_ydata(), column.correlation[:, 0, 0, 0].real
    )
    assert len(plane.spectrum(5, FREQUENCIES).plot().axes[1].lines) == 2
    with pytest.raises(pf.InputError, match=r"coordinates \[1\]"):
        column.plot(between=(0, 1))
    plane.save(tmp_path / "plane.nc")
    run = CliRunner().invoke(
        main, ["plot", str(tmp_path / "plane.nc"), "-o", str(tmp_path / "p.png")]
    )
    assert run.exit_code == 0 and (tmp_path / "p.png").stat().st_size > 10_000


def test_a_spectrum_from_times_a_period_apart_warns():
    site = pf.Junction([[1.0]], [pf.ChainLead({0: 0.1}, 1, temperature=1)])
    plane = pf.two_time(site, 2 * np.pi * np.arange(21))
    with pytest.warns(pf.AccuracyWarning, match="more closely"):
        assert plane.spectrum(20 * np.pi, [0.05]).error_estimate >= 1


def test_a_spectrum_needs_only_one_quadrant():
    site, early = pf.Junction([[1.5]], [pf.ChainLead({0: 0.7}, 1, 1)]), np.linspace(0, 30, 101)
    whole = pf.two_time(site, np.linspace(0, 60, 201)).spectrum(30, [1.2])
    part = pf.two_time(site, 30 + early, second_times=early).spectrum(30, [1.2])
    assert part.spectral_function == pytest.approx(whole.spectral_function, abs=1e-4)
