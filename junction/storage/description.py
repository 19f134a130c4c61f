"""A junction as plain data: for result files, and to tell whether two junctions are the same."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from junction.anharmonic import Anharmonic
from junction.errors import AccuracyWarning, InputError, warn
from junction.leads.base import Lead, Spectrum
from junction.leads.custom import CustomLead
from junction.leads.densities import DENSITIES
from junction.leads.kinds import LEAD_KINDS
from junction.leads.sampled import SampledSelfEnergy
from junction.leads.stored import StoredLead, StoredSpectrum, fitted_poles
from junction.leads.wide_band import WideBandLead
from junction.model import Reservoir
from junction.numerics.arrays import Array
from junction.numerics.matrices.sparse import is_sparse
from junction.numerics.quadrature.piecewise import Piecewise
from junction.protocols import SHAPES, Drive, Force
from junction.structure import Structure
from junction.system import Junction
from junction.units import unit_system
from junction.version import LATER_FIELD, REMARK


@dataclass(frozen=True)
class UnsavedFunction:
    """Stands in for a Python function of time, which a file cannot hold."""

    breakpoints: tuple[float, ...] = ()
    first: float | None = dataclasses.field(default=None, metadata=LATER_FIELD)
    """A temperature's value at t = 0, without which no junction can be built."""

    def __call__(self, time: Any) -> Any:
        if self.first is not None and time == 0:
            return self.first
        raise InputError(
            "This junction had a Python function of time or of frequency, which a file cannot "
            "hold. The saved observables are all there; to solve again, give the function anew."
        )


# These names are part of the file format.
_TYPES: dict[str, Any] = {
    "junction": Junction,
    **LEAD_KINDS,
    "wide-band-lead": WideBandLead,
    "custom-lead": CustomLead,
    "sampled-self-energy": SampledSelfEnergy,
    "stored-lead": StoredLead,
    "stored-spectrum": StoredSpectrum,
    "structure": Structure,
    "anharmonic": Anharmonic,
    "function": UnsavedFunction,
    "piecewise": Piecewise,
    **DENSITIES,
    **SHAPES,
}
_SUMS = "drive", "force"
_GOOD_FIT = 1e-7
_SPARSE_PARTS = ("data", "indices", "indptr")
_NAMES = {kind: name for name, kind in _TYPES.items()}


def describe(junction: Junction, remarks: bool = True) -> tuple[str, dict[str, Array]]:
    """Return the junction as JSON, and by name the arrays that the JSON refers to.

    Without ``remarks`` it only has to tell junctions apart, and need not be read again.
    """
    arrays: dict[str, Array] = {}

    def encode(value: Any, name: str) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name] = value
            return {"type": "array", "name": name}
        if is_sparse(value):
            parts = {key: encode(getattr(value, key), f"{name}_{key}") for key in _SPARSE_PARTS}
            return {"type": "sparse", "shape": list(map(int, value.shape)), **parts}
        if isinstance(value, Lead) and not can_be_rebuilt(value):
            number = [lead is value for lead in junction.leads].index(True)
            return encode((_stand_in if remarks else _traits)(junction, number), name)
        if type(value) in _NAMES:
            prefix = f"{name}_" if name else ""
            fields = [
                item.name for item in dataclasses.fields(value) if not _unused(value, item, remarks)
            ]
            encoded = {key: encode(getattr(value, key), prefix + key) for key in fields}
            return {"type": _NAMES[type(value)], **encoded}
        if isinstance(value, Drive | Force):
            return {"type": _SUMS[isinstance(value, Force)], "terms": encode(value.terms, name)}
        if isinstance(value, Mapping):
            return {
                "type": "mapping",
                "items": sorted(
                    value.items(), key=lambda item: (isinstance(item[0], str), item[0])
                ),
            }
        if isinstance(value, tuple | list):
            return [encode(item, f"{name}_{number}") for number, item in enumerate(value)]
        if callable(value):
            first = (
                float(value(0.0)) if any(value is r.temperature for r in junction.leads) else None
            )
            kinks = tuple(map(float, getattr(value, "breakpoints", ())))
            return encode(UnsavedFunction(kinks, first), name)
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        raise InputError(f"{name} is a {type(value).__name__}, which a file cannot hold.")

    return json.dumps(encode(junction, "")), arrays


def can_be_rebuilt(lead: Lead) -> bool:
    """Return whether a file can name the lead's class and those of its parts."""
    parts = [part for part in vars(lead).values() if isinstance(part, (Lead, *DENSITIES.values()))]
    return type(lead) in _NAMES and all(
        can_be_rebuilt(part) if isinstance(part, Lead) else type(part) in _NAMES for part in parts
    )


def _traits(junction: Junction, number: int) -> list[Any]:
    lead, reservoir = junction.leads[number], junction.model.reservoirs[number]
    shared = lead.temperature, lead.switch, lead.probe, lead.stiffens, lead.stiffens_as_switched
    filled = [lead.occupation] if lead.occupation else []
    return [
        type(lead).__qualname__,
        *shared,
        *filled,
        junction.frequency_scale,
        _sampled(reservoir),
    ]


def _stand_in(junction: Junction, number: int) -> StoredLead:
    lead, reservoir = junction.pinned_leads[number], junction.model.reservoirs[number]
    spectrum = reservoir.spectrum
    poles, weights, error = fitted_poles(spectrum, junction.model.top_frequency)
    if error > max(_GOOD_FIT, 10 * spectrum.resolution):
        warn(
            f"The file holds the self-energy of {lead.title(number)} only to {error:.1e}, which "
            "limits the local temperatures and the equilibrium that are read from it. Is it "
            "analytic above the real axis, and do its bands cover all of its Γ?",
            AccuracyWarning,
        )
    stored = StoredSpectrum(
        type(lead).__name__,
        np.asarray(spectrum.bands, float),
        spectrum.static(),
        _friction(spectrum),
        spectrum.instantaneous(),
        np.array([poles.real, poles.imag]),
        np.array([weights.real, weights.imag]),
        (spectrum.static_error, spectrum.noise_frequency, spectrum.resolution),
    )
    return StoredLead(
        reservoir.contacts,
        stored,
        lead.band_top_in(unit_system(junction.units)),
        reservoir.cutoff,
        (lead.stiffens, lead.stiffens_as_switched),
        lead.imaginary_frequency,
        lead.temperature,
        lead.switch,
        lead.probe,
        lead.name,
        lead.occupation,
    )


def rebuild(text: str, arrays: Mapping[Any, Any]) -> Junction:
    """Return the junction that ``describe`` described. Only the known types are ever built."""

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(decode, value))
        if not isinstance(value, dict):
            return value
        fields = {key: decode(item) for key, item in value.items()}
        kind = fields.pop("type")
        if kind == "array":
            return np.array(arrays[fields["name"]])
        if kind == "sparse":
            matrix = scipy.sparse.csr_array(tuple(map(fields.get, _SPARSE_PARTS)), fields["shape"])
            matrix.check_format()
            return matrix
        if kind == "mapping":
            return dict(fields["items"])
        if kind in _SUMS:
            return (Drive, Force)[_SUMS.index(kind)](*fields["terms"])
        return _TYPES[kind](**fields)

    junction: Junction = decode(json.loads(text))
    return junction


def fingerprint(junction: Junction, approximations: Iterable[Reservoir] = ()) -> str:
    """Return a hash of all that ``describe`` holds, and of what stands in for its leads."""
    text, arrays = describe(junction, remarks=False)
    digest = hashlib.sha256(text.encode())
    for values in (*arrays.values(), *map(_sampled, approximations)):
        digest.update(np.ascontiguousarray(values, "<f8").tobytes())
    return digest.hexdigest()


def _sampled(reservoir: Reservoir) -> Array:
    """Return numbers that tell a lead from any other, whatever its class."""
    spectrum = reservoir.spectrum
    frequencies = spectrum.band_top * np.append(
        1j * np.geomspace(1e-3, 30, 8), np.linspace(0, 1.2, 24) + 0.03j
    )
    values = spectrum.self_energy(frequencies)
    numbers: list[Any] = [
        reservoir.contacts,
        values.real,
        values.imag,
        spectrum.bands,
        reservoir.cutoff,
    ]
    numbers += [spectrum.static(), spectrum.instantaneous(), _friction(spectrum)]
    return np.concatenate([np.ravel(part) for part in numbers if part is not None])


def _friction(spectrum: Spectrum) -> Array | None:
    with suppress(InputError):
        return spectrum.friction()
    return None


def holds_python_function(junction: Junction) -> bool:
    """Return whether part of the junction is invisible to ``fingerprint``."""
    return '{"type": "function"' in describe(junction, remarks=False)[0]


def _unused(owner: object, item: "dataclasses.Field[Any]", remarks: bool) -> bool:
    """A later field is left out while it has its default, so that old fingerprints stay."""
    if item.metadata == REMARK and not remarks:
        return True
    value = getattr(owner, item.name)
    return (
        item.metadata in (LATER_FIELD, REMARK)
        and type(value) is type(item.default)
        and value == item.default
    )
