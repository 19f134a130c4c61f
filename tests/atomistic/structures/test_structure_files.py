"""Structure files as people and programs write them."""

import gzip

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.io import read

import phonoflux as pf
from atomistic.structures.reading import read_structure
from tests.oracles import DATA

FOLDER = DATA / "structures"
pytestmark = pytest.mark.filterwarnings("error::junction.errors.ValidityWarning")


def edited(tmp_path, name, *changes):
    text = (FOLDER / name).read_text(encoding="utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


def nearest(atoms):
    distances = atoms.repeat(2).get_all_distances(mic=True)
    return distances[distances > 0].min()


@pytest.mark.parametrize(
    ("name", "formula", "bond"),
    [
        ("origin_choice_2.cif", "Si8", 5.431 * 3**0.5 / 4),
        ("hall_symbol.cif", "Cu4", 3.61 / 2**0.5),
        ("three_digits.cif", "C2Si2", np.hypot(3.079 / 3**0.5, 5.053 / 8)),
        ("capitals.cif", "Cu4", 3.61 / 2**0.5),
        ("empty_site.cif", "Ag4", 4.08 / 2**0.5),
        ("two_blocks.cif@Ag1", "Ag4", 4.08 / 2**0.5),
        ("two_blocks.cif@0", "Cu4", 3.61 / 2**0.5),
        ("byte_order_mark.cif", "Cu4", 3.61 / 2**0.5),
        ("copper.data", "Cu4", 3.6 / 2**0.5),
        ("isotope.lammps-data", "Cu4", 3.6 / 2**0.5),
    ],
)
def test_right_readings(name, formula, bond):
    atoms = read_structure(FOLDER / name)
    assert (atoms.get_chemical_formula(), nearest(atoms)) == (formula, pytest.approx(bond))
    assert ("isotope" in name) == (atoms.get_masses()[0] == pytest.approx(64.928))


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("shared_site.cif", [], r"overlap: Ag \(0\) and Au"),
        ("two_blocks.cif", [], "Cu1, Ag1; choose one.*two_blocks.cif@Cu1"),
        ("no_masses.lammps-data", [], "elements are unknown"),
        ("origin_choice_2.cif", [(":2", ":1")], "holds Si16, but its formula is Si with Z = 8"),
        ("capitals.cif", [("_sum Cu", "_sum 'Cu O'")], "its formula is Cu O"),
        ("capitals.cif", [("a 3.61", "a 3,61")], "_cell_length_a is '3,61'"),
        ("capitals.cif", [("c 3.61", "c 4.61")], "does not have the symmetry"),
        ("capitals.cif", [("0 0 0", "0 ? 0")], "fract_y is missing"),
        ("capitals.cif", [("225", "229")], "has the number 225, not 229"),
        ("hall_symbol.cif", [("-F 4 2 3", "Q 7")], "'Q 7' is not known"),
        ("copper.data", [("1 1 0 0 0", "1 1 nan 0 0")], "NaN"),
        ("copper.data", [("1 1 0 0 0", "1 1 5.4 1.8 0")], "overlap"),
    ],
)
def test_refusals(tmp_path, name, changes, message):
    with pytest.raises(pf.InputError, match=message):
        read_structure(edited(tmp_path, name, *changes))


def test_an_origin_that_is_left_open(tmp_path):
    unnamed = (" :2", "")
    assert len(read_structure(edited(tmp_path, "origin_choice_2.cif", unnamed))) == 8
    bare = edited(tmp_path, "origin_choice_2.cif", unnamed, ("_cell_formula_units_Z 8", ""))
    with pytest.warns(pf.ValidityWarning, match=":2, as Si8, but F d -3 m:1 gives Si16"):
        assert len(read_structure(bare)) == 8


def test_elements_that_must_be_guessed(tmp_path):
    with pytest.warns(pf.ValidityWarning, match="64.928 is no standard weight"):
        read_structure(edited(tmp_path, "isotope.lammps-data", (" # Cu", "")))
    typed = edited(tmp_path, "copper.data", ("63.546 # Cu", "12.011 # CA"))
    assert set(read_structure(typed).symbols) == {"C"}
    labelled = edited(tmp_path, "capitals.cif", ("_atom_site_type_symbol", ""), ("1 CU", "1"))
    assert set(read_structure(labelled).symbols) == {"Cu"}


def test_atoms_keep_the_order_that_ase_gives_them(tmp_path):
    path = edited(tmp_path, "empty_site.cif", (".5 0.0", ".5 1.0"))
    ours, theirs = read_structure(path), read(path)
    assert (ours.numbers == theirs.numbers).all() and ours.positions == pytest.approx(
        theirs.positions
    )


@pytest.mark.parametrize("name", ["x.cif", "x.xyz", "POSCAR", "x.lammps-data"])
@pytest.mark.parametrize("saved", ["utf-8-sig", "utf-16", "cr", "crlf", "gzip", "name", "upper"])
def test_encodings_line_ends_and_letter_case(tmp_path, name, saved):
    atoms = bulk("AuCu", "wurtzite", a=4.0)
    lammps = {"format": "lammps-data", "masses": True} if "lammps" in name else {}
    atoms.write(tmp_path / name, **lammps)
    text = (tmp_path / name).read_text()
    if saved == "upper" and not lammps:
        head, mark, rest = text.partition("species:S:1:pos:R:3")
        text = head.upper() + mark + rest.upper()
    text = text.replace("\n", {"cr": "\r", "crlf": "\r\n"}.get(saved, "\n"))
    content = text.encode(saved if "utf" in saved else "utf-8")
    path = tmp_path / {"gzip": f"{name}.gz", "name": name.swapcase()}.get(saved, name)
    path.write_bytes(gzip.compress(content) if saved == "gzip" else content)
    found = read_structure(path)
    assert list(found.symbols) == list(atoms.symbols) and found.pbc.all()
    assert found.get_all_distances(mic=True) == pytest.approx(
        atoms.get_all_distances(mic=True), abs=1e-4
    )


@pytest.mark.parametrize(("second", "message"), [(np.nan, "NaN"), (3.99, "overlap")])
def test_atoms_from_a_script_are_checked_too(second, message):
    atoms = Atoms("Cu2", [[0, 0, 0], [second, 0, 0]], cell=[4, 3, 3], pbc=True)
    with pytest.raises(pf.InputError, match=message):
        pf.Crystal.from_calculator(atoms, EMT(), (2, 2, 2))


@pytest.mark.parametrize(
    ("name", "changes", "formula"),
    [
        ("copper.data", [("63.546 # Cu", "28.0855 # silicon")], "Si4"),
        ("copper.data", [("63.546 # Cu", "15.999 # Os")], "O4"),
        ("copper.data", [("63.546 # Cu", "72.63 # Si")], "Si4"),
        ("capitals.cif", [("'F m -3 m'", "F m -3 m"), ("data_CU1", "data_Cu fcc")], "Cu4"),
        ("capitals.cif", [("loop_", "_publ_author Müller and I # remark\nloop_")], "Cu4"),
    ],
)
def test_what_people_type(tmp_path, name, changes, formula):
    assert read_structure(edited(tmp_path, name, *changes)).get_chemical_formula() == formula


def test_titles_and_labels_that_look_like_something_else(tmp_path):
    bulk("Cu").write(tmp_path / "a.vasp")
    (tmp_path / "a.vasp").write_text("data_" + (tmp_path / "a.vasp").read_text())
    (tmp_path / "b.xyz").write_text("1\nlattice = 3.6 properties=none\nCu 0 0 0\n")
    assert [len(read_structure(tmp_path / name)) for name in ("a.vasp", "b.xyz")] == [1, 1]
    water = edited(tmp_path, "hall_symbol.cif", ("_atom_site_type_symbol", ""), ("Cu1 Cu", "Wat1"))
    with pytest.raises(pf.InputError, match="Wat1 names no element"):
        read_structure(water)
