"""How a transient starts: coupled or not, in which state, and with which kick."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from junction.errors import InputError, choice
from junction.numerics.arrays import Array, largest, read_only
from junction.numerics.matrices.sparse import Matrix, dense
from junction.reading.quantities import quantity
from junction.runtime import checks
from junction.runtime.limits import require_center_fits

STARTS = ("uncoupled", "equilibrium", "steady")
Kick = Mapping[int | str, float | str]
"""The energy for each place: a coordinate, or text like ``"atom 3"`` or ``"mode 12"``."""

_PLACE = re.compile(r"\s*([A-Za-z]*)[\s_-]*?(-?\d+)\s*")


def checked_kick(
    kick: object, size: int, atoms: bool, physical: bool
) -> dict[int | str, float] | None:
    """Return the kick with its places in their usual spelling, or None if there is none."""
    if kick is None:
        return None
    if not isinstance(kick, Mapping):
        raise InputError(
            f"kick is {kick!r}; map each place to its energy, like {{0: 0.5}}, {{'atom 3': 0.1}} "
            f"or {{'mode 12': 0.1}}."
        )
    energies: dict[int | str, float] = {}
    for given, energy in kick.items():
        place, name = _checked_place(given, size, atoms), f"kick[{given!r}]"
        if place in energies:
            raise InputError(f"kick names the place {place!r} twice; keep one.")
        energies[place] = checks.non_negative(name, quantity(name, energy, "energy", physical))
    return energies or None


def _checked_place(place: object, size: int, atoms: bool) -> int | str:
    kind = "site"
    if isinstance(place, str):
        if (matched := _PLACE.fullmatch(place)) is None:
            raise InputError(f"kick names {place!r}; give a coordinate, 'atom 3' or 'mode 12'.")
        kind, place = (
            choice("place of a kick", matched[1] or kind, ["site", "atom", "mode"]),
            int(matched[2]),
        )
    if kind == "atom" and not atoms:
        raise InputError(
            "kick names an atom, but this junction has none; give a coordinate or a mode."
        )
    number = checks.index(
        f"The kick's {kind}", place, size // 3 if kind == "atom" else size, f"the center's {kind}s"
    )
    return number if kind == "site" else f"{kind} {number}"


def impulses(kick: Mapping[int | str, float], stiffness: Matrix, energy_unit: float) -> Array:
    """Return one column √(2E) for each kicked direction; an atom shares E among its three."""
    size, columns = stiffness.shape[0], []
    if any(str(place).startswith("mode") for place in kick):
        require_center_fits(size, "A kick of a normal mode")
        modes = np.linalg.eigh(dense(stiffness))[1]
    for place, energy in kick.items():
        kind, _, text = str(place).rpartition(" ")
        number, count = int(text), 3 if kind == "atom" else 1
        directions = modes[:, [number]] if kind == "mode" else np.eye(size, count, -count * number)
        columns.append(directions * math.sqrt(2 * energy / energy_unit / count))
    return np.hstack(columns)


def checked_mean(mean: object, size: int) -> Array | None:
    if mean is None:
        return None
    if (values := checks.array("initial_mean", mean)).shape != (2 * size,):
        raise InputError(
            f"initial_mean has the shape {values.shape}; give the {size} displacements and then "
            f"the {size} momenta, as in a row of ρ."
        )
    return np.asarray(read_only(values.copy()))


def checked_covariance(covariance: object, size: int) -> Array | None:
    """Return the real part of a connected ρ, if a quantum state can have it."""
    if covariance is None:
        return None
    given: Any = covariance
    try:
        quantum = np.iscomplexobj(given)
    except ValueError:  # rows of different lengths, which the next line names
        quantum = False
    values = checks.array("initial_covariance", np.real(given) if quantum else given)
    if values.shape != (2 * size,) * 2:
        raise InputError(
            f"initial_covariance has the shape {values.shape}; give that of ρ, {(2 * size,) * 2}, "
            "with the displacements before the momenta."
        )
    commutator = (np.eye(2 * size, k=-size) - np.eye(2 * size, k=size)) / 2
    if quantum and np.imag(given).any() and largest(np.imag(given) - commutator) > 1e-4:
        raise InputError(
            "The imaginary part of initial_covariance is not the commutator that ρ has; give its "
            "real part alone."
        )
    if largest(values - values.T) > 1e-8 * largest(values):
        raise InputError("The real part of initial_covariance is not symmetric, as that of ρ is.")
    values = (values + values.T) / 2
    if (lowest := symplectic_eigenvalues(values).min()) < 0.5 - 1e-7:
        raise InputError(
            "initial_covariance breaks the uncertainty relation: its least symplectic eigenvalue "
            f"is {lowest:.6g}, and no state has less than 1/2. For one coordinate, <u²><p²> − "
            "<up>² must be at least 1/4."
        )
    return np.asarray(read_only(values.copy()))


def symplectic_eigenvalues(covariance: Array) -> Array:
    """Return the N values ν of real covariances, rising; 0 if a matrix is not positive."""
    size = covariance.shape[-1] // 2
    diagonal = np.abs(np.diagonal(covariance, 0, -2, -1)) + 1e-300
    # Scaling u and p inversely keeps ν, and spares the rounding errors of their units.
    balance = (diagonal[..., size:] / diagonal[..., :size]) ** 0.25
    balance = np.concatenate([balance, 1 / balance], axis=-1)
    values, vectors = np.linalg.eigh(covariance * balance[..., :, None] * balance[..., None, :])
    root = vectors * np.sqrt(values.clip(0))[..., None, :]
    crossed = root[..., :size, :].mT @ root[..., size:, :]
    return np.asarray(np.linalg.eigvalsh(1j * (crossed - crossed.mT))[..., size:])
