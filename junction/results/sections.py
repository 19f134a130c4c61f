"""Planes that cut a center of atoms in two."""

import numpy as np

from junction.errors import InputError, ValidityWarning, warn
from junction.model import Model
from junction.numerics.arrays import Array
from junction.runtime import checks
from junction.structure import Structure, direction
from junction.system import Junction


def behind_plane(
    junction: Junction, atoms: Structure, position: float | None, axis: object
) -> Array:
    """Return which coordinates lie behind the plane of ``section_current``."""
    along = atoms.positions @ (atoms.axis if axis is None else direction(axis))
    middle = (along.min() + along.max()) / 2 + 1e-3
    if position is not None:
        plane = checks.number("position", position)
    else:
        plane = _between_baths(junction.model, along, middle) if axis is None else middle
    behind = np.repeat(along < plane, 3)
    if behind.all() or not behind.any():
        raise InputError(
            f"position is {plane:g} Å, which does not cut the center; give one between "
            f"{along.min():.3f} and {along.max():.3f}."
        )
    for number, lead in enumerate(junction.model.reservoirs):
        sides = [
            np.linalg.norm(lead.contacts[lead.touched[side[lead.touched]]])
            for side in (behind, ~behind)
        ]
        if lead.spectrum.resolution and min(sides) > 1e-3 * max(sides):
            warn(
                f"The bonds of {junction.leads[number].title(number)} reach across the "
                f"plane at {plane:.3f} Å, and the current through it lacks their part. Move "
                "the plane, or make the center longer.",
                ValidityWarning,
            )
    return behind


def _between_baths(model: Model, along: Array, middle: float) -> float:
    """Return the middle, or a plane that parts the first two leads if the middle does not."""
    leads = model.reservoirs[:2]
    if len(leads) < 2 or not all(lead.touched.size for lead in leads):
        return middle
    low, high = sorted((along[lead.touched // 3] for lead in leads), key=np.mean)
    # The bonds of a periodic lead may reach across the plane, which has its own warning.
    periodic = any(lead.spectrum.resolution for lead in leads)
    if low.max() < middle < high.min() or (periodic and low.mean() < middle < high.mean()):
        return middle
    if low.max() + 2e-3 < high.min():
        return float(low.max() + high.min()) / 2 + 1e-3
    warn(
        "No plane parts the atoms of the first two leads, so the current through the middle is "
        "not the flow between them. Read lead_current, or atom_current for lists of atoms.",
        ValidityWarning,
    )
    return middle
