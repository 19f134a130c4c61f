import pickle

import numpy as np
import pytest

import phonoflux as pf
from junction.reading.matrix_file import is_square, read_matrix
from junction.storage.description import fingerprint
from tests.oracles import ROOT

CLEAN = (ROOT / "examples" / "dimer.toml").read_text()
EXPECTED = fingerprint(pf.spring_chain(2, 1 / 3, 0.25))


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "case.toml").write_bytes(text.encode(encoding))
    case = pf.read_case(tmp_path / "case.toml")
    return case.junction, case.times


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(encoding, newline, tmp_path):
    junction, times = read(tmp_path, CLEAN.replace("\n", newline), encoding)
    assert fingerprint(junction) == EXPECTED
    assert times == pytest.approx(np.linspace(0, 50, 501))


def test_a_legacy_code_page_is_read_and_mentioned(tmp_path):
    with pytest.warns(pf.PhonofluxWarning, match="line 1: not UTF-8"):
        assert fingerprint(read(tmp_path, "# Säkkinen\n" + CLEAN, "cp1252")[0]) == EXPECTED


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("# The", "My first dimer\n\n# The"),
        ("# The", "Dimer with k = 1/3\n# The"),
        ("[center]", "[Centre]"),
        ("[[leads]]", "[leads]"),
        ('[[leads]]\nsite = "last"', "[[LEADS]]\nSite = 1"),
        ("temperature", "TEMPERATURE"),
        ('"1/3"', "1/3"),
        ('"natural"', "Natural"),
        ('"natural"', "“natural”"),
        ("0.25", "0,25"),
        ("0.25", '"0,25"'),
        ("0.25", "2.5D-1  # Fortran"),
        ("0.25", ".25"),
        ("sites = 2", "sites = 2.0"),
        ('site = "first"\ncoupling = 0.25', "coupling = { 0 = 1/4 }"),
        ('sites = 2\nspring = "1/3"', "force_constants = [\n[2/3, -1/3],\n[-1/3, 2/3],\n]"),
    ],
)
def test_as_people_type_it(clean, typed, tmp_path):
    assert clean in CLEAN
    assert fingerprint(read(tmp_path, CLEAN.replace(clean, typed))[0]) == EXPECTED


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("temperature = 5", "temprature = 5", "line 13: Unknown key.*Did you mean 'temperature'"),
        ("temperature = 5", "temperature = -5", "line 13: leads.0..temperature is -5"),
        ("temperature = 5", "temperature = 1,000", "line 13: .*may mean 1.000 or 1000"),
        ("temperature = 5", 'temperature = "5 K"', "line 13: .*natural units"),
        ("temperature = 5", "temperature = nan", "line 13: .*finite"),
        ("temperature = 5", "temperature = true", "line 13: .*real number"),
        ("temperature = 5", "temperature = 5\nTemperature = 6", "line 14: .*twice"),
        ("temperature = 5", "", "line 9: leads.0..temperature is missing"),
        ("temperature = 5", "temperature 5", "line 13: Expected '='"),
        ('units = "natural"', "units physical", "line 2: Expected '='"),
        ('"1/3"', '"1/0"', "line 6: .*not a finite number"),
        ('"1/3"', "\"__import__('os').getpid()\"", "line 6: .*not a number"),
        ('"last"', "2", "line 16: .*outside the center"),
        ("sites = 2", "sites = 2\nmasses = 12,14", "line 6: .*list or a decimal"),
        ("sites = 2", "sites = 2\nmasses = 12, 14", "line 6: .*in brackets"),
        ("end = 50", "end = 50\nmethod = 'wb'", "line 23: .*top of the file"),
        ("end = 50", "end = -1", "line 22: .*negative"),
        ("points = 501", "points = 1e13", "times would need about"),
        ("sites = 2", "sites = 1000000", "line 5: .*1,000,000 coordinates"),
        ("coupling = 0.25", "coupling = 0.9", "unstable"),
        ("spring = 1\n", 'switch = { shape = "ramp", phase = 1 }\n', "line 12: .*no meaning"),
        ("spring = 1\n", 'switch = "1 - exp(-t)"\n', "line 12: .*table"),
    ],
)
def test_errors_name_the_line_and_the_cause(clean, typed, message, tmp_path):
    with pytest.raises(pf.InputError, match=message):
        read(tmp_path, CLEAN.replace(clean, typed))


def test_quantities_shapes_and_drives():
    case = pf.read_case(ROOT / "examples" / "driven.toml")
    junction = case.junction
    assert (case.times[-1], junction.temperature) == (600, 300)
    assert junction.leads[0].switch(50) == pytest.approx(1 - np.exp(-1))
    assert junction.drive(50) == pytest.approx(0.3 * np.array([[1, -1], [-1, 1]]))
    same = case.with_values(
        {"drive.0.frequency": "166.78205 cm-1", "leads.*.spring": "192.26120 N/m"}
    ).junction
    assert same.drive(33) == pytest.approx(junction.drive(33))
    assert same.leads[1].spring == pytest.approx(12)


def test_paths_are_relative_to_the_case(tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "K.txt").write_text("2/3 -1/3\n-1/3 2/3\n")
    (tmp_path / "g.csv").write_text("time;g\n0;0\n2;0,5\n")
    monkeypatch.chdir(ROOT)
    text = CLEAN.replace('sites = 2\nspring = "1/3"', 'force_constants = "data\\K.txt"')
    assert fingerprint(read(tmp_path, text)[0]) == EXPECTED
    switched = text.replace("spring = 1\n", 'switch = { shape = "table", file = "g.csv" }\n')
    assert [read(tmp_path, switched)[0].leads[0].switch(t) for t in (1, 9)] == [0.25, 0.5]


def test_probes_disorder_and_periodic_leads():
    lead = {"onsite": [[2]], "hopping": [[-1]], "coupling": [[-0.5], [0], [0]], "temperature": 2}
    center = {"sites": 3, "spring": 1, "disorder": {"spread": 0.2, "seed": 4}}
    junction = pf.Case(
        {"center": center, "leads": [lead], "probes": {"coupling": 1, "sites": "1-2"}}
    ).junction
    assert junction.masses == pytest.approx(pf.random_masses(3, 0.2, 4))
    assert [(lead.probe, lead.temperature) for lead in junction.leads] == [
        (False, 2),
        (True, None),
        (True, None),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "2.5 -1\n-1 2.5",
        "# K\n\n2.5\t-1  % first row\n\n-1\t2.5\n",
        "Force constants of sample 7\n2.5,-1\n-1,2.5\n",
        "a,b\n2.5, -1,\n-1, 2.5,\n,,\n",
        "sep=;\n2,5;-1\n-1;2,5\n",
        "2,5\t-1\n-1\t2,5\n",
        "2,5 -1,0\n-1,0 2,5\n",
        '"2,5","-1"\n"-1","2,5"\n',
        "0.25D+01 -1.0d0\n\u22121 5/2\n",
        "[[2.5, -1],\n [-1, 2.5]]\n",
    ],
)
def test_matrices_as_people_save_them(text, tmp_path):
    (tmp_path / "K.txt").write_text(text, encoding="utf-16", newline="\r\n")
    assert read_matrix(tmp_path / "K.txt", is_square).tolist() == [[2.5, -1], [-1, 2.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 -1\n-1\n", "line 2: it has 1 numbers"),
        ("2 -1\n-1 x\n", "line 2: 'x' is not a number"),
        ("x -1\n-1 2\n", "line 1: 'x' is not a number"),
        ("2,,-1\n0,1,0\n-1,0,2\n", "line 1: '' is not a number"),
        ("2,000;-1\n-1;2,000\n", "line 1: .*may mean"),
        ("2,5;-1\n-1;2.5\n", "line 2: .*decimal points and decimal commas"),
        ("2,-1\n#N/A,2\n", "line 2: #N/A is not a number"),
        ("# nothing\n", "no numbers"),
    ],
)
def test_bad_matrices(text, message, tmp_path):
    (tmp_path / "K.txt").write_text(text)
    with pytest.raises(pf.InputError, match=f"K.txt.*{message}"):
        read_matrix(tmp_path / "K.txt", is_square)


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps([[1.0]]))
    for name in ("objects.npy", "pickle.npy"):
        with pytest.raises(pf.InputError, match="never loaded"):
            read_matrix(tmp_path / name)
