import numpy as np
import pytest

import phonoflux as pf
from comparison.studies.models.anharmonic import anharmonic_length_study
from tests.oracles import reference_junction


def test_distances_to_full_of_figure_3a():
    study = pf.validity_study(0.5, 1.0)
    expected = {"full": 0, "wb": 0.134, "wb-1": 0.083, "wb-2": 0.019, "analytic": 0.077}
    assert {name: gap.rms for name, gap in study.distances.items()} == pytest.approx(
        expected, abs=6e-4
    )
    gap = np.abs(study["wb"].current(0, 1) - study["full"].current(0, 1))
    assert (study.distances["wb"].maximum, study.distances["wb"].final) == (gap.max(), gap[-1])
    assert str(study).splitlines()[3].split()[:3] == [
        "wb",
        f"{gap.max():.3e}",
        f"{np.sqrt(np.mean(gap**2)):.3e}",
    ]


def test_compare_adapts_to_the_junction(dimer):
    assert pf.compare(pf.spring_chain(1), [1], ["analytic"]).quantity == "energy"
    assert list(pf.compare(dimer.with_leads(switch=pf.Ramp(1)), [1])) == ["full", "wb"]


def test_steady_energies_of_figure_5a():
    study = pf.cutoff_study(bandwidths=[1, 2, 4, 64], end=1, points=2)
    found = [study.steady_full, *study.steady_analytic.values()]
    assert found == pytest.approx([3.597, 3.192, 3.466, 3.564, 3.796], abs=6e-4)


def test_errors_of_figure_7():
    study = pf.time_shift_study()
    found = [study.distance(name).rms for name in ("analytic", "rule", "analytic-slip")]
    assert found == pytest.approx([0.0065, 0.0039, 0.0021], abs=6e-5)


def test_the_relaxation_map():
    tau = pf.relaxation_study([2, 5], [0.5, 0.9], workers=1)["relaxation_time"]
    assert tau.to_numpy() == pytest.approx(np.array([[223.92, 67.292], [382.87, 146.44]]), rel=1e-3)


def test_the_dip_from_cold_to_hot():
    results = pf.switching_study([0, 5])
    assert [result.current(0, 1).min() for result in results.values()] == pytest.approx(
        [-0.027, -0.003], abs=1e-3
    )


def test_reversing_the_phase_reverses_the_pump():
    # The two are mirror images only once the start has been forgotten.
    backward, none, forward = pf.pump_study([np.pi / 2, 0, -np.pi / 2], periods=24).mean_flows
    assert forward == pytest.approx(-backward, rel=1e-4) and forward > 1e-3 > 1e-9 > abs(none)


def test_the_three_laws_of_length():
    study = pf.length_study([16, 32, 64], samples=4)
    assert study.exponent("clean") == pytest.approx(0, abs=1e-6)
    assert -0.6 < study.exponent("disordered") < -0.2
    assert study.exponent("probes") == pytest.approx(-1, abs=0.15)


def test_the_error_map_at_one_point():
    errors = pf.error_map_study([0.1, 1.0], [0.5], ["wb"], workers=1)["wb"].to_numpy().ravel()
    study = pf.validity_study(methods=["full", "wb"])
    assert np.isnan(errors[0])
    assert errors[1] == pytest.approx(
        study.distances["wb"].rms / np.mean(study.curves["full"] ** 2) ** 0.5, rel=5e-3
    )


def test_check_finds_the_pole_and_the_bound_state_of_one_site():
    # With z = e^{iq} and ω = 2 sin(q/2), poles solve (1 − 2c²) z² + (K − 2) z + 1 = 0.
    def poles(spring):
        z = np.roots([0.5, spring - 2, 1]).astype(complex)
        return np.sqrt(2 - z - 1 / z)[np.abs(z).argsort()]

    resonant, bound = (
        pf.check(reference_junction("site-a")),
        pf.check(reference_junction("bound-state")),
    )
    assert resonant.slowest_decay_time == pytest.approx(1 / abs(poles(2)[0].imag), rel=1e-4)
    assert bound.bound_states == pytest.approx([poles(6)[0].real])
    assert resonant.in_band.all() and not bound.in_band.any()
    assert (bound.slowest_decay_time, bound.wide_band_error >= 1) == (None, True)


def test_check_reports_undamped_states_errors_and_costs():
    dark = pf.spring_chain(3).replace(leads=[pf.ChainLead({1: 0.5}, 1, 2)])
    assert pf.check(dark).undamped_states == pytest.approx([2**0.5])
    report = pf.check(reference_junction("four-c"), np.linspace(0, 1000, 1000))
    assert report.wide_band_error == pytest.approx(0.086, abs=1e-3)
    assert (
        report.costs["full"].seconds
        > report.costs["one-time"].seconds
        > report.costs["multipole"].seconds
    )


def test_each_exact_method_keeps_its_tol_in_the_cost_study(dimer):
    table = pf.cost_study(dimer, [2, 10], tolerances=[1e-5])
    assert all(table[name][0, 2] < 1e-5 for name in ("full", "multipole", "one-time"))
    assert table["wb"][0, 2] > 1e-3


def test_second_born_and_langevin_agree_on_a_short_warm_chain():
    found = anharmonic_length_study([2])
    assert found["second-born"] == pytest.approx(found["langevin"], rel=0.1)
    assert found["second-born"] < found["harmonic"]
