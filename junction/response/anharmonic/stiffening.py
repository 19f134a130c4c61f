"""An estimate of how far anharmonic terms raise the frequencies, and how fast modes decay."""

import math
from functools import lru_cache

import numpy as np

from junction.leads import bose
from junction.model import Model
from junction.numerics.arrays import Array


@lru_cache(maxsize=4)
def stiffened_top(model: Model) -> float:
    """Return about the highest frequency, with the Hartree springs of the hottest part."""
    terms, springs = model.all_terms, np.zeros(len(model.all_terms))
    hottest = max(model.temperature, *(lead.warmest for lead in model.reservoirs))
    hottest += np.trace(model.kicked_state()) / 2
    chosen = model.chosen_excess() + (
        0.0 if model.mean is None else np.outer(model.mean, model.mean)
    )
    # What a chosen start has as momentum is displacement a quarter period later.
    stretched = max(0.0, float(np.trace(chosen))) if np.ndim(chosen) else 0.0
    for _ in range(30):
        squares, modes = np.linalg.eigh(model.stiffness + terms.springs(springs))
        spread = (
            bose.fluctuation(np.sqrt(squares), hottest) / np.sqrt(squares)
        ) @ terms.mode_shares(modes)
        spread = spread + stretched
        springs = (
            springs + np.abs(terms.quartic) * spread / 2 + np.abs(terms.cubic) * np.sqrt(spread) / 2
        ) / 2
    return max(math.sqrt(squares[-1]), *(lead.spectrum.band_top for lead in model.reservoirs))


def golden_rule_rates(model: Model, frequencies: Array, modes: Array) -> Array:
    """Return the rate at which the leads take the energy of each column of ``modes``."""
    rates = np.zeros(frequencies.size)
    for lead in model.reservoirs:
        felt, widths = modes.T @ lead.contacts, lead.spectrum.self_energy(frequencies)
        rates -= np.einsum("mr,mrs,ms->m", felt, widths.imag, felt) / frequencies
    return rates
