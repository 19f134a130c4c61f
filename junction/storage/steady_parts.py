"""The integrals of a steady state, under the names that files give them."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from junction.anharmonic import TermValues
from junction.response.steady_parts import LocalValues, MomentumSpectrum, SteadyParts

if TYPE_CHECKING:
    import xarray

_ARRAYS = ("rho", "thermal_momenta", "lead_currents", "undamped")
_GROUPS: dict[str, Any] = {"local": LocalValues, "terms": TermValues, "spectrum": MomentumSpectrum}


def add_parts(parts: SteadyParts, variables: dict[str, Any]) -> str:
    """Put their arrays among the variables of a dataset, and return the rest as JSON."""
    optional = {"finite_uu": parts.finite_uu, "virial": parts.virial}
    for group in (parts.local, parts.terms, parts.spectrum):
        optional |= group._asdict() if group else {}
    if parts.hartree_distance is not None:
        optional["hartree_distance"] = np.array([parts.hartree_distance])
    arrays = {name: getattr(parts, name) for name in _ARRAYS}
    arrays |= {f"extra_{name}": values for name, values in optional.items() if values is not None}
    for name, values in arrays.items():
        axes = [f"part_{name}_axis{axis}" for axis in range(values.ndim)]
        halves = (
            {"": values.real, "_imag": values.imag} if np.iscomplexobj(values) else {"": values}
        )
        variables |= {
            f"part_{name}{end}": (axes, half, {"units": "dimensionless"})
            for end, half in halves.items()
            if half.size
        }
    return json.dumps(
        {
            "undamped_reason": parts.undamped_reason,
            "wide_band": parts.markovian,
            "error": parts.error,
        }
    )


def parts_in(dataset: "xarray.Dataset", size: int, attribute: str) -> SteadyParts:
    """Undo ``add_parts``, for a center of ``size`` coordinates."""
    stored = {"undamped": np.zeros((size, 0)), "rho": np.zeros((0, 0))}
    for name in _ARRAYS:
        if f"part_{name}" in dataset:
            stored[name] = np.array(dataset[f"part_{name}"], float)
        if f"part_{name}_imag" in dataset:
            stored[name] = stored[name] + 1j * dataset[f"part_{name}_imag"].to_numpy()
    extras = {
        str(name).removeprefix("part_extra_"): np.array(values, float)
        for name, values in dataset.items()
        if str(name).startswith("part_extra_")
    }
    return from_stored({**stored, **json.loads(dataset.attrs[attribute]), "extras": extras})


def from_stored(stored: Mapping[str, Any]) -> SteadyParts:
    """Return the integrals that a file holds, or the pickle of an earlier release."""
    # A file has no empty arrays: those of a center without bonds, or without a free rotation.
    empty = {"flows": np.zeros(0), "term_current": np.zeros(0), "rigid_uu": np.zeros((0, 0))}
    extras = empty | (stored.get("extras") or {})
    groups = {
        name: kind(**{field: extras[field] for field in kind._fields if field in extras})
        for name, kind in _GROUPS.items()
        if kind._fields[1] in extras  # the second field of each is never empty
    }
    distance = extras.get("hartree_distance")
    return SteadyParts(
        **{name: stored[name] for name in (*_ARRAYS, "undamped_reason", "error")},
        markovian=stored["wide_band"],
        finite_uu=extras.get("finite_uu"),
        virial=extras.get("virial"),
        hartree_distance=None if distance is None else float(distance[0]),
        **groups,
    )
