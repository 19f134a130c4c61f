"""What a mean <φ>, a force or a chosen covariance adds to the ρ of a harmonic junction.

None of them changes the leads' noise. They are carried by the joint propagator alone, so a solver
can leave them out, and have them added afterwards.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from junction.auxiliary.propagation import Propagation
from junction.auxiliary.system import LONGEST_FIT, AuxiliarySystem
from junction.model import Model
from junction.numerics.arrays import EPSILON, Array, largest
from junction.numerics.refinement import refine
from junction.states.trajectory import Trajectory


class Displacement:
    """φ, the leads' forces and their rates at the ``times``, for some motions of the junction.

    Parameters
    ----------
    excess
        What the solver left out of the covariance at t = 0, if anything.
    local
        Whether the leads act by −Λ₀u − γp, in place of their memory.
    """

    def __init__(
        self,
        model: Model,
        times: Array,
        tol: float,
        excess: Array | None = None,
        local: bool = False,
    ) -> None:
        size = 2 * model.size
        self._model, self._local, self._excess = model, local, excess
        mean = np.zeros(size) if model.mean is None else model.mean
        self._starts = np.column_stack([mean, *([] if excess is None else np.eye(size))])
        moments, repeats = np.unique(times, return_inverse=True)
        motions, _, self._error = refine(
            lambda accuracy, _: self._motions(moments, accuracy),
            lambda fine, coarse, fit: largest(fine - coarse) / (largest(fine[:, :size]) or 1) + fit,
            tol / 10,
        )
        self._outputs = motions[repeats]  # (times, outputs, 1 or 1 + 2N)

    def added_to(self, piece: Trajectory, first: int = 0) -> Trajectory:
        """Return a solver's trajectory with them. It begins at the ``first`` of the times."""
        size = 2 * self._model.size
        outputs = self._outputs[first : first + len(piece.rho)]
        added = outputs[..., :1] @ outputs[:, :size, :1].mT
        if self._excess is not None:
            added += outputs[..., 1:] @ self._excess @ outputs[:, :size, 1:].mT
        moved = piece.plus(added, 2 * self._error * largest(added[:, :size]))
        return replace(moved, mean=outputs[:, :size, 0] if self._model.displaced else None)

    def _motions(self, times: Array, accuracy: float) -> Array:
        model, size = self._model, self._model.size
        spring = model.static if self._local else model.instantaneous

        def with_springs(at: Array) -> Array:
            vectors = model.contacts * model.switches(at)[:, None]
            return np.asarray(
                vectors @ spring @ vectors.mT + (model.drive(at) if model.drive else 0)
            )

        driven = (
            replace(model, drive=with_springs)
            if spring is not None and model.time_dependent
            else model
        )
        system = AuxiliarySystem(driven, min(float(times[-1]), LONGEST_FIT), accuracy)
        if self._local:
            system.rate[2 * size :, :size] = 0.0
            system.rate[size : 2 * size, size : 2 * size] -= (
                model.contacts @ model.friction @ model.contacts.T
            )
        if spring is not None and not model.time_dependent:
            system.rate[size : 2 * size, :size] -= model.contacts @ spring @ model.contacts.T
        starts = np.pad(self._starts, ((0, len(system.rate) - 2 * size), (0, 0)))
        if model.time_dependent or model.force is not None:
            outputs = Propagation(system, accuracy).motions(times, starts)
        else:
            outputs = _free_motions(system, times, starts)
        if spring is not None:
            law = (
                spring @ (model.switches(times)[:, :, None] * model.contacts.T) @ outputs[:, :size]
            )
            if self._local:
                law += model.friction @ model.contacts.T @ outputs[:, size : 2 * size]
            outputs[:, 2 * size : 2 * size + model.shape[1]] -= law
        return outputs


def displaced(
    trajectory: Trajectory, model: Model, times: Array, tol: float, local: bool = False
) -> Trajectory:
    """Add the model's mean to a connected trajectory, if it has one."""
    if not model.displaced:
        return trajectory
    return Displacement(model, times, tol, local=local).added_to(trajectory)


def _free_motions(system: AuxiliarySystem, times: Array, starts: Array) -> Array:
    outputs, known = [], -1.0
    for time, interval in zip(times, np.diff(times, prepend=0.0), strict=True):
        if abs(interval - known) > 4 * EPSILON * time:
            step, known = expm(system.rate * interval), interval
        starts = step @ starts
        outputs.append(system.outputs @ starts)
    return np.array(outputs)
