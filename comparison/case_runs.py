"""What the command does with a case file: read it, refuse early, compute, and write."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from analytic.multipole.cycle import periodic_state
from analytic.multipole.evolution import MULTIPOLE
from atomistic.xyz import write_xyz
from comparison.cases.case import Case, read_case
from comparison.cases.interfaces import interface_estimates
from comparison.diagnosis import Diagnosis, diagnose, warn_outside_wide_band
from comparison.methods.table import METHODS, method_of
from comparison.methods.transient import solve
from comparison.reports import DEFAULT_POINTS, SteadyReport, steady_report
from comparison.side_by_side import Comparison, compare, reference_method
from junction.errors import InputError, RunawayError
from junction.results.result import Result
from junction.results.tables import result_columns
from junction.runtime.files import csv_text, output_kind, writable_folder, write_tables, write_text
from junction.solving.choosing import choose_methods
from junction.solving.method import AUTO
from junction.solving.running import checked_keep
from junction.solving.workload import Workload
from junction.states.series import HEAT

_RESULT_KINDS = (".csv", ".nc", ".xyz")


def solve_case(
    path: Path,
    method: str | None,
    tol: float | None,
    step: float | str | None,
    outputs: Sequence[Path],
    checkpoint: Path | None,
    **given: Any,
) -> Result:
    """Solve a case, if it suits ``outputs``. Arguments that are given overrule the file."""
    kinds = [output_kind(output, _RESULT_KINDS) for output in outputs]
    case = read_case(path)
    with case.top.blame("method"):
        of_case = method_of(case.method)
    chosen = of_case if method is None else method_of(method)

    def applies(option: str) -> bool:
        """The file's options belong to its own method, and go to another only if it takes them."""
        return chosen is None or chosen is of_case or option in chosen.options

    step = None if step is None else case.junction.quantity("step", step, "time")
    if step is None and (chosen is None or chosen is of_case or chosen.two_time):
        step = case.step
    options = {key: value for key, value in case.options.items() if applies(key)}
    options |= {key: value for key, value in given.items() if value is not None}
    workload = _workload(case, tol, step, **options)
    junction = case.junction
    if ".xyz" in kinds and junction.structure is None:
        raise InputError(
            "An .xyz file needs a case with [molecule], [atoms] or [crystal]; write .csv or .nc."
        )
    if case.period is not None:
        if chosen not in (None, MULTIPOLE) or step is not None or checkpoint:
            raise InputError(
                "A case with a period asks for its cycle, which takes no step, no checkpoint and "
                "no method but 'multipole'; leave these out, or remove period."
            )
        with case.top.blame("period"):
            return periodic_state(junction, case.period, workload.points, workload.tol).keeping(
                workload.keep
            )
    with case.top.blame():
        junction.require_stable()
        warn_outside_wide_band(
            junction, choose_methods(METHODS, junction, workload, chosen, bool(checkpoint))[0]
        )

    try:
        return solve(
            junction,
            case.times,
            chosen or AUTO,
            workload.tol,
            step,
            keep=[*workload.keep, *[HEAT] * (HEAT in checked_keep(case.keep))],
            checkpoint=checkpoint,
            **options,
        )
    except RunawayError as runaway:
        if runaway.result is not None:
            write_outputs(runaway.result, result_columns(runaway.result), outputs)
        raise


def write_outputs(result: Result, columns: dict[str, Any], outputs: Sequence[Path]) -> None:
    """Write a result, or its ``columns``, in the format that each suffix names."""
    for output in outputs:
        kind = output_kind(output, _RESULT_KINDS)
        if kind == ".nc":
            result.save(output)
        elif kind == ".xyz":
            write_xyz(result, output)
        else:
            write_text(output, csv_text(columns))


def compare_case(
    path: Path,
    methods: Sequence[Any] | None,
    tol: float | None,
    bond: tuple[int, int] | None,
    output: Path | None,
    reference: Any = None,
    quantity: Any = None,
) -> Comparison:
    if output:
        output_kind(output, (".csv", ".nc"))
    case = read_case(path)
    case.top.refuse(["period"], "in a comparison, whose methods give transients and no cycle")
    workload = _workload(case, tol, None)
    standard = reference_method(case.junction, reference, methods)
    choose_methods(METHODS, case.junction, workload, standard)
    comparison = compare(
        case.junction, case.times, methods, workload.tol, bond, reference, quantity
    )
    if output:
        comparison.save(output)
    return comparison


def steady_case(
    path: Path,
    source: int | str,
    drain: int | str,
    unit: str | None,
    points: int | None,
    tol: float | None,
    output: Path | None,
    folder: Path | None = None,
) -> SteadyReport:
    if output:
        output_kind(output, (".csv",))
    case = read_case(path)
    folder = folder and writable_folder(folder)
    points = DEFAULT_POINTS if points is None else points
    report = steady_report(
        case.junction, source, drain, unit, points, case.tol if tol is None else tol
    )
    if output:
        write_text(output, csv_text(report.columns()))
    if folder:
        write_tables(folder, report.tables())
    return report


def check_case(path: Path) -> Diagnosis | str:
    case = read_case(path)
    if "interface" in case.top:
        return interface_estimates(case)
    timed = case.has_times or case.period is not None
    return diagnose(
        case.junction,
        _workload(case, None, case.step, **case.options) if timed else None,
        case.period,
    )


def _workload(case: Case, tol: float | None, step: float | None, **options: Any) -> Workload:
    junction, axis = case.junction, case.time_axis
    with case.top.blame("keep"):
        keep = checked_keep(case.keep)
    return Workload.of(
        junction, axis.end, axis.points, case.tol if tol is None else tol, step, keep, **options
    )
