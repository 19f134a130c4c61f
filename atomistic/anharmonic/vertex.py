"""The three-phonon vertex, and its self-energy C_aa' = ½ Σ Ψ_abc Ψ_a'b'c' P_bb' P_cc'.

There are two ways to sum it. For every wave and frequency of a grid at once, it is a product in
position and time. For one wave between harmonic lines, it is a sum over the partners' modes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from atomistic.anharmonic.symmetry import Operation
from atomistic.constants.force_constants import ForceConstants
from junction.numerics.arrays import Array, adjoint, batches
from junction.runtime.threads import in_threads
from junction.units import PHYSICAL

_TIMES_AT_ONCE = 8


class Vertex:
    """Symmetric third-order constants, weighted by the masses and with ħ = 1."""

    def __init__(self, constants: ForceConstants) -> None:
        weights = math.sqrt(PHYSICAL.energy) / np.sqrt(
            constants.atoms.get_masses()[constants.sites].prod(axis=1)
        )
        self.count, self.sites, self.offsets = (
            len(constants.atoms),
            constants.sites,
            constants.offsets,
        )
        self.values: Array = constants.values * weights[:, None, None, None]

    def strengths(
        self, wave: Array, mesh: list[int], waves: Array, one: Array, other: Array
    ) -> Array:
        """Return |V|² for a wave's ``own`` modes, shape (modes, points, modes, modes).

        The columns of ``one`` are modes at each point k of the mesh, and of ``other`` at wave − k.
        """
        table = np.zeros((*mesh, *[self.count] * 3, 3, 3, 3), complex)
        phases = np.exp(2j * np.pi * self.offsets[:, 1] @ wave)[:, None, None, None]
        cells = (self.offsets[:, 0] - self.offsets[:, 1]) % mesh
        np.add.at(table, (*cells.T, *self.sites.T), self.values * phases)
        table = scipy.fft.ifftn(table, axes=(0, 1, 2), norm="forward").reshape(-1, *table.shape[3:])
        table = table.transpose(1, 4, 0, 2, 5, 3, 6).reshape(len(waves), len(one), len(waves), -1)
        return np.asarray(np.abs(one.mT @ np.tensordot(waves.conj(), table, (0, 0)) @ other) ** 2)


@dataclass(frozen=True, eq=False)
class MeshSelfEnergy:
    """The self-energy of a vertex on a mesh of waves, at the frequencies 1, 2, ... times a spacing.

    Both grids are closed under addition, so energy and detailed balance hold on them exactly.
    """

    mesh: tuple[int, ...]
    tables: tuple[Array, ...]
    """The arguments of ``kernels.contract``."""
    representatives: Array
    """For each wave of the mesh, the first one that the group takes it to."""

    @classmethod
    def of(
        cls, vertex: Vertex, mesh: Sequence[int], group: Sequence[Operation]
    ) -> "MeshSelfEnergy":
        """Only one of each set of pairs that the ``group`` takes into one another is summed."""
        points, count = np.indices(mesh).reshape(3, -1).T, vertex.count

        def flat(cells: Array) -> Array:
            return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), mesh, "wrap"))

        # Each atom's neighbours, as (atom, site, cell); a block names two of them.
        ends = np.dstack([vertex.sites[:, [0, 0]], vertex.sites[:, 1:], flat(vertex.offsets)])
        neighbours, places = np.unique(ends.reshape(-1, 3), axis=0, return_inverse=True)
        places = places.reshape(-1, 2)
        order = np.argsort(places[:, 0], kind="stable")
        cell, a, b = np.indices((len(points), count, count)).reshape(3, -1)
        images = np.array(
            [
                (
                    flat(points[cell] @ operation.lattice + operation.cells[b] - operation.cells[a])
                    * count
                    + operation.sites[a]
                )
                * count
                + operation.sites[b]
                for operation in group
            ]
        )
        waves = [flat((points / mesh @ one.lattice.T * mesh).round().astype(int)) for one in group]
        pairs, copies = np.unique(images.min(axis=0), return_counts=True)
        return cls(
            tuple(mesh),
            (
                np.searchsorted(neighbours[:, 0], np.arange(count + 1)),
                np.ascontiguousarray(neighbours[:, 1:]),
                np.searchsorted(places[order, 0], np.arange(len(neighbours) + 1)),
                places[order, 1].copy(),
                np.ascontiguousarray(vertex.values[order]),
                flat(points[:, None] + points),
                flat(-points),
                pairs,
                copies / (2 * len(group) ** 3),
                images,
                np.array([operation.rotation for operation in group]),
            ),
            np.min(waves, axis=0),
        )

    @cached_property
    def stars(self) -> tuple[Array, Array]:
        """The waves that stand for all, and the share of the mesh that each stands for."""
        waves, counts = np.unique(self.representatives, return_counts=True)
        return waves, counts / counts.sum()

    @property
    def operations(self) -> float:
        """Floating-point operations of the contraction at one time."""
        starts, _, rows, *_, pairs, _, _, _ = self.tables
        count, blocks = len(starts) - 1, np.diff(rows[starts])
        a, b = pairs // count % count, pairs % count
        return float(
            np.sum(324 * (blocks[a] + blocks[b]) + 648 * np.diff(starts)[a] * np.diff(starts)[b])
        )

    def __call__(
        self, greater: Array, lesser: Array, spacing: float, threads: int
    ) -> tuple[Array, Array]:
        """Return C^> and C^< from P^> and P^<, each of shape (frequencies, waves, n, n).

        The waves are those of the ``stars``, or else all of the mesh.
        """
        from atomistic.anharmonic.kernels import contract  # numba takes long to import

        count, size, cells = len(greater), greater.shape[2], self.representatives.size
        waves, shares = self.stars
        if greater.shape[1] == cells:
            waves, shares = np.arange(cells), np.full(cells, 1 / cells)
        # At a negative frequency, P^> is the conjugate of P^< of the opposite wave.
        opposite = self.tables[6][waves]
        held, places = np.unique([waves, opposite], return_inverse=True)
        own, other = places.reshape(2, -1)
        points = np.indices(self.mesh).reshape(3, -1).T
        to_waves = np.exp(2j * np.pi * points[held] / self.mesh @ points.T)
        to_cells = np.ascontiguousarray(adjoint(to_waves))
        # A product reaches twice as high, and what wraps round must stay above the grid.
        length = 2 * scipy.fft.next_fast_len(3 * count // 2 + 1)
        values = np.empty((length // 2 + 1, held.size, size, size), complex)
        sigma, weights = np.empty((2, *greater.shape), complex), shares[:, None]

        def to_time(row: int) -> None:
            both = np.zeros((length, held.size, size), complex)
            both[1 : count + 1, own] = weights * greater[:, :, row]
            both[: -count - 1 : -1, other] = weights * lesser[:, :, row].conj()
            values[:, :, row] = scipy.fft.fft(both, axis=0, overwrite_x=True)[: len(values)]

        def product(start: int) -> None:
            some = values[start : start + _TIMES_AT_ONCE].reshape(-1, held.size, size**2)
            in_cells = to_cells @ some
            contract(in_cells.reshape(-1, cells, size, size), *self.tables)
            np.matmul(to_waves, in_cells, out=some)

        def to_frequency(row: int) -> None:
            both = np.zeros((length, held.size, size), complex)
            both[: len(values)] = values[:, :, row]
            both = scipy.fft.ifft(both, axis=0, overwrite_x=True)
            sigma[0, :, :, row] = both[1 : count + 1, own]
            sigma[1, :, :, row] = both[: -count - 1 : -1, other].conj()

        def complete(part: slice) -> None:
            sigma[:, part] = (sigma[:, part] + adjoint(sigma[:, part])) * (spacing / (2 * np.pi))

        list(in_threads(to_time, range(size), threads))
        list(in_threads(product, range(0, len(values), _TIMES_AT_ONCE), threads))
        values[[0, -1]] /= 2  # negative times are the adjoint of positive ones
        list(in_threads(to_frequency, range(size), threads))
        list(in_threads(complete, list(batches(count, 2 * greater[0].size, 2**15)), threads))
        return sigma[0], sigma[1]
