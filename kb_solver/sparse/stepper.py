"""Steps one tile of motions, and sums its share of every value that a result holds."""

import math

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.numerics.matrices.sparse import blocks_between
from junction.runtime.threads import stop_if_cancelled
from kb_solver.sparse import scheme
from kb_solver.sparse.center import LANES, Center, Motion, kernels
from kb_solver.sparse.forces import LeadForces

Sums = dict[str, Array]
"""Integrals from each requested time to the next. Atoms are in the order of the ``Center``."""

_HELD = 12  # steps whose products are integrated together, by one matrix product


class TileStepper:
    """Flows are summed for ``pairs`` of groups of ``size`` coordinates: 3, or 1.

    ``rigid`` has the columns between which <uu> and <pu> are wanted too.
    """

    def __init__(
        self, model: Model, times: Array, pairs: Array, size: int, rigid: Array, accuracy: float
    ) -> None:
        self._model, self._times, self._accuracy = model, times, accuracy
        self.center = center = Center(model)
        self.step = scheme.PHASE / model.top_frequency
        self._last = math.ceil(times[-1] / self.step)
        count = self._last + scheme.half_width(accuracy) + scheme.TAPS + 2
        self.forces = LeadForces(model, center, self.step, count, accuracy)
        self._first, self._slope = scheme.first_step(self.step), scheme.slope_filter(self.step)
        self._rigid, self._pairs = np.ascontiguousarray(center.ordered(rigid).T), len(pairs)
        self._pair_of, self._bonds = np.full(center.rows.size, -1), None
        if size == 1:
            self._bonds = center.place[pairs], blocks_between(model.matrix, pairs, 1).ravel()
        else:
            a, b = center.order[center.rows], center.order[center.arrays[1]]
            keys = np.minimum(a, b) * center.atoms + np.maximum(a, b)
            number = np.searchsorted(pairs @ [center.atoms, 1], keys)
            self._pair_of = np.where((a == b) | (not self._pairs), -1, 2 * number + (a > b))

    def tile(self, mixtures: Array, degree: int, quadrature: float) -> tuple[Sums, float]:
        """Return the sums of these pairs, and by how much their contacts miss the exact motion."""
        center, taps = self.center, scheme.TAPS
        mixtures = np.pad(mixtures, [(0, 0), (0, LANES - mixtures.shape[1])])
        count = self._last + scheme.half_width(quadrature) + 1
        weights = scheme.running_weights(self._times, self.step, count, quadrature)
        forces, exact = self.forces.of(mixtures)
        forces = np.concatenate([forces[taps:0:-1] * [[-1.0], [1.0]], forces])  # X is odd, Y even
        on_atoms = (center.contacts @ forces.reshape(*forces.shape[:2], -1)).reshape(
            len(forces), -1
        )

        def sources(stages: scheme.Stages, n: int) -> Array:
            filtered = stages.filters @ on_atoms[n : n + 2 * taps + 1]
            return np.ascontiguousarray(
                filtered.reshape(len(filtered), 2, -1, 2 * LANES).swapaxes(1, 2)
            )

        start = np.zeros((3 * center.atoms, 4, LANES))
        start[:, 2], start[:, 1] = (
            center.struck(mixtures),
            center.impulses @ mixtures[len(exact[0]) :],
        )
        sizes = np.abs(exact).max(axis=(0, 1)) + np.abs(start).max(axis=0)[[2, 1]] * self.step
        motion = Motion(
            center, start.reshape(len(start), -1), self._accuracy * np.tile(sizes.ravel(), 2), 9
        )
        cosine = scheme.cosine(degree, self.step)

        odd, even = np.zeros((_HELD, center.atoms, 12)), np.zeros((_HELD, center.atoms, 6))
        flows = np.zeros((_HELD, self._pairs))
        sums = {
            name: np.zeros((self._times.size, *total.shape[1:]))
            for name, total in (("odd", odd), ("even", even), ("flows", flows))
        }
        touched, rigid = (
            np.zeros((count, len(matrix), 4 * LANES)) for matrix in (center.touched, self._rigid)
        )
        for n in range(count):
            stop_if_cancelled()
            held, state, active = (
                n % _HELD,
                motion.now.ravel(),
                slice(3 * motion.low, 3 * motion.high),
            )
            touched[n], rigid[n], flows[held] = (
                motion.now[center.touched],
                self._rigid[:, active] @ motion.now[active],
                0.0,
            )
            kernels().site_products(
                *center.arrays,
                motion.low,
                motion.high,
                state,
                self._pair_of,
                odd[held],
                even[held],
                flows[held],
            )
            if self._bonds is not None:
                kernels().bond_products(*self._bonds, state, flows[held])
            if held == _HELD - 1 or n == count - 1:
                atoms = slice(motion.low, motion.high)
                for total, rates, parity in (
                    (sums["odd"][:, atoms], odd[:, atoms], 0),
                    (sums["even"][:, atoms], even[:, atoms], 1),
                    (sums["flows"], flows, 1),
                ):
                    held_weights = weights[parity][:, n - held : n + 1]
                    rows = slice(
                        held_weights.indices.min(initial=held_weights.shape[0]),
                        held_weights.indices.max(initial=-1) + 1,
                    )
                    summed = held_weights.toarray()[rows] @ rates[: held + 1].reshape(held + 1, -1)
                    total[rows] += summed.reshape(total[rows].shape)
            if n:
                motion.apply(cosine.coefficients, sources(cosine, n))
            else:
                self._take_first_step(motion, [sources(stages, 0) for stages in self._first])
            motion.turn()

        moved = (center.contacts.T @ touched).reshape(count, -1, 4, LANES)
        missed = np.abs(moved[:, :, :2] - exact[:count]).max(axis=(0, 1, 3)) / (
            sizes.max(axis=1) + 1e-300
        )
        window = np.lib.stride_tricks.sliding_window_view(forces, 2 * taps + 1, axis=0)[:count]
        on_channels = np.concatenate([window[..., taps], window @ self._slope], axis=2)
        pushed = on_atoms[taps:][:count].reshape(count, -1, 2, LANES)
        touched, rigid = (matrix.reshape(count, -1, 4, LANES) for matrix in (touched, rigid))
        products = {
            "power": (1, _paired(on_channels[:, :, :2], moved[:, :, 2:])),
            "force_rate": (1, _paired(on_channels[:, :, 2:], moved[:, :, :2])),
            "contact": (0, _paired(pushed, touched[:, :, :2])),
            "rigid_uu": (0, _paired(rigid[:, :, None, :2], rigid[:, None, :, :2])),
            "rigid_pu": (1, _paired(rigid[:, :, None, 2:], rigid[:, None, :, :2])),
        }
        for name, (parity, rates) in products.items():
            sums[name] = (weights[parity] @ rates.reshape(count, -1)).reshape(
                self._times.size, *rates.shape[1:]
            )
        return sums, largest(missed)

    def _take_first_step(self, motion: Motion, sources: list[Array]) -> None:
        """At t = 0 only Y and dX/dt are not zero."""
        applied = []
        for stages, source in zip(self._first, sources, strict=True):
            motion.earlier[:] = 0.0
            motion.apply(stages.coefficients, source)
            applied.append(motion.earlier.reshape(-1, 4, LANES)[:, 1:3].copy())
        cosine, sine, slope = applied
        following = motion.earlier.reshape(-1, 4, LANES)
        following[:, 0], following[:, 1:3], following[:, 3] = sine[:, 1], cosine, slope[:, 0]


def _paired(left: Array, right: Array) -> Array:
    """Return Σ (X Y + Y X) over the pairs, for arrays that end in (X or Y, pairs)."""
    return np.asarray(np.einsum("...kl,...kl->...", left, right[..., ::-1, :]))
