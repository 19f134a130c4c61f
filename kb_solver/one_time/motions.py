"""The exact transient of a sudden coupling, from functions of one time.

The initial state is stationary without the coupling, so only the coupling starts the change:

    dρ/dt = X(t) Y(t)ᵀ + Y(t) X(t)ᵀ

For each channel, X holds the motion after a kick of the center and after a kick of the lead, and Y
the motion under the lead's noise correlation and from the center's own <uu>. All four come from
G(ω + iη) by FFT, in O(n log n). The commutator is constant, so only Re ρ is integrated.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.special import roots_legendre

from junction.model import Model
from junction.numerics.arrays import Array, batches
from junction.numerics.inversion import BromwichLine
from junction.response.green import Green
from junction.results.trajectory import Trajectory
from junction.runtime.progress import track

_PIECE = 24  # grid points that one Gauss rule covers, at most


class Motions:
    """X and Y on a uniform grid. Their rows are u, p, the forces f and df/dt."""

    def __init__(self, model: Model, end: float, accuracy: float) -> None:
        self._model, self._digits = model, -math.log(accuracy)
        self._top = model.top_frequency
        self._half_width = math.ceil(4 * self._digits / np.pi)
        count = int(end * 2 * self._top / np.pi) + self._half_width + 3
        line = BromwichLine(self._top, count * np.pi / (2 * self._top), accuracy)
        self._spacing = line.spacing

        size, channels = model.contacts.shape
        transforms = self._transforms(line.frequencies)
        parity = np.repeat([-1.0, 1.0], 2 * channels)  # X is odd in time, Y is even
        self._samples = np.empty((count, 2 * (size + channels), 4 * channels))
        self._parity = np.empty(self._samples.shape[1:])
        for row in range(size + channels):
            value, rate = (row, size + row) if row < size else (size + row, size + channels + row)
            self._parity[value], self._parity[rate] = parity, -parity
            transform = np.ascontiguousarray(transforms[:, row].T)
            both = np.array([transform, -1j * line.frequencies * transform])
            signs = self._parity[[value, rate], :, None]
            self._samples[:, [value, rate]] = line.on_grid(both, signs, count).transpose(2, 0, 1)

    def _transforms(self, frequencies: Array) -> Array:
        """Return the transforms of u and f, shape (frequencies, N + r, 4r)."""
        model = self._model
        size, count = model.contacts.shape
        green = Green(model)
        self_energies = green.self_energies(frequencies)
        memory, noise = np.zeros((2, frequencies.size, count, count), complex)
        for lead, own, values in zip(model.reservoirs, model.channels, self_energies, strict=True):
            memory[:, own, own] = values
            noise[:, own, own] = lead.spectrum.noise_transform(
                frequencies, values, lead.temperature
            )
        thermal = model.initial_state().real[:size, :size] @ model.contacts
        vectors = np.hstack([model.contacts, thermal])

        transforms = np.empty((frequencies.size, size + count, 4 * count), complex)
        for part in track(list(batches(frequencies.size, size**2 + 4 * vectors.size)), "G(ω)"):
            z = frequencies[part]
            solved = green.apply(z, [values[part] for values in self_energies], vectors)
            kicked, released = -solved[..., :count], 1j * z[:, None, None] * solved[..., count:]
            moved = np.concatenate(
                [kicked, -kicked @ memory[part], kicked @ noise[part], released], 2
            )
            force = -memory[part] @ (model.contacts.T @ moved)
            force[..., count : 2 * count] -= memory[part]
            force[..., 2 * count : 3 * count] += noise[part]
            transforms[part, :size], transforms[part, size:] = moved, force
        return transforms

    def integrate(self, times: Array, length: int) -> Iterator[Trajectory]:
        """Yield the trajectory in pieces of ``length`` times."""
        model = self._model
        centre, channels = model.kicks.shape
        initial = model.initial_state()
        total = np.zeros((centre + 2 * channels, centre))
        now = 0.0
        for first in track(range(0, times.size, length), "ρ(t)"):
            chosen = times[first : first + length]
            rho = np.empty((chosen.size, centre, centre), complex)
            forces = np.empty((chosen.size, 2 * channels, centre))
            for number, time in enumerate(chosen):
                pieces = math.ceil((time - now) / (_PIECE * self._spacing))
                for piece in range(pieces):
                    total += self._integral(
                        now + (time - now) * piece / pieces, (time - now) / pieces
                    )
                rho[number] = initial + total[:centre] + total[:centre].T
                forces[number], now = total[centre:], time
            yield Trajectory(rho, forces[:, :channels], forces[:, channels:])

    def _integral(self, start: float, length: float) -> Array:
        """Return ∫ X Yᵀ for the rows of φ, and ∫ (X Yᵀ + Y Xᵀ) for those of the forces."""
        points, weights = _gauss_rule(_nodes_for(self._top * length, self._digits))
        values = self._interpolate(start + length * points)
        values *= np.sqrt(length * weights)[:, None, None]
        x, y = (half.swapaxes(0, 1).reshape(values.shape[1], -1) for half in np.split(values, 2, 2))
        centre = 2 * self._model.size
        product: Array = x @ y[:centre].T
        product[centre:] += y[centre:] @ x[:centre].T
        return product

    def _interpolate(self, times: Array) -> Array:
        """A sinc with a Gaussian window will do, since the grid is twice as fine as needed."""
        positions = times / self._spacing
        low, high = int(positions[0]) - self._half_width, int(positions[-1]) + self._half_width + 2
        distances = positions[:, None] - np.arange(low, high)
        weights = np.sinc(distances) * np.exp(-np.pi / (4 * self._half_width) * distances**2)
        before = max(0, -low)
        values = np.tensordot(weights[:, before:], self._samples[low + before : high], 1)
        if before:
            mirrored = np.ascontiguousarray(weights[:, before - 1 :: -1])
            values += np.tensordot(mirrored, self._samples[1 : before + 1], 1) * self._parity
        return values


def _nodes_for(phase: float, digits: float) -> int:
    """Return how many Gauss nodes integrate e^{2iφx} on [0, 1] to the given digits."""
    nodes = 1
    while 2 * nodes * math.log(4 * nodes / (math.e * phase + 1e-300)) < digits:
        nodes += 1
    return nodes


@cache
def _gauss_rule(nodes: int) -> tuple[Array, Array]:
    points, weights = roots_legendre(nodes)
    return (points + 1) / 2, weights / 2
