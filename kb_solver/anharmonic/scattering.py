"""The scattering kernel, Π^R and Re C, from P between the terms."""

from typing import NamedTuple

import numpy as np

from junction.anharmonic import Terms
from junction.numerics.arrays import Array
from junction.runtime.compiled import compiled
from kb_solver.two_time.panel import NODES

NEGLIGIBLE = 1e-17  # flushed to zero, or products in single precision would be subnormal


class Times(NamedTuple):
    """The nodes of whole panels, each once for every term: by panel, then term, then node."""

    times: Array
    vertices: Array
    """What ``Scattering.vertices`` made of <x> there, shape (2, times)."""
    per_panel: int


class Scattering:
    """What a self-energy adds to Hartree. Arrays of P are (F, S), of the shape (2, t, s)."""

    def vertices(self, mean: Array) -> Array:
        """Return the two numbers that the kernel needs of each term at a node, given <x>."""
        raise NotImplementedError

    def kernel(
        self, values: Array, now: Times, then: Times, factor: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Return (Π^R, Re C) times ``factor``, and three integrals over s with further ``weights``.

        These are the third and the fourth cumulant of x, and a force on <x>. ``factor`` and
        ``weights`` have the shape (nodes or 1, s). Within the triangle, ``then`` is ``now``.
        """
        raise NotImplementedError

    def spring(self, values: Array, now: Times) -> tuple[Array, Array] | None:
        """Return x → J of a spring beyond Hartree's, and its force on <x>, if there is one."""
        return None

    def outlook(self, values: Array, then: Times, stretches: Array) -> Array:
        """Return the largest |C(t, s)| for t between each two of the ``stretches``, if P stayed.

        ``values`` are those of the present panel. A C that depends on P alone has no outlook.
        """
        return np.zeros(0)


class SecondBornScattering(Scattering):
    """C = v(t) v(s) P²/2 + g4 g4 P³/6, entry by entry."""

    def __init__(self, terms: Terms) -> None:
        self._cubic, self._quartic = terms.cubic.repeat(NODES), terms.quartic.repeat(NODES)

    def vertices(self, mean: Array) -> Array:
        return np.array([self._cubic + self._quartic * mean, self._quartic])

    def kernel(
        self, values: Array, now: Times, then: Times, factor: Array, weights: Array
    ) -> tuple[Array, Array]:
        arrays = values, now.vertices * [[1 / 2], [1 / 6]], *then.vertices, factor, weights
        return _second_born(*(np.ascontiguousarray(part, values.dtype) for part in arrays))


@compiled
def _second_born(
    values: Array, vertices: Array, earlier: Array, quartics: Array, factor: Array, weights: Array
) -> tuple[Array, Array]:
    kernel, integrals = np.empty_like(values), np.zeros((3, values.shape[1]))
    number = values.dtype.type  # a plain constant would turn single precision into double
    zero, half, two, tiny = number(0), number(0.5), number(2), number(NEGLIGIBLE)
    for row in range(values.shape[1]):
        fading, measure = factor[row % len(factor)], weights[row % len(weights)]
        even, odd, memory, noise = values[0, row], values[1, row], kernel[0, row], kernel[1, row]
        vertex, quartic = vertices[0, row], vertices[1, row]
        third = fourth = zero
        for k in range(len(even)):
            a, b = even[k], -half * odd[k]
            real2, imaginary2 = a * a - b * b, two * a * b
            real3, imaginary3 = real2 * a - imaginary2 * b, real2 * b + imaginary2 * a
            of_square, of_cube = earlier[k] * fading[k], quartics[k] * fading[k]
            x = -two * (vertex * of_square * imaginary2 + quartic * of_cube * imaginary3)
            y = vertex * of_square * real2 + quartic * of_cube * real3
            memory[k] = x if abs(x) > tiny else zero
            noise[k] = y if abs(y) > tiny else zero
            third += measure[k] * of_square * imaginary3
            fourth += measure[k] * of_cube * real2 * imaginary2
        integrals[0, row], integrals[1, row] = -2 * third, -4 * fourth
    return kernel, integrals
