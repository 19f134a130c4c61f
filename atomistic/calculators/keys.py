"""What a stored call is known by: its atoms, and what its calculator says of itself."""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from atomistic.calculators.copies import parts_of
from atomistic.structures.kinds import further_arrays, further_info, standard_traits

# Parameters that say where and how a program runs, but not what it computes.
_PLACES = {"command", "directory", "label", "log_file", "logfile", "profile", "tmp_dir", "txt"}


def structure_key(atoms: Any, *words: str) -> str:
    """Return a hash of all that a calculator may see of the atoms, and of some words."""
    return standard_key(atoms, *words, further_traits(atoms))


def standard_key(atoms: Any, *words: str) -> str:
    """Return the same without ``atoms.info`` and further arrays, as stores of format 1 did."""
    digest = hashlib.sha256(" ".join(words).encode())
    for values in (atoms.positions, atoms.cell[:], atoms.pbc, standard_traits(atoms)):
        digest.update((np.round(np.array(values, float), 11) + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()[:32]


def further_traits(atoms: Any) -> str:
    """Return ``atoms.info`` and the further arrays as text, which is empty without any."""
    traits = {"info": further_info(atoms), "arrays": further_arrays(atoms)}
    return json.dumps(_plain(traits), sort_keys=True) if any(traits.values()) else ""


def declared_parameters(calculator: Any) -> dict[str, str]:
    """Return the class and the parameters of a calculator and of all that it wraps."""
    declared: dict[str, str] = {}
    for number, part in enumerate(parts_of(calculator)):
        parameters = getattr(part, "parameters", None)
        entries = {
            **(parameters if isinstance(parameters, Mapping) else {}),
            "class": type(part).__name__,
            "weights": getattr(getattr(part, "mixer", None), "weights", None),
        }
        declared |= {
            f"{name} of part {number}" if number else str(name): json.dumps(
                _plain(value), sort_keys=True
            )
            for name, value in entries.items()
            if value is not None and name not in _PLACES
        }
    return declared


def _plain(value: Any, depth: int = 6) -> Any:
    """Return what JSON can hold, without the addresses that differ from run to run."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.dtype.kind in "biufU" else _plain(value.tolist(), depth)
    if isinstance(value, str | int | float | None):
        return value
    if depth and isinstance(value, Mapping):
        return {str(name): _plain(item, depth - 1) for name, item in value.items()}
    if depth and isinstance(value, list | tuple | set):
        items = sorted(value, key=repr) if isinstance(value, set) else value
        return [_plain(item, depth - 1) for item in items]
    if depth and " object at 0x" in repr(value) and hasattr(value, "__dict__"):
        return [type(value).__name__, _plain(vars(value), depth - 1)]
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
