"""Three-phonon scattering in real materials."""

import time

import numpy as np
import pytest

import phonoflux as pf
from atomistic.anharmonic.kernels import contract
from atomistic.anharmonic.vertex import MeshSelfEnergy, Vertex
from comparison.studies.materials import scattering
from junction.units import PHYSICAL
from tests.atomistic.anharmonic.models import on_bonds
from tests.benchmarks.molecular_dynamics import kinetic_energies, shape_rates
from tests.oracles import ATOMS, EXTENSIONS, PUBLIC

public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="no public data")
pytestmark = pytest.mark.benchmark(group="three-phonon scattering")


def silicon_on_germanium():
    silicon = pf.read_force_constants(PUBLIC / "phono3py_si222/phono3py_si_pbesol.yaml")
    return pf.Interface(silicon, silicon.with_masses(72.63))


@public
def test_the_reference_gain(full_size, measure, benchmark):
    silicon, known = (
        pf.read_force_constants(PUBLIC / EXTENSIONS["interface"]["crystal"]),
        ATOMS["inelastic"],
    )
    silicon = silicon.with_third_order(on_bonds(silicon.atoms, -40, 2.5))
    interface = pf.Interface(silicon, silicon.with_masses(72.63))
    gain = (
        measure(lambda: interface.conductance(known["kelvin"], inelastic=2), rounds=1)
        - interface.scattering.elastic
    )
    benchmark.extra_info["gain"] = gain.tolist()
    assert gain == pytest.approx(known["gain"], rel=known["relative_accuracy"])
    assert interface.scattering.mismatch.max() < 5e-3


@public
def test_silicons_real_constants(full_size, measure):
    interface = silicon_on_germanium()
    measure(lambda: interface.conductance(300, 0.02, inelastic=2), rounds=1)
    assert interface.error_estimate < 0.02 and interface.scattering.mismatch[0] < 5e-3


@public
def test_the_contraction_beside_a_matrix_product(full_size, measure, one_core, benchmark):
    region, mesh = silicon_on_germanium().region(2, None), (6, 6, 1)
    own = MeshSelfEnergy.of(Vertex(region.constants), mesh, region.group(mesh))
    values, square = np.random.default_rng(0).normal(size=(8, 36, 24, 24)) + 0j, np.ones((700, 700))

    def rate(operations, work):
        began = time.perf_counter()
        work()
        return operations / (time.perf_counter() - began) / 1e9

    rates = [
        (
            rate(8 * own.operations, lambda: contract(values.copy(), *own.tables)),
            rate(2 * 700**3, lambda: square @ square),
        )
        for _ in range(20)
    ]
    benchmark.extra_info.update(
        zip(("GFLOP/s", "product GFLOP/s"), np.max(rates, axis=0), strict=True)
    )
    measure(lambda: contract(values.copy(), *own.tables))
    assert np.isfinite(rates).all()


def test_a_kicked_cluster_against_molecular_dynamics(full_size, measure, benchmark):
    atoms, times = scattering.gold_tetrahedron().atoms, np.arange(20, 2001, 20.0)
    result = measure(pf.solve, scattering.kicked_tetrahedron(), times, "langevin", rounds=1)
    shapes = shape_rates(atoms.positions).reshape(3, 12)
    own = np.einsum("sa,tab,sb->ts", shapes, result.rho_change.real[:, 12:, 12:], shapes)
    own = (own + 300 / PHYSICAL.temperature) * PHYSICAL.energy
    found = kinetic_energies(atoms, 300, scattering.FRICTION, 0.05, times, 1000)[0]
    own, found = (1e3 * one.reshape(4, -1, 3).mean(axis=1) for one in (own, found))
    benchmark.extra_info.update(langevin=own.round(1).tolist(), dynamics=found.round(1).tolist())
    assert own == pytest.approx(found, rel=0.1)
