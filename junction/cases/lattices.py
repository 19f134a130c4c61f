"""The [center], [[leads]] and [probes] of a case that gives its force constants directly."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from junction import checks
from junction.arrays import Array
from junction.cases.quantities import quantity
from junction.cases.section import Section
from junction.cases.time_dependence import read_switch
from junction.chains import chain_force_constants, random_masses, with_probes
from junction.errors import InputError
from junction.leads import SUM_RULE, ChainLead, Lead
from junction.matrix_file import is_square
from junction.periodic import PeriodicLead
from junction.system import Junction

CENTER_KEYS = ("sites", "spring", "force_constants", "temperature", "masses", "disorder")
SHARED_LEAD_KEYS = ("temperature", "cutoff", "switch", "name")
_CHAIN_KEYS = ("site", "spring", "mass", "probe")
_PERIODIC_KEYS = ("onsite", "hopping", "masses")


def lattice_junction(case: Section) -> Junction:
    center = case.table("center", CENTER_KEYS)
    matrix = _force_constants(center)
    keys = ("coupling", *_CHAIN_KEYS, *_PERIODIC_KEYS, *SHARED_LEAD_KEYS)
    leads = [_lead(section, len(matrix)) for section in case.tables("leads", keys)]
    units = "physical" if case.physical else "natural"
    with center.blame():
        junction = Junction(
            matrix, leads, center.temperature(None), units, read_masses(center, len(matrix))
        )
    if "probes" not in case:
        return junction
    probes = case.table("probes", ("coupling", "spring", "sites"))
    with probes.blame():
        return with_probes(
            junction,
            probes.number("coupling", "spring"),
            probes.number("spring", "spring", checks.positive, None),
            probes.indices("sites", None),
        )


def read_masses(section: Section, count: int, default: Any = None) -> Any:
    """Return the ``masses`` of a table, with its ``disorder`` if it has one."""
    masses = section.array("masses", "mass", lambda table: table.size == count, default)
    with section.blame("masses"):
        if masses is not None:
            masses = checks.masses(section.field("masses"), np.squeeze(masses), count)
    if "disorder" not in section:
        return masses
    disorder = section.table("disorder", ("spread", "seed"))
    with disorder.blame():
        mean = 1.0 if masses is None else masses
        return random_masses(count, disorder.number("spread"), disorder.count("seed", 0), mean)


def shared_lead_arguments(section: Section) -> dict[str, Any]:
    """Return the arguments that every kind of lead takes."""

    def cutoff(field: str, value: object) -> float | str:
        if isinstance(value, str) and value.lstrip()[:1].isalpha():
            return checks.choice("cutoff", value, [SUM_RULE])
        return checks.positive(field, quantity(field, value, "frequency", section.physical))

    return {
        "temperature": section.temperature(None if section.flag("probe") else ...),
        "cutoff": section.read("cutoff", cutoff, None),
        "switch": read_switch(section),
        "name": section.text("name", None),
    }


def _force_constants(center: Section) -> Array:
    if "force_constants" not in center:
        with center.blame("sites"):
            return chain_force_constants(
                center.count("sites"), center.number("spring", "spring", checks.positive)
            )
    center.refuse(["spring"], "beside force_constants")
    field = center.field("force_constants")
    with center.blame("force_constants"):
        values = np.atleast_2d(center.array("force_constants", "spring", is_square))
        matrix = checks.symmetric_matrix(field, values)
        if center.count("sites", default=len(matrix)) != len(matrix):
            raise InputError(
                f"{field} has {len(matrix)} rows, which is not center.sites; remove sites."
            )
    return matrix


def _lead(section: Section, size: int) -> Lead:
    with section.blame():
        if "onsite" in section or "hopping" in section:
            section.refuse(_CHAIN_KEYS, "for a periodic lead")
            onsite = np.atleast_2d(section.array("onsite", "spring", is_square))
            return PeriodicLead(
                onsite,
                np.atleast_2d(section.array("hopping", "spring", is_square)),
                section.array(
                    "coupling", "spring", lambda table: table.shape == (size, len(onsite))
                ),
                masses=read_masses(section, len(onsite)),
                **shared_lead_arguments(section),
            )
        section.refuse(["masses"], "for a chain, which has one mass")
        return ChainLead(
            _contacts(section, size),
            section.number("spring", "spring", checks.positive, 1.0),
            mass=section.number("mass", "mass", checks.positive, 1.0),
            probe=section.flag("probe"),
            **shared_lead_arguments(section),
        )


def _contacts(section: Section, size: int) -> dict[int, float]:
    def coordinate(field: str, value: object) -> int:
        if isinstance(value, str) and value.strip().isalpha():
            return 0 if checks.choice("site", value, ["first", "last"]) == "first" else size - 1
        return checks.index(field, quantity(field, value, None, False), size, "the center")

    def by_site(field: str, table: Mapping[str, object]) -> dict[int, float]:
        contacts = {
            coordinate(f"A site in {field}", site): quantity(
                field, value, "spring", section.physical
            )
            for site, value in table.items()
        }
        if len(contacts) < len(table):
            raise InputError(f"{field} names one site twice; keep one.")
        return contacts

    if isinstance(section.raw("coupling"), Mapping):
        section.refuse(["site"], "where coupling lists the sites")
        return dict(section.read("coupling", by_site))
    return {section.read("site", coordinate): section.number("coupling", "spring")}
