"""Interfaces from two bulk structures."""

import ase.io
import numpy as np
import pytest
import scipy
from ase.build import bulk, graphene
from ase.calculators.emt import EMT
from matscipy.calculators.manybody import Manybody
from matscipy.calculators.manybody.explicit_forms import tersoff_brenner

import phonoflux as pf
from atomistic.calculators.by_name import listed_calculator, named_calculator
from atomistic.interfaces.joining.bulks import Bulk

pytestmark = pytest.mark.filterwarnings("ignore:'where' used without 'out'")
QUICK = {"reach": 4.0, "depth": 4.0}


def turned(atoms, seed):
    atoms, rng = atoms.copy(), np.random.default_rng(seed)
    rotation = scipy.spatial.transform.Rotation.random(rng=rng).as_matrix()
    atoms.cell, atoms.positions = (
        atoms.cell[:] @ rotation,
        (atoms.positions + rng.random(3)) @ rotation,
    )
    return atoms[rng.permutation(len(atoms))]


def heavy(atoms, mass):
    atoms = atoms.copy()
    atoms.set_masses([mass] * len(atoms))
    return atoms


@pytest.fixture(scope="module")
def copper():
    return pf.Crystal.from_calculator(
        bulk("Cu", a=3.5898, cubic=True), pf.ForceCalls(EMT()), (4, 4, 4)
    )


@pytest.mark.parametrize(
    ("miller", "cubic"), [(((1, 1, 1), (1, 0, 0)), (1, 1, 1)), (((0, 1, 0), (0, 1, 1)), (1, 0, 0))]
)
def test_a_material_joined_to_itself_reflects_nothing(copper, miller, cubic):
    interface = pf.Interface.between(
        turned(bulk("Cu", cubic=True), 0), turned(bulk("Cu"), 1), EMT(), miller
    )
    ballistic = pf.mismatch_conductance(copper, copper, 300, cubic, limits=True).ballistic_left
    assert interface.conductance(300) == pytest.approx(ballistic, 0.01)
    assert interface.mode_transmission(4, (0.1, 0.05))["transmission"].min() > 0.999
    assert (
        interface.joint.twist == pytest.approx(0, abs=1e-6) and interface.joint.lowest_frequency > 0
    )


@pytest.fixture(scope="module")
def copper_on_silver():
    return pf.Interface.between(bulk("Cu"), bulk("Ag"), EMT(), depth=7.5)


def test_exchanging_the_sides_changes_nothing(copper_on_silver):
    back = pf.Interface.between(turned(bulk("Ag", cubic=True), 2), bulk("Cu"), EMT(), depth=7.5)
    found = copper_on_silver.conductance([50, 300], 3e-3)
    assert back.conductance([50, 300], 3e-3) == pytest.approx(found, 3e-3)
    assert back.joint.adhesion == pytest.approx(copper_on_silver.joint.adhesion, 1e-3)
    assert back.joint.strains[::-1] == pytest.approx(copper_on_silver.joint.strains, abs=1e-4)
    limits = pf.mismatch_conductance(*back.joint.crystals, [50, 300], (0, 0, 1), limits=True)
    assert (found < np.minimum(limits.ballistic_left, limits.ballistic_right)).all()


def test_it_agrees_with_plain_finite_differences_of_its_structure(copper_on_silver):
    """Without symmetry, bulk force constants, unfolding or a cut-off, at the wave 0."""
    atoms = copper_on_silver.structure
    assert np.abs(EMT().get_forces(atoms)[atoms.get_tags() == 0]).max() < 0.02
    roots, inner = np.sqrt(np.repeat(atoms.get_masses(), 3)), np.repeat(atoms.get_tags() == 0, 3)
    matrix = (pf.finite_difference_hessian(atoms, EMT()) / np.outer(roots, roots))[inner][:, inner]
    found = np.linalg.eigvalsh(copper_on_silver.slab.at(np.zeros(2)).center)
    assert np.sqrt(found) == pytest.approx(
        np.sqrt(np.linalg.eigvalsh(matrix)), abs=2e-3 * found[-1] ** 0.5
    )


def test_unfolded_leads_give_the_transmission_of_whole_ones(copper_on_silver):
    wave = copper_on_silver.slab.at(np.array([0.13, 0.31]))
    whole, omega = type(wave)(wave.center, wave.leads, wave.distance), np.linspace(0.03, 0.3, 7)
    assert [len(own) for own in wave.bases] == [4, 3]
    assert wave.transmission(omega) == pytest.approx(whole.transmission(omega), abs=1e-7)
    modes = copper_on_silver.mode_transmission(3.1, (0.13, 0.31))
    assert set(modes["branch"]) <= {0, 1, 2}
    assert modes["transmission"].sum() == pytest.approx(
        copper_on_silver.transmission(3.1, wave=(0.13, 0.31))
    )


def test_a_difference_of_masses_agrees_with_two_crystals():
    silicon, calculator = bulk("Si", a=5.431), listed_calculator("stillinger-weber")
    crystal = pf.Crystal.from_calculator(silicon, calculator, (3, 3, 3))
    expected = pf.Interface(crystal, crystal.with_masses(72.63), (1, 1, 1)).conductance(300, 3e-3)
    found = pf.Interface.between(silicon, heavy(silicon, 72.63), calculator).conductance(300, 3e-3)
    assert found == pytest.approx(expected, 3e-3)


def test_graphene_has_its_published_ballistic_conductance():
    """Serov, Ong and Pop give 4.2 GW/m²K. The potential is that of Lindsay and Broido."""
    known = tersoff_brenner.Tersoff_PRB_39_5566_Si_C
    optimised = known | {"B": [430.0, *known["B"][1:]], "h": [-0.930, known["h"][1]]}
    sheet, calculator = graphene(vacuum=5), Manybody(**tersoff_brenner.TersoffBrenner(optimised))
    interface = pf.Interface.between(sheet, turned(sheet, 3), calculator, (1, 0, 0))
    assert interface.unit == "W/mK"
    assert interface.conductance(300) / 3.35e-10 == pytest.approx(4.2e9, abs=0.05e9)


def test_two_sheets_and_the_imaginary_mode_of_their_seam():
    sheets, calculator = (
        (graphene(vacuum=5), graphene("BN", 2.5, vacuum=5)),
        listed_calculator("matsunaga"),
    )
    with pytest.warns(pf.ValidityWarning, match="imaginary mode"):
        interface = pf.Interface.between(*sheets, calculator, (1, 0, 0))
    assert interface.joint.strains.min() > -1e-9
    wide = interface.structure.repeat((6, 1, 1))
    roots, inner = np.sqrt(np.repeat(wide.get_masses(), 3)), np.repeat(wide.get_tags() == 0, 3)
    matrix = (pf.finite_difference_hessian(wide, calculator) / np.outer(roots, roots))[inner][
        :, inner
    ]
    assert -15.6333 * (-np.linalg.eigvalsh(matrix)[0]) ** 0.5 == pytest.approx(
        interface.joint.lowest_frequency, 0.01
    )


def test_each_choice_can_be_overruled():
    pair = bulk("Au"), bulk("Ag"), EMT()
    best = pf.Interface.between(*pair, **QUICK).joint
    with pytest.warns(pf.ValidityWarning):
        top = pf.Interface.between(
            *pair,
            share=0,
            orientation=1,
            termination=(0, 0),
            shift=(0, 0),
            gap=3.0,
            reach=4.0,
            depth=0,
        ).joint
    assert (top.orientation, top.gap, *top.shift, *top.strains[0]) == pytest.approx(
        (1, 3, 0, 0, 0, 0), abs=1e-9
    )
    assert 0 < top.adhesion < best.adhesion


@pytest.mark.parametrize(
    ("lattice", "family", "members"),
    [
        ("hcp", "{1 0 0}", [(1, 0, 0), (0, 1, 0), (1, -1, 0)]),
        ("hcp", "{1 1 0}", [(1, 1, 0), (2, -1, 0), (-1, 2, 0)]),
        ("hcp", "{1 0 1}", [(1, -1, 1), (0, 1, -1)]),
        ("fcc", "{1 0 0}", [(0, 1, 1), (1, 1, 0)]),
    ],
)
def test_the_report_names_the_family_of_a_plane(lattice, family, members):
    calls = pf.ForceCalls(EMT())
    for seed, miller in enumerate(members):
        atoms = turned(bulk("Cu", lattice, a=2.54 if lattice == "hcp" else 3.59), seed)
        assert Bulk.of("left", atoms, np.array(miller), calls, 1e-2).plane == family


def test_candidates_and_the_nearest_miss():
    pair = bulk("Cu"), bulk("Ag"), EMT()
    table = pf.Interface.candidates(*pair, count=3)
    assert table[["left_cells", "right_cells"]].to_numpy().tolist() == [[4, 3], [8, 6], [9, 7]]
    assert table["twist"].to_numpy() == pytest.approx([30, 30, np.degrees(np.arctan(3**0.5 / 5))])
    with pytest.raises(
        pf.InputError, match=r"give strain=0.00\d+ for the nearest, which has \d+ left"
    ):
        pf.Interface.between(*pair, strain=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"miller": (1, 1)}, "miller is"),
        ({"miller": (0, 0, 0)}, "miller is"),
        ({"strain": 3}, "strain is 3"),
        ({"shear": 1}, "argument"),
        ({"right": graphene(vacuum=5), "miller": (1, 0, 0)}, "sheet and the other a solid"),
        ({"right": graphene(vacuum=5), "miller": (0, 0, 1)}, "names its own plane"),
        ({"right": bulk("Fe")}, "cannot treat Fe"),
        ({"calculator": "emt"}, "give an ASE calculator"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(pf.InputError, match=message):
        pf.Interface.between(
            **{"left": bulk("Cu"), "right": bulk("Ag"), "calculator": EMT()} | changes
        )


class Dying(EMT):
    def __init__(self, last=np.inf):
        super().__init__()
        self.last, self.calls = last, 0

    def calculate(self, *arguments):
        if self.calls >= self.last:
            raise KeyboardInterrupt
        self.calls += 1
        super().calculate(*arguments)


def test_a_killed_run_repeats_no_finished_call(tmp_path):
    def run(calculator, name):
        return pf.Interface.between(
            bulk("Au"), bulk("Ag"), calculator, store=tmp_path / name, **QUICK
        )

    whole, killed, resumed = Dying(), Dying(120), Dying()
    expected = run(whole, "whole")
    with pytest.raises(KeyboardInterrupt):
        run(killed, "killed")
    found = run(resumed, "killed")
    assert killed.calls + resumed.calls == whole.calls + 3  # these tell which calculator it is
    assert found.slab.center == pytest.approx(expected.slab.center, abs=1e-7)


def test_a_mistyped_parameter_of_a_calculator_warns():
    with pytest.warns(pf.ValidityWarning, match="'sigam', and may ignore it. Did you mean 'sigma'"):
        assert named_calculator("lj", ["sigam=2.3,rc=6"], []).parameters.rc == 6
    with pytest.warns(pf.ValidityWarning, match="no parameter 'xc'"):
        named_calculator("emt", ["xc=PBE"], [])


def test_the_command_and_a_case(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    for name in ("Au", "Ag"):
        bulk(name, cubic=True).write(f"{name}.cif")
    (tmp_path / "mine.py").write_text("from ase.calculators.emt import EMT as make")
    options = "Au.cif", "Ag.cif", "--miller", "1,1,1", "--reach", 4, "--depth", 4, "-T", 300
    assert (
        "left_cells" in command("interface", *options, "--calculator", "emt", "--candidates").output
    )
    first = command("interface", *options, "--calculator", "mine:make", "-o", "auag.csv")
    assert first.exit_code == 0 and set(ase.io.read("auag.xyz").symbols) == {"Au", "Ag"}
    case = """[interface]
        calculator = "emt"
        reach = "0.4 nm"
        depth = 4
        temperatures = [300]
        left.structure = "Au.cif"
        right.structure = "Ag.cif"
    """
    (tmp_path / "auag.toml").write_text(case)
    again = command("interface", "auag.toml", "--store", "interface.waves", "-o", "again.csv")
    assert "called 3 times" in again.output
    assert (tmp_path / "again.csv").read_text() == (tmp_path / "auag.csv").read_text()
    (tmp_path / "auag.toml").write_text(case.replace('"emt"', '"mine:make"'))
    for arguments, message in (
        (["auag.toml"], "Unknown calculator 'mine:make'"),
        (["Au.cif", "Ag.cif"], "give --calculator"),
        (["Au.cif", "Ag.cif", "--calculator", "tersoff"], "but not Ag and Au"),
        (["Au.cif", "Ag.cif", "--calculator", "nothing:here"], "cannot be made"),
    ):
        refused = command("interface", *arguments)
        assert refused.exit_code == 2 and message in refused.output
