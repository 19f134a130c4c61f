import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from ase import Atoms, geometry
from ase.build import bulk
from ase.calculators.emt import EMT
from scipy import constants

import phonoflux as pf
from atomistic.interfaces.sums import capacities, usual_wave_count
from junction.storage.description import fingerprint
from tests.oracles import EXTENSIONS, PUBLIC

THZ = 15.633304


def lattice(dimensions, mass=10.0, springs=(4.0, 4.0, 4.0)):
    """A simple cubic lattice in which each direction of motion is a scalar wave of its own."""
    cell = np.diag([3.0 if axis < dimensions else 20.0 for axis in range(3)])
    blocks = {
        tuple(sign * np.eye(3, dtype=int)[axis]): -np.diag(springs)
        for axis in range(dimensions)
        for sign in (1, -1)
    }
    return pf.Crystal(
        Atoms("C", masses=[mass], cell=cell, pbc=True),
        {**blocks, (0, 0, 0): 2 * dimensions * np.diag(springs)},
    )


def exact_transmission(terahertz, waves, masses=(10, 25)):
    """Two chains on a common bed of springs, for each of three directions."""
    bed = np.sum(2 - 2 * np.cos(2 * np.pi * waves), axis=-1)
    cosines = [1 + (bed - mass * (terahertz / THZ) ** 2 / 4) / 2 for mass in masses]
    left, right = (np.arccos(np.clip(c, -1, 1)) for c in cosines)
    return (
        3
        * np.sin(left)
        * np.sin(right)
        / (np.sin((left + right) / 2) ** 2 + 1e-300)
        * (np.abs(cosines) < 1).all(axis=0)
    )


@pytest.fixture(scope="module")
def metal():
    return pf.Crystal.from_calculator(bulk("Al", a=3.99), EMT(), (3, 3, 3))


@pytest.mark.parametrize(("dimensions", "unit"), [(1, "W/K"), (2, "W/mK"), (3, "W/m²K")])
def test_wires_sheets_and_solids_match_the_closed_form(dimensions, unit):
    interface = pf.Interface(lattice(dimensions), lattice(dimensions, 25))
    waves = (np.array(list(np.ndindex(*[60] * (dimensions - 1)))) + 0.5) / 120
    f = (np.arange(800) + 0.5) / 800 * 24
    mean = exact_transmission(f[:, None], waves).mean(axis=1)
    x = constants.h * 1e12 * f / constants.k / np.array([[100], [300]])
    area = 3e-10 ** (dimensions - 1)
    exact = constants.k * (x / 2 / np.sinh(x / 2)) ** 2 @ mean * 0.03e12 / area
    assert interface.unit == unit
    assert interface.conductance(["100 K", 300], 2e-3) == pytest.approx(exact, rel=2e-3, abs=0)
    assert interface.error_estimate < 2e-3
    flux = constants.h * 1e12 * f * np.diff(1 / np.expm1(x), axis=0)[0] @ mean * 0.03e12 / area
    assert -interface.heat_flux(100, 300) == pytest.approx(flux, rel=1e-2, abs=0)
    waves = (
        np.indices([600] * (dimensions - 1)).reshape(dimensions - 1, 600 ** (dimensions - 1)).T
        + 0.5
    ) / 1200
    mean = exact_transmission(f[[150, 300], None], waves).mean(axis=1)
    assert interface.transmission(f[[150, 300]]) == pytest.approx(mean, abs=0.01 * mean.max())
    assert interface.transmission(f[::40], wave=(0.1, 0.2)) == pytest.approx(
        exact_transmission(f[::40], np.array([0.1, 0.2])[: dimensions - 1]), abs=1e-5
    )


def test_a_crystal_joined_to_itself_transmits_its_bands(metal):
    branches = metal.frequencies([[q, 0.11, 0.32] for q in np.linspace(0, 1, 801)])
    f = np.linspace(0.5, 9, 30)
    bands = np.count_nonzero(np.diff(np.sign(branches - f[:, None, None]), axis=1), axis=(1, 2)) / 2
    assert pf.Interface(metal, metal).transmission(f, wave=(0.11, 0.32)) == pytest.approx(
        bands, abs=1e-6
    )
    report = pf.interface_report(pf.Interface(metal, metal), [300])
    assert report.curves["ballistic_left"] == pytest.approx(report.curves["conductance"], rel=0.01)
    assert report.curves["diffuse_mismatch"] == pytest.approx(
        report.curves["conductance"] / 2, rel=0.01
    )
    assert report.cumulative[-1] == pytest.approx(report.curves["conductance"][0])


def test_directions_cells_and_miller_indices_agree(metal):
    heavy = replace(
        metal.with_masses(80), blocks={cell: 1.3 * block for cell, block in metal.blocks.items()}
    )
    expected = pytest.approx(pf.Interface(metal, heavy).conductance(300, 3e-3), rel=0.01)
    assert pf.Interface(heavy, metal).conductance(300) == expected
    assert pf.Interface(metal, heavy, (1, 1, 1)).conductance(300) == expected
    assert (
        pf.Interface(metal.repeated((1, 2, 1)), heavy.repeated((1, 2, 1))).conductance(300)
        == expected
    )
    other_vectors = heavy.in_cell(
        np.array([[0, 1, 0], [1, 0, 1], [0, 0, -1]]) @ heavy.atoms.cell[:]
    )
    assert pf.Interface(metal, other_vectors, 2).conductance(300) == expected


def test_a_cold_solid_follows_the_cube_of_the_temperature():
    kelvin, speed = np.array([1.0, 2.0]), 3e-10 * np.sqrt(0.4) * 9.82269e13
    exact = 3 * np.pi**2 * constants.k**4 * kelvin**3 / (30 * constants.hbar**3 * speed**2)
    assert pf.Interface(lattice(3), lattice(3)).conductance(kelvin) == pytest.approx(
        exact, rel=0.01
    )


@pytest.mark.parametrize("source", ["crystals", "structure"])
def test_asymmetric_force_constants_open_no_gap(source):
    """Finite differences obey the sum rule along each row, but are not quite symmetric."""
    wire = lattice(1)
    skew = {cell: (1 + 2e-3 * cell[0]) * block for cell, block in wire.blocks.items()}
    interface = pf.Interface(*[pf.Crystal(wire.atoms, skew)] * 2)
    if source == "structure":
        long = pf.Crystal(wire.atoms, skew).repeated((6, 1, 1))
        leads = [pf.Layers([1], [0], 0), pf.Layers([4], [5], 0)]
        interface = pf.Interface.from_structure(long.atoms, long, [2, 3], leads)
    quantum = np.pi * constants.k**2 / (6 * constants.hbar)
    assert interface.conductance(2.0) == pytest.approx(3 * 2.0 * quantum, rel=0.01, abs=0)


def test_noise_in_a_structure_opens_no_gap_in_its_leads():
    long, rng = lattice(3).repeated((6, 1, 1)), np.random.default_rng(0)
    noisy = {
        cell: own * (1 + 1e-4 * rng.normal(size=own.shape)) for cell, own in long.blocks.items()
    }
    leads = [pf.Layers([1], [0], 0), pf.Layers([4], [5], 0)]
    interface = pf.Interface.from_structure(
        long.atoms, pf.Crystal(long.atoms, noisy), [2, 3], leads
    )
    assert interface.transmission([0.003, 0.03], wave=(0, 0)) == pytest.approx(3, abs=1e-3)


def helix(bending):
    """A wire with springs on its bonds, angles and dihedrals, which no rigid motion stretches."""
    turns = 2 * np.pi * np.arange(15) / 3
    long = Atoms(
        "C15", np.column_stack([1.1 * np.arange(15), 0.6 * np.cos(turns), 0.6 * np.sin(turns)])
    )
    hessian = np.zeros((45, 45))
    for n in range(3, 11):
        for spring, kind, count in ((25, "distance", 2), (bending, "angle", 3), (1, "dihedral", 4)):
            vectors = np.diff(long.positions[n : n + count], axis=0)
            vectors[0] *= -1 if kind == "angle" else 1
            slopes = getattr(geometry, f"get_{kind}s_derivatives")(*vectors[:, None])[0]
            slopes = np.pad(slopes.ravel(), (3 * n, 45 - 3 * (n + count)))
            hessian += spring * np.outer(*[slopes if count == 2 else np.radians(slopes)] * 2)
    cell = Atoms("C3", long.positions[:3], cell=[3.3, 20, 20], pbc=[True, False, False])
    return pf.Crystal(cell, {(c, 0, 0): hessian[18:27, 18 + 9 * c :][:, :9] for c in (-1, 0, 1)})


def test_a_noisy_wire_keeps_its_four_quanta():
    wire, rng = helix(4), np.random.default_rng(0)
    blocks = {
        c: own + 1e-3 * rng.normal(size=(9, 9)) * (own != 0) for c, own in wire.blocks.items()
    }
    noisy, quantum = (
        pf.Crystal(wire.atoms, blocks),
        5 * np.pi * constants.k**2 / (6 * constants.hbar),
    )
    assert pf.Interface(noisy, noisy).conductance(5) / quantum == pytest.approx(4, rel=0.02)
    assert 2 * pf.mismatch_conductance(noisy, noisy, 5) / quantum == pytest.approx(4, rel=0.02)


def test_a_wire_with_angle_springs_states_its_limits():
    with pytest.warns(pf.ValidityWarning, match="resists a rigid rotation"):
        pf.Interface(helix(4), helix(6))
    with pytest.warns(pf.ValidityWarning, match="need not tend to heat_flux"):
        pf.Interface(helix(4), helix(4)).transient([20], 310, 290, tol=0.1)
    cold = helix(4).junction(6, 4, cells=2).replace(start="equilibrium")
    with pytest.warns(pf.ValidityWarning, match="can turn freely, and is cold"):
        pf.solve(cold, [20], "one-time", 1e-2).section_current()


def test_a_wider_common_cell_is_named(metal):
    wide = metal.repeated((1, 2, 1))
    interface = pf.Interface(metal, wide.with_masses(wide.atoms.get_masses() * [1, 1.001]))
    assert "refer to the common cell" in repr(interface)
    assert "common cell" not in repr(pf.Interface(metal, wide))


def test_crystals_that_do_not_match(metal):
    wider = metal.atoms.copy()
    wider.set_cell(1.04 * wider.cell, scale_atoms=True)
    with pytest.raises(pf.InputError, match=r"differ by 4\.0% in the plane"):
        pf.Interface(metal, replace(metal, atoms=wider))
    with pytest.raises(pf.InputError, match="have 1 and 2 atoms"):
        pf.Interface(metal, pf.Crystal.from_calculator(bulk("Cu", "hcp", a=2.54), EMT(), (3, 3, 2)))
    strained = pf.Interface(metal, replace(metal, atoms=wider), mismatch=0.05)
    assert strained.transmission(3, wave=(0.1, 0)) == pytest.approx(
        pf.Interface(metal, metal).transmission(3, wave=(0.1, 0))
    )


@pytest.mark.parametrize("source", ["calculator", "hessian"])
@pytest.mark.filterwarnings("ignore:Couplings from the center")
def test_an_interface_from_a_structure(source):
    cell = bulk("Al", a=3.99)
    light = pf.Crystal.from_calculator(cell, EMT(), (5, 5, 5))
    if source == "hessian":
        light = lattice(3)
    width, layer = (3, 1) if source == "hessian" else (1, 2)
    slab = light.repeated((6 * layer, width, width))
    slab.atoms.wrap(pbc=[0, 1, 1], center=0.2)
    atoms = np.arange(len(slab.atoms)).reshape(6, -1)
    interface = pf.Interface.from_structure(
        slab.atoms,
        slab.hessian if source == "hessian" else EMT(),
        atoms[2:4].ravel(),
        [pf.Layers(atoms[1], atoms[0], 0), pf.Layers(atoms[4], atoms[5], 0)],
        masses=np.where(
            atoms < atoms[3, 0], light.atoms.get_masses()[0], 25 if source == "hessian" else 70
        ).ravel(),
    )
    expected = pf.Interface(
        light, light.with_masses(25 if source == "hessian" else 70)
    ).conductance(300)
    assert interface.conductance(300) == pytest.approx(expected, rel=0.01)


def test_stored_waves_are_not_computed_again(tmp_path, monkeypatch):
    first = pf.Interface(lattice(3), lattice(3, 25)).conductance(300, store=tmp_path)
    files = sorted(tmp_path.iterdir())
    files[0].write_bytes(files[0].read_bytes()[:100])
    report = pf.interface_report(pf.Interface(lattice(3), lattice(3, 25)), 300, store=tmp_path)
    assert report.curves["conductance"][0] == pytest.approx(first, rel=1e-14)
    assert f"{len(files)} transverse waves, of which {len(files) - 1} were reused" in report.work


def test_on_dask():
    import distributed

    with distributed.Client(
        processes=False,
        n_workers=1,
        dashboard_address="127.0.0.1:0",
        protocol="tcp",
        host="127.0.0.1",
    ) as client:
        found = pf.Interface(lattice(2), lattice(2, 25)).conductance(300, client=client)
    assert found == pytest.approx(
        pf.Interface(lattice(2), lattice(2, 25)).conductance(300), rel=1e-9
    )


def test_a_junction_of_a_solid_says_that_it_is_one_wave():
    junction = lattice(3).junction(310, 290)
    with pytest.warns(pf.ValidityWarning, match="k = 0 alone.*Interface"):
        pf.conductance(junction, 300)
    assert fingerprint(junction) == fingerprint(
        junction.replace(structure=replace(junction.structure, periodic_across=False))
    )
    with warnings.catch_warnings(action="error"):
        pf.conductance(lattice(1).junction(310, 290), 300)


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="no public data")
def test_silicon_on_germanium(command, tmp_path, monkeypatch):
    entry, path = EXTENSIONS["interface"], PUBLIC / EXTENSIONS["interface"]["crystal"]
    silicon = pf.read_force_constants(path)
    interface = pf.Interface(silicon, silicon.with_masses(72.63))
    assert interface.transmission(entry["terahertz"], wave=entry["wave"]) == pytest.approx(
        entry["transmission"], abs=1e-4
    )
    monkeypatch.chdir(tmp_path)
    Path("c.toml").write_text(
        "[interface]\ntemperatures = [100, 300]\n[interface.left]\nfile = "
        f"'{path}'\n[interface.right]\nfile = '{path}'\nmasses = 72.63\n"
    )
    assert "Estimated time of the conductance to 0.01" in command("check", "c.toml").output
    for arguments in (
        ["c.toml"],
        [path, path, "--right-masses", "72.63", "-T", "100,300 K", "--axis", "1,0,0"],
    ):
        assert (
            command(
                "interface", *arguments, "-o", "g.csv", "--tables", "t", "--plot", "g.png"
            ).exit_code
            == 0
        )
        table = pd.read_csv("g.csv").to_numpy()
        assert table[:, 1] == pytest.approx(entry["conductance"], rel=0.01)
        assert table[:, 2] == pytest.approx(entry["bulk_conductance"], rel=0.01)


def test_the_transient_is_the_mean_over_waves_and_tends_to_the_steady_flux():
    light, heavy = lattice(2), lattice(2, 25)
    interface, times = pf.Interface(light, heavy), np.array([20, 60, 1500.0])
    found = interface.transient(times, 330, 270, 280, form="paper", workers=1)
    assert found.heat_flux()[-1] == pytest.approx(interface.heat_flux(330, 270), rel=0.02)
    # Early on, a few evenly spaced waves are exact, and in a square lattice each is a real chain.
    flux = np.zeros(2)
    for stiffening in 8 - 8 * np.cos((np.arange(8) + 0.5) * np.pi / 8):
        cells = interface.slab.center.shape[1] // 3
        matrix = (8 + stiffening) * np.eye(cells) - 4 * (np.eye(cells, k=1) + np.eye(cells, k=-1))
        leads = [
            pf.PeriodicLead(
                [[8 + stiffening]], [[-4.0]], -4 * np.eye(cells)[:, [site]], t, masses=[mass]
            )
            for site, t, mass in ((0, 330, 10), (-1, 270, 25))
        ]
        chain = pf.Junction(
            matrix, leads, 280, "physical", np.repeat([10, 25], cells // 2), start="equilibrium"
        )
        flux += 3 * pf.solve(chain, times[:2], "one-time").lead_current(0) / 8 / 3e-10
    assert found.heat_flux("left")[:2] == pytest.approx(flux, abs=0.01 * np.abs(found.fluxes).max())
    assert pf.plot_interface(found).axes[0].get_ylabel() == "heat flux (W/m)"


@pytest.mark.parametrize(("tol", "coldest"), [(1e-2, 300), (1e-2, 20), (3e-3, 300)])
def test_check_expects_about_the_waves_that_a_sum_takes(metal, tol, coldest):
    for crystal in (metal, lattice(2)):
        interface = pf.Interface(crystal, crystal.with_masses(60))
        runner = interface.runner()
        interface.landauer(capacities(np.array([coldest, 300])), tol, runner)
        assert 1 / 2.5 < usual_wave_count(interface.slab, tol, coldest) / runner.computed < 2.5
