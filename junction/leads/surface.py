"""The surface Green's function of a semi-infinite periodic lead, by the cheapest route that holds.

Decimation is fast away from the real axis. Near it, g comes from the lead's waves, by an
eigenproblem on the range of the hopping block. Each answer is tested in g's own equation. What
fails, as at a band edge where two waves merge, goes to an ordered Schur basis, which needs neither
eigenvectors nor an inverse of the hopping block.
"""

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
    """A row of equal cells with Hermitian blocks. Uncoupled directions are solved apart."""

    def __init__(self, onsite: Array, hopping: Array) -> None:
        self._size, self._real = len(onsite), np.isrealobj(onsite) and np.isrealobj(hopping)
        self._parts = [
            (own, _Cells(onsite[own][:, own], hopping[own][:, own]))
            for own in _uncoupled_groups((onsite != 0) | (hopping != 0))
        ]

    def surfaces(self, frequencies: Array, sides: int = 1) -> Array:
        """Return the retarded g = [ω² − K₀₀ − K₀₁ g K₀₁†]⁻¹, shape (sides, frequencies, n, n).

        The second side is the half that runs the other way. Complex blocks need Re ω ≥ 0.
        """
        squares = (np.abs(frequencies.real) + 1j * frequencies.imag) ** 2
        green = np.zeros((sides, frequencies.size, self._size, self._size), complex)
        for own, cells in self._parts:
            for part in batches(frequencies.size, own.size**2, 2**15):
                green[:, part, own[:, None], own] = cells.surfaces(squares[part], sides)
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


class _Cells:
    def __init__(self, onsite: Array, hopping: Array) -> None:
        self._norm = largest(onsite) + 2 * largest(hopping) or 1.0
        self._onsite, self._hopping = onsite / self._norm, hopping / self._norm
        left, strengths, right = np.linalg.svd(self._hopping)
        kept = strengths > 1e-14
        roots = np.sqrt(strengths[kept])
        u, v = self._factors = left[:, kept] * roots, adjoint(right[kept]) * roots
        self._hoppings = np.array([self._hopping, adjoint(self._hopping)])
        self._pencil = _SHIFT * self._hoppings[0] + self._hoppings[1] / _SHIFT
        self._ends = adjoint(np.hstack([v, u / _SHIFT])), np.hstack([u, -v / _SHIFT])

    def surfaces(self, squares: Array, sides: int) -> Array:
        squares, one = squares / self._norm, np.eye(len(self._onsite))
        shifted = (squares if squares.imag.any() else squares.real)[
            :, None, None
        ] * one - self._onsite
        hoppings = self._hoppings[:sides, None]
        if not self._factors[0].size:
            return np.broadcast_to(
                np.linalg.inv(shifted + 1e-100j * one) / self._norm, (sides, *shifted.shape)
            )
        green = np.zeros((sides, *shifted.shape), complex)
        pending = np.ones(green.shape[:2], bool)
        off_axis = np.where(squares.real < 0, np.abs(squares), squares.imag) > 1e-7
        for method, suited in ((self._decimated, off_axis), (self._from_waves, True)):
            if not (chosen := pending.any(axis=0) & suited).any():
                continue
            with suppress(LinAlgError), np.errstate(all="ignore"):
                found = method(own := shifted[chosen], sides)
                residual = (own - hoppings @ found @ adjoint(hoppings)) @ found - one
                allowed = _RESIDUAL * np.minimum(np.abs(found).max(axis=(2, 3), initial=1), 100)
                green[:, chosen], pending[:, chosen] = (
                    found,
                    ~(np.abs(residual).max(axis=(2, 3)) < allowed),
                )
        for side, number in zip(*pending.nonzero(), strict=True):
            green[side, number] = _from_outgoing_waves(shifted[number], hoppings[side, 0])
        return green / self._norm

    def _decimated(self, shifted: Array, sides: int) -> Array:
        """Remove every second cell, again and again, until the cells that remain are uncoupled."""
        surfaces, bulk = np.array([shifted, shifted]), shifted
        forward, backward = (
            np.broadcast_to(h, shifted.shape) for h in (self._hopping, adjoint(self._hopping))
        )
        active = np.arange(len(shifted))
        for _ in range(45):
            inverse = np.linalg.inv(bulk)
            ahead, behind = forward @ inverse, backward @ inverse
            changes = np.array([ahead @ backward, behind @ forward])
            surfaces[:, active] -= changes
            bulk, forward, backward = bulk - changes.sum(axis=0), ahead @ forward, behind @ backward
            coupled = np.abs(forward).max(axis=(1, 2)) * np.abs(backward).max(axis=(1, 2)) > 1e-22
            active, bulk, forward, backward = (
                own[coupled] for own in (active, bulk, forward, backward)
            )
            if not active.size:
                break
        return np.linalg.inv(surfaces[:sides])

    def _from_waves(self, shifted: Array, sides: int) -> Array:
        """With K₀₁ = U V†, a wave u_n = λⁿu is known by a = V†u_n and b = U†u_{n−1}.

        These are eigenvectors, to the eigenvalue 1/(σ − λ), of a matrix twice the rank in size.
        """
        u, v = self._factors
        rank = u.shape[1]
        matrix = self._ends[0] @ np.linalg.solve(self._pencil - shifted, self._ends[1])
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
        halves = (
            (u, a[..., :rank], b[..., :rank], self._hopping),
            (v, b[..., rank:], a[..., rank:], self._hoppings[1]),
        )
        for side, (factor, beyond, here, hopping) in enumerate(halves[:sides]):
            ratio = np.linalg.solve(here.mT, beyond.mT).mT
            found = np.linalg.inv(shifted - factor @ ratio @ adjoint(factor))
            # Waves that die within a cell have poor eigenvectors; one more cell forgets them.
            green[side, clear] = np.linalg.inv(shifted - hopping @ found @ adjoint(hopping))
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
