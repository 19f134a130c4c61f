"""The counting statistics of a lead's heat, up to a time or per time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.fluctuations.counting import Counting
from analytic.fluctuations.rates import cumulant_rates, generating_rate
from analytic.steady.transport import exact_green
from comparison.methods.transient import two_time
from junction.errors import AccuracyWarning, InputError, ignoring, warn_if_missed
from junction.numerics.arrays import Array, largest
from junction.numerics.quadrature.panels import Panels
from junction.response.probes import balance_probes
from junction.results.balance import time_panels
from junction.results.estimate import Estimate
from junction.runtime import checks
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.runtime.threads import blas_threads_for
from junction.solving.workload import Workload
from junction.system import Junction, checked_junction
from kb_solver.two_time.variants import FULL

_HIGHEST_ORDER, _MOST_REFINEMENTS = 12, 3


def obstacle(junction: Junction, lead: int) -> str | None:
    """Return why the heat of a lead cannot be counted up to a time, or None."""
    reservoir = junction.model.reservoirs[lead]
    if junction.model.anharmonic:
        return "Counting statistics needs a harmonic junction; remove the anharmonic terms."
    if junction.model.coupled:
        return (
            f"After start={junction.start!r}, the first measurement of the lead's energy would "
            "change the state; use start='uncoupled', or leave out the times for the rates."
        )
    if reservoir.heating or reservoir.occupation:
        return "Up to a time, only the heat of a thermal lead of constant temperature is counted."
    if reservoir.spectrum.band_top > 2 * reservoir.spectrum.cutoff:
        return "A lead with a tail gives cumulants that grow with its end; use one whose band ends."
    if reservoir.spectrum.instantaneous() is not None:
        return "A lead whose self-energy does not vanish at infinity has no heat to count."
    return FULL.obstacle(junction)


def counting_cost(workload: Workload, lead: int, products: float = 14) -> Cost:
    """Estimate it for so many products of matrices at each time; four cumulants take 14."""
    model, end = workload.model, workload.end
    reservoir = model.reservoirs[lead]
    nodes = 2.4 * end * min(model.top_frequency, 3) + 32 * (1 + model.kink_count(end))
    channels, entries = reservoir.contacts.shape[1], 2 * reservoir.touched.size
    size = 2 * channels * (reservoir.spectrum.band_top * end / np.pi + 14)
    operations = workload.points * (5 * products * size**3 + nodes * size**2)
    operations += nodes**2 * (300 * entries**2 + 4 * channels * size + 6 * size) + 100 * size**3
    held = (
        nodes**2 * (20 * entries**2 + 50 * channels**2)
        + 8 * nodes * channels * size
        + 250 * size**2
    )
    plane = FULL.cost(workload)
    return Cost(3 * plane.seconds + 2 * operations / OPERATIONS_PER_SECOND, plane.memory + held)


def _counting(
    junction: Junction, lead: int, panels: Panels, accuracy: float, reach: float
) -> Counting:
    model, times = junction.model, panels.nodes
    reservoir, frequency = model.reservoirs[lead], junction.frequency_scale
    sites = reservoir.touched if reservoir.touched.size else np.zeros(1, int)
    with ignoring(AccuracyWarning):
        plane = two_time(
            junction, times * junction.scale.time, FULL, max(accuracy, 1e-12), coordinates=sites
        )
    switch = model.switches(times)[:, model.channels[lead].start]
    vectors, own = reservoir.contacts[sites] * math.sqrt(frequency), slice(sites.size)
    # P_ab(t, t') is <φ_b(t') φ_a(t)>.
    correlation = (vectors.T @ plane.correlation[..., own, own] @ vectors).conj().swapaxes(1, 2)
    correlation *= np.outer(switch, switch)[:, None, :, None]
    mean = switch[:, None] * plane.diagonal.mean[:, sites] @ vectors
    return Counting(reservoir, panels, correlation, mean, accuracy / 10, reach)


def refined(
    junction: Junction,
    lead: int,
    times: Array,
    tol: float,
    values: Callable[[Counting], Array],
    sizes: Callable[[Array], Any],
    products: float,
    reach: float = 0.0,
) -> tuple[Array, float]:
    """Count on ever finer planes, until two agree within ``tol`` of their ``sizes``."""
    if (reason := obstacle(junction, lead)) is not None:
        raise InputError(reason)
    end = max(float(times[-1]), 1e-6)
    workload = Workload(junction.model, end, times.size, tol / 100)
    counting_cost(workload, lead, products).require(
        f"Counting the heat at {times.size:,} times", "Ask for earlier or fewer times, or for none."
    )
    found, error = [], math.inf
    for number in range(_MOST_REFINEMENTS + 1):
        finer = time_panels(junction.model, end, tol / 10, 0.8**number)
        accuracy = tol / 10 / 30**number
        counting = _counting(junction, lead, finer, accuracy, reach)
        with blas_threads_for(int(end) * junction.model.shape[1]):
            found.append(values(counting))
        if number:
            finite = np.isfinite(found[-1]) & np.isfinite(found[-2])
            fine, coarse = (np.where(finite, own, 0) for own in found[:-3:-1])
            error = largest((fine - coarse) / (sizes(fine) + 1e-300)) + max(accuracy, 1e-12)
            if error <= tol:
                break
    return found[-1], error


def prepared(junction: Junction, lead: int | str, tol: float) -> tuple[Junction, int, float]:
    junction = balance_probes(checked_junction(junction))
    return junction, junction.checked_lead(lead), checks.tolerance(tol)


def heat_cumulants(
    junction: Junction,
    times: ArrayLike | None = None,
    lead: int | str = 0,
    order: int = 4,
    tol: float = 1e-6,
) -> Estimate:
    """Return the cumulants of the heat Q that has left a lead, or without times their rates.

    Q is the fall of the lead's energy between two measurements, at 0 and at t. Its first cumulant
    is ``Result.lead_heat``, and the second is its variance.

    Parameters
    ----------
    junction
        A harmonic one. With times, it needs the uncoupled start, and may be switched or driven.
    times
        Increasing times from 0 on, in fs in physical units. Text like "2 ps" works too.
    lead
        A lead, by index or name.
    order
        The highest one, up to 12.
    tol
        The error of each cumulant, relative to its largest value.

    Returns
    -------
    ndarray
        Of the shape (times, order) or (order,), with an ``error_estimate``. In physical units the
        n-th is in eVⁿ, and its rate in eVⁿ/fs.

    See Also
    --------
    heat_generating_function, heat_distribution, current_noise

    Examples
    --------
    >>> dimer = pf.spring_chain(2, 1, 0.5, t_left=1.5, t_right=0.5)
    >>> pf.heat_cumulants(dimer, [5], order=2).round(3)
    array([[0.185, 1.672]])
    >>> pf.heat_cumulants(dimer, order=2).round(3)
    array([0.077, 0.181])
    """
    junction, lead, tol = prepared(junction, lead, tol)
    order, scale = checks.integer("order", order, minimum=1), junction.scale
    if order > _HIGHEST_ORDER:
        raise InputError(f"order is {order}; give at most {_HIGHEST_ORDER}.")
    powers = np.arange(1, order + 1)
    if times is None:
        with blas_threads_for(junction.size):
            values, error = cumulant_rates(exact_green(junction).model, lead, order, tol)
        values = values / scale.time
    else:
        moments = junction.checked_times(times) / scale.time

        def sizes(found: Array) -> Array:
            """One that vanishes by symmetry is measured against the width."""
            peaks = np.abs(found).max(axis=0)
            return np.asarray(
                np.maximum(peaks, 1e-2 * peaks[1] ** (np.arange(1, peaks.size + 1) / 2))
            )

        values, error = refined(
            junction,
            lead,
            moments,
            tol,
            lambda own: own.cumulants(moments, max(order, 2)),
            sizes,
            order**2,
        )
    warn_if_missed("The cumulants", error, tol)
    return Estimate.of(values[..., :order] * scale.energy**powers, error)


def heat_generating_function(
    junction: Junction,
    x: ArrayLike,
    times: ArrayLike | None = None,
    lead: int | str = 0,
    tol: float = 1e-6,
) -> Estimate:
    """Return ln <e^{xQ}> of the heat that has left a lead, or without times its rate.

    Its derivatives at x = 0 are the ``heat_cumulants``. It is infinite where the mean diverges.

    Parameters
    ----------
    junction, times, lead
        As in ``heat_cumulants``.
    x
        Real or complex, in 1/eV in physical units.
    tol
        The error of each value, relative to its largest over the times.

    Returns
    -------
    ndarray
        Of the shape ``(times, *x.shape)``, or that of x in 1/fs; with an ``error_estimate``.
    """
    junction, lead, tol = prepared(junction, lead, tol)
    given: Any = x
    parts = (np.real(given), np.imag(given)) if np.iscomplexobj(given) else (given, 0.0)
    real, imaginary = (checks.array("x", part) for part in parts)
    scale = junction.scale
    points = np.ravel(real + 1j * imaginary) * scale.energy
    if not points.size:
        raise InputError("x is empty; give at least one value.")
    if times is None:
        with blas_threads_for(junction.size):
            values, error = generating_rate(exact_green(junction).model, lead, points, tol)
        values = np.divide(values.view(float), scale.time).view(complex)
    else:
        moments = junction.checked_times(times) / scale.time
        values, error = refined(
            junction, lead, moments, tol,
            lambda own: own.generating_function(moments, points),
            lambda found: np.maximum(np.abs(found).max(axis=0), 1e-2 * np.abs(points)),
            40 * points.size, largest(points.imag),
        )  # fmt: skip
    warn_if_missed("The generating function", error, tol)
    values = values.reshape(values.shape[:-1] + real.shape)
    return Estimate.of(values if np.iscomplexobj(given) else values.real, error)
