"""What is compared of two results."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from junction.errors import InputError, NoSteadyStateError, PhonofluxWarning, ignoring
from junction.numerics.arrays import Array, largest
from junction.results.result import Result
from junction.states import formulas
from junction.system import Junction


@dataclass(frozen=True)
class Measure:
    """A function of a result, with its name and the kind of its unit."""

    name: str
    function: Callable[[Result], Any]
    unit: str = ""

    def __call__(self, result: Result) -> Array:
        values = np.asarray(self.function(result))
        if values.dtype.kind not in "biufc" or not values.size:
            raise InputError(f"quantity returned {values!r}; return a number, or an array of them.")
        return np.asarray(values + 0.0)


def own_measure(quantity: object) -> Measure:
    if not callable(quantity):
        raise InputError(
            f"quantity is {quantity!r}; give a function of a result, like lambda r: r.energy()."
        )
    name = getattr(quantity, "__name__", "<")
    return Measure("quantity" if name.startswith("<") else name, quantity)


def middle_bond(junction: Junction) -> tuple[int, int]:
    if not junction.bonds:
        raise InputError("The center has no bond to carry a current; use two sites or more.")
    return junction.bonds[(len(junction.bonds) - 1) // 2]


def usual_measure(
    junction: Junction, results: Collection[Result], bond: tuple[int, int] | None = None
) -> Measure:
    """Return the first that all the results have: a current, the energy, or <u²> of the first site.

    After a coupled start it is the change, which exists with zero modes too.
    """
    models = [result.junction for result in results]
    currents = all(result.holds("currents") for result in results)
    if bond is not None:
        plain = Measure(f"current_{bond[0]}_{bond[1]}", lambda r: r.current(*bond), "power")
    elif currents and all(model.structure for model in models):
        plain = Measure("current_middle", Result.middle_current, "power")
    elif currents and all(model.bonds for model in models):
        (j, k), *others = {middle_bond(model) for model in models}
        name = "current_middle" if others else f"current_{j}_{k}"
        plain = Measure(name, lambda r: r.current(*middle_bond(r.junction)), "power")
    elif all(result.holds("energies") for result in results):
        plain = Measure("energy", Result.energy, "energy")
    elif all(result.holds("rho") for result in results):
        plain = Measure("rho_0_0", lambda r: r.rho[:, 0, 0].real)
    else:
        raise InputError("The results keep nothing in common to compare; give a quantity.")
    if not junction.model.coupled:
        return plain
    return Measure(f"{plain.name}_change", lambda r: plain.function(r.change), plain.unit)


def rho_distance(junction: Junction, result: Result, reference: Result) -> float:
    """Return the largest difference of the dimensionless ρ over the reference's largest entry.

    It is NaN unless both have a ρ of one size. After a coupled start it refers to the changes,
    except for a bare ρ, which does not tell its own state before t = 0.
    """
    pair = [result, reference]
    bare = any(own.series.lead_power is None for own in pair) and not junction.model.zero_modes.size
    pair = [own.change for own in pair] if junction.model.coupled and not bare else pair
    if not all(own.holds("rho") and own.junction.size == junction.size for own in pair):
        return math.nan
    rho, exact = (formulas.dimensionless(own.rho, junction.frequency_scale) for own in pair)
    return largest(rho - exact) / (largest(exact) or 1.0)


def commutator_error(result: Result) -> float:
    """Return the largest |<[u_j, p_j]> − i| of all coordinates and times, or NaN without ρ."""
    if not result.holds("commutators"):
        return math.nan
    try:
        return largest(result.group("commutators") - 1j)
    except NoSteadyStateError:
        return largest(result.change.group("commutators"))


def law_violations(result: Result) -> tuple[float, float]:
    """Return the most energy that is unaccounted for, and the most negative entropy production.

    They need a harmonic junction with the uncoupled start and ρ, and are NaN otherwise.
    """
    model, first, second = result.junction.model, math.nan, math.nan
    if not (model.anharmonic or model.coupled or model.large):
        with ignoring(PhonofluxWarning), suppress(InputError):
            leads = range(len(model.reservoirs))
            given = result.work() + sum(
                result.lead_heat(n) - result.contact_energy(n) for n in leads
            )
            first = largest(result.change.energy() - given)
            second = max(0.0, -float(result.entropy_production().min()))
    return first, second


def difference(name: str, curve: Array, reference: Array) -> Array:
    if curve.shape != reference.shape:
        raise InputError(
            f"The quantity has the shape {curve.shape} for {name!r}, and {reference.shape} for the "
            "reference; give one that all the results have in one shape."
        )
    return np.asarray(curve - reference)
