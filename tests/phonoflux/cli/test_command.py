import csv
import io
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import phonoflux as pf


def columns(text):
    rows = list(csv.DictReader(io.StringIO(text)))
    return {name: [row[name] for row in rows] for name in rows[0]}


def started(*arguments):
    """The command in a process of its own, which reacts to Ctrl-C even if the tests ignore it."""
    return subprocess.Popen(
        [sys.executable, "-m", "phonoflux", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)


def test_help_imports_nothing_heavy():
    code = "import sys; from phonoflux.cli import main; "
    code += "main(['--help'], standalone_mode=False); print(*sys.modules)"
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert "Example" in output
    assert not {"numba", "matplotlib", "numpy"} & set(output.split())


def test_every_public_name_resolves_and_the_version_is_printed(command):
    assert all(getattr(pf, name).__doc__ for name in pf.__all__)
    assert pf.__version__ in command("--version").stdout


def test_run_prints_data_to_stdout_and_the_rest_to_stderr(command, case_file):
    run = command("run", case_file)
    table, exact = (
        columns(run.stdout),
        pf.solve(pf.spring_chain(2, 1 / 3, 0.25), np.linspace(0, 50, 501)),
    )
    assert list(table)[:3] == ["time", "energy", "current_0_1"]
    assert np.array(table["current_0_1"], float) == pytest.approx(exact.current(0, 1), abs=1e-6)
    assert "Method: multipole (the cheapest" in run.stderr and "%|" not in run.stderr


def test_run_writes_files_that_plot_draws(command, case_file):
    run = command("run", case_file, "-m", "WB1", "-o", "r.csv", "-o", "r.nc", "--plot", "r.pdf")
    assert "Method: wb-1" in run.stdout and not run.stderr
    assert np.array(columns(Path("r.csv").read_text())["energy"], float) == pytest.approx(
        pf.load("r.nc").energy(), abs=0
    )
    assert command("plot", "r.nc").exit_code == 0
    assert Path("r.png").read_bytes()[1:4] == b"PNG" and Path("r.pdf").exists()


def test_run_warns_outside_the_range_of_the_wide_band(command, case_file):
    case_file.write_text(case_file.read_text().replace('"1/3"', "1"))
    assert (
        "Warning: 'analytic' is outside the range"
        in command("run", case_file, "-m", "analytic").stderr
    )


def test_names_stay_text(command, case_file):
    case_file.write_text(
        case_file.read_text().replace('site = "first"', "site = 0\nname = '=1,\"$\\x{$'")
    )
    run = command("run", case_file, "--plot", "r.png")
    assert 'lead_power_0_=1,"$\\x{$' in columns(run.stdout)
    assert Path("r.png").exists()


def test_compare_steady_and_check(command, case_file):
    lines = command(
        "compare", case_file, "-m", "wb,analytic", "-o", "c.csv", "--plot", "c.png"
    ).stdout.splitlines()
    assert [line.split()[0] for line in lines[2:]] == ["wb", "analytic"]
    steady = command("steady", case_file, "-o", "s.csv", "--plot", "s.png").stdout
    assert f"{0.34526677991 / 3:.6g}" in steady and "transmission" in steady
    assert "Slowest decay time" in command("check", case_file).stdout
    assert all(Path(name).stat().st_size for name in ("c.csv", "c.png", "s.csv", "s.png"))


def test_sweep_says_in_its_status_that_a_point_failed(command, case_file):
    run = command(
        "sweep",
        case_file,
        "--vary",
        "leads.*.coupling=0.2,5",
        "-q",
        "steady_current",
        "--plot",
        "s.png",
    )
    assert run.exit_code == 1 and "1 computed, 0 reused, 1 failed" in run.stderr
    assert "unstable" in columns(run.stdout)["failure"][1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run missing.toml", "Cannot read missing.toml"),
        ("run .", "Cannot read"),
        ("run dimer.toml -m ful", "Did you mean 'full'"),
        ("run dimer.toml -o nowhere/r.csv", "does not exist"),
        ("run dimer.toml -o dimer.toml", "already uses"),
        ("run dimer.toml -o r.xlsx", "end its name in"),
        ("run dimer.toml -o r.xyz", "needs a case with"),
        ("run dimer.toml --plot r.doc", "end its name in"),
        ("run dimer.toml --tol -1", "tol is -1"),
        ("run dimer.toml -m analytic --checkpoint c", "takes no checkpoint"),
        ("sweep dimer.toml", "no [sweep] table"),
        ("sweep dimer.toml --vary tol=1e-3 --vary tol=1e-4", "twice"),
        ("sweep dimer.toml --vary method=wb,full -m wb", "both fixed and varied"),
        ("plot dimer.toml", "cannot be read as NetCDF"),
        ("figures 99", "no figure 99"),
    ],
)
def test_bad_input_exits_with_2_before_any_work(
    arguments, message, command, case_file, monkeypatch
):
    monkeypatch.setattr("comparison.case_runs.solve", None)
    run = command(*arguments.split())
    assert (run.exit_code, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert message in run.stderr
    assert list(case_file.parent.iterdir()) == [case_file]


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=["kill", "ctrl-c"])
def test_a_stopped_run_continues_from_its_checkpoint(stop, command, case_file):
    case_file.write_text(case_file.read_text().replace("end = 50", "end = 1200"))
    arguments = ["run", "dimer.toml", "--checkpoint", "run.ckpt", "-o", "r.nc"]
    process = started(*arguments)
    wait_for(Path("run.ckpt").exists, process)
    process.send_signal(stop)
    stderr = process.communicate()[1]
    assert stop == signal.SIGKILL or (process.returncode, stderr) == (130, "Interrupted.\n")
    assert not Path("r.nc").exists()
    assert command(*arguments).exit_code == 0
    result = pf.load("r.nc")
    assert result.energy() == pytest.approx(
        pf.solve(result.junction, result.times, "multipole").energy(), rel=1e-6
    )


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=["kill", "ctrl-c"])
def test_a_stopped_sweep_computes_only_what_is_missing(stop, command, case_file):
    arguments = [
        "sweep",
        "dimer.toml",
        "--vary",
        "center.spring=0.3:1:60",
        "-o",
        "s.nc",
        "--workers",
        "2",
    ]
    process = started(*arguments)
    wait_for(lambda: len(list(Path("dimer.points").glob("*.nc"))) >= 3, process)
    process.send_signal(stop)
    process.communicate()  # returns only when the workers, which share its pipes, are gone too
    stored = len(list(Path("dimer.points").glob("*.nc")))
    assert f"{60 - stored} computed, {stored} reused" in command(*arguments).stdout
    assert stored < 60


def test_what_keep_names_reaches_the_table(command, case_file):
    case_file.write_text('keep = ["temperatures", "commutators"]\n' + case_file.read_text())
    table = columns(command("run", case_file, "--plot", "r.png").stdout)
    assert float(table["temperature_0"][0]) == pytest.approx(3, rel=0.01)
    assert float(table["commutator_1"][-1]) == pytest.approx(1)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_bars_show_on_a_terminal_only(terminal, dimer, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("junction.runtime.progress._DELAY", 0)
    with pf.progress_bars():
        pf.solve(dimer, [5])
    assert ("two-time plane" in stream.getvalue()) == terminal
