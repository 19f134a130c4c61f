"""The steady state of a harmonic junction whose springs and mean follow from its own spread."""

from dataclasses import replace

import numpy as np

from junction.anharmonic import TermValues
from junction.errors import NoSteadyStateError
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.numerics.fixed_point import fixed_point
from junction.response.steady_parts import SteadyParts
from junction.response.steady_state import steady_parts
from junction.units import Units


def mean_displacement(model: Model, start: Array, spread: Array, third: Array) -> Array:
    """Return the <u> at which the springs balance the terms' mean force, by Newton's method."""
    terms, mean = model.all_terms, start
    for _ in range(50):
        stretch = mean @ terms.vectors
        force = model.softened @ mean + terms.vectors @ terms.slope(stretch, spread, third)
        springs = model.softened + terms.springs(terms.stiffening(stretch, spread))
        step = np.linalg.lstsq(springs, force, rcond=1e-10)[0]
        mean = mean - step
        if largest(step) <= 1e-14 * largest(mean):
            break
    return mean


def stiffened(model: Model, springs: Array) -> Model:
    """Return the harmonic model with the Hartree springs, if it is stable."""
    harmonic = model.with_springs(springs)
    values = np.linalg.eigvalsh(harmonic.softened) if np.isfinite(springs).all() else [-1.0]
    if values[0] < -1e-9 * abs(values[-1]):
        raise NoSteadyStateError(
            "No steady state was found: the anharmonic terms soften the junction until it is "
            "unstable. A cubic term needs a quartic one that is large enough."
        )
    return harmonic


def first_springs(model: Model) -> Array:
    """Guess the Hartree springs from the uncoupled center at the leads' mean temperature."""
    terms, springs = model.all_terms, np.zeros(len(model.all_terms))
    temperature = float(np.mean([lead.temperature for lead in model.reservoirs]))
    for _ in range(20):
        warm = replace(model.with_springs(springs), temperature=temperature)
        springs = (springs + terms.quartic.clip(0) * terms.spread(warm.thermal_state()) / 2) / 2
    return springs


def with_terms(
    model: Model, parts: SteadyParts, mean: Array, cumulants: Array, collision: Array
) -> SteadyParts:
    """Add the mean and the terms' observables; ``collision`` is the connected <V' φ>."""
    terms, size = model.all_terms, model.size
    stretch, spread = mean @ terms.vectors, terms.spread(parts.rho)
    whole = np.append(mean, np.zeros(size))
    force = -collision - np.outer(terms.slope(stretch, spread, cumulants[0]), whole)
    values = TermValues(
        whole,
        terms.potential(stretch, spread, *cumulants),
        terms.stiffening(stretch, spread),
        terms.currents(force[:, size:]),
    )
    virial = (terms.vectors * force[:, :size].T).sum(axis=1)
    return replace(parts, rho=parts.rho + np.outer(whole, whole), terms=values, virial=virial)


def hartree_parts(model: Model, tol: float, scale: Units) -> SteadyParts:
    terms, size = model.all_terms, model.size
    nothing, mean = np.zeros((2, len(terms))), np.zeros(size)
    solved: list[SteadyParts] = []

    def update(springs: Array) -> Array:
        nonlocal mean
        solved[:] = [steady_parts(stiffened(model, springs), max(tol / 100, 1e-12), scale)]
        spread = terms.spread(solved[0].rho)
        mean = mean_displacement(model, mean, spread, nothing[0])
        return terms.stiffening(mean @ terms.vectors, spread)

    springs, residual = fixed_point(update, first_springs(model), max(tol / 30, 1e-11), 60)
    if not residual < 0.03:
        raise NoSteadyStateError(
            "The steady state of 'hartree' did not converge: no springs agree with the spread "
            "that they give. A cubic term needs a quartic one that is large enough."
        )
    update(springs)
    (parts,) = solved
    if largest(terms.vectors.T @ parts.undamped) > 1e-6 and terms.active:
        raise NoSteadyStateError(
            f"'hartree' has no steady state here: {parts.undamped_reason}, and Hartree springs do "
            "not damp it. Use 'second-born'."
        )
    collision = springs[:, None] * (terms.vectors.T @ parts.rho.real[:size])
    return with_terms(
        model, replace(parts, error=parts.error + 3 * residual), mean, nothing, collision
    )
