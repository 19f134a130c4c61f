"""A plain function as a method."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from junction.errors import InputError, choice
from junction.numerics.arrays import Array
from junction.results.result import Result
from junction.solving.method import AUTO, Method, Methods, Request
from junction.states.series import Series
from junction.states.trajectory import Trajectory
from junction.storage.code import code_digest
from junction.system import Junction


class FunctionMethod(Method):
    """``function(junction, times)`` returns a ``Result``, or the whole ρ as ``Method.rho`` may.

    It gets ``tol`` too, if it has an argument of that name.
    """

    anharmonic = True

    def __init__(self, function: Callable[..., Any], name: str = "") -> None:
        own = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
        super().__init__(name or own.strip("<>"))
        self.function, self._takes_tol = function, False
        try:
            signature = inspect.signature(function)
            self._takes_tol = "tol" in signature.parameters
            signature.bind(None, None, **{"tol": None} if self._takes_tol else {})
        except ValueError:  # a compiled function may have no signature
            pass
        except TypeError:
            raise InputError(
                f"The method {self.name!r} has the arguments {signature}; a function that is a "
                "method takes (junction, times)."
            ) from None

    def obstacle(self, junction: Junction) -> str | None:
        return None

    def request_for(self, request: Request) -> Request:
        return request

    def fingerprint(self, junction: Junction) -> str | None:
        code = code_digest(self.function)
        return code and f"{self.name} {code}"

    def run(self, request: Request) -> Iterable[Trajectory | Result]:
        junction, times = request.junction, request.times * request.junction.scale.time
        options = {"tol": request.workload.tol} if self._takes_tol else {}
        answer = self.function(junction, times.copy(), **options)
        if isinstance(answer, Result):
            return [replace(at_times(answer, times, self.name), method=self.name)]
        trajectory = self.trajectory_of(answer, request)
        if junction.model.coupled:
            before = request.rho_before("A function that returns ρ")
            trajectory = replace(trajectory, rho=trajectory.rho - before)
        return [trajectory]


def at_times(result: Result, times: Array, name: str) -> Result:
    """Return a whole result at some of its times."""
    if result.relative:
        raise InputError(f"{name!r} is the change of a result; give the result itself.")
    middles = (result.times[1:] + result.times[:-1]) / 2
    nearest = middles.searchsorted(times)
    if not (known := np.isclose(result.times[nearest], times, 1e-9, 1e-12 * times[-1])).all():
        raise InputError(
            f"The result {name!r} lacks the time {times[known.argmin()]:g}. It has "
            f"{result.times.size} from {result.times[0]:g} to {result.times[-1]:g}; ask for those."
        )
    if nearest.size == result.times.size:
        return result
    series = Series({key: values[nearest] for key, values in result.series.items()})
    return replace(result, times=result.times[nearest], series=series)


def method_among(methods: Methods, method: object, field: str = "method") -> Method | None:
    """Return the object, or the one that a name spells; None stands for ``"auto"``."""
    if isinstance(method, type) and issubclass(method, Method):
        raise InputError(f"{field} is a class; give an object of it, like {method.__name__}().")
    if not isinstance(method, Method):
        if callable(method):
            return FunctionMethod(method)
        return methods.get(choice(field, method, [*methods, AUTO]))
    if not method.name:  # a dataclass has an __init__ of its own
        vars(method).update(name=type(method).__name__)
    return method
