"""initial_covariance, initial_mean and force."""

import numpy as np
import pytest
from scipy.integrate import simpson, solve_ivp

import phonoflux as pf
from tests.oracles import BENCH, ClosedSystem, error, reference_rho

pytestmark = pytest.mark.filterwarnings(
    "error::phonoflux.AccuracyWarning", "ignore::phonoflux.ValidityWarning"
)
KNOWN, TIMES = BENCH["chosen start"], BENCH["times"]
DIMER = pf.spring_chain(2, 1, 0.5, t_left=1.5, t_right=0.5)
START = {"initial_covariance": KNOWN["covariance"], "initial_mean": KNOWN["initial_mean"]}
FORCE = pf.Force(([0, 0.4], pf.Sine(0.9)))
CHOSEN = DIMER.replace(**START, force=FORCE)
MEAN = np.array(KNOWN["mean"])
RHO = reference_rho(KNOWN) + MEAN[:, :, None] * MEAN[:, None]


@pytest.mark.parametrize(
    "method",
    [
        "full",
        "auto",
        "multipole",
        "one-time",
        "hartree",
        "second-born",
        pf.SelfEnergy("none", lambda t, s, P: 0 * P, [[1, 1]]),
    ],
)
def test_the_reference(method):
    result = pf.solve(CHOSEN, TIMES, method, 1e-8)
    assert error(result.rho, RHO) < result.error_estimate + 1e-9
    assert result.mean == pytest.approx(MEAN, abs=2e-8)
    exact = pf.solve(CHOSEN, TIMES, "full", 1e-9)
    assert result.lead_current(1) == pytest.approx(exact.lead_current(1), abs=1e-7)
    assert result.change.energy()[0] == pytest.approx(0, abs=1e-9) == result.change.mean[0]


def test_orbits():
    orbits = pf.solve(CHOSEN, TIMES, "langevin")
    assert error(orbits.rho, RHO) < 4 * orbits.error_estimate
    assert (np.abs(orbits.mean - MEAN) < 4 * orbits.standard_errors["mean"]).all()


def test_against_normal_modes_with_a_switch_and_a_drive():
    junction = DIMER.replace(**START, drive=pf.Drive((np.diag([0.3, 0]), pf.Sine(1.1)))).with_lead(
        0, switch=pf.SmoothStep(2)
    )
    closed = ClosedSystem.of_chains(junction, 6, 24)
    centre = np.ix_(closed.centre, closed.centre)
    closed.initial[centre] = RHO[0]
    for method in ("full", "multipole", "hartree"):
        result = pf.solve(junction, [2.0, 6.0], method, 1e-8)
        assert error(result.rho, closed.rho([2.0, 6.0])) < 1e-8
        assert result.lead_current(0) == pytest.approx(
            closed.lead_flows([2.0, 6.0])[1, :, 0], abs=1e-7
        )


@pytest.mark.parametrize("method", ["wb", "wb-1", "wb-2", "analytic"])
def test_a_mean_moves_as_the_spread_that_it_stands_for(method):
    """ρ is linear in ρ(0), so the square of a mean may as well be part of the covariance."""
    junction = DIMER.replace(**START)
    if method == "wb":
        junction = junction.with_lead(0, switch=pf.Ramp(2))
    spread = junction.replace(initial_covariance=RHO[0], initial_mean=None)
    found, known = (pf.solve(one, TIMES, method, 1e-8) for one in (junction, spread))
    assert error(found.rho, known.rho) < 2e-8
    assert found.lead_power(0) == pytest.approx(known.lead_power(0), abs=1e-7)


@pytest.mark.parametrize("method", ["full", "wb-2", "second-born"])
@pytest.mark.parametrize("force", [FORCE, lambda t: [0.3 * (t > 2), np.cos(t)]])
def test_the_energy_balances(method, force):
    terms = pf.Anharmonic(bond=(0, 1), cubic=0.1, quartic=0.2) if method == "second-born" else ()
    times = np.append(np.linspace(1e-9, 2, 201), np.linspace(2 + 1e-9, 5, 301))
    result = pf.solve(CHOSEN.replace(force=force, anharmonic=terms), times, method)
    power = result.lead_power(0) + result.lead_power(1) + result.drive_power()
    work = simpson(power[:201], x=times[:201]) + simpson(power[201:], x=times[201:])
    assert result.energy()[-1] - result.energy()[0] == pytest.approx(work, abs=1e-5)


def test_a_coherent_state_of_an_anharmonic_site():
    site = pf.Junction(
        [[1.0]],
        [pf.ChainLead({0: 0.0}, 1, 0)],
        anharmonic=pf.Anharmonic(0, cubic=0.2, quartic=0.6),
        initial_covariance=np.diag([0.25, 1]),
        initial_mean=[2, 0],
        force=pf.Force(([0.5], pf.Pulse(3, 1))),
    )

    def gaussian(t, state):
        x, p, uu, up, pp = state
        spring = 1 + 0.2 * x + 0.3 * (x**2 + uu)
        pull = -x - 0.1 * (x**2 + uu) - 0.1 * (x**3 + 3 * x * uu) + 0.5 * (1 <= t < 4)
        return p, pull, 2 * up, pp - spring * uu, -2 * spring * up

    x, p, uu, *_ = solve_ivp(gaussian, (0, 8), [2, 0, 0.25, 0, 1], rtol=1e-11, atol=1e-12).y[:, -1]
    result = pf.solve(site, [8], "hartree", 1e-7)
    assert [*result.mean[0], result.rho[0, 0, 0]] == pytest.approx([x, p, uu + x**2], abs=1e-6)


@pytest.mark.parametrize("method", ["full", "multipole", "one-time", "second-born"])
def test_a_force_after_a_coupled_start(method):
    terms = pf.Anharmonic(0, quartic=1e-7) if method == "second-born" else ()
    junction = DIMER.replace(start="steady", force=FORCE, anharmonic=terms)
    mean = pf.solve(DIMER.replace(force=FORCE), TIMES).mean
    change = pf.solve(junction, TIMES, method, 1e-4).rho_change
    assert change == pytest.approx(mean[:, :, None] * mean[:, None], abs=1e-4)


def test_physical_units_and_masses():
    length, kelvin, fs, w = 0.254272, 750.2805, 10.1805057, 1.5
    leads = [
        pf.ChainLead({j: 0.5 * w**2 * m}, w**2, t * kelvin * w)
        for j, m, t in ((0, 1, 1.5), (1, 2, 0.5))
    ]
    units = np.repeat([w**-0.5, w**0.5], 2)
    junction = pf.Junction(
        w**2 * DIMER.force_constants * np.outer([1, 2], [1, 2]),
        leads,
        None,
        "physical",
        [1, 4],
        initial_covariance=KNOWN["covariance"] * np.outer(units, units),
        initial_mean=KNOWN["initial_mean"] * units,
        force=pf.Force(([0, 0.4 * 2 * length * w**1.5], pf.Sine(0.9 * w / fs))),
    )
    result = pf.solve(junction, np.array(TIMES) * fs / w, "auto")
    assert result.rho == pytest.approx(RHO * np.outer(units, units), abs=1e-5)


def test_files_cases_sweeps_and_checkpoints(tmp_path):
    (tmp_path / "case.toml").write_text(
        f"initial_covariance = {KNOWN['covariance']}\ninitial_mean = {KNOWN['initial_mean']}\n"
        "[center]\nsites = 2\nspring = 1\n"
        "[[leads]]\nsite = 0\ncoupling = 0.5\ntemperature = 1.5\n"
        "[[leads]]\nsite = 1\ncoupling = 0.5\ntemperature = 0.5\n"
        "[[force]]\nsite = 1\namplitude = 0.4\nshape = 'sine'\nfrequency = 0.9\n"
    )
    result = pf.solve(
        pf.read_case(tmp_path / "case.toml").junction, TIMES, "auto", keep=["energies"]
    )
    result.save(tmp_path / "r.nc")
    again = pf.load(tmp_path / "r.nc")
    assert again.mean == pytest.approx(MEAN, abs=1e-6) and again.to_dataframe().equals(
        result.to_dataframe()
    )
    assert error(pf.solve(again.junction, TIMES).rho, RHO) < 1e-6
    swept = pf.sweep(CHOSEN, {"force.0.frequency": [0.9, 2.0]}, ["energy"], times=TIMES, workers=1)[
        "energy"
    ]
    assert swept[0].to_numpy() == pytest.approx(result.energy()) != swept[1].to_numpy()
    pf.solve(CHOSEN, [5], "hartree", checkpoint=tmp_path / "c")
    for change in (
        {"initial_mean": None},
        {"initial_covariance": None},
        {"force": lambda t: [0, t]},
    ):
        with pytest.raises(pf.InputError, match="belongs to another"):
            pf.solve(CHOSEN.replace(**change), TIMES, "hartree", checkpoint=tmp_path / "c")
    assert error(pf.solve(CHOSEN, TIMES, "hartree", checkpoint=tmp_path / "c").rho, RHO) < 1e-6


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: DIMER.replace(initial_covariance=np.diag([0.1, 1, 2, 1])),
            "uncertainty relation.*0.447",
        ),
        (lambda: DIMER.replace(initial_covariance=-np.eye(4)), "uncertainty relation"),
        (
            lambda: DIMER.replace(initial_covariance=np.eye(4) + 0.9 * np.eye(4)[::-1]),
            "uncertainty",
        ),
        (lambda: DIMER.replace(initial_covariance=np.eye(2)), r"\(4, 4\)"),
        (lambda: DIMER.replace(initial_covariance=np.tri(4)), "symmetric"),
        (lambda: DIMER.replace(initial_covariance=RHO[0].conj()), "commutator"),
        (lambda: DIMER.replace(initial_mean=[1, 0]), "2 momenta"),
        (lambda: DIMER.replace(force=pf.Force(([1, 0, 0], np.sin))), "3 entries"),
        (lambda: pf.solve(DIMER.replace(force=lambda t: 1.0), [1]), "1 entries"),
        (lambda: pf.Force([1, 0]), "pair"),
        (lambda: CHOSEN.replace(start="steady"), "uncoupled center"),
        (lambda: pf.steady_state(CHOSEN), "without a force"),
        (lambda: pf.periodic_state(CHOSEN), "no force"),
        (lambda: pf.solve(DIMER.replace(start="steady", force=FORCE), [1], "sparse"), "or a force"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(pf.InputError, match=message):
        attempt()
