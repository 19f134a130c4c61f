"""The noise of a lead's heat current, and the response to an oscillating temperature.

Both are bilinear in the leads' random forces ξ. At each frequency, the displacement of one lead's
contact and its force are x = X ξ and f = F ξ, with X = −Vᵀ G V and F = 1 − π^R X.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from analytic.fluctuations.rates import occupations
from analytic.steady.transport import exact_green
from junction.errors import InputError, NoSteadyStateError, warn_if_missed
from junction.leads import bose
from junction.model import Model
from junction.numerics.arrays import Array, batches
from junction.numerics.quadrature.adaptive import adapted_rule
from junction.response.green import Green
from junction.response.modes import undamped_modes
from junction.response.probes import balance_probes
from junction.results.estimate import Estimate
from junction.runtime import checks
from junction.runtime.progress import track
from junction.runtime.threads import blas_threads_for
from junction.system import Junction, checked_junction


class _Waves:
    """X, F and the matrix Γ of all channels, at frequencies of either sign."""

    def __init__(self, green: Green, lead: int, frequencies: Array) -> None:
        model, own, behind = green.model, green.model.channels[lead], frequencies.real < 0
        z = np.where(behind, -frequencies.conj(), frequencies)
        self_energies = green.self_energies(z)
        moved = -model.contacts.T @ green.apply(z, self_energies, model.contacts)
        forces = np.eye(model.shape[1])[own] - self_energies[lead] @ moved[:, own]
        self.moved, self.forces = (
            np.where(behind[:, None, None], part.conj(), part) for part in (moved[:, own], forces)
        )
        self.widths = np.zeros(moved.shape)
        for channels, values in zip(model.channels, self_energies, strict=True):
            self.widths[:, channels, channels] = -2 * values.imag
        # It peaks at every resonance, and so draws a rule in.
        self.peaks = np.abs(z * np.einsum("wcc->w", moved).imag)


def _integral(
    model: Model, integrand: Callable[[Array], list[Array]], edges: Array, tol: float
) -> tuple[Array, float]:
    """Integrate the first group over the distance from the first edge."""
    edges = np.unique(edges)
    edges = edges[np.diff(edges, prepend=-np.inf) > 1e-11 * edges[-1]]

    def batched(distances: Array) -> list[Array]:
        parts = batches(distances.size, model.size * model.shape[1])
        groups = zip(*(integrand(distances[part] + edges[0]) for part in parts), strict=True)
        return [np.concatenate(group) for group in groups]

    rule = adapted_rule(batched, edges - edges[0], edges[1] - edges[0], tol)
    return rule.integrals[0], float(rule.errors[0])


def _edges(model: Model) -> Array:
    """Return where an integrand is rough, or begins to fall with a Bose function."""
    leads = model.reservoirs
    edges = np.concatenate([[0.0], *(lead.singular_frequencies for lead in leads)])
    thermal = np.outer([lead.temperature for lead in leads], [4, 40]).ravel()
    return np.union1d(edges, thermal[thermal < edges.max() / 4])


def current_noise(
    junction: Junction,
    frequencies: ArrayLike,
    lead: int | str = 0,
    tol: float = 1e-6,
    *,
    unit: str | None = None,
) -> Estimate:
    """Return ∫dt e^{iωt} ½<{δQ̇(t), δQ̇(0)}> of a lead's heat current in the steady state.

    At ω = 0 it is the rate of the second of the ``heat_cumulants``.

    Parameters
    ----------
    junction
        The center with its leads.
    frequencies
        In the junction's unit, or in ``unit``.
    lead
        A lead, by index or name.
    tol
        The relative error to reach.
    unit
        Of frequencies, for a junction in physical units: "THz", "meV", "cm-1" or "rad/fs".

    Returns
    -------
    ndarray
        In eV²/fs in physical units, in the shape of ``frequencies``, with an ``error_estimate``.
    """
    junction = balance_probes(checked_junction(junction))
    green, lead, tol = exact_green(junction), junction.checked_lead(lead), checks.tolerance(tol)
    model, scale = green.model, junction.scale
    given = np.abs(junction.frequencies(frequencies, unit)) / scale.frequency
    if given.any():
        _require_damped(junction, lead)

    def integrand(shift: float, omega: Array) -> list[Array]:
        others = shift - omega
        first, second = _Waves(green, lead, omega), _Waves(green, lead, others)
        vertex = others[:, None, None] * first.moved.mT @ second.forces
        vertex += omega[:, None, None] * first.forces.mT @ second.moved
        squares = (first.widths @ vertex @ second.widths * vertex.conj()).real
        a, b = (occupations(model, np.abs(own)) for own in (omega, others))
        a, b, emits = a[:, :, None], b[:, None], (others < 0)[:, None, None]
        # The mean of both orders, written so that the zero-point parts do not cancel.
        weights = a * b + (a + b) / 2 + ~emits / 2
        return [
            (squares * weights).sum(axis=(1, 2))[:, None],
            (first.peaks + second.peaks)[:, None],
        ]

    values, errors, edges = np.zeros(given.size), [0.0], _edges(model)
    with blas_threads_for(junction.size):
        for number, shift in enumerate(track(given.ravel(), "frequencies")):
            cuts = np.concatenate([[shift / 2], edges, shift - edges, shift + edges])
            cuts = cuts[(cuts >= shift / 2) & (cuts <= edges[-1])]
            if np.ptp(cuts) if cuts.size else False:
                (values[number],), error = _integral(model, partial(integrand, shift), cuts, tol)
                errors.append(error)
    warn_if_missed("The noise", max(errors), tol)
    values *= scale.energy**2 / scale.time / (2 * np.pi)
    return Estimate.of(values.reshape(given.shape), max(errors))


def _require_damped(junction: Junction, lead: int) -> None:
    model = junction.model
    if model.zero_modes.size:
        raise NoSteadyStateError(
            "The junction has a zero mode, whose drift makes the noise grow for ever at all "
            "frequencies but 0. Tie it to the ground, as with pinning=."
        )
    contacts = model.reservoirs[lead].contacts
    for mode in undamped_modes(model):
        if np.abs(mode.vector @ contacts).max() > 1e-6 * np.abs(contacts).max():
            raise NoSteadyStateError(
                f"The noise depends on the start at all frequencies but 0, since "
                f"{mode.describe(junction.scale)}."
            )


def thermal_admittance(
    junction: Junction,
    frequencies: ArrayLike,
    source: int | str = 0,
    drain: int | str = 1,
    tol: float = 1e-6,
    *,
    unit: str | None = None,
) -> Estimate:
    """Return the heat current into the drain for each δT e^{−iΩt} of the source's temperature.

    At Ω = 0 it is the ``conductance`` at the source's temperature, and a delay makes its phase
    positive. With the source as the drain, it is minus the current that the source gives.

    Parameters
    ----------
    junction
        The center with its leads.
    frequencies
        Ω, in the junction's unit, or in ``unit``.
    source
        The lead whose temperature oscillates, by index or name.
    drain
        The lead whose ``lead_current`` is read.
    tol
        The relative error to reach.
    unit
        Of frequencies, for a junction in physical units: "THz", "meV", "cm-1" or "rad/fs".

    Returns
    -------
    ndarray
        Complex, in W/K in physical units, in the shape of ``frequencies``, with an
        ``error_estimate``.
    """
    green, tol = exact_green(junction), checks.tolerance(tol)
    source, drain = junction.checked_lead(source, "source"), junction.checked_lead(drain, "drain")
    if junction.leads[source].occupation or any(r.temperature is None for r in junction.leads):
        raise InputError(
            "An admittance needs a thermal source, and a temperature for each probe; give those."
        )
    model, scale = green.model, junction.scale
    given, fed = junction.frequencies(frequencies, unit) / scale.frequency, model.channels[source]
    lead = model.reservoirs[source]
    # The oscillation grows from the infinite past, which moves undamped poles off the axis.
    soft = model.zero_modes.size or model.imprecise_leads
    lift = 1j * (tol / 30 if soft or undamped_modes(model) else 0.0)

    def integrand(shift: float, omega: Array) -> list[Array]:
        height, total = lift * min(1.0, abs(shift)), np.zeros(omega.size, complex)
        widths = -2 * lead.spectrum.self_energy(omega + 0j).imag
        back = _Waves(green, drain, -omega + height)
        peaks = back.peaks
        for sign in (1, -1):  # the other sign of ω is the conjugate of the other sign of Ω
            forth = _Waves(green, drain, omega + sign * shift + height)
            mixed = forth.moved[..., fed].mT @ back.forces[..., fed]
            mixed -= forth.forces[..., fed].mT @ back.moved[..., fed]
            half = 0.5j * (2 * omega + sign * shift) * (mixed * widths).sum(axis=(1, 2))
            total, peaks = total + (half if sign > 0 else half.conj()), peaks + forth.peaks
        total *= bose.mode_heat_capacity(omega, lead.temperature) / omega / (4 * np.pi)
        return [np.column_stack([total.real, total.imag]), peaks[:, None]]

    values, errors, edges = np.zeros(given.size, complex), [0.0], _edges(model)
    with blas_threads_for(junction.size):
        for number, shift in enumerate(track(given.ravel(), "frequencies")):
            cuts = np.abs(np.concatenate([edges, edges + shift, edges - shift]))
            cuts = cuts[cuts <= lead.spectrum.band_top]
            parts, error = _integral(model, partial(integrand, shift), cuts, tol / 10)
            values[number] = complex(*parts)
            errors.append(error + 10 * abs(lift))
    warn_if_missed("The admittance", max(errors), tol)
    values *= scale.power / scale.temperature
    return Estimate.of(values.reshape(given.shape), max(errors))
