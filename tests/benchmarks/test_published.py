"""The two published conductances that the manual shows beside ours."""

import pytest
from ase.build import bulk, graphene
from ase.calculators.tersoff import Tersoff, TersoffParameters

import phonoflux as pf
from atomistic.calculators.by_name import listed_calculator
from comparison.studies.materials.ribbon import _TERSOFF_CARBON

pytestmark = pytest.mark.benchmark(group="published values")


def test_graphene(full_size, measure, benchmark):
    """Lindsay and Broido changed two of Tersoff's parameters."""
    own = TersoffParameters(**_TERSOFF_CARBON | {"B": 430.0, "h": -0.930})
    sheet = pf.Crystal.from_calculator(
        graphene(a=2.492, vacuum=8), Tersoff({("C",) * 3: own}), (5, 5, 1)
    )
    found = measure(
        lambda: float(pf.Interface(sheet, sheet).conductance(300, 3e-3)) / 3.35e-10, rounds=1
    )
    benchmark.extra_info["W/m²K"] = found
    assert found == pytest.approx(4.2e9, rel=0.02)


def test_silicon_on_germanium(full_size, measure, benchmark):
    light, heavy = bulk("Si", cubic=True), bulk("Si", cubic=True)
    heavy.set_masses([72.63] * 8)
    interface = pf.Interface.between(light, heavy, listed_calculator("stillinger-weber"), (0, 0, 1))
    benchmark.extra_info["W/m²K"] = found = float(
        measure(interface.conductance, 300, 3e-3, rounds=1)
    )
    assert found == pytest.approx(2.8e8, rel=0.02)
