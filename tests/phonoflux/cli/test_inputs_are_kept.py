import shutil
from pathlib import Path

import pytest


@pytest.fixture
def matrix(case_file):
    Path("K.csv").write_text("1,-0.3\n-0.3,1\n")
    Path("T.csv").write_text("0\n1\n")
    Path("link.csv").symlink_to("K.csv")
    Path("hard.png").hardlink_to("K.csv")
    text = case_file.read_text().replace('spring = "1/3"', 'force_constants = "K.csv"')
    case_file.write_text(text.replace("end = 50", 'times = "T.csv"').replace("points = 501", ""))
    shutil.copy("K.csv", "other.csv")


@pytest.mark.parametrize(
    "arguments",
    [
        "run dimer.toml -o K.csv",
        "run dimer.toml -o ./link.csv",
        "run dimer.toml --plot hard.png",
        "run dimer.toml --checkpoint K.csv",
        "compare dimer.toml -o K.csv",
        "steady dimer.toml -o T.csv",
        "sweep dimer.toml --vary center.force_constants=K.csv,other.csv -o other.csv",
    ],
)
def test_no_command_writes_over_what_it_reads(arguments, matrix, command):
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    run = command(*arguments.split())
    assert run.exit_code == 2 and "would overwrite it" in run.stderr
    assert {path: path.read_bytes() for path in before} == before


def test_an_example_is_written_out_but_never_over_other_work(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "The weakly coupled dimer" in command("example").stdout
    assert command("example", "dimer").exit_code == command("check", "dimer.toml").exit_code == 0
    Path("dimer.toml").write_text("mine")
    assert command("example", "dimer.toml").exit_code == 2
    assert Path("dimer.toml").read_text() == "mine"
