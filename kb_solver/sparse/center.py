"""The closed center in the order of its level sets, and motions that spread through it."""

from typing import Any

import numpy as np
import scipy

from junction.model import Model
from junction.numerics.arrays import Array, largest

LANES = 8
"""Pairs of motions in a tile; ``kernels`` is written for this number."""


def kernels() -> Any:
    """Import numba only when a center is stepped."""
    from kb_solver.sparse import kernels

    return kernels


class Center:
    """K as 3×3 blocks. Any three consecutive coordinates count as an atom, the last filled up.

    Attributes
    ----------
    place
        Where each coordinate of the model stands here.
    band
        How far apart in this order two coupled atoms can be.
    touched, contacts
        The coordinates here of the atoms that a lead touches, and V on them.
    """

    def __init__(self, model: Model) -> None:
        self.order = np.argsort(model.center.slices.levels, kind="stable")
        self.atoms = self.order.size
        self.place = (3 * np.argsort(self.order)[:, None] + range(3)).ravel()[: model.size]
        entries = scipy.sparse.coo_array(model.matrix)
        places = self.place[entries.row], self.place[entries.col]
        matrix = scipy.sparse.csr_array((entries.data, places), (3 * self.atoms,) * 2).tobsr((3, 3))
        self.rows = np.arange(self.atoms).repeat(np.diff(matrix.indptr))
        self.arrays = (
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int64),
            matrix.data.reshape(-1, 9),
        )
        self.band = max(1, int(largest(self.rows - matrix.indices)))

        atoms = np.unique(np.concatenate([self.place[r.touched] // 3 for r in model.reservoirs]))
        self.source_of = np.full(self.atoms, -1)
        self.source_of[atoms] = range(atoms.size)
        self.touched = (3 * atoms[:, None] + range(3)).ravel()
        self.contacts = np.zeros((self.touched.size, model.shape[1]))
        for lead, channels in zip(model.reservoirs, model.channels, strict=True):
            rows = np.searchsorted(self.touched, self.place[lead.touched])
            self.contacts[rows, channels] = lead.contacts[lead.touched]
        self.impulses = self.ordered(
            np.zeros((model.size, 0)) if model.impulses is None else model.impulses
        )

    def ordered(self, vectors: Array) -> Array:
        """Return columns over the model's coordinates as columns over those here."""
        reordered = np.zeros((3 * self.atoms, vectors.shape[1]))
        reordered[self.place] = vectors
        return reordered

    def struck(self, mixtures: Array) -> Array:
        """Return the momenta that mixtures of the channels and then of the kicks give."""
        channels = self.contacts.shape[1]
        kicks: Array = self.impulses @ mixtures[channels:]
        kicks[self.touched] += self.contacts @ mixtures[:channels]
        return kicks


class Motion:
    """32 columns at two consecutive steps. Atoms that no wave has reached yet are left alone.

    ``now`` has shape (coordinates, 32), and ``negligible`` one amplitude for each column.
    """

    def __init__(self, center: Center, start: Array, negligible: Array, stages: int) -> None:
        self._center, self._negligible, new = center, negligible, kernels().aligned_zeros
        self.now, self.earlier = (new(start.size).reshape(start.shape) for _ in range(2))
        self.now[:] = start
        ring = 96 * 2 ** int(min(2 * center.band + 1, center.atoms)).bit_length()
        self._rings = new(stages * ring).reshape(stages, ring)
        moving = np.flatnonzero(start.any(axis=1)) // 3
        self.low, self.high = (int(moving[0]), int(moving[-1]) + 1) if moving.size else (0, 0)
        self._widen(stages * center.band, stages * center.band)

    def _widen(self, below: int, above: int) -> None:
        self.low, self.high = max(0, self.low - below), min(self._center.atoms, self.high + above)

    def apply(self, coefficients: Array, sources: Array) -> None:
        """Replace ``earlier`` by P(K)·now − earlier; the arguments are those of the kernel."""
        center = self._center
        kernels().advance(
            *center.arrays, center.band, self.low, self.high, coefficients, self.now.ravel(),
            self.earlier.ravel(), center.source_of, sources.reshape(len(sources), -1), self._rings,
        )  # fmt: skip

    def turn(self) -> None:
        """Make what ``apply`` wrote the present step, and follow the fronts."""
        self.now, self.earlier, margin = self.earlier, self.now, 2 * self._center.band
        if self.low or self.high < self._center.atoms:
            active = self.now[3 * self.low : 3 * self.high]
            edges = active[: 3 * margin], active[-3 * margin :]
            self._widen(*(margin * bool((np.abs(edge) > self._negligible).any()) for edge in edges))
