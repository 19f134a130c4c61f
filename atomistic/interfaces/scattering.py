"""One transverse wave at an interface: its bands, its transmission, and its junction."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from junction.leads import bose
from junction.leads.dispersion import Dispersion, band_edges
from junction.leads.periodic import PeriodicLead
from junction.numerics.arrays import Array, adjoint, batches, largest
from junction.numerics.quadrature.kronrod import Samples, sampled, thinned_edges
from junction.system import Junction

_LARGEST_DOUBLED = 36  # the rank up to which doubling is faster than LAPACK's eigenvectors
_ROUGH = 1e-3  # from this tol on, the leads may be damped by a hundredth of it


@dataclass(frozen=True, eq=False)
class Wave:
    """The Hermitian blocks of one transverse wave. Frequencies are in √(eV/(Å² u))."""

    center: Array
    leads: list[tuple[Array, Array, Array]]
    distance: float
    """From the origin of the zone, in reduced coordinates."""
    bases: tuple[Array | None, ...] = (None, None)
    """If a lead repeats within the cell: columns that part it into rows, shape (rows, n, m)."""
    nearly: dict[int, Array | None] = field(default_factory=dict, kw_only=True)
    """The same for a side that is averaged beyond its first layer, in the transmission alone."""

    @cached_property
    def rows(self) -> list[Dispersion]:
        """Each lead as the waves of its own, smaller cell that fold onto this one."""
        return [
            Dispersion(
                *(
                    block[None] if basis is None else adjoint(basis) @ block @ basis
                    for block in lead[:2]
                )
            )
            for lead, basis in zip(self.leads, self.bases, strict=True)
        ]

    @property
    def _far(self) -> "Wave":
        bases = tuple(self.nearly.get(side, basis) for side, basis in enumerate(self.bases))
        return replace(self, bases=bases, nearly={}) if self.nearly else self

    @cached_property
    def bands(self) -> list[Array]:
        """ω² of each lead on even phases round the zone; near the origin it bends sharply."""
        count = 128 if self.distance < 0.06 else 32
        return [
            np.hstack(list(side.squares(np.arange(count) * 2 * np.pi / count)))
            for side in self._far.rows
        ]

    def surfaces(self, frequencies: Array) -> list[Array]:
        """Return each lead's g on its first layer, shape (frequencies, n, n)."""
        return [
            surface[0]
            if basis is None
            else (basis[:, None] @ surface @ adjoint(basis)[:, None]).sum(axis=0)
            for basis, rows in zip(self.bases, self.rows, strict=True)
            for surface in rows.lattice.surfaces(frequencies)
        ]

    def transmission(self, frequencies: Array, damping: float = 0.0) -> Array:
        """Return Tr[Γ_L G Γ_R G†], where the leads may have ω²(1 + i·damping).

        Beyond its first layer, a lead acts only through the range of the hopping block.
        """
        left, size = slice(self._ends[0].channels), sum(end.channels for end in self._ends)
        right, values = slice(left.stop, None), np.zeros(frequencies.size)
        for part in batches(frequencies.size, size**2, 2**18):
            omega = frequencies[part]
            bare = self.between_links(omega)
            first, second = (end.self_energy(omega, damping) for end in self._ends)
            # Dyson's equation for one lead after the other, which halves the size of each solve.
            screened = np.eye(left.stop) - bare[:, left, left] @ first
            across = np.linalg.solve(screened, bare[:, left, right])
            last = bare[:, right, right] + bare[:, right, left] @ (first @ across)
            green = np.linalg.solve(np.eye(size - left.stop) - (second @ last).mT, across.mT).mT
            leaving, arriving = (side - adjoint(side) for side in (first, second))
            values[part] = -((leaving @ green @ arriving) * green.conj()).sum(axis=(1, 2)).real
        return values.clip(0)

    def between_links(self, omega: Array) -> Array:
        """Return G of the center with both first layers, between the columns of ``links``."""
        squares, at_links = self._eigenbasis
        return resolvent(at_links, omega**2 + 1e-14j, squares)

    @property
    def operations(self) -> float:
        """About the real operations of the transmission at one frequency."""
        links = sum(len(onsite) for onsite, *_ in self.leads)
        leads = sum(1500.0 * rows.onsite.size * rows.onsite.shape[1] for rows in self._far.rows)
        return 8.0 * links**2 * (len(self.center) + 5 * links) + leads

    def condensed(self, omega: float) -> "Wave":
        """Return a wave that is the same at one frequency, and has all its center in one matrix."""
        return self

    @property
    def signature(self) -> Array:
        """Numbers that two waves share if a symmetry takes one to the other."""
        blocks = self.center, *(onsite for onsite, *_ in self.leads)
        return np.concatenate(list(map(np.linalg.eigvalsh, blocks)))

    @cached_property
    def links(self) -> list[Array]:
        """For each lead, the columns by which the rest of it acts on its first layer."""
        return [
            np.hstack(list(end.links if basis is None else basis @ end.links))
            for end, basis in zip(self._ends, self._far.bases, strict=True)
        ]

    def sampled(self, tol: float, least: int = 0) -> Samples:
        """Return the transmission on a rule that is good to ``tol`` at any temperature.

        A film has resonances of any narrowness. A rule that is refined wherever it hits one, and
        nowhere else, loses those that it misses. So it may have at ``least`` so many nodes, and
        then lets single hits stand for the misses.
        """
        edges = [band_edges(bands) for bands in self.bands]
        top = min(edge.max() for edge in edges)
        lowest = max(1e-3 * top, *(edge.min() for edge in edges))
        temperatures = 4 * top / 4.0 ** np.arange(max(1, math.ceil(math.log(16 * top / lowest, 4))))
        kept = np.concatenate(edges)
        kept = np.append(kept[(lowest <= kept) & (kept < top)], [0.0, top])

        def flows(omega: Array, values: Array) -> Array:
            capacities = bose.mode_heat_capacity(omega[..., None] / temperatures, 1.0)
            return np.asarray((values[..., None] + 1e-12) * capacities)

        hit = bose.mode_heat_capacity(top / 3 / temperatures, 1.0) * (top / least if least else 0)
        return sampled(
            lambda omega: self.transmission(omega, min(tol, 1e-2) / 100 * (tol >= _ROUGH)),
            flows,
            np.union1d(thinned_edges(kept, lowest, 3 * tol), min(lowest, top)),
            tol,
            20_000 + least,
            lambda integrals: np.abs(integrals) + 4 * hit / tol,
            least,
        )

    def mode_counts(self, bounds: Array) -> Array:
        """Return each lead's mean number of outgoing waves between the bounds, shape (2, bins)."""
        # The phases crowd round 0 as closely as this wave does, for the long waves of a cold solid.
        reach = math.asinh(np.pi / max(4 * self.distance, 1e-3))
        cuts = (
            np.pi
            * np.sinh(np.linspace(-reach, reach, 2 * math.ceil(12 + 6 * reach) + 1))
            / math.sinh(reach)
        )
        phases, counts = np.exp(0.5j * (cuts[1:] + cuts[:-1]))[:, None, None], []
        for onsite, hopping, _ in self.leads:
            ahead = phases * hopping
            squares, modes = np.linalg.eigh(onsite + ahead + adjoint(ahead))
            # Speeds, unlike differences of sorted branches, are right where branches cross.
            omega = np.sqrt(squares.clip(1e-14))
            spans = (
                np.abs((modes.conj() * (ahead @ modes)).sum(axis=1).imag)
                / omega
                * np.diff(cuts)[:, None]
                * (squares > 1e-14)
            )
            low, high = (np.sort((omega + sign * spans / 2).ravel()) for sign in (-1, 1))
            below = [
                np.searchsorted(bound, bounds) * bounds
                - np.append(0, bound.cumsum())[np.searchsorted(bound, bounds)]
                for bound in (low, high)
            ]
            counts.append(np.diff(below[0] - below[1]) / np.diff(bounds) / 2)
        return np.asarray(np.clip(counts, 0, None))

    def junction(
        self, t_left: float, t_right: float, temperature: float, **options: Any
    ) -> tuple[Junction, int]:
        """Return a real junction, and how many waves it holds: complex blocks need k and −k."""
        double = np.iscomplexobj(self.center)

        def real(block: Array) -> Array:
            return (
                np.block([[block.real, -block.imag], [block.imag, block.real]]) if double else block
            )

        ends = zip(self.leads, (t_left, t_right), ("left", "right"), strict=True)
        leads = [
            PeriodicLead(real(a), real(b), real(c), kelvin, name=name)
            for (a, b, c), kelvin, name in ends
        ]
        return Junction(real(self.center), leads, temperature, "physical", **options), 1 + double

    @cached_property
    def _ends(self) -> list["_End"]:
        return list(map(_End, self._far.rows))

    @cached_property
    def _eigenbasis(self) -> tuple[Array, Array]:
        (one, _, left), (other, _, right) = self.leads
        matrix = block_diag(one, self.center, other)
        a, b = len(one), len(one) + len(self.center)
        matrix[a:b, :a], matrix[b:, a:b] = left, adjoint(right)  # eigh reads the lower triangle
        squares, modes = np.linalg.eigh(matrix)
        ends = zip(self.links, (modes[:a], modes[b:]), strict=True)
        return squares, np.vstack([adjoint(links) @ rows for links, rows in ends])


class _End:
    """The rows of a lead beyond its first layer. Their hopping is U V†, with U the ``links``."""

    def __init__(self, rows: Dispersion) -> None:
        left, strengths, right = np.linalg.svd(rows.hopping)
        rank = max(1, int((strengths > 1e-13 * largest(rows.onsite)).sum(axis=1).max()))
        self.links, self._far = (
            (factor * np.sqrt(strengths)[:, None])[..., :rank] for factor in (left, adjoint(right))
        )
        self._rows, self.channels = rows, rank * len(left)
        self._squares, modes = np.linalg.eigh(rows.onsite)
        self._at_links = adjoint(np.concatenate([self._far, self.links], axis=2)) @ modes

    def self_energy(self, omega: Array, damping: float) -> Array:
        """Return V† g V, shape (frequencies, channels, channels)."""
        count, _, rank = self.links.shape
        blocks, failed = (
            np.empty((count, omega.size, rank, rank), complex),
            np.ones(omega.size, bool),
        )
        if damping and rank <= _LARGEST_DOUBLED:
            from junction.leads.doubling import doubled  # it imports numba

            floor = 1e-3 * math.sqrt(largest(self._squares))
            shifted = omega * (omega + 1j * damping * np.maximum(omega, floor))
            cells = [
                resolvent(a, shifted, b) for a, b in zip(self._at_links, self._squares, strict=True)
            ]
            blocks, longer = doubled(np.concatenate(cells)).reshape(2, *blocks.shape)
            with np.errstate(all="ignore"):
                changes = np.abs(longer - blocks).max(axis=(0, 2, 3))
                failed = ~(changes < damping / 10 * np.abs(blocks).max(axis=(0, 2, 3)).clip(0, 1e6))
        if failed.any():
            far = self._far[:, None]
            blocks[:, failed] = adjoint(far) @ self._rows.lattice.surfaces(omega[failed])[0] @ far
        whole = np.zeros((omega.size, count, rank, count, rank), complex)
        whole[:, range(count), :, range(count)] = blocks
        return whole.reshape(omega.size, self.channels, -1)


def resolvent(vectors: Array, shifts: Array, squares: Array) -> Array:
    """Return Σ_n v_n v_n†/(z − ω_n²) for each z, by one matrix product."""
    poles, size = 1 / (shifts[:, None] - squares), len(vectors)
    if size <= shifts.size:
        flat = poles @ (vectors[:, None] * vectors.conj()).reshape(size**2, -1).T
    else:
        flat = (vectors * poles[:, None]).reshape(-1, squares.size) @ adjoint(vectors)
    return np.reshape(flat, (shifts.size, size, size))
