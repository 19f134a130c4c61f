"""Sets entries of a ``Junction`` by the paths that a case takes, like ``leads.0.temperature``."""

import dataclasses
from dataclasses import fields, replace
from typing import Any

import numpy as np

from junction.errors import InputError, choice, spelling
from junction.protocols import Drive, Force, common_period
from junction.runtime import checks
from junction.system import Junction


def junction_with(junction: Junction, /, **values: Any) -> Junction:
    """Return a copy with every path set. It is built once, so only the whole must be stable."""
    changes: dict[str, Any] = {}
    for paths, value in values.items():
        for path in paths.split("+"):
            first, *rest = path.strip().replace("[", ".").replace("]", "").split(".")
            if spelling(first) == "period":
                changes |= _with_period(junction, junction.quantity("period", value, "time"))
                continue
            if spelling(first) == "center" and rest:
                first, *rest = rest
            name = choice(
                f"entry of a junction in {path!r}", first, [item.name for item in fields(junction)]
            )
            if name == "leads" and rest and rest[0] != "*":
                rest[0] = str(junction.checked_lead(rest[0]))
            changes[name] = _with(changes.get(name, getattr(junction, name)), rest, value, path)
    return junction.replace(**changes)


def _with(holder: Any, steps: list[str], value: Any, path: str) -> Any:
    if not steps:
        # One number for a lead's coupling is that of each of its contacts.
        return (
            dict.fromkeys(holder, value)
            if isinstance(holder, dict) and np.ndim(value) == 0 and not isinstance(value, dict)
            else value
        )
    step, *rest = steps
    if isinstance(holder, Drive | Force):
        shapes = _with([shape for _, shape in holder.terms], steps, value, path)
        return type(holder)(*zip((matrix for matrix, _ in holder.terms), shapes, strict=True))
    if dataclasses.is_dataclass(holder) and not isinstance(holder, type):
        name = choice(f"entry in {path!r}", step, [item.name for item in fields(holder)])
        return replace(holder, **{name: _with(getattr(holder, name), rest, value, path)})
    if isinstance(holder, tuple | list | np.ndarray | dict):
        items = dict(holder) if isinstance(holder, dict) else dict(enumerate(holder))
        if chosen := [key for key in items if step in ("*", str(key))]:
            items.update({key: _with(items[key], rest, value, path) for key in chosen})
            return items if isinstance(holder, dict) else list(items.values())
    raise InputError(
        f"The junction has no {step!r} in {path!r}; name an entry like temperature, masses.0, "
        "leads.0.temperature or leads.*.coupling."
    )


def _with_period(junction: Junction, period: float) -> dict[str, Any]:
    """Return the drive and the leads with all their sines sped up alike."""
    factor = common_period(junction.shapes) / checks.positive("period", period)

    def faster(shape: Any) -> Any:
        return shape and replace(shape, frequency=shape.frequency * factor)

    drive: Any = junction.drive
    return {
        "drive": drive and Drive(*((matrix, faster(shape)) for matrix, shape in drive.terms)),
        "leads": [lead.replace(switch=faster(lead.switch)) for lead in junction.leads],
    }
