"""Reads a result back from its file."""

import json

import numpy as np
import xarray as xr

from junction.errors import InputError
from junction.results.description import rebuild
from junction.results.netcdf import SERIES, read_dataset
from junction.results.result import Result
from junction.runtime.files import Location


def load(path: Location) -> Result:
    """Return the result that ``Result.save`` or ``phonoflux run -o FILE.nc`` wrote."""
    return result_in(read_dataset(path), path)


def result_in(dataset: xr.Dataset, path: Location) -> Result:
    """Return the result in a dataset read from ``path``."""
    content = dataset.attrs.get("content")
    if content != "transient":
        raise InputError(f"{path} holds a {content}, not a transient; open it with xarray.")
    try:
        return from_dataset(dataset)
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"{path} is damaged or was edited: {error!r}.") from None


def from_dataset(dataset: xr.Dataset) -> Result:
    """Undo ``to_dataset``."""
    facts, times = dataset.attrs, np.array(dataset["time"], float)
    arrays = {str(name).removeprefix("case_"): values for name, values in dataset.items()}
    series = {}
    for key in facts["series"].split():
        name = SERIES[key][0]
        if f"{name}_real" in dataset:
            series[key] = (
                dataset[f"{name}_real"].to_numpy() + 1j * dataset[f"{name}_imag"].to_numpy()
            )
        elif name == "current" and name not in dataset:  # a center without bonds
            series[key] = np.zeros((times.size, 0))
        else:
            series[key] = np.array(dataset[name], float)
    return Result(
        rebuild(facts["case"], arrays),
        str(facts["method"]),
        times,
        float(facts["tol"]),
        float(facts["error_estimate"]),
        json.loads(facts["details"]),
        series,
    )
