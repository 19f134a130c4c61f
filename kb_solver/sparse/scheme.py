"""The weights of the time stepping and of the integration. All motions are band-limited.

In the whole system, x(t + h) + x(t − h) = 2 cos(h√K) x(t) holds exactly, for positions and for
velocities. A polynomial P stands for the cosine. The whole system's K is the center's own K and the
leads' force, and on any motion it equals −d²/dt². So each stage of Horner's rule needs a known
filter of that force.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.polynomial import Chebyshev, Polynomial

from junction.numerics.arrays import Array
from junction.numerics.matrices.sparse import Matrix

PHASE = 1.2
"""ω_max h. Products then turn by 2.4 in a step, which leaves room to integrate them."""

TAPS = 13
"""On each side of a filter. They give thirteen digits."""

_FIRST_DEGREE = 9


@dataclass(frozen=True)
class Stages:
    """A polynomial in K, the highest power first, and the filters of its stages.

    ``filters`` has shape (stages, 2, taps): for the positions, and for the velocities.
    """

    coefficients: Array
    filters: Array

    @classmethod
    def of(cls, rising: Array, step: float) -> "Stages":
        """Take the coefficients of the powers of h²K, the lowest first."""
        falling, phases = rising[::-1], PHASE * np.cos(np.linspace(0, np.pi, 12 * TAPS))
        stages = np.array(
            [np.polyval(falling[: n + 1], phases**2) for n in range(falling.size - 1)]
        )
        filters = _filters(phases, stages[:, None] * [np.ones(phases.size), 1j * phases / step])
        # Stage n lacks the factors h² of the later ones, which the kernel's K does not have.
        powers = step ** (2.0 * np.arange(falling.size - 1, -1, -1))
        return cls(falling * powers, -filters * powers[:-1, None, None])


def _filters(phases: Array, responses: Array) -> Array:
    """Return the least weights w_m with Σ w_m e^{imθ} equal to each response, for |θ| ≤ PHASE."""
    waves = np.exp(1j * np.outer(phases, np.arange(-TAPS, TAPS + 1)))
    targets = responses.reshape(-1, phases.size).T
    filters = np.linalg.lstsq(
        np.vstack([waves.real, waves.imag]), np.vstack([targets.real, targets.imag]), 1e-14
    )[0]
    return np.reshape(filters.T, (*responses.shape[:-1], -1))


def slope_filter(step: float) -> Array:
    phases = PHASE * np.cos(np.linspace(0, np.pi, 12 * TAPS))
    return _filters(phases, 1j * phases / step)


def cosine(degree: int, step: float) -> Stages:
    """Return 2 cos(h√K). Its first two terms are exact, so long waves keep their speed."""
    rest = Polynomial([2 * (-1) ** n / math.factorial(2 * n) for n in range(2, 14)])
    fitted = Chebyshev.interpolate(rest, degree - 2, [0, PHASE**2]).convert(kind=Polynomial)
    return Stages.of(np.concatenate([[2.0, -1.0], fitted.coef]), step)


def first_step(step: float) -> list[Stages]:
    """Return cos(h√K), sin(h√K)/√K and −√K sin(h√K), to rounding."""
    powers = np.arange(_FIRST_DEGREE + 1)
    even, odd = ((-1.0) ** powers / scipy.special.factorial(2 * powers + n) for n in (0, 1))
    return [Stages.of(taps, step) for taps in (even, step * odd, np.append(0, -odd[:-1] / step))]


def degree_for(steps: float, tol: float) -> int:
    """Return the lowest degree whose phase error at the top of the band stays below ``tol``."""
    errors = {3: 1.5e-5, 4: 6e-8, 5: 2e-10, 6: 3e-13}
    return next((degree for degree, error in errors.items() if steps * error < tol), 7)


def half_width(accuracy: float) -> int:
    """Return how many steps ``running_weights`` reach beyond a time."""
    return math.ceil((4 - math.log(accuracy)) / (np.pi - 2 * PHASE))


def running_weights(times: Array, step: float, count: int, accuracy: float) -> list[Matrix]:
    """Return the weights of ``count`` samples in the integrals from each time to the next.

    The first of the two sparse matrices is for odd integrands, and the second for even ones. The
    integrand is interpolated by a sinc in a Kaiser window.
    """
    reach = half_width(accuracy)
    x = np.linspace(-reach, reach, 400 * reach + 1)
    window = scipy.special.i0((4 - math.log(accuracy)) * np.sqrt(1 - (x / reach) ** 2))
    below = scipy.interpolate.CubicSpline(x, np.sinc(x) * window).antiderivative()
    ends = np.append(0.0, times / step)
    first = np.floor(ends[:-1]).astype(int) - reach
    lengths = np.minimum(np.ceil(ends[1:]).astype(int) + reach, count - 1) - first + 1
    rows = np.arange(times.size).repeat(lengths)
    samples = np.arange(rows.size) - (lengths.cumsum() - lengths - first)[rows]
    after, before = (
        below(np.clip(ends[indices] - samples, -reach, reach)) for indices in (rows + 1, rows)
    )
    weights = step * (after - before) / below(reach)
    return [
        scipy.sparse.csc_array(
            (weights * np.where(samples < 0, parity, 1), (rows, np.abs(samples))),
            (times.size, count),
        )
        for parity in (-1, 1)
    ]


def sinc_reach(accuracy: float) -> int:
    """Return how many steps ``sinc_weights`` reach beyond a time."""
    return math.ceil(2 * (2 - math.log(accuracy)) / (np.pi - PHASE))


def sinc_weights(times: Array, step: float, accuracy: float) -> tuple[Array, Matrix]:
    """Return the steps from which a motion is interpolated at the times, and their weights."""
    reach = sinc_reach(accuracy)
    samples = (times / step).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
    x, narrowing = (times / step)[:, None] - samples, (np.pi - PHASE) / (2 * reach)
    used, columns = np.unique(samples.ravel(), return_inverse=True)
    weights, rows = np.sinc(x) * np.exp(-narrowing * x**2), np.arange(times.size).repeat(2 * reach)
    return used, scipy.sparse.csr_array((weights.ravel(), (rows, columns)), (times.size, used.size))
