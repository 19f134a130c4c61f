import numpy as np
import pytest

import phonoflux as pf
from tests.oracles import ClosedSystem, error

TIMES = np.array([1.0, 3.0, 6.0])
SITE = np.diag([0.5, 0.0])


def exact(junction, kinks=()):
    return ClosedSystem.of_chains(junction, 6, 24).rho(TIMES, kinks)


@pytest.mark.parametrize(
    "shape",
    [
        pf.Ramp(2.3, 0.4),
        pf.Pulse(1.7, 0.6),
        pf.SmoothStep(0.01, 2),
        pf.Table([0, 1.1, 4], [0.2, 1, 0.5]),
    ],
    ids=repr,
)
def test_named_shapes_declare_their_kinks(shape, dimer):
    junction = dimer.with_leads(switch=shape).replace(drive=pf.Drive((SITE, shape)))
    result = pf.solve(junction, TIMES, tol=1e-8)
    assert error(result.rho, exact(junction, shape.breakpoints)) < 1e-8
    assert result.details["steps"] < 400


ROUGH = {"jump": lambda t: 1.0 * (t > 2.137), "kink": lambda t: min(1.0, t / 2.137)}


@pytest.mark.parametrize("kind", ROUGH)
@pytest.mark.parametrize("step", [None, 0.2, 0.05])
@pytest.mark.parametrize("part", ["switch", "drive"])
def test_the_estimate_is_honest_about_undeclared_kinks(kind, step, part, dimer):
    rough = ROUGH[kind]
    junction = (
        dimer.with_leads(switch=rough)
        if part == "switch"
        else dimer.replace(drive=lambda t: SITE * rough(t))
    )
    result = pf.solve(junction, TIMES, step=step)
    assert error(result.rho, exact(junction, [2.137])) < result.error_estimate
    assert step or result.converged


def test_declaring_a_jump_saves_steps(dimer):
    junction = dimer.with_leads(switch=ROUGH["jump"])
    blind, told = (pf.solve(j, TIMES) for j in (junction, junction.replace(breakpoints=[2.137])))
    assert told.details["steps"] < blind.details["steps"] / 4
    assert error(told.rho, blind.rho) < 1e-6


@pytest.mark.parametrize(
    "drive",
    [lambda t: SITE * 8 * np.sin(40 * t), lambda t: SITE * 5 * np.exp(-(((t - 2.2) / 0.02) ** 2))],
    ids=["fast", "brief"],
)
def test_the_step_follows_a_drive_that_is_faster_than_the_phonons(drive, dimer):
    junction = dimer.replace(drive=drive)
    assert error(pf.solve(junction, TIMES).rho, exact(junction, [2.1, 2.2, 2.3])) < 1e-6


def test_each_lead_has_its_own_switch_and_flows():
    leads = [pf.ChainLead({0: 0.5}, 1, 5, switch=pf.SmoothStep(2)), pf.ChainLead({1: 0.5}, 1, 1)]
    junction = pf.spring_chain().replace(leads=leads, drive=pf.Drive((SITE, pf.Sine(1.0))))
    result = pf.solve(junction, TIMES, tol=1e-8)
    powers, currents = ClosedSystem.of_chains(junction, 6, 24).lead_flows(TIMES)
    for lead in (0, 1):
        assert result.lead_power(lead) == pytest.approx(powers[:, lead], abs=1e-7)
        assert result.lead_current(lead) == pytest.approx(currents[:, lead], abs=1e-7)


@pytest.mark.parametrize("method", ["full", "wb"])
def test_energy_balance_with_a_switch_and_a_drive(method, dimer):
    junction = dimer.with_leads(switch=pf.SmoothStep(3)).replace(
        drive=lambda t: 0.3 * np.sin(1.1 * t) * np.array([[1, -1], [-1, 1]])
    )
    result = pf.solve(junction, (TIMES[:, None] + 0.01 * np.arange(-2, 3)).ravel(), method, 1e-9)
    slope = result.energy().reshape(3, 5) @ [1, -8, 0, 8, -1] / 0.12
    power = result.lead_power(0) + result.lead_power(1) + result.drive_power()
    assert power[2::5] == pytest.approx(slope, abs=1e-7)


def test_a_constant_switch_is_a_weaker_coupling_in_wb(dimer):
    halved = pf.solve(dimer.with_leads(switch=lambda t: 0.5), TIMES, "wb", 1e-9)
    weaker = pf.solve(pf.spring_chain(k_coupling=0.25), TIMES, "wb", 1e-9)
    assert error(halved.rho, weaker.rho) < 1e-9
    assert halved.lead_power(0) == pytest.approx(weaker.lead_power(0), abs=1e-8)


def test_a_drive_can_make_a_new_bond():
    change = 0.2 * np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]])
    result = pf.solve(pf.spring_chain(3).replace(drive=lambda t: change), [2.0])
    rho = result.rho[0].real
    assert (0, 2) in result.bonds
    assert result.current(0, 2) == pytest.approx(0.1 * (rho[3, 2] - rho[5, 0]))


def test_time_dependence_in_physical_units():
    unit = 10.180505
    natural = pf.spring_chain(t_left=0, t_right=0, k_lead=2).with_leads(switch=pf.Ramp(2))
    physical = natural.replace(units="physical").with_leads(switch=pf.Ramp(2 * unit))
    plain = pf.solve(natural.replace(drive=pf.Drive((SITE, pf.Sine(1.0)))), TIMES)
    scaled = pf.solve(physical.replace(drive=pf.Drive((SITE, pf.Sine(1 / unit)))), TIMES * unit)
    assert error(scaled.rho, plain.rho) < 1e-5
    assert scaled.drive_power() / 1.017507e-6 == pytest.approx(plain.drive_power(), rel=1e-4)


@pytest.mark.parametrize("start", [2.013, 3.4, 4.777])
def test_a_short_undeclared_pulse_is_found(start, dimer):
    junction = dimer.replace(drive=lambda t: 2 * SITE * (start <= t < start + 0.02))
    declared = junction.replace(breakpoints=[start, start + 0.02])
    assert error(pf.solve(junction, TIMES).rho, pf.solve(declared, TIMES).rho) < 1e-6


def test_the_power_of_a_drive_around_an_undeclared_kink(dimer):
    result = pf.solve(dimer.replace(drive=lambda t: SITE * min(t / 2, 1)), [0, 1.999, 2, 2.001])
    assert result.drive_power() == pytest.approx(
        result.rho[:, 0, 0].real / 8 * [1, 1, 1, 0], abs=1e-8
    )


def test_a_fast_drive_enters_the_estimate_of_cost(dimer):
    def driven(frequency):
        return dimer.replace(drive=pf.Drive((SITE, pf.Sine(frequency))))

    slow, fast = (pf.check(driven(w), [100]).costs["full"].seconds for w in (1, 100))
    assert fast > 30 * slow
    with pytest.raises(pf.TooLargeError):
        pf.solve(driven(1e8), [100])
