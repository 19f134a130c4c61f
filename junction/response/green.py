"""The retarded Green's function of the center in frequency."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from junction.leads.base import Spectrum
from junction.model import Model, Reservoir
from junction.numerics.arrays import Array, adjoint, batches
from junction.runtime.executors import Executor
from junction.runtime.threads import Value

_WORTH_CONDENSING = 40  # frequencies, which repay the diagonalisation of the substructures
_executor: ContextVar[Executor | None] = ContextVar("where frequencies are solved", default=None)


@contextmanager
def frequencies_on(workers: int | None, client: Any, scheduler: str | None) -> Iterator[None]:
    """Within this block, frequencies go to that many threads, or to Dask."""
    chosen = any(option is not None for option in (workers, client, scheduler))
    token = _executor.set(Executor(workers, client, scheduler) if chosen else None)
    try:
        yield
    finally:
        _executor.reset(token)


class Green:
    """G(ω) = [ω² − K − Σ Π^R(ω)]⁻¹ for Im ω ≥ 0."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._touched = [lead.touched for lead in model.reservoirs]
        rows, columns = model.matrix.nonzero()
        spans = [int(np.ptp(sites)) for sites in self._touched if sites.size]
        self._bandwidth = max([int(np.abs(rows - columns).max(initial=0)), *spans])
        wide = model.size > 40 and self._bandwidth > 5 and model.shape[1] < 0.7 * model.size
        self.modal = wide and not model.large
        """Whether to use the center's eigenbasis, which leaves only the contacts to solve for."""

    @property
    def _sliced(self) -> bool:
        """A narrow band, as of a chain, is faster in LAPACK's solver for that."""
        return self.model.large and self._bandwidth > min(12, self.model.size / 4 - 2)

    def operations(self, states: bool = True) -> float:
        """About those of one frequency in a large center; without ``states`` it is condensed."""
        if self._sliced:
            return self.model.center.slices.operations / (1.0 if states else 2.5)
        return (
            self.model.size
            * (self._bandwidth + 1)
            * (self._bandwidth + self.model.shape[1])
            * 600.0
        )

    def in_batches(
        self, work: Callable[[Array], Value], frequencies: Array, states: bool = True, each: int = 1
    ) -> list[Value]:
        """Return ``work`` of consecutive batches of frequencies, done on all cores if it pays.

        Without ``states``, the work holds nothing of the center's size. An item may stand for
        ``each`` frequencies.
        """
        each, executor = each * math.prod(self.model.shape), _executor.get()
        if not (self.modal or self.model.large or self.model.imprecise_leads or executor):
            return [work(frequencies[part]) for part in batches(frequencies.size, each)]
        if self._sliced and not states:
            each = 20 * int(self.model.center.slices.widths.max()) ** 2
        each = max(each, 2**19 // max(1 if self.model.large else 8, frequencies.size // 8))
        parts = [frequencies[part] for part in batches(frequencies.size, each)]
        executor = executor or Executor()
        if executor.remote:  # each task carries the junction, so there should be few
            groups = [parts[n::16] for n in range(min(16, len(parts)))]
            by_group = executor.map(lambda group: list(map(work, group)), groups)
            return [by_group[n % 16][n // 16] for n in range(len(parts))]
        return executor.map(work, parts, "frequencies" if self.model.large else "")

    def transmission(self, frequencies: Array, pairs: Array, broadening: float = 0.0) -> Array:
        """Return T between each pair of leads, shape (frequencies, pairs)."""
        condensed = frequencies.size >= _WORTH_CONDENSING

        def batch(part: Array) -> Array:
            at_leads = np.sqrt(part * (part + 1j * broadening)) if broadening else None
            return self._transmissions(part, at_leads, condensed)[:, *pairs.T]

        return np.vstack([np.zeros((0, len(pairs))), *self.in_batches(batch, frequencies, False)])

    def _transmissions(self, frequencies: Array, at_leads: Array | None, condensed: bool) -> Array:
        """Return ``transmissions`` alone, which in a large center needs no states."""
        if not (self.modal or self._sliced):
            return self.transmissions(*self.scattering_states(frequencies, at_leads))
        self_energies = self.self_energies(frequencies if at_leads is None else at_leads)
        if self._sliced:
            sources = self.open_channels(self_energies)
            amplitudes = self.model.center.slices.between_contacts(
                frequencies**2 + 1e-60j, self.on_contacts(self_energies), sources, condensed
            )
            starts = np.cumsum([0, *(source.shape[2] for source in sources[:-1])])
            return self._by_lead(np.abs(amplitudes) ** 2, starts.tolist())
        bare, sigma, safe = self._at_contacts(frequencies, self_energies)
        green = np.linalg.solve(np.eye(len(sigma[0])) - bare @ sigma, bare)
        if not safe.all():
            unsafe = [values[~safe] for values in self_energies]
            green[~safe] = self.model.contacts.T @ self._directly(
                frequencies[~safe], unsafe, self.model.contacts
            )
        fed = -2 * sigma.imag @ green
        return self._by_lead((fed * adjoint(fed)).real).clip(0)

    def on_contacts(self, self_energies: list[Array]) -> list[Array]:
        """Return each lead's Π^R on the coordinates that it touches."""
        return list(map(Reservoir.at_contact, self.model.reservoirs, self_energies))

    def open_channels(self, self_energies: list[Array]) -> list[Array]:
        """Return each lead's V √Γ on those coordinates, without columns that carry nothing."""
        channels = []
        for lead, values in zip(self.model.reservoirs, self_energies, strict=True):
            root = _root(-2 * values.imag)
            carrying = (root**2).sum(axis=1) > 1e-13 * np.abs(values).max(axis=(1, 2))[:, None]
            channels.append(
                lead.contacts[lead.touched] @ root[..., -max(1, carrying.sum(axis=1).max()) :]
            )
        return channels

    def _at_contacts(
        self, frequencies: Array, self_energies: list[Array]
    ) -> tuple[Array, Array, Array]:
        """Return the center's own G and π^R between the channels, and where they are safe."""
        poles, safe = self._poles(frequencies)
        at_contacts = self._modes_at_contacts
        sigma = np.zeros((frequencies.size, len(at_contacts), len(at_contacts)), complex)
        for channels, values in zip(self.model.channels, self_energies, strict=True):
            sigma[:, channels, channels] = values
        weighted = at_contacts.T[:, None, :] * poles.T[:, :, None]
        return _real_product(at_contacts, weighted).swapaxes(0, 1), sigma, safe

    def _poles(self, frequencies: Array) -> tuple[Array, Array]:
        squares = frequencies**2 if np.any(frequencies.imag) else frequencies.real**2
        gaps = squares[:, None] - self.model.center.normal_modes[0]
        # Near a pole of the center alone, or far below its modes, the small system loses digits.
        safe = (np.abs(gaps).min(axis=1) > 1e-6) & (np.abs(squares) > 1e-6)
        return safe[:, None] / np.where(safe[:, None], gaps, 1.0), safe

    @cached_property
    def _modes_at_contacts(self) -> Array:
        return np.ascontiguousarray(self.model.contacts.T @ self.model.center.normal_modes[1])

    def self_energies(self, frequencies: Array) -> list[Array]:
        """Return each lead's π^R, shape (frequencies, r, r). Equal spectra are evaluated once."""
        known: dict[Spectrum, Array] = {}
        spectra = {lead.spectrum for lead in self.model.reservoirs}
        for spectrum in (lead.spectrum for lead in self.model.reservoirs):
            if spectrum not in known:
                known |= spectrum.self_energies(spectra - known.keys(), frequencies)
        return [known[lead.spectrum] for lead in self.model.reservoirs]

    def apply(self, frequencies: Array, self_energies: list[Array], vectors: Array) -> Array:
        """Return G·vectors, shape (frequencies, N, columns)."""
        if not self.modal or self.model.size > 30 * self._bandwidth:
            return self._directly(frequencies, self_energies, vectors)
        modes, at_contacts = self.model.center.normal_modes[1], self._modes_at_contacts
        bare, sigma, safe = self._at_contacts(frequencies, self_energies)
        poles = self._poles(frequencies)[0].T[:, :, None]
        direct = poles * (modes.T @ vectors)[:, None, :]
        arrived = _real_product(at_contacts, direct).swapaxes(0, 1)
        forces = sigma @ np.linalg.solve(np.eye(len(at_contacts)) - bare @ sigma, arrived)
        result = _real_product(
            modes, direct + poles * _real_product(at_contacts.T, forces.swapaxes(0, 1))
        ).swapaxes(0, 1)
        if not safe.all():
            result[~safe] = self._directly(
                frequencies[~safe], [v[~safe] for v in self_energies], vectors
            )
        return result

    def _directly(self, frequencies: Array, self_energies: list[Array], vectors: Array) -> Array:
        if self._sliced:
            return self.model.center.slices.solve(
                frequencies**2 + 1e-60j, self.on_contacts(self_energies), vectors
            )
        size = self.model.size
        banded = 4 * self._bandwidth < size - 4
        solve = self._solve_banded if banded else self._solve_dense
        result = np.empty((frequencies.size, *vectors.shape[-2:]), complex)
        per_frequency = size * (3 * self._bandwidth + vectors.shape[-1] if banded else size)
        for part in batches(frequencies.size, per_frequency):
            blocks = self.on_contacts([values[part] for values in self_energies])
            # The shift keeps the matrix regular exactly on a mode that no lead damps.
            result[part] = solve(
                frequencies[part] ** 2 + 1e-60j,
                blocks,
                vectors[part] if vectors.ndim > 2 else vectors,
            )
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
        return self._by_lead(np.abs(adjoint(sources) @ states) ** 2)

    def _by_lead(self, squares: Array, starts: list[int] | None = None) -> Array:
        starts = starts or [channels.start for channels in self.model.channels]
        totals = np.add.reduceat(np.add.reduceat(squares, starts, axis=1), starts, axis=2)
        between: Array = totals * (1 - np.eye(len(starts)))
        return between

    def diagonal(self, frequencies: Array) -> Array:
        """Return G_jj, shape (frequencies, N)."""
        size = self.model.size
        if self.model.large:
            blocks = self.in_batches(self.diagonal_blocks, frequencies)
            return np.concatenate(blocks).diagonal(0, 2, 3).reshape(frequencies.size, -1)[:, :size]
        values = np.empty((frequencies.size, size), complex)
        for part in batches(frequencies.size, size**2):
            whole = self.apply(
                frequencies[part], self.self_energies(frequencies[part]), np.eye(size)
            )
            values[part] = whole.diagonal(0, 1, 2)
        return values

    def diagonal_blocks(self, frequencies: Array) -> Array:
        """Return G within each three coordinates, shape (frequencies, N/3, 3, 3)."""
        sigmas, squares = self.on_contacts(self.self_energies(frequencies)), frequencies**2
        if not frequencies.real.any():  # on the imaginary axis all is real
            sigmas, squares = [sigma.real for sigma in sigmas], squares.real
        return self.model.center.slices.diagonal_blocks(squares, sigmas)

    def _solve_dense(self, squares: Array, blocks: list[Array], vectors: Array) -> Array:
        matrices = squares[:, None, None] * np.eye(self.model.size) - self.model.stiffness
        for sites, block in zip(self._touched, blocks, strict=True):
            matrices[:, sites[:, None], sites] -= block
        return np.linalg.solve(matrices, vectors)

    def _solve_banded(self, squares: Array, blocks: list[Array], vectors: Array) -> Array:
        """All frequencies go into one block-diagonal band matrix: one call to LAPACK."""
        size, bandwidth = self.model.size, self._bandwidth
        band = np.zeros((2 * bandwidth + 1, squares.size, size), complex)
        for offset in range(-bandwidth, bandwidth + 1):
            columns = slice(max(offset, 0), size + min(offset, 0))
            band[bandwidth - offset, :, columns] = -self.model.matrix.diagonal(offset)
        band[bandwidth] += squares[:, None]
        for sites, block in zip(self._touched, blocks, strict=True):
            band[bandwidth + sites[:, None] - sites, :, sites] -= block.transpose(1, 2, 0)
        right = np.broadcast_to(vectors, (squares.size, *vectors.shape[-2:])).reshape(
            -1, vectors.shape[-1]
        )
        solution: Array = solve_banded(
            (bandwidth, bandwidth), band.reshape(len(band), -1), right, check_finite=False
        )
        return solution.reshape(squares.size, *vectors.shape[-2:])


def _root(widths: Array) -> Array:
    """Return R with R Rᵀ = Γ."""
    root: Array = np.sqrt(np.maximum(widths, 0))
    if widths.shape[-1] > 1:
        values, vectors = np.linalg.eigh(widths)
        root = np.asarray(vectors * np.sqrt(np.maximum(values, 0))[:, None, :])
    return root


def _real_product(matrix: Array, values: Array) -> Array:
    """Contract a real matrix with the first axis of ``values``, at the cost of real numbers."""
    flat = np.ascontiguousarray(values).reshape(len(values), -1)
    product: Array = (matrix @ flat.view(float)).view(values.dtype)
    return product.reshape(len(matrix), *values.shape[1:])
