"""The exact transient of a sudden coupling, from functions of one time.

The initial state is stationary without the coupling, so only the coupling starts the change:

    dρ/dt = X(t) Y(t)ᵀ + Y(t) X(t)ᵀ

For each channel, X holds the motion after a kick of the center and after a kick of the lead, and Y
the motion under the lead's noise correlation and from the center's own <uu>. A coupled start has
only the first of each, with the change of the noise. The junction's ``kick`` adds its own motion to
X, and the slope of that to Y. All come from G(ω + iη) by FFT, in O(n log n). The commutator is
constant, so only Re ρ is integrated.
"""

import math
import mmap
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import scipy
from scipy.special import roots_legendre

from junction.model import Model
from junction.numerics.arrays import Array, batches
from junction.numerics.inversion import BromwichLine
from junction.response.green import Green
from junction.runtime.progress import track
from junction.runtime.threads import in_threads
from junction.states.trajectory import Trajectory

_PIECE = 24  # grid points that one Gauss rule covers, at most
_BLOCK = 96  # grid points that are held, and freed, together
_PARITIES = (-1.0, 1.0)  # X is odd in time, Y is even


class Motions:
    """X and Y on a uniform grid, for the forces f and for the displacements of some ``sites``.

    Momenta and df/dt are their slopes. Each is a list of blocks of times, of shape
    (times, columns, sites + channels).
    """

    def __init__(self, model: Model, end: float, accuracy: float, sites: Array) -> None:
        self._model, self._digits, self._sites = model, -math.log(accuracy), sites
        self._top = model.top_frequency
        self._half_width = math.ceil(4 * (self._digits + 2) / np.pi)
        count = int(end * 2 * self._top / np.pi) + self._half_width + 3
        line = BromwichLine(self._top, count * np.pi / (2 * self._top), accuracy)
        self._spacing, rows = line.spacing, sites.size + model.shape[1]
        self._threads = None if rows > 60 else 1
        transforms = _Transforms(model, line, sites)
        self._block = _BLOCK if rows > 60 else 50 * _BLOCK
        self._blocks: list[list[Any]] = [
            [
                _returnable((min(self._block, count - first), columns, rows))
                for first in range(0, count, self._block)
            ]
            for columns in transforms.columns
        ]

        def invert(part: slice) -> None:
            for blocks, transform, parity in zip(
                self._blocks, transforms.of_rows(part), _PARITIES, strict=True
            ):
                values = line.on_grid(transform, parity, count).mT
                for number, block in enumerate(blocks):
                    block[..., part] = values[number * self._block :][: self._block]

        parts = batches(rows, line.frequencies.size * sum(transforms.columns), 2**20)
        list(in_threads(invert, parts, self._threads))

    def integrate(self, times: Array, length: int) -> Iterator[Trajectory]:
        """Yield the trajectory of the sites in pieces of ``length`` times. It can be done once."""
        size, channels = self._sites.size, self._model.shape[1]
        phase_sites = np.concatenate([self._sites, self._model.size + self._sites])
        initial = self._model.initial_state()[np.ix_(phase_sites, phase_sites)]
        spans = []
        for start, stop in pairwise([0.0, *times]):
            cuts = np.linspace(
                start, stop, max(1, math.ceil((stop - start) / (_PIECE * self._spacing))) + 1
            )
            spans += [(low, high, high == stop) for low, high in pairwise(cuts)]
        integrals = zip(spans, in_threads(self._integrals, spans, self._threads), strict=True)
        total, freed = np.zeros((3, size + channels, size + channels)), 0
        for first in track(range(0, times.size, length), "ρ(t)"):
            count = min(length, times.size - first)
            rho = np.empty((count, 2 * size, 2 * size), complex)
            forces = np.empty((2, count, channels, 2 * size))
            for number in range(count):
                boundary = None
                while boundary is None:
                    (_, now, _), (change, boundary) = next(integrals)
                    total += change
                # By parts, ∫ X Y'ᵀ is X Yᵀ less ∫ X' Yᵀ.
                uu, pp, pu = (
                    total[0] + total[0].T,
                    total[2] + total[2].T,
                    total[1] - total[1].T + boundary.T,
                )
                values, slopes = (
                    np.hstack([uu[:, :size], pu[:size].T]),
                    np.hstack([pu[:, :size], pp[:, :size]]),
                )
                rho[number] = initial
                rho[number, :size].real += values[:size]
                rho[number, size:].real += slopes[:size]
                forces[:, number] = values[size:], slopes[size:]
                while (freed + 1) * self._block < now / self._spacing - self._half_width - 1:
                    for blocks in self._blocks:
                        blocks[freed] = None
                    freed += 1
            yield Trajectory(rho, forces[0], forces[1])

    def _integrals(self, span: tuple[float, float, bool]) -> tuple[Array, Array | None]:
        """Return ∫ of X Yᵀ, X' Yᵀ and X' Y'ᵀ over a span, and X Yᵀ at its end if that is wanted."""
        start, stop, wanted = span
        points, weights = _gauss_rule(_nodes_for(self._top * (stop - start), self._digits))
        roots = np.sqrt((stop - start) * weights)[:, None]
        low, values, slopes = self._weights(np.append(start + (stop - start) * points, stop))
        together = np.vstack([roots * values[:-1], roots * slopes[:-1], values[-1:]])
        x, y = (self._interpolated(kind, low, together) for kind in (0, 1))
        (xu, xp), (yu, yp) = (factor[:-1].reshape(2, -1, factor.shape[-1]) for factor in (x, y))
        change = np.empty((3, x.shape[-1], x.shape[-1]))
        for target, left, right in zip(change, (xu, xp, xp), (yu, yu, yp), strict=True):
            np.matmul(left.T, right, out=target)
        return change, x[-1].T @ y[-1] if wanted else None

    def _weights(self, times: Array) -> tuple[int, Array, Array]:
        """Return the first grid point that counts, and the weights of values and of slopes.

        A sinc with a Gaussian window will do, since the grid is twice as fine as needed.
        """
        positions = times / self._spacing
        low, high = int(positions[0]) - self._half_width, int(positions[-1]) + self._half_width + 2
        x, narrowing = positions[:, None] - np.arange(low, high), np.pi / (4 * self._half_width)
        window, sinc = np.exp(-narrowing * x**2), np.sinc(x)
        slope = -np.pi * np.sign(x) * scipy.special.spherical_jn(1, np.pi * np.abs(x))
        return low, sinc * window, (slope - 2 * narrowing * x * sinc) * window / self._spacing

    def _interpolated(self, kind: int, low: int, weights: Array) -> Array:
        if low < 0:  # before t = 0 the grid is its own mirror image
            mirrored, weights, low = weights[:, -low - 1 :: -1], weights[:, -low:].copy(), 0
            weights[:, 1 : 1 + mirrored.shape[1]] += _PARITIES[kind] * mirrored
        number, first = divmod(low, self._block)
        blocks, total, done = self._blocks[kind], None, 0
        while done < weights.shape[1]:
            block = blocks[number][first : first + weights.shape[1] - done]
            flat, block_weights = (
                block.reshape(len(block), -1),
                weights[:, done : done + len(block)],
            )
            if total is None:
                total = block_weights @ flat
            else:
                total += block_weights @ flat
            number, first, done = number + 1, 0, done + len(block)
        assert total is not None
        return np.reshape(total, (len(weights), *block.shape[1:]))


class _Transforms:
    """The Laplace transforms of X and Y. Their rows are made on demand, from one solve."""

    def __init__(self, model: Model, line: BromwichLine, sites: Array) -> None:
        (size, count), frequencies = model.shape, line.frequencies
        green, self._size, self._slope = Green(model), sites.size, -1j * frequencies[:, None, None]
        released = (
            model.contacts[:, :0]
            if model.coupled
            else model.thermal_state().real[:size, :size] @ model.contacts
        )
        struck = model.contacts[:, :0] if model.impulses is None else model.impulses
        vectors = np.hstack([model.contacts, released, struck])
        self._bounds = [count, count + released.shape[1]]
        noisy = [lead.steps for lead in model.reservoirs]
        self._noisy = np.repeat(noisy, [lead.contacts.shape[1] for lead in model.reservoirs])
        self.columns = (vectors.shape[1] - np.count_nonzero(~self._noisy),) * 2
        self._solved = np.empty((frequencies.size, sites.size + count, vectors.shape[1]), complex)
        self._memory, noise = np.zeros((2, frequencies.size, count, count), complex)

        def solve(chosen: Array) -> None:
            z, part = frequencies[chosen], slice(chosen[0], chosen[-1] + 1)
            self_energies = green.self_energies(z)
            for channels, values in zip(model.channels, self_energies, strict=True):
                self._memory[part, channels, channels] = values
            moved = -green.apply(z, self_energies, vectors)
            self._solved[part, : sites.size] = moved[:, sites]
            self._solved[part, sites.size :] = -self._memory[part] @ (model.contacts.T @ moved)
            # The lead's own kick and noise act on its force directly.
            self._solved[part, sites.size :, :count] += np.eye(count)

        green.in_batches(solve, np.arange(frequencies.size))
        for lead, channels in zip(model.reservoirs, model.channels, strict=True):
            noise[:, channels, channels] = lead.noise_transform(
                frequencies, self._memory[:, channels, channels], line.span, line.accuracy
            )
        self._noise = noise if all(noisy) else noise[..., self._noisy]

    def of_rows(self, rows: slice) -> tuple[Array, Array]:
        """Return X and Y, each of shape (frequencies, rows, columns)."""
        kicked, released, struck = np.split(self._solved[:, rows], self._bounds, axis=2)
        count = self._bounds[0]
        direct = np.eye(self._size + count, count, -self._size)[rows]
        echoed = -kicked @ self._memory[..., : released.shape[2]]
        x = [(kicked - direct)[..., self._noisy], echoed, struck]
        y = [kicked @ self._noise, self._slope * released, self._slope * struck]
        return np.concatenate(x, axis=2), np.concatenate(y, axis=2)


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


def _returnable(shape: tuple[int, ...]) -> Array:
    """Return an array whose memory goes back to the system when freed, as malloc's may not."""
    count = math.prod(shape)
    return (
        np.frombuffer(mmap.mmap(-1, 8 * count), float).reshape(shape)
        if count > 2**18
        else np.empty(shape)
    )
