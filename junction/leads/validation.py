"""Tests that a self-energy of the user's own is one: retarded, and with its Γ within its bands."""

from itertools import pairwise

import numpy as np

from junction.errors import InputError
from junction.leads.base import Spectrum
from junction.numerics.arrays import Array, largest
from junction.numerics.quadrature.gauss import GaussRule

_ROUNDING = 1e-6  # of the largest value
_CAUSAL = 1e-3  # the same, for the Kramers–Kronig integral on a fixed rule
_RULE = GaussRule(8)


def require_self_energy(spectrum: Spectrum, channels: int) -> None:
    """Raise ``InputError`` with the first rule that the spectrum breaks."""
    bands = spectrum.bands
    shaped = isinstance(bands, np.ndarray) and bands.ndim == 2 and bands.shape[1] == 2
    if not (
        shaped
        and bands.size
        and np.isfinite(bands).all()
        and (np.diff(bands) > 0).all()
        and bands.min() >= 0
    ):
        raise InputError(
            f"bands is {bands!r}; give an array with a row (low, high) of finite frequencies for "
            "each band. For a Γ with a tail, use a CustomLead."
        )
    top, edges = spectrum.band_top, np.union1d(bands, 0.0)
    omega, _ = _rule(edges, 32)
    omega = np.append(omega, top * np.array([1.02, 1.3, 3.0]))
    above = top * np.array([0.3j, 1j, 3j, 0.7 + 0.5j])
    on_axis, off_axis = _values(spectrum, omega, channels), _values(spectrum, above, channels)
    size, widths = largest(on_axis), -2 * on_axis.imag
    _values(spectrum, np.zeros(1, complex), channels)
    if largest(on_axis - on_axis.mT) > _ROUNDING * size:
        raise InputError("The self-energy is not symmetric in its channels.")
    if (lowest := np.linalg.eigvalsh(widths)[:, 0]).min() < -_ROUNDING * size:
        raise InputError(
            f"Im π^R is positive at ω = {omega[lowest.argmin()] / top:.3g} of the band top, where "
            "the lead would amplify. Is its sign reversed, or is it the advanced self-energy?"
        )
    outside = ~((bands[:, :1] <= omega) & (omega <= bands[:, 1:])).any(axis=0)
    if largest(widths[outside]) > _ROUNDING * size:
        raise InputError(
            "Im π^R does not vanish outside the bands. Widen them; for a Γ with a tail, use a "
            "CustomLead."
        )
    mirrored = _values(spectrum, -np.append(above, omega).conj(), channels)
    if largest(mirrored.conj() - np.concatenate([off_axis, on_axis])) > _ROUNDING * size:
        raise InputError("π^R(−ω*) is not π^R(ω)*. Check the branches of its roots and logarithms.")
    limit = spectrum.instantaneous()
    for panels in (32, 2048):  # the second rule is for narrow peaks
        omega, weights = _rule(edges, panels)
        kernel = -2 / np.pi * weights * omega / (above[:, None] ** 2 - omega**2)
        implied = np.tensordot(kernel, _values(spectrum, omega, channels).imag, 1)
        if (gap := largest(implied + (0 if limit is None else limit) - off_axis)) <= _CAUSAL * size:
            return
    raise InputError(
        f"π^R is off by {gap / size:.1%} from the Kramers–Kronig integral of its Γ, so it is not "
        "causal. Give it its real part; if it does not vanish at infinity, give instantaneous."
    )


def _values(spectrum: Spectrum, frequencies: Array, channels: int) -> Array:
    with np.errstate(all="ignore"):
        values = spectrum.self_energy(frequencies)
    if getattr(values, "shape", None) != (shape := (frequencies.size, channels, channels)):
        raise InputError(
            f"self_energy returned the shape {np.shape(values)} for {frequencies.size} frequencies "
            f"and {channels} contact vectors; return an array of the shape {shape}."
        )
    if not (finite := np.isfinite(values).all(axis=(1, 2))).all():
        raise InputError(
            f"self_energy is not finite at {frequencies[finite.argmin()]:.3g}. Real frequencies "
            "come as real numbers; add 1e-300j to them before taking a root."
        )
    return values


def _rule(edges: Array, panels: int) -> tuple[Array, Array]:
    """Return nodes and weights that crowd towards each edge, where Γ may have a root."""
    angles = np.pi * ((np.arange(panels)[:, None] + _RULE.nodes) / panels).ravel()
    measure = np.pi / 2 * np.sin(angles) * np.tile(_RULE.weights, panels) / panels
    nodes = [low + (high - low) * np.sin(angles / 2) ** 2 for low, high in pairwise(edges)]
    return np.concatenate(nodes), np.outer(np.diff(edges), measure).ravel()
