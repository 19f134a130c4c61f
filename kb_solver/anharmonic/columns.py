"""Columns t' of the plane on the present panel, forced by the terms' collision term J.

Their coordinates x on the panel, and J, are ordered by term and then by node.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from junction.numerics.arrays import Array
from kb_solver.two_time.history import ColumnStep, advance_columns
from kb_solver.two_time.operators import PanelOperators
from kb_solver.two_time.panel import NODES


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
    unforced: Array
    """φ at the start and the leads' collision term → x, if J is zero."""

    @classmethod
    def of(cls, operators: PanelOperators, leads: int) -> "ForcedStep":
        """Rearrange the step of all channels, of which only the first ``leads`` have a memory."""
        step, motion = operators.column_step, operators.motion
        of_leads, width = leads * NODES, len(step.feed) * NODES
        transfer = np.delete(step.transfer, slice(of_leads, width), axis=0)
        free = step._replace(
            transfer=transfer, feed=step.feed[:leads], feed_start=step.feed_start[:leads]
        )
        size, terms = transfer.shape[1] - of_leads, width - of_leads
        unit = np.eye(size + leads * step.feed.shape[1], terms)
        collision = advance_columns(unit, free)[size:]
        pushed = motion.contacts[..., leads:].mT @ motion.response[:NODES, :, :of_leads]
        unforced = np.hstack(
            [operators.probe[of_leads:], -pushed.swapaxes(0, 1).reshape(terms, of_leads)]
        )
        return cls(free, unit[:terms], collision, unit[terms:], unforced)

    def inputs(self, free: Array, forcing: Array) -> Array:
        """Return φ at the start and I of all channels, from their ``free`` values and J."""
        stacked, size = np.concatenate([free, forcing], axis=-2), free.shape[-2]
        stacked[..., size - len(self.collision) : size, :] += (
            self.collision @ stacked[..., size:, :]
        )
        return stacked

    def solved(self, given: Array, local: Array, closure: Array) -> Array:
        """Return ``inputs`` for the free values, and the history from ``TermColumns.summed``."""
        free, history = np.split(given, [self.unforced.shape[1]])
        moved = closure @ (self.unforced @ free + self.displacement @ history)
        return self.inputs(free, history + local @ moved)


class TermColumns:
    """Columns of F and S.

    Attributes
    ----------
    states : (2, state, columns)
    history : (2, terms·nodes, columns)
        The part of J that comes from earlier panels.
    displacement : (2, terms·nodes, columns)
        x on the present panel.
    """

    def __init__(self, states: Array, width: int, precision: Any) -> None:
        self.states, self.width, self.precision = states, width, precision
        self.history: Array = np.zeros((2, width, len(self)), precision)

    def __len__(self) -> int:
        return int(self.states.shape[-1])

    def advance(self, step: ForcedStep) -> None:
        """Step as if J were zero."""
        self._step, width = step, self.width
        self.states[:, :width] = 0.0
        self._free = np.array([advance_columns(state, step.free)[width:] for state in self.states])
        self._unforced = self.states[:, :width].astype(self.precision)
        self._rough = self._free.astype(self.precision, copy=False)

    def remember(self, history: Array) -> None:
        """Take a new ``history``."""
        self.history = history
        self._driven = self._step.displacement.astype(self.precision) @ history + self._unforced

    def respond(self, local: Array, closure: Array) -> None:
        """Solve J = ``history`` + ``local`` x, where ``closure`` is (1 − (dx/dJ) local)⁻¹."""
        self.displacement: Array = closure.astype(self.precision, copy=False) @ self._driven
        self._local = local.astype(self.precision, copy=False)

    def summed(self, weights: Array) -> Array:
        """Return the free values and the history of Σ over F, S and columns, with ``weights``."""
        parts = np.concatenate([self._rough @ weights, self.history @ weights], axis=1)
        return np.asarray(parts.sum(axis=0, dtype=float))

    def inputs(self) -> Array:
        """Return φ at the start of the panel and I of all channels, shape (2, 2N + r·nodes, ·)."""
        return self._step.inputs(self._free, self._local @ self.displacement + self.history)

    def finish(self) -> Array:
        """End the panel, and return ``inputs()``."""
        inputs = self.inputs()
        self.states[:, self.width :] += self._step.state @ inputs[:, -self.width :]
        return inputs

    def append(self, states: Array) -> None:
        """Add columns that began in the panel just finished."""
        self.states = np.concatenate([self.states, states], axis=2)
