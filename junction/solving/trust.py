"""Where an anharmonic approximation ends: a large correction, or a runaway."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from junction.errors import RunawayError, ValidityWarning, warn
from junction.numerics.arrays import Array
from junction.response.anharmonic.stiffening import golden_rule_rates
from junction.system import Junction

FAR_FROM_HARTREE = 0.05
_DEPHASED = 0.7  # rad; from about here on, one exactly solved site is further off than Hartree is


def warn_if_far_from_hartree(distance: float | None) -> None:
    if distance is not None and distance > FAR_FROM_HARTREE:
        finding = (
            f"differs from 'hartree' by {distance:.0%} of ρ"
            if math.isfinite(distance)
            else "has no 'hartree' solution to compare with"
        )
        warn(
            f"'second-born' {finding}, so the terms that it leaves out may matter as much. At high "
            "temperature, 'langevin' can check it.",
            ValidityWarning,
        )


def warn_if_weakly_damped(junction: Junction, end: float) -> None:
    """Warn if a mode rings for long enough to show that its levels are unevenly spaced.

    Neither approximation has such a ladder of lines, so their distance misses it.
    """
    model, terms = junction.model, junction.model.all_terms
    squares, modes = model.center.normal_modes
    omega, overlaps = np.sqrt(squares), modes.T @ terms.vectors
    spacings = np.abs(
        overlaps**4 @ terms.quartic / (8 * squares)
        - 5 * (overlaps**3 @ terms.cubic) ** 2 / (24 * squares**2)
    )
    if not (suspects := np.flatnonzero(spacings * end / junction.scale.time > _DEPHASED)).size:
        return
    rates = golden_rule_rates(model, omega[suspects], modes[:, suspects])
    if (ringing := suspects[spacings[suspects] > _DEPHASED * rates]).size:
        mode, scale = ringing[spacings[ringing].argmax()], junction.scale
        warn(
            f"The mode at {scale.show_frequency(omega[mode])} is too weakly damped for "
            "hartree_distance to bound the error of 'second-born' after about t = "
            f"{_DEPHASED / spacings[mode] * scale.time:.3g} ({scale.label('time')}): both "
            "approximations miss the uneven spacing of its levels.",
            ValidityWarning,
        )


def announce_second_born() -> None:
    warn(
        "The junction is anharmonic, so 'auto' takes 'second-born'. That is an approximation, "
        "and tol covers only its integration; see hartree_distance.",
        ValidityWarning,
    )


class Runaway(ArithmeticError):
    """Raised by a solver, with the last time that it trusts, in the units of the model."""

    def __init__(self, time: float, cause: str) -> None:
        super().__init__(time, cause)
        self.time, self.cause = time, cause


def stopped(
    runaway: Runaway, junction: Junction, times: Array, solve: Callable[[Array], Any]
) -> RunawayError:
    """Return the error for the user, with the solution of the times before the runaway."""
    time, result = runaway.time * junction.scale.time, None
    early = times[times <= time][: times.size - 1]
    try:
        result = solve(early) if early.size else None
    except RunawayError as sooner:
        return sooner
    kept = (
        f"The solution up to t = {early[-1]:.4g} is kept."
        if early.size
        else "No requested time lies before it."
    )
    error = RunawayError(
        f"The solution runs away after t = {time:.4g} ({junction.scale.label('time')}): "
        f"{runaway.cause}. {kept}"
    )
    error.time, error.result = time, result
    return error
