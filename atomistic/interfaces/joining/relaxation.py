"""Minimises an energy from its gradient alone, so that noisy energies do no harm."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from junction.errors import AccuracyWarning, warn
from junction.numerics.arrays import Array
from junction.runtime.extras import optional

_MOST_STEPS = 400
_PATIENCE = 3  # steps without a smaller force, after which the noise is measured
_SLACK = 3.0  # how far a force may exceed fmax, or its noise, and count as relaxed


def relaxed(forces: Callable[[Array], Array], start: Array, fmax: float, what: str) -> Array:
    """Return where ``forces`` fall below ``fmax`` or into their noise; shapes are (points, 3).

    If ``fmax`` is missed, a warning says so of ``what``, and the best step is returned.
    """
    ase, optimisers = optional("ase", "atoms"), optional("ase.optimize", "atoms")
    base: Any = optional("ase.calculators.calculator", "atoms").Calculator

    class Gradient(base):  # type: ignore[misc]
        implemented_properties = ("energy", "forces")

        def calculate(self, atoms: Any, *_: object) -> None:
            self.atoms, self.results = (
                atoms.copy(),
                {"energy": 0.0, "forces": forces(atoms.get_positions())},
            )

    points = ase.Atoms(positions=start, calculator=Gradient())
    noise = cache(lambda: _noise(forces, points.get_positions(), points.get_forces()))
    kind = optimisers.BFGS if start.size < 900 else optimisers.LBFGS
    best, least, stalled, cause = start, np.inf, 0, f"in {_MOST_STEPS} steps; check its structure"
    for _ in kind(points, logfile=None, maxstep=0.15, alpha=20.0).irun(fmax, _MOST_STEPS):
        force = _longest(points.get_forces())
        stalled = 0 if force < 0.9 * least else stalled + 1
        if force < least:
            best, least = points.get_positions(), force
        if stalled >= _PATIENCE and fmax < least < _SLACK * noise():
            cause = f"because its forces have a noise of {noise():.1e} eV/Å; raise fmax above that"
            break
    if least > _SLACK * fmax:
        warn(
            f"{what} relaxed only to {least:.1e} eV/Å, not fmax = {fmax:g}, {cause}.",
            AccuracyWarning,
        )
    return best


def _longest(vectors: Array) -> float:
    return float(np.linalg.norm(vectors, axis=1).max())


def _noise(forces: Callable[[Array], Array], places: Array, there: Array) -> float:
    """The second difference of a smooth force over so short a line is below 1e-7 eV/Å."""
    line = 5e-5 * np.random.default_rng(0).uniform(-1, 1, places.shape)
    return _longest(forces(places + line) + forces(places - line) - 2 * there) / math.sqrt(6)
