"""The decay of the center's resonances, with exact leads."""

from collections.abc import Sequence

import numpy as np

from junction.auxiliary.system import AuxiliarySystem
from junction.model import Model
from junction.response.modes import UndampedMode

_SHARE_OF_A_RESONANCE = 0.2


def slowest_decay_rate(model: Model, undamped: Sequence[UndampedMode]) -> float | None:
    """Return −Im ω of the longest-lived resonance, or None if the center has none.

    Resonances are the modes of the multipole system that live mostly on the center. Its other
    modes stand for the band edges, whose tails fade as a power of t and have no decay time.
    """
    rates, vectors = np.linalg.eig(AuxiliarySystem(model, 1e3, 1e-9).rate)
    centre = 2 * model.size
    share = np.abs((vectors[:centre] * np.linalg.inv(vectors).T[:centre]).sum(axis=0))
    rates = rates[share > _SHARE_OF_A_RESONANCE]
    lasting = [sign * 1j * mode.frequency for mode in undamped for sign in (1, -1)]
    for rate in lasting + [0j] * model.zero_modes.shape[1]:
        distances = np.abs(rates - rate)
        if distances.min(initial=1.0) < 1e-3:
            rates = np.delete(rates, distances.argmin())
    decays = -rates.real[rates.real < 0]
    return float(decays.min()) if decays.size else None
