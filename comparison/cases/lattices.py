"""The [center], [[leads]] and [probes] of a case that gives its force constants directly."""

from typing import Any

import numpy as np

from comparison.cases.time_dependence import read_occupation, read_switch, read_temperature
from junction.chains import chain_force_constants, random_masses, with_probes
from junction.errors import InputError, choice
from junction.leads.base import SUM_RULE, Lead
from junction.leads.kinds import LEAD_KINDS
from junction.reading.matrix_file import is_square
from junction.reading.quantities import quantity
from junction.reading.section import Section
from junction.runtime import checks
from junction.system import Junction

CENTER_KEYS = ("sites", "spring", "force_constants", "temperature", "masses", "disorder")
SHARED_LEAD_KEYS = ("temperature", "cutoff", "switch", "name", "occupation")
_OWN_KEYS = tuple(dict.fromkeys(key for kind in LEAD_KINDS.values() for key in kind.CASE_KEYS))


def lattice_junction(case: Section) -> Junction:
    center = case.table("center", CENTER_KEYS)
    matrix = _force_constants(center)
    keys = ("coupling", *_OWN_KEYS, *SHARED_LEAD_KEYS)
    leads = [_lead(section, matrix.shape[0]) for section in case.tables("leads", keys)]
    units = "physical" if case.physical else "natural"
    with center.blame():
        junction = Junction(
            matrix, leads, center.temperature(None), units, read_masses(center, matrix.shape[0])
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


def read_masses(section: Section, count: int) -> Any:
    """Return the ``masses`` of a table, with its ``disorder`` if it has one."""
    masses = section.masses(count)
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
            return choice("cutoff", value, [SUM_RULE])
        return checks.positive(field, quantity(field, value, "frequency", section.physical))

    return {
        "temperature": read_temperature(section, None if section.flag("probe") else ...),
        "occupation": read_occupation(section),
        "cutoff": section.read("cutoff", cutoff, None),
        "switch": read_switch(section),
        "name": section.text("name", None),
    }


def _force_constants(center: Section) -> Any:
    if "force_constants" not in center:
        with center.blame("sites"):
            return chain_force_constants(
                center.count("sites"), center.number("spring", "spring", checks.positive)
            )
    center.refuse(["spring"], "beside force_constants")
    field = center.field("force_constants")
    with center.blame("force_constants"):
        values = center.array("force_constants", "spring", is_square, sparse=True)
        matrix = checks.symmetric_matrix(
            field, values if values.ndim == 2 else np.atleast_2d(values), sparse=True
        )
        if center.count("sites", default=matrix.shape[0]) != matrix.shape[0]:
            raise InputError(
                f"{field} has {matrix.shape[0]} rows, which is not center.sites; remove sites."
            )
    return matrix


def _lead(section: Section, size: int) -> Lead:
    """The kind is the one that knows most of the table's keys; in a tie, the first listed."""
    name = max(
        LEAD_KINDS, key=lambda name: sum(key in section for key in LEAD_KINDS[name].CASE_KEYS)
    )
    kind = LEAD_KINDS[name]
    section.refuse(
        [key for key in _OWN_KEYS if key not in kind.CASE_KEYS], f"for a {name.replace('-', ' ')}"
    )
    with section.blame():
        return kind.from_table(section, size, **shared_lead_arguments(section))
