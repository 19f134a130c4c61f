import multiprocessing
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import phonoflux as pf
from junction.storage.netcdf import read_dataset, write_dataset

SCRIPT = """
import multiprocessing, loky.backend.context
multiprocessing.set_start_method("{0}", force=True)
loky.backend.context.set_start_method("{0}", force=True)
import phonoflux as pf

def work(_=None):
    return float(pf.sweep(pf.spring_chain, dict(sites=[2, 3]), workers=2)["steady_current"][0])

if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        print(*pool.map(work, [0]), work())
"""


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_any_start_method(method, dimer, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT.format(method))
    run = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, check=True
    )
    assert list(map(float, run.stdout.split())) == pytest.approx(
        [pf.steady_state(dimer).lead_current(0)] * 2
    )


def test_a_worker_of_another_version_is_refused(monkeypatch):
    import distributed

    with distributed.Client(
        processes=False,
        n_workers=1,
        dashboard_address="127.0.0.1:0",
        protocol="tcp",
        host="127.0.0.1",
    ) as client:
        monkeypatch.setattr(pf, "__version__", "0.0.1")
        with pytest.raises(pf.InputError, match=r"has version 0\.0\.1"):
            pf.sweep(pf.spring_chain, {"sites": [2]}, client=client)


@pytest.mark.parametrize("largest", [100, 2000])
def test_large_sweeps_and_long_integers_are_written(largest, case_file, monkeypatch):
    monkeypatch.setattr("junction.storage.netcdf._LARGEST_FIXED", largest)
    grid = {"center.disorder.seed": [1, 2**40], "center.disorder.spread": [0.1, 0.2]}
    swept = pf.sweep(case_file, grid, times=np.arange(40.0), workers=1)
    write_dataset(swept, "s.nc")
    loaded = read_dataset("s.nc")
    xr.testing.assert_equal(loaded.transpose(*swept["lead_power"].dims), swept)
