"""The retarded Green's function of the center in frequency."""

import numpy as np
from scipy.linalg import solve_banded

from junction.model import Model, Reservoir
from junction.numerics.arrays import Array, adjoint, batches


class Green:
    """G(ω) = [ω² − K − Σ Π^R(ω)]⁻¹ for Im ω ≥ 0, with exact or wide-band leads."""

    def __init__(self, model: Model, wide_band: bool = False) -> None:
        self.model, self.wide_band = model, wide_band
        self._touched = [np.flatnonzero(lead.contacts.any(axis=1)) for lead in model.reservoirs]
        rows, columns = np.nonzero(model.stiffness)
        spans = [int(np.ptp(sites)) for sites in self._touched if sites.size]
        self._reach = max([int(np.abs(rows - columns).max(initial=0)), *spans])

    def self_energies(self, frequencies: Array) -> list[Array]:
        """Return each lead's π^R, shape (frequencies, r, r). Equal spectra are evaluated once."""
        known: dict[object, Array] = {}
        for lead in self.model.reservoirs:
            if lead.spectrum not in known:
                known[lead.spectrum] = self._self_energy(lead, frequencies)
        return [known[lead.spectrum] for lead in self.model.reservoirs]

    def _self_energy(self, lead: Reservoir, frequencies: Array) -> Array:
        if not self.wide_band:
            return lead.spectrum.self_energy(frequencies)
        damping = frequencies[:, None, None] * lead.spectrum.friction()
        values: Array = lead.spectrum.static() - 1j * damping
        return values

    def apply(self, frequencies: Array, self_energies: list[Array], vectors: Array) -> Array:
        """Return G·vectors, shape (frequencies, N, columns)."""
        size = self.model.size
        banded = 4 * self._reach < size - 4
        solve = self._solve_banded if banded else self._solve_dense
        result = np.empty((frequencies.size, *vectors.shape), complex)
        per_frequency = size * (3 * self._reach + vectors.shape[1] if banded else size)
        for part in batches(frequencies.size, per_frequency):
            blocks = [
                lead.contacts[sites] @ values[part] @ lead.contacts[sites].T
                for lead, sites, values in zip(
                    self.model.reservoirs, self._touched, self_energies, strict=True
                )
            ]
            # The shift keeps the matrix regular exactly on a mode that no lead damps.
            result[part] = solve(frequencies[part] ** 2 + 1e-60j, blocks, vectors)
        return result

    def scattering_states(
        self, frequencies: Array, at_leads: Array | None = None
    ) -> tuple[Array, Array]:
        """Return G V √Γ, shape (frequencies, N, channels), and V √Γ, for real ω > 0.

        With the columns ψ of one lead, G Γ G† = ψ ψ†. ``at_leads`` gives the leads other,
        complex frequencies.
        """
        model = self.model
        self_energies = self.self_energies(frequencies if at_leads is None else at_leads)
        states = self.apply(frequencies, self_energies, model.contacts)
        sources = np.empty(states.shape)
        for lead, channels, values in zip(
            model.reservoirs, model.channels, self_energies, strict=True
        ):
            root = _root(-2 * values.imag)
            states[..., channels] = states[..., channels] @ root
            sources[..., channels] = lead.contacts @ root
        return states, sources

    def transmissions(self, states: Array, sources: Array) -> Array:
        """Return T_ab = Tr[Γ_a G Γ_b G†] from ``scattering_states``; the diagonal is zero."""
        starts = [channels.start for channels in self.model.channels]
        squares = np.abs(adjoint(sources) @ states) ** 2
        totals = np.add.reduceat(np.add.reduceat(squares, starts, axis=1), starts, axis=2)
        between: Array = totals * (1 - np.eye(len(starts)))
        return between

    def diagonal(self, frequencies: Array) -> Array:
        """Return G_jj, shape (frequencies, N)."""
        size = self.model.size
        values = np.empty((frequencies.size, size), complex)
        for part in batches(frequencies.size, size**2):
            whole = self.apply(
                frequencies[part], self.self_energies(frequencies[part]), np.eye(size)
            )
            values[part] = whole.diagonal(0, 1, 2)
        return values

    def _solve_dense(self, squares: Array, blocks: list[Array], vectors: Array) -> Array:
        matrices = squares[:, None, None] * np.eye(self.model.size) - self.model.stiffness
        for sites, block in zip(self._touched, blocks, strict=True):
            matrices[:, sites[:, None], sites] -= block
        return np.linalg.solve(matrices, vectors)

    def _solve_banded(self, squares: Array, blocks: list[Array], vectors: Array) -> Array:
        """All frequencies go into one block-diagonal band matrix: one call to LAPACK."""
        size, reach = self.model.size, self._reach
        band = np.zeros((2 * reach + 1, squares.size, size), complex)
        for offset in range(-reach, reach + 1):
            columns = slice(max(offset, 0), size + min(offset, 0))
            band[reach - offset, :, columns] = -np.diagonal(self.model.stiffness, offset)
        band[reach] += squares[:, None]
        for sites, block in zip(self._touched, blocks, strict=True):
            band[reach + sites[:, None] - sites, :, sites] -= block.transpose(1, 2, 0)
        right = np.tile(vectors, (squares.size, 1))
        solution: Array = solve_banded(
            (reach, reach), band.reshape(len(band), -1), right, check_finite=False
        )
        return solution.reshape(squares.size, *vectors.shape)


def _root(widths: Array) -> Array:
    """Return R with R Rᵀ = Γ."""
    root: Array = np.sqrt(np.maximum(widths, 0))
    if widths.shape[-1] > 1:
        values, vectors = np.linalg.eigh(widths)
        root = np.asarray(vectors * np.sqrt(np.maximum(values, 0))[:, None, :])
    return root
