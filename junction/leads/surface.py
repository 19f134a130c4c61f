"""The surface Green's function of a semi-infinite periodic lead."""

import numpy as np
from scipy.linalg import LinAlgError, ordqz

from junction.errors import AccuracyError
from junction.numerics.arrays import EPSILON, Array, batches, largest


def surface_green(onsite: Array, hopping: Array, frequencies: Array) -> Array:
    """Return the retarded g = [ω² − K₀₀ − K₀₁ g K₀₁ᵀ]⁻¹ for Im ω ≥ 0, shape (frequencies, n, n).

    Decimation is fast away from the real axis. Near it, and wherever decimation leaves a residual,
    g comes from a Schur basis of the waves that decay or travel outwards. That needs neither an
    inverse of K₀₁ nor eigenvectors, which merge at band edges.
    """
    size = len(onsite)
    norm = largest(onsite) + 2 * largest(hopping)
    mirrored = frequencies.real < 0
    squares = (np.abs(frequencies.real) + 1j * frequencies.imag) ** 2
    green = np.zeros((frequencies.size, size, size), complex)
    pending = np.ones(frequencies.size, bool)
    easy = np.flatnonzero(np.where(squares.real < 0, np.abs(squares), squares.imag) > 1e-7 * norm)
    for part in batches(easy.size, size**2, 2**16):
        chosen = easy[part]
        shifted = squares[chosen, None, None] * np.eye(size) - onsite
        green[chosen] = found = _decimate(shifted, hopping)
        residual = (shifted - hopping @ found @ hopping.T) @ found - np.eye(size)
        pending[chosen] = ~(np.abs(residual).max(axis=(1, 2)) < 1e-12)
    for number in np.flatnonzero(pending):
        shifted = (squares[number] * np.eye(size) - onsite) / norm
        green[number] = _from_outgoing_waves(shifted, hopping / norm) / norm
    np.conjugate(green, out=green, where=mirrored[:, None, None])
    symmetric: Array = (green + green.mT) / 2
    return symmetric


def _decimate(shifted: Array, hopping: Array) -> Array:
    """Remove every second cell, again and again, until the cells that remain are uncoupled."""
    surface, bulk = shifted.copy(), shifted.copy()
    forward = np.broadcast_to(hopping, shifted.shape).astype(complex)
    active = np.arange(len(shifted))
    for _ in range(45):
        inverse = np.linalg.inv(bulk)
        reach = forward @ inverse
        outer = reach @ forward.mT
        surface[active] -= outer
        bulk = bulk - outer - forward.mT @ inverse @ forward
        forward = reach @ forward
        coupled = np.abs(forward).max(axis=(1, 2)) > 1e-12 * largest(hopping)
        active, bulk, forward = active[coupled], bulk[coupled], forward[coupled]
        if not active.size:
            break
    return np.linalg.inv(surface)


def _from_outgoing_waves(shifted: Array, hopping: Array) -> Array:
    """A damping just above rounding error moves outgoing waves inside the unit circle."""
    size = len(shifted)
    one, none = np.eye(size), np.zeros((size, size))
    right = np.block([[one, none], [none, hopping]])
    for damping in EPSILON * 4 * 10.0 ** np.arange(10):
        damped = shifted + 1j * damping * one
        left = np.block([[none, one], [-hopping.T, damped]])
        try:
            _, _, alpha, beta, _, basis = ordqz(left, right, "iuc", "complex", check_finite=False)
            if not _separated(alpha, beta):
                continue
            here, beyond = basis[:size, :size], basis[size:, :size]
            green: Array = np.linalg.solve((damped @ here - hopping @ beyond).T, here.T).T
        except (LinAlgError, ValueError):
            continue
        # A wave taken in the wrong direction would show as a negative density of states.
        if np.linalg.eigvalsh(green.imag + green.imag.T)[-1] <= 1e-5 * largest(green):
            return green
    raise AccuracyError(
        "The waves of a periodic lead cannot be told apart at one frequency; check its onsite "
        "and hopping blocks, or move the frequency slightly."
    )


def _separated(alpha: Array, beta: Array) -> bool:
    """Whether the first half of the waves decay, and none is close to one of the second half.

    Where folded bands cross, an outgoing and an incoming wave share their phase, and rounding
    errors mix them by ε/gap. More damping opens the gap.
    """
    half = alpha.size // 2
    if np.count_nonzero(np.abs(alpha) < np.abs(beta)) != half:
        return False
    near = np.abs(beta[half:]) > np.abs(alpha[half:]) / 2
    gaps = (alpha[:half] / beta[:half])[:, None] - alpha[half:][near] / beta[half:][near]
    return bool(np.abs(gaps).min(initial=1.0) > 2e-8)
