"""The two collision terms of the two-time equation, and the ways to approximate each."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from junction.errors import InputError
from junction.model import Model
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum, compress


@dataclass(frozen=True)
class Convolution:
    """The memory term as it stands: ∫ Π^R(t − s) P_u(s, t') ds."""

    def convolved(self, values: Array) -> Array:
        """Return what remains of a part of that integral."""
        return values

    def instantaneous(self, model: Model) -> tuple[Array, Array] | None:
        """Return the parts that act at once on u and on p, in channel space, if there are any."""
        spring = model.instantaneous
        return None if spring is None else (spring, np.zeros_like(spring))


class LocalMemory(Convolution):
    """Λ₀ P_u + γ P_p in place of the convolution."""

    def convolved(self, values: Array) -> Array:
        return np.zeros_like(values)

    def instantaneous(self, model: Model) -> tuple[Array, Array]:
        return model.static, model.friction


@dataclass(frozen=True)
class CollisionTerms:
    """What the stepper needs to know of a method."""

    memory: Convolution = field(default_factory=Convolution)
    effective_source: bool = False
    """D^A in the source term comes from Ω_eff, instead of from P itself."""
    checking_phase: float = 0.0
    """A fixed step is checked by a coarser pass, whose panels may span this many radians."""

    def kernels(self, model: Model, horizon: float, accuracy: float) -> ExponentialSum:
        """Return π^R(t) and Re C(t) of all channels, with residues of shape (terms, 2, r, r)."""
        exact = [lead.kernels(horizon, accuracy) for lead in model.reservoirs]
        fits = compress(exact, horizon, accuracy)
        count = model.shape[1]
        residues = np.zeros((fits[0].rates.size, 2, count, count), complex)
        for fit, channels in zip(fits, model.channels, strict=True):
            residues[..., channels, channels] = fit.residues
        return ExponentialSum(fits[0].rates, residues)

    def instantaneous(self, model: Model) -> tuple[Array, Array]:
        """Return the parts of the memory term that act at once on u and on p, in channel space."""
        nothing = np.zeros((model.shape[1],) * 2)
        return self.memory.instantaneous(model) or (nothing, nothing)

    def top_frequency(self, model: Model) -> float:
        """Return the fastest rate that the step must resolve, without a drive."""
        band_top = max(lead.spectrum.band_top for lead in model.reservoirs)
        if (at_once := self.memory.instantaneous(model)) is None:
            return float(max(np.sqrt(model.center.highest_square), band_top))
        friction = at_once[1]
        with suppress(InputError):  # a lead with a spring need not have one
            friction = model.friction
        if model.large:  # a bound, so that an estimate of the cost needs no dense matrix
            strength = max(lead.strength for lead in model.reservoirs) ** 2
            spring, damping = (strength * np.linalg.norm(m, 2) for m in (at_once[0], friction))
            return float(max(np.sqrt(model.center.highest_square + spring), damping, band_top))
        spring = model.contacts @ at_once[0] @ model.contacts.T
        centre = np.sqrt(np.linalg.norm(model.stiffness + spring, 2))
        damping = np.linalg.norm(model.contacts @ friction @ model.contacts.T, 2)
        return float(max(centre, damping, band_top))
