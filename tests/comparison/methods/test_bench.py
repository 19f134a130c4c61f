"""compare, work_precision, the studies and sweeps with the user's own methods."""

import json
import pickle
import shutil
import sys

import numpy as np
import pytest

import phonoflux as pf
from phonoflux.cli.options import own_or_named
from tests.benchmarks.history import write_history
from tests.oracles import DATA, ClosedSystem, error

pytestmark = pytest.mark.filterwarnings(
    "error::phonoflux.AccuracyWarning", "ignore::phonoflux.ValidityWarning"
)
DIMER, TIMES = pf.spring_chain(2, 1 / 3, 1 / 4), np.linspace(0, 10, 21)


def normal_modes(junction, times):
    return ClosedSystem.of_chains(junction, 10, 40).rho(times)


def everything(folder):
    stored = pf.solve(DIMER, np.linspace(0, 20, 81), "multipole", 1e-9)
    stored.save(folder / "stored.nc")
    return {
        "WB": "wb",
        "mine": pf.Variant("local", memory="local"),
        "noise": pf.SelfEnergy("none", lambda t, s, P: 0 * P, [[1, 0]]),
        "longer": pf.spring_chain(4, 1 / 3, 1 / 4),
        "ED": normal_modes,
        "wrapped": lambda junction, times, tol: pf.solve(junction, times, "analytic", tol),
        "stored": stored,
        "file": folder / "stored.nc",
    }


def test_anything_can_be_compared(tmp_path):
    found = pf.compare(DIMER, TIMES, methods := everything(tmp_path))
    assert list(found) == list(methods) and found.quantity == "current_middle"
    for name in ("noise", "ED", "stored", "file"):
        assert found.rho_distances[name] < 1e-6 > found.distances[name].maximum
    assert found.curves["longer"] == pytest.approx(pf.solve(methods["longer"], TIMES).current(1, 2))
    assert np.isnan([found.rho_distances["longer"], found.seconds["stored"]]).all()
    formula = pf.solve(DIMER, TIMES, "analytic")
    worst = max(abs(formula.commutator(site) - 1j).max() for site in (0, 1))
    assert found.commutator_errors["wrapped"] == pytest.approx(worst) and worst > 0.05
    assert found.commutator_errors["WB"] < 1e-6
    assert found.to_dataframe()["method"].tolist() == list(methods)
    assert len(found.plot().axes[0].lines) == 1 + len(methods)

    found.save(tmp_path / "all.nc")
    again = pf.load(tmp_path / "all.nc")
    assert repr(again) == repr(found) and again.to_dataframe().equals(found.to_dataframe())
    assert again.method("WB").style == found.method("WB").style
    assert all(np.array_equal(again[name].rho, found[name].rho) for name in found)
    assert error(pf.solve(again["longer"].junction, TIMES).rho, found["longer"].rho) < 1e-12


def test_a_comparison_of_format_1(tmp_path):
    stored = pf.load(shutil.copy(DATA / "format_1_comparison.nc", tmp_path))
    again = pf.compare(DIMER, [0, 2, 5], {"WB": "wb", "ED": normal_modes})
    assert stored.curves["WB"] == pytest.approx(again.curves["WB"], abs=1e-6)
    assert stored.rho_distances == pytest.approx(again.rho_distances, abs=1e-6)


@pytest.mark.parametrize("name", ["ED", "stored", "longer", "mine"])
def test_any_of_them_is_the_reference(name, tmp_path):
    methods = {"Full": "full", name: everything(tmp_path)[name]}
    by_name, by_object = (
        pf.compare(DIMER, TIMES, methods, reference=given, quantity=lambda r: r.energy())
        for given in (name, methods[name])
    )
    outside = pf.compare(DIMER, TIMES, "full", reference=methods[name], quantity=pf.Result.energy)
    gap = abs(by_name["Full"].energy() - by_name[name].energy()).max()
    for found, key in ((by_name, "Full"), (by_object, "Full"), (outside, "full")):
        assert found.distances[key].maximum == pytest.approx(gap, abs=1e-12)
    assert by_object.reference == name and by_object.distances[name].maximum == 0


@pytest.mark.parametrize(
    "quantity", [lambda r: r.energy().max(), lambda r: r.rho, lambda r: r.site_energies()[-1]]
)
def test_a_quantity_of_any_shape(quantity, tmp_path):
    found = pf.compare(DIMER, TIMES, ["analytic"], quantity=quantity)
    gap = quantity(found["analytic"]) - quantity(pf.solve(DIMER, TIMES))
    assert found.distances["analytic"].maximum == pytest.approx(np.abs(gap).max())
    found.save(tmp_path / "c.nc")
    assert np.array_equal(pf.load(tmp_path / "c.nc").curves["analytic"], found.curves["analytic"])
    assert found.plot().axes[1].lines and pickle.loads(pickle.dumps(found)).unit == ""


def test_a_function_gives_the_whole_rho_after_a_coupled_start():
    junction = DIMER.replace(start="equilibrium")
    found = pf.compare(junction, TIMES, lambda j, t: pf.solve(j, t, "multipole", 1e-9).rho)
    assert found.rho_distances["lambda"] < 1e-6 and found.quantity == "current_0_1_change"
    methods = {"bare": lambda j, t: pf.solve(j, t, "analytic").rho, "whole": "analytic"}
    found = pf.compare(junction, TIMES, methods)
    gap = error(found["whole"].rho, found.reference_result.rho)
    assert found.rho_distances["bare"] == pytest.approx(gap)
    assert found.commutator_errors["bare"] == pytest.approx(found.commutator_errors["whole"])


def test_an_exact_diagonalisation_of_anharmonic_terms(tmp_path):
    def levels(junction, times):
        lower = np.diag(np.sqrt(np.arange(1.0, 40)), 1)
        u, p = (lower + lower.T) / 2**0.5, 1j * (lower.T - lower) / 2**0.5
        energies, states = np.linalg.eigh(
            lower.T @ lower + 0.05 / 24 * np.linalg.matrix_power(u, 4)
        )
        kets = (np.exp(-1j * np.outer(times, energies)) * states[0]) @ states.T
        return np.moveaxis(
            [[((kets.conj() @ b @ a) * kets).sum(1) for b in (u, p)] for a in (u, p)], 2, 0
        )

    site = pf.Junction(
        [[1]], [pf.ChainLead({0: 0}, 1, 0)], anharmonic=pf.Anharmonic(0, quartic=0.05)
    )
    found = pf.compare(site, TIMES, ["hartree", "second-born"], reference=levels)
    assert found.rho_distances["second-born"] < found.rho_distances["hartree"] / 3 < 1e-3
    assert found.quantity == "rho_0_0"
    found.save(tmp_path / "c.nc")
    with pytest.raises(pf.InputError, match="gives only ρ"):
        pf.load(tmp_path / "c.nc").reference_result.energy()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": [lambda times: 0]}, r"takes \(junction, times\)"),
        ({"methods": [lambda j, t: np.zeros(3)]}, r"shape \(21, 4, 4\)"),
        ({"methods": [lambda j, t: 0, lambda j, t: 1]}, "Two methods"),
        ({"methods": [lambda j, t: pf.solve(j, [0, 10])]}, "lacks the time 0.5"),
        ({"methods": [pf.spring_chain(units="physical")]}, "physical units"),
        ({"methods": [np.eye(4)]}, "is a ndarray"),
        ({"methods": ["none.nc"]}, "no file"),
        ({"quantity": "energy"}, "function of a result"),
        ({"quantity": lambda r: None}, "return a number"),
        ({"quantity": pf.Result.energy, "bond": (0, 1)}, "leave one"),
        ({"methods": [pf.spring_chain(3)], "quantity": pf.Result.site_energies}, "one shape"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pf.InputError, match=message):
        pf.compare(DIMER, TIMES, **options)


def test_the_four_variants_as_a_user_writes_them():
    mine = {
        "full": pf.Variant("a"),
        "wb": pf.Variant("b", lead=pf.wide_band),
        "wb-1": pf.Variant("c", lead=pf.wide_band, source="effective"),
        "wb-2": pf.Variant("d", lead=pf.wide_band, memory="local"),
    }
    for name, variant in mine.items():
        assert pf.compare(DIMER, TIMES, variant, reference=name).rho_distances[variant.name] == 0


@pytest.fixture
def once(monkeypatch):
    monkeypatch.setattr("comparison.bench.work_precision._MOST_REPEATS", 1)


@pytest.mark.parametrize(
    "junction", [DIMER.replace(start="steady", kick={0: 1}), DIMER.with_leads(switch=pf.Ramp(3))]
)
def test_work_precision_names_what_does_not_apply(junction, once):
    found = pf.work_precision(junction, TIMES, tolerances=[1e-3, 1e-7])
    assert "wb-2" in found.left_out and "Left out: wb-2" in repr(found)
    assert found.checked_by not in (None, found.reference) and found.reference_error < 1e-8
    exact = [run for run in found.runs if found.methods[run.method].exact]
    assert len(exact) >= 4 and all(0 < run.error < run.tol for run in exact)
    assert "wb-2" not in pf.cost_study(junction, TIMES, [1e-3])


def test_work_precision_of_anything(tmp_path, once):
    methods = everything(tmp_path)
    del methods["longer"]
    found = pf.work_precision(DIMER, TIMES, methods, [1e-5])
    table = found.to_dataframe()
    assert list(table) == ["method", "tol", "seconds", "error"]
    known = pf.compare(DIMER, TIMES, methods, 1e-5, reference=normal_modes).rho_distances
    assert dict(zip(table.method, table.error, strict=True)) == pytest.approx(known, abs=1e-7)
    assert len(found.plot().axes[0].lines) == len(methods)


def test_work_precision_doubts_a_wrong_reference(once):
    class Wrong(pf.Method):
        exact = True

        def rho(self, junction, times, tol):
            return 1.001 * normal_modes(junction, times)

    with pytest.warns(pf.AccuracyWarning, match="only good to 1.0e-03"):
        pf.work_precision(DIMER, TIMES, "full", [1e-6], reference=Wrong())


def test_the_studies_take_a_junction_and_methods():
    leads = [pf.ChainLead({0: 0.3}, 1, 300), pf.ChainLead({2: 0.5}, 2.25, 100)]
    junction = pf.Junction(pf.spring_chain(3).force_constants, leads, None, "physical", [1, 2, 1])
    times, mine = np.linspace(0, 100, 101), pf.Variant("mine", pf.wide_band)
    validity = pf.validity_study(junction, times, methods=[mine])
    assert validity.curves["mine"] == pytest.approx(pf.solve(junction, times, "wb").current(0, 1))

    cutoff = pf.cutoff_study(junction=junction, times=times, methods=[mine], bandwidths=[1, 2])
    assert cutoff.energies["mine"][1] == pytest.approx(validity["mine"].energy())
    doubled = junction.with_lead(0, cutoff=4 / 10.1805057).with_lead(1, cutoff=6 / 10.1805057)
    assert cutoff.energies["mine"][2] == pytest.approx(pf.solve(doubled, times, "wb").energy())

    def ahead(junction, times):
        return pf.solve(junction, times + 0.2).rho

    shift = pf.time_shift_study(junction, end="0.1 ps", methods={"ahead": ahead, "mine": mine})
    assert shift.lead_time("ahead") == pytest.approx(0.2, rel=0.02)
    assert shift.net("mine").real[::6] / 1e-9 == pytest.approx(validity.curves["mine"] / 1e-9)
    far = pf.time_shift_study(DIMER, methods=lambda j, t: pf.solve(j, t + 2).rho)
    assert far.shift("lambda", 0) == pytest.approx(2, abs=1e-4)
    for study in (validity, cutoff, shift):
        assert len(repr(study)) < 600 and len(study.to_dataframe()) and study.plot().axes[0].lines
    with pytest.raises(pf.InputError, match="t_left would describe"):
        pf.cutoff_study(junction, t_left=3)


MINE = """
import phonoflux as pf
variant = pf.Variant("mine", memory="local")
def formula(junction, times):
    return pf.solve(junction, times, "analytic").rho * {factor}
def peak(result):
    return result.energy().max() + {shift}
"""


def test_the_command_and_the_store_take_a_module(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    command("example", "dimer", "-o", "dimer.toml")

    def swept(factor=1, shift=0):
        (tmp_path / "my_idea.py").write_text(MINE.format(factor=factor, shift=shift))
        sys.modules.pop("my_idea", None)
        flags = "--vary center.spring=1,2 -m my_idea:formula -q my_idea.py:peak --workers 1"
        done = command("sweep", "dimer.toml", *flags.split())
        return float(done.stdout.splitlines()[1].split(",")[1]), "2 reused" in done.stderr

    (peak, reused), again = swept(), swept()
    assert not reused and again == (peak, True)
    assert swept(factor=2) == (pytest.approx(2 * peak), False)
    assert swept(shift=1) == (pytest.approx(peak + 1), False)

    flags = "-m my_idea:variant,wb --reference my_idea:formula -q my_idea:peak -o c.nc"
    assert command("compare", "dimer.toml", *flags.split()).exit_code == 0
    assert list(pf.load("c.nc")) == ["mine", "wb"] and pf.load("c.nc").reference == "formula"
    assert command("plot", "c.nc", "-o", "c.png").exit_code == 0
    for wrong, message in (("my_idea:none", "defines no 'none'"), ("no_idea:x", "Cannot import")):
        done = command("run", "dimer.toml", "-m", wrong)
        assert done.exit_code == 2 and message in done.stderr
    case = tmp_path / "dimer.toml"
    lines = [line for line in case.read_text().splitlines() if not line.startswith("method")]
    case.write_text("\n".join(['method = "my_idea:formula"', *lines]))
    assert command("run", "dimer.toml").exit_code == 2  # a case file never runs code


def test_two_files_of_one_name_stay_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    for folder in ("old", "new"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "json.py").write_text(f"name = {folder!r}")
        assert own_or_named(f"{tmp_path / folder / 'json.py'}:name") == folder


def test_own_quantities_of_a_sweep_in_workers():
    own = {"sites": lambda r: r.site_energies(), "built": "energy"}
    swept = pf.sweep(
        pf.spring_chain,
        {"sites": [1, 2]},
        {"parts": own["sites"], "e": "energy"},
        times=TIMES,
        workers=2,
    )
    assert swept["parts"].sum("parts_axis1").to_numpy() == pytest.approx(swept["energy"].to_numpy())
    steady = pf.sweep(pf.spring_chain, {"sites": [2]}, {"e": lambda s: s.energy()}, workers=1)
    assert steady["e"].item() == pytest.approx(pf.steady_state(pf.spring_chain(2)).energy())
    with pytest.raises(pf.InputError, match="cannot be called 'sites'"):
        pf.sweep(pf.spring_chain, {"sites": [2]}, own)


def test_the_history_of_benchmarks(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda self, _: drawn.append(self))
    (tmp_path / "machine").mkdir()
    for number, (commit, day, seconds) in enumerate(
        [("b", "09:00+00:00", 3.0), ("a", "10:00+02:00", 5.0), ("b", "09:00+00:00", 2.0)]
    ):
        run = {
            "datetime": f"2026-02-0{number + 1}",
            "commit_info": {"id": commit, "time": f"2026-01-01T{day}"},
            "benchmarks": [{"group": None, "name": "mine", "stats": {"min": seconds}}],
        }
        (tmp_path / "machine" / f"{number}.json").write_text(json.dumps(run))
    assert "history_00.png" in write_history(tmp_path, tmp_path / "out").read_text()
    assert drawn[0].axes[0].lines[0].get_xydata().tolist() == [[0, 5], [1, 2]]
