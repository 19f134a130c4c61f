"""A slab whose center is too thick for one matrix, and how a short slab is stretched into it."""

import hashlib
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from atomistic.constants.force_constants import ForceConstants
from atomistic.interfaces.layered.recursion import LayeredWave
from atomistic.interfaces.layered.sequence import paired
from atomistic.interfaces.scattering import Wave
from atomistic.interfaces.slab import Slab
from junction.numerics.arrays import Array, largest
from junction.runtime.extras import optional
from junction.runtime.limits import Cost, require_center_fits

_MOST_DENSE = 60  # atoms; up to there one eigenbasis for all frequencies is faster
_MISPLACED = 0.3  # Å, between an atom and its place in the copy of a relaxed cell


@dataclass(frozen=True, eq=False)
class LayeredSlab(Slab):
    """``center`` holds only the first and the last slice, which touch the leads.

    Attributes
    ----------
    slices
        The distinct ones before the last: each one's block, and that to the next slice.
    order
        Which of them follow one another.
    """

    slices: tuple[tuple[Array, Array], ...] = ()
    order: tuple[int, ...] = ()

    def at(self, wave: Array) -> Wave:
        ends, summed = super().at(wave), self.summing(wave)
        slices = [(summed(onsite, True), summed(hopping, False)) for onsite, hopping in self.slices]
        return LayeredWave(
            ends.center,
            ends.leads,
            ends.distance,
            ends.bases,
            slices,
            *self._runs,
            nearly=ends.nearly,
        )

    @cached_property
    def _runs(self) -> tuple[list[tuple[int, int]], list[int]]:
        return paired(self.order, len(self.slices))

    @property
    def size(self) -> int:
        inner = sum(self.slices[name][0].shape[1] for name in self.order[1:])
        return int(self.center.shape[1] + inner) // 3

    def dense(self) -> Slab:
        size, edge = 3 * self.size, self.slices[0][0].shape[1]
        require_center_fits(round(size * max(1.0, len(self.offsets) / 10) ** 0.5))
        center, start = np.zeros((len(self.offsets), size, size)), 0
        opposite = [self.offsets.tolist().index(offset) for offset in (-self.offsets).tolist()]
        for onsite, hopping in (self.slices[name] for name in self.order):
            stop = start + onsite.shape[1]
            ahead = slice(stop, stop + hopping.shape[2])
            center[:, start:stop, start:stop], center[:, start:stop, ahead] = onsite, hopping
            center[:, ahead, start:stop], start = hopping[opposite].mT, stop
        center[:, start:, start:] = self.center[:, edge:, edge:]
        leads = tuple(
            (*blocks, np.insert(coupling, [edge] * (start - edge), 0, axis=1))
            for *blocks, coupling in self.leads
        )
        return replace(Slab(**_entries(self)), center=center, leads=leads)

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(f"{super().fingerprint} {self.order}".encode())
        for values in (block for blocks in self.slices for block in blocks):
            digest.update(np.ascontiguousarray(values, "<f8").tobytes())
        return digest.hexdigest()


def _entries(slab: Slab) -> dict[str, Any]:
    return {item.name: getattr(slab, item.name) for item in fields(Slab)}


def stretched(slab: Slab, cells: Array, origins: Array, places: Array) -> Slab:
    """Return the slab in which the cells of its layers are copied to a longer stack.

    ``cells`` has the cell of each atom of the center: negative before the layers, and past their
    last one behind them. ``origins`` are those of the cells, and of what follows. ``places`` says
    which of them each cell of the long stack is a copy of.
    """
    assert slab.scatterers is not None
    assert slab.masses is not None
    left, right = (len(layer.masses) for layer in slab.layers)
    positions, masses = slab.scatterers.positions[left:-right], slab.masses[left:-right]
    steps = np.diff(origins, axis=0)[places]
    ends = origins[0] + np.vstack([np.zeros(3), steps.cumsum(axis=0)])
    normal, count = slab.normal, len(origins) - 1
    heights = positions @ normal
    first, last = (
        (heights[cells < edge].max() + heights[cells >= edge].min()) / 2 for edge in (0, count)
    )
    thickness = float(last - first + (ends[-1] - origins[-1]) @ normal)
    if count == len(places) and len(masses) <= _MOST_DENSE:
        return replace(slab, thickness=thickness, scatterers=None)

    rising = np.argsort((positions @ normal).round(3), kind="stable")
    members = [rising[cells.clip(-1, count)[rising] == cell] for cell in range(-1, count + 1)]
    copied = [members[0], *(members[place + 1] for place in places), members[-1]]
    shifts = np.vstack([np.zeros(3), ends - origins[np.append(places, count)]])
    sources = np.concatenate(copied)
    moved = positions[sources] + shifts.repeat(list(map(len, copied)), axis=0)
    constants = _copied(slab, positions, masses, sources, moved)

    couplings = [coupling.reshape(len(coupling), len(masses), 3, -1) for *_, coupling in slab.leads]
    touched = [np.flatnonzero(np.abs(one).max(axis=(0, 2, 3))[sources]) for one in couplings]
    bounds = _bounds(constants, int(touched[0].max()) + 1, int(touched[1].min()))
    slices, order, last = _sliced(constants, bounds, slab.offsets, masses[sources])
    outer = np.append(sources[: bounds[1]], sources[bounds[-2] :])
    layered = replace(
        LayeredSlab(**_entries(slab), slices=slices, order=order),
        center=np.array(list(map(block_diag, slices[0][0], last))),
        leads=tuple(
            (*lead[:2], coupling[:, outer].reshape(len(coupling), 3 * outer.size, -1))
            for lead, coupling in zip(slab.leads, couplings, strict=True)
        ),
        masses=np.concatenate([slab.masses[:left], masses[sources], slab.masses[-right:]]),
        layers=(
            slab.layers[0],
            replace(slab.layers[1], positions=slab.layers[1].positions + shifts[-1]),
        ),
        scatterers=None,
        thickness=thickness,
    )
    return layered.dense() if sources.size <= _MOST_DENSE else layered


def _copied(
    slab: Slab, positions: Array, masses: Array, sources: Array, moved: Array
) -> ForceConstants:
    """Give each atom the force constants of its source, symmetric, and with the same sum."""
    count, roots = len(masses), np.sqrt(masses)
    blocks = slab.center.reshape(-1, count, 3, count, 3).transpose(1, 0, 3, 2, 4)
    first, offset, second = np.nonzero(blocks.any(axis=(3, 4)))
    values = blocks[first, offset, second] * (roots[first] * roots[second])[:, None, None]
    vectors = positions[second] + slab.offsets[offset] @ slab.across - positions[first]
    rows = np.split(np.arange(first.size), first.searchsorted(np.arange(1, count)))
    lengths = np.array(list(map(len, rows)))[sources]
    Cost(3e-6 * lengths.sum(), 700.0 * lengths.sum()).announce(
        f"A stack of {sources.size:,} atoms", "Fewer cells cost less."
    )
    chosen = np.concatenate([rows[source] for source in sources])
    cell = np.pad(slab.across, [(0, 3 - len(slab.across)), (0, 0)])
    atoms = optional("ase", "atoms").Atoms(positions=moved, cell=cell)
    owners = np.arange(sources.size).repeat(lengths)
    raw = ForceConstants.from_vectors(atoms, owners, vectors[chosen], values[chosen], _MISPLACED)
    symmetric = raw.symmetrised()
    drift = symmetric.merged(raw.scaled(-1)).summed_over_last()
    return symmetric.merged(drift.symmetrised().scaled(-1))


def _bounds(constants: ForceConstants, first: int, last: int) -> list[int]:
    """Cut the atoms into thin slices, of which only neighbours are coupled.

    The ``first`` atoms lie in one slice, and so do those from ``last`` on.
    """
    count = len(constants.atoms)
    farthest = np.arange(count)
    np.maximum.at(farthest, constants.sites[:, 0], constants.sites[:, 1])
    farthest, bounds = np.maximum.accumulate(farthest), [0, first]
    while (stop := max(int(farthest[bounds[-1] - 1]), bounds[-1]) + 1) <= last:
        bounds.append(stop)
    return [*bounds, count]


def _sliced(
    constants: ForceConstants, bounds: list[int], offsets: Array, masses: Array
) -> tuple[tuple[tuple[Array, Array], ...], tuple[int, ...], Array]:
    """Return the distinct slices, their order, and the block of the last one."""
    constants = constants.selected(np.argsort(constants.sites[:, 0], kind="stable"))
    rows, columns = constants.sites.T
    values = constants.values / np.sqrt(masses[rows] * masses[columns])[:, None, None]
    cells, which = np.unique(constants.offsets[:, 0], axis=0, return_inverse=True)
    number = np.array(
        [offsets.tolist().index(cell) for cell in cells[:, : offsets.shape[1]].tolist()]
    )
    number, scale = number[which.ravel()], largest(values)
    names: dict[tuple[Any, ...], int] = {}
    slices, order = list[tuple[Array, Array]](), list[int]()
    for (start, stop), end in zip(pairwise(bounds), [*bounds[2:], bounds[-1]], strict=True):
        own = np.arange(*rows.searchsorted([start, stop]))
        own = own[columns[own] >= start]
        strip: Array = np.zeros((len(offsets), stop - start, 3, end - start, 3))
        strip[number[own], rows[own] - start, :, columns[own] - start] = values[own]
        strip = strip.reshape(len(offsets), 3 * (stop - start), -1)
        # Copies differ by rounding, and one that is missed only costs time.
        key = strip.shape, hashlib.sha256(((strip / scale).round(11) + 0.0).tobytes()).digest()
        if stop < end and names.setdefault(key, len(slices)) == len(slices):
            onsite, hopping = np.split(strip, [strip.shape[1]], axis=2)
            slices.append((onsite.copy(), hopping.copy()))
        order += [names[key]] if stop < end else []
    return tuple(slices), tuple(order), strip
