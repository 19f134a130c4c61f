"""The paper's formula by quadrature in frequency: the cross-check, and the fallback.

Y(ω, t) = (e^{iωt} e^{Mt} − 1)(iω + M)⁻¹B needs no eigenbasis. It is an entire function of ω that
oscillates no faster than e^{iωt}, so Gauss panels that resolve this phase resolve every resonance.
"""

import math

import numpy as np
from scipy.linalg import expm
from scipy.special import roots_legendre

from junction.leads import bose
from junction.model import Model, Reservoir
from junction.numerics.arrays import EPSILON, Array, batches
from junction.response.markovian import damped_generator
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost

_PHASE_PER_PANEL = 48.0
_FORGOTTEN = 1e-17


def integrate(model: Model, initial: Array, times: Array, order: int) -> tuple[Array, Array]:
    """Return ρ and Re<ξ φ>, with ``order`` Gauss nodes on each panel of frequency."""
    rate = damped_generator(model)
    times = np.minimum(times, _settling_time(rate, float(times[-1])))
    times, repeats = np.unique(times, return_inverse=True)
    size, top = len(rate), max(lead.cutoff for lead in model.reservoirs)
    nodes = order * (top * times[-1] / _PHASE_PER_PANEL + 30)
    operations = nodes * model.shape[1] * (size**2 + 200) * (100 * times.size + 40 * size)
    Cost(operations / OPERATIONS_PER_SECOND, 50 * nodes).require(
        "The frequency quadrature of 'analytic'", "Ask for earlier or fewer times."
    )

    propagators = expm(times[:, None, None] * rate)
    rho = propagators @ initial @ propagators.mT
    noise = np.zeros((times.size, model.shape[1], size))
    for lead, channels in zip(model.reservoirs, model.channels, strict=True):
        frequencies, weights = _frequency_rule(lead, float(times[-1]), order)
        strengths, axes = np.linalg.eigh(2 * lead.spectrum.friction())
        root = axes * np.sqrt(np.maximum(strengths, 0))
        kicks = model.force_input[:, channels] @ root
        for part in batches(frequencies.size, size**2, 2**18):
            omega = frequencies[part]
            resolvent = np.linalg.solve(rate + 1j * omega[:, None, None] * np.eye(size), kicks)
            resolvent = np.ascontiguousarray(resolvent.transpose(1, 2, 0))
            # −ω gives the conjugate Y with the weight ω(1 + f).
            odd = weights[part] * omega / (2 * np.pi)
            even = odd * 2 * bose.fluctuation(omega, lead.noise_temperature)
            odd *= not model.coupled  # the commutator does not change
            for number, (time, propagator) in enumerate(zip(times, propagators, strict=True)):
                moved = (propagator @ resolvent.reshape(size, -1).view(float)).view(complex)
                y = moved.reshape(resolvent.shape) * np.exp(1j * omega * time) - resolvent
                conjugate = y.reshape(size, -1).conj().T
                rho[number] += ((y * even).reshape(size, -1) @ conjugate).real
                rho[number] -= 1j * ((y * odd).reshape(size, -1) @ conjugate).imag
                noise[number, channels] += root @ (y.real @ even).T
    return rho[repeats], noise[repeats]


def rounding_error(model: Model, end: float) -> float:
    """Estimate the relative error that more nodes cannot lower."""
    return 100 * EPSILON * (10 + _settling_time(damped_generator(model), end))


def _settling_time(rate: Array, end: float) -> float:
    """Return a time by which e^{Mt} has vanished, or ``end`` if that comes first."""
    time, propagator = 1.0, expm(rate)
    while time < end and _FORGOTTEN < np.abs(propagator).max() < 1e100:
        time, propagator = 2 * time, propagator @ propagator
    return min(time, end) if np.abs(propagator).max() < 1 else end


def _frequency_rule(lead: Reservoir, end: float, order: int) -> tuple[Array, Array]:
    """Gauss panels on (0, ω_c), halved towards 0 until they resolve the Bose function."""
    edges = np.linspace(0, lead.cutoff, math.ceil(lead.cutoff * end / _PHASE_PER_PANEL) + 2)
    if coldest := min(filter(None, (lead.temperature, lead.before)), default=0.0):
        halvings = min(24, math.ceil(math.log2(edges[1]) - math.log2(coldest)) - 2)
        edges = np.union1d(edges, edges[1] / 2.0 ** np.arange(1, halvings + 1))
    points, weights = roots_legendre(order)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()
