"""The closed formula with exact leads.

Each exponential of the fitted Π^R is an auxiliary variable x, which joins φ in a larger, linear
system with the generator M. Before the coupling the joint covariance is stationary, so

    Σ(t) = Σ(0) + ∫₀^t e^{Ms} Σ'(0) e^{Mᵀs} ds,

where Σ'(0) is made of the residues of Π^R and of C. In the eigenbasis of M this is elementary.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from analytic.steady import faint_current_correction
from junction.arrays import EPSILON, Array, adjoint, batches, largest
from junction.eigen import eigenbasis
from junction.errors import AccuracyError
from junction.exponentials import FINEST_ACCURACY, ExponentialSum, compress
from junction.model import Model, generator
from junction.trajectory import Trajectory

LONGEST_FIT = 1e8
_DEAD = 42.0  # e^{-42} is below rounding error
_TESTED_TIMES = 40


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

    def trajectory(self, changes: Array, steady: Array | None = None) -> Trajectory:
        """Return the trajectory from outputs·(Σ(t) − Σ(0))[:, φ], less ``steady`` if given."""
        centre, channels = self.model.kicks.shape
        rho = changes[:, :centre]
        rho = (rho + rho.mT) / 2 + (self.initial if steady is None else steady)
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


class Eigenbasis:
    """Σ(t) − Σ(0) = X [Q_nm (e^{σ_nm t} − 1)/σ_nm] X†, with σ_nm = λ_n + λ_m*.

    Attributes
    ----------
    rates
        λ, the slowest to decay first.
    outputs
        The system's outputs in this basis.
    source
        Q.
    settles
        Whether ``constant`` is the whole change up to t → ∞.
    amplitudes
        Q/σ, or zero for the pairs that barely change within the horizon.
    """

    def __init__(self, system: AuxiliarySystem) -> None:
        self.system = system
        rates, vectors = eigenbasis(system.rate)
        order = np.argsort(-rates.real, kind="stable")
        self.rates: Array = rates[order]
        vectors = vectors[:, order]
        inverse = np.linalg.inv(vectors)
        self.outputs: Array = system.outputs @ vectors
        self._centre = self.outputs[: 2 * system.model.size]
        self.source = inverse @ system.source @ adjoint(inverse)
        self._sums = self.rates[:, None] + self.rates.conj()
        self._still = np.abs(self._sums) * max(system.horizon, 1.0) < 1e-2
        self.amplitudes: Array = self.source / np.where(self._still, np.inf, self._sums)
        self.constant: Array = -(self.outputs @ self.amplitudes @ adjoint(self._centre)).real
        self.settles = not self._still.any()
        spread = np.abs(self._centre)
        self.rounding = 10 * EPSILON * largest(spread @ np.abs(self.amplitudes) @ spread.T)

    def transient(self, times: Array) -> Array:
        """Return the outputs' correlation with φ, less its initial value and ``constant``."""
        rows, centre = len(self.outputs), len(self._centre)
        values = np.zeros((times.size, rows, centre))
        for part in batches(times.size, rows * self.rates.size, 2**16):
            alive = int(np.count_nonzero(self.rates.real * times[part.start] > -_DEAD))
            if not alive:
                break
            # Conjugate modes give conjugate terms, so half of them will do on one side.
            upper = np.flatnonzero(self.rates.imag[:alive] >= 0)
            growth = np.exp(np.outer(times[part], self.rates[:alive]))
            twice = np.where(self.rates.imag[upper] > 0, 2.0, 1.0)
            left = (self._centre[:, upper] * twice) * growth[:, None, upper]
            middle = left.reshape(-1, upper.size) @ self.amplitudes[upper, :alive]
            middle = middle.reshape(-1, centre, alive) * growth.conj()[:, None, :]
            right = np.ascontiguousarray(self.outputs[:, :alive]).view(float)
            values[part] = (
                (middle.reshape(-1, alive).view(float) @ right.T).reshape(-1, centre, rows).mT
            )

        # Zero modes and bound states: σ is next to nothing, and Q/σ would cancel.
        n, m = np.nonzero(self._still)
        for part in batches(n.size, times.size + rows * centre):
            sums = self._sums[n[part], m[part]] + 1e-100
            elapsed = np.expm1(np.outer(times, sums)) / sums * self.source[n[part], m[part]]
            pairs = self.outputs.T[n[part], :, None] * self._centre.T[m[part], None, :].conj()
            values += np.tensordot(elapsed, pairs, 1).real
        return values


def _by_propagation(system: AuxiliarySystem, times: Array) -> Trajectory:
    """For a defective M, which has no eigenbasis: Van Loan's exponential, then doubling."""
    size, centre = len(system.rate), 2 * system.model.size
    joint = np.block([[system.rate, system.source], [np.zeros((size, size)), -system.rate.T]])
    changes = np.empty((times.size, len(system.outputs), centre))
    covariance, known = np.zeros((size, size)), -1.0
    for number, interval in enumerate(np.diff(times, prepend=0.0)):
        if abs(interval - known) > 4 * EPSILON * times[number]:
            doublings = max(0, math.ceil(math.log2(8 * interval + 1e-300)))
            short = expm(joint * interval / 2**doublings)
            step, gain = short[:size, :size], short[:size, size:] @ short[:size, :size].T
            for _ in range(doublings):
                step, gain = step @ step, gain + step @ gain @ step.T
            known = interval
        covariance = gain + step @ covariance @ step.T
        changes[number] = system.outputs @ covariance[:, :centre]
    return system.trajectory(changes)


def _evaluate(system: AuxiliarySystem, times: Array, tol: float, faint: bool) -> Trajectory:
    basis = Eigenbasis(system)
    centre = 2 * system.model.size
    steady = system.initial + (basis.constant[:centre] + basis.constant[:centre].T) / 2
    changes = basis.transient(times)
    changes[:, centre:] += basis.constant[centre:]
    scale = largest(changes[:, :centre] + steady)
    if not basis.rounding < max(tol, 1e-11) / 4 * scale:
        return _by_propagation(system, times)
    faint &= basis.settles
    exact = (
        faint_current_correction(system.model, steady, tol / 10 * scale, False) if faint else steady
    )
    error = (basis.rounding + largest(exact - steady)) / scale
    return replace(system.trajectory(changes, exact), error=error)


def evolve(model: Model, times: Array, tol: float) -> Trajectory:
    """Return the exact transient. Fits are refined until two agree, or the run is refused."""
    horizon = min(float(times[-1]), LONGEST_FIT)
    # Beyond the longest fit only a state that has already settled can be given.
    moments, repeats = np.unique(np.minimum(times, horizon), return_inverse=True)
    tested = np.unique(np.linspace(0, moments.size - 1, _TESTED_TIMES).astype(int))
    tested = np.union1d(tested, np.geomspace(1, moments.size, _TESTED_TIMES // 2).astype(int) - 1)
    accuracy = max(tol / 30, 30 * FINEST_ACCURACY)
    coarse = _evaluate(AuxiliarySystem(model, horizon, accuracy), moments[tested], tol, False)
    while True:
        accuracy /= 30
        system = AuxiliarySystem(model, horizon, accuracy)
        fine = _evaluate(system, moments, tol, True)
        error = fine.select(tested).distance(coarse) + fine.error + max(accuracy, 1e-13)
        if times[-1] > horizon:
            late = _evaluate(system, horizon * np.array([0.31, 0.57, 1.0]), tol, False)
            error += late.select(np.array([0, 1])).distance(late.select(np.array([2, 2])))
        if error <= tol:
            fine.rho[moments == 0] = system.initial
            return replace(fine.select(repeats), error=error)
        if accuracy <= FINEST_ACCURACY:
            raise AccuracyError(
                f"'multipole' reaches an error of {error:.1e} here, not tol = {tol:g}. A fit of "
                "the leads cannot hold for ever where a state does not decay (a bound state, a "
                "zero mode), nor below rounding errors. Ask for earlier times or a larger tol, or "
                "use 'one-time' or 'full'."
            )
        coarse = fine.select(tested)
