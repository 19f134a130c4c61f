import inspect
import re
from collections import defaultdict
from contextlib import suppress

import pytest
import yaml

import phonoflux as pf
from comparison.cases.grids import read_sweep
from comparison.cases.interfaces import KEYS, interface_of_case, mixed_as_in
from comparison.cases.joints import layers_of_case
from comparison.cases.keys import TABLES
from comparison.methods.table import METHODS
from figures.catalogue import FIGURES
from junction.reading.section import Section
from phonoflux.cli import main
from tests.oracles import ROOT

DOCS = ROOT / "docs"
TERMS = {
    "NEGF": "theory/transients",
    "Keldysh": "theory/transients",
    "partition-free": "theory/transients",
    "Floquet": "theory/transients",
    "atomistic Green's function": "theory/steady",
    "Caroli": "theory/steady",
    "principal layer": "theory/steady",
    "Kapitza": "theory/steady",
    "thermal boundary conductance": "theory/steady",
    "k-point": "theory/steady",
    "self-consistent Born": "theory/anharmonic",
    "Büttiker probe": "guides/leads",
}


def public_callables():
    for name in pf.__all__:
        own = getattr(pf, name)
        if not (inspect.isclass(own) and issubclass(own, Exception)):
            yield name, own
        for member, method in inspect.getmembers(own) if inspect.isclass(own) else ():
            ours = inspect.isfunction(method) or inspect.ismethod(method)
            if ours and member[0] != "_" and not method.__module__.startswith("collections"):
                yield f"{name}.{member}", method


def test_every_public_parameter_is_described():
    missing = []
    for name, own in public_callables():
        text = inspect.getdoc(own) or ""
        entries = re.findall(r"^([\w*][\w, *]*)(?: :.*)?\n {4}\S", text, re.MULTILINE)
        described = {word.strip(" *") for entry in entries for word in entry.split(",")}
        wanted = set(inspect.signature(own).parameters) - {"self"} - described
        if ":meta private:" not in text and (wanted or not text):
            missing.append((name, wanted))
    assert not missing


def test_every_flag_is_described():
    for command in main.commands.values():
        assert all(own.help for own in command.params if own.param_type_name == "option")
    named = set(re.findall(r"[\w-]+", main.commands["run"].params[1].help))
    assert named >= set(METHODS)


def test_the_keys_of_the_reference_are_those_that_are_read(monkeypatch):
    accepted, plain = defaultdict(set), Section.__init__

    def recording(self, entries, keys, origin, path=(), *rest):
        names = [part for part in path if isinstance(part, str)]
        accepted["sweep" if names[:1] == ["sweep"] else ".".join(names)] |= set(keys := list(keys))
        plain(self, entries, keys, origin, path, *rest)

    monkeypatch.setattr(Section, "__init__", recording)
    monkeypatch.setattr("comparison.cases.materials.read_material", lambda *_: None)
    lead = {"site": 0, "coupling": 0.1, "temperature": 1}
    chain = {"center": {"sites": 1, "spring": 1}, "leads": [lead]}
    cases = [chain | {name: [{}]} for name in ("drive", "force", "kick", "anharmonic")]
    cases += [chain | {"probes": {}}, chain | {"center": chain["center"] | {"disorder": {}}}]
    cases += [
        chain | {"leads": [lead | {name: {}}]}
        for name in ("switch", "density", "temperature", "occupation")
    ]
    cases += [{name: {}, "leads": [{}]} for name in ("molecule", "crystal", "atoms")]
    films = pf.Case({"interface": {"layers": [{}]}})
    work = [lambda own=own: pf.Case(own).junction for own in cases] + [
        lambda: pf.Case({"time": {}}).times,
        lambda: interface_of_case(pf.Case({"interface": {"left": {}}})),
        lambda: mixed_as_in(pf.Case({"interface": {"mixed": {}}}), None),
        lambda: layers_of_case(films.top.table("interface", KEYS), (), lambda _: None),
        lambda: read_sweep(pf.Case({"sweep": {"tol": {"stop": 1}}}), None),
    ]
    for attempt in work:
        with suppress(pf.InputError):
            attempt()
    accepted["sweep"].add("quantities")
    accepted[""] -= set(TABLES)
    assert accepted == {table: set(keys) for table, keys in TABLES.items()}


@pytest.mark.parametrize("term", TERMS)
def test_a_term_that_people_search_for_heads_a_section(term):
    page = (DOCS / f"{TERMS[term]}.md").read_text(encoding="utf-8")
    assert re.search(rf"^## .*{term}", page, re.MULTILINE | re.IGNORECASE)


def test_every_page_and_figure_is_listed():
    listed = set(
        re.findall(r"^- \[.*\]\((.*)\)", (DOCS / "index.md").read_text("utf-8"), re.MULTILINE)
    )
    pages = {
        p.relative_to(DOCS).as_posix() for p in DOCS.glob("**/*.md") if "generated" not in p.parts
    }
    assert listed == pages - {"index.md"}
    gallery = (DOCS / "gallery/index.md").read_text(encoding="utf-8")
    assert sorted(map(int, re.findall(r"`phonoflux figures (\d+)`", gallery))) == list(FIGURES)


def test_the_citation_file_and_the_page_agree():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    page = re.sub(r"\s+>?\s*", " ", (DOCS / "theory/paper.md").read_text(encoding="utf-8"))
    sources = [citation["preferred-citation"], *citation["references"]]
    assert set(re.findall(r"doi:([^\s,]+)", page)) == {own["doi"] for own in sources}
    for own in sources:
        assert own["title"] in page and f"{own['volume']}, {own['start']} ({own['year']})" in page
        assert all(author["family-names"] in page for author in own["authors"])
