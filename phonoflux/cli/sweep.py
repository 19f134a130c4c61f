"""``phonoflux sweep``."""

from pathlib import Path

import click

from phonoflux.cli.options import (
    PATH,
    case_argument,
    check_destinations,
    listed_names,
    method_option,
    plot_option,
    tol_option,
)


@click.command()
@case_argument
@click.option(
    "--vary", multiple=True, metavar="PATH=VALUES",
    help="An axis, in place of the case's [sweep]: center.sites=2,4,8, or "
    "leads.*.coupling=0.1:0.3:5 for start:stop:points.",
)  # fmt: skip
@click.option(
    "-q",
    "--quantity",
    "quantities",
    multiple=True,
    metavar="NAMES",
    help="What to compute, such as steady_current, or MODULE:NAME for your own function.",
)
@method_option
@tol_option
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="FILE",
    help="Write .nc or .csv.  [default: CSV on stdout]",
)
@plot_option
@click.option(
    "--store",
    type=PATH,
    metavar="FOLDER",
    help="Where finished points are kept.  [default: CASE.points]",
)
@click.option("--workers", type=int, help="Local processes.  [default: one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
def sweep(
    case_file: Path,
    vary: tuple[str, ...],
    quantities: tuple[str, ...],
    method: str | None,
    tol: float | None,
    output: Path | None,
    plot: Path | None,
    store: Path | None,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Vary parameters of a case over a grid; run it again to resume.

    The exit status is 1 if any point failed.

    \b
    Example:
        phonoflux sweep dimer.toml --vary center.spring=0.3:1:8 -o sweep.nc
    """
    from comparison.sweeps import cases
    from comparison.tables import sweep_columns
    from junction.runtime.files import csv_text

    check_destinations(case_file, plot, output)
    case, axes = cases.read_axes(case_file, vary)
    if plot:
        from figures.plots.sweeps import plot_sweep, require_plottable

        require_plottable(len(axes))
    dataset = cases.sweep_case(
        case, axes, listed_names(quantities), output,
        method=method, tol=tol, store=store, workers=workers, scheduler=scheduler,
    )  # fmt: skip
    if not output:
        click.echo(csv_text(sweep_columns(dataset)), nl=False)
    click.echo(cases.sweep_summary(dataset), err=not output)
    failed = dataset["failure"] != ""
    if plot and not failed.all():
        plot_sweep(dataset, plot)
    if failed.any():
        raise SystemExit(1)
