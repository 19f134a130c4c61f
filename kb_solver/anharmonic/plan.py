"""How an anharmonic run is laid out, and what it then costs."""

from dataclasses import dataclass, replace
from typing import Any

from junction.model import Model
from junction.response.anharmonic.correlations import longest_memory, past_cost
from junction.response.anharmonic.stiffening import stiffened_top
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.solving.workload import Workload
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
    memory
        How far back the scattering kernel reaches: None for ever, 0 for Hartree.
    agreement
        Between a panel's self-energy and its P.
    precision, stored_nodes
        The type of the stored past, and its nodes on each panel.
    """

    memory: float | None
    agreement: float
    precision: Any
    stored_nodes: int
    threads: int


@dataclass(frozen=True)
class Stiffened(CollisionTerms):
    checking_phase: float = 6.0

    def top_frequency(self, model: Model) -> float:
        return _HARMONICS * stiffened_top(model)


def uses_single_precision(workload: Workload) -> bool:
    """Whether to keep the past in single precision and at fewer nodes. Short runs have no need."""
    return workload.tol >= 4.9 * SINGLE_ERROR and _products(workload, NODES) > 2e9


def cost(scatters: bool, workload: Workload) -> Cost:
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
    model, single_precision = workload.model, uses_single_precision(workload)
    nodes, panels = FEWER_NODES if single_precision else NODES, panel_count(Stiffened(), workload)
    (size, leads), rows = model.phase_shape, _rows(workload, nodes)
    width = NODES * (leads + len(model.all_terms))
    sums = 2 * leads * workload.exponentials(FIT_REACH * workload.end, shared=True)
    triangle = 1e8 + 1e3 * width**2 * (size + 10) + model.time_dependent * 20 * width**3
    columns = (rows / 2 + sums) * 40 * width * (width + sums)
    rounds = 2 if single_precision else 3
    one_pass = panels * (triangle + columns / (1 + single_precision)) + rounds * _products(
        workload, nodes
    ) / (1 + single_precision)
    passes = 1.6 + 1.8 * bool(workload.memory)
    stored = (
        (4 if single_precision else 8)
        * rows
        * (rows * (1.0 if workload.memory is None else 4.5) + 4 * sums + 1e3)
    )
    held = stored + 80 * (width + size + sums) * (rows + sums) + 3e3 * (width + size) ** 2
    work = Cost(passes * one_pass / OPERATIONS_PER_SECOND, 1.7 * held)  # two passes may run at once
    return work + workload.lead_samples(30 * FIT_REACH * workload.end + 600) + workload.output(6)


def _rows(workload: Workload, nodes: int) -> float:
    """Return how many rows of the past are held at the end."""
    held = panels = panel_count(Stiffened(), workload)
    if workload.memory is not None:
        held = min(panels, panels * workload.memory / (workload.end + 1e-9) + 1.5)
    return nodes * len(workload.model.all_terms) * held * (workload.memory != 0)


def _products(workload: Workload, nodes: int) -> float:
    """Return the operations of the history integrals in one round on every panel."""
    terms, rows = len(workload.model.all_terms), _rows(workload, nodes)
    panels = panel_count(Stiffened(), workload) - 2 / 3 * rows / max(1, nodes * terms)
    return 4 * NODES * terms * rows**2 * panels
