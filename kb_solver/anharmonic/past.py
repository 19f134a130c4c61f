"""P between the terms at all earlier times, and the history integrals over it: the O(n³) work.

Times s and t' are both ordered by panel, then term, then node. The *past* of a column t' is F, D^R
and D^A between it and each s. Its collision term on a new panel is their sum with the scattering
kernel, so for a tile of columns it is a matrix product. Threads share the tiles.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from junction.anharmonic import taper
from junction.numerics.arrays import Array, largest
from junction.numerics.quadrature.gauss import GaussRule
from junction.runtime.threads import ThreadTeam
from kb_solver.anharmonic.columns import ForcedStep, TermColumns
from kb_solver.anharmonic.self_energy import PanelSelfEnergy, scattering_kernel
from kb_solver.anharmonic.store import Store, flushed
from kb_solver.two_time.panel import COARSE, NODES

_TILE = 320
_SMALLEST_TILE = 96


@dataclass(frozen=True)
class StoredPanel:
    """What one panel adds to the past; n is the terms times its stored nodes.

    Attributes
    ----------
    states : (2, state, n)
    nodes : (4, n)
        The time, the weight in an integral, v and g4.
    within : (3, n, n)
        The past of its columns in the panel itself, where D^R and D^A begin between the nodes.
    of_leads : (3, n, sums)
        Its rows in the past of the leads' sums.
    """

    states: Array
    nodes: Array
    within: Array
    of_leads: Array


class Tile(TermColumns):
    """The columns of a few panels, and their rows in the past of the leads' sums."""

    def __init__(
        self, panel: StoredPanel, first: int, room: int, width: int, precision: Any
    ) -> None:
        super().__init__(panel.states[..., :0], width, precision)
        self.first, self.nodes = first, panel.nodes[:, :0]
        self.of_leads: Array = panel.of_leads[:, :0].astype(precision)
        self.near: Array = np.zeros((3, room, room), precision)
        """The past of these columns at their own times."""

    @property
    def place(self) -> slice:
        return slice(self.first, self.first + len(self))

    def extend(self, panel: StoredPanel, packed: Array) -> None:
        old, new = self.place, slice(self.place.stop, self.place.stop + panel.nodes.shape[1])
        near, count = self.near[:, : new.stop - old.start, : new.stop - old.start], len(self)
        near[0, count:, :count], near[0, :count, count:] = packed[new, old], packed[new, old].T
        near[1, count:, :count], near[2, :count, count:] = packed[old, new].T, packed[old, new]
        near[:, count:, count:] = flushed(panel.within)
        self.append(panel.states)
        self.nodes = np.hstack([self.nodes, panel.nodes])
        self.of_leads = np.concatenate(
            [self.of_leads, flushed(panel.of_leads)], axis=1, dtype=self.precision
        )

    def integrals(self, packed: Array, kernel: Array) -> Array:
        """Return ``history``, given the weighted (Π^R, Re C) of shape (2, s, W)."""
        place, (memory, noise) = self.place, kernel
        before, after, near = (
            slice(place.start),
            slice(place.stop, None),
            self.near[:, : len(self), : len(self)],
        )
        # BLAS is 1.5 times as fast when the shortest axis comes last.
        even = near[0].T @ memory[place] + near[2].T @ noise[place]
        odd = near[1].T @ memory[place]
        if place.start:
            even += packed[place, before] @ memory[before]
            even += packed[before, place].T @ noise[before]
        if place.stop < len(packed):
            even += packed[after, place].T @ memory[after]
            odd += packed[place, after] @ memory[after]
        return np.array([even.T, odd.T])


class StoredPast:
    """The terms' own columns, for ``memory`` back, at the ``nodes`` of about that many ``panels``.

    F is symmetric and S antisymmetric, so one matrix holds F below its diagonal and S above.

    Attributes
    ----------
    rule
        Of the stored nodes. A Gauss rule has twice the order of the polynomials through its nodes,
        so the integrals over s can do with fewer than the stepper.
    thinning : (n, terms·NODES)
        From the stepper's nodes to those.
    kernel : (2, s, terms·NODES)
        Π^R and Re C between each earlier time and the present panel, with the weights of s.
    """

    def __init__(
        self, terms: int, nodes: int, panels: int, memory: float | None, precision: Any
    ) -> None:
        self._memory, self._precision = memory, precision
        self.rule = GaussRule(nodes)
        self.thinning: Array = np.kron(np.eye(terms), COARSE.interpolation(self.rule.nodes))
        self.span, self._width = span, width = self.thinning.shape
        # Only whole tiles are forgotten, so each must be short beside the memory time.
        wanted = _TILE if memory is None else min(_TILE, max(_SMALLEST_TILE, panels * span // 8))
        self._tile = span * max(1, min(panels, wanted // span))
        self.room = panels * span + (0 if memory is None else self._tile)
        self._packed = Store((self.room, self.room), precision)
        self.tiles: list[Tile] = []
        self.kernel: Array = np.zeros((2, 0, width), precision)
        self.team = ThreadTeam(1)

    def __len__(self) -> int:
        return self.tiles[-1].place.stop if self.tiles else 0

    def begin(
        self, step: ForcedStep, times: Array, self_energy: PanelSelfEnergy
    ) -> tuple[Array, Array]:
        """Guess the panel; return the kernel's cumulants, and the columns ``summed`` with it."""
        # At equal lag, the history is close to that of the panel before.
        known = np.concatenate([tile.history for tile in self.tiles], axis=2)
        guess = np.zeros((2, self._width, len(self)), self._precision)
        count = min(known.shape[2], len(self))
        guess[..., len(self) - count :] = known[..., known.shape[2] - count :]
        self.kernel = np.empty((2, len(self), self._width), self._precision)
        answer, vertices = self._answer(self_energy), self_energy.vertices
        self._fading: dict[int, Array] = {}

        def work(tile: Tile) -> tuple[Array, Array]:
            tile.advance(step)
            tile.remember(guess[..., tile.place])
            tile.respond(*answer)
            self._fading[tile.first] = tile.nodes[1] * taper(
                times[:, None] - tile.nodes[0], self._memory
            )
            return self._scatter(tile, vertices), tile.summed(self.kernel[:, tile.place])

        cumulants, summed = zip(*self.team.map(work, self.tiles), strict=True)
        return np.sum(cumulants, axis=0), np.sum(summed, axis=0)

    def renew_kernel(self, self_energy: PanelSelfEnergy) -> tuple[Array, float]:
        """Return the new kernel's cumulants, and by how much x has changed since the last."""
        answer, vertices = self._answer(self_energy), self_energy.vertices

        def work(tile: Tile) -> tuple[Array, float]:
            before = tile.displacement
            tile.respond(*answer)
            return self._scatter(tile, vertices), largest(tile.displacement - before)

        cumulants, changes = zip(*self.team.map(work, self.tiles), strict=True)
        return np.sum(cumulants, axis=0), float(np.max(changes))

    def integrate(self) -> tuple[Array, Array]:
        """Renew the histories; return that of the leads' sums, and the columns ``summed``."""
        packed = self._packed.live

        def work(tile: Tile) -> tuple[Array, Array]:
            kernel = self.kernel[:, tile.place]
            tile.remember(tile.integrals(packed, self.kernel))
            return passive_integrals(tile.of_leads, kernel), tile.summed(kernel)

        history, summed = zip(*self.team.map(work, self.tiles), strict=True)
        return np.sum(history, axis=0), np.sum(summed, axis=0)

    def finish(self, readers: Array, moments: Array, decay: Array) -> list[Array]:
        """End the panel, and return each tile's inputs.

        ``readers`` takes inputs to each lead's coordinates at the nodes. Their ``moments`` are
        added to the leads' sums, after these have faded by ``decay``.
        """
        count = len(self)
        self._packed.grow(self.span, self.span)
        thinning = self.thinning.astype(self._precision)
        packed, single = self._packed.live, np.result_type(self._precision, np.complex64)
        moments, decay = moments.astype(single).view(self._precision), decay.astype(single)

        def work(tile: Tile) -> Array:
            inputs, (even, odd) = tile.finish(), flushed(thinning @ tile.displacement)
            packed[count:, tile.place], packed[tile.place, count:] = even, odd.T
            tile.of_leads.view(single)[:] *= decay
            read = (inputs.mT @ readers).astype(self._precision).reshape(-1, NODES)
            tile.of_leads[::2] += (read @ moments).reshape(2, len(tile), -1)
            tile.of_leads = flushed(tile.of_leads)
            return inputs

        return self.team.map(work, self.tiles)

    def append(self, panel: StoredPanel) -> None:
        if not self.tiles or len(self.tiles[-1]) == self._tile:
            self.tiles.append(Tile(panel, len(self), self._tile, self._width, self._precision))
        self.tiles[-1].extend(panel, self._packed.live)

    def forget(self, time: float) -> None:
        """Drop the tiles that lie more than the memory before ``time``."""
        while (
            self._memory is not None
            and self.tiles
            and self.tiles[0].nodes[0, -1] < time - self._memory
        ):
            count = len(self.tiles.pop(0))
            self._packed.forget(count, count)
            for tile in self.tiles:
                tile.first -= count

    def saved(self) -> dict[str, Array]:
        """Return arrays that do not depend on the size of the tiles."""
        panels = [
            StoredPanel(
                tile.states[..., block],
                tile.nodes[:, block],
                tile.near[:, block, block],
                tile.of_leads[:, block],
            )
            for tile in self.tiles
            for block in (slice(n, n + self.span) for n in range(0, len(tile), self.span))
        ]
        return {"packed": self._packed.live} | {
            name: np.array([getattr(panel, name) for panel in panels])
            for name in StoredPanel.__annotations__
        }

    def restore(self, arrays: dict[str, Array]) -> None:
        self._packed.grow(*arrays["packed"].shape)
        self._packed.live[:] = arrays["packed"]
        for parts in zip(*(arrays[name] for name in StoredPanel.__annotations__), strict=True):
            self.append(StoredPanel(*parts))

    def _answer(self, self_energy: PanelSelfEnergy) -> tuple[Array, Array]:
        return self_energy.local.astype(self._precision), self_energy.closure().astype(
            self._precision
        )

    def _scatter(self, tile: Tile, vertices: Array) -> Array:
        kernel, cumulants = scattering_kernel(
            tile.displacement,
            vertices,
            *tile.nodes[2:],
            self._fading[tile.first],
            np.ones((1, len(tile))),
        )
        self.kernel[:, tile.place] = kernel.mT
        return cumulants


def passive_integrals(past: Array, kernel: Array) -> Array:
    """Return the ``history`` of columns that scatter nothing themselves, from their whole past."""
    history = past[:2].mT @ kernel[0]
    history[0] += past[2].T @ kernel[1]
    return np.asarray(history.mT)
