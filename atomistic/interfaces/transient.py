"""The heat flux across an interface after a temperature step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from atomistic.interfaces.waves import Task
from junction.errors import PhonofluxWarning, choice, ignoring
from junction.numerics.arrays import Array, largest, spread_indices
from junction.runtime.display import Summarised, Summary
from junction.stability import curing_pinning, growth_rate
from junction.structure import Structure
from kb_solver.methods import solve


@dataclass(frozen=True, eq=False, repr=False)
class InterfaceTransient(Summarised):
    """The flux from left to right in ``unit``, at ``times`` in fs.

    ``error_estimate`` is relative to the largest flux, and ``waves`` is how many were solved.
    """

    times: Array
    fluxes: Array
    """Through the left and the right end of the center, shape (2, times)."""
    unit: str
    error_estimate: float
    waves: int

    def heat_flux(self, side: str | None = None) -> Array:
        """Return the flux at the ``"left"`` or ``"right"`` end of the center, or their mean."""
        if side is None:
            return np.asarray(self.fluxes.mean(axis=0))
        return np.asarray(self.fluxes[int(choice("side", side, ["left", "right"]) == "right")])

    def columns(self) -> dict[str, Any]:
        sides = {"heat_flux": None, "left_flux": "left", "right_flux": "right"}
        return {"time (fs)": self.times} | {
            f"{name} ({self.unit})": self.heat_flux(side) for name, side in sides.items()
        }

    def tables(self) -> dict[str, dict[str, Any]]:
        return {"transient": self.columns()}

    def summary(self) -> Summary:
        shown = spread_indices(self.times.size, 11)
        title = (
            f"Heat flux after a step, to {self.error_estimate:.1e}; {self.waves} transverse waves"
        )
        return Summary([title], [{name: values[shown] for name, values in self.columns().items()}])


def stepped_wave(task: Task) -> dict[str, Array]:
    """Return one wave's two currents in W, their error, and the pinning that it needed.

    They are those of the planes of ``Slab.contact_planes``, or without these the leads' own.
    """
    wave, times, temperatures, tol, *planes = task
    with ignoring(PhonofluxWarning):  # the sum reports for all waves
        junction, copies = wave.junction(*temperatures, start="equilibrium")
        rate = (
            growth_rate(junction.model, junction.leads, junction.frequency_scale)
            if junction.instability
            else 0.0
        )
        pinning = curing_pinning(rate * junction.scale.frequency) if 0 < rate < 0.02 else 0.0
        junction = junction.pinned(pinning) if pinning else junction
        if planes:
            count = junction.size // 3
            junction = junction.replace(structure=Structure(("X",) * count, np.zeros((count, 3))))
        result = solve(junction, times, "one-time", tol / 30, keep=["currents"] if planes else ())
        currents = result.series["lead_current"].T * [[1], [-1]] / copies
        for side, (behind, weights) in enumerate(zip(*planes, strict=True)):
            left, right = (np.flatnonzero(np.tile(side, copies)) for side in (behind, ~behind))
            blocks = result.series["atom_pu"].reshape(times.size, copies, -1).sum(axis=1)
            correction = blocks @ weights.ravel() * result.units.power
            currents[side] = (
                result.change.atom_current(left, right, "paper") + correction
            ) / copies
    error = max(
        float(result.details["flow_error"]) / copies, result.error_estimate * largest(currents)
    )
    return {
        "values": currents.ravel(),
        "errors": np.full(currents.size, error),
        "pinning": np.array(pinning),
    }
