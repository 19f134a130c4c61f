import numpy as np
import pytest

import phonoflux as pf
from tests.oracles import EXTENSIONS, ROOT, ClosedSystem, error, extension_dimer, reference_rho

pytestmark = pytest.mark.filterwarnings("error::phonoflux.AccuracyWarning")
SHAKEN = extension_dimer(drive=pf.Drive((np.diag([0.25, 0]), pf.Sine(0.7))))
PERIOD = 2 * np.pi / 0.7


@pytest.mark.parametrize(
    ("junction", "kinks"),
    [
        (SHAKEN.with_lead(1, switch=pf.Ramp(2.5, 1)), [1, 3.5]),
        (extension_dimer(drive=lambda t: np.diag([0.4, -0.2]) * (t > 2.3456)), [2.3456]),
        (extension_dimer(drive=lambda t: np.diag([9.0, 0]) * np.sin(17 * t)), []),
    ],
    ids=["drive and switch", "an undeclared jump", "strong and fast"],
)
def test_against_a_closed_system(junction, kinks):
    times = np.array([0, 0.4, 3, 6.0])
    result = pf.solve(junction, times, "multipole", 1e-8)
    assert error(result.rho, ClosedSystem.of_chains(junction, 6, 40).rho(times, kinks)) < 1e-8
    other = pf.solve(junction, times, "full", 1e-8)
    assert result.lead_current(1) == pytest.approx(other.lead_current(1), abs=1e-7)


def test_the_reference_cycle():
    cycle, known = pf.periodic_state(SHAKEN, PERIOD, tol=1e-8), EXTENSIONS["periodic state"]
    assert cycle.times == pytest.approx(np.arange(64) * PERIOD / 64)
    assert error(cycle.rho.mean(axis=0), reference_rho(known, "mean_rho")) < 1e-7
    assert [cycle.mean_heat(n) for n in (0, 1)] == pytest.approx(known["mean_lead_power"], abs=1e-7)
    assert cycle.mean_work() == pytest.approx(cycle.drive_power().mean(), abs=1e-8)
    assert cycle.coefficient_of_performance() == cycle.mean_heat(1) / cycle.mean_work()


def test_a_long_run_tends_to_the_cycle_and_auto_takes_the_linear_method():
    cycle = pf.periodic_state(SHAKEN, points=4)
    late = pf.solve(SHAKEN, 600 * PERIOD + cycle.times, "auto")
    assert late.method == "multipole" and error(late.rho, cycle.rho) < 1e-5


def test_the_work_of_jumps_and_of_a_switch():
    square = extension_dimer(drive=lambda t: np.diag([0.2, 0]) * (t % 9 < 4.5))
    cycle = pf.periodic_state(square, 9, points=2, tol=1e-7)
    squares = cycle.rho[:, 0, 0].real
    assert 9 * cycle.mean_work() == pytest.approx(0.1 * (squares[0] - squares[1]), rel=1e-5)
    # Without contact at either end of a period, each lead's energy changes by its heat alone.
    gated = (
        extension_dimer().with_leads(temperature=1).with_lead(0, switch=pf.Sine(0.5, 0, 0.5, 0.5))
    )
    cycle = pf.periodic_state(gated)
    assert cycle.mean_work() > 0
    assert cycle.mean_heat(1) == pytest.approx(cycle.lead_power(1).mean(), abs=1e-7)
    assert cycle.lead_power(0).mean() == pytest.approx(-cycle.mean_heat(1), abs=1e-7)


def test_a_cycle_with_periodic_leads():
    leads = [
        pf.PeriodicLead([[2 * k]], [[-k]], c, t)
        for k, c, t in ((1, [[0.45], [0]], 1.5), (1.44, [[0], [0.3]], 0.3))
    ]
    cycle = pf.periodic_state(SHAKEN.replace(leads=leads), tol=1e-3)
    assert (
        error(cycle.rho.mean(axis=0), reference_rho(EXTENSIONS["periodic state"], "mean_rho"))
        < 1e-3
    )


@pytest.mark.parametrize(
    ("junction", "period", "message"),
    [
        (
            pf.spring_chain(1, 0.5, 0.1).replace(drive=pf.Drive(([[0.3]], pf.Sine(2)))),
            None,
            "parametrically",
        ),
        (SHAKEN, 9, "does not repeat"),
        (extension_dimer(), None, "give period"),
        (pf.spring_chain(2, 1, 1), 3, "zero mode"),
        (pf.spring_chain(2, 2.5), 3, "no lead damps"),
    ],
)
def test_no_cycle(junction, period, message):
    with pytest.raises(pf.InputError, match=message):
        pf.periodic_state(junction, period)


def test_a_sweep_over_the_period_of_a_case_and_of_a_junction():
    case = pf.read_case(ROOT / "examples" / "cycle.toml")
    direct = pf.periodic_state(case.with_values({"period": 7}).junction, 7)
    for source in (case, case.junction):
        swept = pf.sweep(source, {"period": [7, 9]}, workers=1)
        assert swept["mean_heat"][0, 1].item() == pytest.approx(direct.mean_heat(1), rel=1e-5)
        assert swept["mean_work"][1].item() != pytest.approx(direct.mean_work(), rel=1e-2)


def test_an_engine_has_no_positive_coefficient_of_performance():
    leads = [pf.ChainLead({0: 0.3}, 1, 20.0), pf.ChainLead({1: 0.1}, 0.25, 0.1)]
    drive = pf.Drive(([[0, 0.05], [0.05, 0]], pf.Sine(0.9)))
    cycle = pf.periodic_state(pf.Junction(np.diag([2.25, 0.4]), leads, drive=drive))
    assert cycle.mean_work() < 0 and cycle.mean_heat(1) < 0
    assert cycle.coefficient_of_performance() == -cycle.mean_heat(1) / cycle.mean_work() < 0
    with pytest.warns(pf.ValidityWarning, match="is an engine"):
        cycle.coefficient_of_performance(0)
