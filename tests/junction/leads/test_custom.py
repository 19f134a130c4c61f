import cmath
import pickle
import shutil

import numpy as np
import pytest
from scipy.integrate import quad, quad_vec
from scipy.linalg import expm

import phonoflux as pf
from tests.oracles import BENCH, DATA, error, reference_rho

pytestmark = pytest.mark.filterwarnings(
    "error::phonoflux.AccuracyWarning", "ignore::phonoflux.ValidityWarning"
)
DIMER = pf.spring_chain(2, 1, 0.5, t_left=1.5, t_right=0.5)


def damped_mode(z):
    return -0.25 / (1.44 - z**2 - 0.6j * z)


def chain(z):
    return -(1 - z**2 / 2 + z / 2 * cmath.sqrt(z - 2) * cmath.sqrt(z + 2))


def with_function(function, strength=1.0, **changes):
    leads = [pf.CustomLead({j: strength}, function, t) for j, t in ((0, 1.5), (1, 0.5))]
    return DIMER.replace(leads=leads, **changes)


OWN = with_function(damped_mode)


@pytest.mark.parametrize("method", ["full", "auto", "one-time", "hartree"])
def test_the_reference(method):
    result = pf.solve(OWN, BENCH["times"], method)
    assert error(result.rho, reference_rho(BENCH["own lead"])) < 1e-6
    assert result.junction is OWN


def test_a_chain_as_a_function_is_the_chain_in_every_method():
    mine = with_function(chain, 0.5)
    assert mine.leads[0].band_top == 2
    for method in ("full", "wb", "wb-1", "wb-2", "analytic", "multipole", "one-time"):
        found, known = (pf.solve(j, [1, 20], method, 1e-8) for j in (mine, DIMER))
        assert error(found.rho, known.rho) < 2e-8
    assert pf.transmission(mine, [0.3, 1.9, 2.1]) == pytest.approx(
        pf.transmission(DIMER, [0.3, 1.9, 2.1]), abs=1e-9
    )
    assert pf.conductance(mine, 0.7) == pytest.approx(pf.conductance(DIMER, 0.7), rel=1e-6)
    assert pf.relaxation_time(mine, "multipole") == pytest.approx(
        pf.relaxation_time(DIMER, "multipole"), rel=1e-4
    )


def drude_site(times, friction, width, temperature):
    """ρ of one site, from the three-variable equation of motion and an integral over all ω."""
    spring = 1 + friction * width
    rate = np.array([[0, 1, 0], [-spring, 0, 1], [friction * width**2, 0, -width]])
    start = np.diag([1 / spring**0.5, spring**0.5, 0]) / 2 / np.tanh(spring**0.5 / 2 / temperature)
    values, vectors = np.linalg.eig(rate)
    kick = np.linalg.solve(vectors, [0, 1, 0])

    def noise(w, t):
        moved = (vectors @ (kick * np.expm1((values + 1j * w) * t) / (values + 1j * w)))[:2]
        weight = friction * w / (1 + (w / width) ** 2) / np.tanh(w / 2 / temperature) / np.pi
        return weight * np.outer(moved, moved.conj()).real

    found = []
    for t in times:
        total = quad_vec(noise, 0, 3000, args=(t,), epsabs=1e-11, points=np.arange(1, 3000, 3.0))[0]
        kicked = expm(rate * t)[:2, 1]
        total += (
            friction * width**2 / 2 / np.pi / 3000**2 * (np.diag([0, 1]) + np.outer(kicked, kicked))
        )
        found.append(total + (expm(rate * t) @ start @ expm(rate * t).T)[:2, :2])
    return np.array(found)


@pytest.mark.parametrize(
    "lead",
    [
        pf.Bath({0: 1}, pf.Drude(0.2, 1.5), 0.4),
        pf.CustomLead({0: 1}, lambda z: -0.2 * 1.5**2 / (1.5 - 1j * z), 0.4, counter_term=True),
    ],
)
def test_a_drude_tail_is_followed_as_far_as_tol_needs(lead):
    site, times = pf.Junction([[1.0]], [lead]), [0.02, 0.7, 4]
    exact = drude_site(times, 0.2, 1.5, 0.4)
    for method, tol in (("auto", 1e-8), ("full", 1e-3), ("full", 1e-5), ("one-time", 1e-5)):
        result = pf.solve(site, times, method, tol)
        assert error(result.rho.real, exact, site) < result.error_estimate < tol
    assert pf.solve(site, [0.0]).junction.leads[0].band_top == pytest.approx(9.45, rel=0.01)

    # In equilibrium, <p²> is a Matsubara sum.
    poles = 2 * np.pi * 0.4 * np.arange(1, 10**6)
    stiffness = 1 + 0.2 * 1.5 * poles / (1.5 + poles)
    squares = 0.4 * (1 + 2 * (stiffness / (poles**2 + stiffness)).sum()) + 1.3 / np.pi / poles[-1]
    assert pf.steady_state(site, tol=1e-9).rho[1, 1].real == pytest.approx(squares, rel=1e-8)
    coupled = pf.solve(site.replace(start="equilibrium"), [1.0], "auto")
    assert coupled.rho[0, 1, 1].real == pytest.approx(squares, rel=1e-8)
    assert coupled.local_temperatures()[0] == pytest.approx(0.4, rel=1e-5)


def test_the_steady_functions():
    def transmitted(w):
        green = np.linalg.inv((w**2 - damped_mode(w)) * np.eye(2) - DIMER.force_constants)
        return abs(2 * damped_mode(w).imag * green[0, 1]) ** 2

    flow = (
        quad(
            lambda w: w * transmitted(w) * (1 / np.expm1(w / 1.5) - 1 / np.expm1(w / 0.5)),
            0,
            30,
            limit=400,
        )[0]
        / 2
        / np.pi
    )
    steady = pf.steady_state(OWN)
    assert steady.lead_current(0) == pytest.approx(flow, rel=1e-6)
    assert pf.solve(OWN, [1e5], "multipole").rho[0] == pytest.approx(steady.rho, abs=2e-6)
    assert pf.transmission(OWN, [0.4, 7.0]) == pytest.approx(
        [transmitted(0.4), transmitted(7.0)], rel=1e-8
    )
    assert pf.self_energy(OWN, [0, 1.3, 40])[:, 0, 0] == pytest.approx(
        damped_mode(np.array([0, 1.3, 40])), abs=1e-11
    )
    assert "multipole" in repr(pf.check(OWN, [10])) and pf.conductance(OWN, 1.0) > 0


def test_scattering_orbits_and_cycles():
    junction = OWN.replace(anharmonic=pf.Anharmonic(0, quartic=0.1))
    steady = pf.steady_state(junction, "second-born", 1e-3)
    late = pf.solve(junction, [60], "second-born", 1e-3)
    assert late.energy()[0] == pytest.approx(steady.energy(), rel=3e-3)
    orbits = pf.solve(OWN, [5], "langevin", samples=4000)
    assert error(orbits.rho, pf.solve(OWN, [5], "auto").rho) < 4 * orbits.error_estimate
    driven = OWN.replace(drive=pf.Drive((np.diag([0.2, 0]), pf.Sine(np.pi / 4))))
    cycle = pf.periodic_state(driven, points=1, tol=1e-4)
    assert error(cycle.rho, pf.solve(driven, [160], "multipole", 1e-4).rho) < 2e-4


def test_a_matrix_is_its_channels_in_any_frame():
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    plain = [pf.CustomLead({0: 1}, damped_mode, 1.0), pf.CustomLead({1: 0.5}, chain, 1.0)]
    channels = [{0: row[0], 1: 0.5 * row[1]} for row in turn]
    both = pf.CustomLead(
        channels, lambda z: turn @ np.diag([damped_mode(z), chain(z)]) @ turn.T, 1.0
    )
    found, known = (
        pf.solve(DIMER.replace(leads=leads), [2, 9], "multipole") for leads in ([both], plain)
    )
    assert error(found.rho, known.rho) < 1e-6
    assert found.lead_power(0) == pytest.approx(known.lead_power(0) + known.lead_power(1), abs=2e-6)


def test_physical_units_and_masses():
    fs, kelvin, w = 10.1805057, 750.2805, 1.5
    leads = [
        pf.CustomLead({j: root}, lambda z: w**2 * damped_mode(z * fs / w), t * w * kelvin)
        for j, root, t in ((0, 1, 1.5), (1, 2, 0.5))
    ]
    heavy = w**2 * DIMER.force_constants * np.outer([1, 2], [1, 2])
    result = pf.solve(
        pf.Junction(heavy, leads, None, "physical", [1, 4]),
        np.array(BENCH["times"]) * fs / w,
        "auto",
    )
    scaled = result.rho * np.kron([[w, 1], [1, 1 / w]], np.ones((2, 2)))
    assert scaled == pytest.approx(reference_rho(BENCH["own lead"]), abs=3e-6)


def test_a_narrow_band_above_a_gap():
    def optical(z):
        x = (z**2 - 9) / 0.05
        return 0.3 * chain(z) + 0.1 * (x - cmath.sqrt(x - 1) * cmath.sqrt(x + 1))

    junction = with_function(optical)
    edges = junction.model.reservoirs[0].spectrum.bands * junction.frequency_scale
    assert edges == pytest.approx(np.sqrt([[0, 4], [8.95, 9.05]]), abs=1e-8)
    assert error(*(pf.solve(junction, [30], m).rho for m in ("full", "one-time"))) < 1e-6


def test_a_limit_at_infinity_acts_at_once():
    wide = pf.wide_band(DIMER.leads[0])
    frequencies, gamma = np.array([0.3, 1.1, 2.6]), 0.25

    def of_wb(z):
        return -0.25 + gamma * z / np.pi * (np.log(z + 2) - np.log(z - 2))

    values = pf.self_energy(DIMER.replace(leads=[wide]), frequencies)[:, 0, 0]
    assert values == pytest.approx(of_wb(frequencies + 1e-300j))
    assert (
        error(pf.solve(with_function(of_wb), [7], "auto").rho, pf.solve(DIMER, [7], "wb").rho)
        < 1e-6
    )


def test_files_hold_it_whole(tmp_path):
    result = pf.solve(OWN, [1, 5], "auto")
    result.save(tmp_path / "own.nc")
    for again in (pf.load(tmp_path / "own.nc").junction, pickle.loads(pickle.dumps(OWN))):
        assert error(pf.solve(again, [1, 5], "auto").rho, result.rho) < 1e-12
    pf.solve(OWN, [2], tol=1e-4, checkpoint=tmp_path / "c")
    assert pf.solve(OWN, [5], tol=1e-4, checkpoint=tmp_path / "c").details["resumed_steps"]
    with pytest.raises(pf.InputError, match="belongs to another"):
        pf.solve(
            with_function(lambda z: 1.001 * damped_mode(z)),
            [5],
            tol=1e-4,
            checkpoint=tmp_path / "c",
        )


def test_a_result_of_format_6(tmp_path):
    """It has the reference's own leads, with its chosen start and force."""
    stored = pf.load(shutil.copy(DATA / "format_6_result.nc", tmp_path))
    again = pf.solve(stored.junction, stored.times, "full")
    assert error(again.rho, stored.rho) < 2e-6 and again.mean == pytest.approx(
        stored.mean, abs=2e-6
    )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda z: -0.25 / (1.44 - z**2 + 0.6j * z), r"not dissipative: at the frequency 1\.1"),
        (lambda z: damped_mode(z) + 0.02 / (1 + z.real**2), "not causal: at the frequency"),
        (lambda z: 1j * damped_mode(z).imag - 0.1 / (1 + abs(z)), "not causal"),
        (lambda z: 0.25 / (z**2 - 1.44), "no imaginary part"),
        (lambda z: -0.3j * z, "does not level off"),
        (lambda z: damped_mode(z) * np.array([[1, 0.2], [0, 1]]), "not a symmetric matrix"),
        (lambda z: damped_mode(z) * np.eye(2), "list of 2 mappings"),
        (lambda z: [z, z], "square matrix"),
        (lambda z: damped_mode(z) if abs(z) < 5 else np.nan, "not finite"),
        (lambda z, width: z, "failed with TypeError"),
        (0.3, "give a function"),
    ],
)
def test_refusals(function, message):
    with pytest.raises(pf.InputError, match=message):
        pf.CustomLead({0: 1}, function, 1.0)


def test_a_mode_far_above_the_width_keeps_its_damping():
    stiff = pf.Junction([[1e4]], [pf.Bath({0: 1}, pf.Drude(0.3, 1), 1)], initial_mean=[50, 0])
    result = pf.solve(stiff, [1000], "multipole", 1e-3)
    exact = expm(1000 * np.array([[0, 1, 0], [-1e4 - 0.3, 0, 1], [0.3, 0, -1]]))[:2, 0] * 50
    assert (np.abs(result.mean[0] - exact) / [50, 5000]).max() < result.error_estimate < 1e-3


def test_a_weak_pole_is_no_spring_at_infinity():
    with pytest.raises(pf.InputError, match="pole on the real axis"):
        pf.CustomLead({0: 1}, lambda z: -1 / (1 - z * z - 0.5j * z) - 1e-3 / (400 - z * z), 1)
