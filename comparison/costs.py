"""Estimates of the time and memory of each method, made before anything is allocated."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

from analytic.multipole import LONGEST_FIT
from comparison.methods import METHODS
from junction import checks
from junction.limits import OPERATIONS_PER_SECOND, Cost
from junction.model import Model
from junction.spectra import ChainSpectrum
from junction.system import Junction
from kb_solver.driver import REFINEMENT, first_phase
from kb_solver.mesh import crowding
from kb_solver.one_time import accuracies
from kb_solver.panel import NODES
from kb_solver.passes import FIT_REACH
from kb_solver.variants import VARIANTS

_INTERPRETER = Cost(0.01, 150 * 2**20)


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
        fixed = None if step is None else checks.positive("step", step) / unit
        return cls(
            junction.model,
            min(float(end) / unit, 1e100),
            points,
            checks.tolerance(tol),
            fixed,
            keep,
        )

    def cost(self, method: str) -> Cost:
        """Return the cost on one core."""
        if METHODS[method].two_time:
            work = self._two_time(method)
        else:
            work = {"multipole": self._multipole, "one-time": self._one_time}.get(
                method, self._closed_form
            )()
        return _INTERPRETER + work

    def _output(self, copies: float, streamed: bool = False) -> Cost:
        size, channels = self.model.contacts.shape
        whole = 64 * size**2 + 32 * channels * size + 100
        kept = whole if "rho" in self.keep else 64 * size + 8 * size**2 * ("currents" in self.keep)
        return Cost(
            self.points * whole / 5e8, self.points * (2 * kept if streamed else copies * whole)
        )

    def _exponentials(self, horizon: float, shared: bool) -> float:
        """The complex terms of a fit grow with each band edge, and with log t and log tol."""
        spectra = {lead.spectrum for lead in self.model.reservoirs}
        edges = [
            1 if isinstance(spectrum, ChainSpectrum) else 4 * lead_size(self.model, spectrum)
            for spectrum in spectra
        ]
        digits = math.log(3e3 / max(self.tol, 1e-11))
        per_edge = 6 + digits * math.log(2 + horizon / 8) / 8
        return min(per_edge * (sum(edges) if shared else max(edges)), 20 + horizon / 1.5)

    def _lead_samples(self, samples: float) -> Cost:
        """Surface Green's functions at ``samples`` frequencies; a chain's are free."""
        cost = Cost(0.0, 0.0)
        for spectrum in {lead.spectrum for lead in self.model.reservoirs}:
            if not isinstance(spectrum, ChainSpectrum):
                cell = lead_size(self.model, spectrum)
                operations = samples * 1500 * (cell + 6) ** 3
                cost += Cost(operations / OPERATIONS_PER_SECOND, samples * (160 * cell**2 + 2e4))
        return cost

    def _two_time(self, method: str) -> Cost:
        model = self.model
        size, channels = model.kicks.shape
        frequency = VARIANTS[method].top_frequency(model)
        phase = first_phase(model, self.tol)
        length = NODES * self.step if self.step else phase / frequency / REFINEMENT
        if not self.step and self.end > 0:
            length /= crowding(model, self.end, frequency, phase, self.tol / 30)
        panels = self.end / length + 1 + 2 * len(model.breakpoints)
        terms = 2 * self._exponentials(FIT_REACH * self.end, shared=True)
        width = channels * NODES
        widest = max(lead.contacts.shape[1] for lead in model.reservoirs)
        column = 2 * ((2 * width + size) * (width + size) + terms * (width * (2 + widest) + size))
        plane = panels**2 * width * column
        triangle = (
            2e7 + 20 * size**3 + 2e3 * width**2 * (size + channels) + 3e3 * terms * width * size
        )
        set_up = 2e8 + 4e3 * size**3 + 200 * width**3
        operations = plane + panels * (triangle + model.time_dependent * set_up / 6) + set_up
        operations += self.points * (12 * size**3 + 200 * size**2)
        memory = panels * width * 16 * (size + channels * terms) + 3e3 * (width + size) ** 2
        work = Cost(1.8 * operations / OPERATIONS_PER_SECOND, memory)
        samples = (
            self._lead_samples(30 * FIT_REACH * self.end + 600) if method == "full" else Cost(0, 0)
        )
        return work + samples + self._output(4)

    def _closed_form(self) -> Cost:
        size, leads = 2 * self.model.size, len(self.model.reservoirs)
        operations = 200 * size**3 + self.points * (16 * size**3 + leads * (100 * size**2 + 1e5))
        return Cost(operations / OPERATIONS_PER_SECOND, 32 * (leads + 8) * size**2) + self._output(
            3
        )

    def _multipole(self) -> Cost:
        size, channels = self.model.kicks.shape
        horizon = min(self.end, LONGEST_FIT)
        total = size + 2 * channels * self._exponentials(horizon, shared=False)
        fits = 1e7 * math.log(20 + horizon) ** 2 * len({r.spectrum for r in self.model.reservoirs})
        operations = fits + 150 * total**3 + self.points * 4 * size * total * (total + size + 60)
        work = Cost(operations / OPERATIONS_PER_SECOND, 200 * total**2)
        return work + self._lead_samples(30 * horizon + 600) + self._output(3)

    def _one_time(self) -> Cost:
        size, channels = self.model.contacts.shape
        digits = -math.log(accuracies(self.tol, self.end)[1])
        grid = self.end * 2 * self.model.top_frequency / math.pi + 1.3 * digits
        samples = grid * max(2.0, digits / max(3.0, 34 - digits)) / 3 + 3 * digits
        rows = 8 * (size + channels) * channels
        nodes = grid + self.points * digits / 4
        operations = samples * (8 * size**3 + 60 * size**2 * channels + 400 * rows)
        operations += nodes * rows * (8 * digits + 4 * size) + 1.2e6 * (self.points + grid / 12)
        work = Cost(
            1.7 * operations / OPERATIONS_PER_SECOND, 8 * rows * (samples + grid) + 400 * size**2
        )
        return work + self._lead_samples(2 * samples + 200) + self._output(1, streamed=True)


def lead_size(model: Model, spectrum: object) -> int:
    """Return the number of channels of the leads that have this spectrum."""
    return max(len(lead.contacts.T) for lead in model.reservoirs if lead.spectrum == spectrum)


def require_fits(workload: Workload, method: str, time_unit: float) -> None:
    """Refuse a run that is too large, and say what would work."""
    cost = workload.cost(method)
    if cost.fits:
        return

    remedies = []
    others = [
        name
        for name in ("multipole", "one-time", "full")
        if (METHODS[name].time_dependent or not workload.model.time_dependent)
        and workload.cost(name).fits
    ]
    if others:
        remedies.append(f"the method {others[0]!r} ({workload.cost(others[0])})")
    for power in range(1, 300):
        shorter = replace(workload, end=workload.end / 10**power)
        if shorter.cost(method).fits:
            remedies.append(f"an end time of {shorter.end * time_unit:.3g}")
            break
    for power in range(1, len(str(workload.points))):
        fewer = replace(workload, points=workload.points // 10**power)
        if fewer.cost(method).fits:
            remedies.append(f"{fewer.points:,} points")
            break
    if (
        "rho" in workload.keep
        and replace(workload, keep=["energies"]).cost("one-time").fits
        and not others
    ):
        remedies.append("'one-time' with keep=['energies']")
    remedies = remedies or ["a smaller center, fewer points and an earlier end"]
    cost.require(
        f"{method!r} for {workload.model.size:,} coordinates, {workload.points:,} points and times "
        f"up to {workload.end * time_unit:.3g}",
        f"What would work: {', or '.join(remedies)}.",
    )
