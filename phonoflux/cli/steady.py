"""``phonoflux steady``."""

from pathlib import Path

import click

from phonoflux.cli.options import PATH, case_argument, check_destinations, plot_option, tol_option


@click.command()
@case_argument
@click.option(
    "--source", default=0, show_default=True, help="The lead that transmission starts in."
)
@click.option("--drain", default=1, show_default=True, help="The lead that it ends in.")
@click.option(
    "--unit", metavar="UNIT", help="THz, meV, cm-1 or rad/fs, in physical units.  [default: THz]"
)
@click.option("--points", default=400, show_default=True, help="Frequencies in the spectra.")
@tol_option
@click.option("-o", "--output", type=PATH, metavar="FILE.csv", help="Write the spectra and curves.")
@plot_option
def steady(
    case_file: Path,
    source: int,
    drain: int,
    unit: str | None,
    points: int,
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
    report = steady_case(case_file, source, drain, unit, points, tol, output)
    click.echo(report)
    if plot:
        from figures.plots.results import plot_steady

        plot_steady(report, plot)
