"""The means over one period, which the result of ``periodic_state`` holds."""

import math
from dataclasses import dataclass

import numpy as np

from junction.errors import AccuracyWarning, InputError, ValidityWarning, warn
from junction.numerics.arrays import Array
from junction.system import Junction


def stroke_balance(heats: Array, temperatures: Array) -> dict[str, float]:
    """Sum up the heats that each lead gives in turn at these temperatures, both (steps, leads).

    A stroke is a run of steps at one temperature, and only its net heat counts as taken in.
    """
    intake, hottest = 0.0, float(temperatures.max())
    for given, own in zip(heats.T, temperatures.T, strict=True):
        begins = np.abs(own - np.roll(own, 1)) > 1e-12 * hottest
        strokes = begins.cumsum() % max(1, begins.sum())  # the last runs on into the first
        intake += float(np.bincount(strokes, given).clip(0).sum())
    depths = hottest / np.maximum(temperatures, 1e-12 * hottest) - 1 if hottest else 0 * heats
    return {
        "heat_intake": intake,
        "heat_lifted": float((heats * depths).sum() / (depths.max() or 1.0)),
        "carnot_efficiency": 1 - float(temperatures.min()) / hottest if hottest else 0.0,
    }


@dataclass(frozen=True)
class CycleMeans:
    """Means over the cycle, as powers; times the period they are energies for each cycle."""

    junction: Junction
    details: dict[str, float | str]

    def mean_heat(self, lead: int | str) -> float:
        return self._resolved(self._heat()[self.junction.checked_lead(lead)], "A lead's mean heat")

    def mean_work(self) -> float:
        return self._resolved(-sum(self._heat()), "The mean work")

    def _balance(self, name: str) -> float:
        heats, model = np.array([self._heat()]), self.junction.model
        if name in self.details:
            return float(self.details[name])
        return stroke_balance(heats, np.array([[r.temperature for r in model.reservoirs]]))[name]

    def operation(self) -> str:
        """A refrigerator takes work, and lifts entropy from below the highest temperature."""
        work, error = -sum(self._heat()), float(self.details["mean_heat_error"])
        if work < -error:
            return "engine"
        thermal = not any(lead.occupation for lead in self.junction.leads)
        lifts = thermal and work > error and self._balance("heat_lifted") > error
        return "refrigerator" if lifts else "neither"

    def efficiency(self) -> float:
        if (operation := self.operation()) == "engine":
            return -self.mean_work() / self._balance("heat_intake")
        kind = (
            "a refrigerator" if operation == "refrigerator" else "no engine, since it gives no work"
        )
        warn(f"This cycle is {kind}, so it has no efficiency.", ValidityWarning)
        return math.nan

    def carnot_efficiency(self) -> float:
        thermal = not any(lead.occupation for lead in self.junction.leads)
        return self._balance("carnot_efficiency") if thermal else math.nan

    def coefficient_of_performance(self, lead: int | str | None = None) -> float:
        heat, leads = self._heat(), self.junction.model.reservoirs
        if lead is None and self.junction.model.heated:
            work, taken = self.mean_work(), self._balance("heat_lifted")
        else:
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
