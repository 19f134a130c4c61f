"""The paper's formula at any time, and the two corrections of its early time shift."""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from analytic.steady.faint_currents import ExactLimit
from analytic.wide_band import quadrature
from analytic.wide_band.band_integrals import NoClosedFormError
from analytic.wide_band.closed_form import ClosedForm
from analytic.wide_band.relaxation_time import wide_band_time
from junction.auxiliary.displacement import displaced
from junction.errors import AccuracyError, InputError, choice
from junction.model import Model
from junction.numerics.arrays import EPSILON, Array, largest
from junction.response.markovian import local_force, slipped_state
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.solving.method import NamedMethod, Request, Style
from junction.solving.palette import GREY, VERMILION
from junction.solving.workload import Workload
from junction.states.trajectory import Trajectory, last_quarter, tested_times
from junction.system import Junction

EVALUATIONS = ("auto", "closed-form", "quadrature")


def evolve(
    model: Model, times: Array, tol: float, slip: bool = False, evaluation: str = "auto"
) -> Trajectory:
    """Evaluate the formula in closed form, or by quadrature where that is ill-conditioned.

    With ``slip``, the state after t = 0 includes the kick p → p − γu of the sudden coupling.
    """
    start = slipped_state(model) if slip else model.initial_state()
    if evaluation == "closed-form" and model.coupled:
        raise InputError(
            "A coupled start has no closed form; use evaluation='auto' or 'quadrature'."
        )
    trajectory = (
        None if evaluation == "quadrature" or model.coupled else _closed_form(model, start, times)
    )
    if evaluation == "closed-form" and trajectory is None:
        raise AccuracyError(
            "The closed form is ill-conditioned here (Ω_eff is defective, or a temperature is "
            "close to 0); use evaluation='auto' or 'quadrature'."
        )
    if trajectory is None or (evaluation == "auto" and trajectory.error > min(tol, 1e-9)):
        floor = quadrature.rounding_error(model, float(times[-1]))
        if trajectory is None or floor < trajectory.error / 2:
            trajectory = _quadrature(model, start, times, tol, floor)
    trajectory.rho[times == 0] = model.initial_state()
    trajectory.force[times == 0] = local_force(model, model.initial_state())
    return trajectory


def _closed_form(model: Model, start: Array, times: Array) -> Trajectory | None:
    try:
        form = ClosedForm(model, start)
        rho, noise = form.transient(times)
    except NoClosedFormError:
        return None
    scale, fading = largest(rho + form.steady), largest(rho[last_quarter(times)])
    error = form.rounding_error(float(times[-1]), scale)
    trajectory = replace(
        _with_forces(model, rho + form.steady, noise),
        error=error,
        details={"evaluation": "closed-form"},
    )
    limit = _with_forces(model, form.steady[None], form.steady_noise[None])
    exact = ExactLimit(model.with_markovian_leads).imposed(trajectory, limit, error * scale)
    # With a zero mode <uu> is by far the largest part of ρ, and the flows share only its rounding.
    flows = (
        error * (fading if exact else largest(trajectory.rho[:, model.size :]))
        + 4 * EPSILON * scale
    )
    return replace(
        exact or trajectory, observable_errors=np.array([flows, error * scale, error * scale])
    )


def _with_forces(model: Model, rho: Array, noise: Array) -> Trajectory:
    return Trajectory(rho, noise + local_force(model, rho), None)


def _quadrature(model: Model, start: Array, times: Array, tol: float, floor: float) -> Trajectory:
    # The integrand is hardest at the last time, so a few times test the rule for all.
    tested = tested_times(times.size, 5)
    order = 28 if tol < 1e-7 else 24
    trajectory = _with_forces(model, *quadrature.integrate(model, start, times, order))
    finer = _with_forces(model, *quadrature.integrate(model, start, times[tested], order + 8))
    error = 2 * trajectory.select(tested).distance(finer) + floor
    return replace(trajectory, error=error, details={"evaluation": "quadrature"})


def shifted_times(junction: Junction, times: object, lead: int = 0) -> Array:
    """Return t(1 + a e^{−bt}), where the paper's rule draws the value that ``analytic`` has at t.

    a = 2√g and b = ω_c √g/4, with g = Γ₀'/√k of the given lead.

    Parameters
    ----------
    junction
        The center with its leads.
    times
        Increasing times from 0 on, in fs in physical units. Text like "2 ps" works too.
    lead
        A lead, by index or name.
    """
    moments = junction.checked_times(times)
    number = junction.checked_lead(lead)
    reservoir = junction.model.reservoirs[number]
    slope = np.trace(reservoir.embed(2 * reservoir.spectrum.friction()))
    root = np.sqrt(slope / (reservoir.spectrum.band_top / 2))
    rate = reservoir.cutoff * root / 4 * junction.scale.frequency
    shifted: Array = moments * (1 + 2 * root * np.exp(-rate * moments))
    return shifted


def _cost(workload: Workload) -> Cost:
    size, leads = 2 * workload.model.size, len(workload.model.reservoirs)
    operations = 200 * size**3 + workload.points * (16 * size**3 + leads * (100 * size**2 + 1e5))
    return Cost(operations / OPERATIONS_PER_SECOND, 32 * (leads + 8) * size**2) + workload.output(3)


class ClosedFormula(NamedMethod):
    """The paper's formula."""

    name, label, style = "analytic", "Analytic", Style(VERMILION, "-", 1.1, "D")
    exact, instantaneous_leads, slip, evaluation = False, True, False, "auto"

    def run(self, request: Request) -> list[Trajectory]:
        model, tol = request.junction.model, request.workload.tol
        connected = evolve(model, request.times, tol, self.slip, self.evaluation)
        return [displaced(connected, model, request.times, tol, local=True)]

    def work(self, workload: Workload) -> Cost:
        return _cost(workload)

    def settling(self, model: Model, quantity: str) -> Model:
        return model.with_markovian_leads

    def relaxation_time(self, model: Model, weights: Array, allowed: float) -> float:
        return wide_band_time(model, weights, allowed, self.slip)

    def evaluated_by(self, evaluation: str) -> Self:
        method = copy(self)
        method.evaluation = choice("evaluation", evaluation, EVALUATIONS)
        return method

    def obstacle(self, junction: Junction) -> str | None:
        if obstacle := super().obstacle(junction):
            return obstacle
        try:
            junction.model.require_friction()
        except InputError as error:
            return str(error)
        return None


class FormulaWithSlip(ClosedFormula):
    """The same with the kick of the sudden coupling."""

    name, label = "analytic-slip", "Analytic with slip"
    style = Style(GREY, (0, (4, 1, 1, 1, 1, 1)), 1.3, "P")
    slip, coupled_starts = True, False

    def obstacle(self, junction: Junction) -> str | None:
        if junction.initial_mean is not None:
            return f"The method {self.name!r} takes no initial_mean; use 'analytic' or 'full'."
        return super().obstacle(junction)


ANALYTIC, ANALYTIC_SLIP = ClosedFormula(), FormulaWithSlip()
