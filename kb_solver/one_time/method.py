"""The one-time solver as a method: its error check and its cost."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from junction.auxiliary.displacement import Displacement
from junction.auxiliary.heating import heated
from junction.model import Model
from junction.numerics.arrays import Array, largest, spread_indices
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.solving.method import NamedMethod, Request, Style
from junction.solving.palette import ORANGE
from junction.solving.workload import Workload, displacement_cost, heating_cost
from junction.states.trajectory import Trajectory, last_quarter, tested_times
from kb_solver.one_time.motions import Motions

_TESTED_TIMES = 6


_CHUNK = 2**21
_TESTED_SITES = 36


def accuracies(tol: float, end: float) -> tuple[float, float]:
    """Return the accuracy of X and Y in the check and in the solution; their errors add up in t."""
    check = max(tol / (30 * (1 + end)), 1e-14)
    return check, check / 30


def evolve(model: Model, times: Array, tol: float) -> Iterator[Trajectory]:
    """Yield the trajectory in consecutive pieces, so that all of ρ need never be held."""
    end = float(times[-1])
    rough, fine = accuracies(tol, end)
    tested, sites = tested_times(times.size, _TESTED_TIMES), _tested_sites(model)
    checks = list(Motions(model, end, rough, sites).integrate(times[tested], 1))
    scale, phase_sites = (
        max(largest(check.rho) for check in checks),
        np.append(sites, model.size + sites),
    )
    scale = scale if end else max(scale, 1.0)  # at t = 0 a change is only rounding
    length, start, observable_errors = max(1, _CHUNK // (2 * model.size) ** 2), 0, np.zeros(3)
    for piece in Motions(model, end, fine, np.arange(model.size)).integrate(times, length):
        error = floor = 1e-13 * (1 + end / 30)
        for number, check in zip(tested, checks, strict=True):
            if 0 <= number - start < len(piece.rho):
                at_check, other = (piece.select(np.array([number - start])) for _ in range(2))
                assert other.force_rate is not None
                other.rho[:, phase_sites[:, None], phase_sites] = check.rho
                other.force[..., phase_sites], other.force_rate[..., phase_sites] = (
                    check.force,
                    check.force_rate,
                )
                error = max(error, other.gap(at_check) / (scale or 1.0))
                if last_quarter(times)[number]:
                    observable_errors = np.maximum(
                        observable_errors,
                        at_check.observable_errors_from(other, model, times[[number]], floor),
                    )
        start += len(piece.rho)
        yield replace(piece, error=error, observable_errors=observable_errors)


def _tested_sites(model: Model) -> Array:
    """The errors come from the inversion, which treats all sites alike; some will show them."""
    if model.size <= 2 * _TESTED_SITES:
        return np.arange(model.size)
    touched = np.argsort(-np.abs(model.contacts).sum(axis=1), kind="stable")[: _TESTED_SITES // 3]
    middle = model.size // 2 + np.arange(-_TESTED_SITES // 6, _TESTED_SITES // 6)
    return np.union1d(np.append(touched, middle), spread_indices(model.size, _TESTED_SITES // 3))


def _cost(workload: Workload) -> Cost:
    size, channels = workload.model.shape
    digits = -math.log(accuracies(workload.tol, workload.end)[1])
    grid = workload.end * 2 * workload.model.top_frequency / math.pi + 1.3 * digits
    samples = grid * max(2.0, digits / max(3.0, 34 - digits)) / 3 + 3 * digits
    rows = 8 * (size + channels) * channels
    nodes = grid + workload.points * digits / 4
    operations = samples * (8 * size**3 + 60 * size**2 * channels + 400 * rows)
    operations += nodes * rows * (8 * digits + 4 * size) + 1.2e6 * (workload.points + grid / 12)
    work = Cost(
        (0.8 if size > 60 else 1.7) * operations / OPERATIONS_PER_SECOND,
        4 * rows * (samples + grid) + 400 * size**2,
    )
    return work + workload.lead_samples(2 * samples + 200) + workload.output(1, streamed=True)


class OneTime(NamedMethod):
    name, label, style = "one-time", "One-time", Style(ORANGE, (0, (1, 1)), 1.5, "*")
    automatic = own_noise = True

    def run(self, request: Request) -> Iterator[Trajectory]:
        model, times, tol = request.junction.model, request.times, request.workload.tol
        pieces = self._displaced(model, times, tol)
        return heated(pieces, model, times, tol)

    def _displaced(self, model: Model, times: Array, tol: float) -> Iterator[Trajectory]:
        if model.covariance is None and not model.displaced:
            yield from evolve(model, times, tol)
            return
        # The solution needs a start that is stationary without the coupling.
        excess = None if model.covariance is None else np.asarray(model.chosen_excess())
        rest, done = Displacement(model, times, tol, excess), 0
        for piece in evolve(replace(model, covariance=None), times, tol):
            yield rest.added_to(piece, done)
            done += len(piece.rho)

    def work(self, workload: Workload) -> Cost:
        return (
            _cost(workload)
            + displacement_cost(workload, workload.model.covariance is not None)
            + heating_cost(workload)
        )


ONE_TIME = OneTime()
