"""Columns t' of the plane that remember the terms' coordinates x(s): the O(n³) work.

Rows and columns are both ordered by panel, then channel, then node. A column's collision term on a
new panel is a sum over the stored rows, so for a block of columns it is a matrix product.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from junction.numerics.arrays import Array, batches
from kb_solver.two_time.history import ColumnStep, advance_columns
from kb_solver.two_time.panel import NODES

_TILE = 480
_NEGLIGIBLE = 1e-17


@dataclass(frozen=True)
class ForcedStep:
    """The step of a column across a panel, and its answer to a collision term J of the terms.

    A state is (x at the nodes, φ, the leads' memory). On the way in, the first part is J.
    """

    free: ColumnStep
    displacement: Array
    collision: Array
    """Of the leads."""
    state: Array

    @classmethod
    def of(cls, step: ColumnStep, leads: int) -> "ForcedStep":
        """Rearrange the step of all channels, of which only the first ``leads`` have a memory."""
        own, width = leads * NODES, len(step.feed) * NODES
        transfer = np.delete(step.transfer, slice(own, width), axis=0)
        free = step._replace(
            transfer=transfer, feed=step.feed[:leads], feed_start=step.feed_start[:leads]
        )
        size, terms = transfer.shape[1] - own, width - own
        unit = np.eye(size + leads * step.feed.shape[1], terms)
        collision = advance_columns(unit, free)[size:]
        return cls(free, unit[:terms], collision, unit[terms:])


class Columns:
    """Columns of F and S, with their past.

    Attributes
    ----------
    states : (2, state, columns)
    born : (columns,)
        The first row of the panel in which each began.
    history : (2, terms·nodes, columns)
        The part of J that comes from earlier panels.
    displacement : (2, terms·nodes, columns)
        x on the present panel.
    """

    def __init__(self, state: int, terms: int, room: tuple[int, int], precision: Any) -> None:
        self.states, self.born, self._terms = np.zeros((2, state, 0)), np.zeros(0, int), terms
        self.history: Array = np.zeros((2, terms, 0))
        self._store: Array = np.zeros((3, *room), precision)
        self._top = self._left = self._rows = 0

    @property
    def past(self) -> Array:
        """F, D^R and D^A between each row and column, with the weights of the integrals over s."""
        return self._store[
            :, self._top : self._top + self._rows, self._left : self._left + self.born.size
        ]

    def advance(self, step: ForcedStep) -> None:
        """Step all columns as if J were zero, and guess ``history`` from the last at equal lag."""
        self._step, terms = step, self._terms
        self.states[:, :terms] = 0.0
        self._free = (
            np.array([advance_columns(own, step.free)[terms:] for own in self.states])
            if self.born.size
            else np.zeros((2, len(step.free.transfer) - terms - len(step.collision), 0))
        )
        known = min(self.born.size, self.history.shape[-1])
        guess = np.zeros((2, terms, self.born.size), self._store.dtype)
        guess[..., self.born.size - known :] = self.history[..., self.history.shape[-1] - known :]
        self.history = guess
        self._driven: Array | None = None

    def respond(self, local: Array, closure: Array) -> None:
        """Solve J = ``history`` + ``local`` x, where ``closure`` is (1 − (dx/dJ) local)⁻¹."""
        if self._driven is None:
            self._driven = self._step.displacement.astype(self.history.dtype) @ self.history
            self._driven += self.states[:, : self._terms]
        self.displacement: Array = closure.astype(self.history.dtype) @ self._driven
        self._local = local.astype(self.history.dtype)

    def summed(self, weights: Array) -> Array:
        """Return ``inputs() @ weights``, at less cost."""
        terms = self.history @ weights + self._local @ (self.displacement @ weights)
        found = np.concatenate([self._free @ weights, terms], axis=1)
        found[:, -self._terms - len(self._step.collision) : -self._terms] += (
            self._step.collision @ terms
        )
        return found

    def inputs(self) -> Array:
        """Return φ at the start of the panel and I of all channels, shape (2, 2N + r·nodes, ·)."""
        size = self._free.shape[1]
        found = np.empty((2, size + self._terms, self.born.size))
        found[:, :size] = self._free
        found[:, size:] = self._local @ self.displacement + self.history
        found[:, size - len(self._step.collision) : size] += self._step.collision @ found[:, size:]
        return found

    def products(self, kernel: Array) -> list[Callable[[], None]]:
        """Return the independent pieces of work that fill ``history``, given (Π^R, Re C)."""
        past, count, self._driven = self.past, self.born.size, None

        def tile(part: slice) -> None:
            # D^R and D^A each fill only a triangle.
            first, last = (
                max(0, self.born[part.start]),
                max(0, self.born[part.stop - 1] + self._terms),
            )
            self.history[0, :, part] = (
                kernel[0] @ past[0, :, part] + kernel[1, :, :last] @ past[2, :last, part]
            )
            self.history[1, :, part] = kernel[0, :, first:] @ past[1, first:, part]

        return [
            partial(tile, part)
            for part in batches(count, 1, -(-count // (2 * max(1, count // (2 * _TILE)))))
        ]

    def finish(self, inputs: Array, weights: Array) -> None:
        """End the panel; its rows are kept with their ``weights``, unless there are none."""
        self.states[:, self._terms :] += self._step.state @ inputs[:, -self._terms :]
        if weights.size:
            self._grow(self._terms, 0)
            self.past[:2, -self._terms :] = _flushed(weights[:, None] * self.displacement)

    def append(self, states: Array, past: Array) -> None:
        """Add the columns that began in the panel just finished."""
        states = np.pad(
            states[:, : self.states.shape[1] - self._terms], ((0, 0), (self._terms, 0), (0, 0))
        )
        self._grow(0, count := states.shape[-1])
        self.states = np.concatenate([self.states, states], axis=2)
        self.born = np.append(self.born, np.full(count, self._rows - self._terms))
        self.past[..., -count:] = _flushed(past)

    def forget(self, rows: int, columns: int = 0) -> None:
        """Drop the oldest rows and columns."""
        self._top, self._left, self._rows = (
            self._top + rows,
            self._left + columns,
            self._rows - rows,
        )
        self.states, self.born = (
            np.ascontiguousarray(self.states[..., columns:]),
            self.born[columns:] - rows,
        )

    def mix(self, mixture: Array) -> None:
        """Put mixtures of the first columns in place of the last ones among them."""
        old, new = mixture.shape
        self.states[..., old - new : old] = self.states[..., :old] @ mixture
        self.past[:2, :, old - new : old] = _flushed(
            self.past[:2, :, :old] @ mixture.astype(self._store.dtype)
        )
        self.forget(0, old - new)

    def saved(self) -> dict[str, Array]:
        return {
            "states": self.states,
            "born": self.born,
            "history": self.history,
            "past": self.past,
        }

    def restore(self, states: Array, born: Array, history: Array, past: Array) -> None:
        self.born = np.zeros(0, int)
        self._grow(*past.shape[1:])
        self.states, self.born, self.history = states, born, history
        self.past[:] = past

    def _grow(self, rows: int, columns: int) -> None:
        live = self.past
        needed = np.add(live.shape[1:], (rows, columns))
        if (needed + np.array([self._top, self._left]) > self._store.shape[1:]).any():
            room = np.where(needed > self._store.shape[1:], needed * 5 // 4, self._store.shape[1:])
            self._store, self._top, self._left = np.zeros((3, *room), live.dtype), 0, 0
            self.past[:] = live
        self._rows += rows


def _flushed(values: Array) -> Array:
    return np.where(np.abs(values) > _NEGLIGIBLE, values, 0.0)
