"""The steady state, ρ = Σ_leads ∫ dω/2π f B, with exact or wide-band leads."""

from collections.abc import Iterable

import numpy as np

from junction.leads import bose
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.response.continuum import (
    SolvedStates,
    excess_occupations,
    integrate_states,
    landauer_flows,
)
from junction.response.green import Green
from junction.response.modes import undamped_modes
from junction.response.steady_parts import SteadyParts
from junction.response.zero_modes import has_finite_part, mobility, static_response, white_noise
from junction.system import bonds_of
from junction.units import NATURAL, Units

_LOST_WEIGHT = 1e-4


class _Occupations:
    """What each lead feeds in at a frequency, shape (frequencies, leads)."""

    def __init__(self, green: Green, frequencies: Array) -> None:
        leads = green.model.reservoirs
        cutoffs = np.array([lead.spectrum.noise_top for lead in leads])
        coldest = min(lead.temperature for lead in leads)
        self.active: Array = frequencies[:, None] < cutoffs
        ground = bose.occupation(frequencies, coldest)[:, None]
        extra = excess_occupations(frequencies, green.model, coldest)
        self.thermal: Array = self.active * (ground + extra)
        self.total: Array = self.thermal + self.active / 2
        # Equal occupations carry no current, so currents need only this, and nothing cancels.
        self.excess: Array = np.where(self.active, extra, -ground - 0.5)


def _without_drift(green: Green, frequencies: Array, states: Array) -> Array:
    """Return states from which Im ψψ† can be taken down to ω = 0, where it is constant.

    With several zero modes, a rounding error δ in K + Λ₀ adds δ/ω² to it, and so a circulating
    current of order 1 that the transient would never show.
    """
    if green.model.zero_modes.shape[1] < 2:
        return states
    return _clamped(green, frequencies, states)[1]


def _clamped(green: Green, frequencies: Array, states: Array) -> tuple[Array, Array]:
    """Raise the frequencies at which the rounding of the zero modes shows; return both anew."""
    model, modes = green.model, green.model.zero_modes
    lowest = 5e-5 * min(1.0, np.linalg.eigvalsh(modes.T @ model.stiffness @ modes)[0])
    lowest = max(lowest, *(300 * lead.spectrum.noise_frequency for lead in model.reservoirs))
    if (low := frequencies < lowest).any():
        states = np.where(
            low[:, None, None], green.scattering_states(np.array([lowest]))[0], states
        )
    return np.maximum(frequencies, lowest), states


def _finite_displacements(
    green: Green, solved: Iterable[tuple[Array, Array, Array, Array]], lead_of: Array
) -> Array:
    """Return the finite part of <uu>, as ``zero_modes`` defines it."""
    model = green.model
    rigid = model.zero_modes @ model.zero_modes.T
    # At ω = 0 the drift is correlated with the strain, if heat flows.
    half = mobility(model) @ white_noise(model) @ static_response(model).T
    for frequencies, measure, scattered, _ in solved:
        omega, states = _clamped(green, frequencies, scattered)
        weights = (measure[:, None] * _Occupations(green, omega).total[:, lead_of]).ravel() / np.pi
        columns = states.swapaxes(0, 1).reshape(model.size, -1)
        drift = rigid @ columns
        half += (((columns + drift) * weights) @ (columns - drift).conj().T).real / 2
    return np.asarray(half + half.T)


def steady_parts(
    model: Model,
    tol: float = 1e-10,
    scale: Units = NATURAL,
    finite_part: bool = False,
) -> SteadyParts:
    """Integrate the steady state. With a zero mode, the <uu> block is meaningless."""
    green, size = Green(model), model.size
    lead_of = np.concatenate([[n] * (c.stop - c.start) for n, c in enumerate(model.channels)])
    j, k = np.array(bonds_of(model.stiffness), int).reshape(-1, 2)[: 4 * size].T

    def indicators(omega: Array, states: Array, sources: Array) -> list[Array]:
        fed = _Occupations(green, omega)
        column = omega[:, None]
        squares = np.abs(states) ** 2
        total = np.einsum("wjc,wc->wj", squares, fed.total[:, lead_of])
        thermal = np.einsum("wjc,wc->wj", squares, fed.thermal[:, lead_of])
        leads = landauer_flows(omega, green.transmissions(states, sources), fed.excess)
        turning = _without_drift(green, omega, states)
        loops = (turning[:, j] * turning[:, k].conj()).imag
        bonds = column * np.einsum("wbc,wc->wb", loops, fed.excess[:, lead_of]) / np.pi
        diagonal = np.hstack([0 * total if model.zero_modes.size else total, column**2 * total])
        # Bond currents that vanish by symmetry are rounding noise; the last entry bounds that.
        noise = (
            1e-5
            * column**2
            * np.einsum("wjc,wc->w", squares, np.abs(fed.excess[:, lead_of]))[:, None]
        )
        return [leads, np.hstack([bonds, leads, noise]), diagonal, column**2 * thermal / np.pi]

    temperatures = [lead.temperature for lead in model.reservoirs]
    kept = SolvedStates(green)
    rule = integrate_states(green, indicators, temperatures, tol, kept)

    blocks = np.zeros((6, size, size))
    for omega, measure, states, _ in kept.over(rule):
        fed = _Occupations(green, omega)
        plain, turning = (
            values.swapaxes(0, 1).reshape(size, -1)
            for values in (states, _without_drift(green, omega, states))
        )
        column = omega[:, None]
        factors = [fed.total, column**2 * fed.total, column * fed.excess, column * fed.active / 2]
        if model.markovian:  # with exact leads these two vanish: Σ_leads G Γ G† is real
            factors += [fed.active / 2, column**2 * fed.active / 2]
        for number, factor in enumerate(factors):
            weights = (measure[:, None] * factor[:, lead_of]).ravel() / np.pi
            columns = turning if number == 2 else plain
            product = (columns * weights) @ columns.conj().T
            blocks[number] += product.imag if number in (2, 4, 5) else product.real
    uu, pp, flow, commutator, uu_odd, pp_odd = blocks
    up = -flow - 1j * commutator
    rho = np.block([[uu - 1j * uu_odd, up], [up.conj().T, pp - 1j * pp_odd]])

    modes = undamped_modes(model)
    undamped = np.array([mode.vector for mode in modes]).reshape(-1, size).T
    reason = modes[0].describe(scale) if modes else ""
    error = float(rule.errors[:-1].max())
    if not model.markovian:
        # The commutator counts the states: what it lacks, the integral has not seen.
        missing, directions = np.linalg.eigh(np.eye(size) - 2 * commutator)
        lost = missing > _LOST_WEIGHT
        if lost.sum() > np.linalg.matrix_rank(np.hstack([undamped, np.zeros((size, 1))]), tol=1e-6):
            undamped = np.hstack([undamped, directions[:, lost]])
            reason = reason or "a mode is trapped in the center, with no width that can be resolved"
        if not undamped.size:
            error = max(error, largest(missing))
    if undamped.size:  # then only currents are given, and a nearly dark mode carries none
        error = float(rule.errors[:2].max())
    lead_currents, _, _, thermal, _ = rule.integrals
    finite_uu = None
    if finite_part and model.zero_modes.size and has_finite_part(model):
        finite_uu = _finite_displacements(green, kept.over(rule), lead_of)
    return SteadyParts(
        rho, thermal, lead_currents, undamped, reason, model.markovian, error, finite_uu=finite_uu
    )
