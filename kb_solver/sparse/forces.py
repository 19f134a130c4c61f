"""What the leads do to each motion, from Dyson's equation between the contacts alone.

The closed center's G between the contacts is a Chebyshev series, whose terms are the steps of the
recurrence x_{n+1} = (2 − h²K) x_n − x_{n−1}. So no large matrix is ever factorised.
"""

import math

import numpy as np
import scipy

from junction.model import Model
from junction.numerics.arrays import Array, batches
from junction.numerics.inversion import BromwichLine
from junction.response.green import Green
from junction.runtime.progress import track
from junction.runtime.threads import in_threads
from kb_solver.sparse.center import LANES, Center, Motion

_BEYOND = 1.4  # the series reaches this multiple of the span, and is tapered towards its end


def moment_count(model: Model, span: float) -> int:
    return math.ceil(_BEYOND * span * math.sqrt(model.center.highest_square) / 2) + 60


def excited_columns(model: Model) -> Array:
    """Return which of the channels, and then of the kicks, change anything."""
    stepped = [lead.steps for lead in model.reservoirs]
    excited = np.repeat(stepped, [channels.stop - channels.start for channels in model.channels])
    return np.flatnonzero(
        excited if model.impulses is None else np.append(excited, model.impulses.any(axis=0))
    )


class LeadForces:
    """The Laplace transforms of all motions at the contacts, for ``count`` steps of ``step``."""

    def __init__(
        self,
        model: Model,
        center: Center,
        step: float,
        count: int,
        accuracy: float,
        excited: Array | None = None,
    ) -> None:
        self._model, self._count = model, count
        self._line = line = BromwichLine(model.top_frequency, count * step, accuracy, step)
        self.excited = excited_columns(model) if excited is None else excited
        z, channels = line.frequencies, model.shape[1]
        moments = _moments(
            model,
            center,
            moment_count(model, max(count * step, 40 / model.top_frequency)),
            accuracy,
        )
        green, h = Green(model), 2 / math.sqrt(model.center.highest_square)
        self._moved = np.empty((z.size, channels, self.excited.size), complex)
        self._memory = [
            np.empty((z.size, *[c.stop - c.start] * 2), complex) for c in model.channels
        ]

        def solve(part: slice) -> None:
            # With z = (2/h) sin(θ/2) and t = e^{iθ}, G = h² Σ (2 − δ_n0) tⁿ x_n / (t − 1/t).
            t = np.exp(2j * np.arcsin(h * z[part] / 2))[:, None]
            series = h**2 * t ** np.arange(len(moments)) / (t - 1 / t)
            flat = np.vstack([series.real, series.imag]) @ moments.reshape(len(moments), -1)
            bare = (flat[: t.size] + 1j * flat[t.size :]).reshape(t.size, *moments.shape[1:])
            dressed = np.zeros((t.size, channels, channels), complex) + np.eye(channels)
            for of_lead, kept, values in zip(
                model.channels, self._memory, green.self_energies(z[part]), strict=True
            ):
                kept[part] = values
                dressed[..., of_lead] -= bare[..., of_lead] @ values
            self._moved[part] = -np.linalg.solve(dressed, bare[..., self.excited])

        parts = list(batches(z.size, max(moments[0].size, 2**14), 2**20))
        for _ in track(in_threads(solve, parts), "the leads' forces", len(parts)):
            pass
        self._noise = [
            lead.noise_transform(z, memory, line.span, accuracy) if lead.steps else None
            for lead, memory in zip(model.reservoirs, self._memory, strict=True)
        ]

    def of(self, mixtures: Array) -> tuple[Array, Array]:
        """Return the force f and Vᵀu of X and of Y, each of shape (steps, channels, 2, pairs).

        ``mixtures`` has a column for each pair, over the channels and then the kicks.
        """
        z, channels = self._line.frequencies, self._model.shape[1]
        pushed = np.zeros((z.size, *mixtures.shape), complex)
        pushed[:, channels:] = -1j * z[:, None, None] * mixtures[channels:]
        for of_lead, noise in zip(self._model.channels, self._noise, strict=True):
            if noise is not None and mixtures[of_lead].any():
                pushed[:, of_lead] = noise @ mixtures[of_lead]
        per_lead = []
        for parity, source in ((-1.0, mixtures), (1.0, pushed)):
            moved = self._moved @ source[..., self.excited, :]
            force = pushed[:, :channels].copy() if parity > 0 else np.zeros_like(moved)
            for of_lead, memory in zip(self._model.channels, self._memory, strict=True):
                force[:, of_lead] -= memory @ moved[:, of_lead]
            per_lead.append(
                [self._line.on_grid(values, parity, self._count) for values in (force, moved)]
            )
        forces, displacements = np.moveaxis(np.array(per_lead), 0, -2)
        return forces, displacements


def _moments(model: Model, center: Center, count: int, accuracy: float) -> Array:
    """Return (2 − δ_n0) Vᵀ x_n for a start on each channel and kick, with a tapered end."""
    columns = center.contacts.shape[1] + center.impulses.shape[1]
    moments = np.empty((count, center.contacts.shape[1], columns))
    recurrence, none = (
        np.array([-4 / model.center.highest_square, 2.0]),
        np.zeros((1, 32 * center.touched.size)),
    )

    def run(part: slice) -> None:
        start = center.struck(np.eye(columns, 4 * LANES, -part.start))
        motion = Motion(center, start, accuracy / 100 * np.abs(start).max(axis=0), 2)
        for n in range(count):
            moments[n, :, part] = (
                center.contacts.T @ motion.now[center.touched, : part.stop - part.start]
            )
            motion.apply(recurrence if n else recurrence / 2, none)
            motion.turn()

    parts = list(batches(columns, 1, 4 * LANES))
    for _ in track(in_threads(run, parts), "the center's response", len(parts)):
        pass
    start = (count - 30) / _BEYOND
    moments[1:] *= scipy.special.erfc(10 * (np.arange(1, count) - start) / (count - start) - 5)[
        :, None, None
    ]
    return moments
