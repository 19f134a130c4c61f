import os
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import phonoflux as pf


@pytest.fixture
def named():
    leads = [
        pf.ChainLead({0: "0.4 eV/Å^2"}, 1, "300 K", name="hot"),
        pf.ChainLead({1: 0.4}, 1, "0.2e3 K", cutoff="30 THz"),
    ]
    return pf.Junction([[2, -1], [-1, 2]], leads, units="physical")


def test_a_default_that_is_an_approximation_says_so(dimer):
    with pytest.warns(pf.ValidityWarning, match="method='multipole'") as caught:
        default = pf.relaxation_time(dimer)
    assert len(caught) == 1 and caught[0].filename == __file__
    with pytest.warns(pf.ValidityWarning, match="wide_band=False"):
        pf.spectral_function(dimer, [1.0])
    with warnings.catch_warnings(action="error"):
        assert pf.relaxation_time(dimer, "analytic") == default
        pf.spectral_function(dimer, [1.0], wide_band=True)


def test_a_derived_default_follows_what_it_came_from(dimer, tmp_path):
    pf.solve(dimer, [0.0]).save(tmp_path / "r.nc")
    copies = [
        dimer.replace(name="x"),
        pickle.loads(pickle.dumps(dimer)),
        pf.load(tmp_path / "r.nc").junction,
    ]
    for junction in copies:
        assert junction.with_leads(temperature=0.1).temperature == 0.1
        assert (
            junction.with_lead("left", temperature=3).with_lead(1, temperature=2).temperature == 2.5
        )
    assert dimer.replace(temperature=3).with_leads(temperature=0.1).temperature == 3
    assert dimer.replace(force_constants=2 * np.eye(3)).masses.size == 3
    assert pf.balance_probes(pf.with_probes(dimer, 0.5, sites=[0])).temperature == 3


def test_quantities_and_names(named):
    result = pf.solve(
        named.with_lead("Hot", switch=pf.Ramp("0.01 ps")), ["0 ps", "0.05 ps", 60], step="0.5 fs"
    )
    assert list(result.times) == [0, 50, 60] and result.junction.leads[0].switch.duration == 10
    assert (result.lead_current("hot") == result.lead_current(0)).all()
    assert pf.conductance(named, "250 K", "hot") == pf.conductance(named, 250)
    assert pf.transmission(named, ["9 THz", 100], unit="meV") == pytest.approx(
        np.array([pf.transmission(named, 9, unit="THz"), pf.transmission(named, 100, unit="meV")])
    )
    for natural in (
        lambda: named.replace(units="natural"),
        lambda: pf.solve(pf.spring_chain(), ["1 ps"]),
        lambda: pf.spring_chain().with_leads(switch=pf.Table(["0 ps", "1 ps"], [0, 1])),
    ):
        with pytest.raises(pf.InputError, match="natural units"):
            natural()
    with pytest.raises(pf.InputError, match="Did you mean 'temperature'"):
        named.with_lead(0, temprature=1)


def test_a_junction_is_swept_by_the_paths_of_a_case(named):
    grid = {"leads.hot.temperature": ["300 K", "400 K"], "leads.*.coupling": [0.2]}
    swept = pf.sweep(named, grid, ["steady_current", "energy"], times=["0.02 ps"], workers=1)
    weak = named.with_lead(0, temperature=400, coupling={0: 0.2}).with_lead(1, coupling={1: 0.2})
    assert swept["steady_current"][1, 0] == pf.steady_state(weak).lead_current(0)
    assert swept["energy"][1, 0, 0] == pytest.approx(pf.solve(weak, [20]).energy()[0])


def test_saving_by_suffix(named, tmp_path):
    result, steady = pf.solve(named, [0, 30]), pf.steady_state(named)
    for name, found in (("r", result), ("s", steady)):
        found.save(tmp_path / f"{name}.CSV")
        pd.testing.assert_frame_equal(
            pd.read_csv(tmp_path / f"{name}.CSV"), found.to_dataframe(), check_dtype=False
        )
        found.save(tmp_path / f"{name}.dat")
        (tmp_path / f"{name}.dat").rename(tmp_path / "old.csv")
        assert (pf.load(tmp_path / "old.csv").rho == found.rho).all()
    table = steady.to_dataframe().set_index(["quantity", "index"])["value"]
    assert table["bond_current", 0] == pytest.approx(table["lead_current", 0], abs=0)
    with pytest.raises(pf.InputError, match="no atoms"):
        result.save(tmp_path / "r.xyz")


def test_tidy_tables_of_the_command(command, case_file):
    assert (
        command("steady", case_file, "--tables", "t", "--source", "right", "--drain", "0").exit_code
        == 0
    )
    assert {path.stem for path in Path("t").iterdir()} == {
        "spectrum",
        "conductance",
        "leads",
        "sites",
        "bonds",
    }
    assert pd.read_csv("t/bonds.csv").iloc[0, 2] == pytest.approx(0.34526677991 / 3)


def test_plot_into_given_axes(dimer):
    result, axes = pf.solve(dimer, [0, 1, 2]), Figure().subplots()
    assert result.plot(ax=axes) is axes and len(axes.lines) == 3
    assert (axes.lines[0].get_ydata() == result.current(0, 1)).all()
    assert len(result.plot().axes) == 3


def test_printing_survives_a_legacy_code_page(case_file):
    code = "import phonoflux as pf; j = pf.spring_chain(); print(j, pf.solve(j, [1]), "
    code += "pf.check(j), pf.compare(j, [1]), pf.steady_state(j), pf.steady_report(j))"
    for arguments in (["-c", code], ["-m", "phonoflux", "run", "dimer.toml", "-o", "r.csv"]):
        run = subprocess.run(
            [sys.executable, *arguments],
            env=os.environ | {"PYTHONIOENCODING": "cp1252"},
            capture_output=True,
            check=True,
        )
        assert b"hbar = k_B = 1" in run.stdout and b"?" not in run.stdout
