"""The thermal conductance between two leads."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.steady.transport import exact_green, two_leads
from junction.errors import AccuracyWarning, ValidityWarning, warn
from junction.leads import bose
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.numerics.kronrod import sampled, thinned_edges
from junction.response.continuum import SolvedStates, integrate_states
from junction.response.green import Green
from junction.runtime import checks
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.runtime.threads import blas_threads_for
from junction.solving.workload import Workload
from junction.system import Junction

_OPEN = 0.05  # mean transmission below which narrow resonances may carry much of the heat


def conductance(
    junction: Junction,
    temperatures: ArrayLike,
    source: int | str = 0,
    drain: int | str = 1,
    tol: float = 1e-8,
) -> Array:
    """Return the thermal conductance ∫ dω/2π ω T(ω) ∂f/∂T, in the shape of ``temperatures``.

    Probes at a floating temperature carry no net current. All other leads stay at T.
    """
    green, tol = exact_green(junction), checks.tolerance(tol)
    ends = two_leads(junction, source, drain)
    given = junction.quantities("temperatures", temperatures, "temperature")
    scaled = [
        checks.non_negative("A temperature", t) / junction.scale.temperature for t in given.flat
    ]
    if not scaled:
        return given
    if junction.structure is not None and junction.structure.periodic_across:
        warn(
            "This junction is periodic across the flow, so its conductance is that of k = 0 "
            "alone: only of the transverse waves that fit its cell. That is no approximation to "
            "the conductance per area; use Interface for it.",
            ValidityWarning,
        )
    floating = [
        n for n, lead in enumerate(junction.leads) if lead.temperature is None and n not in ends
    ]
    with blas_threads_for(junction.size):
        found = None if floating else _by_transmission(green, scaled, ends, tol)
        values, error = found or _by_states(green, scaled, ends, floating, tol)
    if error > tol:
        warn(
            f"The conductance is good to {error:.1e}, not tol = {tol:g}: rounding errors limit "
            "what can be resolved of its narrowest features.",
            AccuracyWarning,
        )
    scaled_back: Array = (
        values.reshape(given.shape) * junction.scale.power / junction.scale.temperature
    )
    return scaled_back


def _capacities(omega: Array, temperatures: list[float]) -> Array:
    return np.stack(
        [bose.mode_heat_capacity(omega, t) / (2 * np.pi) for t in temperatures], axis=-1
    )


def _by_transmission(
    green: Green, temperatures: list[float], ends: tuple[int, int], tol: float
) -> tuple[Array, float] | None:
    """In an open junction of many atoms, resonances are too many to hunt, and too thin to count."""
    if not (green.large and green.model.measured and tol >= 1e-6):
        return None
    spectra = [lead.spectrum for lead in green.model.reservoirs]
    top = min(spectra[end].band_top for end in ends)
    edges = np.concatenate([[0.0, top], *(spectrum.rough_edges for spectrum in spectra)])
    edges = np.where(edges < 3 * max(spectrum.resolution for spectrum in spectra), 0.0, edges)
    coldest = min([top, *filter(None, temperatures)])
    edges = thinned_edges(edges[edges <= top], coldest, tol / 10)

    def transmission(omega: Array) -> Array:
        return np.concatenate(green.in_batches(green.transmission_matrix, omega))[:, *ends]

    def flows(omega: Array, values: Array) -> Array:
        return np.asarray(values[..., None] * _capacities(omega, temperatures))

    samples = sampled(transmission, flows, edges, tol / 3)
    if np.sum(samples.weights * samples.values) < _OPEN * top:
        return None
    values, errors = samples.integral(flows(samples.nodes, samples.values))
    return values, largest(errors / (values + 1e-300))


def _by_states(
    green: Green, temperatures: list[float], ends: tuple[int, int], floating: list[int], tol: float
) -> tuple[Array, float]:
    source, drain = ends

    def indicators(omega: Array, states: Array, sources: Array) -> list[Array]:
        matrix = green.transmissions(states, sources)
        flows = np.column_stack([matrix[:, source, drain], matrix.sum(axis=2)[:, floating]])
        return [flows * capacity[:, None] for capacity in _capacities(omega, temperatures).T]

    kept = SolvedStates(green)
    rule = integrate_states(green, indicators, temperatures, tol, kept if floating else None)
    values = np.array([integral[0] for integral in rule.integrals[:-1]])
    if floating:
        pairs = sum(
            np.tensordot(
                _capacities(omega, temperatures).T * weights, green.transmissions(*solved), 1
            )
            for omega, weights, *solved in kept.over(rule)
        )
        for number, pair in enumerate(np.asarray(pairs)):
            laplacian = (np.diag(pair.sum(axis=1)) - pair)[np.ix_(floating, floating)]
            warming = np.linalg.lstsq(laplacian, pair[floating, source], rcond=None)[0]
            values[number] += pair[drain, floating] @ warming
    return values, float(rule.errors[:-1].max())


def transmission_cost(model: Model, frequencies: float) -> Cost:
    """Estimate the cost of the transmission at that many frequencies."""
    size, channels = model.contacts.shape
    leads = Workload(model, 0.0, 1, 1e-3).lead_samples(frequencies).seconds / 2
    operations = frequencies * (4 * size * channels**2 + 30 * channels**3) + 6 * size**3
    return Cost(0.2 + leads + operations / OPERATIONS_PER_SECOND, 150 * 2**20 + 50.0 * size**2)


def conductance_cost(model: Model, tol: float) -> Cost:
    """The same for the conductance with periodic leads, whose band edges set the rule."""
    edges = max(lead.spectrum.edge_count for lead in model.reservoirs)
    return transmission_cost(model, (300 + 3 * edges) * max(1.0, 1e-2 / tol) ** 0.3)
