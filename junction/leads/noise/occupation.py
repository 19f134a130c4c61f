"""A lead whose modes are filled by any function of frequency."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from junction.errors import AccuracyError, InputError
from junction.leads.base import Spectrum
from junction.numerics.arrays import Array, batches
from junction.numerics.exponentials import ExponentialSum
from junction.numerics.quadrature.adaptive import adapted_rule


def sample_occupation(function: Callable[[Any], Any], frequencies: Array, name: str) -> Array:
    """Return n at real frequencies, from a function of numbers or of arrays."""
    values = None
    with np.errstate(all="ignore"):
        with suppress(TypeError, ValueError):
            values = np.broadcast_to(function(frequencies.copy()), frequencies.shape)
        if values is None:
            values = np.array([function(frequency) for frequency in frequencies.tolist()])
    if values.shape != frequencies.shape or values.dtype.kind not in "biuf":
        raise InputError(f"{name} must return one real number for each frequency.")
    if not (valid := np.isfinite(values) & (values >= 0)).all():
        raise InputError(
            f"{name} is {values[valid.argmin()]} at the frequency "
            f"{frequencies[valid.argmin()]:.4g}; a number of quanta is finite, and 0 or more."
        )
    return values.astype(float)


def excess_noise(
    spectrum: Spectrum, excess: Callable[[Array], Array], edges: Array, span: float, accuracy: float
) -> ExponentialSum:
    """Return ∫dω/π Γ excess cos ωt for t up to ``span``.

    The function is known on the real axis alone, so the terms are the nodes of a rule there.
    """
    edges = np.union1d(0.0, edges)
    edges = edges[np.diff(edges, prepend=-1.0) > 1e-12 * edges[-1]]
    even = np.linspace(0, edges[-1], 2 + int(edges[-1] * span / 20))
    edges = np.union1d(edges, even[np.abs(even[:, None] - edges).min(axis=1) > 0.3 * even[1]])

    def widths(omega: Array) -> Array:
        return np.asarray(-2 * spectrum.self_energy(omega + 0j).imag * excess(omega)[:, None, None])

    def tests(omega: Array) -> list[Array]:
        sizes = [np.einsum("wii->w", widths(omega[part])) for part in batches(omega.size, 4096)]
        waves = np.cos(np.outer(omega, [0, span, span]) - [0, 0, 1.5])
        return [np.concatenate(sizes)[:, None] * waves]

    accuracy = max(accuracy, 1e-13)
    rule = adapted_rule(tests, edges, 1e-4 * edges[-1], accuracy, spectrum.noise_frequency)
    if rule.errors[0] > max(1e3 * accuracy, 1e-9, spectrum.resolution):
        raise AccuracyError(
            f"The noise of a lead's occupation could be integrated only to {rule.errors[0]:.1e}. "
            "It may grow at most as 1/ω at ω = 0; smooth it, or raise tol."
        )
    return ExponentialSum(
        -1j * rule.nodes, widths(rule.nodes) * rule.weights[:, None, None] / np.pi
    )
