"""``phonoflux steady``."""

from pathlib import Path

import click

from phonoflux.cli.options import PATH, case_argument, check_destinations, plot_option, tol_option


@click.command()
@case_argument
@click.option(
    "--source",
    default="0",
    metavar="LEAD",
    show_default=True,
    help="The lead that transmission starts in.",
)
@click.option(
    "--drain", default="1", metavar="LEAD", show_default=True, help="The lead that it ends in."
)
@click.option(
    "--unit", metavar="UNIT", help="THz, meV, cm-1 or rad/fs, in physical units.  [default: THz]"
)
@click.option(
    "--points",
    type=int,
    help="Evenly spaced frequencies.  [default: 400, and more around resonances]",
)
@tol_option
@click.option("-o", "--output", type=PATH, metavar="FILE.csv", help="Write the spectra and curves.")
@click.option(
    "--tables", "folder", type=PATH, metavar="FOLDER", help="Write tidy tables, one CSV each."
)
@plot_option
def steady(
    case_file: Path,
    source: str,
    drain: str,
    unit: str | None,
    points: int | None,
    folder: Path | None,
    tol: float | None,
    output: Path | None,
    plot: Path | None,
) -> None:
    """Print steady currents, transmission, conductance and temperatures.

    \b
    Example:
        phonoflux steady dimer.toml --plot steady.png
    """
    from comparison.case_runs import steady_case

    check_destinations(case_file, plot, output)
    report = steady_case(case_file, source, drain, unit, points, tol, output, folder)
    click.echo(report)
    if plot:
        from figures.plots.results import plot_steady

        plot_steady(report, plot)
