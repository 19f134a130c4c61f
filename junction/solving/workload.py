"""The size of a transient, from which its cost is estimated before anything is allocated."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

from junction.auxiliary.stationary import lasting_horizon
from junction.model import Model
from junction.runtime import checks
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.states.series import HEAT
from junction.system import Junction

SAMPLES = 10_000


@dataclass(frozen=True)
class Workload:
    """A transient to be computed, in the units of the model."""

    model: Model
    end: float
    points: int
    tol: float
    step: float | None = None
    keep: Collection[str] = ("rho",)
    memory: float | None = None
    """After which the scattering kernel is cut."""
    samples: int = SAMPLES
    seed: int = 0

    @classmethod
    def of(
        cls,
        junction: Junction,
        end: float,
        points: int,
        tol: float,
        step: float | None = None,
        keep: Collection[str] = ("rho",),
        memory: float | str | None = None,
        samples: int = SAMPLES,
        seed: int = 0,
    ) -> "Workload":
        """Check ``tol`` and ``step``, and convert from the junction's units."""
        unit = junction.scale.time
        fixed, reach = (
            None
            if value is None
            else checks.positive(name, junction.quantity(name, value, "time")) / unit
            for name, value in (("step", step), ("memory", memory))
        )
        return cls(
            junction.model,
            min(float(end) / unit, 1e100),
            points,
            checks.tolerance(tol),
            fixed,
            [name for name in keep if name != HEAT],
            reach,
            checks.integer("samples", samples, minimum=64),
            checks.integer("seed", seed),
        )

    @property
    def options(self) -> list[str]:
        """The names of those that were given and that only some methods take."""
        given = {
            "memory": self.memory is not None,
            "samples": self.samples != SAMPLES,
            "seed": self.seed != 0,
        }
        return [name for name, present in given.items() if present]

    def output(self, copies: float, streamed: bool = False) -> Cost:
        """Return the cost of holding the result."""
        size, channels = self.model.shape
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
        filled = sum(r.contacts.shape[1] ** 2 for r in self.model.reservoirs if r.occupation)
        on_the_axis = Cost(1e-4 * samples * filled, 4e3 * samples * filled)
        return sum((spectrum.sample_cost(samples) for spectrum in spectra), on_the_axis)


def propagation_cost(workload: Workload, lasting: bool = False) -> Cost:
    """Return the cost of following the auxiliary system through a drive or a switch."""
    model = workload.model
    size, channels = model.phase_shape
    horizon = (
        lasting_horizon(model, workload.end, workload.tol / 900)
        if lasting or model.coupled
        else workload.end
    )
    total = size + 2 * channels * workload.exponentials(horizon, shared=False)
    width = 20 * (
        model.size * (model.drive is not None)
        + 2 * sum(r.contacts.shape[1] for r in model.reservoirs if r.switch)
    )
    panels = (
        workload.end * model.top_frequency / 8 + workload.points + model.kink_count(workload.end)
    )
    panel = (
        2e6 + 4 * total**3 + 5 * width**3 + 2 * total * (total + width) * (width + 40 * channels)
    )
    operations = 1e7 * math.log(20 + horizon) ** 2 + 3e3 * total**3 + panels * panel
    samples = workload.lead_samples(30 * horizon + 600)
    return (
        Cost(operations / OPERATIONS_PER_SECOND, 2e3 * total**2 + 50 * width**2 + 8 * panels)
        + samples
        + workload.output(3)
    )


def heating_cost(workload: Workload) -> Cost:
    """Return the cost of following the noise of the changing temperatures, if there are any."""
    once = propagation_cost(workload) if workload.model.heated else Cost(0.0, 0.0)
    widest = max(r.contacts.shape[1] for r in workload.model.reservoirs)
    return Cost(2 * once.seconds, once.memory + 5e6 * widest**2 * workload.model.heated)


def displacement_cost(workload: Workload, needed: bool = False) -> Cost:
    """Return the cost of following the mean, if there is one or if it is ``needed`` anyway."""
    if not (needed or workload.model.displaced):
        return Cost(0.0, 0.0)
    stepped = workload.model.time_dependent or workload.model.force is not None
    return propagation_cost(workload if stepped else replace(workload, end=min(workload.end, 1e3)))
