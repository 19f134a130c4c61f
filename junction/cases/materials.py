"""The [atoms] and [crystal] tables of a case of real materials."""

import dataclasses
from typing import Any

from junction.cases.lattices import SHARED_LEAD_KEYS, read_masses, shared_lead_arguments
from junction.errors import InputError
from junction.materials.crystal import Crystal
from junction.materials.hessians import read_structure
from junction.materials.partition import Layers, atomistic_junction
from junction.materials.phonopy_files import PHONOPY_FILES, PHONOPY_KEYS
from junction.reading.section import Section
from junction.runtime import checks
from junction.system import Junction


def atoms_junction(case: Section) -> Junction:
    section = case.table(
        "atoms",
        ("structure", "hessian", "hessian_units", "center", "masses", "sum_rule", "symmetrise"),
    )
    leads = [
        Layers(
            lead.indices("first_layer"), lead.indices("second_layer"), **shared_lead_arguments(lead)
        )
        for lead in case.tables("leads", ("first_layer", "second_layer", *SHARED_LEAD_KEYS))
    ]
    with section.blame("structure"):
        atoms = read_structure(section.file("structure"))
    with section.blame():
        return atomistic_junction(
            atoms,
            section.file("hessian"),
            section.indices("center"),
            leads,
            _center_temperature(case),
            read_masses(section, len(atoms)),
            section.flag("sum_rule"),
            section.text("hessian_units"),
            symmetrise="symmetrise" not in section or section.flag("symmetrise"),
        )


def crystal_junction(case: Section) -> Junction:
    section = case.table(
        "crystal", ("phonopy", *PHONOPY_KEYS, "axis", "cells", "transverse", "sum_rule")
    )
    ends = [shared_lead_arguments(lead) for lead in case.tables("leads", SHARED_LEAD_KEYS)]
    with case.blame("leads"):
        if len(ends) != 2:
            raise InputError(
                f"A crystal has two leads, left and right, but the case has {len(ends)}."
            )
    options = {key: section.file(key, None) for key in PHONOPY_FILES}
    options.update(
        {key: section.raw(key) for key in PHONOPY_KEYS if key in section and key not in options}
    )
    with section.blame():
        junction = Crystal.from_phonopy(section.file("phonopy", None), **options).junction(
            ends[0]["temperature"],
            ends[1]["temperature"],
            section.read("axis", _lattice_vector, 0),
            section.count("cells", default=None),
            section.array("transverse", default=(1, 1)),
            _center_temperature(case),
            sum_rule=section.flag("sum_rule"),
        )
    leads: Any = junction.leads
    return junction.replace(
        leads=[
            dataclasses.replace(lead, **{**given, "name": given["name"] or lead.name})
            for lead, given in zip(leads, ends, strict=True)
        ]
    )


def _lattice_vector(field: str, value: object) -> int:
    if value not in (0, 1, 2):
        raise InputError(
            f"{field} is {value!r}; give 0, 1 or 2 for a lattice vector of the unit cell."
        )
    return checks.integer(field, value)


def _center_temperature(case: Section) -> Any:
    return case.table("center", ["temperature"]).temperature(None) if "center" in case else None
