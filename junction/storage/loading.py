"""Reads a result back from its file."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from junction import upward
from junction.errors import InputError
from junction.results.plane import TwoTimeResult
from junction.results.result import Result, SteadyState
from junction.runtime.files import Location
from junction.states.series import Series
from junction.storage.description import rebuild
from junction.storage.netcdf import COMPARISON, PLANE, SERIES, read_dataset, stored_suffix
from junction.storage.steady_parts import parts_in
from junction.system import Junction


def load(path: Location) -> Any:
    """Return the ``Result``, ``SteadyState``, ``TwoTimeResult`` or ``Comparison`` in a file.

    Parameters
    ----------
    path
        The file to read.

    See Also
    --------
    Result.save, SteadyState.save, TwoTimeResult.save, Comparison.save

    Examples
    --------
    >>> pf.solve(pf.spring_chain(), [0, 10], "full").save("dimer.nc")
    >>> pf.load("dimer.nc").method
    'full'
    """
    dataset = read_dataset(path)
    if dataset.attrs.get("content") == PLANE:
        return plane_in(dataset, path)
    if dataset.attrs.get("content") == COMPARISON:
        with _undamaged(path):
            return upward.call("load a comparison", dataset)
    if dataset.attrs.get("content") != "steady state":
        return result_in(dataset, path)
    with _undamaged(path):
        return _steady_in(dataset)


def result_in(dataset: xr.Dataset, path: Location) -> Result:
    """Return the result in a dataset read from ``path``."""
    content = dataset.attrs.get("content")
    if content != "transient":
        raise InputError(f"{path} holds a {content}, not a transient; open it with xarray.")
    with _undamaged(path):
        return from_dataset(dataset)


def plane_in(dataset: xr.Dataset, path: Location) -> TwoTimeResult:
    """Return the two-time plane in a dataset read from ``path``."""
    with _undamaged(path):
        correlation = (
            dataset["correlation_real"]
            .transpose("time", "second_time", ...)
            .to_numpy()
            .astype(complex)
        )
        correlation.imag = (
            dataset["correlation_imag"].transpose("time", "second_time", ...).to_numpy()
        )
        axes = np.array(dataset["second_time"], float), np.array(dataset["coordinate"], int)
        return TwoTimeResult(correlation, from_dataset(dataset), *axes)


@contextmanager
def _undamaged(path: Location) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"{path} is damaged or was edited: {error!r}.") from None


def from_dataset(dataset: xr.Dataset) -> Result:
    """Undo ``to_dataset``."""
    facts, times = dataset.attrs, np.array(dataset["time"], float)
    junction, series = _junction_in(dataset), Series()
    for key in f"{facts['series']} {facts.get('further_series', '')}".split():
        name = SERIES[key][0] + stored_suffix(key, junction)
        if f"{name}_real" in dataset:
            series[key] = (
                dataset[f"{name}_real"].to_numpy() + 1j * dataset[f"{name}_imag"].to_numpy()
            )
        elif "current" in key and "lead" not in key and name not in dataset:
            series[key] = np.zeros((times.size, 0))  # a center without bonds
        else:
            series[key] = np.array(dataset[name], float)
    return Result(
        junction,
        str(facts["method"]),
        times,
        float(facts["tol"]),
        float(facts["error_estimate"]),
        json.loads(facts["details"]),
        series,
        past=parts_in(dataset, junction.size, "before") if "before" in facts else None,
    )


def _steady_in(dataset: xr.Dataset) -> SteadyState:
    junction = _junction_in(dataset)
    return SteadyState(
        junction, str(dataset.attrs["method"]), parts_in(dataset, junction.size, "details")
    )


def _junction_in(dataset: xr.Dataset) -> Junction:
    arrays = {str(name).removeprefix("case_"): values for name, values in dataset.items()}
    junction = rebuild(dataset.attrs["case"], arrays)
    return junction.deriving(*json.loads(dataset.attrs.get("case_defaults", "[]")))
