"""Finds imaginary modes: in a lead, in the center alone, or in the coupled junction."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from junction.leads.base import Lead
from junction.model import ZERO_MODE, Model
from junction.units import Units


def instability(model: Model, leads: Sequence[Lead], scale: Units, unit: float) -> str | None:
    """Say which part has an imaginary mode, and at what frequency. ``unit`` is w."""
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

    values = model.normal_modes[0]
    if values[0] <= 1e-14 * abs(values[-1]):
        frequency = scale.show_frequency(math.sqrt(max(0.0, -values[0])), imaginary=True)
        return (
            "The center is not positive definite: its mass-weighted force_constants have the "
            f"eigenvalue {values[0] * unit**2:.6g} (a mode at {frequency}), so it has no thermal "
            "state before the coupling. Include the springs to the leads on the diagonal, or "
            "relax the structure."
        )

    def lowest(rate: float) -> float:
        """Negative as long as some mode grows faster than ``rate``."""
        at = np.array([1j * rate])
        shift = sum(r.embed(r.spectrum.self_energy(at)[0].real) for r in model.reservoirs)
        return float(np.linalg.eigvalsh(model.stiffness + shift)[0]) + rate**2

    slowest = max(lead.spectrum.resolution for lead in model.reservoirs)
    margin = lowest(slowest)
    if margin >= -ZERO_MODE * values[-1]:
        return None
    rate = scipy.optimize.brentq(lowest, slowest, 2 * model.top_frequency, rtol=1e-6)
    return (
        f"The junction is unstable: K + Λ₀ has the eigenvalue {margin * unit**2:.6g}, "
        "so the coupled "
        f"system has an imaginary mode at {scale.show_frequency(rate, imaginary=True)}. Weaken the "
        "coupling, or stiffen the center's force_constants at the contacts."
    )
