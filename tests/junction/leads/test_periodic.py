import numpy as np
import pytest

import phonoflux as pf
from junction.leads.surface import Lattice
from tests.oracles import (
    EXACT,
    METHODS,
    ClosedSystem,
    as_periodic,
    error,
    finite_lead,
    reference_junction,
)

TIMES = np.array([0.5, 3.0, 10.0])


def pristine(onsite, hopping, temperatures=(2.0, 0.5)):
    onsite, hopping = np.array(onsite, float), np.array(hopping, float)
    ends = zip((hopping.T, hopping), temperatures, strict=True)
    return pf.Junction(onsite, [pf.PeriodicLead(onsite, h, h, t) for h, t in ends])


# Masses 1 and 2 on unit springs; a beam, whose ω is q²; and two coupled chains with a gap.
DIATOMIC = pristine([[2, -(0.5**0.5)], [-(0.5**0.5), 1]], [[0, 0], [-(0.5**0.5), 0]])
BEAM = pristine([[6, -4], [-4, 6]], [[1, 0], [-4, 1]])
LADDER = pristine([[3, -0.6], [-0.6, 1.9]], [[-1, 0.2], [-0.1, -0.4]])


def without_finite_size(junction, lengths):
    """Normal modes of finite leads; their thermal <uu> is off by a series in 1/L."""
    found = [
        ClosedSystem(junction, [finite_lead(x, n) for x in junction.leads]).rho(TIMES)
        for n in lengths
    ]
    x = 1 / (np.array(lengths) + 0.5)
    weights = np.linalg.inv(np.vander(x, increasing=True))[0]
    return np.tensordot(weights, found, 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cell", [1, 3])
def test_a_spring_chain_written_as_a_periodic_lead(method, cell):
    junction = reference_junction("three-leads")
    chain, periodic = (
        pf.solve(j, TIMES, method, 1e-8) for j in (junction, as_periodic(junction, cell))
    )
    assert error(periodic.rho, chain.rho) < 1e-8
    assert periodic.lead_power(1) == pytest.approx(chain.lead_power(1), abs=1e-7)


@pytest.mark.parametrize("method", ["full", "analytic"])
def test_its_steady_state_and_relaxation_time(method, dimer):
    periodic = as_periodic(dimer, 2)
    assert (
        error(pf.steady_state(periodic, method, 1e-9).rho, pf.steady_state(dimer, method).rho)
        < 1e-9
    )
    assert pf.relaxation_time(periodic, method) == pytest.approx(
        pf.relaxation_time(dimer, method), rel=1e-5
    )


def test_a_periodic_lead_can_be_switched_and_has_masses():
    junction = pf.spring_chain(masses=[1.5, 1]).with_leads(switch=pf.Ramp(2), mass=2.0)
    assert (
        error(pf.solve(as_periodic(junction, 2), TIMES).rho, pf.solve(junction, TIMES).rho) < 1e-6
    )


def test_the_self_energy_at_band_edges_and_where_folded_bands_cross(dimer):
    w = np.array([-2, -1, 0, 1e-9, 1e-4, 1, 2**0.5, 3**0.5, 2 - 1e-9, 2, 2 + 1e-9, 50])
    for cell in (1, 2, 3):
        assert pf.self_energy(as_periodic(dimer, cell), w) == pytest.approx(
            pf.self_energy(dimer, w), abs=1e-7
        )


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(
    ("junction", "lengths"),
    [(DIATOMIC, [30, 60]), (LADDER, [60]), (BEAM, [20, 30, 40, 50, 60])],
    ids=["diatomic", "ladder", "beam"],
)
def test_two_band_leads_match_normal_modes(method, junction, lengths):
    result = pf.solve(junction, TIMES, method, 1e-6)
    assert error(result.rho, without_finite_size(junction, lengths), junction) < 1e-6


@pytest.mark.parametrize("junction", [DIATOMIC, LADDER, BEAM], ids=["diatomic", "ladder", "beam"])
def test_a_pristine_lattice_transmits_its_open_channels(junction):
    branches = junction.leads[1].dispersion(np.linspace(0, np.pi, 2001))
    w = np.linspace(0.003, 1.1 * branches.max(), 97)
    channels = (np.diff(np.sign(branches - w[:, None, None]), axis=1) != 0).sum(axis=(1, 2))
    assert pf.transmission(junction, w) == pytest.approx(channels, abs=1e-7)


@pytest.mark.parametrize("junction", [BEAM, LADDER], ids=["flexural", "gapped"])
@pytest.mark.parametrize("method", ["wb", "analytic"])
def test_wide_band_methods_refuse_a_width_that_is_not_linear(junction, method):
    with pytest.raises(pf.InputError, match="linear at ω = 0"):
        pf.solve(junction, [1], method)


def test_zero_modes_are_counted_not_assumed():
    assert [pf.check(junction).zero_modes for junction in (LADDER, DIATOMIC, BEAM)] == [0, 1, 2]


def test_imaginary_modes_stop_a_transient_but_only_warn_in_a_transmission():
    junction = pristine([[1.99]], [[-1]])
    with pytest.raises(pf.InputError, match=r"lead 0 has an imaginary mode at 0\.1i"):
        pf.solve(junction, [1], "one-time")
    with pytest.warns(pf.ValidityWarning, match="imaginary"):
        assert pf.transmission(junction, 1.0) == pytest.approx(1)


def test_bound_states_on_both_sides_of_a_surface_state():
    onsite, hopping = [[2, -0.5], [-0.5, 2]], [[0, 0], [-1.5, 0]]
    leads = [
        pf.PeriodicLead(onsite, hopping, c, 1.0) for c in ([[-0.5, 0], [0, 0]], [[0, 0], [-0.5, 0]])
    ]
    junction = pf.Junction([[2, -1], [-1, 2]], leads)
    closed = ClosedSystem(junction, [finite_lead(lead, 80) for lead in leads])
    squares, vectors = np.linalg.eigh(closed.stiffness(0.0))
    trapped = (squares > 1.01) & (squares < 2.99) & ((vectors[:2] ** 2).sum(axis=0) > 0.05)
    assert pf.check(junction).bound_states == pytest.approx(np.sqrt(squares[trapped]))
    assert trapped.sum() == 2


def test_the_wide_band_error_of_a_periodic_chain_is_that_of_the_chain(dimer):
    expected = pf.check(dimer).wide_band_error
    assert pf.check(as_periodic(dimer)).wide_band_error == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("ranks", [(2, 2), (1, 3), (0, 2)])
@pytest.mark.parametrize("apart", [False, True])
def test_rows_solved_together_are_those_of_a_long_finite_row(ranks, apart):
    rng = np.random.default_rng(5)
    mask = np.kron(np.eye(2), np.ones((2, 2))) if apart else 1
    hoppings = np.array(
        [rng.normal(size=(4, r)) @ rng.normal(size=(r, 4)) * mask * 1j**0.3 / 3 for r in ranks]
    )
    onsites = np.array([np.diag(rng.uniform(2, 4, 4)) + 0.2 * mask for _ in ranks])
    omega = np.array([1.5, 1.8 + 0.05j, 0.3, 2.1 + 0.2j])
    found = Lattice(onsites, hoppings).surfaces(omega, 2)
    for row, (onsite, hopping) in enumerate(zip(onsites, hoppings, strict=True)):
        assert found[:, row] == pytest.approx(Lattice(onsite, hopping).surfaces(omega, 2), abs=1e-9)
        for side, ahead in enumerate((hopping, hopping.conj().T)):
            green = np.zeros((2, 4, 4))
            for _ in range(1000):
                bare = omega[1::2, None, None] ** 2 * np.eye(4) - onsite
                green = np.linalg.inv(bare - ahead @ green @ ahead.conj().T)
            assert found[side, row, 1::2] == pytest.approx(green, abs=1e-9)
