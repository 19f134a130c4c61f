"""Finds the band and the tail of a self-energy that is given as a function, and tests it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from junction.errors import InputError
from junction.leads.sampled import SampledSelfEnergy, folded
from junction.numerics.arrays import Array, largest
from junction.numerics.quadrature.piecewise import Piecewise, TooRoughError

Matrices = Callable[[Array], Array]
"""Takes complex frequencies to an array of the shape (frequencies, r, r)."""

_OCTAVES_BELOW, _OCTAVES_NEAR, _OCTAVES_ABOVE = 3, 8, 20
_CAUSAL = 1e-6  # of the largest value
_PROBES = np.outer([0.02, 0.1, 0.3, 0.7, 1.3, 3, 10], np.exp([0.5j * np.pi, 0.25j * np.pi, 0.1j]))


def sampled_self_energy(function: Callable[..., Any]) -> SampledSelfEnergy:
    """Return the function as numbers, or refuse it with the frequency at which it fails."""
    values = _on_arrays(function)
    scale = _typical_frequency(values)
    probes = scale * _PROBES.ravel()
    known = values(probes)
    for per_octave in (2, 64):  # the second is for a narrow band that the first did not meet
        sampled = _fitted(values, scale, per_octave)
        gaps = np.abs(sampled(probes) - known).max(axis=(1, 2)) / largest(known)
        if gaps.max() <= _CAUSAL + 100 * sampled.error:
            sampled = replace(sampled, error=max(sampled.error, float(gaps.max())))
            return _with_true_limit(sampled, values(np.array([1e20j * scale])))
    raise InputError(
        f"The self-energy is not causal: at the frequency {probes[gaps.argmax()]:.3g} it is off by "
        f"{gaps.max():.2g} of its size from the Kramers–Kronig integral of its Γ. It must be "
        "analytic above the real axis, with no pole on it; check its real part, and the branches "
        "of its roots."
    )


def _with_true_limit(sampled: SampledSelfEnergy, far: Array) -> SampledSelfEnergy:
    """Weight that the samples missed looks like a limit at infinity, which ``far`` may deny."""
    if sampled.at_infinity is None or not largest(far) < largest(sampled.at_infinity) / 3:
        return sampled
    if (missed := largest(sampled.at_infinity) / sampled.weight_above(0.0)) > _CAUSAL:
        raise InputError(
            f"The Γ of the self-energy misses {missed:.1e} of its value at 0. Either it has a pole "
            "on the real axis, which needs a damping, or its tail falls too slowly to be followed."
        )
    return replace(sampled, at_infinity=None, error=max(sampled.error, missed))


def _on_arrays(function: Callable[..., Any]) -> Matrices:
    """Call a function with many frequencies at once, if it then gives what it does one by one."""

    def singly(frequencies: Array) -> Array:
        return np.array([function(z) for z in frequencies.tolist()], complex)

    def together(frequencies: Array) -> Array:
        return np.asarray(np.asarray(function(frequencies.copy())) + 0j)

    def stacked(frequencies: Array) -> Array:
        return np.concatenate([together(z) for z in frequencies[:, None]])

    tests, call = np.array([0.3, 0.5, 0.8, 1.1, 1.5, 2, 3]) * (0.6 + 0.8j), singly
    with np.errstate(all="ignore"):
        try:
            if function(complex(tests[0])) is None:
                raise TypeError("it returned None")
            expected = singly(tests)
        except Exception as error:
            try:
                expected, call = stacked(tests), stacked
            except Exception:
                raise InputError(
                    f"The self-energy failed with {type(error).__name__}: {error}. It gets one "
                    "argument, a complex frequency or an array of them."
                ) from error
        with suppress(Exception):
            if together(tests).shape == expected.shape and np.allclose(
                together(tests), expected, 1e-10, 0
            ):
                call = together
    if (shape := expected.shape[1:]) and (len(shape) != 2 or shape[0] != shape[1]):
        raise InputError(
            f"The self-energy has the shape {shape} at one frequency; return a number, or a square "
            "matrix."
        )

    def values(frequencies: Array) -> Array:
        with np.errstate(all="ignore"):
            found = call(frequencies.real + 1j * np.maximum(frequencies.imag, 1e-200))
        return found.reshape(-1, *(shape or (1, 1)))

    return values


def _typical_frequency(values: Matrices) -> float:
    """Return where π^R(iν) first changes fastest. Far above that, a formula may lose all digits."""
    sizes, changes, last = 2.0 ** np.arange(-40, 41), [], np.zeros(0)
    for number, size in enumerate(sizes):
        here = _finite(values, np.array([1j * size]))
        changes.append(largest(here - last) if number else 0.0)
        if number > 1 and changes[-2] > max(1.001 * changes[-1], 1e-7 * largest(here)):
            return float(size / 2)
        last = here
    raise InputError(
        "The self-energy does not level off at any frequency, or does not change at all. Its Γ "
        "must fall at high frequencies, as that of −γw²/(w − iz) does."
    )


def _finite(values: Matrices, frequencies: Array) -> Array:
    found = values(frequencies)
    if not (finite := np.isfinite(found).all(axis=(1, 2))).all():
        raise InputError(
            f"The self-energy is not finite at the frequency {frequencies[finite.argmin()]:.4g}."
        )
    return found


def _friction(values: Matrices, frequencies: Array) -> Array:
    """Return Γ/2ω at real frequencies, after testing that it is that of a passive lead."""
    found = _finite(values, frequencies.ravel() + 0j)
    sizes = np.abs(found).max(axis=(1, 2), keepdims=True)
    if (skew := np.abs(found - found.mT) > 1e-9 * sizes).any():
        where = frequencies.flat[np.argmax(skew.any(axis=(1, 2)))]
        raise InputError(f"The self-energy is not a symmetric matrix at the frequency {where:.4g}.")
    widths = np.where(np.abs(found.imag) > 1e-15 * sizes, -found.imag, 0.0)
    lowest = np.linalg.eigvalsh(widths)[:, 0]
    if lowest.min() < -1e-9 * sizes.max():
        where = frequencies.flat[lowest.argmin()]
        raise InputError(
            f"The self-energy is not dissipative: at the frequency {where:.4g} its imaginary part "
            f"is {-lowest.min():+.3g}, so the lead would amplify. Is its sign reversed, or is it "
            "the advanced self-energy?"
        )
    return np.asarray(
        widths.reshape(*frequencies.shape, *found.shape[1:]) / frequencies[..., None, None]
    )


def _fitted(values: Matrices, scale: float, per_octave: int) -> SampledSelfEnergy:
    near = np.arange(-_OCTAVES_BELOW * per_octave, _OCTAVES_NEAR * per_octave + 1) / per_octave
    edges = scale * np.append(0.0, 2**near)
    _friction(values, scale * np.geomspace(1e-2, 1e2, 400))  # a refusal then names the worst
    if _friction(values, edges[-1] * np.array([0.3, 0.55, 1.0])).any():  # there is a tail
        far = np.arange(2 * _OCTAVES_NEAR + 1, 2 * _OCTAVES_ABOVE + 1) / 2
        edges = np.append(edges, scale * 2**far)
    at_zero = _finite(values, np.array([1e-30j * scale]))[0].real
    size = largest(values(np.array([10j * scale]))[0] - at_zero)

    def entry(a: Any, b: Any, frequencies: Array) -> Array:
        return _friction(values, frequencies)[..., a, b]

    for accuracy in (1e-13, 1e-10, 1e-7):  # a function may itself come from a quadrature
        with suppress(TooRoughError):
            parts = [
                Piecewise.fitted(partial(entry, a, b), edges, accuracy, accuracy / 100 * size)
                for a, b in zip(*np.triu_indices(len(at_zero)), strict=True)
            ]
            break
    else:
        raise InputError("The Γ of the self-energy is too rough to resolve; smooth it.")
    if not any(part.series.any() for part in parts):
        if per_octave > 2:
            raise InputError(
                "The self-energy has no imaginary part at any real frequency, so it is no lead. "
                "Give its poles a damping, as in 1/(w² − z² − iγz)."
            )
        return SampledSelfEnergy(at_zero, None, tuple(parts), scale, 0.0)
    return with_band_and_tail(at_zero, parts, accuracy)


def with_band_and_tail(
    at_zero: Array, parts: list[Piecewise], accuracy: float
) -> SampledSelfEnergy:
    """Add what lies beyond the last panels as a power law, and find where the band ends."""
    end, ended = parts[0].edges[-1], []
    for part in parts:
        last, before = part.integral(end / 2), part.integral(end / 4) - part.integral(end / 2)
        ratio = (
            last / before
            if abs(last) > 1e-13 * largest(part.series[:, 0] * np.diff(part.edges))
            else 0.0
        )
        if ratio > 0.85:
            raise InputError(
                f"Γ does not fall at high frequencies, up to {end:.3g}, so the lead would hold the "
                "center still. Give it a top, or a factor like 1/(1 + ω²/width²)."
            )
        ended.append(folded(part, end, last * ratio / (1 - ratio)))
    sampled = SampledSelfEnergy(at_zero, None, tuple(ended), 0.0, accuracy)
    size, limit = (
        sampled.weight_above(0.0),
        at_zero + sampled.matrices([2 / np.pi * part.integral() for part in ended]),
    )

    low, high = 0.0, sampled.end
    while high - low > 1e-4 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if sampled.weight_above(middle) > 0.1 * size else (low, middle)
    sharp = sampled.end < end and sampled.weight_above(0.9 * sampled.end) > 1e-5 * size
    top = float(f"{sampled.end:.9g}" if sharp else f"{high:.2g}")
    spring = limit if largest(limit) > max(1e-9, 100 * accuracy) * size else None
    sampled = replace(sampled, top=top, at_infinity=spring)
    for frequency in sampled.cuts:  # beyond this, not even a steady state feels the tail
        if sampled.weight_above(frequency) * top / frequency < 1e-13 * size:
            return sampled.cut(frequency)
    return sampled
