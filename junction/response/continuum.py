"""Integrals over the scattering states of a junction."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from junction.leads import bose
from junction.model import Model
from junction.numerics.arrays import Array, batches
from junction.numerics.quadrature.adaptive import FrequencyRule, adapted_rule
from junction.response.green import Green
from junction.runtime.limits import OPERATIONS_PER_SECOND
from junction.runtime.progress import track

StateIntegrand = Callable[[Array, Array, Array], Sequence[Array]]
"""Maps frequencies and the two arrays of ``Green.scattering_states`` to groups of integrands."""


_KEPT_BYTES = 2**28


class SolvedStates:
    """Keeps what a rule has solved, as far as memory allows, for further sums over its nodes."""

    def __init__(self, green: Green) -> None:
        self._green, self._bytes = green, 0
        self._solved: list[tuple[Array, Array, Array]] = []

    def solve(self, frequencies: Array) -> tuple[Array, Array]:
        """Do ``Green.scattering_states``."""
        states, sources = self._green.scattering_states(frequencies)
        self._bytes += states.nbytes + sources.nbytes
        if self._bytes < _KEPT_BYTES:
            self._solved.append((frequencies, states, sources))
        return states, sources

    def over(self, rule: FrequencyRule) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield the rule's nodes in batches: frequencies, weights, states and sources."""
        nodes, position = np.unique(rule.nodes, return_inverse=True)
        weights = np.bincount(position, rule.weights)
        missing = np.ones(nodes.size, bool)
        # Threads finish in any order, and a sum should not depend on it.
        for frequencies, states, sources in sorted(
            self._solved, key=lambda one: (one[0][0], one[0].size)
        ):
            at = np.minimum(np.searchsorted(nodes, frequencies), nodes.size - 1)
            at, solved_at = np.unique(np.where(nodes[at] == frequencies, at, -1), return_index=True)
            at, solved_at = (values[(at >= 0) & missing[at]] for values in (at, solved_at))
            missing[at] = False
            if at.size:
                yield nodes[at], weights[at], states[solved_at], sources[solved_at]
        nodes, weights = nodes[missing], weights[missing]
        for part in batches(nodes.size, self._green.model.contacts.size):
            yield nodes[part], weights[part], *self._green.scattering_states(nodes[part])


def most_frequencies(model: Model) -> int:
    """A large center gets about five minutes of one core."""
    if not model.large:
        return 200_000
    leads = sum(
        spectrum.sample_cost(1000).seconds for spectrum in {r.spectrum for r in model.reservoirs}
    )
    each = Green(model).operations() / OPERATIONS_PER_SECOND + leads / 2000
    return int(np.clip(300 / each, 2000, 50_000 if model.imprecise_leads else 10**6))


def integrate_states(
    green: Green,
    integrand: StateIntegrand,
    temperatures: Sequence[float],
    tol: float,
    kept: SolvedStates | None = None,
) -> FrequencyRule:
    """Integrate over ω > 0, up to the highest band top or cut-off.

    The density of states is integrated too, as a last group. Every resonance holds one state
    however narrow it is, so its tails draw the rule in, where those of a transmission would not.
    """
    leads = green.model.reservoirs
    edges = np.unique(np.concatenate([[0.0], *(r.singular_frequencies for r in leads)]))
    edges = edges[np.diff(edges, prepend=-1.0) > 1e-12 * edges[-1]]

    def batch(omega: Array) -> list[Array]:
        states, sources = (kept.solve if kept else green.scattering_states)(omega)
        density = omega * (np.abs(states) ** 2).sum(axis=(1, 2)) / np.pi
        return [*integrand(omega, states, sources), density[:, None]]

    def groups(frequencies: Array) -> list[Array]:
        parts = green.in_batches(batch, frequencies)
        return [np.concatenate(group) for group in zip(*parts, strict=True)]

    lowest = min([float(edges[1]), *(t for t in temperatures if t > 0)])
    noisy = max(lead.spectrum.noise_frequency for lead in leads)
    watch = partial(track, label="frequency integral")
    most = most_frequencies(green.model) if green.model.large else np.inf
    return adapted_rule(groups, edges, max(lowest, 1e-14), tol, noisy, watch, most)


def landauer_flows(omega: Array, transmissions: Array, occupations: Array) -> Array:
    """Return ω/2π Σ_b T_ab (f_a − f_b) for each lead a, shape (frequencies, leads).

    The ``occupations`` may all be less the same one, so that nothing cancels in their differences.
    """
    net = (transmissions * (occupations[:, :, None] - occupations[:, None, :])).sum(axis=2)
    return np.asarray(omega[:, None] * net / (2 * np.pi))


def excess_occupations(omega: Array, model: Model, reference: float) -> Array:
    """Return each lead's occupation less that at one temperature, shape (frequencies, leads)."""
    leads = model.reservoirs
    return np.stack(
        [
            bose.occupation_difference(omega, r.temperature, reference) + r.excess(omega)
            for r in leads
        ],
        1,
    )


def landauer_currents(model: Model, tol: float) -> Array:
    """Return the steady current out of each lead, with exact leads."""
    green, temperatures = Green(model), [lead.temperature for lead in model.reservoirs]

    def flows(omega: Array, states: Array, sources: Array) -> list[Array]:
        excess = excess_occupations(omega, model, min(temperatures))
        return [landauer_flows(omega, green.transmissions(states, sources), excess)]

    return integrate_states(green, flows, temperatures, tol).integrals[0]
