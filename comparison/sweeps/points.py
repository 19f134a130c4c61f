"""One point of a sweep, and the quantities that it can give."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from analytic.multipole.cycle import periodic_state
from analytic.steady.conductance import conductance
from comparison.methods.long_times import relaxation_time, steady_state
from comparison.methods.table import method_name
from comparison.methods.transient import solve
from junction.errors import InputError, collected_warnings
from junction.numerics.arrays import Array
from junction.results.result import Result, SteadyState
from junction.solving.method import AUTO, Method
from junction.system import Junction


def _once(solution: Callable[["Point"], Any]) -> Any:
    """Make a property that is computed once, also if it fails: several quantities may need it."""

    def get(point: "Point") -> Any:
        if (name := solution.__name__) not in vars(point):
            try:
                vars(point)[name] = solution(point)
            except Exception as error:
                vars(point)[name] = error
        if isinstance(cached := vars(point)[name], Exception):
            raise cached
        return cached

    return property(get)


@dataclass(frozen=True, eq=False)
class Point:
    """Everything that a worker needs."""

    junction: Junction
    quantities: tuple[str, ...]
    method: Method | str = AUTO
    tol: float = 1e-6
    times: Array | None = None
    step: float | None = None
    period: float | None = None
    options: tuple[tuple[str, Any], ...] = ()
    own: tuple[tuple[str, Callable[[Any], Any]], ...] = ()
    """The user's quantities: functions of the transient if there are times, else of the limit."""

    @_once
    def cycle(self) -> Result:
        return periodic_state(self.junction, self.period, 1, self.tol)

    @_once
    def transient(self) -> Result:
        assert self.times is not None
        if self.period is not None:
            return periodic_state(self.junction, self.period, self.times.size, self.tol)
        kept = ["energies", "currents", *["modes"] * ("mode_energy" in self.quantities)]
        return solve(
            self.junction,
            self.times,
            self.method,
            self.tol,
            self.step,
            keep=["rho"]
            if self.own or {"entropy", "entropy_production"} & {*self.quantities}
            else kept,
            **dict(self.options),
        )

    @_once
    def steady(self) -> SteadyState:
        return steady_state(self.junction, self.method, self.tol)

    def by_lead(self, observable: Callable[[int], Any]) -> Array:
        return np.array([observable(lead) for lead in range(len(self.junction.leads))]).T


@dataclass(frozen=True)
class Quantity:
    unit: str
    axes: tuple[str, ...]
    value: Callable[[Point], Any]
    timed: bool = False

    @property
    def transient(self) -> bool:
        return self.timed or "time" in self.axes


QUANTITIES = {
    "energy": Quantity("energy", ("time",), lambda p: p.transient.energy()),
    "site_energy": Quantity("energy", ("time", "site"), lambda p: p.transient.site_energies()),
    "mode_energy": Quantity("energy", ("time", "mode"), lambda p: p.transient.mode_energies()),
    "current": Quantity("power", ("time",), lambda p: p.transient.middle_current()),
    "lead_power": Quantity("power", ("time", "lead"), lambda p: p.by_lead(p.transient.lead_power)),
    "lead_current": Quantity(
        "power", ("time", "lead"), lambda p: p.by_lead(p.transient.lead_current)
    ),
    "lead_heat": Quantity("energy", ("time", "lead"), lambda p: p.by_lead(p.transient.lead_heat)),
    "contact_energy": Quantity(
        "energy", ("time", "lead"), lambda p: p.by_lead(p.transient.contact_energy)
    ),
    "work": Quantity("energy", ("time",), lambda p: p.transient.work()),
    "entropy": Quantity("", ("time",), lambda p: p.transient.entropy()),
    "entropy_production": Quantity("", ("time",), lambda p: p.transient.entropy_production()),
    "energy_change": Quantity("energy", ("time",), lambda p: p.transient.change.energy()),
    "current_change": Quantity("power", ("time",), lambda p: p.transient.change.middle_current()),
    "cooling_time": Quantity("time", (), lambda p: p.transient.cooling_time(), timed=True),
    "mean_heat": Quantity("power", ("lead",), lambda p: p.by_lead(p.cycle.mean_heat)),
    "mean_work": Quantity("power", (), lambda p: p.cycle.mean_work()),
    "coefficient_of_performance": Quantity("", (), lambda p: p.cycle.coefficient_of_performance()),
    "efficiency": Quantity("", (), lambda p: p.cycle.efficiency()),
    "steady_energy": Quantity("energy", (), lambda p: p.steady.energy()),
    "steady_current": Quantity("power", (), lambda p: p.steady.lead_current(0)),
    "local_temperature": Quantity(
        "temperature", ("site",), lambda p: p.steady.local_temperatures()
    ),
    "conductance": Quantity(
        "conductance", (), lambda p: conductance(p.junction, p.junction.temperature)
    ),
    "relaxation_time": Quantity("time", (), lambda p: relaxation_time(p.junction, p.method)),
}


def evaluate(point: Point) -> xr.Dataset:
    """Return the point's quantities, with any warning, and the reason for each one that failed."""
    units, dataset, reasons = point.junction.scale, xr.Dataset(), dict[str, list[str]]()
    with collected_warnings() as caught:
        for name, own in (*((name, None) for name in point.quantities), *point.own):
            try:
                variable = _built_in(point, name) if own is None else _own(point, name, own)
            except Exception as error:  # the other quantities and points must go on
                reasons.setdefault(failure(error)["failure"].item(), []).append(name)
            else:
                dataset[name] = variable
    if "time" in dataset.dims:
        dataset["time"] = ("time", point.times, {"units": units.label("time")})
        dataset["error_estimate"] = point.transient.error_estimate
    for axis in set(dataset.dims) - {"time"}:
        dataset[axis] = np.arange(dataset.sizes[axis], dtype=np.int32)
    dataset["method"] = (
        point.transient.method if "time" in dataset.dims else method_name(point.method)
    )
    notes = dict.fromkeys(map(str, caught))
    failed = [f"{', '.join(names)}: {reason}" for reason, names in reasons.items()]
    return dataset.assign(warning=" ".join(notes), failure=" ".join(failed))


def _built_in(point: Point, name: str) -> tuple[Any, ...]:
    quantity = QUANTITIES[name]
    unit = point.junction.scale.label(quantity.unit) if quantity.unit else "1"
    return quantity.axes, quantity.value(point), {"units": unit}


def _own(point: Point, name: str, function: Callable[[Any], Any]) -> tuple[Any, ...]:
    value = np.asarray(function(point.steady if point.times is None else point.transient))
    if value.dtype.kind not in "biuf":
        raise InputError(f"It returned values of the type {value.dtype}; return real numbers.")
    axes = [f"{name}_axis{n}" for n in range(value.ndim)]
    if point.times is not None and value.shape[:1] == point.times.shape:
        axes[0] = "time"
    return axes, value.astype(float), {"units": "your own"}


def failure(error: BaseException) -> xr.Dataset:
    """Return the record of a point that failed."""
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return xr.Dataset({"warning": "", "failure": reason})
