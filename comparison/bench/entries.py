"""Turns whatever the user puts on the bench into methods with names."""

import copy
from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from comparison.methods.table import ANHARMONIC_METHODS, METHODS, PAPER_METHODS, method_of
from comparison.methods.transient import solve
from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.results.result import Result
from junction.solving.choosing import default_method
from junction.solving.function_method import FunctionMethod
from junction.solving.method import AUTO, Method
from junction.system import Junction


class Stored(FunctionMethod):
    """A result that is already there."""

    timed = False

    def __init__(self, result: Result, name: str) -> None:
        super().__init__(partial(_stored, result), name)


class Cheapest(FunctionMethod):
    """``"auto"``, whose result names the method that was chosen."""

    def __init__(self) -> None:
        super().__init__(_cheapest, AUTO)


def _stored(result: Result, junction: Junction, times: Array) -> Result:
    return result


def _cheapest(junction: Junction, times: Array, tol: float) -> Result:
    return solve(junction, times, AUTO, tol)


def _other_model(other: Junction, junction: Junction, times: Array, tol: float) -> Result:
    return solve(other, times, default_method(METHODS, other), tol)


def entry(given: object, junction: Junction, name: str = "", field: str = "method") -> Method:
    """Return the method that stands for a name, a function, a junction, a result or its file."""
    if isinstance(given, PathLike) or (isinstance(given, str) and given.lower().endswith(".nc")):
        from junction.storage.loading import load

        given, name = load(path := given), name or Path(path).stem
        if not isinstance(given, Result):
            raise InputError(
                f"{path} holds a {type(given).__name__}; give the file of a transient."
            )
    if isinstance(given, Junction | Result):
        other = given if isinstance(given, Junction) else given.junction
        if other.units != junction.units:
            raise InputError(
                f"The {field} {name or other.name or type(given).__name__!r} is in "
                f"{other.units} units, and the junction in {junction.units} ones; use the same."
            )
        if isinstance(given, Result):
            return Stored(given, name or f"stored {given.method}")
        return FunctionMethod(partial(_other_model, given), name or given.name or "other junction")
    if not isinstance(given, str | Method) and not callable(given):
        raise InputError(
            f"A {field} is a {type(given).__name__}; give a name, a Method, a junction, a result, "
            "its file, or a function of the junction and the times."
        )
    if name and not isinstance(given, str | Method | type):
        return FunctionMethod(given, name)
    return method_of(given, field) or Cheapest()


def entries(methods: Any, junction: Junction) -> dict[str, Method]:
    """Return them by name. A mapping gives the names itself."""
    named: dict[str, Method] = {}
    if isinstance(methods, Mapping):
        for name, given in methods.items():
            if not (isinstance(name, str) and name):
                raise InputError(f"methods has the key {name!r}; give each a name, as text.")
            named[name] = entry(given, junction, name)
    else:
        several = isinstance(methods, Iterable) and not isinstance(methods, str)
        for method in (entry(given, junction) for given in (methods if several else [methods])):
            if named.setdefault(method.name, method) is not method:
                raise InputError(
                    f"Two methods are called {method.name!r}; give each a name of its own, as with "
                    "a dictionary."
                )
    if not named:
        raise InputError("methods is empty; name at least one, like ['full', 'analytic'].")
    return named


def usual_methods(junction: Junction) -> tuple[str, ...]:
    return ANHARMONIC_METHODS if junction.model.anharmonic else PAPER_METHODS


def reference_among(
    named: Mapping[str, Method], methods: Any, reference: object, junction: Junction
) -> tuple[str, Method]:
    """Return the name and the method of the reference, which may be one of the ``named``."""
    if isinstance(reference, str) and reference in named:
        return reference, named[reference]
    given = methods.values() if isinstance(methods, Mapping) else methods
    if isinstance(given, Iterable) and len(given := list(given)) == len(named):
        for name, one in zip(named, given, strict=True):
            if one is reference:
                return name, named[name]
    if reference is None:
        standard = default_method(METHODS, junction)
    else:
        standard = entry(reference, junction, field="reference")
    name = next((name for name in named if named[name] is standard), standard.name)
    if named.get(name, standard) is not standard:
        raise InputError(f"Two methods are called {name!r}; give each a name of its own.")
    return name, standard


def shown_as(name: str, method: Method) -> Method:
    """Return the method, labelled with the user's name for it."""
    if name == method.name:
        return method
    labelled = copy.copy(method)
    vars(labelled).update(label=name)
    return labelled


def solved_by(method: Method, junction: Junction, times: Array, tol: float) -> Result:
    return solve(junction, times, AUTO if isinstance(method, Cheapest) else method, tol)
