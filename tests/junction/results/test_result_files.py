import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import phonoflux as pf
from junction.storage.description import fingerprint
from tests.oracles import DATA, ROOT, as_periodic, error, reference_junction

JUNCTIONS = {
    "plain": lambda: reference_junction("three-leads").with_leads(
        cutoff="sum-rule", name="Ångström"
    ),
    "one site": lambda: pf.spring_chain(1),
    "periodic": lambda: as_periodic(pf.spring_chain(), 2),
    "driven": lambda: pf.read_case(ROOT / "examples" / "driven.toml").junction,
    "tabulated": lambda: pf.spring_chain().with_leads(
        switch=pf.Table([0, 1, 2], [0, 1, 0.7], "cubic")
    ),
}


@pytest.mark.parametrize("name", JUNCTIONS)
@pytest.mark.parametrize("keep", ["rho", ["currents", "commutators"]])
def test_a_saved_result_comes_back_whole(name, keep, tmp_path):
    result = pf.solve(JUNCTIONS[name](), [0, 1, 3], keep=keep)
    result.save(tmp_path / "r.nc")
    loaded = pf.load(tmp_path / "r.nc")
    assert fingerprint(loaded.junction) == fingerprint(result.junction)
    assert repr(loaded) == repr(result)
    xr.testing.assert_identical(loaded.to_xarray(), result.to_xarray())


def test_xarray_alone_opens_it(tmp_path):
    result = pf.solve(JUNCTIONS["driven"](), [0, 10])
    result.save(tmp_path / "r.nc")
    dataset = xr.load_dataset(tmp_path / "r.nc")
    assert dataset["current"].isel(bond=0).to_numpy() == pytest.approx(result.current(0, 1), abs=0)
    assert [dataset[name].attrs["units"] for name in ("time", "energy", "current")] == [
        "fs",
        "eV",
        "W",
    ]
    assert (dataset.attrs["format_version"], dataset.attrs["phonoflux_version"]) == (
        1,
        pf.__version__,
    )


def test_a_python_function_is_saved_as_its_effects(dimer, tmp_path):
    result = pf.solve(dimer.replace(drive=lambda t: 0.1 * t * np.eye(2)), [0, 2])
    result.save(tmp_path / "r.nc")
    loaded = pf.load(tmp_path / "r.nc")
    assert (loaded.energy() == result.energy()).all()
    with pytest.raises(pf.InputError, match="give the function anew"):
        pf.solve(loaded.junction, [1])


def test_format_1_opens_in_every_version():
    result = pf.load(DATA / "result_format_1.nc")
    assert (result.method, result.junction.name, result.junction.leads[0].name) == (
        "full",
        "driven dimer",
        "hot",
    )
    again = pf.solve(result.junction, result.times)
    assert error(result.rho, again.rho) < 2e-6
    for observable in (pf.Result.energy, pf.Result.drive_power, lambda r: r.lead_current(1)):
        assert observable(result) == pytest.approx(observable(again), rel=1e-4, abs=1e-14)


def test_foreign_damaged_and_newer_files(dimer, tmp_path):
    dataset = pf.solve(dimer, [1], "analytic").to_xarray()
    dataset.assign_attrs(format_version=99).to_netcdf(tmp_path / "newer.nc", engine="scipy")
    dataset.drop_attrs().to_netcdf(tmp_path / "foreign.nc", engine="scipy")
    (tmp_path / "cut.nc").write_bytes((DATA / "result_format_1.nc").read_bytes()[:-200])
    for name, message in (
        ("newer", "upgrade"),
        ("foreign", "not written by"),
        ("cut", "damaged"),
        ("no", "no file"),
    ):
        with pytest.raises(pf.InputError, match=message):
            pf.load(tmp_path / f"{name}.nc")


SAVE_WITH_LITTLE_ROOM = """
import resource, signal, sys, numpy as np, phonoflux as pf
result = pf.solve(pf.spring_chain(), np.arange(2000), "analytic")
result.to_xarray()
signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[2]))
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
result.save(sys.argv[1])
"""


@pytest.mark.parametrize(
    "action", ["SIG_IGN", "SIG_DFL"], ids=["full disk", "killed while writing"]
)
def test_a_failed_write_leaves_the_old_file(action, tmp_path):
    (tmp_path / "r.nc").write_bytes(b"old")
    arguments = [sys.executable, "-B", "-c", SAVE_WITH_LITTLE_ROOM, tmp_path / "r.nc", action]
    run = subprocess.run(arguments, capture_output=True, text=True, cwd=ROOT)
    assert (tmp_path / "r.nc").read_bytes() == b"old"
    if action == "SIG_DFL":
        assert run.returncode == -signal.SIGXFSZ
    else:
        assert "The earlier file is unchanged" in run.stderr
        assert len(list(tmp_path.iterdir())) == 1
