"""The closed formula with exact leads.

Each exponential of the fitted Π^R is an auxiliary variable x, which joins φ in a larger, linear
system with the generator M. Before the coupling the joint covariance is stationary, so

    Σ(t) = Σ(0) + ∫₀^t e^{Ms} Σ'(0) e^{Mᵀs} ds,

where Σ'(0) is made of the residues of Π^R and of C. In the eigenbasis of M this is elementary.
"""

import numpy as np

from junction.model import Model, generator
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum, compress
from junction.results.trajectory import Trajectory


def fitted_kernels(model: Model, horizon: float, accuracy: float) -> list[ExponentialSum]:
    """Fit each lead. Leads of one spectrum share rates, and their C is fitted as a difference."""
    fits: dict[int, ExponentialSum] = {}
    for spectrum in {lead.spectrum for lead in model.reservoirs}:
        members = {n: r for n, r in enumerate(model.reservoirs) if r.spectrum == spectrum}
        temperatures = sorted({lead.temperature for lead in members.values()})
        coldest, *warmer = (spectrum.kernels(t, horizon, accuracy) for t in temperatures)
        extras = [ExponentialSum(k.rates, k.residues - coldest.residues) for k in warmer]
        base, *differences = compress([coldest, *extras], horizon, accuracy)
        residues = [base.residues, *(base.residues + extra.residues for extra in differences)]
        for number, lead in members.items():
            fits[number] = ExponentialSum(
                base.rates, residues[temperatures.index(lead.temperature)]
            )
    return [fits[number] for number in range(len(fits))]


class AuxiliarySystem:
    """The center with its auxiliary variables.

    Attributes
    ----------
    rate
        M.
    source
        Σ'(0).
    outputs
        The rows that read φ, the forces f and df/dt off the state.
    """

    def __init__(self, model: Model, horizon: float, accuracy: float) -> None:
        self.model, self.horizon = model, horizon
        self.initial = model.initial_state()
        kernels = fitted_kernels(model, horizon, accuracy)
        self.exponentials = max(kernel.rates.size for kernel in kernels)
        centre, channels = model.kicks.shape
        counts = [int(k.rates.size + np.count_nonzero(k.rates.imag)) for k in kernels]
        size = centre + sum(n * k.residues.shape[-1] for n, k in zip(counts, kernels, strict=True))
        self.rate: Array = np.zeros((size, size))
        feeds, force = np.zeros((2, size, channels)), np.zeros((channels, size))
        start = centre
        for kernel, lead in zip(kernels, model.channels, strict=True):
            rotation, reading, residues = _real_form(kernel)
            identity = np.eye(lead.stop - lead.start)
            own = slice(start, start + len(rotation) * len(identity))
            self.rate[own, own] = np.kron(rotation, identity)
            force[lead, own] = -np.kron(reading, identity)
            feeds[:, own, lead] = residues.swapaxes(0, 1).reshape(2, -1, len(identity))
            start = own.stop
        self.rate[:centre, :centre] = generator(model.stiffness)
        self.rate[:centre] += model.kicks @ force
        self.rate[:, : model.size] += feeds[0] @ model.contacts.T

        cross = np.zeros((size, size))
        cross[:, :centre] = feeds[0] @ model.contacts.T @ self.initial.real[: model.size]
        cross[:, :centre] -= feeds[1] @ model.kicks.T
        self.source: Array = cross + cross.T
        self.outputs: Array = np.vstack([np.eye(centre, size), force, force @ self.rate])

    def trajectory(self, changes: Array) -> Trajectory:
        """Return the trajectory from outputs·(Σ(t) − Σ(0))[:, φ]."""
        centre, channels = self.model.kicks.shape
        rho = changes[:, :centre]
        rho = (rho + rho.mT) / 2 + self.initial
        # At t = 0 the force is uncorrelated with φ, and so is its rate, since Π^R(0) = 0.
        forces = changes[:, centre:]
        details: dict[str, float | str] = {"exponentials": self.exponentials}
        return Trajectory(rho, forces[:, :channels], forces[:, channels:], details=details)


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
