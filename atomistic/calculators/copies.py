"""Copies of a calculator for calls side by side, each with folders of its own."""

import os
import pickle
import platform
import secrets
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import cloudpickle

from atomistic.calculators.evaluation import Results, evaluated

_unpacked = threading.local()


class Snapshot:
    """A calculator, pickled before any call of ours can open a handle in it.

    Each thread of each process unpacks it once, and keeps that copy for its later calls.
    """

    def __init__(self, calculator: Any) -> None:
        self._pickled, self._name = cloudpickle.dumps(calculator), secrets.token_hex(8)

    def evaluated(self, wanted: Sequence[str], atoms: Any) -> Results:
        return _evaluated_by_copy(self._name, self._pickled, wanted, atoms)


def _evaluated_by_copy(name: str, pickled: bytes, wanted: Sequence[str], atoms: Any) -> Results:
    if getattr(_unpacked, "name", None) != name:
        calculator = pickle.loads(pickled)
        for part in parts_of(calculator):
            _give_own_folder(part, f"{platform.node()}-{os.getpid()}-{threading.get_native_id()}")
        _unpacked.calculator, _unpacked.name = calculator, name
    return evaluated(_unpacked.calculator, wanted, atoms)


def _give_own_folder(calculator: Any, name: str) -> None:
    if works_on_files(calculator):
        calculator.directory = Path(calculator.directory, name)
        Path(calculator.directory).mkdir(parents=True, exist_ok=True)
    parameters = getattr(calculator, "parameters", None)
    if isinstance(parameters, dict) and parameters.get("tmp_dir"):  # ASE's LAMMPS
        (folder := Path(parameters["tmp_dir"], name)).mkdir(parents=True, exist_ok=True)
        parameters["tmp_dir"] = str(folder)


def works_on_files(calculator: Any) -> bool:
    """Whether it is one of ASE's kinds that run a program, or was given a folder or a label."""
    if not hasattr(calculator, "directory"):
        return False
    placed = Path(calculator.directory) != Path() or getattr(calculator, "prefix", None)
    return bool(placed or hasattr(calculator, "write_input") or hasattr(calculator, "template"))


def parts_of(calculator: Any) -> list[Any]:
    """Return a calculator and all that it wraps, as a sum or a dispersion correction does."""
    parts, seen = [calculator], {id(calculator)}
    for part in parts:
        for inner in _held(vars(part) if hasattr(part, "__dict__") else {}, depth=3):
            if id(inner) not in seen:
                seen.add(id(inner))
                parts.append(inner)
    return parts


def _held(value: Any, depth: int) -> Iterator[Any]:
    """Yield the calculators in containers and in the attributes of helpers, such as a mixer."""
    if isinstance(value, type) or hasattr(value, "get_chemical_symbols"):
        return
    if hasattr(value, "get_forces"):
        yield value
    elif depth:
        if isinstance(value, list | tuple):
            members = list(value)
        else:
            table = value if isinstance(value, Mapping) else getattr(value, "__dict__", {})
            members = list(table.values())
        for member in members:
            yield from _held(member, depth - 1)
