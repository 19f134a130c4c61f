"""The nodes of one panel of time, and the polynomial weights on them.

Time is cut into panels. On each, the slow signals (contact displacements and collision terms)
are polynomials through ``NODES`` Gauss points, so the scheme has order ``NODES`` and needs no
start-up. What is known exactly (free motion, kernels) is integrated against these polynomials
on a finer rule. The *step* is the mean distance of the nodes.
"""

import numpy as np

from junction.numerics.arrays import Array
from junction.numerics.quadrature.gauss import GaussRule

NODES = 12
_FINE_NODES = 32


COARSE = GaussRule(NODES)
FINE = GaussRule(_FINE_NODES)

STOPS: Array = np.append(COARSE.nodes, 1.0)
"""The nodes, and then the end of the panel."""
