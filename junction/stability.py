"""Finds imaginary modes: in a lead, in the center alone, or in the coupled junction."""

import math
from collections.abc import Sequence

from junction.leads.base import Lead
from junction.model import ZERO_MODE, Model
from junction.numerics.arrays import Array
from junction.units import FREQUENCY_UNITS, Units


def instability(
    model: Model, coupled: Model, leads: Sequence[Lead], scale: Units, unit: float
) -> str | None:
    """Say which part has an imaginary mode, and at what frequency. ``unit`` is w.

    ``coupled`` is the same model, with all that the coupling adds to its force constants.
    """
    unstable = [
        f"{lead.title(number)} has an imaginary mode at "
        f"{scale.show_frequency(lead.imaginary_frequency / unit, imaginary=True)}"
        for number, lead in enumerate(leads)
        if lead.imaginary_frequency
    ]
    if unstable:
        return (
            f"The junction has an unstable lead: {'; '.join(unstable)}. Relax the structure and "
            "its cell, enforce the acoustic sum rule, or use thicker layers."
        )

    highest, none = (
        model.center.highest_square,
        [0 * static for static in model.contact_self_energies(0)],
    )
    if not model.center.lies_above(none, 1e-14 * abs(highest)):
        lowest = model.center.lowest_eigenvalue(none)
        frequency = scale.show_frequency(math.sqrt(max(0.0, -lowest)), imaginary=True)
        return (
            "The center is not positive definite: its mass-weighted force_constants have the "
            f"eigenvalue {lowest * unit**2:.6g} (a mode at {frequency}), so it has no thermal "
            "state before the coupling. Include the springs to the leads on the diagonal, or "
            "relax the structure."
        )

    slowest = max(lead.spectrum.resolution for lead in model.reservoirs)
    shifts = model.contact_self_energies(1j * slowest)
    if coupled.center.lies_above(shifts, -ZERO_MODE * highest - slowest**2):
        return None
    rate = growth_rate(coupled, leads, unit)
    margin = coupled.center.lowest_eigenvalue(shifts) + slowest**2
    return (
        f"The junction is unstable: K + Λ₀ has the eigenvalue {margin * unit**2:.6g}, so the "
        f"coupled system has an imaginary mode at {scale.show_frequency(rate, imaginary=True)}. "
        "Weaken the coupling, or stiffen the center's force_constants at the contacts."
    )


def growth_rate(model: Model, leads: Sequence[Lead], unit: float) -> float:
    """Return the largest imaginary frequency of the whole system; no part has a larger one."""
    floor = max(
        *(r.spectrum.resolution for r in model.reservoirs),
        *(1.001 * lead.imaginary_frequency / unit for lead in leads),
    )

    def shifts(rate: float) -> list[Array]:
        return model.contact_self_energies(1j * rate)

    if model.center.lies_above(shifts(floor), -(floor**2)):
        return floor
    highest = 2 * model.top_frequency + math.sqrt(abs(model.matrix).sum(axis=1).max())
    return model.center.growth_rate(shifts, floor, highest)


def curing_pinning(rate: float) -> float:
    """Return a pinning of two digits that lifts an imaginary frequency with some room to spare."""
    digit = 10.0 ** (math.floor(math.log10(rate)) - 1)
    return float(f"{math.ceil(1.1 * rate / digit) * digit:.3g}")


def pinning_remedy(pinning: float) -> str:
    """``pinning`` is in rad/fs."""
    return (
        f"To run it as it is, give pinning={pinning:.3g} (rad/fs; "
        f"{pinning * FREQUENCY_UNITS['THz']:.3g} THz), which blocks all waves below that."
    )
