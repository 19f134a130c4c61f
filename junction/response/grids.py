"""Frequencies for tables and plots: an even grid, with more points where there are peaks."""

import numpy as np

from junction.numerics.arrays import Array, batches
from junction.response.continuum import integrate_states
from junction.response.green import Green

_SMOOTH = 2e-3  # of a curve's height: how far a straight line between two points may be off
_ROUNDING = 1e-8
_MOST_ROUGH = 20_000  # intervals; more than this is noise
_LARGE = 48  # coordinates; the resonances of a larger center between periodic leads are not hunted


def even_grid(points: int) -> Array:
    """The band top is 2 in the model's units. Midpoints keep clear of it and of 0."""
    return 2 * (np.arange(points) + 0.5) / points


def resolving_grid(green: Green, points: int) -> Array:
    """Return the even grid, with what more it takes to draw the transmissions and the states."""
    model, even = green.model, even_grid(points)

    def curves(omega: Array, states: Array, sources: Array) -> list[Array]:
        density = omega * (np.abs(states) ** 2).sum(axis=(1, 2))
        # In a gap both are rounding errors, which no halving would make smooth.
        transmissions = green.transmissions(states, sources).sum(axis=2)
        return [np.column_stack([transmissions, np.log(density + _ROUNDING)])]

    def sampled(omega: Array) -> Array:
        parts = (omega[part] for part in batches(omega.size, model.contacts.size))
        return np.concatenate([curves(part, *green.scattering_states(part))[0] for part in parts])

    if model.large:  # its resonances are too many to draw
        return even
    seeds = np.sqrt(np.abs(model.center.normal_modes[0]))
    if model.size <= _LARGE or not model.imprecise_leads:
        seeds = integrate_states(green, lambda *_: [], [], 1e-4).nodes
    grid = np.union1d(even, seeds[(even[0] < seeds) & (seeds < even[-1])])
    values, rough = sampled(grid), np.arange(grid.size - 1)
    for _ in range(3 if model.size > _LARGE and model.imprecise_leads else 12):
        middles = (grid[rough] + grid[rough + 1]) / 2
        at_middles = sampled(middles)
        off = np.abs(at_middles - (values[rough] + values[rough + 1]) / 2)
        rough = rough[(off > _allowed(values)).any(axis=1)]
        ends = grid[rough]
        order = np.argsort(np.concatenate([grid, middles]), kind="stable")
        grid, values = (
            np.concatenate([grid, middles])[order],
            np.concatenate([values, at_middles])[order],
        )
        rough = np.add.outer(np.searchsorted(grid, ends), [0, 1]).ravel()
        if not 0 < rough.size < _MOST_ROUGH:
            break
    return grid[_needed(grid, values / _allowed(values), np.isin(grid, even))]


def _allowed(values: Array) -> Array:
    """The last curve is a logarithm."""
    return np.append(_SMOOTH * values[:, :-1].max(axis=0) + _ROUNDING**2, 25 * _SMOOTH)


def _needed(grid: Array, values: Array, kept: Array) -> Array:
    """Add to ``kept`` the worst point between each two, until lines miss no value by over 1."""
    while True:
        lines = np.column_stack([np.interp(grid, grid[kept], curve[kept]) for curve in values.T])
        off = np.abs(values - lines).max(axis=1)
        gap = np.cumsum(kept) - 1
        worst = (off > 1) & (off == np.maximum.reduceat(off, np.flatnonzero(kept))[gap])
        if not worst.any():
            return kept
        kept = kept | worst
