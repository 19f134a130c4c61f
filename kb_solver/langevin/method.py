"""``langevin`` as a method: its batches, the test of its step, and its cost."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from junction.errors import NoSteadyStateError
from junction.model import Model
from junction.numerics.arrays import Array, largest, standard_error
from junction.numerics.matrices.sparse import entries
from junction.response.anharmonic.stiffening import stiffened_top
from junction.response.zero_modes import diffusion, has_finite_part
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.runtime.progress import track
from junction.runtime.threads import in_threads, single_threaded_blas, usable_threads
from junction.solving.method import NamedMethod, Request, Style
from junction.solving.noise_channels import NoiseChannels
from junction.solving.palette import GREEN
from junction.solving.workload import Workload
from junction.states import formulas
from junction.states.trajectory import Trajectory
from junction.system import Junction
from kb_solver.langevin.ensemble import LANES, Ensemble, averaged
from kb_solver.langevin.noise import STENCIL, grid_points
from kb_solver.langevin.settling import settling_time, unsettled

_BATCHES = 32
_PHASE = 0.2  # ω_max h; Runge–Kutta then damps the fastest mode by 4e-6 for each radian
_TESTED_BLOCKS = 4


def _run(request: Request) -> list[Trajectory]:
    model, workload = request.junction.model, request.workload
    times, repeats = np.unique(request.times, return_inverse=True)
    with single_threaded_blas(), np.errstate(over="ignore", invalid="ignore"):
        ensemble = Ensemble(model, times, workload.seed)
        step = workload.step or min(_PHASE / stiffened_top(model), 1 / ensemble.rate)
        ensemble.prepare(step)
        earlier = ensemble.earlier_times
        repeats = np.append(np.arange(earlier), earlier + repeats)
        for attempt in range(5):
            bias = _bias(ensemble, step)
            if workload.step or attempt == 4 or bias < 0.3 / math.sqrt(workload.samples):
                break
            step /= 2

        def batch(number: int) -> Trajectory:
            count = len(range(number, workload.samples, _BATCHES))
            sizes = [
                members.size
                for members in np.array_split(np.arange(count), math.ceil(count / LANES))
            ]
            blocks = (
                ensemble.block(number + _BATCHES * n, step, size) for n, size in enumerate(sizes)
            )
            return averaged(blocks, sizes).select(repeats)

        batch_means = in_threads(batch, range(_BATCHES), usable_threads())
        parts = tuple(track(batch_means, "orbits", _BATCHES))
    mean = averaged(parts, [len(range(n, workload.samples, _BATCHES)) for n in range(_BATCHES)])
    spread = sum(np.abs(part.rho - mean.rho) ** 2 for part in parts) / (_BATCHES * (_BATCHES - 1))
    error = largest(np.sqrt(spread)) / largest(mean.rho) + bias
    details: dict[str, float | str] = {
        "step": step,
        "samples": workload.samples,
        "seed": workload.seed,
        "step_error": bias,
    }
    if earlier:
        details["settling_time"] = ensemble.settling * request.junction.scale.time
        error += unsettled(model, parts, request.junction.scale)
        mean, *batches = (
            _from_start(trajectory, model, request.times) for trajectory in (mean, *parts)
        )
        parts = tuple(batches)
    return [
        replace(mean, error=error, details=details, observable_errors=np.zeros(3), batches=parts)
    ]


def _from_start(orbits: Trajectory, model: Model, times: Array) -> Trajectory:
    """Part off the state before t = 0. In it, zero modes have already spread without bound."""
    later = orbits.select(2 + np.arange(times.size))
    assert orbits.terms is not None
    harmonic = model.earlier.with_springs(orbits.terms.stiffening[1])
    if (free := harmonic.zero_modes).size and has_finite_part(harmonic):
        spread = 2 * times[:, None, None] * (free @ diffusion(harmonic) @ free.T)
        later.rho[:, : model.size, : model.size] -= spread
        later.force[..., : model.size] += model.static @ model.contacts.T @ spread
    return replace(later, start=orbits.select(np.array([1])))


def _bias(ensemble: Ensemble, step: float) -> float:
    """Return how far <p²> moves at half the step, beyond the scatter that chaos gives it."""
    ensemble.prepare(step / 2)

    def pair(number: int) -> list[Array]:
        return [formulas.momentum_squares(ensemble.block(number, h).rho) for h in (step, step / 2)]

    rough, fine = np.swapaxes(list(in_threads(pair, range(_TESTED_BLOCKS), usable_threads())), 0, 1)
    quarters = np.array_split((rough - fine).mean(axis=2), min(4, fine.shape[1]), axis=1)
    gaps = np.array([part.mean(axis=1) for part in quarters])
    excess = np.abs(gaps.mean(axis=1)) - 6 * standard_error(gaps.T)
    return max(0.0, float(excess.max() / fine.mean()))


def _cost(workload: Workload) -> Cost:
    model = workload.model
    size, channels = model.phase_shape
    cools = any(lead.temperature < (lead.before or 0.0) for lead in model.reservoirs)
    workload = replace(workload, end=workload.end * (1 + cools) + settling_time(model))
    total = size + 2 * channels * replace(workload, tol=1e-3).exponentials(
        workload.end, shared=False
    )
    steps = workload.end / (workload.step or _PHASE / stiffened_top(model)) + workload.points
    grid = grid_points(model, workload.end)[1] * max(
        lead.contacts.shape[1] for lead in model.reservoirs
    )
    per_step = (
        8 * total
        + np.count_nonzero(entries(model.matrix))
        + total * grid / grid_points(model, workload.end)[1]
    )
    orbit = 20 * steps * per_step + grid**2 + 200 * workload.points * size
    operations = (workload.samples + 3 * LANES * _TESTED_BLOCKS) * orbit + grid**3 + 100 * total**3
    stages = 9 * steps * 8 * (STENCIL + channels + model.size**2 * (model.drive is not None))
    work = Cost(
        operations / OPERATIONS_PER_SECOND,
        40 * grid**2 + stages + 4e3 * workload.points * (size + channels),
    )
    return work + workload.lead_samples(60 * workload.end + 600) + workload.output(_BATCHES + 4)


class Langevin(NamedMethod):
    name, label, style = "langevin", "Langevin", Style(GREEN, (0, (1.5, 1.2)), 1.5, "h")
    options, time_dependent, anharmonic = ("step", "samples", "seed"), True, True
    finest_tol, own_noise = 3e-3, True

    def run(self, request: Request) -> Iterable[Trajectory]:
        channels = NoiseChannels(request.junction.model, request.workload.end, self.finest_tol)
        return [channels.folded(own, request.times) for own in _run(channels.request(request))]

    def obstacle(self, junction: Junction) -> str | None:
        if junction.model.coupled and any(lead.occupation for lead in junction.leads):
            return f"The method {self.name!r} takes an occupation only with start='uncoupled'."
        return super().obstacle(junction)

    def settling(self, model: Model, quantity: str) -> Model:
        raise NoSteadyStateError(
            f"The method {self.name!r} has no {quantity}; average its transient over late times."
        )

    def work(self, workload: Workload) -> Cost:
        return _cost(workload)


LANGEVIN = Langevin()
