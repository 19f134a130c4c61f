"""Heat, work and entropy."""

import pickle
from functools import partial

import numpy as np
import pytest
from click.testing import CliRunner

import phonoflux as pf
from phonoflux.cli import main
from tests.oracles import BENCH, ClosedSystem

pytestmark = pytest.mark.filterwarnings(
    "error::phonoflux.AccuracyWarning", "ignore::phonoflux.ValidityWarning"
)
DIMER, TIMES = pf.spring_chain(2, 1, 0.5, t_left=1.5, t_right=0.5), [1.5, 5, 12]
FLOWS = "lead_heat", "contact_energy", "lead_power", "lead_current"
SHAKEN = pf.Drive((np.diag([0.3, 0]), pf.Sine(0.9, offset=0.5)))
WORKED = (
    DIMER.replace(drive=SHAKEN)
    .with_lead(0, switch=pf.SmoothStep(2))
    .with_lead(1, switch=pf.Pulse(2, 1))
)


def unaccounted(result):
    leads = range(len(result.junction.leads))
    change = result.change
    stored = change.energy() + sum(change.contact_energy(n) for n in leads)
    return stored - result.work() - sum(result.lead_heat(n) for n in leads)


@pytest.mark.parametrize("method", ["full", "multipole", "one-time", "hartree"])
def test_the_references(method):
    result = pf.solve(DIMER, TIMES, method)
    first = np.array(BENCH["heat statistics"]["cumulants"])[:, 0]
    assert result.lead_heat(0) == pytest.approx(first, abs=1e-6)
    known = BENCH["entropy production"]["values"]
    assert result.entropy_production() == pytest.approx(known, abs=2e-6)
    assert not result.work().any()


@pytest.mark.parametrize("method", ["full", "multipole"])
def test_against_the_energies_of_a_closed_system(method):
    times, closed = [1.0, 3.0, 5.0], ClosedSystem.of_chains(WORKED, 5, 20)
    moved = closed.propagators(times, kinks=[1.0, 3.0])
    whole = np.array([closed.initial.real, *(moved @ closed.initial.real @ moved.mT)])
    uu, pp = whole[:, : closed.total, : closed.total], whole[:, closed.total :, closed.total :]
    own = (np.einsum("tjj->tj", pp) + np.einsum("jk,tkj->tj", closed.uncoupled, uu)) / 2
    total = [
        np.trace(p + closed.stiffness(t) @ u) / 2
        for t, u, p in zip(times, uu[1:], pp[1:], strict=True)
    ]
    result = pf.solve(WORKED, times, method, 1e-7)
    for lead, modes in enumerate((slice(2, 22), slice(22, None))):
        assert result.lead_heat(lead) == pytest.approx(
            (own[0] - own[1:])[:, modes].sum(1), abs=2e-7
        )
        contact = [
            np.sum(closed.coupling(lead, t) * u[:2]) for t, u in zip(times, uu[1:], strict=True)
        ]
        assert result.contact_energy(lead) == pytest.approx(contact, abs=2e-7)
    assert result.work() == pytest.approx(total - own[0].sum(), abs=2e-7)


@pytest.mark.parametrize(
    ("junction", "method"),
    [
        (WORKED.replace(kick={0: 0.3}, force=pf.Force(([0, 0.4], pf.Pulse(2, 1)))), "full"),
        (DIMER.with_lead(0, switch=lambda t: float(t > 2.3)), "multipole"),
        (DIMER.replace(start="steady", drive=SHAKEN), "multipole"),
        (DIMER.replace(start="equilibrium", kick={1: 0.2}), "one-time"),
        (
            WORKED.replace(anharmonic=pf.Anharmonic(bond=(0, 1), cubic=0.1, quartic=0.2)),
            "second-born",
        ),
        (WORKED.with_lead(0, temperature=pf.Pulse(2, 2, amplitude=2, offset=0.5)), "full"),
    ],
)
def test_the_first_law(junction, method):
    result = pf.solve(junction, [0, 2, 7], method)
    assert np.abs(unaccounted(result)).max() < 2e-6


def test_one_late_time_is_enough():
    late, steady = pf.solve(DIMER, [2000, 3000], "multipole"), pf.steady_state(DIMER)
    assert np.diff(late.lead_heat(0)) == pytest.approx(1000 * steady.lead_current(0), rel=2e-6)
    assert late.entropy()[-1] == pytest.approx(steady.entropy(), abs=1e-5)
    flowing = pf.solve(DIMER.replace(start="steady"), [10])
    assert flowing.lead_heat(0) == pytest.approx(10 * steady.lead_current(0), rel=1e-6)
    assert flowing.contact_energy(0) == pytest.approx(late.contact_energy(0)[-1], abs=1e-5)


def test_sparse_and_orbits():
    step = pf.spring_chain(6, t_left=2, t_right=1, t_center=1, start="equilibrium")
    local, known = (pf.solve(step, [4, 15], method) for method in ("sparse", "full"))
    assert local.lead_heat(0) == pytest.approx(known.lead_heat(0), abs=2e-6)
    assert local.change.contact_energy(1) == pytest.approx(known.change.contact_energy(1), abs=2e-6)
    orbits = pf.solve(DIMER, [12], "langevin", samples=4000)
    assert orbits.lead_heat(0) == pytest.approx(0.717, abs=0.12)


@pytest.mark.parametrize("seed", range(4))
def test_an_exact_method_never_loses_entropy(seed):
    random = np.random.default_rng(seed)
    left, right, center = random.uniform(0.05, 2, 3)
    junction = WORKED.with_lead(0, temperature=left).with_lead(1, temperature=right)
    result = pf.solve(junction.replace(temperature=center), np.linspace(0, 8, 17), "multipole")
    assert result.entropy_production().min() > -1e-6


def test_entropy_and_entanglement_of_known_states():
    site = pf.solve(pf.Junction([[4.0]], [pf.ChainLead({0: 0.3}, 1, 3)], initial_mean=[1, 2]), [0])
    quanta = 1 / np.expm1(2 / 3)
    assert site.entropy() == pytest.approx(
        (quanta + 1) * np.log1p(quanta) - quanta * np.log(quanta)
    )
    # The ground state of two sites has the negativity ½ ln(ω₊/ω₋).
    for masses, units in (([1, 1], "natural"), ([9, 9], "physical")):
        pair = pf.Junction(DIMER.force_constants, DIMER.leads, 0, units, masses)
        ground = pf.solve(pair, [0])
        assert (
            ground.log_negativity(0)
            == pytest.approx(np.log(3) / 4)
            == ground.log_negativity([1], [0])
        )
        assert ground.entropy() == pytest.approx(0, abs=1e-12)
    assert pf.steady_state(DIMER.with_leads(temperature=5)).log_negativity(0) == 0
    with pytest.raises(pf.InputError, match="two separate sets"):
        ground.log_negativity([0, 1])


def test_physical_units():
    w, kelvin, fs, ev = 1.5, 750.2805, 10.1805057, 0.0646542
    leads = [pf.ChainLead({j: 0.5 * w**2}, w**2, t * kelvin * w) for j, t in ((0, 1.5), (1, 0.5))]
    junction = pf.Junction(w**2 * DIMER.force_constants, leads, None, "physical")
    junction = junction.replace(
        drive=pf.Drive((np.diag([0.3 * w**2, 0]), pf.Sine(0.9 * w / fs, offset=0.5)))
    )
    found, known = (
        pf.solve(junction, np.array(TIMES) * fs / w),
        pf.solve(DIMER.replace(drive=SHAKEN), TIMES),
    )
    assert found.lead_heat(1) / (ev * w) == pytest.approx(known.lead_heat(1), abs=1e-5)
    assert found.work() / (ev * w) == pytest.approx(known.work(), abs=1e-5)
    assert found.entropy_production() == pytest.approx(known.entropy_production(), abs=1e-5)


def test_tables_files_plots_and_sweeps(tmp_path):
    kept, plain = pf.solve(WORKED, TIMES, keep=["rho", "heat"]), pf.solve(WORKED, TIMES)
    assert "lead_heat_1" not in plain.to_dataframe()
    assert kept.to_dataframe()["entropy_production"].tolist() == kept.entropy_production().tolist()
    assert "heat and work" in kept.plot().axes[-1].get_ylabel()
    for result in (kept, plain):
        result.save(tmp_path / "r.nc")
        for again in (pf.load(tmp_path / "r.nc"), pickle.loads(pickle.dumps(result))):
            assert again.lead_heat(1) == pytest.approx(kept.lead_heat(1), abs=1e-9)
    swept = pf.sweep(WORKED, {"temperature": [1]}, ["lead_heat", "entropy"], times=TIMES, workers=1)
    assert swept["lead_heat"][0, :, 1].to_numpy() == pytest.approx(kept.lead_heat(1), abs=2e-6)

    pf.solve(DIMER, TIMES, pf.Variant("full", pf.wide_band)).save(tmp_path / "mine.nc")
    with pytest.raises(pf.InputError, match="does not give this result again"):
        pf.load(tmp_path / "mine.nc").lead_heat(0)


def test_compare_shows_the_laws():
    table = pf.compare(DIMER, np.linspace(0, 10, 101)).to_dataframe().set_index("method")
    assert table.loc["full", ["first_law", "second_law"]].max() < 1e-6
    # A local lead holds the spring Λ₀ from the first instant, whose energy comes from nowhere.
    spring = 0.25 * pf.solve(DIMER, [0]).rho[0, :2, :2].real.trace()
    assert table.loc[["wb-2", "analytic"], "first_law"].tolist() == pytest.approx(
        [spring] * 2, abs=1e-5
    )
    even = pf.compare(
        pf.spring_chain(1, 1, 0.5, t_left=1, t_right=1), np.linspace(0, 60, 61)
    ).law_violations
    assert even["full"][1] < 1e-6 and even["wb-2"][1] > 1e-3


def test_a_zero_mode_warns():
    with pytest.warns(pf.ValidityWarning, match="zero mode"):
        heat = (result := pf.solve(pf.spring_chain(4, 1, 1), [300, 400], "one-time")).lead_heat(0)
    through = np.diff(heat - result.contact_energy(0) / 2) / 100
    assert through == pytest.approx(pf.steady_state(result.junction).lead_current(0), rel=1e-3)


def test_a_function_that_has_changed_gives_no_heat():
    times = {"rise": 0.5}
    result = pf.solve(DIMER.with_lead(0, switch=lambda t: 1 - np.exp(-t / times["rise"])), [5])
    times["rise"] = 5
    with pytest.raises(pf.InputError, match="has changed since"):
        result.lead_heat(0)


def test_changing_what_was_read_leaves_the_result_alone():
    result = pf.solve(WORKED, TIMES)
    reads = [result.work, *(partial(getattr(result, name), 0) for name in FLOWS)]
    before = [read().copy() for read in reads]
    for read in reads:
        read()[:] = 7
    np.testing.assert_array_equal([read() for read in reads], before)


def test_a_jump_of_temperature_has_the_efficiency_of_a_fast_ramp():
    def efficiency(temperature):
        bath, drive = pf.Bath({0: 1}, pf.Debye(0.3, 4), temperature), pf.Sine(np.pi / 10, 0.3)
        engine = pf.Junction([[1.0]], [bath], drive=pf.Drive(([[0.4]], drive)))
        return pf.periodic_state(engine, tol=1e-4).efficiency()

    ramp = pf.Table([0, 3, 3 + 1e-4, 13, 13 + 1e-4, 20], [1, 1, 5, 5, 1, 1], period=20)
    assert efficiency(pf.Pulse(10, 3, 4, 1, period=20)) == pytest.approx(efficiency(ramp), 2e-3)


def test_a_narrow_line_in_an_occupation_is_found():
    line = pf.Table([0, 1.1367, 1.137, 1.1373, 2], [0, 0, 50, 0, 0])
    pumped = DIMER.with_lead(1, temperature=0).with_lead(0, occupation=line)
    exact = 50 * 3e-4 * 1.137 / (2 * np.pi) * pf.transmission(DIMER, [1.137])[0]
    assert pf.steady_state(pumped).lead_current(0) == pytest.approx(exact, 1e-5)
    currents = [pf.solve(pumped, [20], name).lead_current(1) for name in ("full", "one-time")]
    assert currents[0] == pytest.approx(currents[1], abs=1e-6)


def test_a_case_keeps_its_heat(tmp_path):
    (tmp_path / "case.toml").write_text(
        'keep = ["rho", "heat"]\n[center]\nsites = 2\nspring = 1\n[time]\nend = 2\npoints = 3\n'
        "[[leads]]\nsite = 0\ncoupling = 0.5\ntemperature = 2\n"
    )
    run = CliRunner().invoke(main, ["run", str(tmp_path / "case.toml")])
    assert "lead_heat_0" in run.output
