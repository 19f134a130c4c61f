"""The three-phonon vertex, and its self-energy C_aa' = ½ Σ Ψ_abc Ψ_a'b'c' P_bb' P_cc'.

There are two ways to sum it. For every wave and frequency of a grid at once, it is a product in
position and time. For one wave between harmonic lines, it is a sum over the partners' modes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from atomistic.anharmonic.symmetry import Operation
from atomistic.constants.force_constants import ForceConstants
from junction.numerics.arrays import Array, adjoint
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
                copies / (2 * len(group)),
                images,
                np.array([operation.rotation for operation in group]),
            ),
        )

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
        """Return C^> and C^< from P^> and P^<, each of shape (frequencies, waves, n, n)."""
        from atomistic.anharmonic.kernels import contract  # numba takes long to import

        count, shape = len(greater), greater.shape[1:]
        # A product reaches twice as high, and what wraps round must stay above the grid.
        length = 2 * scipy.fft.next_fast_len(3 * count // 2 + 1)
        rows = [slice(start, start + 3) for start in range(0, shape[1], 3)]
        values = np.empty((length // 2 + 1, *shape), complex)

        def over_waves(transform: object, given: Array) -> Array:
            assert callable(transform)
            split = given.reshape(len(given), *self.mesh, -1)
            return np.reshape(transform(split, axes=(1, 2, 3), norm="forward"), given.shape)

        def to_time(part: slice) -> None:
            both = np.zeros((length, *greater[:, :, part].shape[1:]), complex)
            both[1 : count + 1] = over_waves(scipy.fft.fftn, greater[:, :, part])
            both[: -count - 1 : -1] = over_waves(scipy.fft.fftn, lesser[:, :, part]).conj()
            values[:, :, part] = scipy.fft.fft(both, axis=0, overwrite_x=True)[: len(values)]

        def to_frequency(part: slice) -> None:
            both = scipy.fft.ifft(values[:, :, part], length, axis=0)
            sigma[0, :, :, part] = over_waves(scipy.fft.ifftn, both[1 : count + 1])
            sigma[1, :, :, part] = over_waves(scipy.fft.ifftn, both[: -count - 1 : -1].conj())

        def product(start: int) -> None:
            contract(values[start : start + _TIMES_AT_ONCE], *self.tables)

        list(in_threads(to_time, rows, threads))
        list(in_threads(product, range(0, len(values), _TIMES_AT_ONCE), threads))
        values[[0, -1]] /= 2  # negative times are the adjoint of positive ones
        sigma = np.empty((2, *greater.shape), complex)
        list(in_threads(to_frequency, rows, threads))
        sigma *= spacing / (2 * np.pi)
        return sigma[0] + adjoint(sigma[0]), sigma[1] + adjoint(sigma[1])
