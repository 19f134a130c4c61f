"""The size of a transient, from which its cost is estimated before anything is allocated."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from junction.model import Model
from junction.runtime import checks
from junction.runtime.limits import Cost
from junction.system import Junction


@dataclass(frozen=True)
class Workload:
    """A transient to be computed, in the units of the model."""

    model: Model
    end: float
    points: int
    tol: float
    step: float | None = None
    keep: Collection[str] = ("rho",)

    @classmethod
    def of(
        cls,
        junction: Junction,
        end: float,
        points: int,
        tol: float,
        step: float | None = None,
        keep: Collection[str] = ("rho",),
    ) -> "Workload":
        """Check ``tol`` and ``step``, and convert from the junction's units."""
        unit = junction.scale.time
        fixed = (
            None
            if step is None
            else checks.positive("step", junction.quantity("step", step, "time")) / unit
        )
        return cls(
            junction.model,
            min(float(end) / unit, 1e100),
            points,
            checks.tolerance(tol),
            fixed,
            keep,
        )

    def output(self, copies: float, streamed: bool = False) -> Cost:
        """Return the cost of holding the result."""
        size, channels = self.model.contacts.shape
        whole = 64 * size**2 + 32 * channels * size + 100
        kept = whole if "rho" in self.keep else 64 * size + 8 * size**2 * ("currents" in self.keep)
        return Cost(
            self.points * whole / 5e8, self.points * (1.2 * kept if streamed else copies * whole)
        )

    def exponentials(self, horizon: float, shared: bool) -> float:
        """The complex terms of a fit grow with each band edge, and with log t and log tol."""
        spectra = {lead.spectrum for lead in self.model.reservoirs}
        edges = [spectrum.edge_count for spectrum in spectra]
        digits = math.log(3e3 / max(self.tol, 1e-11))
        per_edge = 6 + digits * math.log(2 + horizon / 8) / 8
        return min(per_edge * (sum(edges) if shared else max(edges)), 20 + horizon / 1.5)

    def lead_samples(self, samples: float) -> Cost:
        """Return the cost of the leads' self-energies at ``samples`` frequencies."""
        spectra = {lead.spectrum for lead in self.model.reservoirs}
        return sum((spectrum.sample_cost(samples) for spectrum in spectra), Cost(0.0, 0.0))
