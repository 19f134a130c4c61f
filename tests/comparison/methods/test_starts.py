import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.linalg import block_diag

import phonoflux as pf
from tests.oracles import (
    DATA,
    EXACT,
    EXTENSIONS,
    ClosedSystem,
    error,
    extension_dimer,
    reference_rho,
    thermal,
)

TIMES = EXTENSIONS["times"]
pytestmark = pytest.mark.filterwarnings("error::phonoflux.AccuracyWarning")


def shaken(frequency, amplitude=0.25):
    return pf.Drive((np.diag([amplitude, 0]), pf.Sine(frequency)))


def coupled(closed):
    """The closed system in equilibrium as a whole, with each lead's own modes then heated."""
    junction, total = closed.junction, closed.total
    whole = closed.stiffness(0.0)
    if junction.drive:
        whole[: junction.size, : junction.size] -= junction.drive(0.0)
    own = block_diag(*thermal(closed.uncoupled, junction.temperature))
    closed.initial = closed.initial - own + block_diag(*thermal(whole, junction.temperature))
    for site, energy in (junction.kick or {}).items():
        closed.initial[total + site, total + site] += 2 * energy
    return closed


@pytest.mark.parametrize("method", [*EXACT, "auto"])
def test_the_reference_step(method):
    result = pf.solve(extension_dimer(start="equilibrium"), TIMES, method, 1e-9)
    exact = reference_rho(EXTENSIONS["equilibrium start"])
    assert error(result.rho, exact) < 1e-8
    assert result.rho_change == pytest.approx(exact - exact[0], abs=1e-8)


@pytest.mark.parametrize("method", ["full", "multipole", "auto"])
def test_the_reference_kick_and_drive(method):
    junction = extension_dimer(start="equilibrium", kick={1: 0.7}, drive=shaken(1.1))
    exact = reference_rho(EXTENSIONS["equilibrium start, kick and drive"])
    assert error(pf.solve(junction, TIMES, method, 1e-9).rho, exact) < 1e-8


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("start", ["uncoupled", "equilibrium"])
@pytest.mark.parametrize("k_center", [0.7, 2.5], ids=["in the band", "bound states"])
def test_a_kick_against_normal_modes(method, start, k_center):
    junction = pf.spring_chain(3, k_center, 0.5, t_center=0.4, start=start, kick={1: 0.6, 2: 0.2})
    times, closed = np.linspace(0, 12, 7), ClosedSystem.of_chains(junction, 12)
    if start == "uncoupled":
        closed.initial[
            [closed.total + 1, closed.total + 2], [closed.total + 1, closed.total + 2]
        ] += 1.2, 0.4
    else:
        coupled(closed)
    result = pf.solve(junction, times, method, 1e-8)
    assert error(result.rho, closed.rho(times)) < 1e-8
    powers, currents = closed.lead_flows(times)
    assert result.lead_power(1) == pytest.approx(powers[:, 1], abs=1e-7)
    assert result.lead_current(0) == pytest.approx(currents[:, 0], abs=1e-7)
    assert result.change.energy()[0] == pytest.approx(0.8)


@pytest.mark.parametrize("method", ["full", "multipole"])
def test_a_drive_on_bound_states_in_equilibrium(method):
    drive = pf.Drive(([[0.3, 0.1], [0.1, 0]], pf.Sine(0.9, 1.0)))
    junction = pf.spring_chain(2, 2.5, 0.8, start="equilibrium").replace(drive=drive)
    assert pf.check(junction).bound_states
    times, closed = np.linspace(0, 5, 4), coupled(ClosedSystem.of_chains(junction, 5, 40))
    result, rho = pf.solve(junction, times, method, 1e-8), closed.rho(times).real
    assert error(result.rho.real, rho) < 1e-8
    assert result.lead_current(0) == pytest.approx(closed.lead_flows(times)[1][:, 0], abs=1e-7)
    stiffness = junction.force_constants + np.array([drive(t) for t in times])
    energy = (np.einsum("tjk,tjk->t", stiffness, rho[:, :2, :2]) + rho[:, 2, 2] + rho[:, 3, 3]) / 2
    lean = pf.solve(junction, times, method, 1e-8, keep=["energies", "currents"])
    assert lean.energy() == pytest.approx(energy, abs=1e-7)
    flow = stiffness[:, 0, 1] * (rho[:, 2, 1] - rho[:, 3, 0]) / 2
    assert lean.current(0, 1) == pytest.approx(flow, abs=1e-7)


@pytest.mark.parametrize("drive", [None, shaken(1.1)])
def test_the_plane(drive):
    junction = extension_dimer(start="equilibrium", kick={0: 0.3}, drive=drive)
    times = np.array([0, 1.0, 4.0])
    plane = pf.two_time(junction, times, tol=1e-8)
    exact = coupled(ClosedSystem.of_chains(junction, 4, 40)).plane(times)
    assert plane.correlation == pytest.approx(exact, abs=1e-7)
    assert plane.diagonal.rho[2] == pytest.approx(exact[2, 2], abs=1e-7)


@pytest.mark.parametrize("method", EXACT)
def test_a_two_band_lead_against_normal_modes(method):
    onsite, hopping, cells = np.array([[2.5, -1], [-1, 4.0]]), np.array([[0, 0], [-1.0, 0]]), 60
    coupling = np.array([[-0.6, 0], [0, 0.2]])
    leads = [
        pf.PeriodicLead(onsite, hopping, c, t) for c, t in ((coupling, 2), (coupling[::-1], 0.3))
    ]
    junction = pf.Junction([[2, -0.7], [-0.7, 3.5]], leads, 0.8, start="equilibrium")
    ahead = np.kron(np.eye(cells, k=1), hopping)
    matrix = np.kron(np.eye(cells), onsite) + ahead + ahead.T
    baths = [(matrix, np.kron(np.eye(1, cells), lead.coupling)) for lead in leads]
    times = np.linspace(0, 10, 5)
    exact = coupled(ClosedSystem(junction, baths)).rho(times)
    assert error(pf.solve(junction, times, method, 1e-7).rho, exact, junction) < 1e-7
    if method == "multipole":
        junction = junction.replace(drive=shaken(1.1))
        exact = coupled(ClosedSystem(junction, [(m[:30, :30], c[:, :30]) for m, c in baths])).rho(
            times[:3]
        )
        assert error(pf.solve(junction, times[:3], method, 1e-4).rho, exact, junction) < 1e-4


@pytest.mark.parametrize("method", [*EXACT, "analytic"])
def test_nothing_changes_without_a_cause(method):
    even = pf.solve(pf.spring_chain(3, t_left=2, t_right=2, start="equilibrium"), [0, 9], method)
    assert not even.rho_change.any() and even.current(0, 1) == pytest.approx(0, abs=1e-12)
    assert even.local_temperatures() == pytest.approx(2, rel=1e-6)
    junction = pf.spring_chain(3, start="steady")
    result, steady = pf.solve(junction, [0, 9], method), pf.steady_state(junction, method)
    assert result.rho[1] == pytest.approx(steady.rho, abs=1e-9)
    assert result.lead_power(0) == pytest.approx(steady.lead_power(0))


@pytest.mark.parametrize("method", ["full", "multipole"])
def test_a_steady_start_stays_steady_when_all_of_it_is_propagated(method):
    junction = extension_dimer(start="steady", drive=shaken(1.0, 0.0))
    result = pf.solve(junction, [0, 3, 15], method, 1e-8)
    assert result.rho_change == pytest.approx(0, abs=2e-8)
    assert result.lead_current(0) == pytest.approx(
        pf.steady_state(junction.replace(drive=None)).lead_current(0), abs=2e-8
    )


@pytest.mark.parametrize("method", ["multipole", "one-time", "analytic"])
def test_a_step_tends_to_the_steady_state(method):
    junction = extension_dimer(start="equilibrium")
    result, steady = pf.solve(junction, [1500], method), pf.steady_state(junction, method)
    assert result.rho[0] == pytest.approx(steady.rho, abs=2e-4)
    assert result.current(0, 1)[0] == pytest.approx(steady.current(0, 1), rel=1e-3)


def test_the_wide_band_change_is_the_difference_of_two_uncoupled_runs():
    junction = extension_dimer(kick={0: 0.4})
    even = junction.with_leads(temperature=junction.temperature).replace(kick=None)
    hot, cold = (pf.solve(one, TIMES, "analytic", 1e-10).rho for one in (junction, even))
    result = pf.solve(junction.replace(start="equilibrium"), TIMES, "analytic", 1e-10)
    assert result.rho_change == pytest.approx(hot - cold, abs=1e-9)


@pytest.mark.parametrize("method", EXACT)
def test_the_energy_balance(method):
    times = np.linspace(0, 8, 401)
    result = pf.solve(extension_dimer(start="steady", kick={"mode 1": 0.5}), times, method, 1e-8)
    assert result.energy_changes("modes")[0] == pytest.approx([0, 0.5], abs=1e-12)
    work = simpson(result.lead_power(0) + result.lead_power(1), x=times)
    assert result.energy()[-1] - result.energy()[0] == pytest.approx(work, abs=1e-7)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("periodic", [False, True])
def test_a_step_of_a_fifth_of_a_kelvin_keeps_its_digits(method, periodic):
    junction = pf.spring_chain(2, 0.625, 0.4, t_left=2.2, t_right=2, t_center=2, units="physical")
    closed, times = ClosedSystem.of_chains(junction, 30, 700), np.array([50.0, 300.0])
    # Only the left lead's own modes gain quanta.
    w = np.sqrt(np.diag(closed.uncoupled))
    quanta = np.exp(-np.minimum(750.2805 * w[:, None] / [2.2, 2], 700))
    gained = (quanta / (1 - quanta)) @ [1, -1] * (np.arange(w.size) < 702) * (np.arange(w.size) > 1)
    closed.initial = np.diag(np.append(gained / w, gained * w)) + 0j
    if periodic:
        leads = [
            pf.PeriodicLead([[2.0]], [[-1.0]], 0.4 * np.eye(2)[:, [n]], t)
            for n, t in enumerate((2.2, 2))
        ]
        junction = junction.replace(leads=leads)
    result = pf.solve(junction.replace(start="equilibrium"), times, method, 1e-6)
    assert error(result.rho_change, closed.rho(times / 10.1805057178)) < 3e-6


@pytest.mark.parametrize("method", EXACT)
def test_changes_exist_with_a_zero_mode(method):
    junction = pf.spring_chain(3, 1, 1, t_left=2, t_right=1, t_center=1)
    hot, cold = (
        pf.solve(one, TIMES, "one-time", 1e-9)
        for one in (junction, junction.with_leads(temperature=1))
    )
    result = pf.solve(junction.replace(start="equilibrium"), TIMES, method, 1e-8)
    assert error(result.rho_change, hot.rho - cold.rho) < 1e-8
    assert result.current(0, 1) == pytest.approx(hot.current(0, 1) - cold.current(0, 1), abs=1e-7)
    assert result.local_temperatures()[0] == pytest.approx(1)
    assert result.change.local_temperatures()[-1] == pytest.approx(0.5, abs=0.05)
    with pytest.raises(pf.NoSteadyStateError, match="rho_change"):
        result.energy()


def test_the_cooling_time_of_a_weakly_damped_oscillator():
    lead = pf.Bath({0: 1.0}, pf.Debye(friction=0.01, top=50), temperature=1)
    junction = pf.Junction([[1.0]], [lead], start="steady", kick={0: 2.0})
    assert pf.solve(junction, np.linspace(0, 200, 801), "auto").cooling_time() == pytest.approx(
        100, rel=0.02
    )
    with pytest.raises(pf.NoSteadyStateError, match="left"):
        pf.solve(junction, [0, 10], "auto").cooling_time()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: extension_dimer(start="equilibrum"), "equilibrium"),
        (lambda: extension_dimer(kick={2: 1.0}), "kick's site"),
        (lambda: extension_dimer(kick={0: -1.0}), r"kick\[0\]"),
        (lambda: extension_dimer(kick={"atom 0": 1.0}), "has none"),
        (lambda: extension_dimer(kick=[0.5]), "map each place"),
        (lambda: extension_dimer(start="steady").with_leads(switch=pf.Ramp(1)), "switch"),
        (lambda: pf.solve(extension_dimer(start="steady"), [1], "wb"), "'wb'.*start='steady'"),
        (lambda: pf.solve(extension_dimer(start="steady"), [1], "analytic-slip"), "sudden"),
        (lambda: pf.two_time(pf.spring_chain(2, 1, 1, start="steady"), [1]), "zero mode"),
        (lambda: pf.solve(extension_dimer(kick={0: 1}), [1]).cooling_time(), "start='steady'"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(pf.InputError, match=message):
        attempt()


@pytest.mark.parametrize("keep", [["rho"], ["energies", "currents", "modes"]])
def test_a_coupled_start_in_a_file(tmp_path, keep):
    junction = extension_dimer(start="steady", kick={0: 0.1, "mode 1": 0.2}, drive=shaken(1.1))
    result = pf.solve(junction, TIMES, "multipole", keep=keep)
    result.save(tmp_path / "r.nc")
    again, dataset = pf.load(tmp_path / "r.nc"), result.to_xarray()
    assert (again.junction.start, again.junction.kick) == ("steady", junction.kick)
    assert again.energy() == pytest.approx(result.energy())
    assert dataset["current"][:, 0].to_numpy() == pytest.approx(again.current(0, 1))
    assert dataset["current_change"][:, 0].to_numpy() == pytest.approx(again.change.current(0, 1))
    assert dataset.attrs["format_version"] == 2


def test_a_file_of_format_2_opens():
    result = pf.load(DATA / "format_2_result.nc")
    assert error(result.rho, reference_rho(EXTENSIONS["equilibrium start, kick and drive"])) < 1e-7


CASE = {
    "units": "physical",
    "start": "Equilibrium",
    "kick": [{"site": "0-1", "energy": "20 meV"}],
    "center": {"sites": 3, "spring": 1, "masses": 12},
    "leads": [{"site": site, "coupling": 1, "mass": 12, "temperature": 300} for site in (0, 2)],
    "time": {"end": "1 ps", "points": 101},
}


def test_a_case_with_a_zero_mode_gives_tables_plots_and_sweeps(tmp_path):
    case = pf.Case(CASE)
    result = pf.solve(case.junction, case.times, "auto")
    table = result.to_dataframe()
    assert "energy" not in table and table["energy_change"][0] == pytest.approx(0.04)
    assert "1/e" in repr(result) and "Kick: 0.02 (eV) into site 1" in repr(pf.check(case.junction))
    assert pf.plot_result(result).axes[0].get_ylabel().startswith("change of")
    result.save(tmp_path / "r.nc")
    assert pf.load(tmp_path / "r.nc").rho_change == pytest.approx(result.rho_change)
    swept = pf.sweep(
        case, {"kick.0.energy": [0.01, 0.02]}, ["cooling_time", "energy_change"], workers=1
    )
    assert swept["cooling_time"].to_numpy() == pytest.approx(result.cooling_time())
    assert swept["energy_change"][:, 0].to_numpy() == pytest.approx([0.02, 0.04])
    assert pf.compare(case.junction, [0, 50], ["one-time"]).rho_distances["one-time"] < 1e-6


def test_a_cooling_time_between_distant_times_says_so():
    junction = pf.spring_chain(4, start="steady", kick={1: 0.5})
    with pytest.warns(pf.AccuracyWarning, match="between the times 0 and 200"):
        pf.solve(junction, [0, 200], "auto").cooling_time()


@pytest.mark.parametrize("method", ["full", "multipole", "one-time", "sparse", "analytic"])
@pytest.mark.parametrize("kick", [None, {0: 0.5}])
def test_at_time_zero_only_the_kick_has_happened(dimer, method, kick):
    result = pf.solve(dimer.replace(start="equilibrium", kick=kick), [0.0], method)
    assert result.converged and result.change.energy() == pytest.approx(
        [0.5 * bool(kick)], abs=1e-9
    )


def test_a_comparison_after_a_coupled_start_warns_of_nothing(dimer):
    table = pf.compare(dimer.replace(start="equilibrium"), [1.0, 2.0])
    assert table["full"].converged
