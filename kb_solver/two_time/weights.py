"""Integrals of the kernels against the polynomials of a panel.

Vectors over a panel are indexed by (channel, node), with the node running fastest.
"""

from functools import cache

import numpy as np

from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum
from kb_solver.two_time.panel import COARSE, FINE, NODES, STOPS

_PARITY = np.array([-1.0, 1.0])[:, None, None]  # π^R(t) is odd, Re C(t) is even
_AT_STOPS = STOPS[:, None] * FINE.nodes
_BASIS = (STOPS[:, None] * FINE.weights)[..., None] * COARSE.interpolation(_AT_STOPS)


class KernelWeights:
    """The weights for panels of one length; κ is 0 for π^R and 1 for Re C.

    Attributes
    ----------
    past : (2, nodes, r·nodes, r·nodes)
        ∫₀^{τ_j} k_κ(τ_i − s) ℓ_k(s) ds, as [κ, j, (a, i), (b, k)].
    past_rate : (2, nodes, r, r·nodes)
        The same with dk/dt, at i = j.
    causal : (r·nodes, r·nodes)
        ∫₀^{τ_i} π^R(τ_i − s) ℓ_k(s) ds.
    readout : (nodes, terms)
        e^{z_m τ_i}.
    decay : (terms,)
        e^{z_m H}, over the whole panel.
    moments : (nodes + 1, terms, nodes)
        ∫₀^{τ_j} e^{z_m (H − s)} ℓ_k(s) ds; the last j is the end of the panel.
    whole_moments : (nodes, 2·terms)
        Those of the whole panel, as real numbers.
    split_moments : (nodes, 2·nodes, 2·terms)
        The same over s < τ_j, and then over s > τ_j.
    slope_readout : (nodes, 2·terms)
        Takes the real part of Σ_m z_m e^{z_m τ_i} x_m.
    """

    def __init__(self, kernels: ExponentialSum, length: float) -> None:
        self.rates = kernels.rates
        channels = kernels.residues.shape[-1]
        width = channels * NODES
        basis = length * _BASIS

        # A kernel is band-limited, so its values on the fine nodes give it on the whole panel.
        forward, backward = (length * weights for weights in _convolution_weights())
        samples = kernels(length * FINE.nodes)
        past = np.tensordot(forward, samples, 1) + np.tensordot(backward, _PARITY * samples, 1)
        self.past: Array = past.transpose(3, 0, 4, 1, 5, 2).reshape(2, NODES, width, width)

        nodes = np.arange(NODES)
        self.causal: Array = past[nodes, nodes, :, 0].transpose(2, 0, 3, 1).reshape(width, width)
        rate = np.tensordot(forward[nodes, nodes], kernels.derivative()(length * FINE.nodes), 1)
        rate = np.ascontiguousarray(rate.transpose(2, 0, 3, 4, 1))
        self.past_rate: Array = rate.reshape(2, NODES, channels, width)

        self.readout: Array = np.exp(np.outer(length * COARSE.nodes, self.rates))
        self.decay: Array = np.exp(length * self.rates)
        remaining = np.exp(length * (1 - _AT_STOPS)[:, None, :] * self.rates[:, None])
        self.moments: Array = remaining @ basis
        self.whole_moments = real_parts(self.moments[-1].T)
        before = self.moments[:NODES].mT
        self.split_moments = real_parts(np.hstack([before, self.moments[-1].T - before]))
        self.slope_readout = real_parts((self.readout * self.rates).conj())


@cache
def _convolution_weights() -> tuple[Array, Array]:
    """Take a kernel on the fine nodes to ``past``, for positive and for negative lags."""
    lags = COARSE.nodes[:, None] - _AT_STOPS[:NODES, None, :]
    ahead = FINE.interpolation(np.abs(lags))  # (j, i, s, fine)
    behind = np.where(lags[..., None] < 0, ahead, 0.0)
    basis = _BASIS[:NODES, None].mT
    return basis @ (ahead - behind), basis @ behind


def real_parts(values: Array) -> Array:
    """Return the real parts along the last axis, and then the imaginary parts, in C order."""
    return np.ascontiguousarray(np.concatenate([values.real, values.imag], axis=-1))
