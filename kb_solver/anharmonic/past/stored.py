"""P between the terms at earlier times, and the history integrals over it.

The *past* of a column t' is F, D^R and D^A between it and each earlier time s, of the shape
(3, s, columns). Its J on a new panel is the product of that with the scattering kernel.

Kept whole, this costs t³. But far from the diagonal P has a low rank, P(t, t') = y(t) B(t')ᵀ, and
all columns obey one linear equation. So the *far* columns are replaced by their few mixtures y
with the ``basis`` B, which are stepped like any column. Only the *near* ones are stepped singly.
The cost then grows as t², and as t once the oldest times have decayed and are dropped.
"""

from typing import Any, NamedTuple

import numpy as np

from junction.anharmonic import taper
from junction.numerics.arrays import Array, largest
from junction.numerics.quadrature.gauss import GaussRule
from kb_solver.anharmonic.columns import Answer, ForcedColumns, ForcedStep
from kb_solver.anharmonic.past.retention import Retention
from kb_solver.anharmonic.past.store import Store, flushed
from kb_solver.anharmonic.scattering import Scattering, Times
from kb_solver.two_time.panel import COARSE, NODES


class PastArrays(NamedTuple):
    """All that a ``Past`` holds. Its columns are the mixtures, and then the near times."""

    nodes: Array
    """The time of each s, its weight in an integral and its two vertices; (4, far + near)."""
    columns: Array
    """Their states, shape (2, state, rank + near)."""
    near: Array
    """Their past, (3, rank + near, rank + near). The first rows stand for the far s, through B."""
    of_leads: Array
    """The past of the leads' sums, (3, s, sums), by lead, exponential, and Re and Im."""
    basis: Array = np.zeros((0, 0))
    """B, shape (far, rank)."""
    far: Array = np.zeros((3, 0, 0))
    """The past of the mixtures at the far s, shape (3, far, rank)."""


def history_integrals(kernel: Array, past: Array) -> Array:
    """Return the J of F and of S, shape (2, n, columns), from the weighted (Π^R, Re C)."""
    history: Array = kernel[0] @ past[:2]
    history[0] += kernel[1] @ past[2]
    return history


class Past:
    """The terms' own columns. Times are ordered by panel, then term, then node.

    Attributes
    ----------
    rule
        Of the stored nodes. A Gauss rule has twice the order of the polynomials through its nodes,
        so the integrals over s can do with fewer than the stepper.
    thinning : (span, n)
        From the stepper's nodes to those.
    kernel : (2, n, s)
        Π^R and Re C between the present panel and each earlier time, with the weights of s.
    """

    def __init__(
        self,
        arrays: PastArrays,
        terms: int,
        nodes: int,
        scattering: Scattering,
        retention: Retention,
        precision: Any,
    ) -> None:
        self._scattering, self._retention, self._precision = scattering, retention, precision
        self.rule = GaussRule(nodes)
        self.thinning: Array = np.kron(np.eye(terms), COARSE.interpolation(self.rule.nodes))
        self.span, width = self.thinning.shape
        self._nodes, self._states = arrays.nodes, np.array(arrays.columns, order="C")
        self._near, self._of_leads, self._basis, self._far = (
            Store(arrays.near.astype(precision)),
            Store(arrays.of_leads.astype(precision)),
            arrays.basis.astype(precision),
            arrays.far.astype(precision),
        )
        self.kernel: Array = np.zeros((2, width, 0), precision)
        self._values = self._guess = self.kernel
        self.at_nodes = self.earlier_shares(COARSE.nodes)

    def __len__(self) -> int:
        return int(self._nodes.shape[1])

    @property
    def rank(self) -> int:
        return int(self._basis.shape[1])

    def earlier_shares(self, fractions: Array) -> Array:
        """Return how much of each stored node lies before each t', shape (span, t', 1).

        D^R and D^A begin between the nodes, so each node has a share in both.
        """
        shares = self.rule.integration(fractions) / self.rule.weights
        return np.tile(shares, self.span // self.rule.nodes.size).T[..., None]

    def saved(self) -> PastArrays:
        stores = self._near.live, self._of_leads.live
        return PastArrays(self._nodes, self._states, *stores, self._basis, self._far)

    def begin(self, step: ForcedStep, times: Array, answer: Answer) -> None:
        """Guess the columns on the panel with the nodes ``times``."""
        self.columns = columns = ForcedColumns(self._states, step, self._precision)
        # At equal lag, the history is close to that of the panel before.
        guess, (far, rank) = self._guess[..., -len(self) :], self._basis.shape
        missing = len(self) - guess.shape[2]
        of_far = max(0, far - missing)
        columns.history[..., :rank] = guess[..., :of_far] @ self._basis[far - of_far :]
        columns.history[..., rank + max(0, missing - far) :] = guess[..., of_far:]
        memory = self._retention.memory
        lags = (times[:, None] if memory else times[:1, None]) - self._nodes[0]
        self._factor = (self._nodes[1] * taper(lags, memory)).astype(self._precision)
        self._displacement = columns.apply(answer.displacement)
        # What a mixture is at one time, at most. The latest times have the largest shares.
        self._peaks = np.abs(self._basis[-4 * self.span :]).max(axis=0, initial=0.0)

    def integrate(self, now: Times) -> tuple[Array, Array, Array]:
        """Renew the kernel from x, and the columns' histories from the kernel.

        Return the kernel's integrals (3, n), the history of the leads' sums (2, n, sums), and the
        columns' ``given`` values summed with the kernel (q, n). By symmetry, these give the J of
        the triangle's columns.
        """
        self._values, (far, rank) = self.expanded(self._displacement), self._basis.shape
        self.kernel, integrals = self._scattering.kernel(
            self._values, now, self._times(slice(None)), self._factor, np.ones((1, len(self)))
        )
        of_far, of_near = self.kernel[..., :far], self.kernel[..., far:]
        weights = np.concatenate([of_far @ self._basis, of_near], axis=2)  # (2, n, columns)
        history = self.columns.history
        history[:] = history_integrals(weights, self._near.live)
        history[..., :rank] += history_integrals(of_far, self._far)
        summed = (self.columns.given @ weights.mT).sum(axis=0, dtype=float)
        return integrals, history_integrals(self.kernel, self._of_leads.live), summed

    def respond(self, answer: Answer) -> Array:
        """Solve the columns again, and return how far the x of F and of S have moved."""
        before, self._displacement = self._displacement, self.columns.apply(answer.displacement)
        before -= self._displacement
        before[..., : self.rank] *= self._peaks
        return np.array([largest(part) for part in before])

    def expanded(self, values: Array) -> Array:
        """Turn the last axis from the columns into the times s."""
        far, rank = self._basis.shape
        whole = np.empty((*values.shape[:-1], far + values.shape[-1] - rank), values.dtype)
        np.matmul(values[..., :rank], self._basis.T, out=whole[..., :far])
        whole[..., far:] = values[..., rank:]
        return whole

    def finish(self, answer: Answer, readers: Array, moments: Array, decay: Array) -> None:
        """End the panel, and add its times to the past of the old columns and of the leads' sums.

        ``readers`` takes inputs to each lead's coordinates at the nodes. Their ``moments`` are
        added to the leads' sums, after these have faded by ``decay``.
        """
        columns, (far, rank), precision = self.columns, self._basis.shape, self._precision
        columns.finish(answer)
        self._guess, count = self.expanded(columns.history), self._states.shape[2]
        even, odd = flushed(self.thinning.astype(precision) @ self._displacement)
        self._near.grow(self.span, self.span)
        near = self._near.live
        near[0, count:, :count], near[0, :count, count:] = even, even.T
        near[1, count:, :count], near[2, :count, count:] = odd, odd.T

        paired, of_leads = np.result_type(precision, np.complex64), self._of_leads.live
        read = columns.apply(readers @ answer.inputs).mT.reshape(-1, NODES)
        added = (read @ moments.astype(paired).view(precision)).reshape(2, count, -1)
        of_leads.view(paired)[:] *= flushed(decay).astype(paired)
        of_leads[::2, :far] += self._basis @ added[:, :rank]
        of_leads[::2, far:] += added[:, rank:]

    def append(self, panel: PastArrays) -> None:
        """Add the columns that began in the panel just finished."""
        if not len(self):
            self._near.grow(self.span, self.span)
        self._near.live[:, -self.span :, -self.span :] = panel.near
        self._of_leads.grow(self.span, 0)
        self._of_leads.live[:, -self.span :] = flushed(panel.of_leads)
        self._states = np.concatenate([self._states, panel.columns], axis=2)
        self._nodes = np.hstack([self._nodes, panel.nodes])

    def thin_out(self, time: float, length: float) -> None:
        """Before a panel, drop what is no longer felt, and compress what has become far."""
        retention, span = self._retention, self.span
        lags = time - self._nodes[0, span - 1 :: span]  # of each stored panel's latest node
        gone = int((lags > retention.memory).sum()) if retention.memory else 0
        old = min(int((lags > retention.gap).sum()), lags.size - 3)
        due = time // retention.period > (time - length) // retention.period
        if due and old > gone and self.kernel.size:
            latest = self._near.live[:2, -3 * span :, -3 * span :]
            sizes = np.array([largest(part) or 1.0 for part in latest])  # of F and of S
            gone = max(gone, self._decayed(lags, sizes, time))
            first = last = max(gone, len(self._basis) // span)
            while last < old:
                following = min(old, last + 1 + int(retention.period / length))
                if retention.revives(self._outlook(last, following, time)):
                    break
                last = following
            self._forget(gone * span)
            if last > first:
                self._compress((last - first) * span, sizes)
        else:
            self._forget(gone * span)
        self.kernel = self.kernel[..., :0]

    def _decayed(self, lags: Array, sizes: Array, time: float) -> int:
        """Return how many of the oldest panels were not felt on the last one, nor will be."""
        known = self.kernel.shape[2]
        kernel = np.abs(self.kernel).max(axis=1) / self._nodes[1, :known]
        kernel[1] /= sizes[0]
        values = np.abs(self._values).max(axis=1) / sizes[:, None]
        kernel, values = (
            part.reshape(2, -1, self.span).max(axis=(0, 2)) for part in (kernel, values)
        )
        count = min(self._retention.decayed(lags[: kernel.size], kernel, values), lags.size - 3)
        if count < 1:
            return 0
        outlook = np.append(kernel[:count].max(), self._outlook(0, count, time) / max(1, sizes[0]))
        return 0 if self._retention.revives(outlook) else count

    def _times(self, part: slice) -> Times:
        return Times(self._nodes[0, part], self._nodes[2:, part], self.rule.nodes.size)

    def _outlook(self, first: int, last: int, start: float) -> Array:
        """Return how large these stored panels' kernel is now, and may be in each later gap."""
        retention, part = self._retention, slice(first * self.span, last * self.span)
        ahead = min(retention.horizon - start, retention.memory or np.inf)
        stretches = np.linspace(start, start + ahead, 2 + int(ahead / retention.gap))
        stretches = np.append(start - retention.gap / 8, stretches)
        return self._scattering.outlook(self._values[..., part], self._times(part), stretches)

    def _forget(self, count: int) -> None:
        """Drop the oldest times."""
        far, rank = self._basis.shape
        self._nodes = self._nodes[:, count:]
        self._of_leads.forget(count, 0)
        if count < far:
            self._basis, self._far = self._basis[count:], self._far[:, count:]
        elif columns := rank + count - far:
            self._basis, self._far = self._basis[:0, :0], self._far[:, :0, :0]
            self._states = np.ascontiguousarray(self._states[..., columns:])
            self._near.forget(columns, columns)

    def _compress(self, count: int, sizes: Array) -> None:
        """Make the oldest near times far, and choose the mixtures of all far columns anew.

        A mixture may go if it has no state, and has stayed small at all the near times.
        """
        near, states, rank = self._near.live, self._states, self.rank
        old = rank + count
        observed = np.concatenate([near[:2, old:, :old], states[..., :old]], axis=1)
        observed = (observed / sizes[:, None, None]).reshape(-1, old)
        mixing = self._retention.mixtures(observed, float(np.finfo(self._precision).eps))
        mixing = mixing.astype(self._precision, "C")  # (old columns, new rank)
        of_far, of_near = mixing[:rank], mixing[rank:]
        earlier = self._far @ of_far + self._basis @ (near[:, :rank, rank:old] @ of_near)
        self._far = flushed(np.concatenate([earlier, near[:, rank:old, :old] @ mixing], axis=1))
        self._basis = flushed(np.vstack([self._basis @ of_far, of_near]))
        self._states = np.concatenate([states[..., :old] @ mixing, states[..., old:]], axis=2)
        rows, columns = mixing.T @ near[:, :old, old:], near[:, old:, :old] @ mixing
        self._near.forget(old - self.rank, old - self.rank)
        near, rank = self._near.live, self.rank
        near[:, :rank, :rank], near[:, :rank, rank:], near[:, rank:, :rank] = 0.0, rows, columns
