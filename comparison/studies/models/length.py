"""Conductance against length."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analytic.steady.conductance import conductance
from junction.chains import random_masses, spring_chain, with_probes
from junction.numerics.arrays import Array
from junction.runtime.progress import track


@dataclass(frozen=True, eq=False)
class LengthStudy:
    """Conductance against length for ``"clean"``, ``"disordered"`` and ``"probes"``."""

    lengths: Array
    conductances: dict[str, Array]

    def exponent(self, kind: str) -> float:
        """Return α of G ∝ N^α, fitted to the three longest chains."""
        logarithms = np.log(self.lengths[-3:]), np.log(self.conductances[kind][-3:])
        return float(np.polyfit(*logarithms, 1)[0])


def length_study(
    lengths: Sequence[int] = (4, 8, 16, 32, 64, 128, 256),
    temperature: float = 2.0,
    spread: float = 0.8,
    samples: int = 12,
    probe_coupling: float = 2.0,
) -> LengthStudy:
    """Lengthen the perfect chain: as it is, with random masses (averaged), and with probes.

    Parameters
    ----------
    lengths
        The numbers of sites.
    temperature
        At which the conductance is taken.
    spread
        Random masses are drawn from 1 ± spread.
    samples
        How many random chains are averaged.
    probe_coupling
        The coupling of each probe.
    """
    curves: dict[str, list[float]] = {"clean": [], "disordered": [], "probes": []}
    for sites in track(lengths, "lengths"):
        clean = spring_chain(sites, 1.0, 1.0, t_left=temperature, t_right=temperature)
        chains = {
            "clean": [clean],
            "disordered": [
                clean.replace(masses=random_masses(sites, spread, seed)) for seed in range(samples)
            ],
            "probes": [with_probes(clean, probe_coupling)],
        }
        for kind, members in chains.items():
            curves[kind].append(
                float(np.mean([conductance(c, temperature, tol=1e-3) for c in members]))
            )
    return LengthStudy(
        np.array(lengths), {kind: np.array(values) for kind, values in curves.items()}
    )
