"""The compiled loop that turns P between the terms into the scattering kernel."""

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.compiled import compiled

_NEGLIGIBLE = 1e-17  # flushed to zero, or products in single precision would be subnormal


@compiled
def second_born(
    values: Array, vertices: Array, earlier: Array, quartics: Array, taper: Array, weights: Array
) -> tuple[Array, Array]:
    """Return (Π^R, Re C) in the shape of ``values``, and each row's third and fourth cumulant.

    ``values`` is (F, S). ``vertices`` has (v, g4) of each row; ``earlier`` and ``quartics`` have
    them for each column. ``taper`` and the ``weights`` of the integrals have one row for each node.
    """
    kernel, cumulants = np.empty_like(values), np.empty((2, values.shape[1]))
    for row in range(values.shape[1]):
        fading, measure = taper[row % len(taper)], weights[row % len(weights)]
        even, odd, memory, noise = values[0, row], values[1, row], kernel[0, row], kernel[1, row]
        vertex, quartic = vertices[0, row] / 2, vertices[1, row] / 6
        third = fourth = 0.0
        for k in range(len(even)):
            a, b = even[k], -0.5 * odd[k]
            real2, imaginary2 = a * a - b * b, 2 * a * b
            real3, imaginary3 = real2 * a - imaginary2 * b, real2 * b + imaginary2 * a
            two, three = earlier[k] * fading[k], quartics[k] * fading[k]
            x = -2 * (vertex * two * imaginary2 + quartic * three * imaginary3)
            y = vertex * two * real2 + quartic * three * real3
            memory[k] = x if abs(x) > _NEGLIGIBLE else 0.0
            noise[k] = y if abs(y) > _NEGLIGIBLE else 0.0
            third += measure[k] * two * imaginary3
            fourth += measure[k] * three * real2 * imaginary2
        cumulants[0, row], cumulants[1, row] = -2 * third, -4 * fourth
    return kernel, cumulants
