"""The thermal conductance between two leads."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.steady.transport import exact_green, two_leads
from junction.errors import InputError, ValidityWarning, warn, warn_if_missed
from junction.leads import bose
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.response.continuum import SolvedStates, integrate_states, most_frequencies
from junction.response.green import Green, frequencies_on
from junction.response.local_steady import sampled_bands
from junction.runtime import checks
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.runtime.threads import blas_threads_for
from junction.solving.workload import Workload
from junction.system import Junction, checked_junction

_OPEN = 0.05  # mean transmission below which narrow resonances may carry much of the heat


def conductance(
    junction: Junction,
    temperatures: ArrayLike,
    source: int | str = 0,
    drain: int | str = 1,
    tol: float = 1e-8,
    *,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
) -> Array:
    """Return the thermal conductance ∫ dω/2π ω T(ω) ∂f/∂T, in the shape of ``temperatures``.

    Probes at a floating temperature carry no net current. All other leads stay at T.
    ``workers``, ``client`` and ``scheduler`` are as in ``transmission``.

    Parameters
    ----------
    junction
        The center with its leads.
    temperatures
        One or many, in K in physical units.
    source
        The lead that heat comes from, by index or name.
    drain
        The lead that it goes to.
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
    ndarray
        In W/K in physical units, in the shape of ``temperatures``.

    See Also
    --------
    transmission, steady_state

    Examples
    --------
    >>> perfect = pf.spring_chain(4, k_center=1, k_coupling=1)
    >>> quantum = np.pi / 6 * 0.01
    >>> round(float(pf.conductance(perfect, 0.01) / quantum), 6)
    1.0
    """
    ends = two_leads(checked_junction(junction), source, drain)
    with frequencies_on(workers, client, scheduler):
        return _conductances(junction, temperatures, [ends], tol)[..., 0]


def conductance_matrix(
    junction: Junction,
    temperatures: ArrayLike,
    tol: float = 1e-8,
    *,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
) -> Array:
    """Return G between all leads, shape (..., leads, leads); its diagonal is zero.

    The current out of lead a is Σ_b G_ab (T_a − T_b). The arguments are those of ``conductance``.
    Probes at a floating temperature are eliminated, and their rows and columns are zero.

    Parameters
    ----------
    junction
        The center with its leads.
    temperatures
        One or many, in K in physical units.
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
    ndarray
        In W/K in physical units.
    """
    leads = checked_junction(junction).leads
    pairs = list(
        combinations((n for n, lead in enumerate(leads) if lead.temperature is not None), 2)
    )
    if not pairs:
        raise InputError("A conductance needs two leads with a temperature, and there is one.")
    with frequencies_on(workers, client, scheduler):
        values = _conductances(junction, temperatures, pairs, tol)
    matrix = np.zeros((*values.shape[:-1], len(leads), len(leads)))
    matrix[..., *np.transpose(pairs)] = values
    return np.asarray(matrix + matrix.mT)


def _conductances(
    junction: Junction, temperatures: ArrayLike, pairs: list[tuple[int, int]], tol: float
) -> Array:
    green, tol = exact_green(junction), checks.tolerance(tol)
    given = junction.quantities("temperatures", temperatures, "temperature")
    scaled = [
        checks.non_negative("A temperature", t) / junction.scale.temperature for t in given.flat
    ]
    if not scaled:
        return np.zeros((*given.shape, len(pairs)))
    if junction.structure is not None and junction.structure.periodic_across:
        warn(
            "This junction is periodic across the flow, so its conductance is that of k = 0 "
            "alone: only of the transverse waves that fit its cell. That is no approximation to "
            "the conductance per area; use Interface for it.",
            ValidityWarning,
        )
    floating = [
        n
        for n, lead in enumerate(junction.leads)
        if lead.temperature is None and n not in np.ravel(pairs)
    ]
    with blas_threads_for(junction.size):
        by_transmission = None if floating else _by_transmission(green, scaled, pairs, tol)
        values, error = by_transmission or _by_states(green, scaled, pairs, floating, tol)
    warn_if_missed("The conductance", error, tol, junction.model.center.UNRESOLVED)
    return np.reshape(
        values * junction.scale.power / junction.scale.temperature, (*given.shape, -1)
    )


def _capacities(omega: Array, temperatures: list[float]) -> Array:
    return np.stack(
        [bose.mode_heat_capacity(omega, t) / (2 * np.pi) for t in temperatures], axis=-1
    )


def _by_transmission(
    green: Green, temperatures: list[float], pairs: list[tuple[int, int]], tol: float
) -> tuple[Array, float] | None:
    """In an open junction of many atoms, resonances are too many to hunt, and too thin to count."""
    model = green.model
    if not (model.imprecise_leads and (model.large or (green.modal and tol >= 1e-6))):
        return None
    top = max(min(model.reservoirs[end].spectrum.band_top for end in pair) for pair in pairs)
    transmission = partial(green.transmission, pairs=np.array(pairs))

    def flows(omega: Array, values: Array) -> Array:
        terms = values[..., None, :] * _capacities(omega, temperatures)[..., None]
        return np.reshape(terms, (*omega.shape, -1))

    samples = sampled_bands(
        model, transmission, flows, top, min([top, *filter(None, temperatures)]), tol
    )
    if np.tensordot(samples.weights, samples.values, 2).min() < _OPEN * top:
        if not model.large:
            return None
        warn(
            "The mean transmission is low, so resonances that are too narrow to be found in so "
            "large a center may carry a part of the heat that the error does not show.",
            ValidityWarning,
        )
    values, errors = samples.integral(flows(samples.nodes, samples.values))
    return values, largest(errors / (values + 1e-300))


def _by_states(
    green: Green,
    temperatures: list[float],
    pairs: list[tuple[int, int]],
    floating: list[int],
    tol: float,
) -> tuple[Array, float]:
    sources, drains = np.transpose(pairs)

    def indicators(omega: Array, *solved: Array) -> list[Array]:
        matrix = green.transmissions(*solved)
        flows = np.column_stack([matrix[:, sources, drains], matrix.sum(axis=2)[:, floating]])
        return [flows * capacity[:, None] for capacity in _capacities(omega, temperatures).T]

    kept = SolvedStates(green)
    rule = integrate_states(green, indicators, temperatures, tol, kept if floating else None)
    values = np.array([integral[: len(pairs)] for integral in rule.integrals[:-1]])
    if floating:
        matrices = sum(
            np.tensordot(
                _capacities(omega, temperatures).T * weights, green.transmissions(*solved), 1
            )
            for omega, weights, *solved in kept.over(rule)
        )
        for at_temperature, matrix in zip(values, np.asarray(matrices), strict=True):
            laplacian = (np.diag(matrix.sum(axis=1)) - matrix)[np.ix_(floating, floating)]
            warming = np.linalg.lstsq(laplacian, matrix[floating][:, sources], rcond=None)[0]
            at_temperature += (matrix[floating][:, drains] * warming).sum(axis=0)
    return values, float(rule.errors[:-1].max())


def transmission_cost(model: Model, frequencies: float, states: bool = False) -> Cost:
    """Estimate the cost of the transmission at that many frequencies, or of the ``states``."""
    size, channels = model.shape
    leads = Workload(model, 0.0, 1, 1e-3).lead_samples(frequencies).seconds / 2
    operations = frequencies * (4 * size * channels**2 + 30 * channels**3) + 6 * size**3
    memory = 50.0 * size**2
    if model.large:
        operations = frequencies * Green(model).operations(states)
        memory = 100.0 * size * channels + 30.0 * np.sum(model.center.slices.widths**2.0)
    return Cost(0.2 + leads + operations / OPERATIONS_PER_SECOND, 150 * 2**20 + memory)


def _usual_frequencies(model: Model, tol: float) -> float:
    """Band edges set the rule; in a large center, the fluctuations between them."""
    edges = max(lead.spectrum.edge_count for lead in model.reservoirs)
    count = (300 + 3 * edges) * max(1.0, 1e-2 / tol) ** (0.8 if model.large else 0.3)
    count = (
        count if model.imprecise_leads else 150 * model.size
    )  # few channels leave each mode sharp
    return float(min(count, 1.3 * most_frequencies(model)))


def conductance_cost(model: Model, tol: float) -> Cost:
    """Estimate the cost of the conductance with periodic leads."""
    return transmission_cost(model, _usual_frequencies(model, tol))


def steady_cost(model: Model, tol: float) -> Cost:
    """The same for the steady state of a large center, which solves for its states twice."""
    return transmission_cost(model, 2.5 * _usual_frequencies(model, tol), states=True)
