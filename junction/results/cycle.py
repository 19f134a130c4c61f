"""The means over one period, which the result of ``periodic_state`` holds."""

import math
from dataclasses import dataclass

from junction.errors import AccuracyWarning, InputError, ValidityWarning, warn
from junction.system import Junction


@dataclass(frozen=True)
class CycleMeans:
    """Means over the cycle, as powers; times the period they are energies for each cycle."""

    junction: Junction
    details: dict[str, float | str]

    def mean_heat(self, lead: int | str) -> float:
        return self._resolved(self._heat()[self.junction.checked_lead(lead)], "A lead's mean heat")

    def mean_work(self) -> float:
        return self._resolved(-sum(self._heat()), "The mean work")

    def coefficient_of_performance(self, lead: int | str | None = None) -> float:
        heat, leads = self._heat(), self.junction.model.reservoirs
        if lead is None:
            lead = min(range(len(heat)), key=lambda n: (leads[n].temperature, -heat[n]))
        work, taken = self.mean_work(), self.mean_heat(lead)
        if abs(work) <= float(self.details["mean_heat_error"]):
            return math.nan
        if work < 0 < taken:
            warn(
                "This cycle is an engine: it gives work, and that lead feeds it. The ratio is the "
                "inverse of an efficiency, and no measure of cooling.",
                ValidityWarning,
            )
        return taken / abs(work)

    def _heat(self) -> list[float]:
        if "period" not in self.details:
            raise InputError(
                "This result is a transient, which has no mean over a cycle; use periodic_state."
            )
        return [float(self.details[f"mean_heat_{n}"]) for n in range(len(self.junction.leads))]

    def _resolved(self, value: float, quantity: str) -> float:
        if abs(value) < 10 * (error := float(self.details["mean_heat_error"])):
            warn(
                f"{quantity} is below what this cycle resolves: its error is about {error:.1e} "
                f"({self.junction.scale.label('power')}).",
                AccuracyWarning,
            )
        return value
