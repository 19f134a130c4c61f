"""The steady state of second Born, iterated in frequency on ever finer grids."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
import scipy

from junction.anharmonic import taper
from junction.errors import NoSteadyStateError
from junction.leads import bose
from junction.model import Model, gaussian_state
from junction.numerics.arrays import Array, adjoint, largest
from junction.numerics.fixed_point import fixed_point
from junction.response.anharmonic.grid import FrequencyGrid
from junction.response.anharmonic.hartree import (
    first_springs,
    mean_displacement,
    stiffened,
    with_terms,
)
from junction.response.anharmonic.stiffening import stiffened_top
from junction.response.steady_parts import MomentumSpectrum, SteadyParts

REACH = 4.5  # of the highest frequency; the kernel's main part ends at 3
_FIRST_COUNT = 512
_ROUGH = 3e-3  # the residual on the way to full strength
_SHORTEST_STEP = 0.01
_MOST_ENTRIES = 2**21
_FIRST_DAMPING = 0.03  # so that the first grid resolves every mode; the iteration replaces it


class SteadyEquations(ABC):
    """The unknowns, in one vector: the Hartree springs, and the kernel's N and Γ.

    The kernel fades out by the lag ``memory``; with 0, these are the equations of Hartree.
    """

    def __init__(
        self, model: Model, grid: FrequencyGrid, mean: Array, memory: float | None
    ) -> None:
        self.model, self.grid, self.mean, self._terms = model, grid, mean, model.all_terms
        self._fading, self._third = taper(grid.times, memory), np.zeros(len(self._terms))
        self.strength = 1.0
        """Of the scattering kernel. Raised in steps, it keeps the iteration near a stable state."""

    @abstractmethod
    def lines(self, unknowns: Array, rows: Array | None) -> tuple[Array, Array]:
        """Return the transforms of F and of the commutator, between ``rows`` or all of u."""

    def __call__(self, unknowns: Array) -> Array:
        terms, grid = self._terms, self.grid
        self._correlation = correlation = grid.in_time(*self.lines(unknowns, terms.vectors.T))
        spread, square = correlation[0].diagonal().real, correlation**2 * self._fading
        sunset = grid.in_frequency(square * correlation)
        static = self.strength * grid.static(sunset[1])
        for _ in range(3):
            self._third = static @ terms.vertex(self.mean @ terms.vectors)
            self.mean = mean_displacement(self.model, self.mean, spread, self._third)
        stretch = self.mean @ terms.vectors
        kernel = np.outer(terms.quartic, terms.quartic / 6) * np.array(sunset)
        if (vertex := terms.vertex(stretch)).any():
            kernel += np.outer(vertex, vertex / 2) * np.array(grid.in_frequency(square))
        return self.packed(terms.stiffening(stretch, spread), self.strength * kernel)

    def continued(self, unknowns: Array, reached: float) -> tuple[Array, float]:
        """Raise ``strength`` from where it was ``reached`` towards 1, and return how far it got."""
        step = 0.1
        while reached < 1 and step > _SHORTEST_STEP:
            mean, self.strength = self.mean, min(1.0, reached + step)
            trial, residual = fixed_point(self, unknowns, _ROUGH, 40)
            if residual <= _ROUGH:
                unknowns, reached, step = trial, self.strength, 2 * step
            else:
                self.mean, step = mean, (self.strength - reached) / 3
        self.strength = reached or _SHORTEST_STEP
        return unknowns, reached

    def packed(self, springs: Array, kernel: Array) -> Array:
        return np.append(springs, kernel)

    def unpacked(self, unknowns: Array) -> tuple[Array, Array]:
        count = len(self._terms)
        return unknowns[:count].real, unknowns[count:].reshape(2, -1, count, count)


class _BetweenLeads(SteadyEquations):
    """On the real axis, where the grid must resolve every mode."""

    def __init__(
        self, model: Model, grid: FrequencyGrid, mean: Array, memory: float | None
    ) -> None:
        super().__init__(model, grid, mean, memory)
        known = {
            spectrum: grid.sampled(spectrum)
            for spectrum in {lead.spectrum for lead in model.reservoirs}
        }
        by_lead = [known[lead.spectrum] for lead in model.reservoirs]
        self._bare = grid.omega[:, None, None] ** 2 * np.eye(model.size) - model.stiffness + 0j
        self._widths = np.zeros((grid.count, *[model.shape[1]] * 2))
        for lead, channels, values in zip(model.reservoirs, model.channels, by_lead, strict=True):
            self._bare -= lead.embed(values)
            self._widths[:, channels, channels] = -2 * values.imag
        coldest = min(lead.temperature for lead in model.reservoirs)
        self._ground = bose.fluctuation(grid.omega, coldest)[:, None, None]
        excess = [
            bose.occupation_difference(grid.omega, lead.temperature, coldest)
            for lead in model.reservoirs
        ]
        self._excess = np.repeat(excess, [lead.contacts.shape[1] for lead in model.reservoirs], 0).T

    def lines(self, unknowns: Array, rows: Array | None) -> tuple[Array, Array]:
        *_, spectral, excess = self._solved(unknowns, rows)
        return excess + self._ground * spectral, spectral

    def _solved(self, unknowns: Array, rows: Array | None) -> tuple[Array, Array, Array, Array]:
        """Return the self-energy of the terms, G·W, and A and F less its coldest equilibrium."""
        (springs, (noise, width)), vectors = self.unpacked(unknowns), self._terms.vectors
        scattering = self.grid.retarded(width) + np.diag(springs)
        green = np.linalg.inv(self._bare - vectors @ scattering @ vectors.T)
        green = green if rows is None else rows @ green
        to_leads, to_terms = green @ self.model.contacts, green @ vectors
        fed, leads, terms = to_leads @ self._widths, adjoint(to_leads), adjoint(to_terms)
        spectral = fed @ leads + to_terms @ width @ terms
        excess = (fed * self._excess[:, None]) @ leads + to_terms @ (
            noise - self._ground * width
        ) @ terms
        return scattering, to_terms, spectral, excess

    def parts(self, unknowns: Array) -> SteadyParts:
        """Return the state; its error is what the commutator lacks."""
        model, grid, vectors = self.model, self.grid, self._terms.vectors
        self(unknowns)
        green, to_terms, spectral, excess = self._solved(unknowns, None)
        whole = excess + self._ground * spectral
        rho = gaussian_state(grid.integral(whole), grid.integral(whole, 2))
        rho[: model.size, model.size :] += (turning := grid.integral(1j * whole, 1))
        rho[model.size :, : model.size] += turning.T
        seen, gained = (
            np.einsum("wab,wba->wa", self._widths, model.contacts.T @ one @ model.contacts)
            for one in (spectral, excess)
        )
        currents = np.add.reduceat(
            grid.integral(self._excess * seen - gained, 1) / 2, [c.start for c in model.channels]
        )
        collision = green @ vectors.T @ whole + self.unpacked(unknowns)[1][0] @ adjoint(to_terms)
        fourth = (
            grid.static(grid.in_frequency(self._correlation**4 * self._fading)[1])
            @ self._terms.quartic
        )
        densities = spectral.diagonal(0, 1, 2).real
        thermal = grid.integral(
            excess.diagonal(0, 1, 2) + (self._ground[:, 0] - 0.5) * densities, 2
        )
        spectrum = MomentumSpectrum(
            grid.omega, densities * (grid.omega**2 * grid.spacing / np.pi)[:, None]
        )
        lost = largest(grid.integral(spectral, 1) - np.eye(model.size))
        parts = SteadyParts(
            rho, thermal, currents, np.zeros((model.size, 0)), "", False, lost, spectrum=spectrum
        )
        collisions = np.hstack([grid.integral(collision), grid.integral(1j * collision, 1)])
        return with_terms(model, parts, self.mean, np.array([self._third, fourth]), collisions)


def second_born_parts(model: Model, tol: float) -> SteadyParts:
    return between_leads(model, tol)[2]


def no_solution(reached: float) -> NoSteadyStateError:
    return NoSteadyStateError(
        "The steady state of 'second-born' did not converge: raised step by step, its scattering "
        f"has a solution only up to {reached:.0%} of its strength. It has none if it softens a "
        "mode by more than Hartree stiffens it, and cannot resolve a mode that is hardly damped. "
        "Try 'langevin' with start='steady'."
    )


def between_leads(
    model: Model, tol: float, memory: float | None = None, period: float = 0.0
) -> tuple[SteadyEquations, Array, SteadyParts]:
    """Halve the spacing until two grids agree, and until times repeat after a ``period`` at least.

    The error includes what the iteration left.
    """
    top, size, count = REACH * stiffened_top(model), model.size, len(model.all_terms)
    first = max(_FIRST_COUNT, scipy.fft.next_fast_len(math.ceil(period * top / (4 * np.pi))))
    grid, springs, mean = FrequencyGrid(top, first), first_springs(model), np.zeros(size)
    width = _FIRST_DAMPING * grid.omega * np.exp(-((grid.omega / stiffened_top(model)) ** 4) / 2)
    occupation = bose.fluctuation(
        grid.omega, float(np.mean([lead.temperature for lead in model.reservoirs]))
    )
    kernel = np.multiply.outer([width * occupation, width], np.eye(count)) + 0j
    coarse, error, stuck, reached = None, 0.1, 0, 0.0
    while True:
        equations = _BetweenLeads(model, grid, mean, memory)
        unknowns, reached = equations.continued(equations.packed(springs, kernel), reached)
        accuracy = max(tol / 30, 1e-4 * min(error, 0.1)) if reached == 1 else _ROUGH
        unknowns, residual = fixed_point(equations, unknowns, accuracy, 60)
        (springs, kernel), fine = equations.unpacked(unknowns), equations.parts(unknowns)
        if coarse is not None:
            settled = slice(size * bool(stiffened(model, springs.clip(0)).zero_modes.size), None)
            gaps = [
                largest((fine.rho - coarse.rho)[settled, settled])
                / largest(fine.rho[settled, settled])
            ]
            if len({lead.temperature for lead in model.reservoirs}) > 1:
                flows = np.append(
                    fine.lead_currents - coarse.lead_currents, fine.lead_currents.sum()
                )
                gaps.append(largest(flows) / (largest(fine.lead_currents) or 1.0))
            error = max(*gaps, fine.error) + 3 * residual
        stuck = stuck + 1 if residual > 0.03 or reached < 1 else 0
        if (
            stuck > 1
            or (error <= tol and reached == 1)
            or 2 * grid.count * max(size, count, 3) ** 2 > _MOST_ENTRIES
            or not math.isfinite(error)
        ):
            break
        kernel, mean, coarse = grid.refined(kernel), equations.mean, fine
        grid = FrequencyGrid(top, 2 * grid.count)
    stiffened(model, springs)
    if reached < 1:
        raise no_solution(reached)
    if not error < 0.3:
        raise NoSteadyStateError(
            f"The self-consistent steady state did not converge: its error is {error:.1g} on "
            f"{grid.count:,} frequencies. It cannot resolve a mode that is hardly damped, and has "
            "none if the terms are strong beside a soft mode. Try 'langevin'."
        )
    return equations, unknowns, replace(fine, error=error)
