"""The joint covariance of the auxiliary system at any time, from its eigenbasis."""

import numpy as np

from junction.auxiliary.system import AuxiliarySystem
from junction.numerics.arrays import EPSILON, Array, adjoint, batches, largest
from junction.numerics.matrices.eigen import eigenbasis

_DEAD = 42.0  # e^{-42} is below rounding error


class Eigenbasis:
    """D(t) − D(0) = X [Q_nm (e^{σ_nm t} − 1)/σ_nm] X†, with σ_nm = λ_n + λ_m*.

    Attributes
    ----------
    rates
        λ, the slowest to decay first.
    outputs
        The system's outputs in this basis.
    source
        Q.
    settles
        Whether ``constant`` is the whole change up to t → ∞.
    amplitudes
        Q/σ, or zero for the pairs that barely change within the horizon.
    """

    def __init__(self, system: AuxiliarySystem) -> None:
        self.system = system
        rates, vectors = eigenbasis(system.rate)
        order = np.argsort(-rates.real, kind="stable")
        self.rates: Array = rates[order]
        vectors = vectors[:, order]
        inverse = np.linalg.inv(vectors)
        self.outputs: Array = system.outputs @ vectors
        self._centre = self.outputs[: 2 * system.model.size]
        self.source = inverse @ system.source @ adjoint(inverse)
        self._sums = self.rates[:, None] + self.rates.conj()
        self._still = np.abs(self._sums) * max(system.horizon, 1.0) < 1e-2
        self.amplitudes: Array = self.source / np.where(self._still, np.inf, self._sums)
        self.constant: Array = -(self.outputs @ self.amplitudes @ adjoint(self._centre)).real
        self.settles = not self._still.any()
        spread = np.abs(self._centre)
        self.rounding = 10 * EPSILON * largest(spread @ np.abs(self.amplitudes) @ spread.T)

    def transient(self, times: Array) -> Array:
        """Return the outputs' correlation with φ, less its initial value and ``constant``."""
        rows, centre = len(self.outputs), len(self._centre)
        values = np.zeros((times.size, rows, centre))
        for part in batches(times.size, rows * self.rates.size, 2**16):
            alive = int(np.count_nonzero(self.rates.real * times[part.start] > -_DEAD))
            if not alive:
                break
            # Conjugate modes give conjugate terms, so half of them will do on one side.
            upper = np.flatnonzero(self.rates.imag[:alive] >= 0)
            growth = np.exp(np.outer(times[part], self.rates[:alive]))
            twice = np.where(self.rates.imag[upper] > 0, 2.0, 1.0)
            left = (self._centre[:, upper] * twice) * growth[:, None, upper]
            middle = left.reshape(-1, upper.size) @ self.amplitudes[upper, :alive]
            middle = middle.reshape(-1, centre, alive) * growth.conj()[:, None, :]
            right = np.ascontiguousarray(self.outputs[:, :alive]).view(float)
            values[part] = (
                (middle.reshape(-1, alive).view(float) @ right.T).reshape(-1, centre, rows).mT
            )

        # Zero modes and bound states: σ is next to nothing, and Q/σ would cancel.
        n, m = np.nonzero(self._still)
        for part in batches(n.size, times.size + rows * centre):
            sums = self._sums[n[part], m[part]] + 1e-100
            elapsed = np.expm1(np.outer(times, sums)) / sums * self.source[n[part], m[part]]
            pairs = self.outputs.T[n[part], :, None] * self._centre.T[m[part], None, :].conj()
            values += np.tensordot(elapsed, pairs, 1).real
        return values
