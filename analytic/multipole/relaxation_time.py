"""The relaxation time with exact leads."""

import numpy as np

from analytic.multipole.eigenbasis import Eigenbasis
from analytic.relaxation.excursions import Deviation
from analytic.relaxation.weights import pair_rates, too_slow
from junction.auxiliary.system import LONGEST_FIT, AuxiliarySystem
from junction.model import Model
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum


def exact_time(model: Model, weights: Array, allowed: float) -> float:
    """Return the last time at which Tr(weights ρ) is ``allowed`` away from its limit.

    The fit grows until it holds well beyond the answer.
    """
    horizon, band_tops = 4000.0, [lead.spectrum.band_top for lead in model.reservoirs]
    while True:
        basis = Eigenbasis(AuxiliarySystem(model, horizon, 1e-13))
        centre = basis.outputs[: len(weights)]
        sums, lasting = pair_rates(model, basis.rates)
        terms = (
            (centre.T @ weights @ centre.conj()) * basis.source / np.where(lasting, np.inf, sums)
        )
        signal = ExponentialSum(sums.ravel(), terms.ravel())
        time = Deviation(signal, band_tops, horizon).last_excursion(allowed)
        if time is not None:
            return time
        if horizon >= LONGEST_FIT:
            raise too_slow()
        horizon = min(30 * horizon, LONGEST_FIT)
