"""Error against run time."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from comparison.bench.entries import entries, entry, shown_as, solved_by
from comparison.bench.measures import difference, own_measure, rho_distance, usual_measure
from comparison.methods.table import METHODS
from junction import upward
from junction.errors import AccuracyWarning, InputError, PhonofluxWarning, ignoring, warn
from junction.numerics.arrays import Array, largest
from junction.results.result import Result
from junction.runtime import checks
from junction.runtime.display import Summary, Tabulated
from junction.runtime.progress import track
from junction.solving.choosing import default_method
from junction.solving.method import Method
from junction.solving.workload import Workload
from junction.system import Junction, checked_junction

_REPEATED_FOR, _MOST_REPEATS = 0.2, 7  # seconds, and runs
_FINEST = 1e-11


class Run(NamedTuple):
    method: str
    tol: float
    seconds: float
    error: float


@dataclass(frozen=True, eq=False, repr=False)
class WorkPrecision(Tabulated):
    """What ``work_precision`` returns. Printing it gives the table.

    Attributes
    ----------
    runs
        Named tuples of the method, its ``tol``, its least time in seconds, and its error.
    quantity
        What the error refers to. It is the largest difference, over the largest value.
    reference
        The name of the method that the others are measured against.
    reference_error
        Its distance from a second exact method, or else its own estimate. Smaller errors mean
        nothing.
    checked_by
        That second method, if there is one.
    left_out
        Why each method that has no run, or lacks one, does so.
    methods
        The ``Method`` behind each name.
    """

    runs: list[Run]
    quantity: str
    reference: str
    reference_error: float
    checked_by: str | None
    left_out: dict[str, str]
    methods: Mapping[str, Method]

    def columns(self) -> dict[str, Any]:
        """Return method, tol, seconds and error, with one row for each run."""
        return {name: [getattr(run, name) for run in self.runs] for name in Run._fields}

    def summary(self) -> Summary:
        check = f"is within {self.reference_error:.1e} of {self.checked_by!r}"
        if self.checked_by is None:
            check = f"has no second exact method, and estimates {self.reference_error:.1e}"
        cells = {
            (run.method, run.tol): f"{run.error:.1e} in {run.seconds:.3f} s".removesuffix(
                " in nan s"
            )
            for run in self.runs
        }
        names = list(dict.fromkeys(run.method for run in self.runs))
        table = {
            f"tol = {tol:g}": [cells.get((name, tol), "") for name in names]
            for tol in dict.fromkeys(run.tol for run in self.runs)
        }
        lines = [f"Relative error of {self.quantity} against {self.reference!r}, which {check}"]
        lines += [f"Left out: {name}. {reason}" for name, reason in self.left_out.items()]
        return Summary(lines, [{"method": names, **table}])

    def plot(self, ax: Any = None) -> Any:
        """Draw error against time, and return the figure, or the axes if they are given.

        Parameters
        ----------
        ax
            Matplotlib axes. By default a new figure is made.
        """
        return upward.call("WorkPrecision.plot", self, ax)


def work_precision(
    junction: Junction,
    times: ArrayLike,
    methods: Any = None,
    tolerances: Sequence[float] = (1e-3, 1e-5, 1e-7, 1e-9),
    *,
    reference: Any = None,
    quantity: Callable[[Result], Any] | None = None,
) -> WorkPrecision:
    """Run each method at each tolerance, and measure its time and its error.

    Each method first runs untimed, and a short run is repeated. A method that does not apply is
    left out, with the reason. No method is measured against itself if a second exact one applies.

    Parameters
    ----------
    junction
        The center with its leads.
    times
        Increasing times from 0 on, in fs in physical units. Text like "2 ps" works too.
    methods
        Anything that ``compare`` takes. By default they are the built-in ones for such a junction.
    tolerances
        The values of ``tol``. A function gets it if it has an argument of that name.
    reference
        Likewise. By default it is the cheapest exact method, or second Born with anharmonic terms,
        at a hundredth of the least tolerance.
    quantity
        A function of a result, whose error is measured in place of that of ρ.

    See Also
    --------
    compare, WorkPrecision

    Examples
    --------
    >>> found = pf.work_precision(pf.spring_chain(), [0, 5, 10], ["full", "wb"], [1e-3, 1e-6])
    >>> [run.error < run.tol for run in found.runs]
    [True, True, False, False]
    """
    moments = checked_junction(junction).checked_times(times)
    tols = [checks.tolerance(tol) for tol in np.ravel(checks.array("tolerances", tolerances))]
    if not tols:
        raise InputError("tolerances is empty; give at least one, like [1e-3, 1e-6].")
    measure = None if quantity is None else own_measure(quantity)
    named = _built_in(junction) if methods is None else entries(methods, junction)
    references = _references(junction, moments, named, reference, max(min(tols) / 100, _FINEST))

    left_out, found = {}, []
    for name, method in track(named.items(), "methods", len(named)):
        for number, tol in enumerate(tols):
            try:
                found.append((name, tol, *_timed(method, junction, moments, tol, not number)))
            except InputError as refusal:
                left_out[name] = f"At tol = {tol:g}: {refusal}" if number else str(refusal)
                break
    if not found:
        raise InputError(f"None of the methods applies. {next(iter(left_out.values()))}")

    results = [*references.values(), *(result for *_, result in found)]
    if measure is None and any(math.isnan(rho_distance(junction, own, own)) for own in results):
        measure = usual_measure(junction, results)

    def error(name: str, result: Result, exact: Result) -> float:
        if measure is None:
            return rho_distance(junction, result, exact)
        known = measure(exact)
        return largest(difference(name, measure(result), known)) / (largest(known) or 1.0)

    (standard, exact), *second = references.items()
    doubt = error(standard.name, second[0][1], exact) if second else exact.error_estimate
    agrees = doubt <= min(tols)
    if standard.exact and not agrees:
        warn(
            f"The reference {standard.name!r} is only good to {doubt:.1e}, so smaller errors mean "
            "nothing; use larger tolerances.",
            AccuracyWarning,
        )
    against = {standard: second[0][1]} if second and agrees else {}
    return WorkPrecision(
        [Run(n, tol, s, error(n, own, against.get(named[n], exact))) for n, tol, s, own in found],
        "ρ" if measure is None else measure.name,
        standard.name,
        doubt,
        second[0][0].name if second else None,
        left_out,
        {name: shown_as(name, method) for name, method in named.items()},
    )


def _built_in(junction: Junction) -> dict[str, Method]:
    kind = junction.model.anharmonic, junction.sparse
    return {name: own for name, own in METHODS.items() if (own.anharmonic, own.local) == kind}


def _references(
    junction: Junction, times: Array, named: Mapping[str, Method], given: Any, tol: float
) -> dict[Method, Result]:
    """Return the result of the reference, and that of a second exact method if one applies."""
    workload = Workload.of(junction, times[-1], times.size, tol)
    exact = [
        method
        for method in METHODS.values()
        if method.automatic and not method.anharmonic and method.local <= junction.model.large
        if not method.obstacle(junction) and method.cost(workload).fits
    ]
    exact.sort(key=lambda method: method.cost(workload).seconds)
    if given is None:
        first = exact[0] if exact else default_method(METHODS, junction)
    elif isinstance(given, str) and given in named:
        first = named[given]
    else:
        first = entry(given, junction, field="reference")
    with ignoring(AccuracyWarning):
        chosen = [first, *(method for method in exact if method is not first)][:2]
        return {method: solved_by(method, junction, times, tol) for method in chosen}


def _timed(
    method: Method, junction: Junction, times: Array, tol: float, first: bool
) -> tuple[float, Result]:
    seconds: list[float] = []
    with ignoring(PhonofluxWarning):  # the error is measured here
        if first:
            solved_by(method, junction, times, tol)
        while sum(seconds) < _REPEATED_FOR and len(seconds) < _MOST_REPEATS:
            fresh = junction.replace()  # so that no run finds what another left in a cache
            fresh.require_stable()
            began = time.perf_counter()
            result = solved_by(method, fresh, times, tol)
            seconds.append(time.perf_counter() - began)
    return min(seconds) if method.timed else math.nan, result
