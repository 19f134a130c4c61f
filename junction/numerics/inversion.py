"""From frequency back to time, for real functions with a bounded spectrum.

The transform f̂(z) = ∫₀^∞ f(t) e^{izt} dt is sampled on a line above the real axis, where band
edges and bound states are smooth. A window that is 1 on the spectrum cuts off the slow tails of f̂.
It blurs θ(t) f(t) only near t = 0, and for an even or odd f the mirror image restores what is lost.
"""

import math

import numpy as np
import scipy
from scipy.special import erf

from junction.numerics.arrays import Array

_NOISE = 2e-15  # of a sample of f̂; the line's height multiplies it by e^{ηt}


class BromwichLine:
    """Samples for |t| ≤ ``span`` of functions with frequencies up to ``top``.

    Attributes
    ----------
    frequencies
        The z_j, with Re z > 0.
    weights
        With h(t) = Re Σ_j weights_j f̂(z_j) e^{−i z_j t}, f(t) = h(t) ± h(−t).
    """

    def __init__(self, top: float, span: float, accuracy: float) -> None:
        span = max(span, 40 / top)
        digits = -math.log(accuracy)
        growth = min(digits / 2, max(3.0, math.log(accuracy / _NOISE)))
        self._height = growth / span
        blur = max(self._height, 2 * math.sqrt(2 * digits) / (span * (digits / growth - 1)))
        edge = top + blur * math.sqrt(digits)
        reach = edge + blur * math.sqrt(digits + growth + 1)

        # The time grid has four points in the shortest period.
        self.spacing = np.pi / (2 * top)
        self._length = int(scipy.fft.next_fast_len(math.ceil(digits / self._height / self.spacing)))
        self._gap = 2 * np.pi / (self._length * self.spacing)
        self.frequencies: Array = np.arange(self._gap / 2, reach, self._gap) + 1j * self._height
        window = erf((self.frequencies + edge) / blur) - erf((self.frequencies - edge) / blur)
        self.weights: Array = self._gap / (2 * np.pi) * window

    def on_grid(self, transforms: Array, parity: Array | float, count: int) -> Array:
        """Return f(k·spacing) for k < ``count`` by FFT; frequency and time are the last axis."""
        terms = transforms * self.weights
        folded = np.zeros((*terms.shape[:-1], self._length), complex)
        for start in range(0, terms.shape[-1], self._length):
            block = terms[..., start : start + self._length]
            folded[..., : block.shape[-1]] += block
        series = scipy.fft.fft(folded, overwrite_x=True)
        steps = np.arange(count)
        shift = np.exp((self._height - 0.5j * self._gap) * self.spacing * steps)
        ahead, behind = series[..., :count] * shift, series[..., -steps] / shift
        values: Array = ahead.real + parity * behind.real
        return values
