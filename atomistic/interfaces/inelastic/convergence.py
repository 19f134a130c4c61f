"""Solves a region on ever finer grids, until what scattering adds to the current has settled."""

import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from atomistic.anharmonic.vertex import MeshSelfEnergy, Vertex
from atomistic.interfaces.inelastic.equations import InelasticEquations
from atomistic.interfaces.inelastic.grids import LEAST_GRIDS, ScatteringGrid, finer_grids
from atomistic.interfaces.inelastic.region import Region
from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.numerics.fixed_point import fixed_point
from junction.reading.archives import ArrayStore
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost, memory_limit
from junction.runtime.progress import track
from junction.runtime.threads import single_threaded_blas, usable_threads
from junction.storage.checkpoint import Throttle

_SAVE_AFTER = 20.0  # seconds
_ROUNDS = 20  # between two looks at the currents; modes that carry no heat may never settle
_ACCURACIES = (2e-2, 4e-3, 8e-4, 1.6e-4, *[3e-5] * 20)


@dataclass(frozen=True)
class Task:
    """Temperatures and currents have no units. ``allowed`` is the absolute error of the gain."""

    region: Region
    left: float
    right: float
    allowed: float
    threads: int | None
    store: ArrayStore
    unfinished: str
    """The key under which the store keeps its state until it is finished."""


def grid_cost(region: Region, grid: ScatteringGrid) -> Cost:
    """Return the cost on one core of the usual 15 rounds."""
    size = region.coordinates.size
    self_energy = MeshSelfEnergy.of(Vertex(region.constants), grid.mesh, region.group(grid.mesh))
    entries = grid.entries(size) * self_energy.stars[0].size / math.prod(grid.mesh)
    operations = 1.5 * grid.count * self_energy.operations + (5e3 + 100 * size) * entries
    return Cost(15 * operations / OPERATIONS_PER_SECOND, grid.memory(size))


def usual_cost(region: Region) -> Cost:
    """Return the cost on one core of the first three grids, which usually reach 1%."""
    costs = [
        grid_cost(region, grid) for grid in islice(finer_grids(region.slab.across), LEAST_GRIDS)
    ]
    return Cost(sum(cost.seconds for cost in costs), costs[-1].memory)


def _affordable(task: Task, grid: ScatteringGrid, error: float) -> bool:
    """Whether a further grid keeps to the limits. One that is costly is announced."""
    if grid.memory(task.region.coordinates.size) > 0.8 * memory_limit():
        return False
    if (cost := grid_cost(task.region, grid)).fits:
        miss = error / task.allowed
        cost.announce(
            f"The scattering's error is {miss:.2g} times what tol allows, and the next grid",
            "A larger tol ends the run sooner, and so does a lower PHONOFLUX_MAX_GIB.",
        )
    return cost.fits


def converged(task: Task) -> dict[str, Array]:
    """Return the gain, its error, the mismatch of the two currents, the spectra and the grid.

    One grid's chance agreement with the last does not count: the error is also at least half of the
    change before.
    """
    state, planned = task.store.read(task.unfinished), list(finer_grids(task.region.slab.across))
    gains, kept = state.get("gains", np.zeros(0)).tolist(), state.get("unknowns", np.zeros(0))
    with single_threaded_blas():
        error, first = math.inf, min(len(gains), len(planned) - 1)
        for level, grid in enumerate(planned[first:], first):
            if level >= max(LEAST_GRIDS, first + 1) and not _affordable(task, grid, error):
                break
            equations = InelasticEquations(
                task.region, grid, task.left, task.right, task.threads or usable_threads()
            )
            if kept.shape[1:3] == (grid.count, math.prod(grid.mesh)):  # a store with all waves
                kept = kept[:, :, equations.self_energy.stars[0]]
            start = kept.ravel() if kept.shape == equations.shape else equations.first_guess()
            spectra, unsettled = _solved(task, equations, start, gains)
            elastic, left, right = spectra.sum(axis=1) * equations.spacing
            gains.append((left + right) / 2 - elastic)
            changes = np.abs(np.diff(gains))
            error = max(changes[-1], changes[-2] / 2) if len(gains) > 2 else np.inf
            error += abs(left - right) + unsettled * abs(gains[-1])
            if error <= task.allowed:
                break
    task.store.remove(task.unfinished)
    answer = {
        "gain": gains[-1],
        "error": error,
        "mismatch": left - right,
        "mesh": equations.grid.mesh,
    }
    return {name: np.array(value) for name, value in answer.items()} | {
        "omega": equations.omega,
        "spectra": spectra,
    }


def _solved(
    task: Task, equations: InelasticEquations, start: Array, gains: list[float]
) -> tuple[Array, float]:
    """Iterate until the two currents agree, and no longer move.

    Return the spectra, and the relative residual if the currents did not settle, or else 0.
    """
    grid, throttle = equations.grid, Throttle(_SAVE_AFTER)
    rounds = iter(
        track(count(), f"scattering on {math.prod(grid.mesh)} waves, {grid.count} frequencies")
    )

    latest: list[Array] = []

    def update(unknowns: Array) -> Array:
        if latest and latest[0] is unknowns:  # each finer accuracy begins where the last one ended
            return latest[1]
        latest.clear()
        next(rounds)
        if throttle.due():
            state = {"gains": gains, "unknowns": unknowns.reshape(equations.shape)}
            # A worker of a cluster may not see the folder.
            with throttle.saving(), suppress(OSError, InputError):
                task.store.write(task.unfinished, state)
        latest.extend([unknowns, equations(unknowns)])
        return latest[1]

    unknowns, before, most = start, np.inf, _ROUNDS
    for accuracy in _ACCURACIES:
        iterated, residual = fixed_point(update, unknowns, accuracy, most)
        spectra = equations.spectra(iterated)
        _, left, right = spectra.sum(axis=1) * equations.spacing
        if max(abs(left - right), abs(left - before)) <= min(task.allowed / 8, 1e-3 * abs(left)):
            return spectra, 0.0
        if iterated is unknowns and (residual > accuracy or accuracy == _ACCURACIES[-1]):
            # The same start gives the same rounds again, so only a longer try can do better.
            if most > _ROUNDS:
                break
            most *= 3
        unknowns, before = iterated, left
    return spectra, residual
