"""Which Bloch waves cross an interface, and into which waves they go."""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np
import scipy

from atomistic.constants.source import in_unit
from atomistic.interfaces.cells.unfolding import Unfolding
from atomistic.interfaces.scattering import Wave
from atomistic.interfaces.slab import Slab
from junction.errors import InputError
from junction.numerics.arrays import Array, adjoint, largest
from junction.units import PHYSICAL

_TRAVELLING = 1e-6  # the decay in a cell below which a wave travels, and waves are degenerate
_SPEED = 1e5 * PHYSICAL.frequency  # m/s
PROPERTIES = ("branch", "wave_number", "transverse", "velocity", "polarisation")


@dataclass(frozen=True, eq=False)
class Bloch:
    """Travelling waves of one lead that share a wave vector and a velocity, away from the center.

    ``patterns`` are their orthonormal columns on the small cell, and ``spread`` takes those to the
    first layer, with a flux of 1. ``phase`` leads from one layer to the next.
    """

    branches: Array
    vector: Array
    velocity: float
    patterns: Array
    spread: Array
    phase: complex


def travelling_waves(
    unfolding: Unfolding, lead: tuple[Array, ...], wave: Array, omega: float
) -> list[Bloch]:
    """Solve the small cell's own equation, which is a polynomial in the phase across that cell."""
    (onsite, hopping, _), levels, waves = lead, unfolding.levels, []
    spacing, powers = unfolding.step @ unfolding.normal / levels, np.arange(-levels, levels + 1)
    phases = 2 * np.pi * powers / powers.size
    for across in unfolding.transverse(wave):
        vectors = across + np.outer(phases / spacing, unfolding.normal)
        columns = unfolding.bloch(vectors)
        ahead = np.exp(1j * vectors @ unfolding.step)[:, None, None] * (
            adjoint(columns) @ hopping @ columns
        )
        sampled = adjoint(columns) @ onsite @ columns + ahead + adjoint(ahead)
        terms = np.tensordot(np.exp(-1j * np.outer(powers, phases)) / powers.size, sampled, 1)
        for phase, count in _real_phases(terms, omega**2):
            factors = np.exp(1j * phase * powers)
            squares, modes = np.linalg.eigh(np.tensordot(factors, terms, 1))
            branches = np.sort(np.argsort(np.abs(squares - omega**2))[:count])
            # Degenerate waves carry no flux between them only if their velocity is diagonal.
            slope = np.tensordot(1j * powers * factors, terms, 1)
            slopes, turn = np.linalg.eigh(adjoint(modes[:, branches]) @ slope @ modes[:, branches])
            vector = across + phase / spacing * unfolding.normal
            for degenerate in np.split(
                np.arange(count),
                1 + np.flatnonzero(np.diff(slopes) > _TRAVELLING * largest(slopes)),
            ):
                if abs(rate := slopes[degenerate].mean()) > 1e-7 * omega * largest(terms) ** 0.5:
                    spread = unfolding.bloch(vector[None])[0] / np.sqrt(abs(rate) / levels)
                    onward = np.exp(1j * vector @ unfolding.step)
                    waves.append(
                        Bloch(
                            branches[degenerate],
                            vector,
                            rate * spacing / (2 * omega),
                            modes[:, branches] @ turn[:, degenerate],
                            spread,
                            onward,
                        )
                    )
    return sorted(waves, key=lambda wave: wave.branches[0])


def _real_phases(terms: Array, square: float) -> list[tuple[float, int]]:
    """Return each θ at which Σ_j terms_j e^{ijθ} has this eigenvalue, and how many times."""
    size, scaled = terms.shape[1], terms / largest(terms)
    scaled[len(terms) // 2] -= square / largest(terms) * np.eye(size)
    whole = size * (len(terms) - 1)
    left, right = np.eye(whole, k=size, dtype=complex), np.eye(whole, dtype=complex)
    left[-size:], right[-size:, -size:] = -np.hstack(list(scaled[:-1])), scaled[-1]
    alpha, beta = scipy.linalg.eigvals(left, right, homogeneous_eigvals=True)
    on_circle = np.abs(np.abs(alpha) - np.abs(beta)) < _TRAVELLING * np.abs(beta)
    roots, phases = alpha[on_circle] / beta[on_circle], []
    while roots.size:
        alike = np.abs(roots - roots[0]) < _TRAVELLING
        phases.append((float(np.angle(roots[alike].mean())), int(alike.sum())))
        roots = roots[~alike]
    return phases


def scattered(
    slab: Slab, wave: Array, omega: float, source: int
) -> tuple[dict[str, Any], list[dict[str, Any]], list[Array]]:
    """Return the incoming waves' properties; and for each side the outgoing ones', and the shares.

    The shares have shape (incoming, outgoing).
    """
    if not slab.layers:
        raise InputError("This interface was stored without its atoms; build it again.")
    at_wave: Wave = slab.at(wave).condensed(omega)
    waves = [
        travelling_waves(cell, lead, wave, omega)
        for cell, lead in zip(slab.unfoldings, at_wave.leads, strict=True)
    ]
    incoming = [one for one in waves[source] if one.velocity < 0]
    outgoing = [[one for one in side if one.velocity > 0] for side in waves]
    surfaces = [g[0] for g in at_wave.surfaces(np.array([omega]))]

    def columns(group: list[Bloch], side: int) -> tuple[Array, Array]:
        parts = [one.spread @ one.patterns for one in group]
        phases = np.repeat([one.phase for one in group], [one.branches.size for one in group])
        return np.hstack([surfaces[side][:, :0], *parts]), phases

    arriving, phases = columns(incoming, source)
    _, hopping, coupling = at_wave.leads[source]
    # The wave in the lead by itself, which reflects it all.
    standing = arriving - surfaces[source] @ adjoint(hopping) @ (arriving / phases)
    matrix = (omega**2 + 1e-14j) * np.eye(len(at_wave.center)) - at_wave.center
    matrix -= sum(c @ g @ adjoint(c) for (*_, c), g in zip(at_wave.leads, surfaces, strict=True))
    center, amplitudes = np.linalg.solve(matrix, coupling @ standing), []
    for side, ((_, hopping, coupling), green) in enumerate(
        zip(at_wave.leads, surfaces, strict=True)
    ):
        first = green @ adjoint(coupling) @ center + (standing - arriving if side == source else 0)
        leaving, onward = columns(outgoing[side], side)
        back = adjoint(hopping) @ first
        # The flux between two solutions singles out each travelling wave, past all that decay.
        amplitudes.append(
            adjoint(leaving) @ hopping @ green @ back - adjoint(leaving * onward) @ back
        )

    # Among degenerate waves, take those that cross independently: then no choice is left.
    def turns(group: list[Bloch], overlaps: Array) -> Array:
        bounds = np.cumsum([0, *(one.branches.size for one in group)])
        blocks = [np.linalg.eigh(-overlaps[a:b, a:b])[1] for a, b in pairwise(bounds)]
        return np.asarray(scipy.linalg.block_diag(np.zeros((0, 0)), *blocks))

    entering = turns(incoming, adjoint(amplitudes[1 - source]) @ amplitudes[1 - source])
    described, shares = [], []
    for side, (group, values) in enumerate(zip(outgoing, amplitudes, strict=True)):
        ranked = values @ entering / np.arange(1, len(entering) + 1)  # or ties would leave a choice
        turn = turns(group, ranked @ adjoint(ranked))
        described.append(_properties(group, turn, slab.unfoldings[side], side))
        shares.append(np.abs(adjoint(turn) @ values @ entering).T ** 2)
    return _properties(incoming, entering, slab.unfoldings[source], source), described, shares


def _properties(group: list[Bloch], turn: Array, unfolding: Unfolding, side: int) -> dict[str, Any]:
    """Wave numbers and velocities count from left to right."""
    rows, start, sign = [], 0, 2 * side - 1
    for one in group:
        columns, start = slice(start, start + one.branches.size), start + one.branches.size
        vector, patterns = (
            unfolding.in_first_zone(one.vector),
            one.patterns @ turn[columns, columns],
        )
        along = vector @ unfolding.normal
        direction = vector / np.linalg.norm(vector) if largest(vector) > 1e-9 else unfolding.normal
        lengthwise = (np.abs(direction @ patterns.reshape(-1, 3, patterns.shape[1])) ** 2).sum(
            axis=0
        )
        sideways = float(np.linalg.norm(vector - along * unfolding.normal))
        rows += [
            (b, sign * along, sideways, sign * one.velocity * _SPEED, p)
            for b, p in zip(one.branches, lengthwise, strict=True)
        ]
    table = np.reshape(rows, (-1, len(PROPERTIES))).T
    return dict(zip(PROPERTIES, [table[0].astype(int), *table[1:]], strict=True))


def mode_table(slab: Slab, waves: Array, omega: float, source: int) -> Any:
    """Return the table of ``Interface.mode_transmission``, for all waves that fold onto one."""
    import pandas as pd  # it is slow to import

    incoming, outgoing, shares = zip(
        *(scattered(slab, group, omega, source) for group in waves), strict=True
    )
    columns = {name: np.concatenate([group[name] for group in incoming]) for name in PROPERTIES}
    apart: dict[str, Array] = {}
    described = {}
    for total, each, side in (
        ("transmission", "transmitted", 1 - source),
        ("reflection", "reflected", source),
    ):
        blocks = scipy.linalg.block_diag(np.zeros((0, 0)), *(share[side] for share in shares))
        columns[total] = blocks.sum(axis=1).clip(0, 1)
        apart |= {f"{each}_{number}": block for number, block in enumerate(blocks.T)}
        described[each] = {
            name: np.concatenate([group[side][name] for group in outgoing]).tolist()
            for name in PROPERTIES
        }
    table = pd.DataFrame(columns | apart)
    table.attrs = described
    return table


def along_normal(slab: Slab, frequencies: Array) -> dict[str, Array]:
    """Return the incoming waves of both sides whose wave vector has no part along the plane."""
    rows = []
    for side, omega in product((0, 1), frequencies):
        incoming, _, shares = scattered(slab, np.zeros(len(slab.across)), omega, side)
        terahertz, crossing = (
            float(in_unit(omega**2, "THz")),
            shares[1 - side].sum(axis=1).clip(0, 1),
        )
        rows += [
            (
                ("left", "right")[side],
                incoming["branch"][n],
                abs(incoming["wave_number"][n]),
                terahertz,
                crossing[n],
            )
            for n in np.flatnonzero(incoming["transverse"] < 1e-6)
        ]
    names = ("side", "branch", "wave_number (1/Å)", "frequency (THz)", "transmission")
    return {name: np.array([row[n] for row in rows]) for n, name in enumerate(names)}


def branch_transmissions(slab: Slab, wave: Array, omega: float) -> Array:
    """Return the transmission of each of the left crystal's branches, at a wave and a frequency."""
    incoming, _, shares = scattered(slab, wave, omega, 0)
    return np.bincount(
        incoming["branch"], shares[1].sum(axis=1), 3 * (slab.unfoldings[0].sites.max() + 1)
    )
