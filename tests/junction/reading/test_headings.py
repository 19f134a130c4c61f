import pytest

import phonoflux as pf


def case(tmp_path, key, text, units="physical"):
    (tmp_path / "data.csv").write_text(text, encoding="utf-8")
    path = str(tmp_path / "data.csv")
    tables = {
        "units": units,
        "center": {"sites": 2, "spring": 1},
        "leads": [{"site": 0, "coupling": 0.3, "temperature": 1}],
        "time": {"times": path if key == "times" else [1]},
    }
    if key == "masses":
        tables["center"]["masses"] = path
    if key == "switch":
        tables["leads"][0]["switch"] = {"shape": "table", "file": path}
    return pf.Case(tables)


@pytest.mark.parametrize("row", ["C12", "O.5", "n/a", "twelve", "l2"])
def test_a_mistyped_row_is_no_title(row, tmp_path):
    with pytest.raises(pf.InputError, match=f"line 1: '{row}' is not a number"):
        _ = case(tmp_path, "masses", f"{row}\n16\n").junction
    if row != "twelve":
        with pytest.raises(pf.InputError, match="line 2"):
            _ = case(tmp_path, "times", f"time\n{row}\n16\n").times


@pytest.mark.parametrize(
    ("text", "masses"),
    [
        ("Masses\n16", [16, 16]),
        ("The dimer, run 2\n\nmass (amu)\n12\n16", [12, 16]),
        ("m [kg]\n1.66053907e-26\n3.32107814e-26", [10, 20]),
    ],
)
def test_true_titles_of_masses(text, masses, tmp_path):
    assert case(tmp_path, "masses", text).junction.masses == pytest.approx(masses)


@pytest.mark.parametrize(
    ("heading", "size"),
    [
        ("time (ps)", 1e3), ("# t/ps", 1e3), ("time_ps", 1e3), ("Time in ps", 1e3),
        ("time [fs]", 1),
        ("time in picoseconds", 1e3), ("time (µs)", 1e9), ("TIME (NS)", 1e6), ("time ps", 1e3),
        ("# units: ps", 1e3), ("Measured in Oulu, with a pulse of 5 ps\ntime", 1),
    ],
)  # fmt: skip
def test_a_unit_in_the_heading_is_used(heading, size, tmp_path):
    assert case(tmp_path, "times", f"{heading}\n0.1\n0.6").times == pytest.approx(
        [0.1 * size, 0.6 * size]
    )
    table = case(tmp_path, "switch", f"{heading},value\n0,0.2\n3,1").junction.leads[0].switch
    assert (table.times, table.values) == ((0, 3 * size), (0.2, 1))


@pytest.mark.parametrize(
    ("heading", "units"),
    [("time (jiffies)", "physical"), ("t [a.u.]", "physical"), ("time (ps)", "natural")],
)
def test_a_unit_that_is_not_understood_is_refused(heading, units, tmp_path):
    with pytest.raises(pf.InputError, match="csv, line 1"):
        _ = case(tmp_path, "times", f"{heading}\n0.1\n0.6", units).times


@pytest.mark.parametrize(
    "heading", ["value,time", '"G";"Time (fs)"', "# g t", "amplitude\tt in fs", "value,x"]
)
def test_columns_are_taken_by_their_headings(heading, tmp_path):
    table = case(
        tmp_path,
        "switch",
        f"{heading}\n0.2,0\n1,3".replace(
            ",", ";" if ";" in heading else " " if "," not in heading else ","
        ),
    )
    assert table.junction.leads[0].switch == pf.Table([0, 3], [0.2, 1])
