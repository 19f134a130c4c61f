"""How much of the past a pass of a given accuracy must keep, and in what form."""

import math
from dataclasses import dataclass

import numpy as np

from junction.numerics.arrays import Array

_USUAL = 1e-6  # the accuracy of the first pass at tol = 1e-4


@dataclass(frozen=True)
class Retention:
    """Every limit here tightens with ``accuracy``, so two passes show what their pasts lose.

    Attributes
    ----------
    frequency
        The highest one of the junction.
    lifetime
        That of its least damped mode, for which small losses add up.
    horizon
        The latest time to which the run may be continued.
    memory
        After which the user cuts the kernel, if at all.
    least_weight
        The kernel at a long lag acts on ρ only through P at that lag, but on the plane directly. So
        this is 1 if the plane is asked for, and otherwise 0.
    """

    accuracy: float
    frequency: float
    lifetime: float
    horizon: float
    memory: float | None
    least_weight: float

    @property
    def gap(self) -> float:
        """For this time a column is stepped by itself. That shows which mixtures of it matter."""
        periods = max(self.frequency * min(self.lifetime, self.horizon), 30.0)
        return 8 / self.frequency * math.pow(periods, 0.22) * math.pow(_USUAL / self.accuracy, 0.11)

    @property
    def period(self) -> float:
        """The time from one compression to the next."""
        return 0.5 * self.gap

    def mixtures(self, observed: Array, rounding: float) -> Array:
        """Return the leading right singular vectors of P/(its size), shape (columns, rank).

        P at long lags acts only through the self-energy, so it may be far rougher than ρ. No
        mixture is kept for the relative ``rounding`` errors of P.
        """
        threshold = 1e-2 * math.pow(self.accuracy / _USUAL, 0.8)
        threshold = max(threshold, rounding * float(np.linalg.norm(observed)))
        if threshold > 1e-5 and len(observed) > observed.shape[1]:  # squaring loses half the digits
            squares, vectors = np.linalg.eigh(observed.T @ observed)
            return np.asarray(vectors[:, squares > threshold**2])
        _, values, vectors = np.linalg.svd(observed, full_matrices=False)
        return np.asarray(vectors[values > threshold].T)

    def decayed(self, lags: Array, kernel: Array, values: Array) -> int:
        """Return how many of the oldest panels may go, from their relative sizes of C and of P.

        A weak kernel that lasts adds up over the whole run, so it must also be seen to fall.
        Sizes are taken over a range of lags, which the node of a beat cannot fool.
        """
        kernel, values = np.maximum.accumulate(kernel), np.maximum.accumulate(values)
        later, earlier = (
            np.minimum(np.searchsorted(-lags, -share * lags), lags.size - 1) for share in (0.8, 0.4)
        )
        felt = np.maximum(values[later], self.least_weight) * (lags / 10) ** 2
        weak = kernel[later] * (1 + felt) < 100 * self.accuracy
        falling = (2 * kernel[later] <= kernel[earlier]) | (
            kernel[later] * self.horizon**2 < self.accuracy
        )
        return int(np.flatnonzero(weak & falling).max(initial=-1)) + 1

    def revives(self, outlook: Array) -> bool:
        """Whether a kernel will grow again. The gap has then not shown what it will need."""
        return bool((outlook > 2 * np.minimum.accumulate(outlook) + self.accuracy).any())
