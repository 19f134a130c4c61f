"""What a changing temperature adds to the ρ of a harmonic junction, at a cost linear in time.

Its noise is a classical force ξ, with the correlation Σ g_k(t) C_kl(t − s) g_l(s). For each
exponential of C_kl, the joint state X remembers that force in

    Y_l(t) = ∫ U(t, s) B g_l(s) e^{z(t − s)} ds,        so that <X ξ> = Re Σ g_k(t) residue_kl Y_l.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from junction.auxiliary.propagation import PanelMap, Propagation
from junction.auxiliary.stationary import lasting_horizon
from junction.auxiliary.system import AuxiliarySystem
from junction.leads.noise.changing import FINEST, ChangingNoise
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.numerics.exponentials import ExponentialSum, compress
from junction.numerics.refinement import refine
from junction.states.trajectory import Trajectory, tested_times

_TESTED_TIMES = 24


class _Lead:
    """One lead's force. ``memory`` is Y, of the shape (state, terms, l, channel)."""

    def __init__(
        self, noise: ChangingNoise, channels: slice, system: AuxiliarySystem, accuracy: float
    ) -> None:
        exact = noise.kernels(system.horizon, accuracy)
        (fit,) = compress(
            [replace(exact, residues=exact.residues[:, None])], system.horizon, accuracy
        )
        self.noise, self.channels = noise, channels
        self.rates, self.residues = fit.rates, fit.residues[:, 0]
        self.memory = np.zeros(
            (len(system.rate), self.rates.size, *self.residues.shape[3:]), complex
        )
        self._known: dict[tuple[float, int], tuple[Array, ...]] = {}

    def cross(self, panel: PanelMap) -> Array:
        """Take Y across a panel, and return half of what the covariance gains."""
        since, until, lagged = self._within(panel)
        total, factors = len(self.memory), self.noise.factors(panel.nodes)
        pushes = panel.responses[:, self.channels]  # (nodes, r, state)
        flat, count = pushes.reshape(-1, total), len(factors)
        memory = (panel.motion @ self.memory.reshape(total, -1).view(float)).view(complex)
        reading = np.tensordot(factors, self.residues, (1, 1)) * since[..., None, None, None]
        reading = reading.swapaxes(1, 2).reshape(len(flat), -1)  # (node · a, z · l · b)
        earlier = reading.conj().view(float) @ memory.view(float).T
        own = (factors[:, None] @ lagged).reshape(count, -1, count, *self.memory.shape[2:])
        own = np.einsum("iajlb,jl->iajb", own, factors).reshape(len(flat), -1)
        fed = (until[:, :, None] * factors[:, None]).reshape(count, -1)
        added = (pushes.reshape(count, -1).T @ fed.view(float)).view(complex)
        self.memory = memory.reshape(self.memory.shape)
        self.memory *= (since[0] * until[0])[:, None, None]
        self.memory += np.moveaxis(added.reshape(-1, *self.memory.shape[:3]), 0, -1)
        return np.asarray(flat.T @ (earlier + own @ flat / 2))

    def _within(self, panel: PanelMap) -> tuple[Array, ...]:
        """Return e^{zs} and e^{z(h − s)} at the nodes, and C between them as (i, k, ajlb)."""
        length, lags = panel.stop - panel.start, panel.nodes - panel.start
        if (key := (float(f"{length:.11g}"), lags.size)) not in self._known:
            if len(self._known) > 60:
                self._known.clear()
            between = ExponentialSum(self.rates, self.residues)(np.abs(lags[:, None] - lags))
            self._known[key] = (
                np.exp(np.outer(lags, self.rates)),
                np.exp(np.outer(length - lags, self.rates)),
                np.moveaxis(between, 1, 3).reshape(lags.size, self.noise.count, -1),
            )
        return self._known[key]

    def correlations(self, size: int) -> Array:
        """Return <ξ_k φ> and <(dξ_k/dt) φ>, shape (2, k, r, 2N)."""
        memory = self.memory[:size]
        both = np.array([memory, memory * self.rates[:, None, None]]).reshape(2, size, -1)
        reading = np.moveaxis(self.residues, 0, 2).reshape(-1, both.shape[2])
        return np.reshape((reading @ both.mT).real, (2, self.noise.count, -1, size))


class Heating:
    """Follows the covariance that the changing temperatures add, up to the time ``end``."""

    def __init__(self, system: AuxiliarySystem, end: float, accuracy: float) -> None:
        model, self._system = system.model, system
        self._leads = [
            _Lead(noise, model.channels[number], system, max(accuracy, FINEST))
            for number, noise in model.changing_noises(end, accuracy).items()
        ]
        self._propagation = Propagation(system, accuracy, self._signals)
        self.covariance: Array = np.zeros_like(system.rate)

    def _signals(self, times: Array) -> Array:
        parts = (lead.noise.factors(times) * lead.noise.sizes for lead in self._leads)
        return np.hstack([np.ones((times.size, 1)), *parts])

    def remember_the_past(self) -> None:
        """Begin after a coupled start, in which the first temperatures have always acted."""
        self._solve(lambda rate: -self._system.rate - rate * np.eye(len(self.covariance)), True)

    def repeat(self, period: float, motion: Array) -> None:
        """Begin with the Y of a cycle, whose one ``period`` has the propagator ``motion``."""
        self.follow(np.array([period]))
        self._solve(lambda rate: np.eye(len(motion)) - np.exp(rate * period) * motion, False)
        self.covariance = np.zeros_like(motion)

    def _solve(self, matrix: Callable[[complex], Array], from_contacts: bool) -> None:
        for lead in self._leads:
            if from_contacts:
                lead.memory[:, :, 0] = self._system.force_input[:, None, lead.channels]
            for number, rate in enumerate(lead.rates):
                given = lead.memory[:, number]
                given[:] = np.linalg.solve(matrix(rate), given.reshape(len(given), -1)).reshape(
                    given.shape
                )

    def follow(self, times: Array) -> Array:
        """Return outputs·D[:, φ], with ξ in the forces, at each of the increasing ``times``."""
        system, (size, channels) = self._system, self._system.model.phase_shape
        values = np.zeros((times.size, len(system.outputs), size))
        forces = [np.zeros((times.size, *lead.correlations(size).shape)) for lead in self._leads]

        def record(number: int) -> int:
            values[number] = system.outputs @ self.covariance[:, :size]
            for lead, force in zip(self._leads, forces, strict=True):
                force[number] = lead.correlations(size)
            return number + 1

        done = record(0) if times[0] == 0 else 0
        for panel in self._propagation.panels(times) if self._leads else ():
            half = panel.motion @ self.covariance @ panel.motion.T / 2
            for lead in self._leads:
                half += lead.cross(panel)
            self.covariance = half + half.T
            done = record(done) if panel.stop == times[done] else done
        for lead, force in zip(self._leads, forces, strict=True):
            factors = lead.noise.factors(times)
            slopes = lead.noise.slopes(times, system.model.kinks_until(times[-1]))
            direct = np.einsum("tk,tpkan->ptan", factors, force)
            direct[1] += np.einsum("tk,tkan->tan", slopes, force[:, 0])
            values[:, size:][:, lead.channels] += direct[0]
            values[:, size + channels :][:, lead.channels] += direct[1]
        return values


def heated(
    pieces: Iterable[Trajectory], model: Model, times: Array, tol: float
) -> Iterator[Trajectory]:
    """Add the changing temperatures to the pieces of a trajectory that has only the first ones."""
    added, done = None, 0
    for piece in pieces:
        if model.heated and times[-1]:
            added = added or _added(model, times, tol, largest(piece.rho))
            piece = piece.plus(added[0][done : done + len(piece.rho)], added[1])
        done += len(piece.rho)
        yield piece


def _added(model: Model, times: Array, tol: float, before: float) -> tuple[Array, float]:
    """Return the rows for ``Trajectory.plus``, for a ρ that has the size ``before`` so far."""
    moments, repeats = np.unique(times, return_inverse=True)
    tested, end, size = tested_times(moments.size, _TESTED_TIMES), times[-1], 2 * model.size

    def run(accuracy: float, check: bool) -> Array:
        horizon = end
        if model.coupled:  # what an earlier noise has left fades as 1/t², or 1/t with a zero mode
            reach = max(2 * end, accuracy ** (-1 if model.zero_modes.size else -0.5))
            horizon = min(lasting_horizon(model, end, accuracy), reach)
        heating = Heating(AuxiliarySystem(model.uncoupled, horizon, accuracy), end, accuracy)
        if model.coupled:
            heating.remember_the_past()
        return heating.follow(moments[tested] if check else moments)

    def error(fine: Array, coarse: Array, accuracy: float) -> float:
        gap = largest(fine - coarse if fine.shape == coarse.shape else fine[tested] - coarse)
        added = largest(fine[:, :size])
        return (gap + max(accuracy, FINEST) * added) / (max(added, before) or 1.0)

    values, _, relative = refine(run, error, tol, tol / 2)
    return values[repeats], relative * max(before, largest(values[:, :size]))
