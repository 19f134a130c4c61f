"""The dimensionless junction that the solvers see.

Frequencies are in units of w, half the highest band top, so the ρ of a solver is the
dimensionless one that errors refer to, and no result depends on the scale of the units.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from junction.leads import bose
from junction.leads.band_kernels import ohmic_kernels
from junction.leads.base import Spectrum
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum

ZERO_MODE = 1e-10
"""An eigenvalue of K + Λ₀ this small, relative to the largest of K, is a zero mode."""


@dataclass(frozen=True, eq=False)
class Reservoir:
    """One lead: contact vectors V of shape (N, r), and what lies behind them."""

    contacts: Array
    spectrum: Spectrum
    temperature: float
    cutoff: float
    switch: Callable[[Array], Array] | None = None
    """Maps times to g."""

    def embed(self, channel_matrices: Array) -> Array:
        """Return V m Vᵀ, in the coordinates of the center."""
        embedded: Array = self.contacts @ channel_matrices @ self.contacts.T
        return embedded

    def kernels(self, horizon: float, accuracy: float, wide_band: bool = False) -> ExponentialSum:
        """Return π^R(t) and Re C(t), exact or with the cut-off wide-band Γ."""
        if wide_band:
            friction = self.spectrum.friction()
            return ohmic_kernels(friction, self.cutoff, self.temperature, horizon, accuracy)
        return self.spectrum.kernels(self.temperature, horizon, accuracy)


@dataclass(frozen=True, eq=False)
class Model:
    """A center with mass-weighted force constants, its reservoirs and its time dependence."""

    stiffness: Array
    temperature: float
    reservoirs: tuple[Reservoir, ...]
    drive: Callable[[Array], Array] | None = None
    """Maps times to ΔK, shape (times, N, N)."""
    breakpoints: tuple[float, ...] = ()

    @property
    def size(self) -> int:
        return len(self.stiffness)

    @property
    def time_dependent(self) -> bool:
        return self.drive is not None or any(lead.switch for lead in self.reservoirs)

    @property
    def measured(self) -> bool:
        """Whether some lead comes from force constants of finite precision, not from a formula."""
        return any(lead.spectrum.resolution for lead in self.reservoirs)

    @cached_property
    def channel_cutoffs(self) -> Array:
        """The cut-off of the lead that each channel belongs to."""
        widths = [lead.contacts.shape[1] for lead in self.reservoirs]
        return np.repeat([lead.cutoff for lead in self.reservoirs], widths)

    @cached_property
    def contacts(self) -> Array:
        """The contact vectors of all leads side by side, shape (N, channels)."""
        return np.hstack([lead.contacts for lead in self.reservoirs])

    @cached_property
    def channels(self) -> tuple[slice, ...]:
        """The columns of ``contacts`` that belong to each lead."""
        bounds = np.cumsum([0] + [lead.contacts.shape[1] for lead in self.reservoirs])
        return tuple(slice(int(low), int(high)) for low, high in pairwise(bounds))

    @cached_property
    def kicks(self) -> Array:
        """B = [0; V]: how a force in each channel changes (u, p), shape (2N, channels)."""
        return np.vstack([np.zeros_like(self.contacts), self.contacts])

    @cached_property
    def static(self) -> Array:
        """Λ₀ in channel space."""
        matrix: Array = block_diag(*(lead.spectrum.static() for lead in self.reservoirs))
        return matrix

    @cached_property
    def friction(self) -> Array:
        """γ in channel space."""
        matrix: Array = block_diag(*(lead.spectrum.friction() for lead in self.reservoirs))
        return matrix

    @cached_property
    def damping(self) -> Array:
        """γ in the coordinates of the center."""
        matrix: Array = self.contacts @ self.friction @ self.contacts.T
        return matrix

    @cached_property
    def normal_modes(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of the uncoupled center."""
        values, vectors = np.linalg.eigh(self.stiffness)
        return values, vectors

    @cached_property
    def softened(self) -> Array:
        """K + Λ₀."""
        matrix: Array = self.stiffness + self.contacts @ self.static @ self.contacts.T
        return matrix

    @cached_property
    def zero_modes(self) -> Array:
        """The null vectors of K + Λ₀, shape (N, modes)."""
        values, vectors = np.linalg.eigh(self.softened)
        doubt = max(
            lead.spectrum.static_error * np.linalg.norm(lead.contacts, 2) ** 2
            for lead in self.reservoirs
        )
        return vectors[:, values < ZERO_MODE * self.normal_modes[0][-1] + 4 * doubt]

    @cached_property
    def top_frequency(self) -> float:
        """An upper bound on the frequencies of the coupled system."""
        band_top = max(lead.spectrum.band_top for lead in self.reservoirs)
        uncoupled = max(self.normal_modes[0][-1], band_top**2)
        # The coupling block has the norm √|Π^R'(t = 0)|, the ω⁻² tail of the self-energy.
        far = np.array([30j * np.sqrt(uncoupled)])
        tail = sum(lead.embed(lead.spectrum.self_energy(far)[0].real) for lead in self.reservoirs)
        coupling = np.sqrt(901 * uncoupled * np.linalg.norm(tail, 2))
        centre = self.normal_modes[0][-1]
        mean, half_gap = (centre + band_top**2) / 2, (centre - band_top**2) / 2
        return float(np.sqrt(mean + np.hypot(half_gap, coupling)))

    def switches(self, times: Array) -> Array:
        """Return g(t) for each channel, shape (times, channels)."""
        values = np.ones((len(times), self.contacts.shape[1]))
        for lead, channels in zip(self.reservoirs, self.channels, strict=True):
            if lead.switch is not None:
                values[:, channels] = lead.switch(times)[:, None]
        return values

    def initial_state(self, slip: bool = False) -> Array:
        """Return ρ(0), the thermal state of the uncoupled center.

        With ``slip``, return it after the kick p → p − γu that sudden wide-band coupling gives.
        """
        if slip:
            kick = np.eye(2 * self.size)
            kick[self.size :, : self.size] = -self.damping
            kicked: Array = kick @ self.initial_state() @ kick.T
            return kicked
        values, vectors = self.normal_modes
        frequencies = np.sqrt(values)
        quanta = bose.occupation(frequencies, self.temperature) + 0.5
        half = 0.5j * np.eye(self.size)
        return np.block(
            [
                [(vectors * (quanta / frequencies)) @ vectors.T, -half],
                [half, (vectors * (quanta * frequencies)) @ vectors.T],
            ]
        )

    def wide_band_generator(self) -> Array:
        """Return M = −iΩ_eff = [[0, 1], [−(K + Λ₀), −γ]]."""
        return generator(self.softened, self.damping)

    def local_force(self, rho: Array) -> Array:
        """Return Re<f φ> of the wide-band force f = −Λ₀u − γp, shape (..., channels, 2N)."""
        law = np.hstack([self.static @ self.contacts.T, self.friction @ self.contacts.T])
        force: Array = -law @ rho.real
        return force


def generator(stiffness: Array, damping: Array | float = 0.0) -> Array:
    """Return [[0, 1], [−K, −γ]]; ``stiffness`` may be a stack of matrices."""
    size = stiffness.shape[-1]
    matrix = np.zeros((*stiffness.shape[:-2], 2 * size, 2 * size))
    matrix[..., :size, size:] = np.eye(size)
    matrix[..., size:, :size] = -stiffness
    matrix[..., size:, size:] = -damping
    return matrix
