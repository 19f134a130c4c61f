"""Finds the temperatures at which probes carry no net steady current."""

from typing import Any

import numpy as np

from junction.errors import AccuracyError, InputError
from junction.leads import bose
from junction.numerics.arrays import Array, largest
from junction.response.continuum import SolvedStates, integrate_states
from junction.response.green import Green
from junction.system import Junction, checked_junction


def balance_probes(junction: Junction) -> Junction:
    """Return the junction with each floating probe at the temperature where it carries no heat.

    The balance is that of the steady state with exact leads, fully coupled and without a drive.

    Parameters
    ----------
    junction
        The center with its leads.
    """
    leads: list[Any] = list(checked_junction(junction).leads)
    floating = np.array([lead.temperature is None for lead in leads])
    if not floating.any():
        return junction
    junction.require_harmonic("A probe at a floating temperature", "Give each probe a temperature.")
    if junction.model.heated or any(lead.occupation for lead in leads):
        raise InputError(
            "A probe floats only between thermal leads of constant temperatures; give each probe a "
            "temperature."
        )
    temperatures = np.array([lead.temperature for lead in junction.model.reservoirs])
    if np.ptp(temperatures[~floating]) > 0:
        temperatures = _balanced(Green(junction.model), temperatures, floating)
    for number in np.flatnonzero(floating):
        temperature = temperatures[number] * junction.scale.temperature
        leads[number] = leads[number].replace(temperature=temperature)
    return junction.replace(leads=leads, temperature=junction.temperature).deriving(
        *junction.derived
    )


def _balanced(green: Green, temperatures: Array, floating: Array) -> Array:
    """Newton's method, from the hottest lead's temperature, on one rule in frequency."""
    coldest, hottest = temperatures[~floating].min(), temperatures[~floating].max()
    spanned = [hottest, hottest / 4, max(coldest, hottest / 30)]

    def indicators(omega: Array, states: Array, sources: Array) -> list[Array]:
        total = green.transmissions(states, sources).sum(axis=2)
        return [total * bose.mode_heat_capacity(omega, t)[:, None] for t in spanned]

    kept = SolvedStates(green)
    rule = integrate_states(green, indicators, spanned, 1e-11, kept)
    parts = [
        (omega, weights[:, None, None] * green.transmissions(*solved)[:, floating])
        for omega, weights, *solved in kept.over(rule)
    ]
    omega, flows = map(np.concatenate, zip(*parts, strict=True))
    totals = flows.sum(axis=2)
    if not totals.any(axis=0).all():
        isolated = np.flatnonzero(floating)[~totals.any(axis=0)][0]
        raise InputError(
            f"leads[{isolated}] is a probe that exchanges no heat with any other lead, so its "
            "temperature is undetermined; couple it, or give it a temperature."
        )

    current = np.where(floating, hottest, temperatures)
    for _ in range(200):
        energy = np.stack(
            [omega * bose.occupation_difference(omega, t, coldest) for t in current], 1
        )
        capacity = np.stack([bose.mode_heat_capacity(omega, t) for t in current[floating]], 1)
        residual = (totals * energy[:, floating]).sum(axis=0) - np.einsum(
            "wpl,wl->p", flows, energy
        )
        jacobian = np.diag((totals * capacity).sum(axis=0))
        jacobian -= np.einsum("wpq,wq->pq", flows[:, :, floating], capacity)
        change = np.linalg.lstsq(jacobian, residual, rcond=None)[0]
        floor = np.maximum(coldest, current[floating] / 2)
        current[floating] = np.clip(current[floating] - change, floor, hottest)
        if largest(change) < 1e-11 * (hottest - coldest) + 1e-14 * hottest:
            return current
    raise AccuracyError(
        "The probes' temperatures did not converge; some probe barely exchanges heat with the "
        "other leads. Couple it more strongly, or give it a temperature."
    )
