"""What ``phonoflux sweep`` does with a case file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from comparison.cases.case import Case, read_case
from comparison.cases.grids import read_sweep
from comparison.sweeps.grid import sweep
from comparison.tables import sweep_columns
from junction.errors import InputError, spelling
from junction.runtime.files import csv_text, output_kind, write_text
from junction.storage.netcdf import write_dataset


def read_axes(path: Path, vary: Sequence[str]) -> tuple[Case, dict[str, list[Any]]]:
    """Return the case and its axes: those of ``--vary``, or else those of its [sweep] table."""
    given: dict[str, Any] = {}
    for option in vary:
        name, _, values = option.partition("=")
        if not values.strip() or values.count(":") not in (0, 2):
            raise InputError(f"--vary is {option!r}; write PATH=1,2,3 or PATH=START:STOP:POINTS.")
        if spelling(name) in map(spelling, given):
            raise InputError(f"--vary names {name} twice; give all its values in one list.")
        spaced = dict(zip(("start", "stop", "points"), values.split(":"), strict=False))
        given[name.strip()] = spaced if ":" in values else [v.strip() for v in values.split(",")]
    case = read_case(path)
    axes = read_sweep(case, given)[0]
    if not axes:
        raise InputError(f"{path} has no [sweep] table with an axis; add one, or give --vary.")
    return case, axes


def sweep_case(
    case: Case,
    axes: dict[str, list[Any]],
    quantities: Sequence[str] | None,
    output: Path | None,
    **options: Any,
) -> xr.Dataset:
    """Run the sweep, with its points stored beside the case by default, and write ``output``."""
    kind = output and output_kind(output, (".nc", ".csv"))
    assert case.origin.path is not None
    options["store"] = options.get("store") or case.origin.path.with_suffix(".points")
    dataset = sweep(case, axes, quantities, **options)
    if output and kind == ".nc":
        write_dataset(dataset, output)
    elif output:
        write_text(output, csv_text(sweep_columns(dataset)))
    return dataset


def sweep_summary(dataset: xr.Dataset) -> str:
    """Return how many points were computed, reused and lost, and the units."""
    failed = int((dataset["failure"] != "").sum())
    reused, total = dataset.attrs["reused_points"], dataset["failure"].size
    units = [
        f"{name} ({v.attrs['units']})"
        for name, v in dataset.variables.items()
        if "units" in v.attrs
    ]
    return (
        f"{total} points: {total - reused - failed} computed, {reused} reused, {failed} failed\n"
        f"Quantities: {', '.join(units) or 'none'}"
    )
