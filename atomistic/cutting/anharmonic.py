"""Gives a junction of atoms its anharmonic terms."""

from dataclasses import replace
from typing import Any

import numpy as np

from atomistic.anharmonic.bonds import bonds_of_calculator, bonds_of_tensor, wants_bonds
from atomistic.calculators.force_calls import KeptCalculator
from atomistic.constants.crystal import Crystal
from atomistic.constants.finite_differences import Noise
from atomistic.constants.molecule import Molecule
from junction.anharmonic import checked_terms
from junction.numerics.arrays import Array
from junction.system import Junction

_WORK = "anharmonic='bonds'"


def with_anharmonic(
    junction: Junction, anharmonic: object, source: Any, atoms: Any, center: Array, noise: Noise
) -> Junction:
    """``source`` gave the harmonic constants of the ``atoms``; some form the ``center``."""
    if not wants_bonds(anharmonic):
        terms = checked_terms(anharmonic)
        return junction.replace(anharmonic=terms) if terms else junction
    structure = junction.structure
    assert structure is not None
    if isinstance(source, Crystal):
        inner = atoms[center]
        vectors = np.zeros((0, 3)) if structure.cell is None else structure.cell
        inner.positions, inner.cell = (
            structure.positions,
            np.pad(vectors, [(0, 3 - len(vectors)), (0, 0)]),
        )
        inner.pbc = np.arange(3) < len(vectors)
        bond_terms, lines = bonds_of_tensor(
            inner, source.constants, source.required_third_order(_WORK)
        )
    else:
        kept = KeptCalculator(source if hasattr(source, "get_forces") else None)
        kept = source.source.calculator if isinstance(source, Molecule) else kept
        bond_terms, lines = bonds_of_calculator(atoms, center, kept.calls(_WORK), noise)
    return junction.replace(
        anharmonic=bond_terms, structure=replace(structure, report=(*structure.report, *lines))
    )
