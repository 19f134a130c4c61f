"""Cubic and quartic terms of the center's potential."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.reading.quantities import marked_quantity
from junction.runtime import checks


@dataclass(frozen=True)
class Anharmonic:
    """Adds ``cubic`` x³/3! + ``quartic`` x⁴/4! to the potential; if uncoupled, from t = 0 on.

    x is a true displacement: of one ``site``, the stretch q_k − q_j of ``bond=(j, k)``, or
    ``vector``·q. In physical units the two constants are in eV/Å³ and eV/Å⁴.

    Parameters
    ----------
    site
        The coordinate whose displacement is x.
    bond
        Two coordinates (j, k), for x = q_k − q_j.
    vector
        A weight for each coordinate, for x = vector·q.
    cubic
        g₃, in eV/Å³ in physical units.
    quartic
        g₄, in eV/Å⁴ in physical units.
    """

    site: int | None = None
    bond: tuple[int, int] | None = None
    vector: Sequence[float] | None = None
    cubic: float = 0.0
    quartic: float = 0.0

    def __post_init__(self) -> None:
        if sum(place is not None for place in (self.site, self.bond, self.vector)) != 1:
            raise InputError("An anharmonic term needs exactly one of site, bond and vector.")
        attributes = vars(self)
        for name in ("cubic", "quartic"):
            attributes[name] = marked_quantity(name, attributes[name], name)
        if self.site is not None:
            attributes["site"] = checks.integer("An anharmonic term's site", self.site)
        if self.bond is not None:
            attributes["bond"] = ends = tuple(
                checks.integer("An anharmonic bond's end", end)
                for end in checks.array("bond", self.bond).flat
            )
            if not len(ends) == len(set(ends)) == 2:
                raise InputError(f"bond is {ends}; give two different coordinates, like (0, 1).")
        if self.vector is not None:
            vector = checks.array("vector", self.vector)
            if vector.ndim not in (1, 2) or not vector.any():
                raise InputError("vector is zero or no list; give a weight for each coordinate.")
            attributes["vector"] = tuple(vector.ravel().tolist())

    def direction(self, size: int) -> Array:
        """Return the weights of the true displacements in x.

        :meta private:
        """
        if self.vector is not None:
            if len(self.vector) != size:
                raise InputError(
                    f"An anharmonic term's vector has {len(self.vector)} entries; give one for "
                    f"each of the center's {size} coordinates."
                )
            return np.array(self.vector)
        weights = np.zeros(size)
        for place, sign in zip(
            self.bond or (self.site,), (-1, 1) if self.bond else (1,), strict=True
        ):
            weights[checks.index("An anharmonic term's coordinate", place, size, "the center")] = (
                sign
            )
        return weights


def checked_terms(terms: object) -> tuple[Anharmonic, ...]:
    listed = (terms,) if isinstance(terms, Anharmonic) else () if terms is None else terms
    if not isinstance(listed, Sequence) or not all(isinstance(t, Anharmonic) for t in listed):
        raise InputError(
            f"anharmonic is {terms!r}; give a list like [Anharmonic(site=0, quartic=0.5)]."
        )
    return tuple(listed)


def taper(lags: Array, memory: float | None) -> Array:
    """Return 1 for short lags and 0 at ``memory``. A sharp cut would depend on the steps."""
    if not memory:
        return np.full(lags.shape, float(memory is None))
    return np.asarray(scipy.special.erfc(12 * np.abs(lags) / memory - 8) / 2)


@dataclass(frozen=True, eq=False)
class Terms:
    """The dimensionless terms, with x = ``vectors``ᵀ u for columns of unit length.

    In the methods, ``mean`` is <x> and ``spread`` its variance; the term is their last axis.
    ``shares`` (N, terms) says which sites hold a term's energy.
    """

    vectors: Array
    shares: Array
    cubic: Array
    quartic: Array

    @classmethod
    def of(
        cls, terms: Sequence[Anharmonic], masses: Array, frequency: float, length: float
    ) -> "Terms":
        """Merge the terms along one direction. ``length`` is the natural unit of length."""
        merged: dict[tuple[float, ...], Array] = defaultdict(lambda: np.zeros(2))
        for term in terms:
            merged[tuple(term.direction(masses.size))] += term.cubic, term.quartic
        directions = np.reshape(list(merged), (-1, masses.size)).T
        cubic, quartic = np.reshape(list(merged.values()), (-1, 2)).T
        weighted = directions / np.sqrt(masses)[:, None]
        sizes = np.linalg.norm(weighted, axis=0)
        reach, stiff = sizes * length / math.sqrt(frequency), (sizes / frequency) ** 2
        return cls(
            weighted / sizes,
            directions**2 / (directions**2).sum(axis=0),
            cubic * reach * stiff,
            quartic * reach**2 * stiff,
        )

    def followed_by(self, others: "Terms") -> "Terms":
        return Terms(
            *(np.hstack([getattr(self, f.name), getattr(others, f.name)]) for f in fields(self))
        )

    def __len__(self) -> int:
        return self.cubic.size

    @property
    def active(self) -> bool:
        return bool(self.cubic.any() or self.quartic.any())

    def spread(self, covariance: Array) -> Array:
        """Return the variance of each x, from a connected ρ or its <uu>; leading axes are kept."""
        size = len(self.vectors)
        moved = covariance.real[..., :size, :size] @ self.vectors
        return np.asarray((moved * self.vectors).sum(axis=-2))

    def vertex(self, mean: Array) -> Array:
        """Return <V'''>."""
        return np.asarray(self.cubic + self.quartic * mean)

    def stiffening(self, mean: Array, spread: Array) -> Array:
        """Return <V''>, the Hartree spring."""
        return np.asarray(self.cubic * mean + self.quartic * (mean**2 + spread) / 2)

    def slope(self, mean: Array, spread: Array, third: Array) -> Array:
        """Return <V'>, given the third cumulant."""
        return np.asarray(
            self.cubic * (mean**2 + spread) / 2
            + self.quartic * (mean**3 + 3 * mean * spread + third) / 6
        )

    def potential(self, mean: Array, spread: Array, third: Array, fourth: Array) -> Array:
        """Return <V>, given the third and fourth cumulants."""
        quartic = mean**4 + 6 * mean**2 * spread + 3 * spread**2 + 4 * mean * third + fourth
        return np.asarray(
            self.cubic * (mean**3 + 3 * mean * spread + third) / 6 + self.quartic * quartic / 24
        )

    def springs(self, stiffening: Array) -> Array:
        """Return ΔK of the given spring on each term."""
        return np.asarray((self.vectors * stiffening) @ self.vectors.T)

    @cached_property
    def pairs(self) -> Array:
        """The coordinates j < k that a term joins, shape (2, pairs)."""
        return np.argwhere(np.triu(self.shares @ self.shares.T, 1)).T

    def currents(self, work: Array) -> Array:
        """Return the flow on each of ``pairs``, from <−V' p> of shape (..., terms, N)."""
        passed = self.shares @ (work * self.vectors.T)
        j, k = self.pairs
        return np.asarray(passed[..., j, k] - passed[..., k, j])

    def mode_shares(self, modes: Array) -> Array:
        """Return ``shares`` for the normal modes."""
        return np.asarray((modes.T @ self.vectors) ** 2)

    def currents_between(self, flows: Array, sources: Array, targets: Array) -> Array:
        """Pick from the ``flows`` on ``pairs`` those from each source to its target."""
        j, k = self.pairs[..., None]
        signs = ((j == sources) & (k == targets)).astype(float) - ((k == sources) & (j == targets))
        return np.asarray(flows @ signs)


class TermValues(NamedTuple):
    """What an anharmonic method finds beside ρ, with the same leading axes."""

    mean: Array
    """<φ>."""
    potential: Array
    """<V> of each term."""
    stiffening: Array
    """<V''> of each term, which is its Hartree spring."""
    term_current: Array
    """The terms' part of the current between each of their pairs of coordinates."""

    def at(self, index: Array | int) -> "TermValues":
        return TermValues(*(values[index] for values in self))

    def less(self, other: "TermValues") -> "TermValues":
        return TermValues(*map(np.subtract, self, other))
