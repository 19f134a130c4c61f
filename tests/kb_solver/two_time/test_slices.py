import numpy as np
import pytest

import phonoflux as pf
from tests.oracles import ClosedSystem

TIMES, SECOND = np.array([0, 1.5, 4, 9.2, 15]), np.array([0.7, 4, 17.0])
BOTH = np.union1d(TIMES, SECOND)


def cut(plane, entries):
    return plane[np.ix_(BOTH.searchsorted(TIMES), BOTH.searchsorted(SECOND), entries, entries)]


def test_a_slice_against_normal_modes():
    junction = pf.spring_chain(3, 1, 0.5)
    part = pf.two_time(junction, TIMES, tol=1e-9, second_times=SECOND, coordinates=[2, 0])
    exact = cut(ClosedSystem.of_chains(junction, 20, 60).plane(BOTH), [2, 0, 5, 3])
    assert part.correlation == pytest.approx(exact, abs=2e-8)
    later = (TIMES[:, None] >= SECOND)[..., None, None]
    assert part.retarded == pytest.approx(-2 * exact.imag * later, abs=4e-8)
    assert np.array_equal(part.times, TIMES) and np.array_equal(part.second_times, SECOND)
    assert part.diagonal.rho == pytest.approx(
        pf.solve(junction, TIMES, "one-time", 1e-9).rho, abs=2e-8
    )


@pytest.mark.filterwarnings("ignore::phonoflux.ValidityWarning")
@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("wb-1", {}),
        ("full", {"start": "steady", "kick": {0: 0.4}}),
        ("full", {"drive": pf.Drive((np.diag([0.2, 0.0]), pf.Sine(0.7)))}),
        ("hartree", {"anharmonic": [pf.Anharmonic(0, quartic=0.05)]}),
        ("second-born", {"anharmonic": [pf.Anharmonic(0, quartic=0.05)]}),
    ],
)
def test_a_slice_is_part_of_the_plane(method, changes):
    junction = pf.spring_chain(2, 1, 0.5, masses=[1, 2]).with_leads(spring=1.7).replace(**changes)
    part = pf.two_time(junction, TIMES, method, second_times=SECOND, coordinates=[1])
    whole = pf.two_time(junction, BOTH, method).correlation
    assert part.correlation == pytest.approx(cut(whole, [1, 3]), abs=2e-5)


def test_a_column_is_given_where_the_plane_would_not_fit():
    junction, times = pf.spring_chain(16), np.linspace(0, 20, 2001)
    with pytest.raises(pf.TooLargeError, match="second_times"):
        pf.two_time(junction, np.linspace(0, 20, 20001))
    column = pf.two_time(junction, times, second_times=[0.0], coordinates=[0])
    assert column.correlation[0, 0] == pytest.approx(column.diagonal.rho[0, ::16, ::16])


@pytest.mark.parametrize(
    "mistake",
    [{"coordinates": [2]}, {"coordinates": []}, {"coordinates": [0.5]}, {"second_times": [-1]}],
)
def test_mistakes(dimer, mistake):
    with pytest.raises(pf.InputError, match=r"coordinate|second_times"):
        pf.two_time(dimer, TIMES, **mistake)
