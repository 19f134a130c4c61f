"""Steady transport: transmission, density of states, the spectral function and self-energies."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from junction.errors import InputError, ValidityWarning, warn
from junction.model import Model
from junction.numerics.arrays import Array, adjoint
from junction.response.green import Green, frequencies_on
from junction.runtime import checks
from junction.runtime.limits import require_center_fits
from junction.runtime.threads import single_threaded_blas
from junction.states.formulas import with_dimensions
from junction.system import Junction, checked_junction


def transmission(
    junction: Junction,
    frequencies: ArrayLike,
    source: int | str = 0,
    drain: int | str = 1,
    unit: str | None = None,
    broadening: float = 0.0,
    *,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
) -> Array:
    """Return T(ω) = Tr[Γ_a G Γ_b G†] between two leads, in the shape of ``frequencies``.

    Frequencies are in the junction's unit, or in ``unit`` (``"THz"``, ``"meV"``, ``"cm-1"``).
    A ``broadening`` δ, in the same unit, evaluates the leads at ω² + iωδ, as some other codes do.
    The frequencies go to ``workers`` threads, by default one for each core, or to a Dask ``client``
    or ``scheduler``.

    Parameters
    ----------
    junction
        The center with its leads.
    frequencies
        One or many, in the junction's unit or in ``unit``.
    source
        The lead that heat comes from, by index or name.
    drain
        The lead that it goes to.
    unit
        Of frequencies, for a junction in physical units: "THz", "meV", "cm-1" or "rad/fs".
    broadening
        A δ in the unit of the frequencies, for leads at ω² + iωδ.
    workers
        The number of local threads. By default there is one for each core.
    client
        A Dask client, whose workers then do the work.
    scheduler
        The address of a Dask scheduler, in place of a client.

    See Also
    --------
    conductance, steady_state

    Examples
    --------
    >>> perfect = pf.spring_chain(4, k_center=1, k_coupling=1)
    >>> pf.transmission(perfect, [0.5, 1.5, 2.5]).round(6)
    array([1., 1., 0.])
    """
    green = exact_green(junction)
    source, drain = two_leads(junction, source, drain)
    given = _dimensionless(junction, frequencies, unit)
    omega = _above_zero(junction, given)
    damping = checks.non_negative("broadening", _dimensionless(junction, broadening, unit))
    with single_threaded_blas(), frequencies_on(workers, client, scheduler):
        return green.transmission(omega, np.array([[source, drain]]), damping).reshape(given.shape)


def local_density_of_states(
    junction: Junction, frequencies: ArrayLike, unit: str | None = None
) -> Array:
    """Return −(2ω/π) Im G_jj, shape (frequencies, N): the states per unit of frequency.

    Over ω > 0 it integrates to 1 for each coordinate, less the weight of undamped modes.

    Parameters
    ----------
    junction
        The center with its leads.
    frequencies
        One or many, in the junction's unit or in ``unit``.
    unit
        Of frequencies, for a junction in physical units: "THz", "meV", "cm-1" or "rad/fs".
    """
    green = exact_green(junction)
    omega = _above_zero(junction, _dimensionless(junction, frequencies, unit))
    parts = green.in_batches(
        lambda part: (np.abs(green.scattering_states(part)[0]) ** 2).sum(axis=2), omega
    )
    values = np.concatenate([np.zeros((0, junction.size)), *parts])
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

    Parameters
    ----------
    junction
        The center with its leads.
    frequencies
        In the junction's unit.
    lead
        One lead, by index or name. By default all are summed.
    wide_band
        Whether to use the paper's wide-band approximation in place of the exact lead.
    """
    model = _model(junction, wide_band)
    junction.require_harmonic("The spectral function")
    require_center_fits(junction.size, "The spectral function")
    chosen = slice(None)
    if lead is not None:
        chosen = model.channels[junction.checked_lead(lead)]
    omega = _dimensionless(junction, frequencies, None).ravel()
    if not omega.all() and model.zero_modes.size:
        raise InputError(
            "B(ω) diverges at ω = 0, where this junction has a zero mode; leave 0 out."
        )
    states = Green(model).scattering_states(np.abs(omega))[0][..., chosen]
    states = np.where(omega[:, None, None] < 0, states.conj(), states)
    x = np.concatenate([states, -1j * omega[:, None, None] * states], axis=1)
    values = np.sign(omega)[:, None, None] * (x @ adjoint(x)) / junction.scale.frequency
    return with_dimensions(values, junction.frequency_scale)


def self_energy(
    junction: Junction, frequencies: ArrayLike, lead: int | str = 0, wide_band: bool = False
) -> Array:
    """Return a lead's mass-weighted Π^R(ω) in the unit of the springs, shape (frequencies, N, N).

    The wide-band one is the paper's: Λ₀ − iωΓ₀'/2 below the cut-off, and zero above.

    Parameters
    ----------
    junction
        The center with its leads.
    frequencies
        In the junction's unit.
    lead
        A lead, by index or name.
    wide_band
        Whether to use the paper's wide-band approximation in place of the exact lead.
    """
    model = _model(junction, wide_band)
    lead = junction.checked_lead(lead)
    require_center_fits(junction.size, "A self-energy")
    omega = _dimensionless(junction, frequencies, None).ravel()
    inside = np.abs(omega) < model.reservoirs[lead].spectrum.noise_top
    values = Green(model).self_energies(omega)[lead] * inside[:, None, None]
    return model.reservoirs[lead].embed(values) * junction.frequency_scale**2


def self_energy_in_time(
    junction: Junction, times: ArrayLike, lead: int | str = 0, wide_band: bool = False
) -> tuple[Array, Array]:
    """Return a lead's Π^R(t) and C(t) = iΠ^<(t) for t ≥ 0, each of shape (times, N, N).

    They are mass-weighted, with ħ = 1. The wide-band Π^R is the causal kernel of the cut-off Γ,
    without its static term.

    Parameters
    ----------
    junction
        The center with its leads.
    times
        Increasing times from 0 on, in fs in physical units. Text like "2 ps" works too.
    lead
        A lead, by index or name.
    wide_band
        Whether to use the paper's wide-band approximation in place of the exact lead.
    """
    model = _model(junction, wide_band).uncoupled
    reservoir = model.reservoirs[junction.checked_lead(lead)]
    moments = junction.checked_times(times) / junction.scale.time
    kernels = reservoir.kernels(float(moments[-1]), 1e-14)(moments)
    retarded, noise = reservoir.embed(kernels).swapaxes(0, 1) * junction.frequency_scale**3
    return retarded, noise - 0.5j * retarded


def _model(junction: Junction, wide_band: bool) -> Model:
    """The argument ``wide_band`` of the functions above asks for the closed formula's leads."""
    model = checked_junction(junction).model
    return model.with_markovian_leads if wide_band else model


def exact_green(junction: Junction) -> Green:
    checked_junction(junction).require_static("Steady transport")
    junction.require_harmonic("A transmission, a conductance or a density of states")
    if junction.instability is not None:
        warn(junction.instability, ValidityWarning)
    return Green(junction.model)


def two_leads(junction: Junction, source: int | str, drain: int | str) -> tuple[int, int]:
    source, drain = junction.checked_lead(source, "source"), junction.checked_lead(drain, "drain")
    if source == drain:
        raise InputError(f"source and drain are both lead {source}; give two different leads.")
    return source, drain


def _dimensionless(junction: Junction, frequencies: ArrayLike, unit: str | None) -> Array:
    return np.asarray(junction.frequencies(frequencies, unit) / junction.scale.frequency)


def _above_zero(junction: Junction, frequencies: Array) -> Array:
    """At ω = 0 a zero mode gives 0/0, so the limit is taken: above the leads' rounding errors."""
    omega: Array = np.maximum(np.abs(frequencies.ravel()), 1e-7)
    for spectrum in (lead.spectrum for lead in junction.model.reservoirs):
        if (omega < spectrum.resolution).any() and spectrum.noise_frequency:
            omega = np.maximum(omega, spectrum.resolution)
    return omega
