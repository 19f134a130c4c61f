"""Cubic and quartic terms on the stretch of each near bond of a center."""

from collections.abc import Callable
from typing import Any

import numpy as np

from atomistic.calculators.force_calls import ForceCalls
from atomistic.constants.finite_differences import Noise
from atomistic.constants.force_constants import ForceConstants
from atomistic.constants.third_order import forces_at, step_for
from atomistic.structures.connectivity import pairs_within
from junction.anharmonic import Anharmonic
from junction.errors import InputError, ValidityWarning, choice, warn
from junction.numerics.arrays import Array, largest
from junction.runtime.extras import optional

_MORSE = 7 / 9  # g₄k/g₃² of a Morse potential
_PROBES = 12
_POOR = 0.8
Terms = tuple[list[Anharmonic], list[str]]
"""The terms, and the lines of their report."""


def wants_bonds(anharmonic: object) -> bool:
    return isinstance(anharmonic, str) and bool(choice("anharmonic", anharmonic, ["bonds"]))


def bonds_of_calculator(atoms: Any, center: Array, calls: ForceCalls, noise: Noise) -> Terms:
    """Move each end along its bond, and take differences of the force on the other end."""
    pairs, directions, _ = _near_bonds(atoms[center])
    if len(np.unique(pairs, axis=0)) < len(pairs):
        raise InputError(
            "Two bonds join the same atoms through different images, so a displacement cannot tell "
            "them apart. Use a wider cell, or a Crystal with order=3."
        )
    step, ends, each = (
        step_for(noise) * (1.7 if noise.force else 3.0),
        center[pairs],
        np.arange(len(pairs)),
    )
    stretches = step * np.array([-2, -1, 1, 2])
    pulls = np.zeros((len(pairs), 4))
    for side, sign in enumerate((-1, 1)):
        shifts = np.zeros((len(pairs), 4, len(atoms), 3))
        shifts[each, :, ends[:, side]] = sign * stretches[:, None] * directions[:, None]
        felt = forces_at(atoms, calls, shifts)[each, :, ends[:, 1 - side]]
        pulls += sign * np.einsum("bni,bi->bn", felt, directions) / 2
    cubic = pulls @ [1, -1, -1, 1] / (3 * step**2)
    quartic = pulls @ [-1, 2, -2, 1] / (2 * step**3)

    def mixed(one: Array, other: Array) -> Array:
        shifts = np.zeros((4, len(atoms), 3))
        shifts[:, center] = (
            step / 3 * np.array([one + other, one - other, other - one, -one - other])
        )
        return np.asarray(
            np.tensordot([-1, 1, 1, -1], forces_at(atoms, calls, shifts), 1)[center]
            / (2 * step / 3) ** 2
        )

    return _terms(len(center), pairs, directions, cubic, quartic, mixed, "from the calculator")


def bonds_of_tensor(center: Any, harmonic: ForceConstants, third: ForceConstants) -> Terms:
    """Take g₃ from third-order constants. They hold no g₄, so it is that of a Morse bond."""
    pairs, directions, vectors = _near_bonds(center)
    harmonic, third = (
        tensor.placed(center, partly=True) for tensor in (harmonic, third.symmetrised())
    )

    def along(constants: ForceConstants, *reached: int) -> Array:
        """Return each bond's block whose later atoms are its near (0) or far (1) end."""
        strengths = np.zeros(len(pairs))
        for number, (pair, direction, vector) in enumerate(
            zip(pairs, directions, vectors, strict=True)
        ):
            of_atom = constants.selected(constants.sites[:, 0] == pair[0])
            block = of_atom.values[
                np.abs(of_atom.vectors - np.outer(reached, vector)).max(axis=(1, 2)) < 0.05
            ].sum(axis=0)
            for _ in range(constants.order):
                block = block @ direction
            strengths[number] = block
        return strengths

    cubic, springs = (along(third, 0, 1) - along(third, 1, 1)) / 2, -along(harmonic, 1)

    def mixed(one: Array, other: Array) -> Array:
        mixture, (a, b, c) = np.zeros(one.shape), third.sites.T
        np.add.at(mixture, a, np.einsum("nijk,nj,nk->ni", third.values, one[b], other[c]))
        return mixture

    quartic = _MORSE * cubic**2 / np.maximum(springs, 0.01 * largest(springs))
    origin = "cubic from third-order constants, and quartic as of a Morse bond"
    return _terms(len(center), pairs, directions, cubic, quartic, mixed, origin)


def _near_bonds(atoms: Any) -> tuple[Array, Array, Array]:
    """A bond is about as short as its atoms' shortest, or as their covalent radii."""
    links, distances = pairs_within(atoms, 5.0)
    a, b, nearest = links[:, 0], links[:, 1], np.full(len(atoms), np.inf)
    np.minimum.at(nearest, a, distances)
    radii = optional("ase.data", "atoms").covalent_radii[atoms.numbers]
    near = (a < b) & (
        distances < 1.2 * np.maximum(np.maximum(nearest[a], nearest[b]), radii[a] + radii[b])
    )
    if not near.any():
        raise InputError("No bond lies wholly within the center; make it longer.")
    links = np.unique(links[near], axis=0)
    vectors = np.diff(atoms.positions[links[:, :2]], axis=1)[:, 0] + links[:, 2:] @ atoms.cell[:]
    return links[:, :2], vectors / np.linalg.norm(vectors, axis=1, keepdims=True), vectors


def _terms(
    count: int,
    pairs: Array,
    directions: Array,
    cubic: Array,
    quartic: Array,
    mixed: Callable[[Array, Array], Array],
    origin: str,
) -> Terms:
    """``mixed`` gives Ψuv. For random u and v, its mean square is the squared norm of Ψ."""
    signs = np.eye(count)[pairs[:, 1]] - np.eye(count)[pairs[:, 0]]
    vectors = (signs[:, :, None] * directions[:, None]).reshape(len(pairs), -1)
    whole = missed = 0.0
    for one, other in np.random.default_rng(3).normal(size=(_PROBES, 2, count, 3)):
        true = mixed(one, other).ravel()
        kept = (cubic * (vectors @ one.ravel()) * (vectors @ other.ravel())) @ vectors
        whole, missed = whole + true @ true, missed + np.sum((true - kept) ** 2)
    share = 1 - missed / whole if whole else 1.0
    lines = [
        f"Anharmonic bonds, {origin}: {len(pairs)}, with g₃ = {_span(cubic)} eV/Å³ and "
        f"g₄ = {_span(quartic)} eV/Å⁴.",
        f"They capture about {share:.0%} of the squared norm of the center's third-order tensor.",
    ]
    if share < _POOR:
        warn(
            f"The terms on the bonds capture only about {share:.0%} of the squared norm of the "
            "third-order tensor; angles and bonds to the leads hold the rest.",
            ValidityWarning,
        )
    return [
        Anharmonic(vector=vector, cubic=g3, quartic=g4)
        for vector, g3, g4 in zip(vectors.tolist(), cubic.tolist(), quartic.tolist(), strict=True)
    ], lines


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (values.min(), values.max())))
