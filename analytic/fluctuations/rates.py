"""The statistics of a lead's heat at long times, from the scattering matrix S of all channels.

With the projector P on that lead's channels and the leads' occupations n,

    ln Z/t = −∫₀^∞ dω/2π ln det(1 − A),       A = n (e^{xωP} S† e^{−xωP} S − 1).
"""

import math
from collections.abc import Callable

import numpy as np

from analytic.fluctuations import determinant
from junction.leads import bose
from junction.model import Model
from junction.numerics.arrays import Array, adjoint
from junction.response.continuum import integrate_states, landauer_currents
from junction.response.green import Green


def occupations(model: Model, frequencies: Array) -> Array:
    """Return n of each channel's lead, shape (frequencies, channels)."""
    values = [
        bose.occupation(frequencies, r.temperature) + r.excess(frequencies)
        for r in model.reservoirs
    ]
    return np.column_stack(values).repeat([r.contacts.shape[1] for r in model.reservoirs], axis=1)


def _exchanges(model: Model, lead: int, omega: Array, states: Array, sources: Array) -> Array:
    """Return the factors of e^{xω} − 1 and of e^{−xω} − 1 in A. In them nothing cancels."""
    open_ones = np.flatnonzero(np.abs(sources).max(axis=(0, 1)) > 1e-7 * np.abs(sources).max())
    own = np.isin(open_ones, np.arange(model.shape[1])[model.channels[lead]])
    scattering = np.eye(own.size) - 1j * sources[..., open_ones].mT @ states[..., open_ones]
    away, back = (adjoint(scattering[:, rows]) @ scattering[:, rows] for rows in (~own, own))
    filled = occupations(model, omega)[:, open_ones, None]
    return np.array([filled * own[:, None] * away, filled * ~own[:, None] * back])


def _integrated(
    model: Model, lead: int, tol: float, values: Callable[[Array, Array], list[Array]]
) -> tuple[list[Array], float]:
    def integrand(omega: Array, states: Array, sources: Array) -> list[Array]:
        groups = values(omega, _exchanges(model, lead, omega, states, sources))
        return [group / (2 * np.pi) for group in groups]

    rule = integrate_states(Green(model), integrand, [r.temperature for r in model.reservoirs], tol)
    return rule.integrals[:-1], float(rule.errors[:-1].max(initial=0.0))


def cumulant_rates(model: Model, lead: int, order: int, tol: float) -> tuple[Array, float]:
    """Return them and their relative error. An odd one is measured against its neighbours."""

    def values(omega: Array, exchanges: Array) -> list[Array]:
        given, taken = exchanges
        powers = [omega[:, None, None] ** k / math.factorial(k) for k in range(1, order + 1)]
        terms = [power * (given + (-1) ** k * taken) for k, power in enumerate(powers, 1)]
        found = determinant.derivatives(terms, determinant.resolvent_series(terms[:-1])).real
        return [
            np.column_stack([found[:, k], 1e-3 * omega * found[:, k - 1] * (k > 1)])
            for k in range(1, order)
        ]

    rates, error = _integrated(model, lead, tol, values) if order > 1 else ([], 0.0)
    return np.array([landauer_currents(model, tol)[lead], *(rate[0] for rate in rates)]), error


def generating_rate(model: Model, lead: int, x: Array, tol: float) -> tuple[Array, float]:
    """Return ln Z/t at each x, which is infinite beyond the first pole."""
    beyond = np.zeros(x.size, bool)

    def values(omega: Array, exchanges: Array) -> list[Array]:
        def at(point: complex) -> Array:
            with np.errstate(over="ignore", invalid="ignore"):
                factors = np.expm1(np.multiply.outer([point, -point], omega))[..., None, None]
                return np.asarray(np.where(exchanges == 0, 0, factors * exchanges).sum(axis=0))

        groups = []
        for number, point in enumerate(x):
            beyond[number] = beyond[number] or determinant.diverges(at(point.real))
            found = 0j * omega if beyond[number] else determinant.logarithm(at(point))
            size = 1e-3 * abs(point) * omega * np.abs(exchanges).max(axis=(0, 2, 3), initial=0.0)
            groups.append(np.column_stack([found.real, found.imag, size]))
        return groups

    integrals, error = _integrated(model, lead, tol, values)
    found = np.array([real + 1j * imaginary for real, imaginary, _ in integrals])
    return np.where(beyond, np.inf, found), 0.0 if beyond.all() else error
