import os
import subprocess
import sys
import tomllib
import zipfile

import pytest
import yaml

import phonoflux as pf
from tests.oracles import ROOT


def test_conda_and_pip_list_the_same_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [name for extra in project["optional-dependencies"].values() for name in extra]
    expected = {f"python{project['requires-python']}", "pip", *project["dependencies"], *extras}
    assert set(yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]) == expected


def test_the_citation_names_this_version_and_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == pf.__version__
    assert citation["preferred-citation"]["doi"] == "10.1103/PhysRevB.93.214301"


@pytest.fixture
def installed(tmp_path):
    """The wheel, unpacked outside the checkout."""
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    return tmp_path / "site"


def test_the_wheel_runs_where_it_cannot_write(installed, tmp_path):
    # Root ignores permissions, so files stand where the cache folders would be made.
    for blocked in (installed / "kb_solver" / "two_time" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    (tmp_path / "temporary").mkdir()
    environment = {
        "PATH": os.environ["PATH"],
        "PYTHONPATH": str(installed),
        "HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path / "temporary"),
    }
    for arguments in (["example", "dimer"], ["figures", "3"], ["run", "dimer.toml", "-m", "full"]):
        run = subprocess.run(
            [sys.executable, "-m", "phonoflux", *arguments],
            cwd=tmp_path,
            env=environment | {"NUMBA_DEBUG_CACHE": "1"},
            capture_output=True,
            text=True,
            check=True,
        )
    assert (tmp_path / "out" / "figures" / "figure_03.png").exists()
    assert f"data loaded from '{tmp_path / 'temporary'}" in run.stdout
