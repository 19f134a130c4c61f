"""A self-energy that is held as polynomials through its Γ, which may have a tail without an end.

With f = Γ/2ω, it is π^R(z) = Λ₀ − (z/π) ∫ f(ω)/(ω − z) dω over both signs of ω. Every solver needs
a highest frequency. So a tail is cut where it no longer matters to the ``tol`` of a run, and its
weight is put below the cut, which keeps Λ₀.
"""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from junction.errors import InputError
from junction.leads import bose
from junction.leads.band_kernels import piecewise_contour, thermal_kernels
from junction.leads.base import Spectrum
from junction.numerics.arrays import Array, largest
from junction.numerics.exponentials import ExponentialSum
from junction.numerics.quadrature.piecewise import Piecewise
from junction.runtime.limits import Cost

_USUAL_RINGING = 1e3


@dataclass(frozen=True, eq=False)
class SampledSelfEnergy:
    """In the user's units. Called with complex frequencies, it gives π^R of the shape (..., r, r).

    Attributes
    ----------
    frictions
        f for each entry of the upper triangle, row by row.
    top
        The end of the band. With a tail, nine tenths of ∫f lie below it.
    error
        Its distance from the function that was sampled, relative to its size.
    """

    at_zero: Array
    at_infinity: Array | None
    frictions: tuple[Piecewise, ...]
    top: float
    error: float

    def __call__(self, frequencies: ArrayLike) -> Array:
        z = np.asarray(frequencies, complex)
        flat = z.ravel()
        dynamic = self.matrices([flat * even.cauchy(flat) / np.pi for even in self._even])
        # Outside the bands the imaginary part is rounding noise, which would pass for a damping.
        inside = (self.bands[:, :1] <= abs(flat.real)) & (abs(flat.real) <= self.bands[:, 1:])
        dynamic.imag[(flat.imag == 0) & ~inside.any(axis=0)] = 0.0
        return np.asarray((self.at_zero - dynamic).reshape(*z.shape, *self.at_zero.shape))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SampledSelfEnergy) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<a sampled self-energy with a band up to {self.top:.4g}>"

    def matrices(self, entries: Any) -> Array:
        """Return symmetric matrices, from values of the shape (entries, ...)."""
        place = np.zeros(self.at_zero.shape, int)
        place[np.triu_indices(len(place))] = np.arange(len(self.frictions))
        return np.asarray(np.moveaxis(np.array(entries), 0, -1)[..., np.maximum(place, place.T)])

    @cached_property
    def end(self) -> float:
        return float(self.bands.max())

    @cached_property
    def bands(self) -> Array:
        edges = np.unique(np.concatenate([part.edges for part in self.frictions]))
        middles = (edges[1:] + edges[:-1]) / 2
        filled = np.any([part(middles) != 0 for part in self.frictions], axis=0)
        return np.asarray(edges[np.diff(filled, prepend=False, append=False)].reshape(-1, 2))

    def weight_above(self, frequency: float) -> float:
        """Return the size of the part of Λ₀ that comes from higher frequencies."""
        above = [2 / np.pi * part.integral(frequency) for part in self.frictions]
        return float(np.linalg.norm(self.matrices(above), 2))

    def cut(self, frequency: float) -> "SampledSelfEnergy":
        """Return it without its tail, whose weight goes into the last octave."""
        parts = tuple(folded(part, frequency, part.integral(frequency)) for part in self.frictions)
        return replace(self, frictions=parts)

    @cached_property
    def cuts(self) -> Array:
        """The frequencies at which it may be cut, which are edges of every entry's panels."""
        edges = self.frictions[0].edges
        for part in self.frictions[1:]:
            edges = np.intersect1d(edges, part.edges)
        return np.asarray(edges[(edges >= 2 * self.top) & (edges < self.end)])

    @cached_property
    def _even(self) -> list[Piecewise]:
        return [part.mirrored() for part in self.frictions]

    @cached_property
    def _digest(self) -> bytes:
        arrays = [self.at_zero, *(a for part in self.frictions for a in (part.edges, part.series))]
        return hashlib.sha256(b"".join(values.tobytes() for values in arrays)).digest()


def folded(friction: Piecewise, frequency: float, weight: float) -> Piecewise:
    """End f at an edge of its panels, and spread a ``weight`` evenly over the last octave."""
    count = int(friction.edges.searchsorted(frequency * (1 - 1e-12)))
    edges, series = friction.edges[: count + 1], friction.series[:count].copy()
    first = min(int(edges.searchsorted(0.499 * edges[-1])), count - 1)
    series[first:, 0] += weight / (edges[-1] - edges[first])
    return Piecewise(edges, series)


@dataclass(frozen=True)
class SampledSpectrum(Spectrum):
    """π^R/``strength`` at frequencies in the given ``unit``, for some independent ``copies``."""

    proven = True

    sampled: SampledSelfEnergy
    unit: float
    strength: float
    copies: int = 1

    @property
    def bands(self) -> Array:
        return self.sampled.bands / self.unit

    @property
    def cutoff(self) -> float:
        return self.sampled.top / self.unit

    @property
    def fits_any_horizon(self) -> bool:
        return True

    @property
    def edge_count(self) -> int:
        return self.singular_frequencies[self.singular_frequencies <= 2 * self.cutoff].size + 1

    @cached_property
    def singular_frequencies(self) -> Array:
        """The edges, the points towards which the panels crowd, and some along the tail."""
        points = [self.sampled.bands.ravel(), self.sampled.cuts[::-4]]
        for part in self.sampled.frictions:
            widths = np.pad(np.diff(part.edges), 1, constant_values=np.inf)
            narrowest = (widths[1:-1] < 0.9 * widths[:-2]) & (widths[1:-1] < 1.1 * widths[2:])
            points.append(part.edges[:-1][narrowest & (widths[1:-1] < 1e-4 * part.edges[:-1])])
        every = np.unique(np.concatenate(points))
        return np.asarray(every[np.diff(every, prepend=-1.0) > 1e-8 * every] / self.unit)

    def sample_cost(self, samples: float) -> Cost:
        panels = sum(len(part.series) for part in self.sampled.frictions)
        return Cost(samples * (5e-6 + 2e-7 * panels), 0.0)

    def self_energy(self, frequencies: Array) -> Array:
        return self._scaled(self.sampled(frequencies * self.unit))

    def static(self) -> Array:
        return self._scaled(self.sampled.at_zero)

    def instantaneous(self) -> Array | None:
        limit = self.sampled.at_infinity
        return None if limit is None else self._scaled(limit)

    def friction(self) -> Array:
        sampled, low = self.sampled, np.array([0.0, 1e-7 * self.sampled.top])
        at_zero, near = sampled.matrices([part(low) for part in sampled.frictions])
        usual = sampled.weight_above(0.0) / sampled.top
        if largest(at_zero - near) > 1e-3 * largest(at_zero) or largest(at_zero) < 1e-6 * usual:
            raise InputError(
                "The wide-band methods need leads whose Γ is linear at ω = 0, and this lead's is "
                "not. Use an exact method, such as 'auto'."
            )
        return self._scaled(at_zero * self.unit)

    def within(
        self, allowed: float, end: float, temperature: float, mode: float, strength: float
    ) -> tuple[Spectrum, float]:
        rate = strength**2 * largest(self.self_energy(np.array([mode + 0j])).imag) / mode
        ringing = min(end, max(_USUAL_RINGING, 4 / max(rate, 1e-8)))
        # The last octave takes the tail's weight, so it must lie well above the modes.
        for frequency in self.sampled.cuts[self.sampled.cuts >= 4 * mode * self.unit]:
            top = frequency / self.unit
            # The tail adds to <p²> as 1/ω, and to the mass as 1/ω², which shifts the phases.
            quanta = 2 * float(bose.fluctuation(np.array(top / 2), temperature))
            shares = 6 * quanta / top + 4 * max(1.0, mode) * ringing / top**2
            error = self.sampled.weight_above(frequency) / self.strength * shares * strength**2
            if error <= allowed:
                cut = replace(self, sampled=self.sampled.cut(frequency))
                return cut, error + self.sampled.error * strength**2
        return self, self.sampled.error * strength**2

    def kernels(
        self, temperature: bose.NoiseTemperature, horizon: float, accuracy: float
    ) -> ExponentialSum:
        sampled, rates, widths = self.sampled, [], []
        for entry, part in zip(np.eye(len(sampled.frictions)), sampled.frictions, strict=True):
            if part.series.any():
                omega, weights = piecewise_contour(part, 2 * horizon / self.unit, accuracy / 30)
                rates.append(omega / self.unit)
                shape = self._scaled(sampled.matrices(entry))
                widths.append(np.multiply.outer(2 * rates[-1] * weights, shape))
        return thermal_kernels(np.concatenate(rates), np.concatenate(widths), temperature)

    def _scaled(self, values: Array) -> Array:
        copied = values if self.copies == 1 else values * np.eye(self.copies)
        return np.asarray(copied / self.strength)


def attached(
    sampled: SampledSelfEnergy, contacts: Array, unit: float, frequency: float
) -> tuple[Array, Spectrum]:
    """Return V and π for ``Lead.attach``. The solvers take the size of V for the strength."""
    strength, copies = sampled.weight_above(0.0), contacts.shape[1] // len(sampled.at_zero)
    spectrum = SampledSpectrum(sampled, unit, strength, copies)
    return contacts * math.sqrt(strength) / frequency, spectrum
