"""The self-consistent Born equations of a region, on one grid of waves and frequencies.

Only the width Γ of the self-energy is kept. With n the right lead's occupation and δn the left
one's excess, the unknowns are Γ and E = (C^< − nΓ)/δn, so nothing large is ever subtracted.
"""

import numpy as np

from atomistic.anharmonic.vertex import MeshSelfEnergy, Vertex
from atomistic.interfaces.inelastic.grids import ScatteringGrid
from atomistic.interfaces.inelastic.region import Region
from junction.leads import bose
from junction.numerics.arrays import Array, adjoint, batches
from junction.runtime.progress import track
from junction.runtime.threads import in_threads

_FIRST_WIDTH = 0.01  # of the band top, so that the first round sees the states that no lead damps
_HIGHEST = 20.0  # times the temperature; what lies above neither carries heat nor scatters it


class InelasticEquations:
    """Called with the unknowns, it returns their next value.

    Each Hermitian matrix is held as Re + Im in single precision, divided by its frequency; the
    shape is (2, frequencies, waves, n, n), with one wave of each star.
    """

    def __init__(
        self, region: Region, grid: ScatteringGrid, left: float, right: float, threads: int
    ) -> None:
        self.grid, self._threads, self._top = grid, threads, region.top
        self.spacing = min(region.top, _HIGHEST * max(left, right)) / grid.count
        self.omega = omega = self.spacing * np.arange(1, grid.count + 1)
        self._filled = bose.occupation(omega, right)[:, None, None, None]
        self._excess = bose.occupation_difference(omega, left, right)[:, None, None, None]
        self.self_energy = MeshSelfEnergy.of(
            Vertex(region.constants), grid.mesh, region.group(grid.mesh)
        )
        waves = (np.indices(grid.mesh).reshape(3, -1).T / grid.mesh)[:, : len(region.slab.across)]
        waves, self._shares = waves[self.self_energy.stars[0]], self.self_energy.stars[1]
        size = region.coordinates.size
        self.shape = 2, grid.count, len(waves), size, size
        self._bare = np.empty((4, *self.shape[1:]), complex)
        self._elastic = np.zeros(grid.count)
        bare = in_threads(lambda wave: region.bare(wave - wave.round(), omega), waves, threads)
        for number, (matrices, transmission) in enumerate(
            track(bare, "harmonic waves", len(waves))
        ):
            self._bare[:, :, number] = matrices
            self._elastic += transmission * self._shares[number]
        self._parts = list(batches(grid.count, len(waves) * size**2, 2**16))

    def first_guess(self) -> Array:
        """Return an even width, flattened.

        A coarser grid's solution is a worse start: its narrow lines miss the resonances of this
        grid, and the iteration can then stall far from the solution.
        """
        width = _FIRST_WIDTH * self._top * np.eye(self.shape[-1])
        both = np.array([width, width / 2], np.float32)[:, None, None]
        return np.broadcast_to(both, self.shape).flatten()

    def __call__(self, flat: Array) -> Array:
        unknowns, following = flat.reshape(self.shape), np.empty(self.shape, np.float32)
        greater, lesser = np.empty(self.shape, complex)

        def lines(part: slice) -> None:
            *_, spectral, excess = self._dressed(unknowns, part)
            lesser[part] = self._filled[part] * spectral + self._excess[part] * excess
            greater[part] = lesser[part] + spectral

        list(in_threads(lines, self._parts, self._threads))
        emitted, absorbed = self.self_energy(greater, lesser, self.spacing, self._threads)

        def widths(part: slice) -> None:
            width = emitted[part] - absorbed[part]
            source = (absorbed[part] - self._filled[part] * width) / self._excess[part]
            for unknown, matrices in zip(following, (width, source), strict=True):
                unknown[part] = (matrices.real + matrices.imag) / self.omega[part, None, None, None]

        list(in_threads(widths, self._parts, self._threads))
        return following.ravel()

    def spectra(self, flat: Array) -> Array:
        """Return ω δn T/2π: without scattering, out of the left lead, and into the right one."""

        def traces(part: slice) -> Array:
            width, source, screening, spectral, excess = self._dressed(
                flat.reshape(self.shape), part
            )
            green, entering, reaching, crossed = self._bare[:, part]
            scattering = -0.5j * width @ screening  # the T matrix
            leaving = 1j * (green - adjoint(green)) - entering
            onward = np.eye(self.shape[-1]) + scattering @ green
            left = (
                2 * _trace(scattering, crossed)
                + _trace(scattering @ leaving @ adjoint(scattering), reaching)
                + _trace(adjoint(onward) @ reaching @ onward, width - source)
            )
            right = left - _trace(width, excess) + _trace(source, spectral)
            return np.asarray(np.array([0 * left, left, right]) @ self._shares)

        changes = np.hstack(list(in_threads(traces, self._parts, self._threads)))
        return np.asarray(
            (self._elastic + changes) * self.omega * self._excess.ravel() / (2 * np.pi)
        )

    def _dressed(self, unknowns: Array, part: slice) -> tuple[Array, ...]:
        """Return Γ, E, (1 − G₀Σ)⁻¹, the spectral function A, and (P^< − nA)/δn."""
        packed = unknowns[:, part] * self.omega[part, None, None, None]
        width, source = packed * (0.5 + 0.5j) + packed.mT * (0.5 - 0.5j)
        green, entering = self._bare[:2, part]
        screening = np.linalg.inv(np.eye(self.shape[-1]) + 0.5j * green @ width)
        dressed = screening @ green
        advanced = adjoint(dressed)
        excess = screening @ entering @ adjoint(screening) + dressed @ source @ advanced
        return width, source, screening, 1j * (dressed - advanced), excess


def _trace(one: Array, other: Array) -> Array:
    """Return Re Tr[one·other] for each frequency and wave."""
    return np.asarray(np.einsum("fkab,fkba->fk", one, other).real)
