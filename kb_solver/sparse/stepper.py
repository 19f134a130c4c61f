"""Steps one tile of motions, and sums its share of every value that a result holds."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array, batches, largest
from junction.numerics.matrices.sparse import blocks_between
from junction.runtime.threads import in_threads, stop_if_cancelled
from kb_solver.sparse import scheme
from kb_solver.sparse.center import LANES, Center, Motion, kernels
from kb_solver.sparse.forces import LeadForces

Sums = dict[str, Array]
"""Integrals from each requested time to the next. Atoms are in the order of the ``Center``."""

_HELD = 12  # steps whose products are integrated together, by one matrix product


class TileStepper:
    """Flows are summed for ``pairs`` of groups of ``size`` coordinates: 3, or 1.

    ``rigid`` has the columns between which <uu> and <pu> are wanted too. By default, the
    ``excited`` channels and kicks are those that change anything.
    """

    def __init__(
        self,
        model: Model,
        times: Array,
        pairs: Array,
        size: int,
        rigid: Array,
        accuracy: float,
        excited: Array | None = None,
    ) -> None:
        self._model, self._times, self._accuracy = model, times, accuracy
        self.center = center = Center(model)
        self.step = scheme.PHASE / model.top_frequency
        self._last = math.ceil(times[-1] / self.step)
        count = self._last + scheme.half_width(accuracy) + scheme.TAPS + 2
        self.forces = LeadForces(model, center, self.step, count, accuracy, excited)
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
        forces, on_atoms = self._two_sided(forces)
        start, sizes = self._start(mixtures, exact)

        odd, even = np.zeros((_HELD, center.atoms, 12)), np.zeros((_HELD, center.atoms, 6))
        flows = np.zeros((_HELD, self._pairs))
        sums = {
            name: np.zeros((self._times.size, *total.shape[1:]))
            for name, total in (("odd", odd), ("even", even), ("flows", flows))
        }
        touched, rigid = (
            np.zeros((count, len(matrix), 4 * LANES)) for matrix in (center.touched, self._rigid)
        )
        for n, motion in enumerate(self._motions(start, sizes, on_atoms, degree, count)):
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
            "channel_energy": (0, _paired(on_channels[:, :, :2], moved[:, :, :2])),
            "contact": (0, _paired(pushed, touched[:, :, :2])),
            "rigid_uu": (0, _paired(rigid[:, :, None, :2], rigid[:, None, :, :2])),
            "rigid_pu": (1, _paired(rigid[:, :, None, 2:], rigid[:, None, :, :2])),
        }
        for name, (parity, rates) in products.items():
            sums[name] = (weights[parity] @ rates.reshape(count, -1)).reshape(
                self._times.size, *rates.shape[1:]
            )
        return sums, largest(missed)

    def _two_sided(self, forces: Array) -> tuple[Array, Array]:
        """Return the forces from some steps before t = 0 on, by channel and on the atoms."""
        forces = np.concatenate(
            [forces[scheme.TAPS : 0 : -1] * [[-1.0], [1.0]], forces]
        )  # X is odd, Y even
        on_atoms = self.center.contacts @ forces.reshape(*forces.shape[:2], -1)
        return forces, on_atoms.reshape(len(forces), -1)

    def _start(self, mixtures: Array, exact: Array) -> tuple[Array, Array]:
        """Return X, Y and their slopes at t = 0, and the sizes that they will have."""
        center = self.center
        start = np.zeros((3 * center.atoms, 4, LANES))
        start[:, 2], start[:, 1] = (
            center.struck(mixtures),
            center.impulses @ mixtures[len(exact[0]) :],
        )
        return start, np.abs(exact).max(axis=(0, 1)) + np.abs(start).max(axis=0)[[2, 1]] * self.step

    def _motions(
        self, start: Array, sizes: Array, on_atoms: Array, degree: int, count: int
    ) -> Iterator[Motion]:
        """Yield the one motion at each step in turn."""

        def sources(stages: scheme.Stages, n: int) -> Array:
            filtered = stages.filters @ on_atoms[n : n + 2 * scheme.TAPS + 1]
            return np.ascontiguousarray(
                filtered.reshape(len(filtered), 2, -1, 2 * LANES).swapaxes(1, 2)
            )

        negligible = self._accuracy * np.tile(sizes.ravel(), 2)
        motion = Motion(self.center, start.reshape(len(start), -1), negligible, 9)
        cosine = scheme.cosine(degree, self.step)
        for n in range(count):
            stop_if_cancelled()
            yield motion
            if n:
                motion.apply(cosine.coefficients, sources(cosine, n))
            else:
                self._take_first_step(motion, [sources(stages, 0) for stages in self._first])
            motion.turn()

    def responses(self, tol: float, precision: Any) -> tuple[Array, Array]:
        """Return X and dX/dt as (step, excited channel, 2, rows), and the atoms reached at each.

        The rows are all coordinates, the leads' forces, the touched ones again, and the rigid.
        """
        center, excited, count = self.center, self.forces.excited, self._last + 1
        channels, sites = center.contacts.shape[1], 3 * center.atoms
        rows = sites + channels + center.touched.size + len(self._rigid)
        moved = np.zeros((count, excited.size, 2, rows), precision)

        def run(part: slice) -> Array:
            own, fronts = excited[part].size, []
            mixtures = np.pad(np.eye(channels)[:, excited[part]], [(0, 0), (0, LANES - own)])
            forces, exact = self.forces.of(mixtures)
            forces, on_atoms = self._two_sided(forces)
            motions = self._motions(
                *self._start(mixtures, exact), on_atoms, scheme.degree_for(count, tol), count
            )
            for n, motion in enumerate(motions):
                state, window = (
                    motion.now.reshape(sites, 4, LANES)[:, ::2, :own],
                    forces[n:][: 2 * scheme.TAPS + 1, :, 0, :own],
                )
                pulled = np.stack(
                    [window[scheme.TAPS], np.tensordot(self._slope, window, 1)], axis=1
                )
                rigid = np.tensordot(self._rigid, state, 1)
                moved[n, part] = np.vstack([state, pulled, state[center.touched], rigid]).T
                fronts.append((motion.low, motion.high))
            return np.array(fronts)

        fronts = np.array(list(in_threads(run, list(batches(excited.size, 1, LANES)))))
        return moved, np.column_stack([fronts[..., 0].min(axis=0), fronts[..., 1].max(axis=0)])

    def products(self, left: Array, right: Array, low: int, high: int) -> Sums:
        """Return the values of ρ = Σ (L Rᵀ + R Lᵀ); each has the shape (u or p, columns, rows).

        The rows are those of ``responses``. Only the atoms from ``low`` to ``high`` have moved.
        """
        center, rows = self.center, 3 * self.center.atoms
        sums = {name: values[0] for name, values in self.no_sums(1).items()}
        state = kernels().aligned_zeros(12 * center.atoms * LANES).reshape(-1, 2, 2, LANES)
        odd, even, flows = (np.zeros_like(sums[name]) for name in ("odd", "even", "flows"))
        for part in batches(left.shape[1], 1, LANES):
            active, count = state[3 * low : 3 * high], left[:, part].shape[1]
            active[..., count:] = 0.0
            for side, factor in enumerate((left, right)):
                active[:, :, side, :count] = factor[:, part, 3 * low : 3 * high].transpose(2, 0, 1)
            flat = state.ravel()
            kernels().site_products(
                *center.arrays, low, high, flat, self._pair_of, odd, even, sums["flows"]
            )
            if self._bonds is not None:
                kernels().bond_products(*self._bonds, flat, flows)
                sums["flows"] += flows
            sums["odd"] += odd
            sums["even"] += even
        others = np.array([left[..., rows:], right[..., rows:]], float).transpose(1, 3, 0, 2)
        force, touched, rigid = np.split(others, np.cumsum(center.contacts.shape[::-1]), axis=1)
        moved = np.moveaxis(np.tensordot(center.contacts, touched, (0, 1)), 0, 1)
        sums["power"], sums["force_rate"] = _paired(force[0], moved[1]), _paired(force[1], moved[0])
        sums["channel_energy"] = _paired(force[0], moved[0])
        sums["contact"] = _paired(np.tensordot(center.contacts, force[0], 1), touched[0])
        sums["rigid_uu"], sums["rigid_pu"] = (
            _paired(own[:, None], rigid[0][None]) for own in rigid
        )
        return sums

    def no_sums(self, count: int) -> Sums:
        return no_sums(self.center, count, self._pairs, len(self._rigid))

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


def no_sums(center: Center, count: int, pairs: int, rigid: int) -> Sums:
    """Return zeros for ``count`` times."""
    shapes = {
        "odd": (center.atoms, 12),
        "even": (center.atoms, 6),
        "flows": (pairs,),
        "contact": (center.touched.size,),
        **dict.fromkeys(("power", "force_rate", "channel_energy"), center.contacts.shape[1:]),
        **dict.fromkeys(("rigid_uu", "rigid_pu"), (rigid, rigid)),
    }
    return {name: np.zeros((count, *shape)) for name, shape in shapes.items()}


def _paired(left: Array, right: Array) -> Array:
    """Return Σ (X Y + Y X) over the pairs, for arrays that end in (X or Y, pairs)."""
    return np.asarray(np.einsum("...kl,...kl->...", left, right[..., ::-1, :]))
