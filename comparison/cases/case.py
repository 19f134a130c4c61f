"""A case: a junction with its times, method and tolerance."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from comparison.cases.lattices import lattice_junction
from comparison.cases.materials import atoms_junction, crystal_junction, molecule_junction
from comparison.cases.terms import read_terms
from comparison.cases.time_dependence import read_drive, read_force, read_kick
from junction.errors import InputError, spelling
from junction.numerics.arrays import Array
from junction.reading.document import TOP_KEYS, read_document
from junction.reading.section import Origin, Section
from junction.runtime import checks
from junction.runtime.files import Location, note_input
from junction.runtime.limits import require_times_fit
from junction.system import Junction
from junction.units import unit_system

_MATERIALS = {"atoms": atoms_junction, "crystal": crystal_junction, "molecule": molecule_junction}


@dataclass(frozen=True)
class TimeAxis:
    """The times of a case, which are not built until they are known to fit."""

    start: float
    end: float
    points: int
    listed: Array | None = None

    def values(self) -> Array:
        if self.listed is not None:
            return self.listed
        require_times_fit(self.points)
        return np.linspace(self.end if self.points == 1 else self.start, self.end, self.points)


class Case:
    """The contents of a case file. ``Case(tables)`` takes them as nested dictionaries.

    Parameters
    ----------
    tables
        The tables and keys of a case file, as nested dictionaries.
    origin
        The file that they came from, against which relative paths are read.
    """

    def __init__(self, tables: Mapping[str, Any], origin: Origin | None = None) -> None:
        self.tables, self.origin = tables, origin or Origin(None, {})
        self.top = top = Section(tables, TOP_KEYS, self.origin)
        material = any(key in top for key in (*_MATERIALS, "interface"))
        default = unit_system("physical" if material else "natural")
        self.units = top.read("units", lambda _, name: unit_system(name), default)
        top.physical = self.units.name == "physical"
        if material and not top.physical:
            top.refuse(["units"], "for atoms, which are always in physical units")
        self.method: str = top.text("method", "auto")
        self.tol: float = top.number("tol", None, lambda _, value: checks.tolerance(value), 1e-6)
        self.step: float | None = top.number("step", "time", checks.positive, None)
        self.period: float | None = top.number("period", "time", checks.positive, None)
        top.origin = replace(self.origin, period=self.period)
        options = {
            "memory": top.number("memory", "time", checks.positive, None),
            "samples": top.count("samples", 64, None),
            "seed": top.count("seed", 0, None),
        }
        self.options = {name: value for name, value in options.items() if value is not None}
        self.keep: Any = top.raw("keep") if "keep" in top else ("rho",)

    def __reduce__(self) -> tuple[Any, ...]:
        return Case, (self.tables, self.origin)

    @cached_property
    def junction(self) -> Junction:
        top = self.top
        if "interface" in top and "leads" not in top:
            with top.blame("interface"):
                raise InputError(
                    "This case is an interface, not a junction; run 'phonoflux interface' on it."
                )
        if kinds := [key for key in _MATERIALS if key in top]:
            top.refuse([*kinds[1:], "probes"], f"beside [{kinds[0]}]")
            junction = _MATERIALS[kinds[0]](top)
        else:
            junction = lattice_junction(top)
        extras = {"drive": read_drive(top, junction.size), "name": top.text("name", None)}
        junction = junction.replace(**extras) if any(extras.values()) else junction
        later = {
            "kick": read_kick(top),
            "start": top.text("start", None),
            "anharmonic": read_terms(top, junction),
            "force": read_force(top, junction.size),
            "initial_covariance": top.array("initial_covariance")
            if "initial_covariance" in top
            else None,
            "initial_mean": top.array("initial_mean").ravel() if "initial_mean" in top else None,
        }
        for key, value in later.items():
            with top.blame(key):
                junction = junction if value is None else junction.replace(**{key: value})
        return junction

    @property
    def has_times(self) -> bool:
        return "time" in self.top

    @cached_property
    def time_axis(self) -> TimeAxis:
        if self.period is not None:
            points = self.top.table("time", ("points",)).count("points") if self.has_times else 64
            return TimeAxis(0.0, self.period * (1 - 1 / points), points)
        section = self.top.table("time", ("end", "points", "start", "times"))
        if "times" in section:
            section.refuse(["end", "points", "start"], "beside times")
            values = section.array("times", "time", lambda table: 1 in table.shape)
            with section.blame("times"):
                times = checks.times(np.squeeze(values), section.field("times"))
            return TimeAxis(times[0], times[-1], times.size, times)
        start = section.number("start", "time", checks.non_negative, 0.0)
        end = section.number("end", "time", checks.non_negative)
        points = section.count("points", default=201)
        with section.blame("end"):
            if end < start or (end == start and points > 1):
                raise InputError(f"time.end is {end:g}; give a time after the start, {start:g}.")
        return TimeAxis(start, end, points)

    @property
    def times(self) -> Array:
        return self.time_axis.values()

    def with_values(self, values: Mapping[str, Any]) -> "Case":
        """Return the case with some entries set, each named by a path like ``"leads.0.spring"``.

        A ``*`` stands for every item of a list, and paths joined by ``+`` get the same value.

        Parameters
        ----------
        values
            The new value for each path.
        """
        tables = copy.deepcopy(dict(self.tables))
        for paths, value in values.items():
            for path in paths.split("+"):
                _assign(
                    tables, path.strip().replace("[", ".").replace("]", "").split("."), value, path
                )
        return Case(tables, self.origin)


def read_case(path: Location) -> Case:
    """Read a case file. The manual's reference lists its keys.

    Parameters
    ----------
    path
        The TOML file to read.
    """
    tables, lines = read_document(path)
    _note_named_files(tables, Origin(Path(path), lines))
    return Case(tables, Origin(Path(path), lines))


def _note_named_files(value: object, origin: Origin) -> None:
    """Protect every file that a case names, also one that this command has no need to open."""
    if isinstance(value, dict):
        value = [item for key, item in value.items() if spelling(key) != "name"]
    for item in value if isinstance(value, list) else ():
        _note_named_files(item, origin)
    if isinstance(value, str) and os.path.isfile(origin.located(value)):  # noqa: PTH113
        note_input(origin.located(value))


def _assign(holder: Any, steps: list[str], value: Any, path: str) -> None:
    step, *rest = steps
    keys: list[Any]
    if isinstance(holder, list) and (step == "*" or (step.isdecimal() and int(step) < len(holder))):
        keys = list(range(len(holder))) if step == "*" else [int(step)]
    elif isinstance(holder, list) and (
        named := [
            n
            for n, item in enumerate(holder)
            if isinstance(item, dict) and item.get("name") == step
        ]
    ):
        keys = named
    elif isinstance(holder, dict) and step:
        keys = [key for key in holder if spelling(str(key)) == spelling(step)] or [step]
        if rest and rest[0] != "*" and not rest[0].isdecimal():
            holder.setdefault(keys[0], {})
    else:
        raise InputError(
            f"The case has no {step!r} in {path!r}; name an entry like center.spring, "
            "leads.0.temperature or leads.*.coupling."
        )
    for key in keys:
        if rest:
            _assign(holder.get(key) if isinstance(holder, dict) else holder[key], rest, value, path)
        else:
            holder[key] = value
