import numba
import numpy as np
import pytest

import phonoflux as pf
from tests.oracles import extension_dimer


def deviations(found, exact):
    """In standard errors, at all times but the first."""
    errors = found.standard_errors
    gaps = {
        "rho": (found.rho - exact.rho).real,
        "energy": found.energy() - exact.energy(),
        "currents": found.group("currents") - exact.group("currents"),
        "lead_current": found.series["lead_current"] - exact.series["lead_current"],
    }
    return np.concatenate([(gap[1:] / errors[name][1:]).ravel() for name, gap in gaps.items()])


def test_it_is_exact_for_a_cold_harmonic_junction_with_every_kind_of_lead():
    leads = [
        pf.ChainLead({0: 0.45}, 1, 0.05, switch=pf.Ramp(2)),
        pf.Bath({1: 1.0}, pf.Debye(0.2, 2.5), temperature=0.6),
        pf.PeriodicLead([[2.5, -1], [-1, 4]], [[0, 0], [-1, 0]], [[-0.4, 0], [0, 0.2]], 1),
    ]
    drive = pf.Drive((np.diag([0.3, 0]), pf.Sine(0.9)))
    junction = extension_dimer(drive=drive, kick={0: 0.3}).replace(leads=leads)
    times = [0, 1, 5, 12, 25]
    found = deviations(
        pf.solve(junction, times, "langevin", samples=30_000), pf.solve(junction, times)
    )
    assert np.abs(found).max() < 4.5 and 0.6 < np.sqrt(np.mean(found**2)) < 1.4


@pytest.mark.filterwarnings("ignore::phonoflux.ValidityWarning")
def test_it_agrees_with_second_born_when_hot_and_weakly_anharmonic():
    harmonic = pf.spring_chain(2, 0.7, 0.5, t_left=30, t_right=10)
    junction = pf.spring_chain(2, 0.7, 0.5, t_left=30, t_right=10, phi4=0.006, fput=(0.01, 0.001))
    times = [0, 4, 10, 20]
    orbits, born = (
        pf.solve(junction, times, "langevin", samples=60_000),
        pf.solve(junction, times, "second-born", 1e-4),
    )
    assert np.abs(deviations(orbits, born)).max() < 4.5
    assert np.abs(deviations(orbits, pf.solve(harmonic, times))).max() > 10
    assert (np.abs(orbits.mean - born.mean) < 4.5 * orbits.standard_errors["mean"]).all()


def test_a_seed_gives_the_same_on_any_number_of_threads():
    junction, most = pf.spring_chain(2, phi4=0.2), numba.get_num_threads()
    first = pf.solve(junction, [3], "langevin", samples=3001, seed=7)
    try:
        numba.set_num_threads(1)
        assert (pf.solve(junction, [3], "langevin", samples=3001, seed=7).rho == first.rho).all()
    finally:
        numba.set_num_threads(most)
    assert (pf.solve(junction, [3], "langevin", samples=3001, seed=8).rho != first.rho).any()


def test_a_long_step_shows_in_the_error():
    result = pf.solve(extension_dimer(), np.arange(40.0), "langevin", step=1.0, samples=640)
    assert result.details["step_error"] > 0.01
