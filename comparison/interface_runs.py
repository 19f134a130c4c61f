"""What ``phonoflux interface`` does with a case, two files of force constants, or structures."""

import io
import os
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.formats.reader import SUM_RULE_REMEDY, read_force_constants
from atomistic.interfaces.cells.matching import MismatchError
from atomistic.interfaces.cells.planes import normal_of, whole_indices
from atomistic.interfaces.inelastic.grids import require_region_fits
from atomistic.interfaces.interface import Interface
from atomistic.interfaces.mismatch import mismatch_conductance
from atomistic.interfaces.mixing import MixedInterface
from atomistic.interfaces.report import (
    inelastic_report,
    interface_report,
    report_temperatures,
)
from comparison.cases.case import read_case
from comparison.cases.interfaces import KEYS, interface_of_case, mixed_as_in
from comparison.cases.joints import arguments_of_case, arguments_of_options, miller_of, numbers
from junction.errors import InputError, ValidityWarning, ignoring, warn
from junction.numerics.arrays import Array
from junction.runtime import checks
from junction.runtime.extras import optional
from junction.runtime.files import writable_folder, write_text


def report_of_files(
    paths: Sequence[Path],
    axis: str | None,
    masses: Sequence[Any],
    temperatures: Sequence[str] | None,
    tol: float | None,
    mismatch: float | None,
    termination: str | None = None,
    *,
    joining: dict[str, Any] | None = None,
    structure: Path | None = None,
    candidates: bool = False,
    estimate: bool = False,
    inelastic: int | None = None,
    cutoff: float | None = None,
    third_order: Sequence[Path] = (),
    **where: Any,
) -> Any:
    """Return the report, or the table that was asked for. Work is stored by default, to resume.

    ``joining`` has the options of ``Interface.between``, and ``structure`` gets its atoms.
    """
    step: tuple[Any, ...] = ()
    require_region_fits(2 * max(inelastic or 0, 0))
    given = {"axis": axis, "mismatch": mismatch, "termination": termination, **(joining or {})}
    given = {key: value for key, value in given.items() if value is not None and value != ()}
    is_case = len(paths) == 1 and paths[0].suffix.lower() == ".toml"
    if not is_case and len(paths) != 2:
        raise InputError(
            "Give a case file that ends in .toml, two files of force constants, or two structures "
            "with --calculator."
        )
    if not is_case and "calculator" not in given:
        _refuse(
            {*given, *["candidates"] * candidates} - {"axis", "mismatch", "termination", "miller"},
            "needs --calculator",
        )
        crystals, plane = _in_primitive_cells(_crystals(paths, masses, third_order), given)
        if estimate:
            _refuse({"inelastic"} if inelastic else set(), "does not go with --estimate")
            return _estimate(crystals, plane, temperatures, tol or 1e-2)
    elif third_order:
        _refuse(
            {"third-order"}, "takes two files of force constants; a case has the key third_order"
        )
    elif estimate:
        _refuse({"estimate"}, "takes two files of force constants; any other report has it already")
    if where.get("store") is None:
        with suppress(InputError):  # data may lie in a folder that is not ours to write in
            where["store"] = writable_folder(
                paths[0].with_suffix(".waves") if is_case else "interface.waves"
            )
    calls: dict[str, Any] = where | {"store": where.get("store") and Path(where["store"], "forces")}

    if is_case:
        if given or any(side_masses is not None for side_masses in masses):
            raise InputError(
                "The axis, the mismatch, the termination, the masses and the calculator of a case "
                "stand in its file; leave these options out."
            )
        case = read_case(paths[0])
        section, tol = (
            case.top.table("interface", KEYS),
            tol or (case.tol if "tol" in case.top else None),
        )
        if candidates:
            return Interface.candidates(**arguments_of_case(section), **calls).to_string(
                index=False
            )
        if not case.has_times:
            section.refuse(["t_left", "t_right", "temperature", "form"], "without [time]")
        elif temperatures or "temperatures" in section:
            raise InputError(
                "The case has [time], which asks for a transient, but temperatures ask for the "
                "conductance; leave one of them out."
            )
        else:
            sides = (section.number(key, "temperature") for key in ("t_left", "t_right"))
            step = (case.times, *sides, section.temperature(None))
            where["form"] = section.text("form", "pair")
        inelastic = (
            section.count("inelastic", minimum=0, default=0) if inelastic is None else inelastic
        )
        cutoff = cutoff or section.number("cutoff", "length", default=None)
        if step and inelastic:
            raise InputError(
                "The transient of an interface is harmonic; leave out inelastic or [time]."
            )
        interface, listed = interface_of_case(case, **calls)
        temperatures = temperatures or listed
        _refuse({"inelastic"} if inelastic and "mixed" in section else set(), "is not for mixing")
        if isinstance(mixed := mixed_as_in(case, interface), MixedInterface):
            if structure and mixed.samples[0].structure is not None:
                _write_structure(mixed.samples[0].structure, structure)
            return interface_report(mixed, temperatures, tol or 1e-2, **where)
    elif "calculator" in given:
        _refuse(
            {"axis", "mismatch"} & set(given), "is for force constants; give --miller and --strain"
        )
        report_temperatures(temperatures)  # a mistake in them should not wait for the forces
        arguments = arguments_of_options(paths, masses, given) | calls
        if candidates:
            return Interface.candidates(**arguments).to_string(index=False)
        interface = Interface.between(**arguments)
    else:
        interface = _matched(crystals, plane, given)
    if structure and interface.structure is not None:
        _write_structure(interface.structure, structure)
    where["tol"] = 1e-2 if tol is None else tol
    if interface.region(inelastic or 0, cutoff) is not None:
        kelvin = report_temperatures(temperatures or [300])
        return inelastic_report(interface, kelvin, inelastic or 0, cutoff, **where)
    return (
        interface.transient(*step, **where)
        if step
        else interface_report(interface, temperatures, **where)
    )


def _write_structure(atoms: Any, usual: Path) -> None:
    """The user never named this file, so one that holds anything else is left as it is."""
    optional("ase.io", "atoms").write(text := io.StringIO(), atoms, format="extxyz")
    suffixes = chain([".xyz", ".relaxed.xyz"], (f".relaxed-{n}.xyz" for n in count(2)))
    for path in map(usual.with_suffix, suffixes):
        if not os.path.lexists(path):
            write_text(path, text.getvalue())
        elif not (path.is_file() and path.read_bytes() == text.getvalue().encode()):
            continue
        if path != usual:
            warn(f"{usual} exists, and is left as it is; the relaxed atoms are in {path}.")
        return


def _refuse(options: set[str], reason: str) -> None:
    if options:
        raise InputError(f"--{min(options)} {reason}.")


def _crystals(paths: Sequence[Path], masses: Sequence[Any], cubic: Sequence[Path]) -> list[Any]:
    if len(cubic) > 2:
        _refuse({"third-order"}, "is given once for both sides, or once for each")
    try:
        with ignoring(ValidityWarning, SUM_RULE_REMEDY):  # an interface enforces it
            return [
                read_force_constants(path, masses=side_masses, third_order=third)
                for path, side_masses, third in zip(
                    paths, masses, [*cubic, *cubic, None, None], strict=False
                )
            ]
    except InputError as error:
        if any(
            path.suffix.lower() in (".cif", ".xyz", ".vasp") or "POSCAR" in path.name
            for path in paths
        ):
            raise InputError(f"{error} For two structures, give --calculator.") from None
        raise


def _in_primitive_cells(written: list[Any], given: dict[str, Any]) -> tuple[list[Any], Any]:
    """Return them, and the plane in them. ``--miller`` refers to the cells as they are written."""
    if not all(isinstance(path, Crystal) for path in written):
        return written, 0
    crystals = [path.primitive() for path in written]

    def converted(indices: Any, old: Crystal, new: Crystal, name: str) -> Array:
        return whole_indices(new.atoms.cell.complete() @ normal_of(old.atoms, indices, name))

    if "miller" in given:
        _refuse({"axis"} & set(given), "and --miller say the same; give one")
        both = np.broadcast_to(miller_of(given["miller"]), (2, 3))
        return crystals, [
            converted(*side, "--miller") for side in zip(both, written, crystals, strict=True)
        ]
    left = crystals[0]
    axis = numbers("--axis", given["axis"]).squeeze() if "axis" in given else [*left.axes, 0][0]
    if left is not written[0]:
        plane = ",".join(map(str, converted(axis, left, written[0], "axis")))
        warn(
            f"The left file's cell was reduced to its primitive one, to which --axis refers. In "
            f"the file's own cell that is --miller {plane}.",
            ValidityWarning,
        )
    return crystals, axis


def _estimate(crystals: list[Any], axis: Any, temperatures: Any, tol: float) -> Any:
    miller = (
        axis if np.ndim(axis) else np.eye(3)[checks.index("--axis", axis, 3, "the lattice vectors")]
    )
    return mismatch_conductance(
        crystals[0], crystals[1], report_temperatures(temperatures), miller, tol, limits=True
    )


def _matched(crystals: list[Any], axis: Any, given: dict[str, Any]) -> Interface:
    rank = given.get("termination", "0")
    _refuse(
        {"miller"} if "miller" in given and miller_of(given["miller"]).ndim == 2 else set(),
        "is given twice, which needs --calculator or --estimate",
    )
    try:
        return Interface(
            crystals[0],
            crystals[1],
            axis[0] if "miller" in given else axis,
            given.get("mismatch", 0.01),
            termination=int(rank) if rank.isdecimal() else rank,
        )
    except MismatchError as error:
        with suppress(InputError), ignoring(ValidityWarning):
            estimate = _estimate(crystals, axis, [300], 1e-2)
            error.args = (
                f"{error} The diffuse mismatch model needs no common cell, and gives "
                f"{estimate.diffuse_mismatch[0]:.3g} {estimate.unit} at 300 K; --estimate prints "
                "it at every "
                "temperature, with both ballistic limits.",
            )
        raise
