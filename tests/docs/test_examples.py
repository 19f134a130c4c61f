"""Runs every example."""

import re
import runpy

import pytest

import phonoflux as pf
from comparison.studies.materials.fork import graphene_fork
from tests.oracles import ROOT


@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pf, "graphene_fork", lambda width, length: graphene_fork(13, 28))
    monkeypatch.setattr("figures.plots.film._MOST_FRAMES", 3)
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed) and not re.search(r"\b(nan|inf)\b", printed)


def test_the_tutorial_notebook(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "examples" / "tutorial.ipynb", 4)
    nbclient.execute(notebook, cwd=str(tmp_path))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) == 2
    assert sum("<table" in data.get("text/html", "") for data in shown) == 6
    assert not any("Warning" in output.get("text", "") for output in outputs)
