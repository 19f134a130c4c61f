"""Counting statistics, the noise and the admittance."""

import pickle

import numpy as np
import pytest
from scipy.integrate import simpson

import phonoflux as pf
from tests.oracles import BENCH, ClosedSystem, as_periodic, half_coth

pytestmark = pytest.mark.filterwarnings(
    "error::phonoflux.AccuracyWarning", "ignore::phonoflux.ValidityWarning"
)
KNOWN, DIMER = BENCH["heat statistics"], pf.spring_chain(2, 1, 0.5, t_left=1.5, t_right=0.5)
SHAKEN = DIMER.with_leads(switch=pf.SmoothStep(2)).replace(
    drive=pf.Drive((np.diag([0.3, 0]), pf.Sine(0.9)))
)
THREE = pf.Junction(
    [[1.6, -0.4], [-0.4, 1.3]],
    [
        pf.ChainLead({0: 0.5}, 1, 1.2),
        pf.Bath([{0: 1.0}, {1: 0.7, 0: 0.2}], pf.Debye(0.2, 2.5), 0.3),
        pf.ChainLead({1: 0.4}, 1.3, 0.7),
    ],
)
FREE = pf.Junction([[0.0]], [pf.ChainLead({0: 0.4}, 1, 1.2, contact="spring")] * 2)


def test_the_references():
    found = pf.heat_cumulants(DIMER, KNOWN["times"])
    assert found == pytest.approx(np.array(KNOWN["cumulants"]), rel=2e-6)
    assert pickle.loads(pickle.dumps(found)).error_estimate == found.error_estimate < 1e-6
    assert pf.heat_cumulants(DIMER) == pytest.approx(KNOWN["rates"], rel=1e-6)
    assert pf.heat_cumulants(SHAKEN, [0, 5]) == pytest.approx(
        np.array([[0] * 4, KNOWN["driven"]]), rel=2e-6
    )
    assert pf.heat_cumulants(as_periodic(DIMER, 2), [5], tol=1e-5)[0] == pytest.approx(
        KNOWN["cumulants"][1], rel=1e-5
    )


def test_against_two_measurements_on_normal_modes():
    """e^{xH} on both sides of e^{−xH(t)}, as one Gaussian integral over all modes."""
    closed, x = ClosedSystem.of_chains(DIMER, 4, 24), np.array([-0.4, 0.25, 0.2 + 1.5j])
    total, own = closed.total, slice(2, 26)
    omega, moved = np.sqrt(np.diag(closed.uncoupled)[own]), closed.propagators([4.0])[0]
    rows = np.r_[own, total + 2 : total + 26]
    for point, found in zip(
        x, pf.heat_generating_function(DIMER, x, [4.0], tol=1e-8)[0], strict=True
    ):
        # Both the state and the observable have Gaussian symbols, with complex temperatures.
        before, after = omega * (1 / 1.5 - point), omega * point
        start = closed.initial.real.astype(complex)
        start[rows, rows] = np.concatenate([1 / omega, omega]) / np.tile(2 * np.tanh(before / 2), 2)
        weights = np.concatenate([omega, 1 / omega]) * np.tile(2 * np.tanh(after / 2), 2)
        seen = (moved @ start @ moved.T)[np.ix_(rows, rows)]
        factors = np.sinh(omega / 3) / np.sinh(before / 2) / np.cosh(after / 2)
        square = np.prod(factors**2) / np.linalg.det(np.eye(48) + seen * weights)
        assert np.exp(2 * found) == pytest.approx(square, rel=1e-7)
    assert pf.heat_generating_function(DIMER, [3.0, -5.0], [4.0]).tolist() == [[np.inf] * 2]


def test_the_first_cumulant_is_the_heat():
    junction = THREE.replace(
        initial_mean=[1, 0, 0, -0.5], force=pf.Force(([0, 0.4], pf.Pulse(2, 1)))
    )
    junction = junction.with_lead(1, switch=pf.Ramp(2)).with_lead(
        0, temperature=pf.Ramp(2, offset=1)
    )
    found = pf.heat_cumulants(junction, [2, 6], 1, 3)
    assert found[:, 0] == pytest.approx(pf.solve(junction, [2, 6]).lead_heat(1), abs=2e-6)
    x = 0.01 * np.arange(-3, 4)
    series = np.polyfit(x, pf.heat_generating_function(junction, x, [6], 1)[0], 6)[-2:-5:-1]
    assert series * [1, 2, 6] == pytest.approx(found[1], rel=1e-4)


def test_a_displaced_start_adds_the_variance_of_its_energy():
    """A momentum P adds P p + P²/2 to the energy, all of which ends in the one lead."""
    site = pf.Junction([[1.0]], [pf.ChainLead({0: 0.6}, 1, 0)])
    plain, moved = (
        pf.heat_cumulants(j, [45], 0, 2, 1e-4) for j in (site, site.replace(initial_mean=[0, 3]))
    )
    assert (moved - plain)[0] == pytest.approx([-9 / 2, 9 / 2], rel=1e-4)


def test_late_cumulants_grow_at_the_rates():
    late = pf.heat_cumulants(THREE, [70, 90], 1, 4, 1e-4)
    assert (late[1] - late[0]) / 20 == pytest.approx(pf.heat_cumulants(THREE, lead=1), rel=5e-3)


def test_the_fluctuation_symmetry():
    x = np.array([-0.3, 0.2, 0.1 + 0.8j])
    rates = pf.heat_generating_function(DIMER, x)
    assert rates == pytest.approx(
        pf.heat_generating_function(DIMER, 1 / 1.5 - 1 / 0.5 - x), rel=1e-6
    )
    assert pf.heat_generating_function(DIMER, [0, 1.0]).tolist() == [0, np.inf]


def test_the_distribution():
    found = pf.heat_distribution(DIMER, 5)
    weights, (mean, variance, _, _) = (
        found.density * np.diff(found.heat)[0],
        KNOWN["cumulants"][1],
    )
    assert weights.sum() + found.zero_probability == pytest.approx(1) and weights.min() > -1e-6
    assert weights @ found.heat == pytest.approx(mean, abs=1e-4)
    square = weights @ (found.heat**2 - found.resolution**2)
    assert square - mean**2 == pytest.approx(variance, rel=1e-3)
    far = pf.heat_generating_function(DIMER, 150j, [5], tol=1e-4)[0]
    assert (
        np.exp(far) == pytest.approx(found.zero_probability, abs=0.01)
        and found.zero_probability > 0.1
    )
    assert len(found.plot().axes[0].lines) == 1 and "exactly 0" in repr(found)


def test_atoms_in_equilibrium():
    bath = pf.Debye(0.005, 0.06)
    cage = pf.carbon_cage().junction([pf.Contact([n], bath, 300, 1.0) for n in (0, 19)])
    rates, conductance = (
        pf.heat_cumulants(cage, order=3, tol=1e-4),
        pf.conductance(cage, 300, tol=1e-5),
    )
    in_ev = 2 * 8.617333e-5 * 300**2 * conductance / 1.602177e-19 * 1e-15
    assert (
        rates[1] / in_ev == pytest.approx(1, rel=1e-4)
        and abs(rates[2]) < 1e-8 * rates[1] > rates[0] == 0
    )
    assert pf.current_noise(cage, 0, tol=1e-4) / in_ev == pytest.approx(1, rel=1e-4)
    assert pf.thermal_admittance(cage, 0, tol=1e-4) / conductance == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("lead", [0, 1])
def test_the_noise_at_zero_frequency(lead):
    assert pf.current_noise(THREE, 0, lead) == pytest.approx(
        pf.heat_cumulants(THREE, lead=lead)[1], rel=2e-6
    )


def test_the_noise_by_wick_in_time():
    """For normal modes in equilibrium, Q̇ is a quadratic form whose correlation is a trace."""
    warm = DIMER.with_leads(temperature=0.8)
    closed = ClosedSystem.of_chains(warm, 60, 110)
    squares, modes = np.linalg.eigh(closed.stiffness(0.0))
    w, form = np.sqrt(squares), modes[:2].T @ closed.coupling(0, 0.0) @ modes  # Q̇ = u·form p
    times, noise = np.linspace(0, 60, 1201), []
    for t in times:
        uu = half_coth(w, 0.8) * np.cos(w * t) - 0.5j * np.sin(w * t)
        up = half_coth(w, 0.8) * np.sin(w * t) + 0.5j * np.cos(w * t)
        noise.append(((uu / w) @ form**2 @ (uu * w) - up @ (form * form.T) @ up).real)
    omega = np.array([0.0, 0.6, 1.7, 3.1, 4.5])
    known = 2 * simpson(np.cos(np.outer(omega, times)) * noise, x=times)
    assert pf.current_noise(warm, omega) == pytest.approx(known, abs=2e-4)


@pytest.mark.parametrize(("junction", "drain"), [(THREE, 1), (THREE, 0), (FREE, 1)])
def test_the_admittance_is_the_response_in_time(junction, drain):
    late, found = (
        300 + np.pi / 0.4 * np.array([0, 0.5, 1, 1.5]),
        pf.thermal_admittance(junction, [0, 0.4], 0, drain),
    )
    wavy = junction.with_lead(0, temperature=pf.Sine(0.4, -120 + np.pi / 2, 1e-4, 1.2)).replace(
        temperature=1
    )
    plain = junction.replace(temperature=1)
    change = np.subtract(
        *(pf.solve(j, late, "multipole", 1e-9).lead_current(drain) for j in (plain, wavy))
    )
    assert complex(*(change[:2] - change[2:])) / 2e-4 == pytest.approx(found[1], rel=5e-3)
    if drain:
        assert found[0] == pytest.approx(pf.conductance(junction, 1.2), rel=1e-6)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: pf.heat_cumulants(DIMER.replace(start="steady"), [1]), "first measurement"),
        (lambda: pf.heat_cumulants(SHAKEN), "without a switch"),
        (lambda: pf.heat_cumulants(DIMER, order=40), "at most 12"),
        (lambda: pf.heat_cumulants(DIMER, [1e6]), "would need"),
        (lambda: pf.heat_cumulants(pf.spring_chain(phi4=0.1), [1]), "harmonic"),
        (
            lambda: pf.heat_cumulants(DIMER.with_lead(0, temperature=np.cos), [1]),
            "constant temperature",
        ),
        (lambda: pf.current_noise(pf.spring_chain(2, 1, 1), 0.5), "zero mode"),
        (lambda: pf.current_noise(pf.spring_chain(2, 3, 0.5), 0.5), "bound state"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(pf.InputError, match=message):
        attempt()


def test_check_has_the_cost():
    assert "heat cumulants" in repr(pf.check(DIMER, [100]))
