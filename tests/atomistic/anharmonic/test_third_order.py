import json
import pickle
from dataclasses import replace

import h5py
import numpy as np
import pytest
import yaml
from ase import Atoms
from ase.build import bulk
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.constraints import FixCom, FixSymmetry
from ase.io import write
from ase.neighborlist import neighbor_list
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

import phonoflux as pf
from atomistic.anharmonic.symmetry import obeyed
from atomistic.anharmonic.vertex import MeshSelfEnergy, Vertex
from junction.numerics.quadrature.tetrahedra import delta_weights, tetrahedra
from tests.atomistic.anharmonic.models import lattice, on_bonds
from tests.oracles import PUBLIC

public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="no public data")
WAVES = [[0.1, 0.2, 0.35], [0.5, 0.5, 0]]


@pytest.fixture(scope="module")
def alloy():
    return pf.Crystal.from_calculator(
        bulk("CuAu", "cesiumchloride", a=3.07), EMT(), (3, 3, 3), order=3
    )


@pytest.fixture(scope="module")
def silicon():
    known = json.loads((PUBLIC / "third_order.json").read_text())
    return pf.read_force_constants(PUBLIC / known["files"][0]), known


@public
def test_phono3pys_own_values(silicon):
    crystal, known = silicon
    assert crystal.gruneisen(known["q"]) == pytest.approx(np.array(known["gruneisen"]), abs=1e-4)
    widths = crystal.linewidths(known["q"], known["kelvin"], known["mesh"], known["smearing"])
    assert widths == pytest.approx(np.array(known["linewidths"]), rel=1e-3)
    # phono3py 4.14 with tetrahedra, which it lays along another diagonal.
    expected = [0.003164, 0.005064, 0.031805, 0.010513, 0.044053, 0.030973]
    assert crystal.linewidths(known["q"][3], 300) == pytest.approx(expected, rel=0.01)


@public
@pytest.mark.parametrize(
    "name", ["alamode_si/si222_cubic.xml.bz2", "phono3py_si111/phono3py_params_Si111.yaml"]
)
def test_other_silicons_and_their_inspection(name):
    crystal = pf.read_force_constants(PUBLIC / name)
    assert crystal.gruneisen()[-1] == pytest.approx(1, abs=0.05)
    assert crystal.gruneisen([0.5, 0.5, 0])[0] < -1
    assert "for the top mode at Γ" in repr(pf.inspect_material(crystal))
    assert pf.read_force_constants(PUBLIC / name, third_order=False).third_order is None


def test_gruneisen_is_the_change_of_frequency_with_volume():
    def copper(scale, **more):
        return pf.Crystal.from_calculator(bulk("Cu", a=3.59 * scale), EMT(), (5, 5, 5), **more)

    small, large = (copper(scale).frequencies(WAVES) for scale in (0.999, 1.001))
    found = copper(1, order=3).gruneisen(WAVES)
    assert found == pytest.approx(np.log(small / large) / 0.006, abs=0.02)
    with pytest.warns(pf.ValidityWarning, match="raise cutoff"):
        pf.Crystal.from_calculator(bulk("Cu", "bcc", a=2.85), EMT(), (3, 3, 3), order=3, cutoff=2.6)


@pytest.mark.parametrize("dimensions", [1, 2])
def test_gruneisen_of_a_wire_and_a_sheet_refers_to_their_length_and_area(dimensions):
    repeats, wave = np.arange(3) < dimensions, [0.3, 0.1 * (dimensions - 1), 0]

    def buckled(scale, **more):
        cell = np.where(repeats, 2.6 * scale, 15.0)
        second = np.where(repeats, cell / 2, [0, 2.0, 1.7 * (dimensions - 1)])
        atoms = Atoms("Cu2", [(0, 0, 0), second], cell=cell, pbc=repeats)
        return pf.Crystal.from_calculator(atoms, EMT(), np.where(repeats, 5, 1), **more)

    small, large = (buckled(scale).frequencies(wave)[-3:] for scale in (0.999, 1.001))
    found = buckled(1, order=3).gruneisen(wave)[-3:]
    assert found == pytest.approx(np.log(small / large) / (0.002 * dimensions), abs=0.02)


def test_no_waves_give_no_values(alloy):
    none = np.zeros((0, 3))
    assert alloy.gruneisen(none).shape == alloy.linewidths(none, 300, (2, 2, 2)).shape == (0, 6)


def test_they_depend_on_no_cell_origin_frame_or_uniform_mass(alloy):
    gamma, widths = alloy.gruneisen(WAVES), alloy.linewidths(WAVES, 300, (4, 4, 4), 0.3)
    turn, atoms = Rotation.random(rng=1).as_matrix(), alloy.atoms[::-1]
    atoms.cell, atoms.positions = (
        atoms.cell[:] @ turn,
        (atoms.positions + np.diag([3.07, -6.14, 0])[:2]) @ turn + 0.4,
    )
    moved = [
        own.rotated(turn).mapped(atoms, np.array([1, 0]), turn)
        for own in (alloy.constants, alloy.third_order)
    ]
    other = pf.Crystal(atoms, moved[0].blocks).with_third_order(moved[1])
    assert other.gruneisen(WAVES) == pytest.approx(gamma, abs=1e-7)
    assert other.linewidths(WAVES, 300, (4, 4, 4), 0.3) == pytest.approx(widths, rel=1e-6)
    doubled = pickle.loads(pickle.dumps(alloy.repeated((2, 1, 1))))
    folded = doubled.linewidths([0.2, 0.2, 0.35], 300, (2, 4, 4), 0.3)
    assert np.abs(folded[:, None] - widths[0]).min(axis=0).max() < 1e-7
    assert np.sort(doubled.primitive().gruneisen()) == pytest.approx(
        np.sort(alloy.gruneisen()), abs=1e-7
    )
    heavy = alloy.with_masses(4 * alloy.atoms.get_masses())
    assert heavy.gruneisen(WAVES) == pytest.approx(gamma)
    assert heavy.linewidths(WAVES, 150, (4, 4, 4), 0.15) == pytest.approx(widths / 4)


def test_tetrahedra_give_the_density_of_a_chain():
    mesh = [400, 2, 2]
    band = np.cos(2 * np.pi * np.indices(mesh)[0].reshape(-1, 1) / 400)
    weights = delta_weights(band - 0.3, tetrahedra(mesh, np.eye(3)))
    assert weights.mean() == pytest.approx(1 / np.pi / np.sqrt(1 - 0.09), rel=3e-3)
    assert (weights * band).sum() / weights.sum() == pytest.approx(0.3)


def test_the_product_on_a_grid_gives_the_linewidths(alloy):
    """This ties the self-energy of an interface to the widths, and so to phono3py."""
    near = alloy.with_third_order(on_bonds(alloy.atoms, -9.0, 3.1))
    mesh, spacing, sigma, unit = (3, 3, 3), 0.1, 0.2, 15.633302
    waves, omega = np.indices(mesh).reshape(3, -1).T / 3, spacing / unit * np.arange(1, 101)
    squares, modes = np.linalg.eigh([near.dynamical_matrix(q) for q in waves])
    own = np.sqrt(np.where(squares > 1e-7, squares, np.inf))
    filled = 1 / np.expm1(own / (300 / 750.280))
    lines = (
        np.exp(-(((omega[:, None, None] - own) * unit / sigma) ** 2))
        * np.sqrt(np.pi)
        * unit
        / sigma
        / own
    )
    lesser, greater = (
        (modes * (lines * n)[:, :, None]) @ modes.conj().mT for n in (filled, filled + 1)
    )
    constants = near.third_order
    group = obeyed(constants)
    assert len(group) == 48
    emitted, absorbed = MeshSelfEnergy.of(Vertex(constants), mesh, group)(
        greater, lesser, omega[0], 2
    )
    plain = MeshSelfEnergy.of(
        Vertex(constants), mesh, [own for own in group if own.rotation.trace() > 2.9]
    )
    assert plain(greater, lesser, omega[0], 1)[0] == pytest.approx(
        emitted, abs=1e-6 * np.abs(emitted).max()
    )
    widths = make_interp_spline(omega, (emitted - absorbed)[:, 13], 7)(own[13])
    found = (
        np.einsum("an,nab,bn->n", modes[13].conj(), widths, modes[13]).real / (4 * own[13]) * unit
    )
    assert found == pytest.approx(near.linewidths(waves[13], 300, mesh, sigma), rel=1e-3)


def supercell_rows(constants, large):
    """Return the constants folded into a supercell, with a row for each of its atoms."""
    folded = constants.placed(large)
    rows = np.zeros((len(large),) * constants.order + (3,) * constants.order)
    np.add.at(rows, tuple(folded.sites.T), folded.values)
    return rows


def write_shengbte(crystal, folder):
    atoms, cubic = crystal.atoms, crystal.third_order
    vectors = [
        f"lattvec(:,{n + 1})={' '.join(map(str, own))}," for n, own in enumerate(atoms.cell[:])
    ]
    vectors += [
        f"positions(:,{n + 1})={' '.join(map(str, own))}"
        for n, own in enumerate(atoms.get_scaled_positions(False))
    ]
    control = [
        "&crystal",
        "lfactor=0.1, ! nm",
        *vectors,
        'elements="Cu" "Au"',
        "types=1 2,",
        "scell(:)=3*3",
        "&end",
    ]
    (folder / "CONTROL").write_text("\n".join(control))
    large = atoms.repeat(3)[np.arange(54).reshape(3, 3, 3, 2).T.ravel()]
    rows = supercell_rows(crystal.constants, large)
    pairs = [
        f"{a + 1} {b + 1}\n" + "\n".join(" ".join(map(str, own)) for own in rows[a, b])
        for a, b in np.ndindex(54, 54)
    ]
    (folder / "FORCE_CONSTANTS_2ND").write_text("\n".join(["54", *pairs, ""]))
    lines = [str(len(cubic.sites))]
    for n, (sites, offsets, block) in enumerate(
        zip(cubic.sites, cubic.offsets, cubic.values, strict=True)
    ):
        lines += [
            "",
            str(n + 1),
            *(" ".join(map(str, own)) for own in (*offsets @ atoms.cell[:], sites + 1)),
        ]
        lines += [
            f"{i + 1} {j + 1} {k + 1} {block[i, j, k]:.10e}" for i, j, k in np.ndindex(3, 3, 3)
        ]
    (folder / "FORCE_CONSTANTS_3RD").write_text("\n".join([*lines, ""]))
    return folder / "FORCE_CONSTANTS_2ND", folder / "FORCE_CONSTANTS_3RD"


def write_tdep(crystal, folder):
    write(folder / "infile.ucposcar", crystal.atoms, format="vasp", direct=True)
    paths = folder / "outfile.forceconstant", folder / "outfile.forceconstant_thirdorder"
    for path, constants in zip(paths, (crystal.constants, crystal.third_order), strict=True):
        lines, skipped = (
            ["2 How many atoms per unit cell", "5.0 Realspace cutoff (A)"],
            int(constants.order == 2),
        )
        for atom in range(2):
            own = constants.selected(constants.sites[:, 0] == atom)
            lines.append(f"{len(own.sites)} How many")
            for sites, offsets, block in zip(own.sites, own.offsets, own.values, strict=True):
                lines += [f"{site + 1} an atom" for site in sites[skipped:]]
                lines += [
                    " ".join(map(str, row))
                    for row in [*[[0, 0, 0], *offsets][skipped:], *block.reshape(-1, 3)]
                ]
        path.write_text("\n".join([*lines, "0 # no Born charges", ""]))
    return paths


def write_phono3py(crystal, folder, kind):
    large = crystal.atoms.repeat(3)[np.arange(54).reshape(3, 3, 3, 2).T.ravel()]

    def table(atoms):
        places = atoms.get_scaled_positions(False).tolist()
        points = [
            {"symbol": a.symbol, "coordinates": own, "mass": float(a.mass)}
            for a, own in zip(atoms, places, strict=True)
        ]
        return {"lattice": atoms.cell[:].tolist(), "points": points}

    header = {
        "phono3py": {"version": "4.14.0"},
        "supercell_matrix": (3 * np.eye(3, dtype=int)).tolist(),
    }
    cells = {"unit_cell": table(crystal.atoms), "supercell": table(large)}
    (folder / "phono3py.yaml").write_text(yaml.safe_dump(header | cells, sort_keys=False))
    second, third = (supercell_rows(own, large) for own in (crystal.constants, crystal.third_order))
    with h5py.File(folder / "fc2.hdf5", "w") as file:
        file["force_constants"] = second
    if kind == "forces":
        shifts = np.random.default_rng(0).normal(0, 0.02, (10, 54, 3))
        forces = np.einsum("abij,nbj->nai", second, shifts)
        forces += np.einsum("abcijk,nbj,nck->nai", third, shifts, shifts, optimize=True) / 2
        np.savetxt(folder / "FORCES_FC3", np.dstack([shifts, -forces]).reshape(-1, 6))
        return folder / "fc2.hdf5", folder / "FORCES_FC3"
    with h5py.File(folder / "fc3.hdf5", "w") as file:
        file["fc3"] = third if kind == "full" else third[[0, 27]]
        file["p2s_map"] = [0, 27]
    return folder / "fc2.hdf5", folder / "fc3.hdf5"


WRITERS = {
    "shengbte": write_shengbte,
    "tdep": write_tdep,
    **{
        kind: lambda *own, kind=kind: write_phono3py(*own, kind)
        for kind in ("full", "compact", "forces")
    },
}


@pytest.fixture(scope="module")
def short(alloy):
    """Its triplets fit the supercell, so every format holds them whole."""
    return alloy.with_third_order(on_bonds(alloy.atoms, -9.0, 3.1))


@pytest.mark.parametrize("kind", WRITERS)
def test_the_same_constants_in_every_format(short, tmp_path, kind):
    second, third = WRITERS[kind](short, tmp_path)
    ways = [(second, {}), (second, {"third_order": third}), (third, {})]
    for path, more in ways[: 1 if kind == "forces" else 3]:
        assert pf.read_force_constants(path, **more).gruneisen(WAVES) == pytest.approx(
            short.gruneisen(WAVES), abs=1e-4
        )


def test_doubtful_files_are_named_and_do_not_stop_harmonic_work(short, tmp_path, command):
    second, third = write_shengbte(short, tmp_path)
    third.write_text(third.read_text()[:-400])
    crystal = pf.read_force_constants(second)
    assert crystal.frequencies(WAVES) == pytest.approx(short.frequencies(WAVES))
    with pytest.raises(pf.InputError, match=r"FORCE_CONSTANTS_3RD, line .* cut"):
        crystal.gruneisen()
    assert "Third order: cannot be read" in command("inspect", second).output
    write_shengbte(short.with_third_order(short.third_order.scaled(0.01)), tmp_path)
    with pytest.warns(pf.ValidityWarning, match="its units"):
        pf.read_force_constants(second, third_order=third)
    write_shengbte(short, tmp_path)
    assert "Grüneisen" in command("inspect", second, "--third-order", third).output
    control = tmp_path / "CONTROL"
    cubic = short.third_order
    shifted = replace(
        cubic, offsets=cubic.offsets + (cubic.sites[:, 1:] - cubic.sites[:, :1])[..., None]
    )
    write_shengbte(short.with_third_order(shifted), tmp_path)
    with pytest.raises(pf.InputError, match="in other cells"):
        pf.read_force_constants(second, third_order=third)
    with pytest.raises(pf.InputError, match="no third-order file"):
        pf.read_force_constants(second, third_order=control)
    with pytest.raises(pf.InputError, match="needs third-order"):
        pf.read_force_constants(second, third_order=False).linewidths(WAVES, 300)
    with pytest.raises(pf.InputError, match="another structure"):
        short.with_third_order(lattice(3).third_order)


class Magnet(Calculator):
    """Bonds between opposite spins are stiffer than those between like ones."""

    implemented_properties = ("forces",)

    def calculate(self, atoms, *_):
        a, b, apart = neighbor_list("ijD", atoms, 3.0)
        spins = atoms.get_initial_magnetic_moments().reshape(len(atoms), -1)
        length = np.linalg.norm(apart, axis=1)
        decay = np.exp(-1.5 * (length - 2.55))
        slopes = (1 - 0.4 * (spins[a] * spins[b]).sum(axis=1)) * (decay - decay**2) / length
        self.results = {"forces": np.zeros((len(atoms), 3))}
        np.add.at(self.results["forces"], a, slopes[:, None] * apart)


@pytest.mark.parametrize("spin", [1.0, np.array([0.6, 0, 0.8])])
def test_an_antiferromagnet_keeps_its_lower_symmetry(spin):
    def magnet(scale, **more):
        cell = scale * 2.55 * np.array([1, 1, 2**0.5])
        atoms = Atoms("Ni2", [(0, 0, 0), cell / 2], cell=cell, pbc=True, magmoms=[spin, -spin])
        return pf.Crystal.from_calculator(atoms, Magnet(), (3, 3, 2), **more)

    small, large = (magnet(scale).frequencies(WAVES[0]) for scale in (0.999, 1.001))
    crystal = magnet(1, order=3, cutoff=2.7)
    assert crystal.gruneisen(WAVES[0]) == pytest.approx(np.log(small / large) / 0.006, abs=2e-3)
    assert len(crystal.primitive().atoms) == 2


@pytest.mark.parametrize("constraint", [FixCom(), FixSymmetry(bulk("Cu"))])
def test_the_constraints_of_a_relaxation_do_no_harm(constraint):
    atoms, options = bulk("Cu"), {"supercell": (4, 4, 4), "order": 3, "cutoff": 3.7}
    expected = pf.Crystal.from_calculator(atoms, EMT(), **options).gruneisen(WAVES)
    atoms.set_constraint(constraint)
    assert pf.Crystal.from_calculator(atoms, EMT(), **options).gruneisen(WAVES) == pytest.approx(
        expected
    )
    assert atoms.constraints


@pytest.mark.parametrize("supercell", [(2, 1, 1), (2, 2, 2)])
def test_a_supercell_that_is_too_small_for_third_order(supercell):
    with pytest.raises(pf.InputError, match="larger supercell"):
        pf.Crystal.from_calculator(bulk("Cu"), EMT(), supercell, order=3)


def test_random_displacements_that_need_a_cutoff(short, tmp_path):
    second, third = write_phono3py(short, tmp_path, "forces")
    third.write_text("".join(third.read_text().splitlines(True)[:54]))
    expected = pytest.approx(short.gruneisen(WAVES), abs=1e-4)
    with pytest.warns(pf.ValidityWarning, match="do not determine all"):
        assert pf.read_force_constants(second).gruneisen(WAVES) == expected
    assert pf.read_force_constants(second, third_order_cutoff=3.1).gruneisen(WAVES) == expected
    with pytest.raises(pf.InputError, match="cannot determine"):
        pf.read_force_constants(second, third_order_cutoff=9)
