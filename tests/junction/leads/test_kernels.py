import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import jv

import phonoflux as pf
from junction.leads import bose
from junction.leads.chain import ChainSpectrum
from junction.numerics.exponentials import compress


@pytest.mark.parametrize("temperature", [0, 1e-9, 1e-4, 1e-3, 0.02, 1, 1e3])
def test_pole_expansions_of_the_bose_function(temperature):
    poles, weights = bose.imaginary_poles(temperature, 2.0)
    w = np.geomspace(1e-7, 2, 200)
    series = temperature + (2 * w[:, None] ** 2 * weights / (w[:, None] ** 2 + poles**2)).sum(
        axis=1
    )
    exact = w / 2 / np.tanh(w / 2 / max(temperature, 1e-200))
    assert np.abs(series - exact).max() < 1e-12 * max(1, temperature)


def test_the_difference_of_close_occupations_keeps_its_digits():
    w, gap = np.array([1e-3, 1.0, 40.0]), 2.0**-40
    slope = w / 4 / np.sinh(w / 2) ** 2
    assert bose.occupation_difference(w, 1 + gap, 1.0) == pytest.approx(
        slope * gap, rel=1e-9, abs=0
    )


def test_the_self_energy_of_a_chain_in_frequency():
    junction, w = pf.spring_chain(1, 3.0, 0.7, 2.25), np.array([-2.0, 0.0, 1.0, 2.9])
    z = 1 - w**2 / 4.5 + 1j * w / 1.5 * np.sqrt(1 - w**2 / 9)
    assert pf.self_energy(junction, w)[:, 0, 0] == pytest.approx(-0.49 / 2.25 * z)
    wide = pf.self_energy(junction, [1.0, 3.1], wide_band=True)[:, 0, 0]
    assert wide == pytest.approx([-0.49 / 2.25 - 0.49j / 1.5**3, 0])


@pytest.mark.parametrize("temperature", [0.0, 0.05, 5.0])
@pytest.mark.parametrize("wide_band", [False, True])
def test_the_self_energy_of_a_chain_in_time(temperature, wide_band):
    times = np.array([0.3, 4.0, 60.0])
    retarded, lesser = pf.self_energy_in_time(
        pf.spring_chain(1, 3, 0.7, 2.25, temperature), times, 0, wide_band
    )

    def width(w):
        return 2 * 0.49 / 1.5**3 * w * (1 if wide_band else np.sqrt(1 - w**2 / 9)) / np.pi

    def noise(w):
        return width(w) / 2 / np.tanh(w / 2 / max(temperature, 1e-200))

    def transform(function, kind):
        return [
            quad(function, 1e-14, 3, weight=kind, wvar=t, epsabs=1e-12, limit=500)[0] for t in times
        ]

    assert lesser[:, 0, 0].real == pytest.approx(transform(noise, "cos"), abs=1e-10)
    assert -retarded[:, 0, 0] == pytest.approx(transform(width, "sin"), abs=1e-10)
    assert wide_band or retarded[:, 0, 0] == pytest.approx(-0.98 * jv(2, 3 * times) / 2.25 / times)


@pytest.mark.parametrize("horizon", [30, 1e3, 1e6])
def test_a_fit_holds_between_its_samples(horizon):
    (fit,) = compress([ChainSpectrum(2.0).kernels(1.0, horizon, 1e-11)], horizon, 1e-11)
    times = horizon * np.random.default_rng(1).random(5000) ** 4 + 1e-9
    assert np.abs(fit(times)[:, 0, 0, 0] + 2 * jv(2, 2 * times) / times).max() < 1e-10
    assert fit.rates.size < 70


def test_seeded_masses_never_change():
    masses = pf.random_masses(1000, 0.4, seed=7)
    assert masses[:2] == pytest.approx(1 + 0.4 * (2 * np.random.default_rng(7).random(2) - 1))
    assert 0.6 <= masses.min() < 0.61 < 1.39 < masses.max() <= 1.4


def test_a_brief_kernel_is_fitted_beside_a_lasting_one():
    exact = [ChainSpectrum(top).kernels(1.0, 240, 1e-4) for top in (0.007, 2.0)]
    times = np.linspace(0, 240, 3000)
    for fit, kernel in zip(compress(exact, 240, 1e-4), exact, strict=True):
        assert np.abs(fit(times) - kernel(times)).max() < 3e-3 * np.abs(kernel(times)).max()
