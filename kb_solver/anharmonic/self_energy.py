"""The anharmonic self-energy on one panel, as a further term of its triangle."""

from dataclasses import replace
from typing import Any

import numpy as np

from junction.anharmonic import Terms, taper
from junction.numerics.arrays import Array
from kb_solver.two_time.free_motion import FreeMotion
from kb_solver.two_time.panel import COARSE, NODES
from kb_solver.two_time.triangle import SYMMETRY

RUNNING = COARSE.integration(COARSE.nodes)


def scattering_kernel(*arguments: Array) -> tuple[Array, Array]:
    from kb_solver.anharmonic.kernels import second_born  # numba takes long to import

    kernel: tuple[Array, Array] = second_born(*map(np.ascontiguousarray, arguments))
    return kernel


class PanelSelfEnergy:
    """Follows from P and <φ> within the panel. Vectors are over (term, node).

    Attributes
    ----------
    local : (terms·nodes, terms·nodes)
        x → J: the Hartree spring, and the memory term within the panel.
    mean, slope
        <x> and <V'>.
    cumulants : (2, terms·nodes)
        M and Q of x.
    earlier_cumulants, earlier_collision
        What the times before the panel add to those, and to J of the triangle's F.
    """

    def __init__(
        self,
        terms: Terms,
        motion: FreeMotion,
        length: float,
        memory: float | None,
        free_mean: Array,
        response: Array,
        before: "PanelSelfEnergy | None",
        precision: Any,
    ) -> None:
        count, width = len(terms), len(terms) * NODES
        self._terms = replace(
            terms, cubic=terms.cubic.repeat(NODES), quartic=terms.quartic.repeat(NODES)
        )
        self._contacts = motion.contacts[..., -count:].mT
        self._free_mean, self._response, self._scatters = free_mean, response, memory != 0
        self._precision = precision
        self._running = np.tile(length * RUNNING, count)
        self._taper = np.tile(
            taper(length * (COARSE.nodes[:, None] - COARSE.nodes), memory or None), count
        )
        self.slope: Array = before.slope if before else np.zeros(width)
        self.local: Array = before.local if before else np.zeros((width, width))
        self.mean: Array = free_mean + response @ self.slope
        self.cumulants, self.earlier_cumulants = np.zeros((2, 2, width))
        self.earlier_collision: Array | float = 0.0
        self._closure: Array | None = None

    @property
    def vertices(self) -> Array:
        return np.array([self._terms.vertex(self.mean), self._terms.quartic])

    @property
    def physical(self) -> bool:
        """Whether <x⁴> is positive. It is not once scattering undoes Hartree's spring."""
        return bool((3 * self._spread**2 + self.cumulants[1] >= 0).all())

    def closure(self) -> Array:
        """Return (1 − (dx/dJ) ``local``)⁻¹."""
        if self._closure is None:
            self._closure = np.linalg.inv(np.eye(self.mean.size) - self._response @ self.local)
        return self._closure

    def __call__(self, rows: Array) -> Array:
        """Update everything from the triangle's ``rows``, and return their J."""
        width, kernels = self.mean.size, np.zeros(rows.shape)
        in_panel, self._closure = np.ascontiguousarray(rows[..., -width:]), None
        values = (self._contacts @ in_panel).swapaxes(1, 2).reshape(2, width, width)
        self._spread = spread = values[0].diagonal()
        self.slope = self._terms.slope(self.mean, spread, self.cumulants[0])
        self.mean = self._free_mean + self._response @ self.slope
        spring = self._terms.stiffening(self.mean, spread)
        self.local, target = np.diag(spring), in_panel * (SYMMETRY * spring)
        if self._scatters:
            vertices = self.vertices
            kernel, cumulants = scattering_kernel(
                values, vertices, *vertices, self._taper, self._running
            )
            self.cumulants = cumulants + self.earlier_cumulants
            running = (kernel[0].reshape(-1, NODES, width) * self._running).reshape(width, width)
            self.local += running
            in_panel, kernel = (
                in_panel.astype(self._precision, copy=False),
                kernel.astype(self._precision, copy=False),
            )
            within = (self._running[:, None].astype(self._precision) * in_panel[1]).reshape(
                -1, width
            )
            scattered = in_panel.reshape(2, -1, width) @ running.T.astype(self._precision)
            scattered[1] *= -1
            target += (scattered + within @ kernel[::-1].mT).reshape(in_panel.shape)
        kernels[..., -width:] = target
        kernels[0, ..., -width:] += self.earlier_collision
        return kernels
