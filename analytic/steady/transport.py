"""Steady transport: transmission, conductance, density of states and the spectral function."""

import numpy as np
from numpy.typing import ArrayLike

from junction.errors import AccuracyWarning, InputError, ValidityWarning, warn
from junction.leads import bose
from junction.numerics.arrays import Array, adjoint, batches
from junction.response.continuum import SolvedStates, integrate_states
from junction.response.green import Green
from junction.results.observables import with_dimensions
from junction.runtime import checks
from junction.system import Junction, checked_junction


def transmission(
    junction: Junction,
    frequencies: ArrayLike,
    source: int | str = 0,
    drain: int | str = 1,
    unit: str | None = None,
    broadening: float = 0.0,
) -> Array:
    """Return T(ω) = Tr[Γ_a G Γ_b G†] between two leads, in the shape of ``frequencies``.

    Frequencies are in the junction's unit, or in ``unit`` (``"THz"``, ``"meV"``, ``"cm-1"``).
    A ``broadening`` δ, in the same unit, evaluates the leads at ω² + iωδ, as some other codes do.
    """
    green = _exact_green(junction)
    source, drain = _two_leads(junction, source, drain)
    given = _dimensionless(junction, frequencies, unit)
    omega = np.maximum(np.abs(given.ravel()), _lowest(junction))
    damping = _dimensionless(junction, broadening, unit)
    checks.non_negative("broadening", damping)
    values = np.empty(omega.size)
    for part in batches(omega.size, junction.model.contacts.size):
        at_leads = np.sqrt(omega[part] * (omega[part] + 1j * damping)) if damping else None
        states = green.scattering_states(omega[part], at_leads)
        values[part] = green.transmissions(*states)[:, source, drain]
    return values.reshape(given.shape)


def local_density_of_states(
    junction: Junction, frequencies: ArrayLike, unit: str | None = None
) -> Array:
    """Return −(2ω/π) Im G_jj, shape (frequencies, N): the states per unit of frequency.

    Over ω > 0 it integrates to 1 for each coordinate, less the weight of undamped modes.
    """
    green = _exact_green(junction)
    omega = np.maximum(
        np.abs(_dimensionless(junction, frequencies, unit).ravel()), _lowest(junction)
    )
    values = np.empty((omega.size, junction.size))
    for part in batches(omega.size, junction.model.contacts.size):
        values[part] = (np.abs(green.scattering_states(omega[part])[0]) ** 2).sum(axis=2)
    density: Array = values * omega[:, None] / np.pi * _dimensionless(junction, 1.0, unit)
    return density


@checks.wide_band_by_default("wide_band", "False")
def spectral_function(
    junction: Junction,
    frequencies: ArrayLike,
    lead: int | str | None = None,
    wide_band: bool = True,
) -> Array:
    """Return B(ω) = X Γ X† with X = [G; −iωG], of one lead or all; shape (frequencies, 2N, 2N).

    The steady ρ is Σ_leads ∫ dω/2π f B. The wide-band B is given beyond the cut-off too.
    """
    model = checked_junction(junction).model
    chosen = slice(None)
    if lead is not None:
        chosen = model.channels[junction.checked_lead(lead)]
    omega = _dimensionless(junction, frequencies, None).ravel()
    if not omega.all() and model.zero_modes.size:
        raise InputError(
            "B(ω) diverges at ω = 0, where this junction has a zero mode; leave 0 out."
        )
    states = Green(model, wide_band).scattering_states(np.abs(omega))[0][..., chosen]
    states = np.where(omega[:, None, None] < 0, states.conj(), states)
    x = np.concatenate([states, -1j * omega[:, None, None] * states], axis=1)
    values = np.sign(omega)[:, None, None] * (x @ adjoint(x)) / junction.scale.frequency
    return with_dimensions(values, junction.frequency_scale)


def self_energy(
    junction: Junction, frequencies: ArrayLike, lead: int | str = 0, wide_band: bool = False
) -> Array:
    """Return a lead's mass-weighted Π^R(ω) in the unit of the springs, shape (frequencies, N, N).

    The wide-band one is the paper's: Λ₀ − iωΓ₀'/2 below the cut-off, and zero above.
    """
    model = checked_junction(junction).model
    lead = junction.checked_lead(lead)
    omega = _dimensionless(junction, frequencies, None).ravel()
    values = Green(model, wide_band).self_energies(omega)[lead]
    if wide_band:
        values = values * (np.abs(omega) < model.reservoirs[lead].cutoff)[:, None, None]
    return model.reservoirs[lead].embed(values) * junction.frequency_scale**2


def self_energy_in_time(
    junction: Junction, times: ArrayLike, lead: int | str = 0, wide_band: bool = False
) -> tuple[Array, Array]:
    """Return a lead's Π^R(t) and C(t) = iΠ^<(t) for t ≥ 0, each of shape (times, N, N).

    They are mass-weighted, with ħ = 1. The wide-band Π^R is the causal kernel of the cut-off Γ,
    without its static term.
    """
    model = checked_junction(junction).model
    reservoir = model.reservoirs[junction.checked_lead(lead)]
    moments = junction.checked_times(times) / junction.scale.time
    kernels = reservoir.kernels(float(moments[-1]), 1e-14, wide_band)(moments)
    retarded, noise = reservoir.embed(kernels).swapaxes(0, 1) * junction.frequency_scale**3
    return retarded, noise - 0.5j * retarded


def conductance(
    junction: Junction,
    temperatures: ArrayLike,
    source: int | str = 0,
    drain: int | str = 1,
    tol: float = 1e-8,
) -> Array:
    """Return the thermal conductance ∫ dω/2π ω T(ω) ∂f/∂T, in the shape of ``temperatures``.

    Probes at a floating temperature carry no net current. All other leads stay at T.
    """
    green = _exact_green(junction)
    source, drain = _two_leads(junction, source, drain)
    given = junction.quantities("temperatures", temperatures, "temperature")
    scaled = [
        checks.non_negative("A temperature", t) / junction.scale.temperature for t in given.flat
    ]
    floating = [
        number
        for number, lead in enumerate(junction.leads)
        if lead.temperature is None and number not in (source, drain)
    ]

    def capacities(omega: Array) -> Array:
        weights: Array = np.stack([bose.mode_heat_capacity(omega, t) for t in scaled], axis=1) / (
            2 * np.pi
        )
        return weights

    def indicators(omega: Array, states: Array, sources: Array) -> list[Array]:
        matrix = green.transmissions(states, sources)
        flows = np.column_stack([matrix[:, source, drain], matrix.sum(axis=2)[:, floating]])
        return [flows * capacity[:, None] for capacity in capacities(omega).T]

    if not scaled:
        return given
    kept = SolvedStates(green)
    rule = integrate_states(
        green, indicators, scaled, checks.tolerance(tol), kept if floating else None
    )
    values = np.array([integral[0] for integral in rule.integrals[:-1]])
    if floating:
        pairs = np.zeros((len(scaled), len(junction.leads), len(junction.leads)))
        for omega, weights, *solved in kept.over(rule):
            pairs += np.tensordot(capacities(omega).T * weights, green.transmissions(*solved), 1)
        for number, pair in enumerate(pairs):
            laplacian = (np.diag(pair.sum(axis=1)) - pair)[np.ix_(floating, floating)]
            warming = np.linalg.lstsq(laplacian, pair[floating, source], rcond=None)[0]
            values[number] += pair[drain, floating] @ warming
    if rule.errors[:-1].max() > tol:
        warn(
            f"The conductance is good to {rule.errors[:-1].max():.1e}, not tol = {tol:g}: rounding "
            "errors limit what can be resolved of its narrowest features.",
            AccuracyWarning,
        )
    scaled_back: Array = (
        values.reshape(given.shape) * junction.scale.power / junction.scale.temperature
    )
    return scaled_back


def _exact_green(junction: Junction) -> Green:
    checked_junction(junction).require_static("Steady transport")
    if junction.instability is not None:
        warn(junction.instability, ValidityWarning)
    return Green(junction.model)


def _two_leads(junction: Junction, source: int | str, drain: int | str) -> tuple[int, int]:
    source, drain = junction.checked_lead(source, "source"), junction.checked_lead(drain, "drain")
    if source == drain:
        raise InputError(f"source and drain are both lead {source}; give two different leads.")
    return source, drain


def _dimensionless(junction: Junction, frequencies: ArrayLike, unit: str | None) -> Array:
    return np.asarray(junction.frequencies(frequencies, unit) / junction.scale.frequency)


def _lowest(junction: Junction) -> float:
    """At ω = 0 a zero mode gives 0/0, so the limit is taken: above the leads' rounding errors."""
    spectra = [lead.spectrum for lead in junction.model.reservoirs]
    return max([1e-7, *(spectrum.resolution for spectrum in spectra if spectrum.noise_frequency)])
