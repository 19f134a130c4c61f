"""``phonoflux run``."""

from pathlib import Path
from typing import Any

import click

from junction.errors import RunawayError
from phonoflux.cli.options import (
    PATH,
    case_argument,
    check_destinations,
    method_option,
    plot_option,
    tol_option,
)


@click.command()
@case_argument
@method_option
@tol_option
@click.option("--step", metavar="TIME", help="Fix the step of a two-time method.")
@click.option(
    "-o", "--output", "outputs", type=PATH, multiple=True, metavar="FILE",
    help="Write .csv, .nc (NetCDF) or .xyz (atoms); may be repeated.  [default: CSV on stdout]",
)  # fmt: skip
@plot_option
@click.option(
    "--checkpoint",
    type=PATH,
    metavar="FILE",
    help="Save a two-time run here, and continue from it.",
)
@click.option("--memory", metavar="TIME", help="Cut the kernel of second-born or a self-energy.")
@click.option("--samples", type=int, help="Orbits of langevin.  [default: 10000]")
@click.option("--seed", type=int, help="Of langevin.  [default: 0]")
def run(
    case_file: Path,
    method: str | None,
    tol: float | None,
    step: str | None,
    outputs: tuple[Path, ...],
    plot: Path | None,
    checkpoint: Path | None,
    **options: Any,
) -> None:
    """Compute the transient of a case.

    \b
    Example:
        phonoflux run dimer.toml --method full -o dimer.csv
    """
    from comparison.case_runs import solve_case, write_outputs
    from junction.results import tables
    from junction.runtime.files import csv_text

    check_destinations(case_file, plot, *outputs, checkpoint)
    try:
        result = solve_case(case_file, method, tol, step, outputs, checkpoint, **options)
    except RunawayError as runaway:
        if runaway.result is not None and not outputs:
            click.echo(csv_text(tables.result_columns(runaway.result)), nl=False)
        raise
    columns = tables.result_columns(result)
    write_outputs(result, columns, outputs)
    if not outputs:
        click.echo(csv_text(columns), nl=False)
    click.echo(tables.result_summary(result, columns), err=not outputs)
    if plot:
        from figures.plots.results import plot_result

        plot_result(result, plot)
