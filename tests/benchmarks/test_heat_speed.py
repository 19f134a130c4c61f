"""Counting statistics and changing temperatures."""

import numpy as np
import pytest

import phonoflux as pf
from tests.circuits import stepped, tube
from tests.oracles import error

pytestmark = pytest.mark.usefixtures("full_size")
DIMER = pf.spring_chain(2, 1, 0.5, t_left=1.5, t_right=0.5)
WAVY = DIMER.with_lead(0, temperature=pf.Sine(0.7, amplitude=1.2, offset=1.5))


@pytest.mark.benchmark(group="heat")
def test_four_cumulants_at_50_times(measure):
    found = measure(pf.heat_cumulants, DIMER, np.linspace(2, 100, 50), tol=1e-4)
    assert (found[-1] - found[-11]) / 20 == pytest.approx(pf.heat_cumulants(DIMER), rel=1e-3)


@pytest.mark.benchmark(group="a constant and a changing temperature")
@pytest.mark.parametrize("end", [100, 1000, 4000])
@pytest.mark.parametrize("junction", [DIMER, WAVY], ids=["constant", "changing"])
def test_full(measure, junction, end):
    result = measure(pf.solve, junction, times := np.linspace(0, end, 101))
    assert error(result.rho, pf.solve(junction, times, "multipole", 1e-8).rho) < 1e-6


@pytest.mark.benchmark(group="heat")
def test_a_pulse_down_a_nanotube(measure):
    flash = pf.Pulse(100, 1, amplitude=100, offset=300)
    junction = stepped(tube(50)).with_lead(0, temperature=flash)
    result = measure(pf.solve, junction, np.linspace(0, 1000, 21), "sparse", 0.1, rounds=1)
    with pytest.warns(pf.AccuracyWarning, match="late times"):  # when most of the pulse has left
        energies = result.change.atom_energies()[:11]
    middles = energies[1:] @ junction.structure.positions[:, 2] / energies[1:].sum(axis=1)
    assert result.converged and (np.diff(middles) > 0).all()
