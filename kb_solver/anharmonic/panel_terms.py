"""The self-energy within one panel, as the triangle needs it."""

from typing import Any

import numpy as np

from junction.anharmonic import Terms, taper
from junction.numerics.arrays import Array
from kb_solver.anharmonic.scattering import Scattering, Times
from kb_solver.two_time.panel import COARSE, NODES
from kb_solver.two_time.triangle_kernels import TermsOnPanel

_RUNNING = COARSE.integration(COARSE.nodes)


class PanelTerms:
    """Follows from P and <φ> within the panel. Its n values are ordered by term, then by node.

    It goes on from panel to panel, since at equal lags the last one is a good guess.

    Attributes
    ----------
    arrays
        What the triangle's sweeps read and renew.
    local : (n, n)
        x → J: the springs, and the memory term within the panel.
    integrals : (3, n)
        The third and fourth cumulants of x, and the kernel's force on <x>.
    """

    def __init__(
        self,
        terms: Terms,
        scattering: Scattering | None,
        memory: float | None,
        precision: Any,
        covariance: Array,
    ) -> None:
        self._scattering, self._memory, self._precision = scattering, memory, precision
        self._count, span, size = len(terms), len(terms) * NODES, len(terms.vectors)
        between = terms.vectors.T @ covariance[:size, :size] @ terms.vectors
        self.arrays = TermsOnPanel(
            np.kron([between, 0 * between], np.ones((NODES, NODES))),
            np.zeros((4, span)),
            np.pad(np.repeat([terms.cubic, terms.quartic], NODES, axis=1), [(0, 3), (0, 0)]),
            np.zeros((span, span)),
            np.zeros((NODES * 2 * size, span)),
            np.zeros((0 if scattering is None else 3, span, span)),
            np.zeros((NODES, span)),
        )
        self.mean, self._spread, self.slope, self._spring = self.arrays.hartree
        self.integrals: Array = np.zeros((3, span))
        self._earlier: Array = np.zeros((3, span))
        self._given, self._length = np.zeros(span), 0.0

    def begin(
        self, start: float, length: float, free_mean: Array, response: Array, force: Array
    ) -> None:
        """Move on to a panel, where <x> = ``free_mean`` + ``response`` <V'>.

        The ``force`` acts on the last terms.
        """
        arrays, count = self.arrays, self._count
        if length != self._length:
            lags = length * (COARSE.nodes[:, None] - COARSE.nodes)
            self._length, self._taper = length, np.tile(taper(lags, self._memory or None), count)
            arrays.running[:] = np.tile(length * _RUNNING, count)
        self._times = np.tile(start + length * COARSE.nodes, count)
        arrays.constants[4], arrays.response[:], arrays.earlier[:] = free_mean, response, 0.0
        self.mean[:] = free_mean + response @ self.slope
        self._earlier[:] = 0.0
        self._given[self._given.size - force.size :] = -force
        arrays.constants[3] = self._given
        self.renew()

    def renew(self) -> None:
        """Find the kernel and ``local`` from the triangle's latest P."""
        arrays, self.local = self.arrays, np.diag(self._spring)
        if (scattering := self._scattering) is None:
            return
        self.now = now = Times(self._times, scattering.vertices(self.mean), NODES)
        values, span = arrays.values.astype(self._precision, copy=False), self.mean.size
        kernel, self._within = scattering.kernel(values, now, now, self._taper, arrays.running)
        memory = (kernel[0].reshape(-1, NODES, span) * arrays.running).reshape(span, span)
        if (spring := scattering.spring(arrays.values, now)) is not None:
            memory += spring[0]
            self._within[2] += spring[1]
        arrays.kernels[0], arrays.kernels[1:] = memory.T, kernel.mT
        self.local += memory
        self._add_up()

    def remember(self, integrals: Array, collision: Array) -> None:
        """Take what the times before the panel add to ``integrals``, and to the J of F."""
        self._earlier, self.arrays.earlier[:] = integrals, collision
        self._add_up()

    def _add_up(self) -> None:
        self.integrals = self._within + self._earlier
        self.arrays.constants[2:4] = self.integrals[::2]
        self.arrays.constants[3] += self._given

    @property
    def physical(self) -> bool:
        """Whether <x⁴> is positive. It is not once scattering undoes Hartree's spring."""
        return bool((3 * self._spread**2 + self.integrals[1] >= 0).all())
