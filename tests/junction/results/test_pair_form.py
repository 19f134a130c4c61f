"""Currents and energies between atoms that do not depend on where u = 0 lies."""

import json
from dataclasses import replace

import ase.io
import numpy as np
import pytest
from ase import Atoms

import phonoflux as pf
from tests.atomistic.interfaces.test_interface import lattice
from tests.oracles import DATA

WIRE = json.loads((DATA / "atoms.json").read_text())["wire"]
POWER, ENERGY = 1.017507e-6, 0.0646542


def chain(springs, masses, t_left, t_right):
    count = len(springs) + 1
    stretch = np.diff(np.eye(count), axis=0)
    matrix = stretch.T @ np.diag(springs) @ stretch
    leads = [pf.Layers([1], [0], t_left), pf.Layers([count - 2], [count - 1], t_right)]
    atoms = Atoms(f"C{count}", np.outer(range(count), [1.3, 0, 0]))
    return pf.atomistic_junction(
        atoms, np.kron(matrix, np.eye(3)), range(2, count - 2), leads, masses=masses
    )


@pytest.fixture(scope="module")
def cold_wire():
    return chain([14] * 5, 12.011, 2.2, 2).replace(start="equilibrium", temperature=2)


@pytest.mark.parametrize("keep", ["rho", "currents"])
def test_the_cold_wire(cold_wire, keep, tmp_path):
    pf.solve(cold_wire, WIRE["times"], "one-time", 1e-7, keep=[keep]).save(tmp_path / "wire.nc")
    result = pf.load(tmp_path / "wire.nc")
    for form in ("pair", "paper"):
        expected = pytest.approx(WIRE[form], rel=1e-5, abs=0)
        assert result.section_current(form=form) == expected
        assert result.atom_current(0, 1, form) == expected
        assert result.atom_pair_currents(form)[1][:, 0] == expected
    with pytest.warns(pf.ValidityWarning, match="depends on where u = 0 lies"):
        table = result.to_dataframe()
    assert table["current_middle"].to_numpy() == pytest.approx(WIRE["pair"], rel=1e-5, abs=0)


def test_a_file_of_format_3():
    result = pf.load(DATA / "format_3_result.nc")
    assert result.section_current() == pytest.approx(WIRE["pair"][:2], rel=1e-5, abs=0)


def test_the_cold_wire_as_an_interface():
    wire = lattice(1, 12.011, (14.0,) * 3)
    step = pf.Interface(wire, wire).transient(WIRE["times"][:4], 2.2, 2, 2, 1e-5, workers=1)
    assert step.fluxes == pytest.approx(np.array([WIRE["pair"][:4]] * 2), rel=2e-5, abs=0)


def test_an_interface_sums_the_pair_form_over_its_waves():
    """A ring of n cells across the flow differs from an infinite sheet as 1/n²."""
    light, times = lattice(2), [20, 60.0]
    step = pf.Interface(light, lattice(2, 25)).transient(times, 330, 270, 280, 3e-3, workers=1)
    fluxes = []
    for n in (8, 16):
        ring = light.junction(330, 270, cells=2, transverse=(n, 1), masses=np.repeat([10, 25], n))
        ring = ring.with_lead(1, masses=25).replace(start="equilibrium", temperature=280)
        fluxes.append(pf.solve(ring, times, "one-time", 1e-4).section_current() / (n * 3e-10))
    assert step.heat_flux() == pytest.approx((4 * fluxes[1] - fluxes[0]) / 3, rel=5e-3)


def test_a_center_too_short_for_a_plane_is_lengthened():
    wire = lattice(1).repeated((5, 1, 1))
    leads = [pf.Layers([1], [0], 0), pf.Layers([3], [4], 0)]
    step = pf.Interface.from_structure(wire.atoms, wire, [2], leads).transient(
        [50, 300], 310, 300, 300, 1e-4, workers=1
    )
    longer = lattice(1).junction(310, 300, cells=3, t_center=300).replace(start="equilibrium")
    result = pf.solve(longer, step.times, "one-time")
    assert step.heat_flux("right") == pytest.approx(result.atom_current(1, 2), rel=1e-3, abs=0)


def random_cluster(**options):
    random = np.random.default_rng(1)
    matrix = random.normal(size=(12, 12))
    leads = [pf.ChainLead({0: 2.0, 1: 1.0}, 9.0, 400), pf.ChainLead({11: 2.0}, 9.0, 100)]
    return pf.Junction(
        matrix @ matrix.T + 6 * np.eye(12),
        leads,
        units="physical",
        masses=np.repeat([3, 5, 2, 7], 3),
        structure=pf.Structure(("C",) * 4, random.normal(size=(4, 3))),
        **options,
    )


@pytest.mark.parametrize("start", ["uncoupled", "equilibrium", "steady"])
@pytest.mark.parametrize("driven", [False, True])
def test_the_formula_with_antisymmetric_blocks(start, driven):
    change = np.diag([1.0] * 9, 3) + np.diag([1.0] * 9, -3)
    drive = pf.Drive((change, pf.Sine(0.1))) if driven else None
    junction = random_cluster(start=start, drive=drive, kick={"atom 1": 0.1})
    result = pf.solve(junction, [0, 15, 40], "full", 1e-8)
    constants = junction.force_constants + np.multiply.outer(
        np.sin(0.1 * result.times) * driven, change
    )
    blocks = constants.reshape(3, 4, 3, 4, 3).swapaxes(2, 3)
    s, a = (blocks + blocks.mT) / 2, (blocks - blocks.mT) / 2
    rho = result.rho.real / np.sqrt(np.outer(*[np.tile(junction.masses, 2)] * 2))
    uu, vu = (rho[:, n : n + 12, :12].reshape(3, 4, 3, 4, 3).swapaxes(2, 3) for n in (0, 12))
    own = np.einsum("taaij->taij", vu)
    flows = s * (vu - own[:, :, None] + own[:, None] - vu.swapaxes(1, 2))
    flows = (flows + a * (vu + vu.swapaxes(1, 2))).sum(axis=(3, 4)) / 2 * POWER
    own = np.einsum("taaij->taij", uu)
    shift = (s * (own[:, :, None] - own[:, None])).sum(axis=(2, 3, 4)) / 4 * ENERGY
    for found in (result, result.keeping(["energies", "currents"])):
        pairs, currents = found.atom_pair_currents()
        assert currents == pytest.approx(flows[:, *pairs.T], rel=1e-5, abs=1e-14)
        assert found.atom_energies() - found.atom_energies("paper") == pytest.approx(
            shift, abs=1e-6
        )


def test_each_atom_conserves_energy():
    result = pf.solve(random_cluster(), 30 + 0.01 * np.arange(3), "multipole", 1e-9)
    for form in ("pair", "paper"):
        rate = np.diff(result.atom_energies(form)[::2, 1])[0] / 0.02 * 1.602176634e-4
        assert result.atom_current([0, 2, 3], 1, form)[1] == pytest.approx(rate, rel=1e-4, abs=0)


@pytest.mark.parametrize("start", ["uncoupled", "equilibrium"])
def test_steady_energies_are_the_limit_although_the_wire_drifts(start):
    junction = chain([14, 14, 9, 20, 5, 5], [12, 12, 14, 30, 9, 40, 40], 500, 100)
    steady = pf.steady_state(junction)
    late = pf.solve(junction.replace(start=start), [4e4], "one-time").atom_energies()[0]
    assert steady.atom_energies() == pytest.approx(late, rel=1e-4)
    assert np.abs(late / steady.atom_energies("paper") - 1).max() > 0.1
    stored_without = replace(steady, parts=replace(steady.parts, finite_uu=None))
    assert stored_without.atom_energies() == pytest.approx(late, rel=1e-4)


def test_a_molecule_that_tumbles_keeps_its_energies():
    """Its angle springs give a rotation large pair energies, which cancel only in their sum."""
    contacts = [pf.Contact(atoms, pf.Debye(0.02, 0.5), 300) for atoms in ([0, 1, 5], [14, 18, 19])]
    result = pf.solve(pf.carbon_cage().junction(contacts), [6000], "one-time", 1e-2)
    assert result.atom_energies() == pytest.approx(result.atom_energies("paper"), rel=0.15)


def test_a_result_stored_with_the_papers_form_says_so(cold_wire):
    result = pf.solve(cold_wire, [100, 1000], "one-time", keep=["currents", "energies"])
    old = replace(result, series={k: v for k, v in result.series.items() if "atom" not in k})
    with pytest.warns(pf.ValidityWarning, match="only the paper's form"):
        assert old.section_current() == pytest.approx(WIRE["paper"][:2], rel=1e-4, abs=0)
        assert (old.atom_energies() == result.atom_energies("paper")).all()


def test_a_plane_within_the_reach_of_a_lead_warns():
    wire = lattice(1)
    blocks = {**wire.blocks, (2, 0, 0): -np.eye(3) / 2, (-2, 0, 0): -np.eye(3) / 2}
    blocks[0, 0, 0] = blocks[0, 0, 0] + np.eye(3)
    short, long = (
        pf.steady_state(replace(wire, blocks=blocks).junction(310, 290, cells=n)) for n in (2, 4)
    )
    assert long.section_current() == pytest.approx(long.lead_current(0), rel=1e-6, abs=0)
    with pytest.warns(pf.ValidityWarning, match="reach across the plane"):
        assert short.section_current() < 0.9 * short.lead_current(0)


def test_arrows_follow_the_nearest_image(tmp_path):
    """Atoms that differ by a period across the flow have the same arrow."""
    sheet = lattice(2)
    blocks = {**sheet.blocks, **{(x, y, 0): -np.eye(3) for x in (1, -1) for y in (1, -1)}}
    blocks[0, 0, 0] = blocks[0, 0, 0] + 4 * np.eye(3)
    junction = replace(sheet, blocks=blocks).junction(400, 200, cells=2, transverse=(4, 1))
    pf.solve(junction, [200], "one-time", 1e-4).save(tmp_path / "sheet.nc")
    pf.write_xyz(pf.load(tmp_path / "sheet.nc"), tmp_path / "sheet.xyz")
    frame = ase.io.read(tmp_path / "sheet.xyz")
    arrows = frame.arrays["heat_flux_nW"]
    assert arrows[0, 0] > 1 and frame.cell[0] == pytest.approx([0, 12, 0])
    assert arrows == pytest.approx(np.outer(np.ones(8), [arrows[0, 0], 0, 0]), abs=1e-5)
