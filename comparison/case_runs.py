"""What the command does with a case file: read it, refuse early, compute, and write."""

from collections.abc import Sequence
from pathlib import Path

from comparison import tables
from comparison.costs import Workload
from comparison.diagnosis import Diagnosis, diagnose, warn_outside_wide_band
from comparison.methods import METHODS, method_name
from comparison.side_by_side import Comparison, compare
from comparison.steady_report import SteadyReport, steady_report
from comparison.transient import checked_keep, choose_methods, solve
from junction.cases.case import Case, read_case
from junction.errors import InputError
from junction.files import csv_text, write_text
from junction.materials.xyz import write_xyz
from junction.result import Result


def run_case(
    path: Path,
    method: str | None,
    tol: float | None,
    step: float | None,
    outputs: Sequence[Path],
    checkpoint: Path | None,
) -> Result:
    """Solve a case and write it to ``outputs``. Arguments that are given overrule the file."""
    kinds = [output_kind(output, (".csv", ".nc", ".xyz")) for output in outputs]
    case = read_case(path)
    with case.top.blame("method"):
        own = method_name(case.method)
    name = own if method is None else method_name(method)
    if step is None and (name == own or name not in METHODS or METHODS[name].two_time):
        step = case.step
    workload = _workload(case, tol, step)
    junction = case.junction
    if ".xyz" in kinds and junction.structure is None:
        raise InputError("An .xyz file needs a case with [atoms] or [crystal]; write .csv or .nc.")
    with case.top.blame():
        junction.require_stable()
        warn_outside_wide_band(
            junction, choose_methods(junction, workload, name, bool(checkpoint))[0]
        )

    result = solve(
        junction, case.times, name, workload.tol, step, keep=workload.keep, checkpoint=checkpoint
    )
    for output, kind in zip(outputs, kinds, strict=True):
        if kind == ".nc":
            result.save(output)
        elif kind == ".xyz":
            write_xyz(result, output)
        else:
            write_text(output, csv_text(tables.result_columns(result)))
    return result


def compare_case(
    path: Path,
    methods: Sequence[str] | None,
    tol: float | None,
    bond: tuple[int, int] | None,
    output: Path | None,
) -> Comparison:
    if output:
        output_kind(output, (".csv",))
    case = read_case(path)
    workload = _workload(case, tol, None)
    choose_methods(case.junction, workload, "full", False)
    comparison = compare(case.junction, case.times, methods, workload.tol, bond)
    if output:
        write_text(output, csv_text(tables.comparison_columns(comparison)))
    return comparison


def steady_case(
    path: Path,
    source: int,
    drain: int,
    unit: str | None,
    points: int,
    tol: float | None,
    output: Path | None,
) -> SteadyReport:
    if output:
        output_kind(output, (".csv",))
    case = read_case(path)
    report = steady_report(
        case.junction, source, drain, unit, points, case.tol if tol is None else tol
    )
    if output:
        write_text(output, csv_text(report.columns()))
    return report


def check_case(path: Path) -> Diagnosis:
    case = read_case(path)
    return diagnose(case.junction, _workload(case, None, case.step) if case.has_times else None)


def output_kind(path: Path, suffixes: Sequence[str]) -> str:
    """Return the suffix that says what to write; a name without one, like /dev/stdout, gets CSV."""
    suffix = path.suffix.lower() or ".csv"
    if suffix not in suffixes:
        raise InputError(
            f"Cannot tell what to write into {path}; end its name in {' or '.join(suffixes)}."
        )
    return suffix


def _workload(case: Case, tol: float | None, step: float | None) -> Workload:
    junction, axis = case.junction, case.time_axis
    with case.top.blame("keep"):
        keep = checked_keep(case.keep)
    return Workload.of(
        junction, axis.end, axis.points, case.tol if tol is None else tol, step, keep
    )
