"""The statistics of the heat that a lead has given up to a time, from the two-time plane.

Counting adds u₋ᵀ L u₊ to the exponent, between the backward and the forward branch of the contour.
Here u is the displacement of the lead's contact, times its switch, and

    L(s, s') = ∫dω/2π Γ [(n + 1)(e^{−xω} − 1) e^{−iω(s − s')} + n (e^{xω} − 1) e^{iω(s − s')}].

With the covariance Σ of (u₊, u₋) and K = [[0, Lᵀ], [L, 0]], that gives ln Z = −½ ln det(1 − Σ K).
L sees only the lead's band, so u is projected on the few functions of time that lie within it.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from analytic.fluctuations import determinant
from junction.leads import bose
from junction.leads.noise.contour import Widths, around_the_band
from junction.model import Reservoir
from junction.numerics.arrays import Array
from junction.numerics.quadrature.panels import RULE, Panels

_WITHIN = RULE.integration(RULE.nodes)


class Counting:
    """One lead's heat.

    Parameters
    ----------
    correlation : (nodes, r, nodes, r)
        The connected <u(s) u(s')> at the nodes of the ``panels``.
    mean : (nodes, r)
        <u>.
    reach
        The largest |Im x|, which shifts L in time.
    """

    def __init__(
        self,
        lead: Reservoir,
        panels: Panels,
        correlation: Array,
        mean: Array,
        accuracy: float,
        reach: float = 0.0,
    ) -> None:
        self._lead, self._panels, self._accuracy, self._reach = lead, panels, accuracy, reach
        self._correlation, self._mean = correlation, mean
        self._weights = panels.weights
        end, top = panels.edges[-1], lead.spectrum.band_top
        phases = np.outer(
            panels.nodes - end / 2, top * np.sin(np.linspace(0, np.pi / 2, int(top * end) + 30))
        )
        roots = np.sqrt(self._weights)[:, None]
        left, values, _ = np.linalg.svd(roots * np.hstack([np.cos(phases), np.sin(phases)]), False)
        self._basis = left[:, values > max(accuracy, 1e-14) * values[0]] / roots  # (nodes, p)

    def covariances(self, times: Array) -> Iterator[tuple[Array, Array]]:
        """Yield Σ and the mean of (u₊, u₋), in the basis, for the contour up to each time."""
        panels, basis, count = self._panels, self._basis, RULE.nodes.size
        later = np.tri(panels.lengths.size, k=-1).repeat(count, 0).repeat(count, 1) * self._weights
        later += np.kron(np.diag(panels.lengths), _WITHIN)
        ordered = later[:, None, :, None] * self._correlation
        inner = np.einsum("iajb,jq->iaqb", ordered, basis, optimize=True)  # ∫ over s' < s
        size = basis.shape[1] * self._mean.shape[1]
        for panel, fraction in zip(*panels.located(times), strict=True):
            weights = self._weights[: (panel + 1) * count].copy()
            weights[-count:] = panels.lengths[panel] * RULE.integration(np.array([fraction]))[0]
            projection = (weights[:, None] * basis[: weights.size]).T
            half = np.tensordot(projection, inner[: weights.size], 1).reshape(size, size)
            forward, across = half + half.T, half + half.conj().T
            mean = (projection @ self._mean[: weights.size]).ravel()
            yield np.block([[forward, across.T], [across, forward.conj()]]), np.tile(mean, 2)

    @cached_property
    def _rule(self) -> tuple[Widths, Array, Array]:
        span = self._panels.edges[-1] + self._reach
        widths = around_the_band(self._lead.spectrum, span, self._accuracy)
        phases = np.outer(widths.nodes, self._panels.nodes - self._panels.edges[-1] / 2)
        falling, rising = (
            np.exp(sign * phases) * self._weights @ self._basis for sign in (-1j, 1j)
        )
        return widths, falling, rising

    def coupling(self, gain: Callable[[Array], Array]) -> Array:
        """Return L in the basis, with ``gain(ω)`` in place of e^{xω} − 1."""
        (z, widths), falling, rising = self._rule
        quanta = bose.occupation(z, self._lead.temperature)
        halves = [
            np.einsum("zp,zq,zab->paqb", left * weight[:, None], right, widths, optimize=True)
            for left, right, weight in (
                (falling, rising, (quanta + 1) * gain(-z)),
                (rising, falling, quanta * gain(z)),
            )
        ]
        size = self._basis.shape[1] * widths.shape[1]
        return np.reshape(halves[0] + halves[1], (size, size)) / (2 * np.pi)

    def cumulants(self, times: Array, order: int) -> Array:
        """Return them in the shape (times, order)."""
        couplings = [self.coupling(partial(_power, k)) for k in range(1, order + 1)]
        factorials, rows = np.cumprod(np.arange(1.0, order + 1)), []
        for covariance, mean in self.covariances(times):
            terms = [_times_kernel(covariance, coupling) for coupling in couplings]
            series = determinant.resolvent_series(terms[:-1])
            # The mean adds ½ mᵀ K (1 − Σ K)⁻¹ m.
            pushed = [_times_kernel(mean, coupling) for coupling in couplings]
            dressed = [mean, *(term @ mean for term in series)]
            shifts = [sum(pushed[j] @ dressed[k - j] for j in range(k + 1)) for k in range(order)]
            rows.append((determinant.derivatives(terms, series) + factorials * shifts).real / 2)
        return np.array(rows)

    def generating_function(self, times: Array, x: Array) -> Array:
        """Return ln Z in the shape (times, x). It is infinite beyond the first pole."""
        with np.errstate(over="ignore", invalid="ignore"):
            couplings = [
                [self.coupling(partial(_gain, own)) for own in (point, point.real)] for point in x
            ]
        values = np.full((times.size, x.size), np.inf, complex)
        for row, (covariance, mean) in zip(values, self.covariances(times), strict=True):
            for number, (coupling, real) in enumerate(couplings):
                if not (x[number].real and determinant.diverges(_times_kernel(covariance, real))):
                    product = _times_kernel(covariance, coupling)
                    row[number] = determinant.logarithm(product) / 2 + _shift(
                        product, coupling, mean
                    )
        return values

    def characteristic_function(self, x: Array) -> Array:
        """Return Z at the end, for imaginary x that run closely from 0."""
        ((covariance, mean),) = self.covariances(self._panels.edges[-1:])
        signs, sizes, shifts = np.ones((3, x.size), complex)
        for number, point in enumerate(x):
            product = _times_kernel(covariance, coupling := self.coupling(partial(_gain, point)))
            signs[number], sizes[number] = np.linalg.slogdet(np.eye(len(product)) - product)
            shifts[number] = _shift(product, coupling, mean)
        return np.asarray(np.exp(shifts - (sizes + 1j * np.unwrap(np.angle(signs))) / 2))

    def silence(self) -> float:
        """Return the probability that no quantum is exchanged, which is Z far up the axis."""
        ((covariance, mean),) = self.covariances(self._panels.edges[-1:])
        coupling = self.coupling(lambda frequencies: -np.ones(frequencies.shape))
        product = _times_kernel(covariance, coupling)
        return math.exp((determinant.logarithm(product) / 2 + _shift(product, coupling, mean)).real)


def _power(order: int, frequencies: Array) -> Array:
    return np.asarray(frequencies**order / math.factorial(order))


def _gain(x: complex, frequencies: Array) -> Array:
    return np.asarray(np.expm1(x * frequencies))


def _times_kernel(left: Array, coupling: Array) -> Array:
    """Return ``left`` K."""
    forward, backward = np.split(left, 2, axis=-1)
    return np.concatenate([backward @ coupling, forward @ coupling.T], axis=-1)


def _shift(product: Array, coupling: Array, mean: Array) -> complex:
    if not mean.any():
        return 0j
    dressed = np.linalg.solve(np.eye(len(product)) - product, mean)
    return complex(_times_kernel(mean, coupling) @ dressed / 2)
