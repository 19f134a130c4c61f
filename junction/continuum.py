"""Integrals over the scattering states of a junction."""

from collections.abc import Callable, Sequence

import numpy as np

from junction.adaptive import FrequencyRule, adapted_rule
from junction.arrays import Array, batches
from junction.green import Green

StateIntegrand = Callable[[Array, Array, Array], Sequence[Array]]
"""Maps frequencies and the two arrays of ``Green.scattering_states`` to groups of integrands."""


def integrate_states(
    green: Green, integrand: StateIntegrand, temperatures: Sequence[float], tol: float
) -> FrequencyRule:
    """Integrate over ω > 0, up to the highest band top or cut-off.

    The density of states is integrated too, as a last group. Every resonance holds one state
    however narrow it is, so its tails draw the rule in, where those of a transmission would not.
    """
    leads = green.model.reservoirs
    if green.wide_band:
        edges = np.unique([0.0, *(lead.cutoff for lead in leads)])
    else:
        edges = np.unique(
            np.concatenate([[0.0], *(r.spectrum.singular_frequencies for r in leads)])
        )
    edges = edges[np.diff(edges, prepend=-1.0) > 1e-12 * edges[-1]]

    def groups(frequencies: Array) -> list[Array]:
        parts = []
        for part in batches(frequencies.size, green.model.contacts.size):
            omega = frequencies[part]
            states, sources = green.scattering_states(omega)
            density = omega * (np.abs(states) ** 2).sum(axis=(1, 2)) / np.pi
            parts.append([*integrand(omega, states, sources), density[:, None]])
        return [np.concatenate(group) for group in zip(*parts, strict=True)]

    lowest = min([float(edges[1]), *(t for t in temperatures if t > 0)])
    noisy = max(lead.spectrum.noise_frequency for lead in leads)
    return adapted_rule(groups, edges, max(lowest, 1e-14), tol, noisy)
