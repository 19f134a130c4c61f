"""Energies and currents as linear functions of ρ; any leading axes are kept."""

import numpy as np

from junction.anharmonic import TermValues
from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.runtime import checks
from junction.system import Junction


def site_energies(rho: Array, stiffness: Array) -> Array:
    """Return ε_j = ½ (ρ_{p_j p_j} + Σ_k K_jk Re ρ_{u_j u_k})."""
    return momentum_squares(rho) / 2 + potential_energies(rho, stiffness)


def potential_energies(rho: Array, stiffness: Array) -> Array:
    """Return the second term of ``site_energies``."""
    size = stiffness.shape[-1]
    return np.asarray(np.einsum("...jk,...jk->...j", stiffness, rho.real[..., :size, :size]) / 2)


def momentum_squares(rho: Array) -> Array:
    """Return <p_j²>."""
    return rho.real.diagonal(0, -2, -1)[..., rho.shape[-1] // 2 :]


def bond_currents(rho: Array, stiffness: Array, source: Array | int, target: Array | int) -> Array:
    """Return the flow from j to k, ½ K_jk Re(ρ_{p_j u_k} − ρ_{p_k u_j})."""
    size = stiffness.shape[-1]
    source, target = np.asarray(source), np.asarray(target)
    circulation = rho.real[..., size + source, target] - rho.real[..., size + target, source]
    currents: Array = stiffness[..., source, target] * circulation / 2
    return currents


def commutator(rho: Array, site: Array | int) -> Array:
    """Return <[u_j, p_j]>."""
    momentum = rho.shape[-1] // 2 + np.asarray(site)
    value: Array = rho[..., momentum, site] - rho[..., site, momentum]
    return value


def checked_bond(size: int, source: object, target: object) -> tuple[int, int]:
    """Return two coordinates of a center with ``size`` of them."""
    return (
        checks.index("The bond's first coordinate", source, size, "the center"),
        checks.index("The bond's second coordinate", target, size, "the center"),
    )


def checked_pair(size: int, bond: tuple[int, int]) -> tuple[int, int]:
    """The same for a ``bond=`` argument, which may not even be a pair."""
    if np.shape(bond) != (2,):
        raise InputError(f"bond is {bond!r}; give a pair of coordinates, like (0, 1).")
    return checked_bond(size, *bond)


def middle_bonds(stiffness: Array) -> list[tuple[int, int]]:
    """Return the middle bond of a chain, or the two middle bonds if its length is odd."""
    size = len(stiffness)
    if size < 2:
        raise InputError(
            "A center of one coordinate has no bond to carry a current; use two or more."
        )
    if np.triu(stiffness, 2).any() or not np.diagonal(stiffness, 1).all():
        raise InputError("The center is not a chain, so it has no middle bond; give bond=(j, k).")
    half = size // 2
    return [(half - 1, half), (half, half + 1)] if size % 2 else [(half - 1, half)]


def with_dimensions(rho: Array, frequency: float) -> Array:
    """Undo, in place, the scaling of u by √w and of p by 1/√w."""
    size = rho.shape[-1] // 2
    if frequency != 1:  # one pass in the order of memory, since a plane may take gigabytes
        rho *= np.kron([[1 / frequency, 1], [1, frequency]], np.ones((size, size), rho.dtype))
    return rho


def dimensionless(rho: Array, frequency: float) -> Array:
    """Return the ρ that errors refer to."""
    return with_dimensions(rho.copy(), 1 / frequency)


def mode_energies(rho: Array, stiffness: Array, modes: Array) -> Array:
    """Return ``site_energies`` in the basis whose vectors are the columns of ``modes``."""
    size = len(modes)
    kinetic = np.einsum("...jn,jn->...n", rho.real[..., size:, size:] @ modes, modes) / 2
    return np.asarray(kinetic + potential_mode_energies(rho, stiffness, modes))


def potential_mode_energies(rho: Array, stiffness: Array, modes: Array) -> Array:
    """Return the potential part of ``mode_energies``."""
    squares = rho.real[..., : len(modes), : len(modes)]
    return np.asarray(np.einsum("...jn,...jn->...n", squares @ modes, stiffness @ modes) / 2)


def with_units(terms: TermValues, junction: Junction) -> TermValues:
    """Give the values of an anharmonic method the junction's units."""
    scale, frequency = junction.scale, junction.frequency_scale
    return TermValues(
        terms.mean * np.repeat([frequency**-0.5, frequency**0.5], junction.size),
        terms.potential * scale.energy,
        terms.stiffening * frequency**2,
        terms.term_current * scale.power,
    )
