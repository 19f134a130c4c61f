"""The correlations between center and leads that a coupled start brings along."""

from dataclasses import dataclass, replace

import numpy as np

from junction.auxiliary.system import LONGEST_FIT, AuxiliarySystem
from junction.model import Model
from junction.numerics.arrays import Array, adjoint, largest
from junction.numerics.matrices.eigen import eigenbasis
from junction.states.trajectory import Trajectory

_SLOW = 1e-4


def lasting_horizon(model: Model, end: float, accuracy: float) -> float:
    """Return a horizon that stands for all times; the leads' tails fade as a power of t."""
    if all(lead.spectrum.fits_any_horizon and not lead.occupation for lead in model.reservoirs):
        return LONGEST_FIT
    return max(2 * end, min(5 * accuracy**-0.25, 4000.0))


@dataclass(frozen=True)
class StationaryPast:
    """An auxiliary system with its D before t = 0, and the error of that, relative to ρ."""

    system: AuxiliarySystem
    covariance: Array
    error: float

    @classmethod
    def of(cls, model: Model, rho: Array, end: float, accuracy: float) -> "StationaryPast":
        """Solve dD/dt = 0. That leaves modes that never decay open, and the known ρ fixes them."""
        system = AuxiliarySystem(
            model.uncoupled, lasting_horizon(model, end, accuracy), accuracy, model.earlier
        )
        rates, vectors = eigenbasis(system.rate)
        inverse, centre = np.linalg.inv(vectors), vectors[: len(rho)]
        cross = (inverse @ system.earlier_noise) @ adjoint(inverse @ system.force_input)
        sums = rates[:, None] + rates.conj()
        on_center = np.abs((centre * inverse.T[: len(rho)]).sum(axis=0)) > 1e-4
        slow = (np.abs(sums) < _SLOW) & on_center & on_center[:, None]
        amplitudes = (cross + adjoint(cross)) / np.where(slow & (np.abs(sums) < 1e-7), np.inf, sums)
        n, m = np.nonzero(slow)
        if n.size:
            shapes = (centre[:, None, n] * centre[:, m].conj()).reshape(-1, n.size)
            missing = rho.real - centre @ amplitudes @ adjoint(centre)
            amplitudes[n, m] += np.linalg.lstsq(shapes, missing.ravel(), rcond=1e-8)[0]
        covariance = (vectors @ amplitudes @ adjoint(vectors)).real
        return cls(
            system,
            covariance,
            largest(covariance[: len(rho), : len(rho)] - rho.real) / largest(rho),
        )

    def change(self, whole: Trajectory) -> Trajectory:
        """Return a whole trajectory less its value before t = 0."""
        before = self.system.read(
            (self.system.outputs @ self.covariance[:, : len(self.system.initial)])[None]
        )
        assert whole.force_rate is not None and before.force_rate is not None
        return replace(
            whole,
            rho=whole.rho.real - before.rho.real + 0j,
            force=whole.force - before.force,
            force_rate=whole.force_rate - before.force_rate,
        )
