"""Spectral densities J(ω) of baths. J is odd in ω, and zero beyond any ``top``.

In physical units ω is in rad/fs, a friction in 1/fs, and J in 1/fs².
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from junction.errors import InputError, choice
from junction.leads.sampled import SampledSelfEnergy
from junction.leads.sampling import with_band_and_tail
from junction.numerics.arrays import Array, read_only
from junction.numerics.quadrature.piecewise import Piecewise, TooRoughError
from junction.reading.headings import unit_in_heading
from junction.reading.quantities import marked_quantity
from junction.reading.section import Section
from junction.runtime import checks

_DRUDE_REACH = 6.3  # widths; nine tenths of Λ₀ lie below, so the wide band ends there
_OHMIC_REACH = 20.0  # widths; what lies beyond changes ρ by less than 1e-9


class Density(ABC):
    """What a ``Bath`` needs of its spectral density."""

    ANALYTIC: ClassVar[bool] = True
    """Whether ``friction_at`` takes complex frequencies with ``|Im ω| ≤ Re ω``."""

    top: Any

    @abstractmethod
    def friction_at(self, frequencies: Array) -> Array:
        """Return J/ω for 0 < ω < ``band_top``.

        Parameters
        ----------
        frequencies
            Angular frequencies ω, in the units of the density.
        """

    @property
    def band_top(self) -> float:
        return float(self.top)

    @property
    def with_tail(self) -> SampledSelfEnergy | None:
        """Its self-energy, if J has no end.

        :meta private:
        """
        return None

    @cached_property
    def panels(self) -> Piecewise:
        """J/ω on the band."""
        return Piecewise.fitted(self.friction_at, np.array([0.0, self.band_top]))

    def __call__(self, frequencies: ArrayLike) -> Array:
        """Return J."""
        omega = checks.array("frequencies", frequencies)
        friction = self.panels if self.with_tail is None else self.friction_at
        return np.asarray(omega * friction(np.abs(omega)))

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if value is not None or name != "top" or not isinstance(self, Ohmic | Drude):
                check = checks.non_negative if name == "friction" else checks.positive
                vars(self)[name] = marked_quantity(name, value, "frequency", check)


@dataclass(frozen=True)
class Debye(Density):
    """J = γω, where the ``friction`` γ is the damping rate of a coordinate that couples with 1.

    Parameters
    ----------
    friction
        The damping rate γ at low frequency, in 1/fs in physical units, or like "5 /ps".
    top
        The frequency above which J is zero, in rad/fs in physical units, or like "10 THz".
    """

    friction: float
    top: float

    def friction_at(self, frequencies: Array) -> Array:
        return np.full_like(frequencies, self.friction)


@dataclass(frozen=True)
class Drude(Density):
    """J = γω/(1 + ω²/width²). Without a ``top``, each run follows its tail as far as ``tol`` needs.

    Parameters
    ----------
    friction
        The damping rate γ at low frequency, in 1/fs in physical units, or like "5 /ps".
    width
        The frequency over which J falls off, in the same unit.
    top
        The frequency above which J is zero, in rad/fs in physical units, or like "10 THz".
    """

    friction: float
    width: float
    top: float | None = None

    @property
    def band_top(self) -> float:
        return float(self.top or _DRUDE_REACH * self.width)

    @cached_property
    def with_tail(self) -> SampledSelfEnergy | None:
        if self.top is not None or not self.friction:
            return None
        edges = self.width * np.append(0.0, 2 ** np.arange(-1, 20.5, 0.5))
        at_zero = np.full((1, 1), -self.friction * self.width)
        sampled = with_band_and_tail(at_zero, [Piecewise.fitted(self.friction_at, edges)], 1e-13)
        return dataclasses.replace(sampled, top=self.band_top)

    def friction_at(self, frequencies: Array) -> Array:
        return self.friction / (1 + (frequencies / self.width) ** 2)


@dataclass(frozen=True)
class Ohmic(Density):
    """J = γω exp(−ω/width). Without a ``top``, it ends at 20 widths.

    Parameters
    ----------
    friction
        The damping rate γ at low frequency, in 1/fs in physical units, or like "5 /ps".
    width
        The frequency over which J falls off, in the same unit.
    top
        The frequency above which J is zero, in rad/fs in physical units, or like "10 THz".
    """

    friction: float
    width: float
    top: float | None = None

    @property
    def band_top(self) -> float:
        return float(self.top or _OHMIC_REACH * self.width)

    def friction_at(self, frequencies: Array) -> Array:
        values: Array = self.friction * np.exp(-frequencies / self.width)
        return values


@dataclass(frozen=True, eq=False)
class SpectralDensity(Density):
    """Any J ≥ 0, from a function of ω or from a table.

    A table has the rows (ω, J), which are joined by straight lines from (0, 0) on; its ``top`` is
    its last frequency by default. A function is sampled once, to 1e-13, so it is saved with
    results.

    Parameters
    ----------
    source
        A function of ω, or a table with the rows (ω, J).
    top
        The frequency above which J is zero, in rad/fs in physical units, or like "10 THz".
    """

    ANALYTIC = False

    source: Any = field(repr=False)
    top: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.source):
            vars(self)["source"] = table = _checked_table(self.source)
            vars(self)["top"] = table[-1, 0] if self.top is None else self.top
        vars(self)["top"] = top = marked_quantity("top", self.top, "frequency", checks.positive)
        if callable(self.source) and not isinstance(self.source, Piecewise):
            try:
                vars(self)["source"] = Piecewise.fitted(
                    partial(_sampled, self.source), np.linspace(0, top, 9)
                )
            except TooRoughError:
                raise InputError(
                    "The spectral density is too rough to resolve; smooth it, or give a table."
                ) from None

    @cached_property
    def panels(self) -> Piecewise:
        if isinstance(self.source, Piecewise):
            return self.source
        end = min(self.band_top, self.source[-1, 0])
        return Piecewise.fitted(
            self.friction_at, np.append(self.source[self.source[:, 0] < end, 0], end)
        )

    def friction_at(self, frequencies: Array) -> Array:
        if isinstance(self.source, Piecewise):
            return self.source(frequencies)
        return np.asarray(
            np.interp(frequencies, self.source[:, 0], self.source[:, 1], right=0.0) / frequencies
        )


DENSITIES: dict[str, type[Density]] = {
    "debye": Debye,
    "drude": Drude,
    "ohmic": Ohmic,
    "spectral-density": SpectralDensity,
}
DENSITY_KEYS = ("density", "friction", "width", "top")


def read_density(table: Section) -> Density:
    """Return the density that the keys of a [[leads]] table give: a name, a file, or rows."""
    given = table.raw("density")
    if isinstance(given, Mapping):
        table.refuse(DENSITY_KEYS[1:], "beside a density that is a table of keys")
        table = table.table("density", ("shape", *DENSITY_KEYS[1:]))
    key = "shape" if isinstance(given, Mapping) else "density"
    if isinstance(table.raw(key), str) and table.raw(key).isalpha():
        name = table.read(key, lambda _, value: choice("density", value, list(DENSITIES)[:3]))
        kind: Any = DENSITIES[name]
        defaults = {
            item.name: ... if item.default is dataclasses.MISSING else None for item in fields(kind)
        }
        table.refuse(
            [other for other in DENSITY_KEYS[1:] if other not in defaults],
            f"for the density {name!r}",
        )
        density: Density = kind(
            **{k: table.number(k, "frequency", default=default) for k, default in defaults.items()}
        )
        return density
    table.refuse(["friction", "width"], "for a tabulated density")
    rows = table.array(key, fits=lambda panel: panel.shape[1:] == (2,))
    if isinstance(table.raw(key), str) and unit_in_heading(
        table.file(key), "frequency", table.physical
    ) not in (None, 1):
        raise InputError(
            f"The heading of {table.file(key)} names a unit; a density's table is in rad/fs and "
            "1/fs², so convert both columns."
        )
    return SpectralDensity(rows, table.number("top", "frequency", default=None))


def _sampled(function: Callable[[float], float], frequencies: Array) -> Array:
    values = np.array(
        [
            checks.non_negative(f"The spectral density at {w:g}", function(w))
            for w in frequencies.ravel().tolist()
        ]
    )
    return np.asarray(values.reshape(frequencies.shape) / frequencies)


def _checked_table(source: object) -> Array:
    table = checks.array("The spectral density", source)
    arrays = isinstance(source, tuple) and all(isinstance(part, np.ndarray) for part in source)
    if table.ndim == 2 and len(table) == 2 and (table.shape[1] != 2 or arrays):
        table = table.T  # two columns, given one after the other
    if table.ndim != 2 or table.shape[1] != 2 or not table[:, 0].any():
        raise InputError(
            f"The spectral density has shape {table.shape}; give a function, or rows of "
            "(frequency, J)."
        )
    if table.min() < 0 or (np.diff(table[:, 0]) <= 0).any() or (table[0, 0] == 0 and table[0, 1]):
        raise InputError(
            "In the spectral density's table the frequencies must rise, J must not be negative, "
            "and J(0) must be 0; correct it."
        )
    return np.asarray(read_only(np.vstack([[0, 0], table]) if table[0, 0] else table))
