"""Comparisons and sweeps as the named columns of a CSV file."""

from typing import TYPE_CHECKING, Any

import numpy as np

from comparison.side_by_side import Comparison

if TYPE_CHECKING:
    import xarray


def comparison_columns(comparison: Comparison) -> dict[str, Any]:
    """Return the compared quantity for each method."""
    return comparison.columns()


def sweep_columns(dataset: "xarray.Dataset") -> dict[str, Any]:
    """Return one row for each point, or for each point and time; sites and leads become columns."""
    swept = str(dataset.attrs["axes"]).split()
    rows = [*swept, *(["time"] if "time" in dataset.dims else [])]
    grid = dataset[rows]

    def column(values: "xarray.DataArray") -> Any:
        return np.ravel(values.broadcast_like(grid).transpose(*rows))

    columns = {
        str(dataset[axis].attrs.get("parameter", axis)): column(dataset[axis]) for axis in rows
    }
    for name, values in dataset.items():
        inner = [axis for axis in values.dims if axis not in rows]
        for place in np.ndindex(*(values.sizes[axis] for axis in inner)):
            part = values.isel(dict(zip(inner, place, strict=True)))
            columns["_".join(map(str, (name, *place)))] = column(part)
    return columns
