"""What the stepper would hold at t = 0, had it been stepping a stationary state since t = −∞.

A column's memory of the leads, and a sum of columns, are both integrals of P with an exponential:

    Y_z(d) = ∫ e^{z(d − τ)} P(τ) dτ  up to τ = d,        P̂_z = ∫ e^{zτ} P(τ) dτ  from τ = 0.

Where both meet, the double integral is (Y_z(0) + P̂_z')/(−z − z').
"""

import math

import numpy as np

from junction.anharmonic import taper
from junction.model import Model
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum
from junction.numerics.quadrature.gauss import GaussRule
from junction.response.anharmonic.correlations import Correlations
from kb_solver.anharmonic.past.stored import PastArrays
from kb_solver.two_time.panel import COARSE
from kb_solver.two_time.weights import KernelWeights


class Prehistory:
    """``kernels`` has Π^R and the Re C of before t = 0, on the leads' channels alone.

    Their last term stands for the drag on zero modes.

    The past is cut into panels of one ``length``. Arrays begin with an axis for F and S.
    """

    def __init__(
        self, model: Model, state: Correlations, kernels: ExponentialSum, length: float
    ) -> None:
        self._model, self._state, self._length = model, state, length
        self._rates, self._leads = kernels.rates, model.shape[1]
        self._memory, self._noise = kernels.residues.swapaxes(0, 1)
        self._weights = KernelWeights(
            ExponentialSum(kernels.rates, kernels.residues[..., :1, :1]), length
        )
        starts = length * np.arange(math.ceil(state.reach / length))
        lags = (starts[:, None] + length * COARSE.nodes).ravel()
        # The nodes are symmetric, so the weights of e^{zτ} are those of e^{z(H − τ)} in reverse.
        outward = (
            np.exp(np.outer(self._rates, starts))[..., None]
            * self._weights.moments[-1][:, None, ::-1]
        )
        outward = outward.reshape(self._rates.size, -1)
        self._static = outward @ taper(lags, state.reach)
        self._ahead = np.einsum("zt,ptic->pzic", outward, state(lags), optimize=True)
        # P_ab(−τ) = ±P_ba(τ), so this is Y(0) from any channel to each lead's.
        channels = np.hstack([model.contacts, model.all_terms.vectors])
        self._behind = (channels.T @ self._ahead[:, :, : model.size, : self._leads]).mT
        self._behind[1] *= -1

    def mean(self) -> Array:
        """Return <φ> and its memory of the leads, as one column."""
        memory = self._static[:, None] * (self._memory @ (self._state.mean @ self._model.contacts))
        phi = np.append(self._state.mean, 0 * self._state.mean)
        return _stacked(phi[:, None], memory[..., None])

    def sums(self) -> Array:
        """Return the states of the leads' sums, complex; shape (2, state, lead, exponential)."""
        leads, size, rates = self._leads, self._model.size, self._rates
        ahead, behind = self._ahead[..., :leads], self._behind[..., :leads]
        seen = self._model.contacts.T @ ahead[:, :, :size]
        sums = self._memory @ behind[0] - self._noise @ behind[1]
        halves = []
        for other, values in ((rates, seen), (rates.conj(), seen.conj())):
            memory = np.einsum("zab,pybc->pzacy", self._memory, values, optimize=True)
            memory[0] += sums[..., None]
            halves.append(memory / -(rates[:, None, None, None] + other))
        phi = ahead.transpose(0, 2, 3, 1).reshape(2, 2 * size, -1)
        real, imaginary = (halves[0] + halves[1]) / 2, (halves[0] - halves[1]) / 2j
        dragged = np.multiply.outer(self._state.drag @ self._model.contacts, self._static)
        real[0, -1], imaginary[0, -1] = dragged.real, dragged.imag
        columns = [
            _stacked(part, memory.reshape(2, rates.size, leads, -1))
            for part, memory in ((phi.real, real), (phi.imag, imaginary))
        ]
        return (columns[0] + 1j * columns[1]).reshape(2, -1, leads, rates.size)

    def columns(self, memory: float, rule: GaussRule) -> PastArrays:
        """Return the terms' columns at the nodes of a ``rule``.

        ``of_leads`` is complex here, with the shape (3, s, lead, exponential).
        """
        model, length, leads, terms = self._model, self._length, self._leads, self._model.all_terms
        size, panels, count = model.size, math.ceil(memory / length), rule.nodes.size
        starts = -length * np.arange(panels, 0, -1)
        times = starts[:, None] + length * rule.nodes
        advanced, whole = self._convolved(panels, rule)
        retarded = whole[1] + advanced
        memories = np.array(
            [self._memory @ whole[0] + self._noise @ advanced, self._memory @ retarded]
        )
        memories[0, :, :, -1] = self._state.drag @ terms.vectors
        states = _stacked(self._state(-times)[..., leads:], memories)

        apart = np.arange(panels)[:, None, None] + rule.nodes[:, None] - rule.nodes
        between = terms.vectors.T @ self._state(length * apart)[..., :size, leads:]
        even, odd = between.transpose(0, 1, 4, 2, 5, 3).reshape(
            2, panels, *[len(terms) * count] * 2
        )
        before = np.tile((rule.integration(rule.nodes) / rule.weights).T, (len(terms),) * 2)
        within = np.array([even[0], (1 - before) * odd[0], -before * odd[0]])
        later = np.stack([even, odd, 0 * odd], axis=1)  # the past at an s later than the column
        blocks = np.concatenate([later[:0:-1, [0, 2, 1]].mT, [within], later[1:]])
        near = np.block(
            [[blocks[panels - 1 + p - q] for q in range(panels)] for p in range(panels)]
        )
        vertices = terms.vertex(self._state.mean @ terms.vectors), terms.quartic
        nodes = np.broadcast_arrays(
            times[:, None], length * rule.weights, *(vertex[:, None] for vertex in vertices)
        )
        of_leads = np.array([whole[0], advanced, retarded]).transpose(0, 1, 5, 2, 4, 3)
        return PastArrays(
            np.reshape(nodes, (4, -1)),
            states.transpose(0, 3, 1, 4, 2).reshape(2, -1, near.shape[1]),
            near,
            of_leads.reshape(3, near.shape[1], leads, -1),
        )

    def _convolved(self, panels: int, rule: GaussRule) -> tuple[Array, Array]:
        """Return −Y_S from τ < 0 alone, and all of Y; (panel, node, z, lead, term)."""
        length, leads, rates, size = self._length, self._leads, self._rates, self._model.size
        fractions = 1 - rule.nodes  # the lag of a node grows as its time falls
        points = fractions[:, None] * COARSE.nodes
        partial = (length * fractions[:, None] * COARSE.weights)[:, None] * np.exp(
            length * (fractions[:, None] - points)[:, None] * rates[:, None]
        )
        convolved, carried = [], self._behind[..., leads:]
        fading = np.exp(length * np.outer(fractions, rates))[..., None, None]
        for panel in range(panels):
            lags = length * (panel + np.vstack([points, COARSE.nodes]))
            values = self._model.contacts.T @ self._state(lags)[..., :size, leads:]
            convolved.append(
                fading * carried[:, None] + np.einsum("izk,pikab->pizab", partial, values[:, :-1])
            )
            carried = self._weights.decay[:, None, None] * carried
            carried += np.einsum("zk,pkab->pzab", self._weights.moments[-1], values[:, -1])
        lags = length * (np.arange(panels)[::-1, None] + fractions)
        advanced = -np.exp(lags[..., None] * rates)[..., None, None] * self._behind[1, ..., leads:]
        return advanced, np.stack(convolved[::-1], axis=1)


def _stacked(phi: Array, memory: Array) -> Array:
    """Join φ (..., 2N, columns) and complex memory (..., z, lead, columns) as a column's state."""
    parts = np.concatenate([memory.real, memory.imag], axis=-3).swapaxes(-3, -2)
    return np.concatenate([phi, parts.reshape(*phi.shape[:-2], -1, phi.shape[-1])], axis=-2)
