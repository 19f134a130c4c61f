import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import phonoflux as pf
from comparison.studies.paper.claims import Claim
from figures import catalogue
from figures.drawing import Drawing
from figures.plots import style
from figures.sources import source_digest
from tests.oracles import ROOT

# The others are slow. `make bench` draws them, and other tests take the same steps.
CLAIMS_THAT_HOLD = {
    1: [],
    2: [1],
    3: [1] * 5,
    4: [1, 1],
    5: [1] * 4,
    6: [0, 1],
    7: [1] * 4,
    8: [1, 0, 0, 1, 1],
    11: [1, 1],
    12: [],
    13: [],
    19: [],
    20: [],
    28: [],
}


@pytest.mark.parametrize("number", CLAIMS_THAT_HOLD)
def test_claims_labels_and_insets(number):
    drawing = catalogue.draw(number)
    assert [claim.holds for claim in drawing.claims] == CLAIMS_THAT_HOLD[number]
    check_labels(number, drawing)


def has_its_label(axes):
    """A panel with the range of its left neighbours may leave the label to the first of them."""
    place = axes.get_subplotspec()
    alike = [
        other
        for other in axes.figure.axes
        if place is not None
        and other.get_subplotspec() == place.get_gridspec()[place.rowspan.start, 0]
        and other.get_ylim() == axes.get_ylim()
    ]
    return any(own.get_ylabel() for own in (axes, *alike))


def check_labels(number, drawing):
    gallery = " ".join((ROOT / "docs/gallery/index.md").read_text(encoding="utf-8").split())
    assert drawing.caption[:40] in gallery
    drawing.figure.draw_without_rendering()
    for axes in drawing.figure.axes:
        assert number == 1 or drawing.figure.get_supylabel() or has_its_label(axes)
        for inset in axes.child_axes:
            points = np.vstack([axes.transData.transform(line.get_xydata()) for line in axes.lines])
            assert inset.get_tightbbox().count_contains(points) == 0


def test_files_and_the_page(tmp_path):
    pf.make_figures([2], tmp_path)
    pf.make_figures([1], tmp_path)
    assert (tmp_path / "figure_02.pdf").read_bytes().startswith(b"%PDF")
    with (tmp_path / "figure_02.csv").open() as stream:
        row = next(row for row in csv.DictReader(stream) if float(row["frequency"]) == 1)
    assert (float(row["re_exact"]), float(row["im_wide_band"])) == pytest.approx((-0.5, -1))
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == 2 and "http" not in page.replace("base64", "")[:900]
    assert json.loads((tmp_path / "figure_02.json").read_text())["claims"][0]["found"] in page


def test_names_stay_text_on_the_page(tmp_path, monkeypatch):
    drawing = Drawing(
        style.panels(1, 1, (1, 1))[0],
        '"><script>',
        {"x": [1]},
        [Claim("<script>", "<script>", False)],
    )
    monkeypatch.setattr(catalogue, "draw", lambda number: drawing)
    assert "<script" not in pf.make_figures([1], tmp_path)[-1].read_text(encoding="utf-8")


def test_without_ase_the_ribbon_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ase.calculators.tersoff", None)
    monkeypatch.setattr(catalogue, "FIGURES", {16: "extensions.ribbon"})
    with pytest.warns(pf.PhonofluxWarning, match="Figure 16 is left out"):
        assert pf.make_figures(folder=tmp_path) == [tmp_path / "index.html"]


def test_the_paper_comes_first_and_only_what_is_outdated_is_drawn(tmp_path, monkeypatch):
    events, digests = [], {}

    def draw(number):
        events.append(number)
        return Drawing(style.panels(1, 1, (1, 1))[0], "", {"x": [1]})

    def made(**options):
        events.clear()
        pf.make_figures([9, 1, 2], tmp_path, after_paper=lambda _: events.append("page"), **options)
        return events

    monkeypatch.setattr(catalogue, "draw", draw)
    monkeypatch.setattr(catalogue, "source_digest", lambda module: digests.get(module, ""))
    assert made() == [2, 1, "page", 9] and made() == []
    (tmp_path / "figure_09.pdf").unlink()
    assert made() == ["page", 9]
    digests["figures.paper.sketch"] = "changed"
    assert made() == [1] and len(made(force=True)) == 4


@pytest.mark.parametrize(
    ("changed", "outdated"),
    [
        ("kb_solver/two_time/history.py", True),
        ("figures/paper/dimer_current.py", True),
        ("junction/storage/netcdf.py", True),
        ("figures/models/pump.py", False),
    ],
)
def test_a_figure_knows_its_code(changed, outdated, monkeypatch):
    before, read = source_digest("figures.paper.commutator"), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda p: read(p) + b"#" * p.match(changed))
    assert (source_digest("figures.paper.commutator") != before) == outdated


def test_the_tutorials_script_is_short():
    page = (ROOT / "docs/tutorials/approximation.md").read_text(encoding="utf-8")
    assert len(page.split("```python\n")[1].split("```")[0].splitlines()) < 20
