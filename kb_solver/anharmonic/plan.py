"""How an anharmonic run is laid out, and what it then costs."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from junction.model import Model
from junction.response.anharmonic.correlations import longest_memory, past_cost
from junction.response.anharmonic.stiffening import golden_rule_rates, stiffened_top
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.solving.workload import Workload
from kb_solver.anharmonic.past.retention import Retention
from kb_solver.anharmonic.scattering import Scattering
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.method import panel_count
from kb_solver.two_time.panel import NODES
from kb_solver.two_time.passes import FIT_REACH

_HARMONICS = 1.1
"""The step resolves this multiple of the highest frequency, since the kernel has its harmonics."""

_SHORTEST = 15.0  # a coupled start fits its kernels far back, however short the run is

SINGLE_ERROR = 2e-7
FEWER_NODES = 8
"""Nodes of a panel at which a long run stores its past. Two passes show the error of that."""


@dataclass(frozen=True)
class Settings:
    """What a run chooses.

    Attributes
    ----------
    scattering
        What the self-energy adds to Hartree, if anything.
    memory
        After which the user cuts its kernel, if at all.
    agreement
        Between a panel's self-energy and its P.
    precision, stored_nodes
        The type of the stored past, and its nodes on each panel.
    """

    scattering: Scattering | None
    memory: float | None
    agreement: float
    precision: Any
    stored_nodes: int
    threads: int


@dataclass(frozen=True)
class Stiffened(CollisionTerms):
    checking_phase: float = 6.0
    least_frequency: float = 0.0
    """The rate at which a user's kernel changes with t − s."""

    def top_frequency(self, model: Model) -> float:
        return max(_HARMONICS * stiffened_top(model), self.least_frequency)


@lru_cache(maxsize=4)
def lifetime(model: Model) -> float:
    """Return the time in which the leads damp the amplitude of the least damped mode."""
    squares, modes = np.linalg.eigh(model.softened)
    frequencies = np.sqrt(np.maximum(squares, 1e-6 * squares[-1]))
    return 2 / max(float(golden_rule_rates(model, frequencies, modes).min()), 1e-12)


def is_long(workload: Workload) -> bool:
    """Whether the integrals over a whole past would take a noticeable time."""
    panels, terms = panel_count(Stiffened(), workload), len(workload.model.all_terms)
    held = panels
    if workload.memory is not None:
        held = min(panels, panels * workload.memory / (workload.end + 1e-9) + 1.5)
    return 4 * (NODES * terms) ** 3 * held**2 * (panels - 2 / 3 * held) > 2e9


def uses_single_precision(workload: Workload) -> bool:
    """Whether to keep the past in single precision and at fewer nodes."""
    return workload.tol >= 4.9 * SINGLE_ERROR and is_long(workload)


def cost(scatters: bool, workload: Workload) -> Cost:
    """Estimate a run, which is one of Hartree unless it ``scatters``."""
    workload = workload if scatters else replace(workload, memory=0.0)
    if workload.model.coupled:
        # The time before t = 0 costs as extra time, and the test of the start as an extra pass.
        memory = (
            min(60.0, longest_memory(workload.end)) if workload.memory is None else workload.memory
        )
        end = max(workload.end + memory, _SHORTEST)
        longer = cost(
            scatters, replace(workload, model=workload.model.uncoupled, memory=memory, end=end)
        )
        return Cost(1.5 * longer.seconds, 2 * longer.memory) + past_cost(
            workload.model, workload.tol / 5, memory
        )
    model, panels = workload.model, panel_count(Stiffened(), workload)
    (size, leads), span = model.phase_shape, NODES * len(model.all_terms)
    width = NODES * leads + span
    sums = 2 * leads * workload.exponentials(FIT_REACH * workload.end, shared=True)
    panel = 2e7 + 250 * width**2 * (size + 10) + model.time_dependent * (5e7 + 20 * width**3)
    panel += sums * 10 * (width + size) * (width + sums)
    held = 80 * (width + size + sums) * sums + 3e3 * (width + size) ** 2
    passes = 1.8 + 0.5 * scatters + 1.2 * bool(workload.memory)
    if scatters and workload.memory != 0:
        past = _past(workload, panels, sums)
        panel, held = panel + past.seconds * OPERATIONS_PER_SECOND, held + past.memory
    seconds = passes * (panels * panel + 2e8 + 200 * width**3) / OPERATIONS_PER_SECOND
    seconds *= 1 + 4 * model.heated
    work = Cost(seconds, 1.7 * held + 150 * panels)  # two passes may run at once
    return work + workload.lead_samples(30 * FIT_REACH * workload.end + 600) + workload.output(6)


def _past(workload: Workload, panels: float, sums: float) -> Cost:
    """Return the time that the past takes on a typical panel, and the most that it holds."""
    model, end, single_precision = (
        workload.model,
        workload.end + 1e-9,
        uses_single_precision(workload),
    )
    terms, digits = len(model.all_terms), max(0.0, math.log10(1e-2 / workload.tol))
    density = terms * (FEWER_NODES if single_precision else NODES) * panels / end
    top, damped = Stiffened().top_frequency(model), lifetime(model)
    gap = 1.25 * Retention(workload.tol / 3000, top, damped, end, None, 0.0).gap
    # On chains, the kernel is felt for one or two lifetimes at tol = 1e-4.
    reach = min(end, workload.memory or math.inf, (50 + damped) * (0.5 + digits / 2))
    rank = min((2 + 7 * digits) * (terms + model.size) / 2, density * gap)

    def sizes(time: float) -> tuple[float, float]:
        return density * min(time, gap) + rank * (time > gap), density * max(0.0, time - gap)

    near, far = sizes(reach * (1 - reach / end / 2))
    span, inputs = NODES * terms, NODES * terms + 2 * model.size + sums
    operations = span * (near * (6 * near + 20 * inputs) + far * (12 * rank + 6 * sums + 100))
    rounds, word = (2.0, 4) if single_precision else (3.0, 8)
    near, far = sizes(reach)
    numbers = 8 * near**2 + 30 * near * inputs + far * (10 * rank + 6 * sums + 10 * span)
    return Cost(rounds * operations * word / 14 / OPERATIONS_PER_SECOND, word * numbers)
