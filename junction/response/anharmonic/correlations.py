"""The stationary past of an anharmonic coupled start, as functions of the lag."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy

from junction.anharmonic import taper
from junction.errors import NoSteadyStateError
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.response.anharmonic.equilibrium import in_equilibrium, window_error
from junction.response.anharmonic.hartree import first_springs
from junction.response.anharmonic.second_born import REACH, between_leads
from junction.response.anharmonic.stiffening import stiffened_top
from junction.response.markovian import damping_matrix
from junction.response.zero_modes import has_finite_part, mobility
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.runtime.threads import blas_threads_for

_FIRST_MEMORY = 12.0
_LONGEST_REACH = 4000.0
_REACH_FOR_SLOW_MODES = 8000.0  # up to here it is doubled


@dataclass(frozen=True, eq=False)
class Correlations:
    """The connected P(τ) from the leads' and the terms' channels at 0 to u at τ, up to ``reach``.

    With zero modes, ``rho`` and P lack their infinite, constant part. That part meets a spring of
    zero, which leaves a finite force on each lead's channel: the ``drag``, shape (channels, N).
    """

    lags: Array
    values: Array
    reach: float
    rho: Array
    mean: Array
    error: float
    drag: Array

    def __call__(self, lags: Array) -> Array:
        """Return F and S for all of φ, faded out by the reach; shape (2, ..., 2N, channels)."""
        inside = lags.clip(-self.reach, self.reach)
        derivatives = np.concatenate([self._spline(inside, order) for order in (0, 1)], axis=-2)
        return np.asarray(
            np.array([derivatives.real, -2 * derivatives.imag])
            * taper(lags, self.reach)[..., None, None]
        )

    @cached_property
    def _spline(self) -> Any:
        return scipy.interpolate.make_interp_spline(self.lags, self.values, 9)


def past_reach(tol: float, memory: float) -> float:
    """Return how far back the leads are followed. What their band edges leave falls as 1/reach²."""
    return max(float(np.clip(2 / math.sqrt(tol), 100, _LONGEST_REACH)), 2.4 * memory)


def past_cost(model: Model, tol: float, memory: float) -> Cost:
    return _cost(model, past_reach(tol, memory))


def _cost(model: Model, reach: float) -> Cost:
    points = reach * REACH * stiffened_top(model)
    size = max(model.size, len(model.all_terms))
    return Cost(
        points * 60 * (30 * size**3 + 4e3 * size**2) / OPERATIONS_PER_SECOND, 500 * points * size**2
    )


@lru_cache(maxsize=4)  # the passes of one run share it
def stationary(model: Model, tol: float, memory: float) -> Correlations:
    """Return the state of a model without time dependence; a ``memory`` of 0 means Hartree."""
    harmonic = model.with_springs(first_springs(model))
    reach, free = past_reach(tol, memory), harmonic.zero_modes
    drag = np.zeros(model.shape[::-1])
    if free.size:
        stretched = model.anharmonic and largest(model.all_terms.vectors.T @ free) > 1e-4
        if stretched or not has_finite_part(harmonic):
            raise NoSteadyStateError(
                "A coupled start needs a stationary state of the terms, and here a zero mode bends "
                "a lead or stretches a term. Tie the junction to the ground, as with pinning=, or "
                "use 'langevin'."
            )
        temperatures = np.repeat(
            [r.temperature for r in model.reservoirs],
            [r.contacts.shape[1] for r in model.reservoirs],
        )
        drag = temperatures[:, None] * model.friction @ model.contacts.T @ mobility(harmonic)
        # The zero modes must have lost their velocity within the reach.
        slowest = np.linalg.eigvalsh(free.T @ damping_matrix(model) @ free)[0]
        reach = max(reach, min(-1.6 * math.log(tol) / slowest, _LONGEST_REACH))
    with blas_threads_for(model.size):
        if len({lead.temperature for lead in model.reservoirs}) == 1:
            while (blur := window_error(harmonic, reach)) > max(tol, 1e-7):
                if reach > _REACH_FOR_SLOW_MODES or not _cost(model, 4 * reach).fits:
                    break
                reach *= 2
            equations, unknowns, error = in_equilibrium(model, tol, memory, reach)
            error += blur
        else:
            equations, unknowns, parts = between_leads(model, tol, memory, 2.2 * reach)
            error = parts.error
        grid, (even, odd) = equations.grid, equations.lines(unknowns, None)
    channels = np.hstack([model.contacts, model.all_terms.vectors])
    uu, turning = grid.integral(even), grid.integral(1j * even, 1)
    drifting = free @ (free.T @ uu @ free) @ free.T
    rho = np.block([[uu - drifting, turning], [turning.T, grid.integral(even, 2)]])
    lags, values = grid.times.ravel(), grid.in_time(even @ channels, odd @ channels)
    kept = np.argsort(lags)[np.abs(np.sort(lags)) < 1.05 * reach]
    return Correlations(
        lags[kept], values[kept] - drifting @ channels, reach, rho, equations.mean, error, drag
    )


def longest_memory(end: float) -> float:
    return max(8 * _FIRST_MEMORY, 2 * end)


def sufficient_memory(model: Model, tol: float, end: float) -> float:
    """Lengthen the memory until the stationary state no longer depends on it, up to ``end``.

    The search is made in the equilibrium at the leads' mean temperature, which is quick.
    """
    mean = float(np.mean([lead.temperature for lead in model.reservoirs]))
    model = replace(
        model, reservoirs=tuple(replace(lead, temperature=mean) for lead in model.reservoirs)
    )
    memory, before = _FIRST_MEMORY, None
    lags = np.linspace(0, min(end, 30.0), 60)
    while True:
        state = stationary(model, tol, memory)
        if before is not None:
            gap = max(largest(state(lags) - before(lags)), largest(state.rho - before.rho))
            if gap < 2 * tol * largest(state.rho) or memory >= longest_memory(end):
                return memory
        memory, before = 2 * memory, state
