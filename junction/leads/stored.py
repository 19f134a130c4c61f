"""What a result file holds of a lead that only its own code can build.

The observables of a finished run need a lead's self-energy only away from the real axis: on the
imaginary axis for equilibrium, and on the thermometer's arc. There a sum over fixed poles holds it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from junction.errors import InputError
from junction.leads.base import Lead, Spectrum
from junction.numerics.arrays import Array, largest
from junction.units import NATURAL, Units
from junction.version import LATER_FIELD

_SLOW = 1e-2  # of the band top; below it the fit has an absolute error, not a relative one


def _basis(frequencies: Array, poles: Array) -> Array:
    z = frequencies[:, None]
    return np.asarray(z / (z - poles))


def fitted_poles(spectrum: Spectrum, reach: float) -> tuple[Array, Array, float]:
    """Return poles p, weights W and the error of π(z) = Λ₀ + Σ W z/(z − p), for Re z ≥ 0.

    ``reach`` is the junction's highest frequency.
    """
    top = spectrum.band_top
    sizes = np.geomspace(1e-8 * top, 300 * reach, 64)
    below_top = top * np.sin(np.linspace(0.1, np.pi / 2, 24))
    poles = np.concatenate([-1j * sizes, (-1 - 1j) * sizes, (1 - 1j) * sizes[32:], below_top])
    logit = np.linspace(-21, 21, 420) + 0.25j * np.pi
    ends = reach * np.array([1.15, 1.3, 1.7, 3.0])
    arcs = (ends[:, None] / (1 + np.exp(-logit))).ravel()
    frequencies = np.append(1j * np.geomspace(1e-9 * top, 1e3 * reach, 500), arcs)
    frequencies = frequencies[np.abs(frequencies) > 30 * spectrum.noise_frequency]
    changes = spectrum.self_energy(frequencies) - spectrum.static()
    importance = 1 / np.minimum(np.abs(frequencies) / top + _SLOW, 1.0)[:, None]
    basis = importance * _basis(frequencies, poles)
    values = importance * changes.reshape(frequencies.size, -1)
    norms = np.linalg.norm(basis, axis=0)
    weights = np.linalg.lstsq(basis[::2] / norms, values[::2], rcond=1e-14)[0] / norms[:, None]
    # Every other sample is kept back, to test the fit.
    error = largest(((basis @ weights - values) / importance)[1::2]) / (largest(changes) or 1.0)
    return poles, weights.reshape(-1, *changes.shape[1:]), error


@dataclass(frozen=True, eq=False)
class StoredSpectrum(Spectrum):
    """Complex arrays have their real and imaginary parts along a first axis."""

    proven = True

    kind: str
    ranges: Array
    at_zero: Array
    slope: Array | None
    at_infinity: Array | None
    poles: Array
    weights: Array
    precision: tuple[float, float, float]
    """The ``static_error``, ``noise_frequency`` and ``resolution``."""

    static_error = property(lambda self: self.precision[0])
    noise_frequency = property(lambda self: self.precision[1])
    resolution = property(lambda self: self.precision[2])

    @property
    def bands(self) -> Array:
        return self.ranges

    @property
    def obstacle(self) -> str:
        return (
            f"This junction comes from a file, which cannot hold the code of its {self.kind}. The "
            "saved observables are all there; to solve again, give the leads anew."
        )

    def static(self) -> Array:
        return self.at_zero

    def friction(self) -> Array:
        if self.slope is None:
            raise InputError(f"The Γ of this {self.kind} is not linear at ω = 0.")
        return self.slope

    def instantaneous(self) -> Array | None:
        return self.at_infinity

    def self_energy(self, frequencies: Array) -> Array:
        z = np.abs(frequencies.real) + 1j * frequencies.imag
        if ((z.imag < 0.05 * z.real) & (z.real <= self.band_top)).any():
            raise InputError(self.obstacle)
        poles, weights = (real + 1j * imag for real, imag in (self.poles, self.weights))
        values = self.at_zero + np.tensordot(_basis(z, poles), weights, 1)
        return np.asarray(np.where(frequencies.real[:, None, None] < 0, values.conj(), values))


@dataclass(frozen=True, eq=False)
class StoredLead(Lead):
    """Stands in for a lead of the user's own in a loaded result. It cannot be solved again."""

    contacts: Array
    spectrum: StoredSpectrum
    top: float
    scaled_cutoff: float
    springs: tuple[bool, bool]
    """Whether it ``stiffens``, and ``stiffens_as_switched``."""
    unstable_frequency: float
    temperature: Any = None
    switch: Any = None
    probe: bool = False
    name: str | None = None
    occupation: Callable[[Any], Any] | None = field(default=None, metadata=LATER_FIELD)

    band_top = property(lambda self: self.top)
    stiffens = property(lambda self: self.springs[0])
    stiffens_as_switched = property(lambda self: self.springs[1])
    imaginary_frequency = property(lambda self: self.unstable_frequency)

    def attach(
        self, masses: Array, frequency: float, units: Units = NATURAL
    ) -> tuple[Array, Spectrum]:
        return self.contacts, self.spectrum

    def cutoff_in(self, spectrum: Spectrum, frequency: float, units: Units) -> float:
        return self.scaled_cutoff
