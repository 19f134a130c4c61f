"""The space group of a CIF block, and the atoms that it makes of the listed sites."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.runtime.extras import optional

Tags = Mapping[str, Sequence[str]]
"""The values of a block by tag. Tags are in lower case, with underscores for dots."""

_SAME_SITE = 0.2  # Å; images this close are one atom whose coordinates were rounded


def first_of(tags: Tags, *names: str) -> Sequence[str]:
    """Return the values of the first of these tags that has any."""
    return next((tags[name] for name in names if any(tags.get(name, ()))), ())


def possible_groups(tags: Tags, cell: Any) -> dict[str, Array]:
    """Return each reading of the symmetry by name, as 4 × 4 matrices on fractional columns."""
    gemmi = optional("gemmi", "atoms")
    if any("symop_magn" in tag or "atom_site_moment" in tag for tag in tags):
        raise InputError("it is a magnetic CIF; give ASE Atoms with initial magnetic moments")
    triplets = first_of(
        tags,
        "_space_group_symop_operation_xyz",
        "_symmetry_equiv_pos_as_xyz",
    )
    listed = [gemmi.Op(text.lower()).wrap() for text in triplets]
    try:
        groups = _named_groups(tags, cell)
    except InputError:
        if not listed:
            raise
        groups = {}
    if listed:  # some programs list only the identity, or leave out the centring
        wider = {
            name: operations
            for name, operations in groups.items()
            if {op.triplet() for op in listed} < {op.wrap().triplet() for op in operations}
        }
        groups = wider | {"the listed operations": listed}
    matrices = {
        name: np.array([op.float_seitz() for op in operations])
        for name, operations in (groups or {"P 1": [gemmi.Op()]}).items()
    }
    if not (fitting := {name: one for name, one in matrices.items() if _fits(one, cell)}):
        raise InputError(f"its cell does not have the symmetry of {next(iter(matrices))}")
    return fitting


def _named_groups(tags: Tags, cell: Any) -> dict[str, list[Any]]:
    """A Hall symbol fixes the origin; a name or a number may leave two choices."""
    gemmi = optional("gemmi", "atoms")
    hall, name, number, setting = (
        "".join(first_of(tags, *names)[:1]).strip()
        for names in (
            ("_space_group_name_hall", "_symmetry_space_group_name_hall"),
            ("_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m"),
            ("_space_group_it_number", "_symmetry_int_tables_number"),
            ("_space_group_it_coordinate_system_code", "_symmetry_space_group_setting"),
        )
    )
    if hall and hall != "P 1":
        try:
            return {hall: list(gemmi.symops_from_hall(hall))}
        except (RuntimeError, ValueError):
            name = name or hall
    if not (name or number):
        return {}
    # ICSD writes S and Z for the first and the second origin.
    if choice := re.search(r"(?:\s*:\s*([12])|\s([SZ])|\s*\(?origin\D*([12])\)?)$", name, re.I):
        setting = choice[1] or choice[3] or "12"["SZ".index(choice[2].upper())]
        name = name[: choice.start()]
    alpha, _, gamma = cell.angles()
    group = gemmi.find_spacegroup_by_name(name.replace("_", ""), alpha, gamma) if name else None
    if group is None and number.isdecimal() and 0 < int(number) <= 230:
        usual = gemmi.find_spacegroup_by_number(int(number))
        if not name or int(number) > 74:  # below that, one number has several axes and centrings
            group = gemmi.find_spacegroup_by_name(usual.hm, alpha, gamma)
    if group is None:
        raise InputError(f"its space group {name or number!r} is not known; list its operations")
    if number.isdecimal() and int(number) != group.number:
        raise InputError(f"its space group {name} has the number {group.number}, not {number}")
    origins = [setting[0]] if setting[:1] in ("1", "2") else ["1", "2"]
    groups = (
        [gemmi.find_spacegroup_by_name(f"{group.hm}:{origin}") for origin in origins]
        if group.ext in ("1", "2")
        else [group]
    )
    return {one.xhm(): list(one.operations()) for one in groups}


def _fits(operations: Array, cell: Any) -> bool:
    metric, rotations = cell[:] @ cell[:].T, operations[:, :3, :3]
    return largest(rotations.mT @ metric @ rotations - metric) < 0.02 * largest(metric)


def orbit(site: Array, operations: Array, cell: Array) -> Array:
    """Return the fractional places of a site's atoms. Near images become their mean."""
    images = operations[:, :3, :3] @ site + operations[:, :3, 3]
    apart = images - images[:, None]
    apart -= apart.round()
    near = np.linalg.norm(apart @ cell, axis=2) < _SAME_SITE
    means = images + (near[..., None] * apart).sum(axis=1) / near.sum(axis=1, keepdims=True)
    return np.asarray(means[near.argmax(axis=1) == np.arange(len(images))].round(12) % 1)
