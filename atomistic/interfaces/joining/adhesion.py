"""What holds the two sides together: the work to part them, and the stiffness between them."""

from typing import Any

import numpy as np

from atomistic.calculators.force_calls import ForceCalls
from atomistic.interfaces.joining.relaxation import relaxed
from atomistic.interfaces.joining.stacking import Half, Stacking
from junction.numerics.arrays import Array

_COPLANAR = 0.25  # Å


def work_of_separation(
    stacking: Stacking, calls: ForceCalls, depth: float, fmax: float
) -> tuple[float, float]:
    """Return the least work in eV to part it into relaxed surfaces, and where it parts.

    The terminations need not be the weakest plane: silicon (111) is joined across three bonds of
    each atom, and parts beside that, across one. The place is in Å, negative on the left.
    """
    halves, near, atoms = stacking.halves, stacking.near(depth), stacking.atoms
    cuts = [(0.0, stacking.sides == 0)]
    for side, half in enumerate(halves):
        for place in _planes_beside(half):
            crossed = np.zeros(len(atoms), bool)
            crossed[stacking.sides == side] = np.abs(half.atoms.positions[:, 2]) < place
            cuts.append((half.sign * place, (stacking.sides == 0) ^ crossed))

    def unrelaxed(left: Array) -> float:
        return sum(_energy(halves[0].boxed(atoms[part]), calls) for part in (left, ~left))

    apart = sum(
        _relaxed_energy(one.boxed(one.atoms), one.near(depth), calls, fmax) for one in halves
    )
    place, left = min(cuts, key=lambda cut: round(unrelaxed(cut[1]), 4)) if cuts[1:] else cuts[0]
    if place:
        other = sum(
            _relaxed_energy(halves[0].boxed(atoms[part]), near[part], calls, fmax)
            for part in (left, ~left)
        )
        apart, place = min((apart, 0.0), (other, place))
    return apart - _energy(atoms, calls), place


def _planes_beside(half: Half) -> list[float]:
    """Return the depths of the gaps below a face, before one like the face's own comes again."""
    levels = np.sort(np.abs(half.cell.positions[:, 2]))
    widths = np.diff(levels, append=half.cell.cell[2, 2])
    places = []
    for level, width in zip(levels[:-1], widths[:-1], strict=True):
        if abs(width - widths[-1]) < 0.05:
            break
        places += [float(level + width / 2)] * bool(width > _COPLANAR)
    return places


def _energy(atoms: Any, calls: ForceCalls) -> float:
    return float(calls.results([atoms], "energy")[0]["energy"])


def _relaxed_energy(atoms: Any, moving: Array, calls: ForceCalls, fmax: float) -> float:
    def forces(places: Array) -> Array:
        atoms.positions[moving] = places
        return np.asarray(calls.results([atoms], "energy")[0]["forces"][moving])

    if moving.any():
        atoms.positions[moving] = relaxed(forces, atoms.positions[moving], fmax, "A free surface")
    return _energy(atoms, calls)


def stiffness_across(stacking: Stacking, calls: ForceCalls, step: float) -> float:
    """Return the spring in eV/Å² against pulling the sides apart, with all its range."""
    pulled, right = [stacking.atoms.copy() for _ in range(2)], stacking.sides == 1
    for atoms, sign in zip(pulled, (1, -1), strict=True):
        atoms.positions[right, 2] += sign * step
    apart, pressed = (results["forces"][~right, 2].sum() for results in calls.results(pulled))
    return float(apart - pressed) / (2 * step)
