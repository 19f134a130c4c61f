import os
import signal
import threading
import time

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import phonoflux as pf
from junction.storage.netcdf import read_dataset
from tests.oracles import DATA, ROOT

GRID = {"center.sites": [2, 3], "leads.*.coupling": [0.1, 0.2, 0.3]}


@pytest.mark.parametrize("workers", [1, 2])
def test_every_point_is_the_run_of_its_case(workers, case_file):
    dataset = pf.sweep(
        case_file, GRID, ["site_energy", "current", "steady_current"], workers=workers
    )
    chain = pf.spring_chain(3, 1 / 3, 0.2)
    result, point = (
        pf.solve(chain, dataset["time"].to_numpy()),
        dataset.sel(center_sites=3, leads_coupling=0.2),
    )
    assert point["site_energy"].to_numpy() == pytest.approx(result.site_energies(), rel=1e-6)
    assert point["current"].to_numpy() == pytest.approx(result.current(0, 1), abs=1e-6)
    assert float(point["steady_current"]) == pytest.approx(pf.steady_state(chain).current(0, 1))
    assert dataset["site_energy"].sel(center_sites=2, site=2).isnull().all()


def test_only_missing_points_are_computed_and_a_changed_case_reuses_none(case_file):
    def run(grid, **options):
        dataset = pf.sweep(
            case_file, grid, ["steady_current", "energy"], store="points", workers=1, **options
        )
        return dataset, (dataset.attrs["reused_points"], dataset.attrs["computed_points"])

    (case_file.parent / "K.txt").write_text("1 -0.4\n-0.4 1\n")
    case_file.write_text(
        case_file.read_text().replace('sites = 2\nspring = "1/3"', 'force_constants = "K.txt"')
    )
    grid = {"leads.0.temperature": [2, 3]}
    first, counts = run(grid)
    assert counts == (0, 2)
    xr.testing.assert_equal(run(grid)[0], first)
    assert run({"leads.0.temperature": [2, 3, 4]})[1] == (2, 1)
    for stored in (case_file.parent / "points").iterdir():
        stored.write_bytes(stored.read_bytes()[:100])
    assert run(grid)[1] == (0, 2)
    assert (
        run(grid, tol=1e-7)[1]
        == run(grid, method="one-time")[1]
        == run(grid, times=[1])[1]
        == (0, 2)
    )
    (case_file.parent / "K.txt").write_text("1 -0.5\n-0.5 1\n")
    assert run(grid)[1] == (0, 2)


def test_a_python_function_is_never_taken_for_another(tmp_path, dimer):
    def energy(factor):
        def build(t):
            return dimer.replace(temperature=t).with_leads(switch=lambda _: factor)

        return pf.sweep(build, {"t": [1]}, "energy", times=[3], store=tmp_path)["energy"].item()

    assert energy(1.0) != pytest.approx(energy(0.5))


def test_a_failed_point_has_its_reason_and_the_rest_go_on(case_file):
    grid = {"leads.0.temperature": [1, 5, -1]}
    with pytest.warns(pf.PhonofluxWarning, match="2 of 3 points failed"):
        dataset = pf.sweep(case_file, grid, ["relaxation_time"], workers=1)
    no_current, fine, negative = dataset["failure"].to_numpy()
    assert "is zero" in no_current and not fine and "negative" in negative
    assert np.isfinite(dataset["relaxation_time"].to_numpy()).tolist() == [False, True, False]


def test_a_point_that_kills_its_process_fails_alone(dimer):
    def build(deadly):
        return dimer.with_leads(switch=lambda t: os._exit(1) if deadly else 1.0)

    with pytest.warns(pf.PhonofluxWarning, match="process died"):
        dataset = pf.sweep(build, {"deadly": [0, 1]}, "energy", times=[1], workers=2)
    assert (dataset["failure"] != "").to_numpy().tolist() == [False, True]


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"center.sprng": [1, 2]}, "Did you mean 'spring'"),
        ({"leads.5.spring": [1]}, "no '5'"),
        ({}, "nothing to sweep"),
    ],
)
def test_bad_axes(grid, message, case_file):
    with pytest.raises(pf.InputError, match=message):
        pf.sweep(case_file, grid)


def test_a_real_scheduler_with_a_worker_killed_midway(case_file, command):
    store, grid = case_file.parent / "points", {"center.spring": np.linspace(0.3, 1, 40)}
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        victim, stored_at_kill = next(iter(client.run(os.getpid).values())), []

        def kill_midway():
            deadline = time.monotonic() + 120
            while len(list(store.glob("*.nc"))) < 3 and time.monotonic() < deadline:
                time.sleep(0.01)
            os.kill(victim, signal.SIGKILL)
            stored_at_kill.append(len(list(store.glob("*.nc"))))

        killer = threading.Thread(target=kill_midway)
        killer.start()
        dataset = pf.sweep(case_file, grid, ["energy"], store=store, client=client)
        killer.join()
        run = command(
            "sweep",
            case_file,
            "--vary",
            "center.sites=2,3",
            "--scheduler",
            cluster.scheduler_address,
        )
    assert 3 <= stored_at_kill[0] < 40
    xr.testing.assert_allclose(
        dataset["energy"], pf.sweep(case_file, grid, ["energy"], workers=1)["energy"]
    )
    assert run.exit_code == 0 and "2 computed" in run.stderr


def test_a_sweep_of_format_1_still_opens(tmp_path, command):
    dataset = read_dataset(DATA / "sweep_format_1.nc")
    tau = dataset["relaxation_time"].sel(center_sites=8, leads_coupling=0.125)
    assert float(tau) == pytest.approx(6632.7, rel=1e-3)
    assert command("plot", DATA / "sweep_format_1.nc", "-o", tmp_path / "tau.png").exit_code == 0


def test_axes_keep_their_units():
    grid = {
        "leads.0.temperature": {"start": "300 K", "stop": "400 K", "points": 3},
        "center.spring": [0.6],
    }
    dataset = pf.sweep(
        ROOT / "examples" / "relaxation_sweep.toml", grid, "steady_current", workers=1
    )
    assert dataset["leads_0_temperature"].to_numpy().tolist() == [300, 350, 400]
    assert [dataset[axis].attrs["units"] for axis in dataset.attrs["axes"].split()] == [
        "K",
        "eV/Å²",
    ]
    assert (np.diff(dataset["steady_current"], axis=0) > 0).all()
