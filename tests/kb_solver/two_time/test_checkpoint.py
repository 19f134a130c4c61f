import shutil

import numpy as np
import pytest

import phonoflux as pf
from kb_solver.two_time.checkpoint import Checkpoint
from tests.oracles import DATA, error

TIMES = np.linspace(0, 30, 16)


@pytest.mark.parametrize("method", ["full", "wb-1", "driven"])
@pytest.mark.parametrize("saves", [3, 20])
def test_an_interrupted_run_continues_to_the_same_answer(
    method, saves, dimer, tmp_path, monkeypatch
):
    if method == "driven":
        method, dimer = "full", dimer.replace(drive=lambda t: 0.2 * np.sin(t) * np.eye(2))
    save, left = Checkpoint.save, iter(range(saves, 0, -1))

    def save_and_stop(*arguments):
        save(*arguments)
        if next(left) == 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "due", lambda self: True)
        patch.setattr(Checkpoint, "save", save_and_stop)
        pf.solve(dimer, TIMES, method, checkpoint=tmp_path / "run")
    resumed, plain = (
        pf.solve(dimer, TIMES, method, checkpoint=tmp_path / "run"),
        pf.solve(dimer, TIMES, method),
    )
    assert error(resumed.rho, plain.rho) < 1e-13
    assert saves < 20 or 0 < resumed.details["resumed_steps"] < resumed.details["steps"]


@pytest.mark.parametrize("end", [12, 45, 115])
@pytest.mark.parametrize("step", [None, 0.1])
def test_a_finished_run_serves_other_times_and_a_later_end(end, step, dimer, tmp_path):
    first = pf.solve(dimer, TIMES, step=step, checkpoint=tmp_path / "run")
    times = np.linspace(0, end, 23)
    later = pf.solve(dimer, times, step=step, checkpoint=tmp_path / "run")
    assert step or later.details["resumed_steps"] == first.details["steps"]
    assert (
        error(later.rho, pf.solve(dimer, times, "multipole", 1e-10).rho)
        < later.error_estimate
        < 1e-6
    )


def test_an_end_beyond_the_fit_starts_again_and_says_so(dimer, tmp_path):
    pf.solve(dimer, [2], checkpoint=tmp_path / "run")
    with pytest.warns(pf.PhonofluxWarning, match="starts again"):
        result = pf.solve(dimer, [40], checkpoint=tmp_path / "run")
    assert error(result.rho, pf.solve(dimer, [40], "multipole").rho) < 1e-6


@pytest.mark.parametrize("change", ["junction", "method", "tol", "function", "not a checkpoint"])
def test_the_file_of_another_run_is_refused_and_kept(change, dimer, tmp_path):
    path, junction = tmp_path / "run", dimer.with_leads(switch=lambda t: 0.9)
    pf.solve(junction, [3], checkpoint=path)
    if change == "not a checkpoint":
        path.write_text("my notes")
    before = path.read_bytes()
    junction = {
        "junction": junction.replace(temperature=1),
        "function": junction.with_leads(switch=lambda t: 0.8),
    }.get(change, junction)
    with pytest.raises(pf.InputError, match="left as it is"):
        method, tol = "wb" if change == "method" else "full", 1e-5 if change == "tol" else 1e-6
        pf.solve(junction, [3], method, tol, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("version", [1, 5])
def test_a_checkpoint_of_each_format_still_continues(dimer, tmp_path, version):
    path = shutil.copy(DATA / f"checkpoint_format_{version}.npz", tmp_path)
    result = pf.solve(dimer, [2, 9], tol=1e-4, checkpoint=path)
    assert result.details["resumed_steps"] > 0
    assert error(result.rho, pf.solve(dimer, [2, 9], "multipole").rho) < 1e-4


def test_a_brief_pulse_tells_two_drives_apart(dimer, tmp_path):
    def pulsed(height):
        return dimer.replace(
            drive=lambda t: height * np.eye(2) * (7.3 < t < 7.31), breakpoints=[7.3, 7.31]
        )

    pf.solve(pulsed(3), [20], checkpoint=tmp_path / "run")
    with pytest.raises(pf.InputError, match="belongs to another"):
        pf.solve(pulsed(30), [20], checkpoint=tmp_path / "run")
