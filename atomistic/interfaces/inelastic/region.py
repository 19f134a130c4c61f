"""The atoms that scatter, their vertex, and the harmonic rest as they see it."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from atomistic.anharmonic.regions import fitted_locally, with_sum_rule
from atomistic.anharmonic.symmetry import Operation, obeyed
from atomistic.constants.force_constants import ForceConstants
from atomistic.constants.hessians import coordinates_of
from atomistic.interfaces.cells.unfolding import Layer
from atomistic.interfaces.inelastic.grids import require_region_fits
from atomistic.interfaces.scatterers import Scatterers
from atomistic.interfaces.slab import Slab
from atomistic.structures.connectivity import locate, pairs_within
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array, adjoint, batches, largest
from junction.runtime.extras import optional

_WORK = "An inelastic conductance"
_MOST_DROPPED = 0.05


@dataclass(frozen=True, eq=False)
class Region:
    """The ``coordinates`` of a slab's center scatter, by ``constants`` that are on those atoms."""

    slab: Slab
    coordinates: Array
    constants: ForceConstants
    report: tuple[str, ...] = ()

    @classmethod
    def of(cls, slab: Slab, cells: int, cutoff: float | None) -> "Region":
        """Take that many cells on each side, and the triplets within ``cutoff`` (Å)."""
        if (source := slab.scatterers) is None or slab.masses is None:
            raise InputError("This interface was stored without its atoms; build it again.")
        positions, depths, masses = source.positions, source.depths, slab.masses
        left, right = (len(layer.masses) for layer in slab.layers)
        in_cells = sum(
            count / abs(depth)
            for count, depth in zip((left, right), source.layer_depths, strict=True)
        )
        require_region_fits(round(cells * in_cells), slab.across)
        while min(np.abs(depths[:left]).min(), np.abs(depths[-right:]).min()) < cells:
            positions = _extended(positions, left, right, [layer.step for layer in slab.layers])
            depths, masses = (
                _extended(depths, left, right, source.layer_depths),
                _extended(masses, left, right, (0, 0)),
            )
            slab = slab.lengthened()
        inside = np.flatnonzero(np.abs(depths) < cells)
        atoms = _periodic(positions[inside], masses[inside], slab.across)
        cutoff = cutoff or 1.04 * max(_second_shell(layer, slab.across) for layer in slab.layers)
        whole = _third_order(source, atoms, depths[inside] > 0, cutoff)
        kept = whole.selected(whole.spans < cutoff)
        if not kept.spans.any():
            raise InputError(
                f"No third-order constant lies within cutoff = {cutoff:.3g} Å; raise it."
            )
        sizes = [
            np.linalg.norm(tensor.values[tensor.spans > 0])
            for tensor in (whole.selected(whole.spans >= cutoff), whole)
        ]
        line = f"{len(atoms)} atoms scatter, up to cell {cells} on each side"
        line += f", by triplets within {cutoff:.3g} Å"
        if dropped := sizes[0] / (sizes[1] or 1.0):
            line += f"; those beyond hold {dropped:.1%} of the constants' norm"
        if dropped > _MOST_DROPPED:
            warn(f"{line}. Raise cutoff.", ValidityWarning)
        bare = replace(slab, scatterers=None)
        return cls(bare, coordinates_of(inside - left), with_sum_rule(kept), (f"{line}.",))

    @cached_property
    def fingerprint(self) -> str:
        digest, tensor = hashlib.sha256(self.slab.fingerprint.encode()), self.constants
        for values in (
            self.coordinates,
            tensor.sites,
            tensor.offsets,
            tensor.values.round(7) + 0.0,
        ):
            digest.update(np.ascontiguousarray(values, "<f8").tobytes())
        return digest.hexdigest()

    @cached_property
    def top(self) -> float:
        """A little above the highest frequency, in the leads or bound to the plane."""
        waves = (np.array(corner) / 2 for corner in np.ndindex(*[2] * len(self.slab.across)))
        center = max(largest(np.linalg.eigvalsh(self.slab.at(wave).center)) for wave in waves)
        return 1.05 * max(self.slab.top, center**0.5)

    def bare(self, wave: Array, omega: Array) -> tuple[Array, Array]:
        """Return matrices within the region, (4, frequencies, n, n), and the transmission.

        With the harmonic G of the whole, they are G, G Γ_L G†, G† Γ_L G and G Γ_R G† Γ_L G.
        """
        at_wave, inside = self.slab.at(wave), self.coordinates
        matrices = np.empty((4, omega.size, inside.size, inside.size), complex)
        transmission = np.empty(omega.size)
        for part in batches(omega.size, at_wave.center.size, 2**18):
            left, right = (
                coupling @ surface @ adjoint(coupling)
                for (*_, coupling), surface in zip(
                    at_wave.leads, at_wave.surfaces(omega[part]), strict=True
                )
            )
            shifts = (omega[part] ** 2 + 1e-12j)[:, None, None] * np.eye(len(at_wave.center))
            green = np.linalg.inv(shifts - at_wave.center - left - right)
            entering, leaving = (1j * (one - adjoint(one)) for one in (left, right))
            fed, arrived = entering @ green, green @ leaving @ adjoint(green)
            rows, columns = green[:, inside], fed[:, :, inside]
            matrices[:, part] = (
                rows[:, :, inside],
                rows @ entering @ adjoint(rows),
                adjoint(green[:, :, inside]) @ columns,
                arrived[:, inside] @ columns,
            )
            transmission[part] = (entering * arrived.conj()).sum(axis=(1, 2)).real
        return matrices, transmission

    def group(self, mesh: tuple[int, ...]) -> list[Operation]:
        """Return the operations that keep the mesh, the vertex, and the harmonic response."""
        count, trial, omega = (
            len(self.slab.across),
            np.array([0.137, 0.291, 0]),
            np.array([0.31 * self.top]),
        )
        reference, kept = self.bare(trial[:count], omega)[0], []
        for operation in self._operations:
            # A matrix between the atoms' images, at the image of the wave, must be the turned one.
            wave = np.linalg.solve(operation.lattice, trial)
            moves = np.zeros((len(operation.sites),) * 2, complex)
            moves[operation.sites, range(len(moves))] = np.exp(-2j * np.pi * operation.cells @ wave)
            turn = np.kron(moves, operation.rotation.T)
            gaps: Array = turn @ reference @ adjoint(turn) - self.bare(wave[:count], omega)[0]
            closed = not (np.array(mesh)[:, None] * operation.lattice % mesh).any()
            if closed and (np.abs(gaps).max(axis=(1, 2, 3)) <= 1e-3 * largest(reference)).all():
                kept.append(operation)
        return kept

    @cached_property
    def _operations(self) -> list[Operation]:
        return obeyed(self.constants)


def _extended(values: Array, left: int, right: int, steps: Any) -> Array:
    return np.concatenate([values[:left] + steps[0], values, values[-right:] + steps[1]])


def _periodic(positions: Array, masses: Array, vectors: Array) -> Any:
    cell = np.pad(vectors, [(0, 3 - len(vectors)), (0, 0)])
    kinds = np.unique(masses, return_inverse=True)[1] % 100 + 1
    return optional("ase", "atoms").Atoms(
        kinds, positions, masses=masses, cell=cell, pbc=cell.any(axis=1)
    )


def _second_shell(layer: Layer, across: Array) -> float:
    atoms = _periodic(layer.positions, layer.masses, np.vstack([across, layer.step]))
    distances = np.sort(pairs_within(atoms, 9.0)[1])
    return float(
        np.append(distances[:-1][distances[1:] > 1.06 * distances[:-1]], [distances[-1]] * 2)[1]
    )


def _third_order(source: Scatterers, atoms: Any, right: Array, cutoff: float) -> ForceConstants:
    """A triplet across the plane has the mean of the two crystals' constants."""
    given = source.structure
    if given is not None and largest(locate(given, atoms.positions)[2]) > 0.05:
        raise InputError(
            "So many cells reach beyond the atoms of this structure; lower inelastic, or build a "
            "longer one, as with the depth of Interface.between."
        )
    if given is not None and not any(source.tensors):
        calls, lengths = source.calculator.calls(_WORK), given.cell.complete().lengths()
        # The vectors along which the region repeats.
        across = locate(atoms, atoms.positions[0] + given.cell.complete()[:])[2] < 1e-3
        large = given.repeat(
            np.where(across & given.pbc, np.ceil((2 * cutoff + 1) / lengths), 1).astype(int)
        )
        return fitted_locally(atoms, large, calls, source.noise, cutoff)
    parts = []
    for side, tensor in enumerate(source.tensors):
        if tensor is None:
            raise InputError(
                f"{_WORK} needs third-order force constants, and the {('left', 'right')[side]} "
                "crystal has none. Give third_order= to read_force_constants, order=3 to "
                "from_calculator, or --third-order to the command."
            )
        placed = tensor.value.symmetrised().placed(atoms, partly=True)
        mine = (right[placed.sites] == side) | (len(source.tensors) == 1)
        shares = (mine.any(axis=1) + mine.all(axis=1).astype(float)) / 2
        parts.append(replace(placed, values=placed.values * shares[:, None, None, None]))
    return parts[0].merged(*parts[1:])
