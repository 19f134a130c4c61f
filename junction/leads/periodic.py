"""A semi-infinite lead of any unit cell."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from junction.errors import InputError
from junction.leads.base import Lead, Spectrum
from junction.leads.dispersion import Dispersion, signed_root
from junction.numerics.arrays import EPSILON, Array, largest, read_only
from junction.numerics.matrices.sparse import Matrix, dense, is_sparse, nonzero_rows
from junction.reading.matrix_file import is_square
from junction.reading.quantities import marked_quantities
from junction.reading.section import Section
from junction.runtime import checks
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.units import NATURAL, PHYSICAL, Units
from junction.version import LATER_FIELD

_RESOLUTION = 1e-4  # of the band top
_LOWEST_SAMPLE = 2e-7  # of the band top
_LINEAR_BELOW = 1e-5  # of the band top; lower down, ω² is lost in the rounding of K₀₀
_SHARED_ABOVE = 0.01  # of the band top; lower down, 1e-8 of K₀₀ would show


@dataclass(frozen=True, eq=False)
class PeriodicLead(Lead):
    """A semi-infinite row of equal cells, each coupled to its two neighbours only.

    Parameters
    ----------
    onsite : (n, n)
        K₀₀, the force constants within a cell.
    hopping : (n, n)
        K₀₁, which joins a cell (rows) to the next one away from the center. It may be singular.
    coupling : (N, n)
        K_C0, which joins the center (rows) to the first cell. It may be sparse.
    temperature, cutoff, switch, name, occupation
        As for ``ChainLead``.
    masses
        One for each coordinate of a cell, or one for all. By default the blocks are mass-weighted.
    """

    CASE_KEYS = ("onsite", "hopping", "masses")

    onsite: Any = field(repr=False)
    hopping: Any = field(repr=False)
    coupling: Any = field(repr=False)
    temperature: Any = None
    cutoff: float | str | None = None
    masses: Any = field(default=None, repr=False)
    switch: Callable[[float], float] | None = None
    name: str | None = None
    occupation: Callable[[Any], Any] | None = field(default=None, metadata=LATER_FIELD)

    def __post_init__(self) -> None:
        def checked(name: str) -> Matrix:
            given, field = getattr(self, name), f"Lead {name}"
            if is_sparse(given):
                return checks.sparse_matrix(field, given)
            return marked_quantities(self, field, given, "spring")

        onsite, hopping, coupling = (
            dense(checked("onsite")),
            dense(checked("hopping")),
            checked("coupling"),
        )
        onsite = checks.symmetric_matrix("Lead onsite", onsite)
        hopping = checks.square_matrix("Lead hopping", hopping)
        masses = marked_quantities(
            self, "Lead masses", 1.0 if self.masses is None else self.masses, "mass"
        )
        if hopping.shape != onsite.shape or coupling.shape[1:] != onsite.shape[1:]:
            raise InputError(
                f"Lead onsite has shape {onsite.shape}, hopping {hopping.shape} and coupling "
                f"{coupling.shape}; for a cell of n coordinates give (n, n), (n, n) and (N, n)."
            )
        if not hopping.any():
            raise InputError("Lead hopping is zero, so its cells are not a lead; join them.")
        self._set("onsite", read_only(onsite))
        self._set("hopping", read_only(hopping))
        self._set("coupling", read_only(coupling))
        self._set("masses", read_only(checks.masses("Lead masses", masses, len(onsite))))
        self._check_shared_fields()
        if self._dispersion.highest <= 0:
            raise InputError(
                "The lead has imaginary modes only; check the sign of its onsite block."
            )

    @classmethod
    def from_table(cls, table: Section, size: int, **shared: Any) -> "PeriodicLead":
        onsite, hopping = (
            np.atleast_2d(table.array(key, "spring", is_square)) for key in ("onsite", "hopping")
        )
        coupling = table.array(
            "coupling",
            "spring",
            lambda spectrum: spectrum.shape == (size, len(onsite)),
            sparse=True,
        )
        return cls(onsite, hopping, coupling, masses=table.masses(len(onsite)), **shared)

    @cached_property
    def _dispersion(self) -> Dispersion:
        weight = np.sqrt(np.outer(self.masses, self.masses))
        return Dispersion(self.onsite / weight, self.hopping / weight)

    @property
    def band_top(self) -> float:
        return math.sqrt(self._dispersion.highest)

    @property
    def imaginary_frequency(self) -> float:
        lowest = math.sqrt(max(0.0, -self._dispersion.lowest))
        return lowest if lowest > _RESOLUTION * self.band_top else 0.0

    def dispersion(self, phases: object, unit: str | None = None) -> Array:
        """Return the frequencies at each phase q·a, shape (phases, n); imaginary ones are negative.

        They are √(spring/mass). For blocks in eV/Å² and u, ask for a ``unit``: ``"THz"``,
        ``"meV"``, ``"cm-1"`` or ``"rad/fs"``.

        Parameters
        ----------
        phases
            The values of q·a, in radians.
        unit
            Of frequencies, for a junction in physical units: "THz", "meV", "cm-1" or "rad/fs".
        """
        roots = signed_root(self._dispersion.squares(checks.array("phases", phases).ravel()))
        return (
            roots if unit is None else roots * PHYSICAL.frequency * PHYSICAL.frequency_factor(unit)
        )

    def pinned(self, square: float) -> "PeriodicLead":
        return self.replace(onsite=self.onsite + square * np.diag(self.masses))

    def attach(
        self, masses: Array, frequency: float, units: Units = NATURAL
    ) -> tuple[Array, Spectrum]:
        if self.coupling.shape[0] != masses.size:
            raise InputError(
                f"Lead coupling has {self.coupling.shape[0]} rows; give one for each of the "
                f"center's {masses.size} coordinates."
            )
        touched = rows if (rows := nonzero_rows(self.coupling)).size else np.zeros(1, int)
        weights = np.sqrt(np.outer(masses[touched], self.masses))
        weighted = dense(self.coupling[touched]) / weights / frequency**2
        left, strengths, right = np.linalg.svd(weighted, full_matrices=False)
        rank = max(1, int(np.count_nonzero(strengths > 1e-14 * strengths[0])))
        contacts = np.zeros((masses.size, rank))
        contacts[touched] = left[:, :rank] * strengths[0]
        relative = strengths[:rank] / strengths[0] if strengths[0] else np.ones(1)
        return contacts, PeriodicSpectrum(
            self._dispersion, frequency, relative[:, None] * right[:rank]
        )


class _Origin(NamedTuple):
    static: Array
    error: float
    friction: Array | None


class PeriodicSpectrum(Spectrum):
    """π^R = s g sᵀ, where s maps the first cell onto the contact channels."""

    proven = True

    def __init__(self, dispersion: Dispersion, frequency: float, reading: Array) -> None:
        self._dispersion, self._frequency, self._reading = dispersion, frequency, reading

    @cached_property
    def _turning_points(self) -> list[Array]:
        # Rounding errors of 1e-16 in ω² would show as band edges at 1e-8.
        floor = 1e3 * EPSILON * self._dispersion.highest
        branches = self._dispersion.turning_points
        return [np.sqrt(np.where(b > floor, b, 0.0)) / self._frequency for b in branches]

    @cached_property
    def bands(self) -> Array:
        return np.array([[points.min(), points.max()] for points in self._turning_points])

    @property
    def rough_bands(self) -> Array:
        squares = self._dispersion.sampled.clip(0)
        return np.asarray(np.sqrt([squares.min(0), squares.max(0)]).T / self._frequency)

    @property
    def singular_frequencies(self) -> Array:
        return np.unique(np.concatenate(self._turning_points))

    @property
    def rough_edges(self) -> Array:
        return self._dispersion.edges / self._frequency

    @property
    def band_top(self) -> float:
        return math.sqrt(self._dispersion.highest) / self._frequency

    @property
    def resolution(self) -> float:
        return _RESOLUTION * self.band_top

    @property
    def noise_frequency(self) -> float:
        return _LOWEST_SAMPLE / 3 * self.band_top if self._origin.friction is None else 0.0

    @property
    def static_error(self) -> float:
        return self._origin.error

    @property
    def edge_count(self) -> int:
        return 4 * len(self._reading)

    def sample_cost(self, samples: float) -> Cost:
        cell = len(self._reading)
        operations = samples * 300 * (cell + 6) ** 3
        return Cost(operations / OPERATIONS_PER_SECOND, samples * (160 * cell**2 + 2e4))

    def self_energy(self, frequencies: Array) -> Array:
        z = np.asarray(frequencies, complex)
        low = np.abs(z) < _LINEAR_BELOW * self.band_top
        if not low.any() or self._origin.friction is None:
            return self._computed(z)
        values: Array = self._origin.static - 1j * z[:, None, None] * self._origin.friction
        values[~low] = self._computed(z[~low])
        return values

    def static(self) -> Array:
        return self._origin.static

    def friction(self) -> Array:
        friction = self._origin.friction
        if friction is None or largest(friction) < 1e-6 * largest(self._origin.static):
            raise InputError(
                "The wide-band methods need leads whose Γ is linear at ω = 0, and this periodic "
                "lead's is not: it has a flexural branch, a gap or a broken sum rule. Use an exact "
                "method, such as 'one-time'."
            )
        return friction

    def self_energies(
        self, others: Collection[Spectrum], frequencies: Array
    ) -> dict[Spectrum, Array]:
        """Two halves of one crystal share their waves, if they agree to 1e-8."""
        z = np.asarray(frequencies, complex)
        high = np.abs(z) > _SHARED_ABOVE * self.band_top
        alike = {
            other: self._dispersion.side_of(other._dispersion, 1e-8)
            for other in others
            if isinstance(other, PeriodicSpectrum)
        }
        sides = {other: side for other, side in alike.items() if side is not None}
        green = self._dispersion.lattice.surfaces(
            z[high] * self._frequency, max(sides.values()) + 1
        )
        by_spectrum: dict[Spectrum, Array] = {}
        for other, side in sides.items():
            by_spectrum[other] = np.empty(
                (z.size, len(other._reading), len(other._reading)), complex
            )
            by_spectrum[other][high], by_spectrum[other][~high] = (
                other._read(green[side]),
                other.self_energy(z[~high]),
            )
        return by_spectrum

    def _computed(self, frequencies: Array) -> Array:
        return self._read(self._dispersion.lattice.surfaces(frequencies * self._frequency)[0])

    def _read(self, green: Array) -> Array:
        values: Array = self._reading @ green @ self._reading.T * self._frequency**2
        return values

    @cached_property
    def _origin(self) -> _Origin:
        """Extrapolate π(iν) to 0: in ν for acoustic branches, in √ν if there are flexural ones."""
        floor = _LOWEST_SAMPLE * self.band_top
        low, middle, high = self._computed(1j * floor * np.array([1.0, 2.0, 4.0])).real
        nearest, drift = (8 * low - 6 * middle + high) / 3, largest(high - low)
        for power, lower, accuracy in ((1, 0.0, 1e-10), (2, 0.12, 1e-7)):
            for upper in (0.2, 0.05, 0.012, 0.003)[: 4 // power]:
                value, slope, error = self._extrapolate(power, lower * upper, upper)
                # A gap below the samples would make the extrapolation miss the true value.
                consistent = largest(value - low) < 2 * drift + 1e-9 * largest(value)
                if consistent and error < accuracy * largest(value):
                    return _Origin(value, error, slope if power == 1 else None)
        # No clean power law, as with measured force constants: go as low as rounding allows.
        return _Origin(nearest, largest(nearest - (2 * low - middle)), None)

    def _extrapolate(self, power: int, lower: float, upper: float) -> tuple[Array, Array, float]:
        """Fit polynomials in (ν/band top)^(1/power); return value, slope and error at 0."""
        points = chebyshev.chebpts1(20)
        middle, half = (upper + lower) / 2, (upper - lower) / 2
        values = self._computed(1j * self.band_top * (middle + half * points) ** power)
        # An imaginary part here means imaginary modes, and no power law.
        values, unstable = values.real, largest(values.imag)
        fits = [chebyshev.chebfit(points, values.reshape(20, -1), degree) for degree in (8, 10)]
        rough, value = (np.asarray(chebyshev.chebval(-middle / half, fit)) for fit in fits)
        slope = chebyshev.chebval(-middle / half, chebyshev.chebder(fits[1])) / half / self.band_top
        shape = values.shape[1:]
        return value.reshape(shape), slope.reshape(shape), largest(value - rough) + unstable
