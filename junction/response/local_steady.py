"""The steady state of a large center: currents and values by atom, without the matrix ρ.

Each value is that of the equilibrium at the center's temperature, plus an integral over what the
leads' occupations add to that. So a state that no lead reaches stays at that temperature.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array, batches, largest, spread_indices
from junction.numerics.matrices.sparse import blocks_between
from junction.numerics.quadrature.kronrod import Samples, sampled, thinned_edges
from junction.response.continuum import (
    excess_occupations,
    integrate_states,
    landauer_flows,
    most_frequencies,
)
from junction.response.green import Green
from junction.response.local_equilibrium import local_equilibrium, response, slow_rate
from junction.response.steady_parts import LocalValues, SteadyParts
from junction.response.thermometer import thermometer_of
from junction.response.zero_modes import diffusion, friction_times, has_finite_part

_WATCHED = 24  # coordinates, and pairs, whose values steer the rule
_EQUILIBRIUM_ERROR = 3e-8


def sampled_bands(
    model: Model,
    function: Callable[[Array], Array],
    factors: Callable[[Array, Array], Array],
    top: float,
    coldest: float,
    tol: float,
    scales: Callable[[Array], Array] = np.abs,
) -> Samples:
    """Do ``sampled`` up to ``top``, between the leads' band edges.

    A long, disordered center has more resonances than can be resolved, so a large one gets about
    five minutes of one core, and the error says what that gave.
    """
    spectra = [lead.spectrum for lead in model.reservoirs]
    edges = np.concatenate([[0.0, top], *(spectrum.rough_edges for spectrum in spectra)])
    edges = np.where(edges < 3 * max(spectrum.resolution for spectrum in spectra), 0.0, edges)
    edges = thinned_edges(edges[edges <= top], min(coldest, top), tol / 10)
    return sampled(function, factors, edges, tol / 3, most_frequencies(model), scales)


def local_steady(model: Model, pairs: Array, size: int, rigid: Array, tol: float) -> SteadyParts:
    """Return the steady state of a sparse center, with local values in place of ρ.

    ``pairs`` are of groups of ``size`` coordinates, and get their flows. With atoms, there are
    also their blocks of <uu>, and <uu> between the columns of ``rigid``.
    """
    green, reference = Green(model), model.temperature
    temperatures = [reference, *(lead.temperature for lead in model.reservoirs)]
    watched = spread_indices(model.size, _WATCHED), pairs[spread_indices(len(pairs), _WATCHED)]

    def integrands(sites: Array | slice, bonds: Array, springs: Array, omega: Array) -> list[Array]:
        states, lead_of, transmissions = _states(green, omega)
        extra = excess_occupations(omega, model, reference)
        weights, column = extra[:, None, lead_of] / np.pi, omega[:, None]
        squares = np.abs(states[:, sites]) ** 2
        # Between equal temperatures nothing flows, and a rule would chase the rounding errors.
        biased = len(set(temperatures[1:])) > 1 or any(r.occupation for r in model.reservoirs)
        grouped, flows = states.reshape(omega.size, -1, size, states.shape[2]), []
        for part in batches(len(bonds), grouped[:, 0].size, 2**15):
            pulled = (springs[part] @ grouped[:, bonds[part, 1]].view(float)).view(complex)
            loops = (grouped[:, bonds[part, 0]] * pulled.conj()).imag.sum(axis=2)
            flows.append((loops * weights).sum(axis=2))
        densities = [
            landauer_flows(omega, transmissions, extra),
            biased * column * np.hstack([column[:, :0], *flows]),
            column**2 * (squares * weights).sum(axis=2),
            column * squares.sum(axis=2) / np.pi,
        ]
        if isinstance(sites, slice) and size == 3:
            for amplitudes in (grouped, (rigid.T @ states)[:, None]):
                densities.append(((amplitudes * weights[:, None]) @ amplitudes.conj().mT).real)
        return densities

    trial = partial(
        integrands, np.array(watched[0]), watched[1], blocks_between(model.matrix, watched[1], size)
    )
    nodes, weights, gaps, error = _rule(green, trial, temperatures, tol)
    whole = partial(integrands, slice(None), pairs, blocks_between(model.matrix, pairs, size))

    def summed(panels: Array) -> list[Array]:
        """Return the integrals over some panels, and the squared errors of flows and <p²>."""
        values = [
            density.reshape(*nodes[panels].shape, *density.shape[1:])
            for density in whole(nodes[panels].ravel())
        ]
        squares = [
            ((gaps[panels][:, None] @ density)[:, 0] ** 2).sum(axis=0) for density in values[1:3]
        ]
        return [*squares, *(np.tensordot(weights[panels], density, 2) for density in values)]

    totals: list[Array] = []
    for block in batches(len(nodes), nodes.shape[1], 256):
        for sums in green.in_batches(summed, np.arange(len(nodes))[block], each=nodes.shape[1]):
            totals = list(map(np.add, totals, sums)) if totals else sums
    flow_errors, momentum_errors, currents, flows, momenta, reached, *squares = totals
    # The rule was steered by a few values. States that it misses show in each coordinate's count.
    thermal = [thermometer_of(model).thermal(temperature) for temperature in temperatures]
    missed = np.abs(1 - reached) * np.abs(np.array(thermal) - thermal[0]).max(axis=0)
    missed += _EQUILIBRIUM_ERROR * thermal[0]  # which remains where colder leads cancel the rest
    by_atom = max(
        largest(flow_errors) ** 0.5 / (max(largest(flows), largest(currents)) or 1.0),
        largest(np.hypot(momentum_errors**0.5, missed)) / (largest(thermal[0] + momenta) or 1.0),
    )
    equilibrium = local_equilibrium(model)
    local = LocalValues(flows, equilibrium.momentum_squares(reference) + momenta, np.array([error]))
    if squares and has_finite_part(model):
        blocks, between = equilibrium.displacements(reference, rigid)
        drift, strain = _drift_and_strain(model)
        by_atom_mixed = drift.reshape(len(blocks), 3, -1) @ strain.reshape(len(blocks), 3, -1).mT
        mixed = (rigid.T @ drift) @ (rigid.T @ strain).T
        local = local._replace(
            atom_uu=blocks + squares[0] + by_atom_mixed + by_atom_mixed.mT,
            rigid_uu=between + squares[1][0] + mixed + mixed.T,
        )
    nothing, error = np.zeros((model.size, 0)), max(error, by_atom)
    return SteadyParts(
        np.zeros((0, 0)), thermal[0] + momenta, currents, nothing, "", False, error, local
    )


def _states(green: Green, omega: Array) -> tuple[Array, Array, Array]:
    """Return the states of the open channels, the lead of each, and the transmissions."""
    model, self_energies = green.model, green.self_energies(omega)
    roots = green.open_channels(self_energies)
    lead_of = np.repeat(range(len(roots)), [root.shape[2] for root in roots])
    sources = np.zeros((omega.size, model.size, lead_of.size))
    for number, (lead, root) in enumerate(zip(model.reservoirs, roots, strict=True)):
        sources[:, lead.touched[:, None], lead_of == number] = root
    states = green.apply(omega, self_energies, sources)
    arrived = [
        root.mT @ states[:, r.touched] for r, root in zip(model.reservoirs, roots, strict=True)
    ]
    squares = np.stack([(np.abs(amplitude) ** 2).sum(axis=1) for amplitude in arrived], axis=1)
    return states, lead_of, squares @ np.eye(len(roots))[lead_of]


def _rule(
    green: Green, integrands: Callable[[Array], list[Array]], temperatures: list[float], tol: float
) -> tuple[Array, Array, Array, float]:
    """Return a rule for the first three of the ``integrands``, and its error.

    Its nodes, its weights and those that give each panel's error have shape (panels, nodes).
    """
    model = green.model
    if not model.imprecise_leads:  # few channels leave narrow resonances, which this rule hunts
        rule = integrate_states(
            green, lambda omega, *_: integrands(omega)[:3], temperatures, tol / 10
        )
        nodes, weights = rule.nodes[:, None], rule.weights[:, None]
        return nodes, weights, 0 * weights, float(rule.errors[:-1].max())

    def values(omega: Array) -> Array:
        return np.concatenate(green.in_batches(lambda part: np.hstack(integrands(part)[:3]), omega))

    sites = min(model.size, _WATCHED)
    thermal = largest(thermometer_of(model).thermal(temperatures[0]))

    def scales(totals: Array) -> Array:
        """Flows are read against the largest, and the leads' part of <p²> against the whole."""
        flows, momenta = np.split(totals, [-sites])
        return np.repeat([largest(flows), largest(momenta) + thermal], [flows.size, sites])

    top = max(lead.spectrum.band_top for lead in model.reservoirs)
    coldest = min(filter(None, temperatures), default=top)
    samples = sampled_bands(model, values, lambda _, panel: panel, top, coldest, tol, scales)
    totals, errors = samples.integral(samples.values)
    error = largest(errors / (scales(totals) + 1e-300))
    return samples.nodes, samples.weights, samples.error_weights, error


def _drift_and_strain(model: Model) -> tuple[Array, Array]:
    """Return two factors of the correlation between the zero modes and the rest at ω = 0."""
    modes = model.zero_modes
    if not modes.size:
        return modes, modes
    mobile = np.linalg.inv(modes.T @ friction_times(model, modes))
    forces = friction_times(model, modes, True) @ mobile - friction_times(model, modes) @ diffusion(
        model
    )
    return modes, response(model, slow_rate(model), forces)
