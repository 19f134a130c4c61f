"""Modes of the coupled junction that never decay."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from junction.model import ZERO_MODE, Model, Reservoir
from junction.numerics.arrays import Array, largest
from junction.response.markovian import damping_matrix
from junction.units import Units

_NODE = 1e-7  # a mode with less amplitude at the contacts lives for over 1e14 periods
_EDGE = 1e-10


@dataclass(frozen=True)
class UndampedMode:
    frequency: float
    vector: Array
    bound: bool
    """It lies outside every band; otherwise it has a node at every contact that could damp it."""

    def describe(self, scale: Units) -> str:
        where = "lies outside every lead's band" if self.bound else "has a node at every contact"
        kind = "bound state" if self.bound else "undamped mode"
        return f"the {kind} at the frequency {scale.show_frequency(self.frequency)} {where}"


def undamped_modes(model: Model) -> list[UndampedMode]:
    """Return the bound states, and the modes with a node at every contact."""
    if model.markovian:  # no frequency is outside its bands
        values, vectors = np.linalg.eigh(model.softened)
        lowest = ZERO_MODE * model.center.normal_modes[0][-1]
        return _with_nodes(
            values[values > lowest], vectors[:, values > lowest], damping_matrix(model)
        )

    edges = np.unique(np.concatenate([r.spectrum.bands.ravel() for r in model.reservoirs]))
    modes = []
    for low, high in pairwise(np.union1d(edges, [0.0, 1.1 * model.top_frequency])):
        if high - low > 10 * _EDGE:
            cuts = [low, *_surface_states(model, low + _EDGE, high - _EDGE), high]
            for start, stop in pairwise(cuts):
                modes += _modes_between(model, start + _EDGE, stop - _EDGE)
    return modes


def _surface_states(model: Model, low: float, high: float) -> list[float]:
    """Return the poles of the leads' self-energies in a gap: only there does Tr Π^R rise."""
    poles = set()
    for lead in model.reservoirs:
        if _is_open(lead, low, high) or low > lead.spectrum.band_top:
            continue

        def trace(frequencies: Array, lead: Reservoir = lead) -> Array:
            values: Array = np.einsum("wii->w", lead.spectrum.self_energy(frequencies).real)
            return values

        grid = np.linspace(low, high, 60)
        traces = trace(grid)
        for rise in np.flatnonzero(np.diff(traces) > 1e-6):
            around, ends = grid[rise : rise + 2].copy(), traces[rise : rise + 2].copy()
            while around[1] - around[0] > _EDGE / 10:
                middle = around.mean(keepdims=True)
                (value,) = trace(middle)
                moved = int(value > ends.mean())
                around[moved], ends[moved] = middle[0], value
            poles.add(round(float(around[0]), 11))
    ordered = np.array(sorted(poles))
    return list(ordered[np.diff(ordered, prepend=-1.0) > 3 * _EDGE])


def _is_open(lead: Reservoir, low: float, high: float) -> bool:
    bands = lead.spectrum.bands
    return bool(((bands[:, 0] < low) & (high < bands[:, 1])).any())


def _modes_between(model: Model, low: float, high: float) -> list[UndampedMode]:
    """Between two band edges each lead is either open, or closed with a real self-energy."""
    closed = [lead for lead in model.reservoirs if not _is_open(lead, low, high)]
    opened = [lead.contacts for lead in model.reservoirs if _is_open(lead, low, high)]
    contacts = np.hstack([np.zeros((model.size, 0)), *opened])
    if not closed:
        values, vectors = model.center.normal_modes
        inside = (low**2 < values) & (values < high**2)
        return _with_nodes(values[inside], vectors[:, inside], contacts)

    def stiffness(frequency: float) -> Array:
        at = np.array([frequency])
        shifts = [lead.embed(lead.spectrum.self_energy(at)[0].real) for lead in closed]
        shifted: Array = model.stiffness + np.sum(shifts, axis=0)
        return shifted

    def detuning(frequency: float) -> Array:
        return np.linalg.eigvalsh(stiffness(frequency)) - frequency**2

    modes: list[UndampedMode] = []
    last = -1.0
    for branch in np.flatnonzero((detuning(low) > 0) & (detuning(high) < 0)):
        root = scipy.optimize.brentq(lambda w, n=branch: detuning(w)[n], low, high, xtol=1e-15)
        if abs(root - last) > 1e-11:
            values, vectors = np.linalg.eigh(stiffness(root))
            here = np.abs(values - root**2) < 1e-9
            modes += _with_nodes(values[here], vectors[:, here], contacts)
        last = root
    return modes


def _with_nodes(values: Array, vectors: Array, contacts: Array) -> list[UndampedMode]:
    """Return the mixtures of eigenvectors of equal frequency that the contacts do not feel."""
    modes = []
    splits = np.flatnonzero(np.diff(values) > 1e-12 * largest(values)) + 1
    for level, basis in zip(
        np.split(values, splits), np.split(vectors, splits, axis=1), strict=True
    ):
        if not level.size:
            continue
        at_contacts = np.vstack([contacts.T @ basis, np.zeros((level.size, level.size))])
        _, strengths, mixtures = np.linalg.svd(at_contacts, full_matrices=False)
        for mixture in mixtures[strengths <= _NODE * largest(contacts)]:
            modes.append(UndampedMode(float(np.sqrt(level[0])), basis @ mixture, not contacts.size))
    return modes
