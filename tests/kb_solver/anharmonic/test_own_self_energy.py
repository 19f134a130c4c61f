import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import phonoflux as pf
from kb_solver.anharmonic.past.stored import Past
from tests.oracles import BENCH, ClosedSystem, error, reference_rho

pytestmark = pytest.mark.filterwarnings(
    "error::phonoflux.AccuracyWarning", "ignore::phonoflux.ValidityWarning"
)
DIMER = pf.spring_chain(2, 1, 0.5, t_left=1.5, t_right=0.5)
KNOWN = BENCH["own self-energy"]
VECTORS, ONE = [[1, 0], [-1, 1]], np.eye(2)


def fluctuating(t, s, P):
    return 0.08 * np.exp(-(((t - s) / 2) ** 2)) * ONE * P


SPRINGS = pf.SelfEnergy("springs", fluctuating, VECTORS)


@pytest.mark.parametrize("compiler", [lambda function: function, numba.njit])
def test_the_reference(compiler):
    mine = pf.SelfEnergy("springs", compiler(fluctuating), VECTORS)
    result = pf.solve(DIMER, KNOWN["times"], mine)
    assert result.rho == pytest.approx(reference_rho(KNOWN), abs=KNOWN["accuracy"])
    assert result.commutator(0) == pytest.approx(1j, abs=1e-6) and result.method == "springs"


def test_physical_units_and_masses():
    """The same junction with k = 2.25 eV/Å², a heavy second atom, and longer vectors."""
    length, kelvin, fs, k = 0.254272, 750.2805, 10.1805057, 2.25
    w = np.sqrt(k)
    leads = [
        pf.ChainLead({j: 0.5 * k * m}, k, t * kelvin * w) for j, m, t in ((0, 1, 1.5), (1, 2, 0.5))
    ]
    heavy = k * DIMER.force_constants * np.outer([1, 2], [1, 2])
    junction = pf.Junction(heavy, leads, kelvin * w, "physical", [1, 4])
    mine = pf.SelfEnergy(
        "springs",
        lambda t, s, P: (k / 9) ** 2 * fluctuating(t * w / fs, s * w / fs, P),
        [[3, 0], [-3, 6]],
        lambda t, P: k / 9 * 0.1 * P / (9 * length**2 / w),
    )
    natural = pf.SelfEnergy("springs", fluctuating, VECTORS, lambda t, P: 0.1 * P)
    found = pf.solve(junction, [6 * fs / w], mine).rho * np.kron(
        [[w, 1], [1, 1 / w]], np.ones((2, 2))
    )
    assert found == pytest.approx(pf.solve(DIMER, [6], natural).rho, abs=1e-5)


@pytest.mark.parametrize(("cubic", "quartic"), [(0, 0.4), (0.1, 0)])
def test_second_born_in_numpy(cubic, quartic):
    junction = pf.spring_chain(3, 1, 0.5, t_left=1, t_right=0.2, phi4=(cubic, quartic))
    mine = pf.SelfEnergy("mine", lambda t, s, P: cubic**2 * P**2 / 2 + quartic**2 * P**3 / 6)
    found, known = (pf.two_time(junction, [2, 9, 30], m, 1e-5) for m in (mine, "second-born"))
    assert error(found.correlation, known.correlation) < 1e-5
    assert found.diagonal.energy() == pytest.approx(known.diagonal.energy(), rel=1e-5)
    assert found.diagonal.current(0, 1) == pytest.approx(known.diagonal.current(0, 1), abs=1e-5)


def test_terms_along_one_direction_keep_their_places():
    terms = [
        pf.Anharmonic(1, quartic=0.1),
        pf.Anharmonic(0, quartic=0.3),
        pf.Anharmonic(1, quartic=0.2),
    ]
    junction, constants = DIMER.replace(anharmonic=terms), np.array([0.1, 0.3, 0.2])
    mine = pf.SelfEnergy("mine", lambda t, s, P: np.outer(constants, constants) * P**3 / 6)
    assert (
        error(pf.solve(junction, [6], mine).rho, pf.solve(junction, [6], "second-born").rho) < 1e-6
    )


def test_hartree_is_a_spring():
    junction = DIMER.replace(anharmonic=pf.Anharmonic(bond=(0, 1), quartic=0.6))
    known = pf.solve(junction, [3, 20], "hartree").rho
    mine = pf.SelfEnergy("mine", vectors=[[-1, 1]], spring=lambda t, P: 0.3 * P)
    assert error(pf.solve(DIMER, [3, 20], mine).rho, known) < 1e-6
    assert (pf.solve(junction, [3, 20], pf.SelfEnergy("plain")).rho == known).all()


def test_a_spring_that_jumps_is_a_drive():
    mine = pf.SelfEnergy("mine", vectors=[1, 0], spring=lambda t, P: 0.5 * (t > 2.3))
    driven = DIMER.replace(drive=lambda t: np.diag([0.5 * (t > 2.3), 0]))
    result = pf.solve(DIMER, [2, 7], mine)
    assert (
        error(result.rho, ClosedSystem.of_chains(driven, 7, 30).rho([2, 7], [2.3]))
        < result.error_estimate
    )


def with_a_mode(junction, coupling, frequency, temperature, times):
    """A further oscillator on site 0 is a bath whose C does not depend on P."""
    constants = np.pad(junction.force_constants, (0, 1))
    constants[-1, -1] = frequency**2
    joining = np.zeros_like(constants)
    joining[0, -1] = joining[-1, 0] = 1
    drive = pf.Drive((joining, coupling))
    whole = junction.replace(force_constants=constants, masses=None, drive=drive)
    rho = pf.solve(whole, times, "hartree" if junction.anharmonic else "full", 1e-8).rho
    return rho[:, [[0], [1], [3], [4]], [0, 1, 3, 4]]


@pytest.mark.parametrize("terms", [(), pf.Anharmonic(0, cubic=0.3, quartic=0.5)])
def test_a_bath_that_is_not_stationary_and_never_decays(terms):
    junction, times, w = DIMER.replace(anharmonic=terms), [5, 30, 90], 0.9

    def coupling(t):
        return 0.2 * np.cos(0.3 * t)

    def bath(t, s, P):
        phase = w * (t - s)
        return (
            coupling(t)
            * coupling(s)
            * (np.cos(phase) / np.tanh(w / 2) + 1j * np.sin(phase))
            / 2
            / w
        )

    result = pf.solve(junction, times, pf.SelfEnergy("mode", bath, [[1, 0]]), 1e-5)
    assert error(result.rho, with_a_mode(junction, coupling, w, 1, times)) < result.error_estimate
    assert result.details["past_rank"] > 0


def test_a_kink_at_equal_times():
    """A force with the correlation e^{−|t − s|}, on a lone site, is a third coordinate."""
    site = pf.Junction([[1.0]], [pf.ChainLead({0: 0.0}, 1, 0)], 0.0)
    mine = pf.SelfEnergy("noise", lambda t, s, P: 0.3 * np.exp(-np.abs(t - s)), [[1]])
    rate = np.array([[0, 1, 0], [-1, 0, 1], [0, 0, -1]])

    def slope(_, flat):
        moved = rate @ flat.reshape(3, 3)
        return (moved + moved.T + np.diag([0, 0, 0.6])).ravel()

    exact = solve_ivp(slope, (0, 9), np.diag([0.5, 0.5, 0.3]).ravel(), rtol=1e-11, atol=1e-12).y
    for tol in (1e-4, 1e-7):
        result = pf.solve(site, [9], mine, tol)
        assert error(result.rho[0].real, exact[:, -1].reshape(3, 3)[:2, :2]) < result.error_estimate


def test_an_echo_is_neither_dropped_nor_compressed_before_it_comes(monkeypatch):
    mine = pf.SelfEnergy(
        "echo", lambda t, s, P: 0.02 * np.exp(-((abs(t - s) - 50) ** 2) / 4), [[1, 0]]
    )
    result = pf.solve(DIMER, [45, 130], mine, 1e-4)
    monkeypatch.setattr(Past, "thin_out", lambda *_: None)
    whole = pf.solve(DIMER, [45, 130], mine, 1e-5).rho
    assert error(result.rho, whole) < result.error_estimate < 1e-4
    assert error(whole, pf.solve(DIMER, [45, 130]).rho) > 1e-4


def test_a_checkpoint_continues_and_knows_its_functions(tmp_path):
    options = {"tol": 1e-5, "checkpoint": tmp_path / "c"}
    pf.solve(DIMER, [40], SPRINGS, **options)
    for other in (
        pf.SelfEnergy("springs", fluctuating, [[1, 0], [0, 1]]),
        pf.SelfEnergy("springs", fluctuating, VECTORS, lambda t, P: 0.01 * ONE),
        pf.SelfEnergy("springs", lambda t, s, P: 1.001 * fluctuating(t, s, P), VECTORS),
    ):
        with pytest.raises(pf.InputError, match="belongs to another"):
            pf.solve(DIMER, [60], other, **options)
    resumed = pf.solve(DIMER, [3, 60], SPRINGS, **options)
    assert resumed.details["resumed_steps"] > resumed.details["steps"] / 2
    assert error(resumed.rho, pf.solve(DIMER, [3, 60], SPRINGS, 1e-7).rho) < resumed.error_estimate


def test_files_comparisons_sweeps_and_check(tmp_path):
    result = pf.solve(DIMER, [1, 3], SPRINGS, 1e-4)
    result.save(tmp_path / "r.nc")
    assert (pf.load(tmp_path / "r.nc").energy() == result.energy()).all()
    assert "springs" in repr(pf.check(DIMER, [10], method=SPRINGS))
    table = pf.compare(DIMER, [1, 3], ["full", SPRINGS], tol=1e-4)
    assert table["springs"].rho == pytest.approx(result.rho)

    def swept(strength):
        mine = pf.SelfEnergy("mine", lambda t, s, P: strength * P, [[1, 0]])
        return pf.sweep(
            lambda k: pf.spring_chain(2, k, 0.5),
            {"k": [1.0]},
            ["energy"],
            times=[2.0],
            method=mine,
            store=tmp_path / "store",
            workers=1,
        ).attrs["reused_points"]

    assert [swept(strength) for strength in (0.01, 0.01, 0.02)] == [0, 1, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lambda t, s, P: P[..., 0], VECTORS), "returned the shape"),
        ((lambda t, s, P: 0.1 * np.exp(-((t - s) ** 2)), VECTORS), r"np.eye\(2\)"),
        ((lambda t, s, P: np.exp(s - t) * P, VECTORS), "lacks the symmetry"),
        ((lambda t, s, P: [[1, 2], [3, 4]] * P, VECTORS), "lacks the symmetry"),
        ((lambda t, s, P: 1j * P, VECTORS), "lacks the symmetry"),
        ((lambda t, P: P, VECTORS), "failed with TypeError.*t, s and P"),
        ((lambda t, s, P: np.where(t == s, np.nan, P), VECTORS), "not finite at t = 0, s = 0"),
        ((lambda t, s, P: 0.1 * (abs(t - s) < 2) * P, VECTORS), "jump or a kink"),
        ((None, VECTORS, lambda t, P: [[0, 1], [0, 0]]), "real, symmetric"),
        ((fluctuating, [[1, 0, 0]]), "3 entries"),
        ((fluctuating, [[0, 0]]), "no row of zeros"),
        ((fluctuating,), "no anharmonic"),
        ((0.08, VECTORS), "give a function"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(pf.InputError, match=message):
        pf.solve(DIMER, [5], pf.SelfEnergy("mine", *arguments))


def test_it_has_no_stationary_state():
    with pytest.raises(pf.InputError, match="start='uncoupled'"):
        pf.solve(DIMER.replace(start="steady"), [5], SPRINGS)
    with pytest.raises(pf.NoSteadyStateError, match="'springs' has no steady state"):
        pf.steady_state(DIMER, SPRINGS)


def test_a_kernel_that_returns_finds_its_past_whole(monkeypatch):
    def pulses(t):
        return np.exp(-((t - 10) ** 2)) + np.exp(-((t - 90) ** 2))

    junction = pf.spring_chain(2, 1, 0.08, t_left=1.5, t_right=0.5)
    method = pf.SelfEnergy("twice", lambda t, s, P: 0.3 * pulses(t) * pulses(s) * P, [[1, 0]])
    result = pf.solve(junction, [100], method, 1e-4)
    monkeypatch.setattr("kb_solver.anharmonic.past.stored.Past.thin_out", lambda *_: None)
    whole = pf.solve(junction, [100], method, 1e-4)
    assert error(result.rho, whole.rho) < result.error_estimate < 1e-4


def test_the_error_of_a_memory_that_cuts_off_an_echo():
    def echo(t, s, P):
        return 0.05 * (np.exp(-((t - s) ** 2)) + np.exp(-((np.abs(t - s) - 20) ** 2))) * P

    junction, method = pf.spring_chain(2, 1, 0.2), pf.SelfEnergy("echo", echo, [[1, 0]])
    with pytest.warns(pf.AccuracyWarning):
        cut = pf.solve(junction, [40], method, 1e-4, memory=10)
    assert 1e-3 < error(cut.rho, pf.solve(junction, [40], method, 1e-4).rho) < cut.error_estimate
