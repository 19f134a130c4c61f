"""The noise that a lead gains in a temperature step, without subtracting two noises."""

import math
from collections.abc import Callable

import numpy as np

from junction.leads import bose
from junction.numerics.arrays import Array, batches, largest

_SPACING = 0.13  # in log ω; rays at 45° make the trapezoid rule's error e^{−π²/2·spacing}


def step_transform(
    frequencies: Array, dynamic: Array, dynamic_at: Callable[[Array], Array], step: bose.Step
) -> Array:
    """Return ∫₀^∞ dω/π Γ(ω) Δf(ω) iz/(z² − ω²) at each z, given π^R − Λ₀ there and as a function.

    The pole of Δf at 0 is taken out as ΔT a²/ω(ω² + a²), which has a closed form. The rest is
    integrated on the rays arg ω = ±45°, with a correction for the pole at ω = z.
    """
    rise, a, z = step.after - step.before, max(step), frequencies
    if not rise:
        return np.zeros_like(dynamic)

    def rest(omega: Array) -> Array:
        return np.asarray(bose.fluctuation(omega, step) - rise * a**2 / (omega * (omega**2 + a**2)))

    lowest = math.log(min(a, np.abs(z).min())) - 16
    nodes = np.exp(np.arange(lowest, math.log(max(a, largest(z))) + 9, _SPACING) + 0.25j * np.pi)
    values = dynamic_at(np.append(nodes, 1j * a))
    terms = (_SPACING / np.pi * nodes * rest(nodes))[:, None, None] * values[:-1]
    turn = np.exp(-2j * np.pi * np.log(z / nodes[0]) / _SPACING)
    direct = rest(z) / (1 - turn) + rise * a**2 / (z * (z**2 + a**2))
    transform: Array = 1j * direct[:, None, None] * dynamic
    transform += 1j * np.multiply.outer(rise * z / (z**2 + a**2), values[-1].real)
    for part in batches(z.size, nodes.size):
        column = z[part, None]
        transform[part] -= np.tensordot(column / (column**2 - nodes**2), terms, 1)
        transform[part] += np.tensordot(column / (column**2 - nodes.conj() ** 2), terms.conj(), 1)
    return transform
