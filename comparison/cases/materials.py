"""The [molecule], [crystal] and [atoms] tables of a case of real materials."""

import dataclasses
from typing import Any

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.constants.hessians import atom_list
from atomistic.constants.molecule import Molecule
from atomistic.cutting.contacts import Contact
from atomistic.cutting.layers import Layers
from atomistic.cutting.partition import atomistic_junction
from atomistic.formats.phonopy_files import PHONOPY_FILES, PHONOPY_KEYS
from atomistic.formats.reader import SUM_RULE_REMEDY, read_force_constants
from atomistic.structures.reading import read_structure
from comparison.cases.lattices import SHARED_LEAD_KEYS, read_masses, shared_lead_arguments
from junction.errors import InputError, ValidityWarning, ignoring
from junction.leads.densities import DENSITY_KEYS, read_density
from junction.numerics.arrays import Array
from junction.reading.quantities import split_quantity
from junction.reading.section import Section
from junction.runtime import checks
from junction.system import Junction

FILE_KEYS = (
    "file",
    "structure",
    "format",
    "masses",
    "hessian_units",
    "supercell",
    "displacement",
    "third_order",
    "third_order_cutoff",
    "born",
)
_LAYER_KEYS = ("first_layer", "second_layer", "direction", *SHARED_LEAD_KEYS)


def read_material(section: Section, kind: type[Molecule] | type[Crystal] | None) -> Any:
    """Return the material in the ``file`` of a table."""
    options = {
        key: section.raw(key)
        for key in ("supercell", "displacement", "calculator", "symprec", "third_order_cutoff")
        if key in section
    }
    masses = table_masses(section) if "masses" in section else None
    if "sum_rule" in section and not section.flag("sum_rule"):
        options["sum_rule"] = False
    # A junction or an interface checks the sum rule itself, and has its own key for it.
    with section.blame("file"), ignoring(ValidityWarning, SUM_RULE_REMEDY):
        material = read_force_constants(
            section.file("file"),
            section.file("structure", None),
            section.text("format", None),
            masses,
            third_order=_file_or_false(section, "third_order"),
            born=_file_or_false(section, "born"),
            units=section.text("hessian_units", None),
            **options,
        )
        if kind is not None and not isinstance(material, kind):
            present_kind = type(material).__name__.lower()
            raise InputError(
                f"{section.field('file')} holds a {present_kind}; 'phonoflux inspect --case' "
                "writes a "
                "case for it."
            )
    return material


def _file_or_false(section: Section, key: str) -> Any:
    return False if key in section and section.raw(key) is False else section.file(key, None)


def table_masses(section: Section) -> Any:
    """Return masses as they are written, or from the file that is named."""
    masses = section.raw("masses")
    named = isinstance(masses, str) and not split_quantity(masses)
    return np.squeeze(section.array("masses", "mass")) if named else masses


def read_crystal(section: Section) -> Crystal:
    """Return the crystal of a table that has a ``file``, or phonopy's keys."""
    matrix = "primitive" in section and str(section.raw("primitive")).lower() not in (
        "true",
        "false",
        "yes",
        "no",
    )
    if "file" in section:
        section.refuse(["phonopy", *PHONOPY_FILES], "beside file")
        crystal: Crystal = read_material(section, Crystal)
    else:
        section.refuse(
            [
                "structure",
                "format",
                "hessian_units",
                "displacement",
                "third_order",
                "third_order_cutoff",
            ],
            "without file",
        )
        options = {key: section.file(key, None) for key in PHONOPY_FILES}
        options["born"] = _file_or_false(section, "born")
        options |= {
            key: section.raw(key)
            for key in PHONOPY_KEYS
            if key in section and key not in options and (key != "primitive" or matrix)
        }
        with section.blame():
            crystal = Crystal.from_phonopy(section.file("phonopy", None), **options)
            crystal = crystal.with_masses(table_masses(section)) if "masses" in section else crystal
    with section.blame("primitive"):
        if ("file" in section or not matrix) and section.flag("primitive"):
            return crystal.primitive(section.number("symprec", None, checks.positive, 1e-3))
    return crystal


CRYSTAL_KEYS = tuple(dict.fromkeys((*FILE_KEYS, "phonopy", *PHONOPY_KEYS)))


def molecule_junction(case: Section) -> Junction:
    section = case.table("molecule", (*FILE_KEYS, "pinning"))
    molecule: Molecule = read_material(section, Molecule)
    contacts = []
    for lead in case.tables("leads", ("atoms", "spring", *DENSITY_KEYS, *SHARED_LEAD_KEYS)):
        with lead.blame("atoms"):
            atoms = atom_list(
                lead.field("atoms"), lead.indices("atoms"), len(molecule.atoms)
            ).tolist()
        with lead.blame():
            spring = lead.number("spring", "spring", checks.non_negative, 0.0)
            contacts.append(
                Contact(atoms, read_density(lead), spring=spring, **shared_lead_arguments(lead))
            )
    with section.blame():
        return molecule.junction(contacts, _center_temperature(case), _pinning(section))


def _pinning(section: Section) -> Any:
    return section.number("pinning", "frequency", checks.non_negative, None)


def crystal_junction(case: Section) -> Junction:
    section = case.table(
        "crystal",
        (*CRYSTAL_KEYS, "axis", "cells", "transverse", "sum_rule", "pinning", "anharmonic"),
    )
    ends = [shared_lead_arguments(lead) for lead in case.tables("leads", SHARED_LEAD_KEYS)]
    with case.blame("leads"):
        if len(ends) != 2:
            raise InputError(
                f"A crystal has two leads, left and right, but the case has {len(ends)}."
            )
    crystal = read_crystal(section)
    with section.blame():
        junction = crystal.junction(
            _first_temperature(ends[0]),
            _first_temperature(ends[1]),
            section.read("axis", _lattice_vector, 0),
            section.count("cells", default=None),
            section.array("transverse", default=(1, 1)),
            _center_temperature(case),
            sum_rule=section.flag("sum_rule"),
            pinning=_pinning(section),
            anharmonic=section.text("anharmonic", None) or (),
        )
    return _with_lead_keys(junction, ends)


def _first_temperature(lead: dict[str, Any]) -> float:
    """Leads are cut with a number, and get their shapes afterwards."""
    given = lead["temperature"]
    return float(given(0.0) if callable(given) else given or 0.0)


def _with_lead_keys(junction: Junction, ends: list[dict[str, Any]]) -> Junction:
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


def atoms_arguments(case: Section, temperatures: bool = True) -> tuple[Section, dict[str, Any]]:
    """Return the [atoms] table, and the arguments that junctions and interfaces share."""
    section = case.table(
        "atoms",
        (
            "structure",
            "hessian",
            "hessian_units",
            "center",
            "masses",
            "sum_rule",
            "symmetrise",
            "pinning",
            "format",
            "third_order",
            "anharmonic",
        ),
    )
    tables = case.tables("leads", _LAYER_KEYS)
    parts: dict[str, Any]
    if temperatures and "center" not in section:
        for lead in tables:
            lead.refuse(_LAYER_KEYS[:2], "without atoms.center")
        parts = {
            "temperatures": [_first_temperature(shared_lead_arguments(lead)) for lead in tables]
        }
        if any("direction" in lead for lead in tables):
            parts["directions"] = [lead.read("direction", _direction) for lead in tables]
    else:
        parts = {"center": section.indices("center"), "leads": []}
        for lead in tables:
            lead.refuse(["direction"], "beside atoms.center")
            layers = map(lead.indices, _LAYER_KEYS[:2])
            given = shared_lead_arguments(lead) if temperatures else {"temperature": 0.0}
            given = {**given, "temperature": _first_temperature(given)}
            given.pop("occupation", None)
            parts["leads"].append(Layers(next(layers), next(layers), **given))
    source, units = section.file("hessian"), section.text("hessian_units", None)
    if units is None or "format" in section:
        with section.blame("hessian"):
            source = read_force_constants(
                source,
                section.file("structure", None),
                section.text("format", None),
                units=units,
                third_order=_file_or_false(section, "third_order"),
            )
        atoms = source.atoms
    else:
        section.refuse(["third_order"], "beside a bare Hessian")
        with section.blame("structure"):
            atoms = read_structure(section.file("structure"))
    shared = {"structure": atoms, "force_constants": source, **parts}
    return section, shared | {"masses": read_masses(section, len(atoms)), "hessian_units": units}


def _direction(field: str, value: object) -> Array:
    if (vector := checks.array(field, value)).shape != (3,) or not vector.any():
        raise InputError(f"{field} is {value!r}; give a vector of three numbers, like [0, 1, 0].")
    return vector


def atoms_junction(case: Section) -> Junction:
    section, arguments = atoms_arguments(case)
    with section.blame():
        junction = atomistic_junction(
            **arguments,
            temperature=_center_temperature(case),
            sum_rule=section.flag("sum_rule"),
            symmetrise="symmetrise" not in section or section.flag("symmetrise"),
            pinning=_pinning(section),
            anharmonic=section.text("anharmonic", None) or (),
        )
    return _with_lead_keys(
        junction, list(map(shared_lead_arguments, case.tables("leads", _LAYER_KEYS)))
    )
