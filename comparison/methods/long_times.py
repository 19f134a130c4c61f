"""The steady state, and the time that it takes to get there."""

from dataclasses import replace
from typing import Any

import numpy as np

from analytic.multipole.evolution import MULTIPOLE
from analytic.multipole.relaxation_time import exact_time
from analytic.relaxation.weights import current_weights
from analytic.steady.conductance import steady_cost
from comparison.methods.table import METHODS, method_of
from junction.errors import InputError, NoSteadyStateError
from junction.numerics.arrays import largest
from junction.response.green import frequencies_on
from junction.response.probes import balance_probes
from junction.results.result import SteadyState
from junction.runtime import checks
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.runtime.threads import blas_threads_for
from junction.solving.choosing import choose_methods, default_method
from junction.solving.method import Method
from junction.solving.trust import announce_second_born
from junction.solving.workload import Workload
from junction.states import formulas
from junction.system import Junction, checked_junction


def steady_state(
    junction: Junction,
    method: str | Method = "full",
    tol: float = 1e-6,
    *,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
) -> SteadyState:
    """Return the state at t → ∞, with exact leads or, for ``"analytic"``, with wide-band ones.

    Currents are accurate relative to their own size, however small they are beside ρ. An
    anharmonic junction takes ``"hartree"`` or ``"second-born"``. A large sparse junction gives
    values by atom in place of ρ. ``workers``, ``client`` and ``scheduler`` are as in
    ``transmission``.

    Parameters
    ----------
    junction
        The center with its leads.
    method
        An exact method, "analytic", "hartree" or "second-born".
    tol
        The relative error to reach.
    workers
        The number of local threads. By default there is one for each core.
    client
        A Dask client, whose workers then do the work.
    scheduler
        The address of a Dask scheduler, in place of a client.

    Returns
    -------
    SteadyState
        In the junction's units.

    See Also
    --------
    solve, conductance, relaxation_time, SteadyState

    Examples
    --------
    >>> dimer = pf.spring_chain(2, k_center=1 / 3, k_coupling=1 / 4)
    >>> steady = pf.steady_state(dimer)
    >>> bool(np.isclose(steady.current(0, 1), steady.lead_current(0)))
    True
    """
    chosen, size = _settling_method(junction, method, "steady state"), junction.size
    tol = checks.tolerance(tol)
    cost = Cost(1e3 * size**3 * len(junction.leads) / OPERATIONS_PER_SECOND, 400.0 * size**2)
    if junction.sparse and chosen.exact and not chosen.anharmonic:
        cost = steady_cost(junction.model, tol)
    cost.require(
        f"The steady state of {size:,} coordinates", "Use a smaller center, or conductance()."
    )
    junction = balance_probes(junction)
    if chosen.anharmonic and method_of(method) is None:
        announce_second_born()
    with frequencies_on(workers, client, scheduler):
        # Integrals over real frequencies can follow a tail to its end, but a grid cannot.
        solved = junction.within(tol, 0.0) if chosen.anharmonic else junction
        parts = chosen.steady(solved, tol)
    error = parts.error + sum(lead.tail_error for lead in solved.model.reservoirs)
    return SteadyState(junction, chosen.name, replace(parts, error=error))


@checks.wide_band_by_default("method", "'multipole'")
def relaxation_time(
    junction: Junction,
    method: str | Method = "analytic",
    threshold: float = 0.1,
    bond: tuple[int, int] | None = None,
) -> float:
    """Return τ, the last time at which ``|J/J_steady − 1|`` exceeds ``threshold``.

    J is the current on ``bond``. In a chain that defaults to the middle bond, or the mean of the
    two middle ones. Every exact method gives the same τ, which comes from ``"multipole"``.

    Parameters
    ----------
    junction
        The center with its leads.
    method
        "analytic" for wide-band leads, or an exact method.
    threshold
        The relative distance from the steady current.
    bond
        Two coordinates, whose current is followed.

    Returns
    -------
    float
        In fs in physical units.

    See Also
    --------
    steady_state, solve

    Examples
    --------
    >>> dimer = pf.spring_chain(2, k_center=1 / 3, k_coupling=1 / 4)
    >>> rough, close = (pf.relaxation_time(dimer, "multipole", share) for share in (0.1, 0.01))
    >>> bool(rough < close)
    True
    """
    checked_junction(junction).require_harmonic("A relaxation time")
    if junction.initial_mean is not None:
        raise InputError("A relaxation time takes no initial_mean; follow the current with solve.")
    if junction.sparse:
        raise InputError(
            "A relaxation time needs ρ, which so large a sparse junction does not have. Follow "
            "its current with solve."
        )
    chosen = _settling_method(junction, method, "relaxation time")
    if junction.model.coupled and not chosen.exact:
        raise InputError(
            f"The method {chosen.name!r} has a relaxation time only for the uncoupled start; use "
            "'multipole'."
        )
    threshold = checks.positive("threshold", threshold)
    if bond is None:
        bonds = formulas.middle_bonds(junction.model.stiffness)
    else:
        bonds = [formulas.checked_pair(junction.size, bond)]
    if chosen.exact:
        choose_methods(METHODS, junction, Workload(junction.model, 4000.0, 1, 1e-10), MULTIPOLE)

    steady = steady_state(junction, chosen, tol=1e-3)
    model, scale = steady.junction.model.within(1e-8, 4000.0), junction.scale
    current = abs(np.mean([steady.current(*pair) for pair in bonds])) / scale.power
    through_leads = largest(steady.parts.lead_currents)
    if not current > 1e-9 * through_leads or not through_leads:
        raise NoSteadyStateError(
            f"There is no relaxation time: the steady current on the bond {bonds[0]} is zero, so "
            "|J/J_steady − 1| has no meaning. Give the leads different temperatures, and a bond "
            "that lies between them."
        )
    weights, allowed = current_weights(model, bonds), threshold * float(current)
    with blas_threads_for(junction.size):
        time = chosen.relaxation_time(model, weights, allowed)
        return (exact_time(model, weights, allowed) if time is None else time) * scale.time


def _settling_method(junction: Junction, method: str | Method, quantity: str) -> Method:
    chosen = method_of(method) or default_method(METHODS, checked_junction(junction))
    chosen.settling(checked_junction(junction).model, quantity)
    junction.require_static(f"A {quantity}")
    junction.require_stable()
    chosen.require_applicable(
        junction.replace(start="uncoupled") if chosen.anharmonic else junction
    )
    return chosen
