"""Grüneisen parameters and three-phonon widths of a crystal's modes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from atomistic.anharmonic.vertex import Vertex
from atomistic.constants.crystal import Crystal
from atomistic.constants.force_constants import ForceConstants
from atomistic.constants.source import in_unit
from atomistic.constants.sum_rule import with_self_terms
from junction.errors import ValidityWarning, ignoring, warn
from junction.leads import bose
from junction.numerics.arrays import Array, largest
from junction.numerics.quadrature.tetrahedra import delta_weights, tetrahedra
from junction.reading.quantities import quantity
from junction.runtime import checks
from junction.runtime.limits import Cost
from junction.runtime.progress import track
from junction.units import PHYSICAL

_SLOWEST = 1e-3  # of the highest frequency; below it a mode is a translation, or unstable


def gruneisen(crystal: Crystal, waves: Array) -> Array:
    """Stretch the cell evenly: Φ_ab changes by Σ_c Ψ_abc·δr_c, with r_c measured from a."""
    cubic, harmonic = crystal.required_third_order("A Grüneisen parameter"), crystal.atoms
    whole, repeating = crystal.in_one_piece()
    lattice = whole.atoms.cell[repeating]  # a sheet is stretched in its plane, a wire along itself
    stretch = np.linalg.pinv(lattice) @ lattice / max(1, len(lattice))
    change = np.einsum("nijk,nk->nij", cubic.values, cubic.vectors[:, 1] @ stretch)
    springs = ForceConstants(harmonic, cubic.sites[:, :2], cubic.offsets[:, :1], change)
    # Without the sum rule, the parameters of long waves would grow as 1/q².
    strained = replace(crystal, blocks=with_self_terms(springs.symmetrised()).blocks, dipoles=None)
    parameters = []
    for wave, omega, modes in zip(waves.reshape(-1, 3), *_modes(crystal, waves), strict=True):
        _warn_if_left_out(wave, omega)
        shifts = (modes.conj() * (strained.dynamical_matrix(wave) @ modes)).sum(axis=0).real
        parameters.append(_shared(-shifts / (2 * omega**2), omega))
    return np.reshape(parameters, (*waves.shape[:-1], 3 * len(harmonic)))


def linewidths(
    crystal: Crystal, waves: Array, temperature: Any, mesh: list[int], smearing: float | None
) -> Array:
    """Return e*·Γ(ω)·e/4ω in THz, with the Γ of the vertex and harmonic lines."""
    kelvin = checks.non_negative(
        "temperature", quantity("temperature", temperature, "temperature", True)
    )
    terahertz, size = float(in_unit(np.ones(()), "THz")), 3 * len(crystal.atoms)
    sigma = None if smearing is None else checks.positive("smearing", smearing) / terahertz
    Cost(0.0, math.prod(mesh) * 100.0 * size**3).require(
        f"A linewidth of {size // 3} atoms on the mesh {mesh}",
        "Use crystal.primitive(), or a coarser mesh.",
    )
    vertex = Vertex(crystal.required_third_order("A linewidth").symmetrised())
    grid = np.indices(mesh).reshape(3, -1).T / mesh
    corners = tetrahedra(mesh, np.linalg.inv(crystal.atoms.cell.complete()).T)

    def delta(gaps: Array) -> Array:
        if sigma is None:
            return delta_weights(gaps.reshape(len(grid), -1), corners).reshape(gaps.shape)
        return np.asarray(np.exp(-((gaps / sigma) ** 2) / 2) / (sigma * math.sqrt(2 * np.pi)))

    def lines(points: Array) -> tuple[Array, Array, Array]:
        omega, modes = _modes(crystal, points)
        filled = bose.occupation(np.minimum(omega, 1e9), kelvin / PHYSICAL.temperature)
        return np.where(np.isinf(omega), 0.0, omega), filled, modes / np.sqrt(2 * omega[:, None])

    first, n, one = lines(grid)
    linewidths_by_wave = []
    for wave, at_wave, modes in track(
        zip(waves.reshape(-1, 3), *_modes(crystal, waves), strict=True),
        "linewidths",
        waves.size // 3,
    ):
        _warn_if_left_out(wave, at_wave)
        second, m, other = lines(wave - grid)
        strengths = vertex.strengths(wave, mesh, modes, one, other)
        sums, gaps = first[:, :, None] + second[:, None], first[:, :, None] - second[:, None]
        decay, merging = 1 + n[:, :, None] + m[:, None], n[:, :, None] - m[:, None]
        widths = [
            np.sum(
                strength * (decay * delta(sums - w) + merging * (delta(gaps + w) - delta(gaps - w)))
            )
            for w, strength in zip(np.minimum(at_wave, 1e9), strengths, strict=True)
        ]
        linewidths_by_wave.append(
            _shared(np.pi * np.array(widths) / (4 * at_wave * len(grid)), at_wave)
        )
    return np.asarray(terahertz * np.reshape(linewidths_by_wave, (*waves.shape[:-1], size)))


def mean_gruneisen(crystal: Crystal, kelvin: float = 300.0) -> tuple[float, float, float]:
    """Return the mean weighted by heat capacity, the least and the most."""
    mesh = [(6 if len(crystal.atoms) < 12 else 2) if a in crystal.axes else 1 for a in range(3)]
    waves = (np.indices(mesh).reshape(3, -1).T + 0.5) / mesh * (not crystal.gamma_only)
    with ignoring(ValidityWarning):  # the modes that are left out have no weight
        omega, values = _modes(crystal, waves)[0], gruneisen(crystal, waves)
    weights = bose.mode_heat_capacity(omega, kelvin / PHYSICAL.temperature)
    return float(np.average(values, weights=weights + 1e-300)), values.min(), values.max()


def _modes(crystal: Crystal, waves: Array) -> tuple[Array, Array]:
    """A mode that is too slow gets an infinite frequency, so that it drops out of every sum."""
    matrices = [crystal.dynamical_matrix(wave) for wave in waves.reshape(-1, 3)]
    squares, modes = np.linalg.eigh(np.reshape(matrices, (-1, *[3 * len(crystal.atoms)] * 2)))
    least = _SLOWEST**2 * largest(crystal.constants.values) / crystal.atoms.get_masses().min()
    # Force constants that miss the sum rule give the translations at Γ some frequency.
    at_origin = ~(waves - waves.round()).reshape(-1, 3).round(9).any(axis=1)
    squares[
        np.reshape(at_origin, (-1, 1))
        & (np.abs(squares) < 1e3 * least)
        & (np.abs(squares).argsort().argsort() < 3)
    ] = 0.0
    return np.sqrt(np.where(squares > least, squares, np.inf)), modes


def _warn_if_left_out(wave: Array, omega: Array) -> None:
    if np.isinf(omega).any() and (wave - wave.round()).round(9).any():
        warn(
            f"At q = {wave.tolist()} some modes are imaginary, or too slow to be resolved; they "
            "are given 0.",
            ValidityWarning,
        )


def _shared(values: Array, omega: Array) -> Array:
    alike = np.isclose(omega[:, None], omega, rtol=1e-5, atol=0)
    return np.asarray(alike @ values / alike.sum(axis=1))
