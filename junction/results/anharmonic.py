"""What a transient has beyond ρ if its method treats anharmonic terms."""

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array
from junction.results.trajectory import last_quarter
from junction.system import Junction

STANDARD_ERROR = "error_"


class AnharmonicObservables:
    junction: Junction
    method: str
    times: Array
    details: dict[str, float | str]
    series: dict[str, Array]

    @property
    def mean(self) -> Array:
        """<φ>, in the units of ρ; shape (times, 2N). ρ includes its square."""
        return self.series.get("mean", np.zeros((self.times.size, 2 * self.junction.size)))

    def anharmonic_energy(self) -> Array:
        """Return <V> of the anharmonic terms, shape (times,). It is part of ``energy``."""
        return np.asarray(self.series.get("potential", np.zeros((self.times.size, 0))).sum(axis=1))

    @property
    def hartree_distance(self) -> float | None:
        """For ``"second-born"``: how far ρ of ``"hartree"`` is, relative to the largest entry.

        It is no part of ``error_estimate``, and usually exceeds the error of the approximation.
        """
        return (
            float(self.details["hartree_distance"]) if "hartree_distance" in self.details else None
        )

    @property
    def standard_errors(self) -> dict[str, Array]:
        """For ``"langevin"``: those of ρ, ``mean``, the energies and the flows, by name."""
        return {
            name.removeprefix(STANDARD_ERROR): values
            for name, values in self.series.items()
            if name.startswith(STANDARD_ERROR)
        }

    def _calibrated(self) -> Model:
        """Return the harmonic model whose equilibrium defines the local temperatures."""
        model = self.junction.model
        if "stiffening" not in self.series:
            return model
        late = self.series["stiffening"][last_quarter(self.times)].mean(axis=0)
        return model.with_springs(late / self.junction.frequency_scale**2)
