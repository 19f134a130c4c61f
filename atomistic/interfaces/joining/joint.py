"""The force constants of a relaxed stacking, and what a user should know of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from atomistic.calculators.force_calls import KeptCalculator
from atomistic.constants.crystal import Crystal
from atomistic.constants.finite_differences import DISPLACEMENT, Noise, force_responses
from atomistic.constants.force_constants import ForceConstants
from atomistic.constants.lattice import blocks_of_supercell
from atomistic.constants.source import Source, in_unit
from atomistic.constants.sum_rule import with_self_terms
from atomistic.cutting.layers import Layers
from atomistic.interfaces.building import slab_of_structure
from atomistic.interfaces.joining.adhesion import stiffness_across, work_of_separation
from atomistic.interfaces.joining.bulks import share_beyond
from atomistic.interfaces.joining.search import SIDES, Search
from atomistic.interfaces.joining.size import Size
from atomistic.interfaces.joining.stacking import Stacking
from atomistic.interfaces.slab import Slab
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array, adjoint, largest

_SLOW = 0.01  # of the band top: an imaginary frequency below this is within the errors
HELD_FORCE = 0.02  # eV/Å


@dataclass(frozen=True, eq=False)
class Joint:
    """How two bulks were joined.

    Attributes
    ----------
    crystals
        The two strained bulks, in the frame of the interface.
    strains : (2, dimensions)
        Each side's principal strains in the plane.
    twist
        The least angle between the two sides' shortest lattice vectors, in degrees.
    orientation, termination, shift, gap
        As ``between`` takes them, after relaxing.
    adhesion
        The work to part the two into relaxed surfaces, in J/m², or in J/m for sheets. They part
        at their terminations, or at a weaker plane just beside them.
    parting
        Where that is, in Å from the faces; negative on the left.
    polarity
        −1 if the right crystal was turned over, and else 1.
    facing, distance
        The elements of the closest two atoms across the plane, and their distance in Å.
    residual_force, held_force
        In eV/Å: the largest on an atom that was relaxed, and on one that was held.
    lowest_frequency
        In THz, of the center between leads that are held still. If the whole interface has an
        imaginary mode, it is that, as a negative number.
    reach
        Beyond this distance in Å, force constants were dropped.
    """

    crystals: tuple[Crystal, ...] = field(repr=False)
    strains: Array
    twist: float
    orientation: int
    termination: tuple[int, ...]
    shift: Array
    gap: float
    adhesion: float
    residual_force: float
    held_force: float
    lowest_frequency: float
    reach: float
    parting: float = 0.0
    polarity: int = 1
    facing: tuple[str, ...] = ()
    distance: float = math.nan


class Relaxed:
    """The stacking from which mixed samples start. A pickled copy loses it with the calculator."""

    def __init__(self, state: tuple[Search, Stacking] | None = None) -> None:
        self._state = state

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def state(self) -> tuple[Search, Stacking]:
        if self._state is None:
            raise InputError("Mixing needs the calculator, which a pickled interface has lost.")
        return self._state


def joined(search: Search) -> tuple[Slab, Any, Joint, Relaxed]:
    """Return the slab with its report, the relaxed atoms, their numbers, and how they were made."""
    search, stacking = search.with_best_polarity()
    calls, choices = search.calls, search.choices
    for _ in range(2 * (choices.depth is None)):
        if stacking.residual_forces(calls, search.depth)[1] > HELD_FORCE:
            search.depth *= 1.5
            stacking = stacking.deepened(search.depth).relaxed(
                calls, search.depth, search.sliding, max(3e-3, choices.fmax)
            )
    stacking, slab, atoms, lowest = settled(search, stacking)
    cell, halves = search.orientations[stacking.labels[0]], stacking.halves
    work, parting = work_of_separation(stacking, calls, search.depth, max(3e-3, choices.fmax))
    shift = stacking.relaxed_shift
    joint = Joint(
        tuple(search.crystals(cell)),
        cell.strains,
        cell.twist,
        stacking.labels[0],
        stacking.labels[1:],
        (shift @ np.linalg.pinv(halves[0].lattice)).round(4) % 1,
        float(shift[2]),
        work / cell.size * scipy.constants.e * 1e10**search.dimensions,
        *stacking.residual_forces(calls, search.depth),
        float(in_unit(np.array(lowest), "THz")),
        search.reach,
        parting,
        search.polarity,
        *stacking.nearest_pair(),
    )
    report = _report(search, joint)
    report += lines_of_relaxing(search, stacking, joint.crystals, lowest, slab.top)
    report.insert(-3, _line_of_adhesion(search, joint))
    return replace(slab, report=(*report, *slab.report)), atoms, joint, Relaxed((search, stacking))


def settled(search: Search, stacking: Stacking) -> tuple[Stacking, Slab, Any, float]:
    """Return the relaxed stacking, its slab, its atoms as they are shown, and its least ω²."""
    for attempt in range(3):
        stacking = stacking.relaxed(search.calls, search.depth, search.sliding, search.choices.fmax)
        slab, atoms = _slab(search, stacking)
        lowest, push = _lowest_mode(slab)
        near, center = stacking.near(search.depth), stacking.parts == 0
        if push is None or not near.any() or attempt == 2 or len(push) != center.sum():
            break
        # Forces vanish on a saddle too, and symmetry keeps the atoms there.
        moves = np.array(stacking.moves)
        moves[center] += 0.15 * push / largest(push) * near[center, None]
        stacking = replace(stacking, moves=moves)
    return stacking, slab, atoms, lowest


def _slab(search: Search, stacking: Stacking) -> tuple[Slab, Any]:
    """Pairs within the center are computed. All others are the bulk's, so the leads fit exactly."""
    atoms, parts, sides, reach = stacking.atoms.copy(), stacking.parts, stacking.sides, search.reach
    center, heights = np.flatnonzero(parts == 0), atoms.positions[:, 2]
    felt = (heights > heights[center].min() - reach) & (heights < heights[center].max() + reach)
    order = np.append(center, np.flatnonzero(felt & (parts > 0)))
    cell = stacking.halves[0].boxed(atoms[order])
    counts = np.ceil((2 * reach + 0.3) / cell.cell.lengths()).astype(int)
    large = cell.repeat(np.where(np.arange(3) < search.dimensions, counts, 1))
    rows, noise = force_responses(
        large, search.calls, center.size, search.choices.displacement, reach
    )
    rows = np.pad(rows.swapaxes(1, 2), [(0, len(cell) - center.size), *[(0, 0)] * 3])
    constants = blocks_of_supercell(cell, large, cell.positions, rows)[0].constants
    kept = (constants.sites < center.size).all(axis=1) & (
        np.linalg.norm(constants.vectors[:, 0], axis=1) < reach
    )
    constants = (
        replace(constants, atoms=atoms, sites=order[constants.sites]).selected(kept).symmetrised()
    )
    for side, half in enumerate(stacking.halves):
        ideal, step = half.boxed(half.atoms), half.crystal.atoms.cell[2]
        ideal.cell[2] = step * (half.cells + 2 * half.crystal.layer_thickness(2))
        bulk = replace(half.crystal.constants, atoms=half.cell).placed(ideal)
        bulk = bulk.selected((bulk.offsets[:, 0, 2] == 0) & half.parts[bulk.sites].any(axis=1))
        constants = constants.merged(replace(bulk, sites=bulk.sites + np.argmax(sides == side)))
    constants = with_self_terms(constants.selected(constants.spans > 0))
    for contact in stacking.contacts():
        _check_bonds_across(search, contact, constants, noise)
    layers = [
        [np.flatnonzero((sides == side) & (parts == n)).tolist() for n in (1, 2)] for side in (0, 1)
    ]
    leads = [Layers(first, second, 0) for first, second in layers]
    atoms.pbc = np.arange(3) < search.dimensions
    crystal = Crystal(atoms, constants.blocks, source=Source(noise=noise))
    slab = slab_of_structure(
        atoms, crystal, center.tolist(), leads, None, True, None, None, DISPLACEMENT
    )
    assert slab.scatterers is not None
    kept = KeptCalculator(search.calls)
    slab = replace(
        slab, scatterers=replace(slab.scatterers, structure=stacking.atoms, calculator=kept)
    )
    shown = stacking.atoms.copy()
    shown.set_tags((2 * sides - 1) * parts)
    shown.positions[:, 2] += shown.cell[2, 2] / 2 - heights.mean()
    return slab, shown


def _check_bonds_across(
    search: Search, stacking: Stacking, constants: ForceConstants, noise: Noise
) -> None:
    """The reach suits the bulks, but the bonds between the two may be longer than any in them."""
    across = np.diff(stacking.sides[constants.sites], axis=1)[:, 0] == 1
    kept = -float(constants.values[across, 2, 2].sum())
    if not constants.sizes[across].any():
        raise InputError(
            f"No force constant within the reach of {search.reach:.3g} Å joins the two sides, "
            f"whose closest atoms are {stacking.nearest_pair()[1]:.3g} Å apart. Raise reach, and "
            "check that the calculator has a term between their elements."
        )
    whole = stiffness_across(stacking, search.calls, max(noise.displacement, 1e-3))
    if abs(kept - whole) > 0.1 * abs(whole) + 5 * noise.constant * math.sqrt(across.sum()):
        warn(
            f"The force constants within {search.reach:.3g} Å give the bond between the two sides "
            f"a stiffness of {kept:.3g} eV/Å², but it has {whole:.3g}; raise reach.",
            ValidityWarning,
        )


def _lowest_mode(slab: Slab) -> tuple[float, Array | None]:
    """Return the least ω², and that mode's displacements if the cell is unstable by itself."""
    rate, held, unstable, push = _SLOW * slab.top, np.inf, 0.0, None
    for wave in np.ndindex(*[6] * len(slab.across)):
        at_wave = slab.at(np.array(wave) / 6)
        matrix = at_wave.center + sum(
            c @ g[0] @ adjoint(c)
            for (*_, c), g in zip(
                at_wave.leads, at_wave.surfaces(np.array([1j * rate])), strict=True
            )
        )
        squares, modes = np.linalg.eigh(matrix if any(wave) else matrix.real)
        held = min(held, np.linalg.eigvalsh(at_wave.center)[0])
        if squares[0] < -(rate**2):
            unstable = min(unstable, squares[0])
            push = push if any(wave) else modes[:, 0].reshape(-1, 3)
    return unstable or float(held), push


def _report(search: Search, joint: Joint) -> list[str]:
    cell, choices = search.orientations[joint.orientation], search.choices
    lines = []
    for side, bulk, count, strains in zip(
        SIDES, search.bulks, cell.counts, joint.strains, strict=True
    ):
        formula = f"{bulk.atoms.get_chemical_formula(empirical=True)} {bulk.plane}".strip()
        percent = " and ".join(f"{100 * strain.round(4) + 0.0:+.2f}%" for strain in strains)
        lines.append(f"The {side} side is {formula}: {count} of its cells, strained by {percent}.")
        lines += bulk.notes(side)
        if bulk.is_polar:
            turned = side == "right" and joint.polarity == -1
            lines.append(
                f"The {side} side is polar, and "
                + (
                    "was turned over."
                    if turned
                    else "shows its other face if its indices are negated."
                )
            )
    if choices.twist is not None:
        lines.append(f"The right side is turned by {choices.twist:g}° about the normal.")
    lines += [
        f"Common cell {choices.cell} has {cell.size:.4g} {search.size_unit}, and a twist of "
        f"{joint.twist:.1f}°.",
        f"They meet in orientation {joint.orientation} of 0 to {len(search.orientations) - 1}, "
        f"with termination {joint.termination}, shift "
        f"({', '.join(f'{component:.3f}' for component in joint.shift)}) and a gap of "
        f"{joint.gap:.3f} Å.",
        f"{joint.facing[0]} on the left faces {joint.facing[1]} on the right, at "
        f"{joint.distance:.3f} Å.",
    ]
    return lines


def _line_of_adhesion(search: Search, joint: Joint) -> str:
    return (
        f"The adhesion energy is {joint.adhesion:.4g} J/m{'²' * (search.dimensions - 1)}"
        + f", at the weakest plane, {abs(joint.parting):.3g} Å into the {SIDES[joint.parting > 0]}"
        * bool(joint.parting)
        + "."
    )


def lines_of_relaxing(
    search: Search, stacking: Stacking, crystals: Sequence[Crystal], lowest: float, top: float
) -> list[str]:
    """Describe the forces that are left, the least ω² and the reach, and warn of each."""
    calls, choices, reach = search.calls, search.choices, search.reach
    residual, held = stacking.residual_forces(calls, search.depth)
    dropped = max(share_beyond(crystal, reach) for crystal in crystals)
    terahertz = float(in_unit(np.array(lowest), "THz"))
    lines = [
        *[f"The pressure is {choices.pressure:g} GPa."] * bool(choices.pressure),
        f"Of {len(stacking.atoms)} atoms, {stacking.near(search.depth).sum()} were relaxed, to a "
        f"depth of {search.depth:.3g} Å. The residual force is {residual:.1e} eV/Å, "
        f"and {held:.1e} on those that were held.",
        f"The lowest frequency is {abs(terahertz):.3g}"
        + ("i THz." if terahertz < 0 else " THz, with the leads held still."),
        f"Force constants reach {reach:.3g} Å, which drops {dropped:.2%} of their second moment.",
        f"The calculator was called {calls.made} times, and {calls.reused} calls were reused.",
    ]
    if held > HELD_FORCE and choices.depth != 0:
        warn(
            f"An atom beyond the relaxed ones feels {held:.2g} eV/Å; raise depth from "
            f"{search.depth:.3g} Å.",
            ValidityWarning,
        )
    if dropped > 0.03:
        warn(
            f"The force constants beyond {reach:.3g} Å hold {dropped:.0%} of the second "
            f"moment along some axis, so a speed of sound may be off by {dropped / 2:.0%}; "
            "raise reach.",
            ValidityWarning,
        )
    if lowest < -((_SLOW * top) ** 2):
        warn(
            f"The interface has an imaginary mode at {-terahertz:.3g}i THz, and would "
            "reconstruct in a larger cell; its conductance is that of this unstable structure.",
            ValidityWarning,
        )
    return lines


def candidate_table(search: Search, count: int) -> dict[str, Any]:
    """Return the columns of ``Interface.candidates``. The costs assume a reach of 6 Å."""
    rows = []
    for alike in search.cells(count):
        cell = alike[0]
        size = Size.of(search.bulks, cell, search.choices.depth, search.choices.reach)
        rows.append(
            {
                f"size ({search.size_unit})": cell.size,
                "left_cells": cell.counts[0],
                "right_cells": cell.counts[1],
                **{
                    f"{side}_strain": strains[np.abs(strains).argmax()]
                    for side, strains in zip(SIDES, cell.strains, strict=True)
                },
                "twist": cell.twist,
                "orientations": len(alike),
                "center_atoms": size.center,
                "most_force_calls": size.calls,
                "atoms_in_a_call": size.atoms_in_a_call,
            }
        )
    return {
        "cell": list(range(len(rows))),
        **{name: [row[name] for row in rows] for name in rows[0]},
    }
