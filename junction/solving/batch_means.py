"""The standard errors of a method that samples, from the means of independent batches."""

from collections.abc import Callable, Collection, Iterable
from contextlib import suppress

import numpy as np

from junction.errors import NoSteadyStateError, PhonofluxWarning, ignoring
from junction.numerics.arrays import Array
from junction.results.result import Result
from junction.states.series import STANDARD_ERROR, WHOLE_STANDARD_ERROR


def standard_errors(
    batches: Iterable[Result], mean: Result, keep: Collection[str]
) -> dict[str, Array]:
    """Return them under their keys in ``Series``."""

    def observed(result: Result) -> dict[str, Array]:
        if not result.junction.model.coupled:
            return _observables(result, keep, STANDARD_ERROR)
        changes = _observables(result.change, keep, STANDARD_ERROR)
        return changes | _observables(result, keep, WHOLE_STANDARD_ERROR)

    means, count = observed(mean), 0
    squares = {name: 0 * values for name, values in means.items()}
    for batch in map(observed, batches):
        count += 1
        for name in squares:
            squares[name] += (batch.get(name, np.nan) - means[name]) ** 2
    return {name: np.sqrt(total / (count * (count - 1))) for name, total in squares.items()}


def _observables(result: Result, keep: Collection[str], prefix: str) -> dict[str, Array]:
    """Return those that exist; a zero mode leaves no whole ρ or energy."""
    junction, leads = result.junction, range(len(result.junction.leads))
    readers: dict[str, Callable[[], Array]] = {
        "mean": lambda: result.mean,
        "lead_power": lambda: np.column_stack([result.lead_power(n) for n in leads]),
        "lead_current": lambda: np.column_stack([result.lead_current(n) for n in leads]),
        "energy": result.energy,
        "energies": result.site_energies,
        "currents": lambda: result.group("currents"),
    }
    if "rho" in keep:
        readers["rho"] = lambda: result.rho.real
    if junction.model.coupled and junction.structure and len(junction.structure) > 1:
        readers["middle_current"] = result.middle_current
    observed = {}
    for name, read in readers.items():
        with ignoring(PhonofluxWarning), suppress(NoSteadyStateError):
            observed[prefix + name] = read()
    return observed
