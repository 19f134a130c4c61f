"""Varies the parameters of a case over a grid. Every finished point is stored at once."""

import itertools
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from comparison.cases.case import Case, read_case
from comparison.cases.grids import axis_labels, axis_values, read_sweep
from comparison.methods.table import method_of
from comparison.sweeps.interfaces import InterfacePoints
from comparison.sweeps.paths import junction_with
from comparison.sweeps.points import QUANTITIES, Point, evaluate, failure
from comparison.sweeps.store import place_of, stored_at
from junction.errors import InputError, OverwriteError, choice, spelling, warn
from junction.reading.quantities import quantities as read_quantities
from junction.runtime import checks
from junction.runtime.executors import Executor
from junction.runtime.files import Location, writable_folder
from junction.runtime.limits import TooLargeError, require_sweep_fits
from junction.runtime.progress import track
from junction.solving.method import AUTO, Method
from junction.storage.netcdf import stamp, write_dataset
from junction.system import Junction, checked_junction

_RESERVED = "time", "site", "lead", "mode", "method", "warning", "failure", "error_estimate"


def sweep(
    case: Case | Location | Junction | Callable[..., Any],
    parameters: Mapping[str, Sequence[Any]] | None = None,
    quantities: Any = None,
    *,
    method: str | Method | Callable[..., Any] | None = None,
    tol: float | None = None,
    times: Any = None,
    store: Location | None = None,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    temperatures: ArrayLike | None = None,
) -> xr.Dataset:
    """Return ``quantities`` at every combination of ``parameters``, as one labelled dataset.

    Parameters
    ----------
    case
        A case, its file, a junction, or a function that returns a junction or an interface.
    parameters
        The values of each axis. For a case or a junction, the names are paths like
        ``"leads.*.coupling"``, and the default is the case's [sweep] table.
        For a function, they are its arguments.
    quantities
        From ``QUANTITIES``. The default is energy, current and lead power in time if there are
        times, and otherwise the steady current. Your own is a function of the ``Result``, or
        without times of the ``SteadyState``; a dictionary gives it a name.
    method, tol, times
        Replace those of the case. The method is any that ``solve`` takes.
    store
        A folder for the finished points. Run again, the sweep computes only what is missing, or
        what a change of your functions has outdated.
    workers
        Local processes; the default is one for each core, and 1 stays in this process.
    client, scheduler
        A Dask client, or the address of a scheduler, to run on instead.
    temperatures
        For interfaces, which give their ``conductance`` and their ``thickness``: those of the
        case, or else 300 K. Their points run in turn, and the workers share each one's waves.

    A quantity that fails holds NaN, and its reason is in ``failure``; a warning says at how many
    points.

    See Also
    --------
    solve, read_case

    Examples
    --------
    >>> def chain(sites):
    ...     return pf.spring_chain(sites)
    >>> pf.sweep(chain, {"sites": [2, 3, 4]}, workers=1)["steady_current"].shape[0]
    3
    """
    if isinstance(case, str | PathLike):
        case = read_case(case)
    physical = isinstance(case, Case) and case.units.name == "physical"
    # After a coupled start, a zero mode leaves only the change of the energy.
    changes = isinstance(case, Junction) and case.model.coupled and case.model.zero_modes.size > 0
    if isinstance(case, Junction):
        physical, case = case.units == "physical", partial(junction_with, case)
    if isinstance(case, Case):
        axes, listed = read_sweep(case, parameters)
        quantities = quantities or listed
    elif callable(case):
        axes = {name: axis_values(name, values) for name, values in (parameters or {}).items()}
    else:
        raise InputError(
            f"case is {case!r}; give a case, its file, a junction, or a function that returns one."
        )
    if not axes or not all(axes.values()):
        raise InputError("There is nothing to sweep; give at least one parameter, with its values.")
    count = math.prod(map(len, axes.values()))
    require_sweep_fits(count)
    timed = times is not None or (isinstance(case, Case) and case.has_times)
    default = ["energy", "current", "lead_power"] if timed else ["steady_current"]
    if "period" in map(spelling, axes) or (isinstance(case, Case) and case.period is not None):
        default = ["mean_heat", "mean_work", "coefficient_of_performance"]
    elif timed and (changes or (isinstance(case, Case) and "start" in case.top)):
        default = ["energy_change", "current", "lead_power"]
    wanted, own = _checked_quantities(quantities or default, axes)
    overrides = {
        "method": method and (method_of(method) or AUTO),
        "tol": None if tol is None else checks.tolerance(tol),
        "times": None
        if times is None
        else checks.times(read_quantities("times", times, "time", True)),
    }
    for name, value in overrides.items():
        if value is not None and name in map(spelling, axes):
            raise InputError(f"{name} is both fixed and varied; leave one of them out.")
    executor = Executor(workers, client, scheduler)
    folder = None if store is None else writable_folder(store)

    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    datasets: dict[int, xr.Dataset] = {}
    missing: dict[int, tuple[Point, Path | None]] = {}
    where = {"workers": workers, "client": client, "scheduler": scheduler, "store": folder}
    interfaces = InterfacePoints(quantities, temperatures, overrides, where)
    for number, point in _points(
        case, grid, wanted, {**overrides, "times": times, "own": own or None}, interfaces
    ):
        if isinstance(point, xr.Dataset):
            datasets[number] = point
        elif (path := place_of(folder, point)) is not None and (
            stored := stored_at(path)
        ) is not None:
            datasets[number] = stored
        else:
            missing[number] = point, path
    reused = sum(not dataset["failure"].item() for dataset in datasets.values())
    reused -= interfaces.computed
    if interfaces.met:
        wanted = ("conductance",)
    elif temperatures is not None:
        raise InputError("temperatures is for interfaces; vary those of a junction as an axis.")

    tasks = {number: point for number, (point, _) in missing.items()}
    for number, outcome in track(executor.run(evaluate, tasks), "sweep", len(tasks)):
        dataset = failure(outcome) if isinstance(outcome, Exception) else outcome
        datasets[number], path = dataset, missing[number][1]
        if path is not None and not dataset["failure"].item():
            write_dataset(dataset.assign_attrs(stamp("point of a sweep")), path)
    dataset = _assembled([datasets[number] for number in range(count)], axes, physical)
    wanted += tuple(name for name, _ in own)
    for name in sorted(set(wanted) - set(dataset)):  # it failed at every point
        dataset[name] = xr.full_like(dataset["failure"], np.nan, float)
    dataset = dataset[[*wanted, *(name for name in dataset if name not in wanted)]]
    dataset.attrs.update(
        stamp("sweep"), reused_points=reused, computed_points=len(tasks) + interfaces.computed
    )
    if isinstance(case, Case):
        dataset.attrs["case"] = json.dumps(case.tables, default=str)
    _warn(dataset)
    return dataset


def _checked_quantities(
    given: Any, axes: Mapping[str, Any]
) -> tuple[tuple[str, ...], tuple[tuple[str, Callable[[Any], Any]], ...]]:
    """Return the names of the built-in ones, and the user's functions with theirs."""
    if isinstance(given, str) or callable(given):
        given = [given]
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        pairs = [(getattr(one, "__name__", "quantity").strip("<>"), one) for one in given]
    own = tuple((name, one) for name, one in pairs if callable(one))
    wanted = {choice("quantity", one, QUANTITIES) for _, one in pairs if not callable(one)}
    taken = {*wanted, *_RESERVED, *map(_dimension, axes)}
    for name, _ in own:
        if name in taken or not (isinstance(name, str) and name.isascii() and name.isidentifier()):
            raise InputError(
                f"A quantity cannot be called {name!r}; give each a name of its own, of letters, "
                "digits and underscores, like {'peak': function}."
            )
        taken.add(name)
    return tuple(sorted(wanted)), own


def _points(
    case: Case | Callable[..., Any],
    grid: list[dict[str, Any]],
    quantities: tuple[str, ...],
    overrides: Mapping[str, Any],
    interfaces: InterfacePoints,
) -> Iterator[tuple[int, Point | xr.Dataset]]:
    """Yield each point, or the record of why it cannot be built. If none can, raise."""
    given = {name: value for name, value in overrides.items() if value is not None}
    timed = any(QUANTITIES[name].transient for name in quantities)
    timed |= "own" in given and ("times" in given or (isinstance(case, Case) and case.has_times))
    errors = []
    for number, values in enumerate(grid):
        try:
            varied = case.with_values(values) if isinstance(case, Case) else case(**values)
            if interfaces.takes(varied):
                yield number, interfaces.evaluate(varied)
                continue
            if isinstance(case, Case):
                times = varied.times if timed and "times" not in given else None
                point = Point(
                    varied.junction,
                    quantities,
                    method_of(varied.method) or AUTO,
                    varied.tol,
                    times,
                    varied.step,
                    varied.period,
                    tuple(varied.options.items()),
                )
            else:
                point = Point(checked_junction(varied), quantities)
            point = replace(point, **given)
            if "times" in given:
                point = replace(point, times=point.junction.checked_times(given["times"]))
            if timed and point.times is None:
                raise InputError(
                    "Quantities in time need times; give times=, or ask for steady ones."
                )
        except OverwriteError:
            raise
        except Exception as error:  # a user's function may raise anything at one point
            errors.append(error)
            yield number, failure(error)
        else:
            yield number, point if timed else replace(point, times=None)
    if len(errors) == len(grid) and (
        len(set(map(str, errors))) == 1 or isinstance(errors[0], TooLargeError)
    ):
        raise errors[0]


def _assembled(
    points: list[xr.Dataset], axes: Mapping[str, list[Any]], physical: bool
) -> xr.Dataset:
    """Points that differ in their sites or times are aligned, with NaN where one has none."""
    shape = tuple(map(len, axes.values()))
    names = dict.fromkeys(name for point in points for name in point.data_vars)
    dimensions = [_dimension(name) for name in axes]
    dimensions = [f"swept_{name}" if name in names else name for name in dimensions]
    variables = {}
    for name in names:
        holders = [number for number, point in enumerate(points) if name in point]
        aligned = xr.align(*(points[number][name] for number in holders), join="outer")
        first = aligned[0]
        text = first.dtype.kind in "OU"
        values = np.full(
            (len(points), *first.shape), "" if text else np.nan, object if text else float
        )
        values[holders] = [
            array.to_numpy().item() if text else array.to_numpy() for array in aligned
        ]
        variables[name] = xr.DataArray(
            values.reshape(shape + first.shape),
            first.coords,
            (*dimensions, *first.dims),
            attrs=first.attrs,
        )
    coordinates = {
        dimension: (dimension, *axis_labels(name, values, physical))
        for dimension, (name, values) in zip(dimensions, axes.items(), strict=True)
    }
    return xr.Dataset(variables).assign_coords(coordinates).assign_attrs(axes=" ".join(dimensions))


def _dimension(parameter: str) -> str:
    """Return a name that NetCDF allows, and that no quantity has."""
    parts = "".join(c if c.isascii() and c.isalnum() else " " for c in parameter).split()
    name = "_".join(parts)
    return (
        f"swept_{name}" if name in {*QUANTITIES, "time", "site", "lead", "mode", "method"} else name
    )


def _warn(dataset: xr.Dataset) -> None:
    for variable, verb in (
        ("warning", "gave a warning"),
        ("failure", "failed, and hold NaN"),
    ):
        messages = [text for text in dataset[variable].to_numpy().ravel() if text]
        if messages:
            warn(
                f"{len(messages)} of {dataset[variable].size} points {verb}; the variable "
                f"{variable!r} has each reason. The first: {messages[0]}"
            )
