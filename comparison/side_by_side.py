"""Runs several methods on one junction, and measures each against a reference."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from comparison.bench import measures
from comparison.bench.comparison import Comparison as Comparison
from comparison.bench.comparison import Distance as Distance
from comparison.bench.entries import entries, reference_among, shown_as, solved_by, usual_methods
from comparison.methods.table import METHODS
from junction.errors import InputError, PhonofluxWarning, ignoring
from junction.results.result import Result
from junction.runtime.progress import track
from junction.solving.method import Method
from junction.states import formulas
from junction.system import Junction, checked_junction


def compare(
    junction: Junction,
    times: ArrayLike,
    methods: Any = None,
    tol: float = 1e-6,
    bond: tuple[int, int] | None = None,
    reference: Any = None,
    quantity: Callable[[Result], Any] | None = None,
) -> Comparison:
    """Run ``methods``, by default those of the paper's five that apply, and Full as the reference.

    With anharmonic terms the default is their three methods, and second Born the reference.
    By default the distances are those of the current on the middle one of the center's bonds, of
    the flow through the middle if it has atoms, or of the energy if it has no bond.

    Parameters
    ----------
    junction
        The center with its leads.
    times
        Increasing times from 0 on, in fs in physical units. Text like "2 ps" works too.
    methods
        A list, or a dictionary that names them. Each is the name of a method; a ``Variant``, a
        ``SelfEnergy`` or another ``Method``; another junction, which is solved exactly or by second
        Born; a result that has these times, or its file; or a ``function(junction, times)`` that
        returns a ``Result``, or the whole ρ of the shape (times, 2N, 2N).
    tol
        The relative error to reach.
    bond
        Two coordinates, whose current is compared.
    reference
        The name of one of the methods, or anything that could be one. A cheaper exact method saves
        the time of Full.
    quantity
        A function of a result, which is compared in place of a current.

    See Also
    --------
    solve, work_precision, Comparison, Variant, SelfEnergy, Method

    Examples
    --------
    >>> dimer = pf.spring_chain(2, k_center=1 / 3, k_coupling=1 / 4)
    >>> list(pf.compare(dimer, np.linspace(0, 10, 21), ["full", "wb", "analytic"]))
    ['full', 'wb', 'analytic']
    """
    moments, left_out = checked_junction(junction).checked_times(times), []
    if quantity is not None and bond is not None:
        raise InputError("Both bond and quantity say what to compare; leave one of them out.")
    measure = None if quantity is None else measures.own_measure(quantity)
    bond = None if bond is None else formulas.checked_pair(junction.size, bond)
    if methods is None:
        left_out = [name for name in usual_methods(junction) if METHODS[name].obstacle(junction)]
        methods = [name for name in usual_methods(junction) if name not in left_out]
        methods = methods or [reference_method(junction, reference)]
    named = entries(methods, junction)
    reference, standard = reference_among(named, methods, reference, junction)
    chosen = {reference: standard, **named}
    for method in chosen.values():
        method.require_applicable(junction)

    # Loading the compiled kernels is no method's time, and this run is no result.
    early = np.array([1e-3 * junction.scale.time * junction.model.coupled])
    with ignoring(PhonofluxWarning), suppress(InputError):
        if compiled := next((method for method in chosen.values() if method.two_time), None):
            solved_by(compiled, junction, early, 1e-2)
    results, seconds = {}, {}
    for name, method in track(chosen.items(), "methods", len(chosen)):
        began = time.perf_counter()
        results[name] = solved_by(method, junction, moments, tol)
        seconds[name] = time.perf_counter() - began if method.timed else math.nan
        if measure is not None and name == reference:
            measure(results[name])  # a wrong function fails before the other runs

    measure = measure or measures.usual_measure(junction, results.values(), bond)
    exact = results[reference]
    return Comparison.of(
        list(named),
        results,
        {name: measure(result) for name, result in results.items()},
        quantity=measure.name,
        rho_distances={n: measures.rho_distance(junction, results[n], exact) for n in named},
        seconds={name: seconds[name] for name in named},
        left_out=left_out,
        reference=reference,
        methods={name: shown_as(name, method) for name, method in chosen.items()},
        commutator_errors={name: measures.commutator_error(results[name]) for name in named},
        quantity_unit=measure.unit,
    )


def reference_method(junction: Junction, given: object = None, methods: Any = None) -> Method:
    named = entries(methods, junction) if methods else {}
    return reference_among(named, methods, given, junction)[1]
