"""The self-consistent equilibrium, in which modes may be undamped.

G is taken above the real axis, where it is smooth. That gives the commutator at all lags up to some
reach. Faded out there, it has a spectrum that the grid resolves, and the Bose function gives F.
"""

import math

import numpy as np
import scipy

from junction.anharmonic import taper
from junction.leads import bose
from junction.model import Model, gaussian_state
from junction.numerics.arrays import Array, largest
from junction.numerics.fixed_point import fixed_point
from junction.response.anharmonic.grid import FrequencyGrid
from junction.response.anharmonic.hartree import first_springs, stiffened
from junction.response.anharmonic.second_born import REACH, SteadyEquations, no_solution
from junction.response.anharmonic.stiffening import stiffened_top
from junction.response.equilibrium import equilibrium_state

_SHIFT = 7.0  # over the reach; with a period of four reaches, what wraps round is below 1e-8


class _Thermal(SteadyEquations):
    def __init__(self, model: Model, memory: float, reach: float) -> None:
        top = REACH * stiffened_top(model)
        grid = FrequencyGrid(top, scipy.fft.next_fast_len(math.ceil(4 * reach * top / (2 * np.pi))))
        super().__init__(model, grid, np.zeros(model.size), memory)
        self._shift, self._window = _SHIFT / reach, taper(grid.times, reach)
        self._z = z = grid.omega + 1j * self._shift
        self._bare = z[:, None, None] ** 2 * np.eye(model.size) - model.stiffness
        known = {
            spectrum: spectrum.self_energy(z)
            for spectrum in {lead.spectrum for lead in model.reservoirs}
        }
        for lead in model.reservoirs:
            self._bare -= lead.embed(known[lead.spectrum])
        self._filled = bose.fluctuation(grid.omega, model.reservoirs[0].temperature)[:, None, None]

    def lines(self, unknowns: Array, rows: Array | None) -> tuple[Array, Array]:
        (springs, (_, width)), grid, vectors = (
            self.unpacked(unknowns),
            self.grid,
            self._terms.vectors,
        )
        rows = np.eye(self.model.size) if rows is None else rows
        scattering = grid.continued(width, self._shift) + np.diag(springs)
        green = rows @ np.linalg.solve(self._bare - vectors @ scattering @ vectors.T, rows.T[None])
        # The center by itself is known in time, and without it G falls off fast in frequency.
        squares, modes = np.linalg.eigh(self.model.stiffness + self._terms.springs(springs))
        omega, shapes = np.sqrt(squares.clip(1e-6)), np.einsum("an,bn->nab", *[rows @ modes] * 2)
        rest = -2 * (green - np.tensordot(1 / (self._z[:, None] ** 2 - omega**2), shapes, 1)).imag
        commutator = grid.in_time(0 * rest, rest) * np.exp(self._shift * np.abs(grid.times))
        commutator += 0.5j * np.tensordot(np.sin(grid.times[:, 0] * omega) / omega, shapes, 1)
        spectral = grid.in_frequency(commutator * self._window)[1].real
        return self._filled * spectral, spectral


def window_error(harmonic: Model, reach: float) -> float:
    """Return the relative error of ρ from fading out by the ``reach``, which blurs slow modes."""
    equations, free = _Thermal(harmonic, 0.0, reach), harmonic.zero_modes
    lines = equations.lines(np.zeros(1 + 2 * equations.grid.count, complex), None)[0]
    windowed = gaussian_state(equations.grid.integral(lines), equations.grid.integral(lines, 2))
    exact = equilibrium_state(harmonic, harmonic.reservoirs[0].temperature)
    finite = np.eye(len(exact)) - np.pad(free @ free.T, (0, harmonic.size))
    return largest(finite @ (windowed - exact) @ finite) / largest(finite @ exact @ finite)


def in_equilibrium(
    model: Model, tol: float, memory: float, reach: float
) -> tuple[SteadyEquations, Array, float]:
    """Return the equations for leads of one temperature, their solution, and its error."""
    equations, count = _Thermal(model, memory, reach), len(model.all_terms)
    start = equations.packed(
        first_springs(model), np.zeros(2 * equations.grid.count * count**2, complex)
    )
    unknowns, reached = equations.continued(start, 0.0)
    stiffened(model, equations.unpacked(unknowns)[0])
    if reached < 1:
        raise no_solution(reached)
    unknowns, residual = fixed_point(equations, unknowns, tol / 30, 100)
    equations(unknowns)
    return equations, unknowns, 3 * residual
