"""A comparison in one NetCDF file, which holds each result whole."""

import json
from typing import Any

import numpy as np
import xarray as xr

from comparison.bench.comparison import Comparison
from junction.solving.method import Method
from junction.storage.loading import from_dataset
from junction.storage.netcdf import COMPARISON, stamp, to_dataset


def comparison_dataset(comparison: Comparison) -> xr.Dataset:
    """Return the curves, and each result with ``m0_``, ``m1_``, ... before all its names."""
    results = {**comparison.results, comparison.reference: comparison.reference_result}
    curves = {**comparison.curves, comparison.reference: comparison.reference_curve}
    laws, parts, notes = comparison.law_violations, [], []
    for number, (name, result) in enumerate(results.items()):
        if result is None:
            raise ValueError("This comparison holds no reference; run compare again.")
        part, method, curve = to_dataset(result), comparison.method(name), np.asarray(curves[name])
        timed = curve.shape[:1] == result.times.shape
        axes = ["time" if timed and not n else f"curve_axis{n}" for n in range(curve.ndim)]
        part["curve"] = axes, curve.real, {"long_name": f"{comparison.quantity} of {name}"}
        if np.iscomplexobj(curve):
            part["curve_imag"] = axes, curve.imag
        parts.append(
            part.rename({key: f"m{number}_{key}" for key in {*part.variables, *part.dims}})
        )
        look = {"name": method.name, "label": method.label, "style": method.style}
        notes.append({"key": name, "method": look, "attributes": part.attrs})
    whole = {
        "results": notes,
        "law_violations": laws,
        **{name: getattr(comparison, name) for name in _FIELDS},
    }
    version = max(part.attrs["format_version"] for part in parts)
    facts = {**stamp(COMPARISON), "format_version": version, "comparison": json.dumps(whole)}
    return (
        xr.merge(parts, combine_attrs="drop_conflicts").drop_attrs(deep=False).assign_attrs(facts)
    )


_FIELDS = (
    "quantity", "rho_distances", "seconds", "left_out", "reference", "commutator_errors",
    "quantity_unit",
)  # fmt: skip


def comparison_in(dataset: xr.Dataset) -> Comparison:
    whole, results, curves, methods = json.loads(dataset.attrs["comparison"]), {}, {}, {}
    for number, notes in enumerate(whole["results"]):
        prefix, name = f"m{number}_", notes["key"]
        part = dataset[[key for key in dataset.data_vars if str(key).startswith(prefix)]]
        part = part.rename({key: str(key)[len(prefix) :] for key in {*part.variables, *part.dims}})
        results[name] = from_dataset(part.assign_attrs(notes["attributes"]))
        curves[name] = np.array(part["curve"], float)
        if "curve_imag" in part:
            curves[name] = curves[name] + 1j * part["curve_imag"].to_numpy()
        look = notes["method"]
        methods[name] = Method(look["name"], look["label"], _as_tuples(look["style"]))
    fields = {name: whole[name] for name in _FIELDS}
    found = Comparison.of(list(whole["seconds"]), results, curves, methods=methods, **fields)
    if "law_violations" in whole:
        vars(found)["law_violations"] = {k: tuple(v) for k, v in whole["law_violations"].items()}
    return found


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
