"""A molecule between baths."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from atomistic.constants.findings import Findings, chosen_pinning, warn_if_implausible
from atomistic.constants.hessians import (
    atom_list,
    coordinates_of,
)
from atomistic.constants.molecule import Molecule
from atomistic.cutting.anharmonic import with_anharmonic
from junction.errors import InputError
from junction.leads.bath import Bath
from junction.leads.densities import Density
from junction.numerics.arrays import largest
from junction.reading.quantities import quantity
from junction.runtime import checks
from junction.stability import curing_pinning, pinning_remedy
from junction.structure import Structure
from junction.system import Junction
from junction.units import PHYSICAL


@dataclass(frozen=True)
class Contact:
    """Atoms that touch a reservoir. Each direction of each atom gets a bath of its own.

    Parameters
    ----------
    atoms
        Counted from 0.
    density
        Such as ``Debye``; its friction is the damping rate of these atoms.
    spring
        Ties them to their places, in eV/Å². Without it the molecule can drift.
    temperature, name, cutoff, switch, occupation
        As for ``ChainLead``.
    """

    atoms: Sequence[int]
    density: Density
    temperature: float | str | Callable[[float], float]
    spring: float | str = 0.0
    name: str | None = None
    cutoff: float | str | None = None
    switch: Callable[[float], float] | None = None
    occupation: Callable[[float], float] | None = None


def between_baths(
    molecule: Molecule,
    contacts: Sequence[Contact],
    pinning: float | str | None,
    anharmonic: object,
    **options: Any,
) -> Junction:
    """Do ``Molecule.junction``; the ``options`` are those of ``Junction``."""
    if (
        not isinstance(contacts, Sequence)
        or not contacts
        or not all(isinstance(c, Contact) for c in contacts)
    ):
        raise InputError(
            f"contacts is {contacts!r}; give a list of Contact(atoms, density, temperature)."
        )
    masses, rigid = np.repeat(molecule.atoms.get_masses(), 3), molecule.rigid_modes
    projector = np.eye(masses.size) - rigid @ rigid.T
    matrix, held = projector @ molecule.weighted @ projector, np.zeros(masses.size)
    groups = [
        np.unique(atom_list(f"contacts[{n}].atoms", c.atoms, len(molecule.atoms)))
        for n, c in enumerate(contacts)
    ]
    leads = []
    for contact, group in zip(contacts, groups, strict=True):
        coordinates = coordinates_of(group)
        spring = checks.non_negative(
            "A contact's spring", quantity("A contact's spring", contact.spring, "spring", True)
        )
        matrix[coordinates, coordinates] += spring / masses[coordinates]
        shared: Any = {
            key: getattr(contact, key)
            for key in ("temperature", "cutoff", "switch", "name", "occupation")
        }
        leads.append(Bath([{j: 1.0} for j in coordinates], contact.density, **shared))
        held[coordinates] = 1.0

    findings = Findings(largest(molecule.hessian))
    findings.lines += (*molecule.source.assumed, *molecule.source.noise.report)
    # A rotation that moves no contact atom feels nothing, and so has no thermal state.
    loose = rigid @ scipy.linalg.null_space(held[:, None] * rigid, 1e-6) if molecule.free else rigid
    rest = scipy.linalg.null_space(loose.T) if loose.size else np.eye(masses.size)
    squares = np.linalg.eigvalsh(rest.T @ matrix @ rest)
    rate, top = (
        math.sqrt(max(0.0, square)) * PHYSICAL.frequency for square in (-squares[0], squares[-1])
    )
    rate *= squares[0] < -1e-12 * squares[-1]
    warn_if_implausible(findings.scale, top)
    chosen = chosen_pinning(pinning, rate, top, findings)
    if rate and rate >= chosen:
        raise InputError(
            "The molecule has an imaginary mode at "
            f"{PHYSICAL.show_frequency(rate * PHYSICAL.time, True)}, so it has no thermal "
            f"state. Relax it further. {pinning_remedy(curing_pinning(rate))}"
        )
    if loose.size:
        square = squares[squares > 1e-9 * squares[-1]].min()
        matrix += square * loose @ loose.T
        findings.add(
            f"{loose.shape[1]} free rotation(s) about the contacts exchange no energy with "
            f"anything, and are held at {PHYSICAL.show_frequency(math.sqrt(square))}."
        )
    matrix += (chosen * PHYSICAL.time) ** 2 * np.eye(masses.size)

    positions = molecule.atoms.get_positions()
    ends = [positions[group].mean(axis=0) for group in groups[:2]]
    axes = (ends[-1] - ends[0], positions.mean(axis=0) - ends[0], np.eye(3)[0])
    axis = next(vector for vector in axes if largest(vector) > 1e-6)
    structure = Structure(
        tuple(molecule.atoms.get_chemical_symbols()), positions, axis, tuple(findings.lines), chosen
    )
    matrix = (matrix + matrix.T) / 2 * np.sqrt(np.outer(masses, masses))
    junction = Junction(
        matrix, leads, units="physical", masses=masses, structure=structure, **options
    )
    everyone = np.arange(len(molecule.atoms))
    return with_anharmonic(
        junction, anharmonic, molecule, molecule.atoms, everyone, molecule.source.noise
    )
