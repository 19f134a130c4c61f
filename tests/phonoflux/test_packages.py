import subprocess
import sys

import numpy as np
import pytest

import analytic
import kb_solver
import phonoflux as pf
from phonoflux.namespace import PACKAGES
from tests.oracles import ROOT, error, normal_modes

SWEEP = """
import phonoflux as pf
found = pf.sweep(pf.spring_chain, {"sites": [2, 3]}, ["steady_current"], workers=2)
print(round(float(found["steady_current"][0]), 6), pf.plot_sweep(found) is not None)
"""


def run(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_each_solver_package_solves_alone(dimer):
    times = np.array([1.0, 6.0])
    exact = normal_modes(dimer, times)
    assert error(kb_solver.solve(dimer, times).rho, exact) < 1e-6
    assert error(analytic.solve(dimer, times, "multipole").rho, exact) < 1e-6
    assert analytic.solve(dimer, times).method == "analytic"
    with pytest.raises(pf.InputError, match="Choose from: full, wb"):
        kb_solver.solve(dimer, times, "analytic")
    with pytest.raises(pf.TooLargeError):
        kb_solver.solve(dimer, [1e12])


@pytest.mark.parametrize("package", ["kb_solver", "analytic"])
def test_a_solver_package_imports_nothing_above_it(package, tmp_path):
    code = f"import sys, junction, {package}; {package}.solve(junction.spring_chain(), [1.0]); "
    loaded = run(tmp_path, "-c", code + "print(*sys.modules)").split()
    assert set(loaded) & {"phonoflux", *PACKAGES} == {"junction", package}


@pytest.mark.parametrize("script", ["comparison.py", "beside.py"])
def test_a_script_may_have_the_name_of_a_package(script, dimer, tmp_path):
    for name in PACKAGES:
        (tmp_path / f"{name}.py").write_text("open('executed', 'w').close()")
    (tmp_path / script).write_text(SWEEP + "from comparison import compare")
    expected = round(pf.steady_state(dimer).lead_current(0), 6)
    assert run(tmp_path, script) == f"{expected} True\n"
    assert "energy" in run(tmp_path, "-m", "phonoflux", "run", ROOT / "examples/dimer.toml")
    assert not (tmp_path / "executed").exists()


@pytest.mark.parametrize("order", ["figures, phonoflux", "phonoflux, figures"])
def test_the_users_own_module_stays_theirs(order, tmp_path):
    (tmp_path / "figures.py").write_text("plots = plot_result = 'mine'")
    code = f"import {order}; print(phonoflux.plot_result.__name__); from figures import plots; "
    assert run(tmp_path, "-c", code + "print(plots, figures.plot_result)").split() == [
        "plot_result", "mine", "mine",
    ]  # fmt: skip
