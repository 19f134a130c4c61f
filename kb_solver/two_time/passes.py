"""A single pass over the plane on a given mesh, which may continue from a checkpoint."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array, largest, spread_indices
from junction.numerics.exponentials import ExponentialSum
from junction.runtime.threads import ThreadTeam, single_threaded_blas, stop_if_cancelled
from junction.solving.plane_slice import PlaneSlice
from junction.states.trajectory import Trajectory
from kb_solver.two_time.checkpoint import Checkpoint, SavedPass
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.free_motion import FreeMotion
from kb_solver.two_time.mesh import Changes, Mesh
from kb_solver.two_time.panel import NODES
from kb_solver.two_time.plane import PlaneSampler
from kb_solver.two_time.sampling import DiagonalSampler
from kb_solver.two_time.stepper import PanelDiagonal, Stepper

FIT_REACH = 4.0
"""Kernels are fitted this far beyond the end, so that a saved run can be extended."""

_EXTRA_TIMES = 24


@dataclass(frozen=True)
class Pass:
    """The outcome of one pass."""

    trajectory: Trajectory
    plane: Array | None
    mesh: Mesh | None = None

    def distance(self, other: "Pass") -> float:
        distance = self.trajectory.distance(other.trajectory)
        if self.plane is None or other.plane is None:
            return distance
        gap = largest(_thinned(self.plane) - _thinned(other.plane))
        return max(distance, gap / largest(self.trajectory.rho))


@dataclass(frozen=True)
class Problem:
    """What every pass of one solution shares."""

    model: Model
    collision_terms: CollisionTerms
    times: Array
    plane: PlaneSlice | None = None
    checkpoint: Checkpoint | None = None

    @property
    def overlaps(self) -> bool:
        """Whether two passes are best run at once."""
        return False

    @property
    def changes(self) -> Changes:
        return Changes(self.model)

    @property
    def end(self) -> float:
        return max(float(self.times[-1]), 1e-9)

    @property
    def horizon(self) -> float:
        """The time up to which the kernels are fitted."""
        return FIT_REACH * self.end

    def _kernels(self, accuracy: float) -> ExponentialSum:
        return self.collision_terms.kernels(self.model, self.horizon, accuracy)

    @property
    def sampled_times(self) -> Array:
        """The user's times and a few more, so that two passes cannot agree by chance."""
        return np.union1d(self.times, np.linspace(0, self.times[-1], _EXTRA_TIMES))

    @property
    def wanted(self) -> Array:
        """Where the user's times stand among ``sampled_times``."""
        return np.searchsorted(self.sampled_times, self.times)

    @contextmanager
    def started(
        self,
        mesh: Mesh,
        accuracy: float,
        number: int = 0,
        check: bool = False,
        at_once: bool = False,
    ) -> Iterator[Callable[[], Pass]]:
        """Start a pass, in the background if that pays, and yield the function that ends it."""
        if at_once or self.overlaps:
            with single_threaded_blas(), ThreadTeam(2) as team:
                kernels = self._kernels(accuracy)  # the leads' caches are not safe for two threads
                yield team.submit(self.run, mesh, accuracy, number, check, kernels).result
        else:
            yield partial(self.run, mesh, accuracy, number, check)

    def run(
        self,
        mesh: Mesh,
        accuracy: float,
        number: int = 0,
        check: bool = False,
        kernels: ExponentialSum | None = None,
    ) -> Pass:
        """Step the plane as pass ``number``, with ``kernels`` fitted to ``accuracy``.

        A pass that is only a ``check`` of another records the plane at fewer times.
        """
        checkpoint, horizon = self.checkpoint, self.horizon
        if saved := checkpoint.passes.get(number) if checkpoint else None:
            mesh, horizon = saved.mesh.continued_by(mesh), float(saved.horizon)
            kernels = saved.kernels
        elif kernels is None:
            with single_threaded_blas():
                kernels = self._kernels(accuracy)
        part = self.plane.thinned(_EXTRA_TIMES) if check and self.plane else self.plane
        stepper, diagonal, plane = self._parts(mesh, kernels, accuracy, part)
        records = self._restore(stepper, diagonal, saved) if saved else []

        for panel in stepper.panels():
            stop_if_cancelled()
            diagonal.read(panel.diagonal)
            if plane is not None:
                plane.read(panel)
            if checkpoint is not None:
                records.append(
                    (panel.diagonal.rho, panel.diagonal.collisions, panel.diagonal.further)
                )
                if stepper.done == mesh.panels or checkpoint.due():
                    checkpoint.save(number, _snapshot(stepper, horizon, records))
        details: dict[str, float | str] = {
            "step": mesh.step,
            "steps": mesh.panels * NODES,
            "exponentials": kernels.rates.size,
            **stepper.details,
        }
        if saved:
            details["resumed_steps"] = len(saved.panel_rho) * NODES
        return Pass(
            replace(diagonal.trajectory(), details=details), plane.plane if plane else None, mesh
        )

    def _parts(
        self, mesh: Mesh, kernels: ExponentialSum, accuracy: float, part: PlaneSlice | None
    ) -> tuple[Stepper, DiagonalSampler, PlaneSampler | None]:
        return (
            Stepper(self.model, self.collision_terms, mesh, kernels, max(accuracy, 1e-13)),
            DiagonalSampler(self.model, self.collision_terms, self.sampled_times),
            None if part is None else PlaneSampler(self.times, part),
        )

    def _restore(
        self, stepper: Stepper, sampler: DiagonalSampler, saved: SavedPass
    ) -> list[tuple[Array, Array, Array]]:
        stepper.restore(saved)
        further = saved.further.get("panels", np.zeros((len(saved.panel_rho), 0)))
        records = list(zip(saved.panel_rho, saved.panel_collisions, further, strict=True))
        previous = None
        with single_threaded_blas():
            for (start, length), record in zip(stepper.mesh, records, strict=False):
                if length != previous or self.model.time_dependent:
                    motion, previous = (
                        FreeMotion(stepper.model, self.collision_terms, start, length),
                        length,
                    )
                sampler.read(PanelDiagonal(start, length, motion, *record))
        return records


def _thinned(plane: Array) -> Array:
    """Return a plane at a few evenly spread times; doing it twice changes nothing."""
    return np.asarray(
        plane[np.ix_(*(spread_indices(count, _EXTRA_TIMES) for count in plane.shape[:2]))]
    )


def _snapshot(
    stepper: Stepper, horizon: float, records: list[tuple[Array, Array, Array]]
) -> SavedPass:
    states, of_stepper = stepper.saved()
    rho, collisions, further = (np.array(values) for values in zip(*records, strict=True))
    return SavedPass(
        np.array(stepper.mesh.stretches, float),
        np.array(horizon),
        stepper.kernels.rates,
        stepper.kernels.residues,
        stepper.rho,
        states,
        np.zeros(0),
        stepper.response_moments,
        rho,
        collisions,
        of_stepper | ({"panels": further} if further.size else {}),
    )
