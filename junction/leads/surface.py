"""The surface Green's function of a semi-infinite periodic lead, by the cheapest route that holds.

Decimation is fast away from the real axis. Near it, g comes from the lead's waves, by an
eigenproblem on the range of the hopping block. Each answer is tested in g's own equation. What
fails, as at a band edge where two waves merge, goes to an ordered Schur basis, which needs neither
eigenvectors nor an inverse of the hopping block.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy
from scipy.linalg import LinAlgError, ordqz

from junction.errors import AccuracyError
from junction.numerics.arrays import EPSILON, Array, adjoint, batches, largest

_SHIFT = -0.43  # off the unit circle, where the travelling waves are
_RESIDUAL = 2e-12
_CLOSEST_WAVES = 3e-4


class Lattice:
    """A row of equal cells with Hermitian blocks. Uncoupled directions are solved apart.

    With a first axis, the blocks are those of several rows. Small rows are faster together,
    because threads then wait less for the GIL.
    """

    def __init__(self, onsite: Array, hopping: Array) -> None:
        self._shape, self._real = onsite.shape, np.isrealobj(onsite) and np.isrealobj(hopping)
        onsite, hopping = (block.reshape(-1, *block.shape[-2:]) for block in (onsite, hopping))
        self._parts = [
            (rows[:, None, None, None], group, cells)
            for group in _uncoupled_groups(((onsite != 0) | (hopping != 0)).any(axis=0))
            for rows, cells in _by_rank(
                onsite[:, group[:, None], group], hopping[:, group[:, None], group]
            )
        ]

    def surfaces(self, frequencies: Array, sides: int = 1) -> Array:
        """Return the retarded g = [ω² − K₀₀ − K₀₁ g K₀₁†]⁻¹, as (sides, [rows,] frequencies, n, n).

        The second side is the half that runs the other way. Complex blocks need Re ω ≥ 0.
        """
        squares = (np.abs(frequencies.real) + 1j * frequencies.imag) ** 2
        *several, size, _ = self._shape
        green = np.zeros((sides, math.prod(several), frequencies.size, size, size), complex)
        numbers = np.arange(frequencies.size)[:, None, None]
        for rows, sites, cells in self._parts:
            for part in batches(frequencies.size, rows.size * sites.size**2, 2**15):
                of_group = cells.surfaces(squares[part], sides)
                if rows.size * sites.size == green.shape[1] * size:  # a plain copy is faster
                    green[:, :, part] = of_group
                else:
                    green[:, rows, numbers[part], sites[:, None], sites] = of_group
        green = green.reshape(sides, *several, frequencies.size, size, size)
        if not self._real:
            return green
        np.conjugate(green, out=green, where=frequencies.real[:, None, None] < 0)
        symmetric: Array = (green + green.mT) / 2
        return symmetric


def _uncoupled_groups(linked: Array) -> list[Array]:
    if not linked.all(axis=1).any():  # the search takes as long as ten frequencies
        count, labels = scipy.sparse.csgraph.connected_components(linked, directed=False)
        if count < 8:
            return [np.flatnonzero(labels == n) for n in range(count)]
    return [np.arange(len(linked))]


def _by_rank(onsite: Array, hopping: Array) -> Iterator[tuple[Array, "_Cells"]]:
    """Yield the rows whose hopping blocks have the same rank, and their cells."""
    norms = np.abs(onsite).max(axis=(1, 2)) + 2 * np.abs(hopping).max(axis=(1, 2))
    norms = np.where(norms, norms, 1.0)[:, None, None]
    onsite, hopping = onsite / norms, hopping / norms
    left, strengths, right = np.linalg.svd(hopping)
    ranks, roots = (strengths > 1e-14).sum(axis=1), np.sqrt(strengths)[:, None]
    for rank in set(ranks.tolist()):
        rows = np.flatnonzero(ranks == rank)
        u, v = ((factor * roots)[rows, :, :rank] for factor in (left, adjoint(right)))
        yield rows, _Cells(norms[rows], onsite[rows], hopping[rows], u, v)


class _Cells:
    """Blocks over their ``norms``, with K₀₁ = U V†. ``rows`` names the row of each matrix."""

    def __init__(self, norms: Array, onsite: Array, hopping: Array, u: Array, v: Array) -> None:
        self._norms, self._onsite = norms[:, None], onsite[:, None]
        self._hoppings, self._factors = np.array([hopping, adjoint(hopping)]), np.array([u, v])
        self._pencil = _SHIFT * self._hoppings[0] + self._hoppings[1] / _SHIFT
        self._read = adjoint(np.concatenate([v, u / _SHIFT], axis=2))
        self._fed = np.concatenate([u, -v / _SHIFT], axis=2)

    def surfaces(self, squares: Array, sides: int) -> Array:
        squares, one = squares[:, None, None] / self._norms, np.eye(self._onsite.shape[-1])
        shifted = (squares if squares.imag.any() else squares.real) * one - self._onsite
        shape = (sides, *shifted.shape)
        if not self._factors.size:
            return np.broadcast_to(np.linalg.inv(shifted + 1e-100j * one) / self._norms, shape)
        rows = np.arange(len(shifted)).repeat(shifted.shape[1])
        shifted, squares = shifted.reshape(-1, *one.shape), squares.ravel()
        green = np.zeros((sides, *shifted.shape), complex)
        pending = np.ones(green.shape[:2], bool)
        off_axis = np.where(squares.real < 0, np.abs(squares), squares.imag) > 1e-7
        for method, suited in ((self._decimated, off_axis), (self._from_waves, True)):
            if not (chosen := pending.any(axis=0) & suited).any():
                continue
            onsites, hoppings = shifted[chosen], self._hoppings[:, rows[chosen]]
            with suppress(LinAlgError), np.errstate(all="ignore"):
                solved = method(onsites, rows[chosen], sides)
                residual = (
                    onsites - hoppings[:sides] @ solved @ hoppings[::-1][:sides]
                ) @ solved - one
                allowed = _RESIDUAL * np.minimum(np.abs(solved).max(axis=(2, 3), initial=1), 100)
                green[:, chosen] = solved
                pending[:, chosen] = ~(np.abs(residual).max(axis=(2, 3)) < allowed)
        for side, number in zip(*pending.nonzero(), strict=True):
            hopping = self._hoppings[side, rows[number]]
            green[side, number] = _from_outgoing_waves(shifted[number], hopping)
        return green.reshape(shape) / self._norms

    def _decimated(self, shifted: Array, rows: Array, sides: int) -> Array:
        """Remove every second cell, again and again, until the cells that remain are uncoupled."""
        surfaces, bulk = np.array([shifted, shifted]), shifted
        forward, backward = self._hoppings[:, rows]
        active = np.arange(len(shifted))
        for _ in range(45):
            inverse = np.linalg.inv(bulk)
            ahead, behind = forward @ inverse, backward @ inverse
            changes = np.array([ahead @ backward, behind @ forward])
            surfaces[:, active] -= changes
            bulk, forward, backward = bulk - changes.sum(axis=0), ahead @ forward, behind @ backward
            coupled = np.abs(forward).max(axis=(1, 2)) * np.abs(backward).max(axis=(1, 2)) > 1e-22
            active, bulk, forward, backward = (
                block[coupled] for block in (active, bulk, forward, backward)
            )
            if not active.size:
                break
        return np.linalg.inv(surfaces[:sides])

    def _from_waves(self, shifted: Array, rows: Array, sides: int) -> Array:
        """A wave u_n = λⁿu is known by a = V†u_n and b = U†u_{n−1}.

        These are eigenvectors, to the eigenvalue 1/(σ − λ), of a matrix twice the rank in size.
        """
        rank = self._factors.shape[-1]
        matrix = self._read[rows] @ np.linalg.solve(self._pencil[rows] - shifted, self._fed[rows])
        matrix[:, rank:, rank:] += np.eye(rank) / _SHIFT
        values, vectors = np.linalg.eig(matrix)
        phases = _SHIFT - 1 / (values + 1e-100)
        decay = np.log(np.abs(phases) + 1e-100)
        flux = (vectors[:, rank:].conj() * vectors[:, :rank]).sum(axis=1).imag
        outwardness = np.where(np.abs(decay) < 1e-7, 1e-8 * np.sign(flux), decay)
        order = np.arange(len(values))[:, None], np.argsort(outwardness, axis=1)
        phases, outwardness, vectors = phases[order], outwardness[order], vectors.mT[order].mT
        gaps = np.abs(phases[:, :rank, None] - phases[:, None, rank:]).min(axis=(1, 2))
        clear = (
            (outwardness[:, rank - 1] < 0) & (outwardness[:, rank] > 0) & (gaps > _CLOSEST_WAVES)
        )
        green = np.full((sides, *shifted.shape), np.nan, complex)
        shifted, a, b = shifted[clear], vectors[clear, :rank], vectors[clear, rank:]
        factors, hoppings = self._factors[:, rows[clear]], self._hoppings[:, rows[clear]]
        halves = (a[..., :rank], b[..., :rank]), (b[..., rank:], a[..., rank:])
        for side, (beyond, here) in enumerate(halves[:sides]):
            ratio = np.linalg.solve(here.mT, beyond.mT).mT
            surface = np.linalg.inv(shifted - factors[side] @ ratio @ adjoint(factors[side]))
            # Waves that decay within a cell have poor eigenvectors; adding a cell damps that error.
            self_energy = hoppings[side] @ surface @ hoppings[1 - side]
            green[side, clear] = np.linalg.inv(shifted - self_energy)
        return green


def _from_outgoing_waves(shifted: Array, hopping: Array) -> Array:
    """A damping just above rounding error moves outgoing waves inside the unit circle."""
    size = len(shifted)
    one, none = np.eye(size), np.zeros((size, size))
    right = np.block([[one, none], [none, hopping]])
    for damping in EPSILON * 4 * 10.0 ** np.arange(10):
        damped = shifted + 1j * damping * one
        left = np.block([[none, one], [-adjoint(hopping), damped]])
        try:
            _, _, alpha, beta, _, basis = ordqz(left, right, "iuc", "complex", check_finite=False)
            if not _separated(alpha, beta):
                continue
            here, beyond = basis[:size, :size], basis[size:, :size]
            green: Array = np.linalg.solve((damped @ here - hopping @ beyond).T, here.T).T
        except (LinAlgError, ValueError):
            continue
        # A wave taken in the wrong direction would show as a negative density of states.
        if np.linalg.eigvalsh(1j * (adjoint(green) - green))[-1] <= 1e-5 * largest(green):
            return green
    raise AccuracyError(
        "The waves of a periodic lead cannot be told apart at one frequency; check its onsite "
        "and hopping blocks, or move the frequency slightly."
    )


def _separated(alpha: Array, beta: Array) -> bool:
    """Whether the first half of the waves decay, and none is close to one of the second half.

    Where folded bands cross, an outgoing and an incoming wave share their phase, and rounding
    errors mix them by ε/gap. More damping opens the gap.
    """
    half = alpha.size // 2
    if np.count_nonzero(np.abs(alpha) < np.abs(beta)) != half:
        return False
    near = np.abs(beta[half:]) > np.abs(alpha[half:]) / 2
    gaps = (alpha[:half] / beta[:half])[:, None] - alpha[half:][near] / beta[half:][near]
    return bool(np.abs(gaps).min(initial=1.0) > 2e-8)
