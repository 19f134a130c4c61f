"""What earlier releases offered and stored. The files in ``data`` were made with them."""

import importlib
import inspect
import json
import pickle
import shutil
from functools import reduce

import numpy as np
import pytest

import phonoflux as pf
from atomistic.interfaces import scattering
from junction.storage.description import fingerprint
from phonoflux.cli import main
from tests.oracles import DATA, ROOT

FOLDER = DATA / "release_0_1"
RELEASES = {
    "0.1.0": FOLDER / "interface.json",
    "71e4991": DATA / "interface_71e4991.json",
    "737b19e": DATA / "interface_737b19e.json",
}


@pytest.fixture(params=RELEASES)
def released(request):
    """The names, signatures and flags of one release."""
    return json.loads(RELEASES[request.param].read_text())


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((FOLDER / "objects.pickle").read_bytes())


def test_every_name_keeps_its_signature(released):
    for name, signature in released["signatures"].items():
        member = reduce(getattr, name.split("."), pf)
        if signature is None:
            continue
        present = inspect.signature(member).parameters
        for position, (argument, kind, default) in enumerate(signature):
            parameter = present[argument]
            assert parameter.kind.name == kind, (name, argument)
            assert default in (None, repr(parameter.default)), (name, argument)
            assert not kind.startswith("POSITIONAL") or list(present)[position] == argument, name
        for added in present.keys() - {argument for argument, _, _ in signature}:
            own = present[added]
            assert own.default is not own.empty or own.kind is own.VAR_KEYWORD, (name, added)


def test_every_flag_stays(released):
    for name, flags in released["flags"].items():
        present = {flag for option in main.commands[name].params for flag in option.opts}
        assert set(flags) <= present, name


def test_names_can_be_imported_from_their_former_modules(released):
    for name, module in released["homes"].items():
        assert getattr(importlib.import_module(module), name) is getattr(pf, name)
    for line in (ROOT / "junction/runtime/moved.txt").read_text().splitlines()[1:]:
        assert all(importlib.import_module(name) for name in line.split() if "=" not in name)


def test_junctions_keep_their_fingerprints(stored):
    expected = json.loads((FOLDER / "fingerprints.json").read_text())
    assert {name: fingerprint(stored[name]) for name in expected} == expected
    assert fingerprint(pf.spring_chain(2, 1 / 3, 0.25)) == expected["dimer"]
    assert fingerprint(pf.read_case(ROOT / "examples/driven.toml").junction) == expected["driven"]


def test_pickled_objects_work(stored):
    result, steady = stored["result"], stored["steady"]
    again = pf.solve(result.junction, result.times)
    assert result.energy() == pytest.approx(again.energy(), rel=1e-6)
    assert stored["loaded"].to_xarray()["energy"].size == 3
    assert steady.energy() == pytest.approx(pf.steady_state(steady.junction).energy())
    assert stored["plane"].lesser.shape[:2] == (3, 3)
    assert pf.transmission(stored["gold"], 2.0, unit="THz") == pytest.approx(1, abs=1e-6)
    assert stored["case"].junction.size == 2
    assert all(repr(value) for value in stored.values())


def test_a_store_is_reused(tmp_path):
    shutil.copytree(FOLDER / "store", tmp_path / "store")
    dataset = pf.sweep(
        ROOT / "examples/dimer.toml",
        {"center.sites": [2, 3]},
        ["steady_current", "energy"],
        times=np.linspace(0, 4, 3),
        store=tmp_path / "store",
    )
    assert (dataset.attrs["reused_points"], dataset.attrs["computed_points"]) == (2, 0)


def test_atoms_and_interfaces_pickled_by_71e4991(monkeypatch):
    monkeypatch.setattr(scattering, "_ROUGH", 1.0)  # that release never damped the leads
    crystal, molecule, interface, expected = pickle.loads((DATA / "atoms.pickle").read_bytes())
    assert interface.conductance(300) == pytest.approx(expected, rel=1e-12)
    assert pf.Interface(crystal, crystal.with_masses(25)).conductance(300) == pytest.approx(
        expected
    )
    assert molecule.junction([pf.Contact([0], pf.Debye(0.01, 0.1), 300, 1.0)]).size == 6
    assert importlib.import_module("junction").Crystal is pf.Crystal
    assert importlib.import_module("comparison").Interface is pf.Interface
