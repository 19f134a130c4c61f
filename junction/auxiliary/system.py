"""The center and its leads' memory as one linear system.

Each exponential of the fitted Π^R is an auxiliary variable x, which joins φ in a larger state with
the generator M. Let D be the joint covariance, less that of the uncoupled leads. Then

    dD/dt = M D + D Mᵀ − (n Bᵀ + B nᵀ),

where B kicks the center, and n holds the residues of the noise C.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from junction.model import Model, Reservoir, generator
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum, compress
from junction.states.trajectory import Trajectory

LONGEST_FIT = 1e8


def fitted_kernels(
    leads: Sequence[Reservoir], horizon: float, accuracy: float
) -> list[ExponentialSum]:
    """Fit each lead. Leads of one spectrum share rates, and their C is fitted as a difference."""
    fits: dict[int, ExponentialSum] = {}
    for spectrum in {lead.spectrum for lead in leads}:
        members = {n: r for n, r in enumerate(leads) if r.spectrum == spectrum}
        temperatures: list[Any] = list({lead.noise_temperature for lead in members.values()})
        temperatures.sort()
        coldest, *warmer = (spectrum.kernels(t, horizon, accuracy) for t in temperatures)
        extras = [ExponentialSum(k.rates, k.residues - coldest.residues) for k in warmer]
        occupied = {n: r.excess_noise(2.1 * horizon, accuracy / 10) for n, r in members.items()}
        nothing = ExponentialSum(coldest.rates[:0], coldest.residues[:0])
        further = {n: nothing.plus_noise(own) for n, own in occupied.items() if own is not None}
        base, *differences = compress([coldest, *extras, *further.values()], horizon, accuracy)
        residues = [base.residues, *(base.residues + extra.residues for extra in differences)]
        excesses = dict(zip(further, differences[len(extras) :], strict=True))
        for number, lead in members.items():
            own = residues[temperatures.index(lead.noise_temperature)]
            added = excesses[number].residues if number in excesses else 0.0
            fits[number] = ExponentialSum(base.rates, own + added)
    return [fits[number] for number in range(len(fits))]


class AuxiliarySystem:
    """The center with its auxiliary variables.

    Attributes
    ----------
    rate
        M, fully coupled and without the drive.
    feed, force
        How the contact displacements move x, and how x makes the forces f.
    noise, earlier_noise
        n, and that of the ``earlier`` model if one is given.
    outputs
        The rows that read φ, the forces f and df/dt off the state.
    """

    def __init__(
        self, model: Model, horizon: float, accuracy: float, earlier: Model | None = None
    ) -> None:
        self.model, self.horizon = model, horizon
        self.initial = model.initial_state()
        fits = fitted_kernels(
            [*model.reservoirs, *(earlier or model).reservoirs], horizon, accuracy
        )
        kernels = [
            ExponentialSum(now.rates, np.hstack([now.residues, then.residues[:, 1:]]))
            for now, then in zip(fits, fits[len(fits) // 2 :], strict=False)
        ]
        self.exponentials = max(kernel.rates.size for kernel in kernels)
        centre, channels = model.phase_shape
        counts = [int(k.rates.size + np.count_nonzero(k.rates.imag)) for k in kernels]
        size = centre + sum(n * k.residues.shape[-1] for n, k in zip(counts, kernels, strict=True))
        self.rate: Array = np.zeros((size, size))
        feeds, force = np.zeros((3, size, channels)), np.zeros((channels, size))
        start = centre
        for kernel, lead in zip(kernels, model.channels, strict=True):
            rotation, reading, residues = _real_form(kernel)
            identity = np.eye(lead.stop - lead.start)
            block = slice(start, start + len(rotation) * len(identity))
            self.rate[block, block] = np.kron(rotation, identity)
            force[lead, block] = -np.kron(reading, identity)
            feeds[:, block, lead] = residues.swapaxes(0, 1).reshape(3, -1, len(identity))
            start = block.stop
        self.rate[:centre, :centre] = generator(model.stiffness)
        self.rate[:centre] += model.force_input @ force
        self.rate[:, : model.size] += feeds[0] @ model.contacts.T

        (self.feed, self.noise, self.earlier_noise), self.force = feeds, force
        self.force_input: Array = np.pad(model.force_input, ((0, size - centre), (0, 0)))
        self.outputs: Array = np.vstack([np.eye(centre, size), force, force @ self.rate])

    @cached_property
    def source(self) -> Array:
        """dD/dt at t = 0. A thermal state of the center changes only through the coupling."""
        model, centre = self.model, len(self.initial)
        cross = -self.noise @ self.force_input.T
        excess = model.kicked_state() + model.chosen_excess()
        thermal = (self.initial.real - excess)[: model.size]
        cross[:, :centre] += self.feed @ model.contacts.T @ thermal + self.rate[:, :centre] @ excess
        return np.asarray(cross + cross.T)

    def embedded(self, rho: Array) -> Array:
        """Return the D of a center that is not correlated with its leads."""
        return np.pad(rho.real, (0, len(self.rate) - len(rho)))

    def trajectory(self, changes: Array) -> Trajectory:
        """Return the trajectory from outputs·(D(t) − D(0))[:, φ]."""
        centre, channels = self.model.phase_shape
        rho = changes[:, :centre]
        rho = (rho + rho.mT) / 2 + self.initial
        # At t = 0 the force is uncorrelated with φ, and so is its rate, since Π^R(0) = 0.
        forces = changes[:, centre:]
        details: dict[str, float | str] = {"exponentials": self.exponentials}
        return Trajectory(rho, forces[:, :channels], forces[:, channels:], details=details)

    def read(self, values: Array) -> Trajectory:
        """Return the trajectory from outputs·D[:, φ] at each time."""
        values[:, : len(self.initial)] -= self.initial.real
        return self.trajectory(values)


def _real_form(kernel: ExponentialSum) -> tuple[Array, Array, Array]:
    """Write the kernel as reading·e^{rotation·t}·residues, with input and output of equal size."""
    rates, turning = kernel.rates, np.flatnonzero(kernel.rates.imag)
    partner = rates.size + np.arange(turning.size)
    rotation = np.diag(np.concatenate([rates.real, rates.real[turning]]))
    rotation[partner, turning], rotation[turning, partner] = (
        rates.imag[turning],
        -rates.imag[turning],
    )
    sizes = np.sqrt(np.abs(kernel.residues).reshape(rates.size, -1).max(axis=1)) + 1e-30
    residues = kernel.residues / sizes[:, None, None, None]
    reading = np.concatenate([sizes, np.zeros(turning.size)])
    return rotation, reading, np.concatenate([residues.real, residues.imag[turning]])
