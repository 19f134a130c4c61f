"""A center between two leads, all periodic across the flow."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from atomistic.constants.sum_rule import Blocks, diagonal_drift
from atomistic.interfaces.cells.unfolding import Layer, Unfolding
from atomistic.interfaces.scatterers import Scatterers
from atomistic.interfaces.scattering import Wave
from junction.errors import InputError
from junction.numerics.arrays import Array, adjoint, largest
from junction.units import PHYSICAL

ROUNDING = 1e-7
"""Differences below this share of the largest force constant are rounding errors."""

_WORTH_UNFOLDING, _WORTH_AVERAGING = 6, 16  # atoms in a layer
_NEARLY = 2e-2  # of the largest force constant


@dataclass(frozen=True, eq=False)
class Slab:
    """Mass-weighted blocks in eV/(Å² u), each with a first axis over the transverse ``offsets``.

    Attributes
    ----------
    leads
        For each side K₀₀, K₀₁ and K_C0, as in ``PeriodicLead``.
    across : (dimensions, 3)
        The transverse lattice vectors along which atoms are coupled.
    extent, dimensions
        The cross-section in Å to the power ``dimensions``: 2 in a solid, 1 in a sheet, 0 in a wire.
    axes
        Along which of the given cell's two other vectors the atoms are coupled.
    symmetries
        Whole-number matrices that take a reduced wave to one of the same transmission.
    folding
        Those vectors of the given cell, in units of ``across``.
    masses
        Of the atoms of the left lead's first layer, the center, and the right lead's first layer.
    report
        What was chosen, and found, when the two sides were joined.
    layers
        The atoms of each lead's first layer.
    scatterers
        What an inelastic conductance needs.
    thickness
        Of the films between the two solids, in Å.
    """

    offsets: Array
    center: Array
    leads: tuple[tuple[Array, ...], ...]
    across: Array
    extent: float
    dimensions: int
    axes: tuple[int, ...]
    symmetries: Array
    folding: Array | None = None
    masses: Array | None = None
    report: tuple[str, ...] = ()
    layers: tuple[Layer, ...] = ()
    scatterers: Scatterers | None = None
    thickness: float = 0.0

    @property
    def size(self) -> int:
        """The number of atoms in the center."""
        return int(self.center.shape[1]) // 3

    @property
    def normal(self) -> Array:
        """The unit vector from left to right."""
        return Unfolding.whole(self.layers[1], self.across).normal

    @cached_property
    def has_films(self) -> bool:
        """Whether the center holds more than the left atoms, and then the right ones."""
        if self.thickness or self.scatterers is None or self.masses is None:
            return bool(self.thickness)
        heights = self.scatterers.positions @ self.normal
        left, right = (heights[~np.isin(self.masses, layer.masses)] for layer in self.layers)
        return bool(left.min(initial=np.inf) < right.max(initial=-np.inf) + 0.1)

    def dense(self) -> "Slab":
        """Return it with all its center in one matrix."""
        return self

    def unfolded(self, wave: Array) -> Array:
        """Return the waves of this cell that the given cell folds onto one of its own."""
        if self.folding is None or np.array_equal(self.folding, np.eye(len(wave))):
            return wave[None]
        inverse, count = np.linalg.inv(self.folding), round(abs(np.linalg.det(self.folding)))
        shifts = (np.array(list(np.ndindex(*[count] * len(wave)))) @ inverse.T * count).round()
        return np.asarray(inverse @ wave + np.unique(shifts % count, axis=0) / count)

    def contact_planes(self) -> tuple["Slab", Array, Array]:
        """Return what the pair form needs of the two outermost planes with all bonds in the center.

        These are the slab, with a layer more at each end if a plane would not fit otherwise; the
        atoms on the left of each plane; and the weights of each atom's <pu> in its flux.
        """
        if self.masses is None:
            raise InputError("This interface was stored without its masses; build it again.")
        count = self.center.shape[1] // 3
        touched = [c.reshape(len(c), count, -1).any(axis=(0, 2)) for *_, c in self.leads]
        if (touched[0] & touched[1]).any():
            return self.lengthened().contact_planes()
        behind = np.array([touched[0], ~touched[1]])
        roots = np.sqrt(self.masses[len(self.leads[0][0][0]) // 3 :][:count])
        blocks = self.at(np.zeros(len(self.across))).center.reshape(count, 3, count, 3)
        signs = behind[:, :, None].astype(float) - behind[:, None, :]
        return self, behind, -np.einsum("pab,aibj,b,a->paij", signs, blocks, roots, 1 / roots) / 2

    @property
    def has_angle_springs(self) -> bool:
        """Whether some block between two atoms is not symmetric, as no pair potential has it."""
        count = self.center.shape[1] // 3
        blocks = self.center.reshape(-1, count, 3, count, 3)
        return largest(blocks - blocks.swapaxes(2, 4)) > 1e-3 * largest(blocks)

    def with_sum_rule(self) -> "Slab":
        """Mend what the blocks within each atom have left of the rule, if it is above rounding.

        A lead's first layer was mended against the center, but repeats against itself. A fault
        within the center alone matters only in a wire, whose long waves cannot pass round it.
        """
        assert self.masses is not None
        sizes = self.leads[0][0].shape[1], self.center.shape[1]
        left, center, right = np.split(np.sqrt(self.masses.repeat(3)), np.cumsum(sizes))
        weights = [np.outer(center, center)]
        for layer in (left, right):
            weights += [np.outer(layer, layer), np.outer(layer, layer), np.outer(center, layer)]
        parts = list(map(np.multiply, (self.center, *self.leads[0], *self.leads[1]), weights))
        rounding, home = ROUNDING * largest(parts[0]), np.abs(self.offsets).sum(axis=1).argmin()
        drifts = [diagonal_drift((a + b + b.mT).sum(axis=0)) for a, b in (parts[1:3], parts[4:6])]
        faults = [*map(largest, drifts), 0.0 if self.dimensions else _at_origin(parts).violation()]
        if max(faults) <= rounding:
            return self
        parts[1][home] -= drifts[0]
        parts[4][home] -= drifts[1]
        at_origin = _at_origin(parts)
        within_leads = max(map(largest, at_origin.residuals()[2::2]))
        at_origin = at_origin.with_sum_rule(
            leads_too=not self.dimensions and within_leads > rounding
        )
        totals = at_origin.center, *at_origin.leads[0], *at_origin.leads[1]
        center, *ends = (
            _with_total(*pair) / weight
            for *pair, weight in zip(parts, totals, weights, strict=True)
        )
        return replace(self, center=center, leads=(tuple(ends[:3]), tuple(ends[3:])))

    def lengthened(self) -> "Slab":
        """Return the same interface with a layer of each lead added to the center."""
        (one, ahead, left), (other, onward, right) = self.leads
        a, b = len(one[0]), len(one[0]) + self.center.shape[1]
        center = np.array(list(map(block_diag, one, self.center, other)))
        center[:, a:b, :a], center[:, a:b, b:] = 2 * left, 2 * right  # ``at`` makes it Hermitian
        leads = (
            (one, ahead, np.pad(ahead, [(0, 0), (0, center.shape[1] - a), (0, 0)])),
            (other, onward, np.pad(onward, [(0, 0), (b, 0), (0, 0)])),
        )
        assert self.masses is not None
        masses = np.concatenate([self.masses[: a // 3], self.masses, self.masses[b // 3 :]])
        return replace(self, center=center, leads=leads, masses=masses)

    @cached_property
    def unfoldings(self) -> list[Unfolding]:
        """Each lead's smallest cell, in which its atoms and its force constants repeat."""
        unfoldings, trial = [], np.array([0.137, 0.291])[: len(self.across)]
        for layer, (onsite, hopping, _) in zip(self.layers, self._blocks(trial)[1], strict=False):
            unfolding = Unfolding.of(layer, self.across)
            vectors = unfolding.transverse(trial) + 0.37 * unfolding.normal
            ahead, columns = (
                np.exp(1j * vectors @ unfolding.step)[:, None, None] * hopping,
                unfolding.bloch(vectors),
            )
            moved = (onsite + ahead + adjoint(ahead)) @ columns
            repeats = largest(moved - columns @ (adjoint(columns) @ moved)) < ROUNDING * largest(
                onsite
            )
            counted = len(vectors) * unfolding.levels * columns.shape[2] == len(onsite)
            unfoldings.append(
                unfolding if repeats and counted else Unfolding.whole(layer, self.across)
            )
        return unfoldings

    def at(self, wave: Array) -> Wave:
        if not self.layers or max(len(layer.masses) for layer in self.layers) < _WORTH_UNFOLDING:
            return Wave(*self._blocks(wave), largest(wave))
        bases = tuple(unfolding.rows(wave) for unfolding in self.unfoldings)
        nearly = {side: one.rows(wave) for side, one in self._nearly_repeating.items()}
        return Wave(*self._blocks(wave), largest(wave), bases, nearly=nearly)

    @cached_property
    def _nearly_repeating(self) -> dict[int, Unfolding]:
        """The wide leads whose force constants repeat across the flow only nearly.

        A first layer that is cut from a relaxed cell feels the center a little. Its copies,
        averaged over their small cells, are a crystal again, and cost far less.
        """
        found, trial = dict[int, Unfolding](), np.array([0.137, 0.291])[: len(self.across)]
        for side, (layer, lead) in enumerate(
            zip(self.layers, self._blocks(trial)[1], strict=False)
        ):
            if (
                len(layer.masses) < _WORTH_AVERAGING
                or self.unfoldings[side].rows(trial) is not None
            ):
                continue
            unfolding = Unfolding.of(layer, self.across)
            basis = unfolding.rows(trial)
            if basis is not None and basis.shape[0] * basis.shape[2] == basis.shape[1]:
                misses = [largest(block - _within_rows(block, basis)) for block in lead[:2]]
                found |= {side: unfolding} if max(misses) < _NEARLY * largest(lead[0]) else {}
        return found

    def summing(self, wave: Array) -> Callable[[Array, bool], Array]:
        """Return what sums blocks over the offsets for a wave, and may make the sum Hermitian."""
        phases = np.exp(2j * np.pi * self.offsets @ wave)
        phases = phases.real if largest(phases.imag) < 1e-12 else phases

        def block(values: Array, hermitian: bool) -> Array:
            summed = (phases @ values.reshape(len(values), -1)).reshape(values.shape[1:])
            return (summed + adjoint(summed)) / 2 if hermitian else summed

        return block

    def _blocks(self, wave: Array) -> tuple[Array, list[tuple[Array, Array, Array]]]:
        block = self.summing(wave)
        leads = [
            (block(onsite, True), block(hopping, False), block(coupling, False))
            for onsite, hopping, coupling in self.leads
        ]
        return block(self.center, True), leads

    def bulk(self, side: int) -> "Slab":
        """Return one lead's crystal alone, whose conductance is its ballistic limit."""
        onsite, hopping, _ = self.leads[side]
        offsets = np.vstack([self.offsets, -self.offsets])
        onsite, ahead = (np.concatenate([block, 0 * block]) for block in (onsite, hopping))
        behind = np.concatenate([0 * hopping, hopping.mT])
        layers = [
            replace(layer, positions=layer.positions + n * layer.step, step=n * layer.step)
            for layer in self.layers[side : side + 1]
            for n in (-1, 1)
        ]
        leads = (onsite, behind, behind), (onsite, ahead, ahead)
        shape = self.across, self.extent, self.dimensions, self.axes, self.symmetries
        return Slab(offsets, onsite, leads, *shape, layers=tuple(layers))

    @cached_property
    def metric(self) -> Array:
        """The products of the reciprocal vectors."""
        return np.linalg.inv(self.across @ self.across.T)

    @property
    def cuts(self) -> int:
        """Of the first mesh of waves. A wide cell has a small zone, and needs fewer."""
        width = np.linalg.norm(self.across, axis=1).min() if len(self.across) == 2 else 0.0
        return 6 if width < 7.5 else 3 if width < 11.25 else 2

    @cached_property
    def top(self) -> float:
        """About the highest frequency of the two leads."""
        waves = (np.array(wave) / 2 for wave in np.ndindex(*[2] * len(self.across)))
        return max(math.sqrt(largest(bands)) for wave in waves for bands in self.at(wave).bands)

    @property
    def per_area(self) -> float:
        """Turns a dimensionless power through one cell into W, W/m or W/m²."""
        return PHYSICAL.power / (self.extent * 1e-10**self.dimensions)

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for values in (self.offsets, self.center, *self.leads[0], *self.leads[1]):
            digest.update(np.ascontiguousarray(values, "<f8").tobytes())
        return digest.hexdigest()


def _within_rows(block: Array, basis: Array) -> Array:
    """Return the part of a lead's block that keeps the transverse wave of its small cell."""
    return np.asarray((basis @ (adjoint(basis) @ block @ basis) @ adjoint(basis)).sum(axis=0))


def _at_origin(parts: list[Array]) -> Blocks:
    """Return the center's and the two leads' blocks for the wave k = 0."""
    center, *ends = (part.sum(axis=0) for part in parts)
    return Blocks(center, [(ends[n], ends[n + 1], ends[n + 2]) for n in (0, 3)])


def _with_total(blocks: Array, total: Array) -> Array:
    """Change the blocks of all offsets in proportion to their size, so that they sum to that."""
    sizes = np.abs(blocks).reshape(len(blocks), -1, 3, blocks.shape[2] // 3, 3).max(axis=(2, 4))
    shares = np.kron(sizes / (sizes.sum(axis=0) + 1e-300), np.ones((3, 3)))
    return np.asarray(blocks + shares * (total - blocks.sum(axis=0)))
