"""An interface from a case file, or from two files of force constants."""

import time
from typing import Any

import numpy as np

from atomistic.interfaces.inelastic.convergence import usual_cost
from atomistic.interfaces.interface import Interface
from atomistic.interfaces.mixing import MixedInterface
from atomistic.interfaces.report import report_temperatures
from atomistic.interfaces.sums import rule_of, usual_wave_count
from atomistic.interfaces.transient import stepped_wave
from comparison.cases.case import Case
from comparison.cases.joints import JOINING_KEYS, arguments_of_case, layers_of_case
from comparison.cases.materials import CRYSTAL_KEYS, atoms_arguments, read_crystal
from junction.runtime.limits import duration
from junction.runtime.threads import single_threaded_blas

_PER_WAVE = 3e-3  # seconds to store a wave and to count its modes
KEYS = (
    "left",
    "right",
    "axis",
    "mismatch",
    "termination",
    "form",
    "sum_rule",
    "temperatures",
    "supercell",
    "t_left",
    "t_right",
    "temperature",
    "inelastic",
    "cutoff",
    "layers",
    "repeat",
    "mixed",
    *JOINING_KEYS,
)


def interface_of_case(case: Case, **where: Any) -> tuple[Interface, Any]:
    """Return the interface of a case, and the temperatures that it lists.

    ``where`` says where the calls of a calculator are made and kept.
    """
    top = case.top
    section = top.table("interface", KEYS)
    top.refuse(["start", "kick", "drive", "anharmonic", "period"], "for an interface")
    sum_rule = "sum_rule" not in section or section.flag("sum_rule")
    if "calculator" not in section:
        section.refuse(JOINING_KEYS, "without calculator")
    if "calculator" in section:
        top.refuse(["atoms"], "beside interface.calculator")
        arguments = arguments_of_case(section)
        with section.blame():
            interface = Interface.between(**arguments, **where)
    elif "atoms" in top:
        section.refuse(
            ["left", "right", "axis", "mismatch", "termination", "layers", "repeat"],
            "beside [atoms]",
        )
        table, arguments = atoms_arguments(top, temperatures=False)
        table.refuse(
            ["sum_rule", "symmetrise", "pinning", "anharmonic"], "in the [atoms] of an interface"
        )
        with table.blame():
            interface = Interface.from_structure(
                **arguments, sum_rule=sum_rule, supercell=section.array("supercell", default=None)
            )
    else:
        section.refuse(["supercell"], "without [atoms]")
        left, right = (
            read_crystal(section.table(side, (*CRYSTAL_KEYS,))) for side in ("left", "right")
        )
        films = layers_of_case(section, CRYSTAL_KEYS, read_crystal)
        with section.blame():
            interface = Interface(
                left,
                right,
                section.array("axis", default=0),
                section.number("mismatch", default=0.01),
                sum_rule,
                section.raw("termination") if "termination" in section else 0,
                films,
            )
    return interface, section.array("temperatures", "temperature", default=None)


def mixed_as_in(case: Case, interface: Interface) -> Interface | MixedInterface:
    """Return the samples of [interface.mixed], or without that table the interface itself."""
    if "mixed" not in (section := case.top.table("interface", KEYS)):
        return interface
    section.refuse(["inelastic"], "beside mixed")
    case.top.refuse(["time"], "beside interface.mixed")
    table = section.table("mixed", ("width", "cells", "samples", "seed"))
    arguments = (
        table.number("width", "length"),
        table.array("cells", default=(2, 2)),
        table.count("samples", minimum=2, default=8),
        table.count("seed", minimum=0, default=0),
    )
    with table.blame():
        return interface.mixed(*arguments)


def interface_estimates(case: Case) -> str:
    """Do ``phonoflux check``: time one wave, and multiply by the usual number of them."""
    if "calculator" in (section := case.top.table("interface", KEYS)):
        (arguments := arguments_of_case(section)).pop("layers", None)
        cells = Interface.candidates(**arguments)
        plane = " for one sharp plane" * ("layers" in section or "mixed" in section)
        return f"The common cells, with their costs{plane}:\n{cells.to_string(index=False)}"
    interface, temperatures = interface_of_case(case)
    mixed = mixed_as_in(case, interface)
    samples = mixed.samples if isinstance(mixed, MixedInterface) else (interface,)
    slab, tol = samples[0].slab, case.tol if "tol" in case.top else 1e-2
    trial = np.array([0.11, 0.27])[: len(slab.across)]
    began = time.perf_counter()
    with single_threaded_blas():
        if case.has_times:
            name, coldest = "transient", 300.0
            longer, *planes = slab.dense().contact_planes()
            stepped_wave((longer.at(trial), case.times, (310, 290, 300), tol, *planes))
        else:
            kelvin = report_temperatures(temperatures)
            name, coldest = "conductance", kelvin[kelvin > 0].min(initial=300.0)
            slab.at(trial).sampled(*rule_of(slab, tol))
    seconds = (time.perf_counter() - began + _PER_WAVE) * usual_wave_count(slab, tol, coldest)
    seconds *= len(samples)
    scattering = ""
    if cells := section.count("inelastic", minimum=0, default=0):
        region = interface.region(cells, section.number("cutoff", "length", default=None))
        assert region is not None
        cost = f"Scattering adds about {usual_cost(region)} for each temperature."
        scattering = f"\n{region.report[0]}\n{cost}"
    return (
        f"{interface!r}\nSymmetries of the transverse waves: {len(slab.symmetries)}\n"
        f"Estimated time of the {name} to {tol:g} on one core: {duration(seconds)}{scattering}"
    )
