"""Films, mixing, pressure, twist, and the four-probe conductance."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from ase import Atoms
from ase.build import bulk, graphene
from ase.calculators.emt import EMT
from click.testing import CliRunner
from scipy import constants

import phonoflux as pf
from atomistic.calculators.by_name import listed_calculator
from atomistic.interfaces.layered.sequence import paired, shortened
from phonoflux.cli import main
from tests.atomistic.interfaces.test_interface import lattice
from tests.oracles import BENCH, PUBLIC

pytestmark = pytest.mark.filterwarnings("error::phonoflux.AccuracyWarning")
THZ = (constants.e / constants.atomic_mass) ** 0.5 / (200 * np.pi)
TERAHERTZ, WAVE = np.array([3.1, 5.2, 6.9, 8.3]), (0.1, 0.05)
SILICON = bulk("Si", a=5.431, cubic=True)
HEAVY = SILICON.copy()
HEAVY.set_masses([72.63] * 8)


def by_transfer(masses, terahertz, bed=0.0):
    """The transmission of a chain with springs of 4, from its transfer matrices."""
    squares = (np.asarray(terahertz) / THZ) ** 2 / 4
    cosines = [1 + (bed - mass * squares) / 2 for mass in masses]
    entering, leaving = (np.exp(1j * np.arccos(cosines[end] + 0j)) for end in (0, -1))
    ahead, here = leaving, np.ones_like(leaving)
    for cosine in cosines[:0:-1]:
        ahead, here = here, 2 * cosine * here - ahead
    with np.errstate(all="ignore"):
        incoming = (ahead - here / entering) / (entering - 1 / entering)
        values = leaving.imag / entering.imag / np.abs(incoming) ** 2
    return np.where((np.abs([cosines[0], cosines[-1]]) < 1).all(axis=0), 3 * values, 0)


def stack(pairs, right=10, dimensions=3):
    crystals = {mass: lattice(dimensions, mass) for mass in {10, right, *dict(pairs)}}
    layers = [(crystals[mass], cells) for mass, cells in pairs]
    return pf.Interface(crystals[10], crystals[right], layers=layers)


@pytest.fixture(scope="module")
def potential():
    return pf.ForceCalls(listed_calculator("stillinger-weber"))


@pytest.mark.parametrize(
    "pairs",
    [
        [(25, 1)],
        [(25, 300)],
        [(25, 2), (12, 3)] * 40,
        [(25, 40), (10, 33)] * 3 + [(14, 1)],
        [(mass, 1) for mass in np.random.default_rng(0).choice([10, 11, 12], 90).tolist()],
    ],
)
def test_a_stack_matches_its_transfer_matrices(pairs):
    masses = [10, *(mass for mass, cells in pairs for _ in range(cells)), 18]
    exact = by_transfer(masses, TERAHERTZ, np.sum(2 - 2 * np.cos(2 * np.pi * np.array(WAVE))))
    interface, turned = stack(pairs, 18), stack(pairs[::-1])
    assert interface.transmission(TERAHERTZ, wave=WAVE) == pytest.approx(exact, abs=1e-6)
    assert interface.thickness == pytest.approx(3 * (len(masses) - 2))
    assert interface.mode_transmission(8.3, WAVE)["transmission"].sum() == pytest.approx(
        exact[-1], abs=1e-6
    )
    dense = interface.slab.dense().at(np.array(WAVE)).transmission(TERAHERTZ / THZ)
    assert dense == pytest.approx(exact, abs=1e-4)
    assert turned.transmission(TERAHERTZ, wave=WAVE) == pytest.approx(
        stack(pairs).transmission(TERAHERTZ, wave=WAVE), abs=1e-6
    )


def test_narrow_resonances_are_not_lost():
    """A light cavity between two barriers, where an adaptive rule alone is several percent low."""
    masses = [10, *[40] * 2, *[10] * 30, *[40] * 2, 10]
    terahertz = (np.arange(400_000) + 0.5) / 400_000 * 20
    x = constants.h * 1e12 * terahertz / (constants.k * 2000)
    exact = (by_transfer(masses, terahertz) * (x / 2 / np.sinh(x / 2)) ** 2).mean()
    wire = stack([(40, 2), (10, 30), (40, 2)], dimensions=1)
    assert wire.conductance(2000, 2e-3) == pytest.approx(exact * 20e12 * constants.k, 2e-3)


def test_the_reference_film():
    film = BENCH["film"]
    silicon = pf.read_force_constants(PUBLIC / film["crystal"].removeprefix("data/"))
    heavy = silicon.with_masses(72.63)
    for cells, conductance in zip(film["cells"], film["conductance"], strict=True):
        interface = pf.Interface(silicon, silicon, termination="cell", layers=[(heavy, cells)])
        assert interface.conductance(300) == pytest.approx(conductance, film["relative_accuracy"])
        if cells == 3:
            values = interface.transmission(film["terahertz"], wave=film["wave"])
            assert values == pytest.approx(film["transmission_of_3_cells"], abs=2e-6)


def test_a_film_of_either_side_changes_nothing():
    light = pf.Crystal.from_calculator(bulk("Al", a=3.99), EMT(), (3, 3, 3))
    heavy = pf.Crystal(light.with_masses(60).atoms, light.constants.scaled(1.4).blocks)
    sharp = pf.Interface(light, heavy).transmission([2, 4, 5], wave=WAVE)
    for layers in ([(light, 2)], [(heavy, 70)], [(light, 1), (heavy, 1)], [(heavy, 0)]):
        through = pf.Interface(light, heavy, layers=layers).transmission([2, 4, 5], wave=WAVE)
        assert through == pytest.approx(sharp, abs=1e-6)
    wide = pf.Interface(light, heavy, layers=[(light.repeated((2, 1, 1)), 3)])
    assert wide.thickness == pytest.approx(6 * 3.99 / 3**0.5)


def test_what_repeats_is_found():
    kinds = ([0] * 50 + [1] * 3) * 64
    short, places = shortened(kinds, 2)
    assert len(short) < 30
    assert all(
        kinds[n - 2 : n + 3] == short[p - 2 : p + 3] for n, p in enumerate(places) if 2 < n < 3000
    )
    assert sum(map(len, paired(kinds, 2))) < 25


def test_structures_give_what_their_crystals_do(potential):
    def build(periods):
        layers = [(HEAVY, 1), (SILICON, 1)] * periods
        return pf.Interface.between(SILICON, SILICON, potential, (0, 0, 1), layers=layers)

    interface, made = build(9), potential.made
    assert build(40).thickness == pytest.approx(80 * 5.431, 1e-4)
    assert potential.made == made
    light = pf.Crystal.from_calculator(SILICON, potential, (2, 2, 2))
    layers = [(light.with_masses(72.63), 1), (light, 1)] * 9
    same = pf.Interface(light, light, (0, 0, 1), layers=layers)
    terahertz = [0.7, 1.9, 3.3, 6.0]
    assert interface.transmission(terahertz, wave=(0, 0)) == pytest.approx(
        same.slab.at(np.zeros(2)).transmission(np.array(terahertz) / THZ), abs=2e-3
    )


@pytest.mark.filterwarnings("ignore::phonoflux.ValidityWarning")
def test_a_close_packed_sheet_is_one_cell_of_its_crystal():
    copper, heavy = bulk("Cu", a=3.59), bulk("Cu", a=3.59)
    sheet = Atoms("Cu", masses=[197], cell=[2.5, 2.5, 20, 90, 90, 60], pbc=[True, True, False])
    heavy.set_masses([197])
    calls, options = pf.ForceCalls(EMT()), {"strain": 0.1, "reach": 3.9, "depth": 2}
    one, other = (
        pf.Interface.between(copper, copper, calls, layers=[(film, 1)], **options)
        for film in (sheet, heavy)
    )
    assert "a sheet of Cu" in repr(one)
    assert one.transmission([1, 2.5, 4], wave=(0, 0)) == pytest.approx(
        other.transmission([1, 2.5, 4], wave=(0, 0)), abs=0.02
    )


def test_refusals_name_their_cause():
    light, film = lattice(3), stack([(25, 2)])
    for message, call in {
        "list of pairs": lambda: pf.Interface(light, light, layers=(light, 2)),
        "cells of layers": lambda: pf.Interface(light, light, layers=[(light, 1.5)]),
        "does not fit": lambda: pf.Interface(light, light, layers=[(lattice(2), 1)]),
        "no crystal": lambda: pf.Interface(light, light, layers=[(SILICON, 1)]),
        "not for layers": lambda: film.conductance(300, inelastic=1),
        "mixed is for one plane": lambda: film.mixed(3),
        "samples": lambda: pf.Interface(light, light).mixed(3, samples=1),
        "carry heat away": lambda: pf.Interface.between(
            bulk("Cu"), graphene(vacuum=8), EMT(), (0, 0, 1)
        ),
    }.items():
        with pytest.raises(pf.InputError, match=message):
            call()


def test_a_store_tells_stacks_apart(tmp_path):
    stacks = [[(25, 70)], [(25, 71)], [(26, 70)], [(25, 35), (12, 1), (25, 34)]]
    for pairs in stacks:
        wire = pickle.loads(pickle.dumps(stack(pairs, dimensions=1)))
        assert wire.conductance(300, store=tmp_path) == stack(pairs, dimensions=1).conductance(300)
    assert len(list(tmp_path.glob("*.npz"))) == len(stacks)


def test_a_mixed_wire_is_the_chain_of_its_masses():
    mixed = pf.Interface(lattice(1), lattice(1, 25)).mixed(11, samples=5, seed=3)
    for sample in mixed.samples:
        masses = sample.slab.masses
        exact = by_transfer(masses, TERAHERTZ)
        assert sample.transmission(TERAHERTZ) == pytest.approx(exact, abs=1e-6)
    values = [sample.conductance(300) for sample in mixed.samples]
    assert mixed.conductance(300) == pytest.approx(np.mean(values))
    assert mixed.standard_error == pytest.approx(np.std(values, ddof=1) / 5**0.5)
    assert mixed.standard_error > 0
    assert "Only the masses" in repr(mixed)


def test_mixing_a_material_with_itself_gives_its_ballistic_limit():
    perfect = pf.Interface(lattice(3), lattice(3))
    mixed = perfect.mixed(4, (2, 1), samples=2)
    limit = pf.interface_report(perfect, [300]).curves["ballistic_left"]
    assert mixed.conductance([300]) == pytest.approx(limit, 1e-2)
    assert mixed.standard_error == 0


def test_relaxed_samples_of_isotopes_are_those_of_the_masses(potential):
    sharp = pf.Interface.between(SILICON, HEAVY, potential, (0, 0, 1), depth=3)
    sample = sharp.mixed(1.5, (2, 1), samples=2, seed=1).samples[0]
    atoms = sample.structure
    tags, bulk_silicon = atoms.get_tags(), sharp.joint.crystals[0]
    assert (
        len(set(atoms.get_masses()[np.abs(atoms.positions[:, 2] - atoms.cell[2, 2] / 2) < 1.5]))
        == 2
    )
    atoms.positions += bulk_silicon.atoms.positions[0] - atoms.positions[0]
    leads = [
        pf.Layers(np.flatnonzero(tags == sign), np.flatnonzero(tags == 2 * sign), 0)
        for sign in (-1, 1)
    ]
    by_hand = pf.Interface.from_structure(atoms, bulk_silicon, np.flatnonzero(tags == 0), leads)
    assert sample.transmission([2, 5, 8], wave=(0, 0)) == pytest.approx(
        by_hand.transmission([2, 5, 8], wave=(0, 0)), abs=1e-3
    )
    with pytest.raises(pf.InputError, match="pickled"):
        pickle.loads(pickle.dumps(sharp)).mixed(2)


def test_pressure_compresses_by_the_bulk_modulus(potential):
    """Stillinger and Weber's silicon has 101.4 GPa."""
    pressed = pf.Interface.between(SILICON, HEAVY, potential, (0, 0, 1), pressure="5 kbar", depth=3)
    volume = pressed.joint.crystals[0].atoms.get_volume() * 4 / 5.43095**3
    assert 1 - volume == pytest.approx(0.5 / 101.4, 0.02)
    assert pressed.joint.gap == pytest.approx(5.43095 / 4 * volume ** (1 / 3), abs=2e-4)


def test_twist_chooses_the_cell(potential):
    cells = pf.Interface.candidates(SILICON, SILICON, potential, (0, 0, 1), twist=36.87, count=1)
    assert (cells["left_cells"][0], cells["twist"][0]) == (5, pytest.approx(36.87, abs=0.01))
    twin, perfect = (
        pf.Interface.between(SILICON, SILICON, potential, twist=angle, depth=3)
        for angle in (60, 120)
    )
    values = [one.transmission([4.0, 9.0, 12.0], wave=(0.2, 0.1)) for one in (twin, perfect)]
    assert values[1] == pytest.approx(values[1].round(), abs=1e-3)
    assert values[0].sum() < values[1].sum() - 0.05


def test_four_probe_of_two_chains():
    wire = pf.Interface(lattice(1), lattice(1, 25))
    terahertz = (np.arange(200_000) + 0.5) / 200_000 * 20
    x = constants.h * 1e12 * terahertz / (constants.k * 300)
    through, left, right = (
        (by_transfer(masses, terahertz) * (x / 2 / np.sinh(x / 2)) ** 2).mean()
        * 20e12
        * constants.k
        for masses in ([10, 25], [10, 10], [25, 25])
    )
    exact = through / (1 - (through / left + through / right) / 2)
    assert wire.four_probe_conductance(300, 3e-3) == pytest.approx(exact, 3e-3)
    value, error = pf.interface_report(wire, [300]).four_probe.values()
    assert abs(value - exact) < error < 0.1 * exact
    with pytest.warns(pf.AccuracyWarning, match="infinite"):
        assert pf.Interface(lattice(1), lattice(1)).four_probe_conductance(300) == np.inf


def test_a_case_with_films_is_swept(tmp_path):
    silicon = PUBLIC / "phonopy_si/phonopy_params_Si.yaml"
    sides = "".join(f"[interface.{side}]\nfile = '{silicon}'\n" for side in ("left", "right"))
    (case := tmp_path / "film.toml").write_text(
        f"tol = 0.03\n[interface]\ntermination = 'cell'\n{sides}"
        f"[[interface.layers]]\nfile = '{silicon}'\nmasses = 72.63\ncells = 2\n"
    )
    options = ["--vary", "interface.layers.0.cells=1,3", "--plot", str(tmp_path / "g.png")]
    run = CliRunner().invoke(main, ["sweep", str(case), *options, "-o", str(tmp_path / "g.nc")])
    assert run.exit_code == 0, run.output
    swept = xr.load_dataset(tmp_path / "g.nc")
    assert swept["conductance"].to_numpy().ravel() == pytest.approx(
        BENCH["film"]["conductance"][:2], 0.03
    )
    assert swept["thickness"].to_numpy() == pytest.approx([3.156, 9.468], 1e-3)


def test_a_function_of_mixed_interfaces_is_swept():
    sharp = pf.Interface(lattice(1), lattice(1, 25))
    swept = pf.sweep(lambda width: sharp.mixed(width), {"width": [0, 7]}, temperatures=[50, 300])
    assert swept["conductance"][0].to_numpy() == pytest.approx(sharp.conductance([50, 300]), 1e-2)
    assert (swept["standard_error"][1] > 0).all()


def test_a_film_leaves_the_polarity_and_has_its_own_thickness():
    one, other = (bulk(name, "zincblende", a=4.36) for name in ("SiC", "CSi"))
    calls = pf.ForceCalls(listed_calculator("erhart"))
    with pytest.warns(pf.ValidityWarning, match="turned over"):
        whole = pf.Interface.between(one, other, calls, layers=[(one, 2)], depth=2)
    assert whole.transmission([2, 8, 14], wave=(0, 0)) == pytest.approx([3, 3, 1], abs=1e-3)
    assert whole.thickness == pytest.approx(2 * 4.36 / 3**0.5, 2e-3)


def test_a_lattice_is_not_strained_against_itself(potential):
    with pytest.raises(pf.InputError, match="the nearest has"):
        pf.Interface.candidates(SILICON, SILICON, potential, twist=1)


def test_a_mixed_interface_has_its_four_probe_value():
    mixed = pf.Interface(lattice(1), lattice(1, 25)).mixed(7, samples=3)
    curves = pf.interface_report(mixed, [300]).curves
    assert mixed.four_probe_conductance([300]) == pytest.approx(curves["four_probe"], 0.02)


def test_a_wider_cell_without_mixing_is_the_sharp_interface():
    sharp = pf.Interface(lattice(3), lattice(3, 25))
    wide = sharp.mixed(0, (2, 3), samples=2).samples[0]
    folded = [((WAVE[0] + a) / 2, (WAVE[1] + b) / 3) for a in range(2) for b in range(3)]
    assert wide.transmission(TERAHERTZ, wave=WAVE) == pytest.approx(
        sum(sharp.transmission(TERAHERTZ, wave=wave) for wave in folded), abs=1e-6
    )


def test_a_lead_that_nearly_repeats_is_averaged_beyond_its_first_layer():
    wide = pf.Interface(lattice(3), lattice(3, 25)).mixed(0, (4, 4), samples=2).samples[0]
    slab, home = wide.slab, np.abs(wide.slab.offsets).sum(axis=1).argmin()
    onsite = slab.leads[0][0].copy()
    onsite[home] += np.diag(np.tile([1e-3, -1e-3], 8).repeat(3))
    rough = replace(slab, leads=((onsite, *slab.leads[0][1:]), slab.leads[1]))
    # The same, with that layer in the center and a perfect lead behind it.
    longer = rough.lengthened()
    longer = replace(longer, leads=((slab.leads[0][0], *longer.leads[0][1:]), longer.leads[1]))
    assert set(rough.at(np.array(WAVE)).nearly) == {0}
    found, exact = (one.at(np.array(WAVE)).transmission(TERAHERTZ / THZ) for one in (rough, longer))
    assert found == pytest.approx(exact, abs=1e-7)
