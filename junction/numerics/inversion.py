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

    def __init__(
        self, top: float, span: float, accuracy: float, spacing: float | None = None
    ) -> None:
        self.span = span = max(span, 40 / top)
        self.accuracy = accuracy
        digits = -math.log(accuracy)
        growth = min(digits / 2, max(3.0, math.log(accuracy / _NOISE)))
        self._height = growth / span
        blur = max(self._height, 2 * math.sqrt(2 * digits) / (span * (digits / growth - 1)))
        edge = top + blur * math.sqrt(digits)
        reach = edge + blur * math.sqrt(digits + growth + 1)

        # By default the time grid has four points in the shortest period.
        self.spacing = spacing or np.pi / (2 * top)
        period = max(digits / self._height, 2 * span + 2 * self.spacing)
        self._length = 2 * int(scipy.fft.next_fast_len(math.ceil(period / self.spacing / 2), True))
        self._gap = 2 * np.pi / (self._length * self.spacing)
        self.frequencies: Array = np.arange(self._gap / 2, reach, self._gap) + 1j * self._height
        window = erf((self.frequencies + edge) / blur) - erf((self.frequencies - edge) / blur)
        self.weights: Array = self._gap / (2 * np.pi) * window

    def on_grid(self, transforms: Array, parity: float, count: int) -> Array:
        """Return f(k·spacing) for k < ``count`` by FFT; frequency and time are the first axis."""
        length, flat = self._length, transforms.reshape(len(transforms), -1)
        # h is real, and the frequencies are odd multiples of half a gap: a cosine and a sine
        # transform.
        terms = flat * self.weights[:, None]
        half = length // 2
        for start in range(half, len(terms), half):
            block = terms[start : start + half]
            if start // half % 2:
                terms[half - len(block) : half] += block[::-1].conj()
            else:
                terms[: len(block)] += block
        even = scipy.fft.dct(terms[:half].real, 2, half, axis=0)[:count]
        odd = scipy.fft.dst(terms[:half].imag, 2, half, axis=0)[: count - 1]
        growth = np.exp(self._height * self.spacing * np.arange(count))[:, None]
        even *= (growth + parity / growth) / 2
        even[1:] += odd * ((growth - parity / growth)[1:] / 2)
        values: Array = even.reshape(count, *transforms.shape[1:])
        return values
