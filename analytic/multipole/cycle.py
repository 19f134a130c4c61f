"""The cycle that a periodic drive or switch tends to.

One period maps D to U D Uᵀ + Q. Squaring that map doubles the time, until D stops changing.
"""

import math
from dataclasses import replace

import numpy as np

from analytic.multipole.evolution import MULTIPOLE
from junction.auxiliary.heating import Heating
from junction.auxiliary.propagation import Propagation
from junction.auxiliary.stationary import lasting_horizon
from junction.auxiliary.system import AuxiliarySystem
from junction.errors import InputError, NoSteadyStateError
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.numerics.quadrature.gauss import GaussRule
from junction.numerics.refinement import refine
from junction.protocols import common_period
from junction.response.probes import balance_probes
from junction.results.balance import lead_heats, time_panels
from junction.results.cycle import stroke_balance
from junction.results.result import Result
from junction.runtime import checks
from junction.runtime.limits import require_times_fit
from junction.runtime.threads import blas_threads_for
from junction.solving.method import Request
from junction.solving.running import result_of, validated
from junction.solving.workload import Workload, propagation_cost
from junction.states.trajectory import Trajectory, bare_contact_energies, lead_flows
from junction.system import Junction, checked_junction

_MEAN = GaussRule(24)
_Cycle = tuple[Trajectory, Array]


def periodic_state(
    junction: Junction, period: float | str | None = None, points: int = 64, tol: float = 1e-6
) -> Result:
    """Return the cycle at t = 0, period/points, and so on; no start or kick is remembered in it.

    The default ``period`` is that of the junction's sines and repeating shapes. The result also has
    ``mean_heat``, ``mean_work``, ``operation``, ``efficiency`` and ``coefficient_of_performance``,
    which do not depend on ``points``.

    Parameters
    ----------
    junction
        The center with its leads.
    period
        In fs in physical units. By default it is that of the junction's shapes.
    points
        The number of times within the period.
    tol
        The relative error to reach.
    """
    checked_junction(junction).require_stable()
    junction.require_harmonic("periodic_state")
    if junction.force is not None:
        raise InputError(
            "periodic_state takes no force; follow the junction in time with 'multipole'."
        )
    given = common_period(junction.shapes) if period is None else period
    duration = checks.positive("period", junction.quantity("period", given, "time"))
    points = checks.integer("points", points, minimum=1)
    require_times_fit(points)
    junction = balance_probes(
        junction.replace(start="uncoupled", kick=None, initial_covariance=None, initial_mean=None)
    )
    solved = junction.within(checks.tolerance(tol), np.inf)
    model, times, length = (
        solved.model,
        np.arange(points) * duration / points,
        duration / junction.scale.time,
    )
    workload = Workload.of(solved, 3 * duration, points, tol)
    propagation_cost(workload, lasting=True).require(
        f"The cycle of {junction.size:,} coordinates", "Use a smaller center or a shorter period."
    )
    _require_periodic(model, length, duration)
    if junction.fully_coupled.zero_modes.size:
        raise NoSteadyStateError(
            "There is no cycle: the junction has a zero mode, so <uu> grows for ever. Tie it to "
            "the ground, as with pinning=, or follow it in time with 'multipole'."
        )

    request = Request(solved, times / junction.scale.time, workload)
    error = uncertainty = math.inf

    def worst(fine: _Cycle, coarse: _Cycle, accuracy: float) -> float:
        """Both ρ must be good to ``tol``, and the mean heat to three digits."""
        nonlocal error, uncertainty
        (cycle, heat), size = fine, largest(fine[0].rho)
        error = cycle.error + cycle.distance(coarse[0]) + accuracy
        uncertainty = largest(heat - coarse[1]) + cycle.error * size / length + 1e-14 * size
        return error if uncertainty <= 1e-3 * largest(heat) else math.inf

    with blas_threads_for(junction.size), np.errstate(over="ignore", invalid="ignore"):
        (fine, heat), coarse, _ = refine(
            lambda fit, _: _cycle(request, length, fit), worst, workload.tol
        )
    power = junction.scale.power
    for name in {"heat_intake", "heat_lifted"} & fine.details.keys():
        fine.details[name] = float(fine.details[name]) * power
    fine.details.update(
        {f"mean_heat_{n}": float(q * power) for n, q in enumerate(heat)},
        period=duration,
        mean_heat_error=uncertainty * power,
    )
    observable_errors = fine.observable_errors_from(coarse[0], model, request.times, fine.error)
    return validated(
        result_of(
            replace(request, junction=junction),
            MULTIPOLE.name,
            times,
            replace(fine, error=error, observable_errors=observable_errors),
            request,
        ),
        None,
    )


def _require_periodic(model: Model, length: float, shown: float) -> None:
    times = length * ((np.arange(1, 60) * (math.sqrt(5) - 1) / 2) % 1)
    for function in filter(None, (model.drive, model.switches, model.temperatures)):
        first = function(times)
        if any(
            largest(function(times + n * length) - first) > 1e-6 * largest(first) for n in (1, 3)
        ):
            raise InputError(
                f"period is {shown:.9g}, but the drive, a switch or a temperature does not repeat "
                "after it; give its period to at least eight digits, or a multiple of it."
            )


def _cycle(request: Request, length: float, accuracy: float) -> _Cycle:
    """Return the cycle, and the mean power out of each lead."""
    model = request.junction.model
    system = AuxiliarySystem(model, lasting_horizon(model, 10 * length, accuracy), accuracy)
    propagation = Propagation(system, accuracy)
    motion, gain, nodes, weights = np.eye(len(system.rate)), 0 * system.rate, [], []
    for panel in propagation.panels(np.array([length])):
        motion, gain = panel.motion @ motion, panel.motion @ gain @ panel.motion.T + panel.gain
        nodes.append(panel.start + (panel.stop - panel.start) * _MEAN.nodes)
        weights.append((panel.stop - panel.start) / length * _MEAN.weights)
    if model.heated:
        return _with_changing_temperatures(request, propagation, motion, gain, length, accuracy)
    covariance, error = _limit(request.junction, system, motion, gain, length)
    times, places = np.unique(np.concatenate([request.times, *nodes]), return_inverse=True)
    trajectory = system.read(propagation.covariances(covariance, times))
    power, current, _ = lead_flows(model, times, trajectory.force, trajectory.force_rate)
    assert current is not None
    # −dH_lead/dt. Unlike <p·F>, it leaves out the work of the lead's own switch.
    heat = np.concatenate(weights) @ (2 * current - power)[places[request.times.size :]]
    return replace(trajectory.select(places[: request.times.size]), error=error), heat


def _with_changing_temperatures(
    request: Request,
    propagation: Propagation,
    motion: Array,
    gain: Array,
    length: float,
    accuracy: float,
) -> _Cycle:
    """The details also get what an efficiency needs, which the mean heats no longer tell."""
    system, model = propagation.system, request.junction.model
    heating = Heating(system, length, accuracy)
    heating.repeat(length, motion)
    panels = time_panels(model, length, accuracy)
    # The period ends as it begins, on the far side of any jump.
    moments = np.concatenate([[0.0], panels.nodes, panels.nodes, [0.0]])
    times, places = np.unique(np.concatenate([request.times, moments]), return_inverse=True)
    added = heating.follow(np.append(times, length))[:-1]
    covariance, error = _limit(request.junction, system, motion, gain + heating.covariance, length)
    trajectory = system.read(propagation.covariances(covariance, times) + added)
    own = trajectory.select(places[request.times.size :])
    power, bare = (
        lead_flows(model, moments, own.force, None)[0],
        bare_contact_energies(model, moments, own.force)[0],
    )
    heats = lead_heats(model, panels, moments, np.append(panels.nodes, length), power, bare)[0]
    fine = (
        panels.edges[:-1, None] + np.outer(panels.lengths, np.linspace(1e-9, 1 - 1e-9, 400))
    ).ravel()
    gains = np.diff(panels.at(heats[:-1], fine), axis=0, prepend=0.0)
    gains[0] += heats[-1] - gains.sum(axis=0)
    # Each gain has the temperature halfway through its step, so a jump counts as a fast ramp does.
    ends = model.temperatures(fine)
    trajectory.details.update(stroke_balance(gains / length, (ends + np.roll(ends, 1, 0)) / 2))
    return replace(trajectory.select(places[: request.times.size]), error=error), heats[-1] / length


def _limit(
    junction: Junction, system: AuxiliarySystem, motion: Array, gain: Array, length: float
) -> tuple[Array, float]:
    """Return D after many periods, and how much it still changes, relative to ρ."""
    growth = (
        math.log(largest(np.linalg.eigvals(motion))) / length
        if np.isfinite(motion).all()
        else math.inf
    )
    if growth * system.horizon > 20:
        raise NoSteadyStateError(
            "There is no cycle: the drive makes the junction parametrically unstable, and its "
            f"amplitude grows by a factor e in a time of {junction.scale.time / growth:.3g}. "
            "Weaken the drive, or move its frequency away from the sums of the modes' frequencies."
        )
    initial, centre = system.embedded(system.initial), len(system.initial)
    last, best = initial, (math.inf, initial)
    while length < 4 * system.horizon and best[0] > 1e-14:
        motion, gain, length = motion @ motion, gain + motion @ gain @ motion.T, 2 * length
        remembered = motion @ initial @ motion.T
        change = max(
            largest(system.outputs @ flow[:, :centre]) for flow in (gain - last, remembered)
        )
        best, last = (
            min(
                best,
                (change / largest(system.initial + gain[:centre, :centre]), gain),
                key=lambda pair: pair[0],
            ),
            gain,
        )
    if best[0] > 1e-2:
        raise NoSteadyStateError(
            "There is no cycle: a mode that no lead damps remembers the start for ever. "
            "'phonoflux check' lists such modes; follow the junction in time with 'multipole'."
        )
    return best[1], best[0]
