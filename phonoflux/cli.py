"""The ``phonoflux`` command. Each subcommand imports what it needs, so that help is instant."""

from pathlib import Path

import click

from junction.version import VERSION
from phonoflux.terminal import Commands

_PATH = click.Path(path_type=Path, readable=False)
_case = click.argument("case_file", metavar="CASE.toml", type=_PATH)
_plot = click.option(
    "--plot", type=_PATH, metavar="FILE.png", help="Draw into a PNG, PDF or SVG file."
)
_tol = click.option(
    "--tol", type=float, help="Relative error to reach.  [default: the case's, or 1e-6]"
)
_method = click.option(
    "-m",
    "--method",
    metavar="METHOD",
    help="auto, full, multipole, one-time (exact); wb, wb-1, wb-2, analytic, analytic-slip (wide "
    "band).  [default: the case's, or auto]",
)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="phonoflux")
def main() -> None:
    """Heat flow through a vibrating system that is suddenly coupled to reservoirs.

    \b
    Example: save this as dimer.toml,
        [center]
        sites = 2
        spring = "1/3"
        [[leads]]
        site = 0
        coupling = 0.25
        temperature = 5
        [[leads]]
        site = 1
        coupling = 0.25
        temperature = 1
        [time]
        end = 50
    and then run
        phonoflux run dimer.toml -o dimer.csv --plot dimer.png
    """


@main.command()
@_case
@_method
@_tol
@click.option("--step", type=float, help="Fix the step of a two-time method.")
@click.option(
    "-o", "--output", "outputs", type=_PATH, multiple=True, metavar="FILE",
    help="Write .csv, .nc (NetCDF) or .xyz (atoms); may be repeated.  [default: CSV on stdout]",
)  # fmt: skip
@_plot
@click.option(
    "--checkpoint",
    type=_PATH,
    metavar="FILE",
    help="Save a two-time run here, and continue from it.",
)
def run(
    case_file: Path,
    method: str | None,
    tol: float | None,
    step: float | None,
    outputs: tuple[Path, ...],
    plot: Path | None,
    checkpoint: Path | None,
) -> None:
    """Compute the transient of a case.

    \b
    Example:
        phonoflux run dimer.toml --method full -o dimer.csv
    """
    from comparison import case_runs, tables
    from junction.files import csv_text

    _check_destinations(case_file, plot, *outputs, checkpoint)
    result = case_runs.run_case(case_file, method, tol, step, outputs, checkpoint)
    if not outputs:
        click.echo(csv_text(tables.result_columns(result)), nl=False)
    click.echo(tables.result_summary(result), err=not outputs)
    if plot:
        from figures.plots import plot_result

        plot_result(result, plot)


@main.command()
@_case
@click.option(
    "-m", "--method", "--methods", "methods", multiple=True, metavar="METHODS",
    help="Names, separated by commas.  [default: full,wb,wb-1,wb-2,analytic]",
)  # fmt: skip
@_tol
@click.option("--bond", type=(int, int), metavar="J K", help="Compare the current on this bond.")
@click.option("-o", "--output", type=_PATH, metavar="FILE.csv", help="Write the compared curves.")
@_plot
def compare(
    case_file: Path,
    methods: tuple[str, ...],
    tol: float | None,
    bond: tuple[int, int] | None,
    output: Path | None,
    plot: Path | None,
) -> None:
    """Run methods side by side, and print their distance to Full.

    \b
    Example:
        phonoflux compare dimer.toml --plot methods.png
    """
    from comparison import case_runs

    _check_destinations(case_file, plot, output)
    comparison = case_runs.compare_case(case_file, _names(methods), tol, bond, output)
    click.echo(comparison)
    if plot:
        from figures.plots import plot_comparison

        plot_comparison(comparison, plot)


@main.command()
@_case
@click.option(
    "--source", default=0, show_default=True, help="The lead that transmission starts in."
)
@click.option("--drain", default=1, show_default=True, help="The lead that it ends in.")
@click.option(
    "--unit", metavar="UNIT", help="THz, meV, cm-1 or rad/fs, in physical units.  [default: THz]"
)
@click.option("--points", default=400, show_default=True, help="Frequencies in the spectra.")
@_tol
@click.option(
    "-o", "--output", type=_PATH, metavar="FILE.csv", help="Write the spectra and curves."
)
@_plot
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
    from comparison import case_runs

    _check_destinations(case_file, plot, output)
    report = case_runs.steady_case(case_file, source, drain, unit, points, tol, output)
    click.echo(report)
    if plot:
        from figures.plots import plot_steady

        plot_steady(report, plot)


@main.command()
@_case
def check(case_file: Path) -> None:
    """Report modes, decay, the wide-band error and each method's cost.

    \b
    Example:
        phonoflux check dimer.toml
    """
    from comparison import case_runs

    click.echo(case_runs.check_case(case_file))


@main.command()
@_case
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
    help="What to compute, such as steady_current.",
)
@_method
@_tol
@click.option(
    "-o",
    "--output",
    type=_PATH,
    metavar="FILE",
    help="Write .nc or .csv.  [default: CSV on stdout]",
)
@_plot
@click.option(
    "--store",
    type=_PATH,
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
    from comparison import case_sweeps, tables
    from junction.files import csv_text

    _check_destinations(case_file, plot, output)
    case, axes = case_sweeps.read_axes(case_file, vary)
    if plot:
        from figures.plots import plot_sweep, require_plottable

        require_plottable(len(axes))
    dataset = case_sweeps.sweep_case(
        case, axes, _names(quantities), output,
        method=method, tol=tol, store=store, workers=workers, scheduler=scheduler,
    )  # fmt: skip
    if not output:
        click.echo(csv_text(tables.sweep_columns(dataset)), nl=False)
    click.echo(case_sweeps.sweep_summary(dataset), err=not output)
    failed = dataset["failure"] != ""
    if plot and not failed.all():
        plot_sweep(dataset, plot)
    if failed.any():
        raise SystemExit(1)


@main.command("plot")
@click.argument("file", metavar="FILE.nc", type=_PATH)
@click.option(
    "-o", "--output", "--plot", "output", type=_PATH, metavar="FILE.png", help="[default: FILE.png]"
)
@click.option(
    "--at",
    "times",
    type=float,
    multiple=True,
    metavar="TIME",
    help="Draw the atoms and their currents at this time (fs); may be repeated.",
)
def plot_file(file: Path, output: Path | None, times: tuple[float, ...]) -> None:
    """Draw a saved result or sweep.

    \b
    Example:
        phonoflux plot dimer.nc
    """
    from figures.saved import plot_saved

    picture = output or file.parent / f"{file.stem}.png"
    _check_destinations(file, picture)
    plot_saved(file, picture, sorted(set(times)))
    click.echo(picture)


@main.command()
@click.argument("numbers", nargs=-1, type=int)
@click.option(
    "-o", "--output", type=_PATH, default="out/figures", show_default=True, metavar="FOLDER"
)
def figures(numbers: tuple[int, ...], output: Path) -> None:
    """Compute figures: 1-8 are the paper's, and 9-16 go past it.

    \b
    Example:
        phonoflux figures 3 6
    """
    from figures.catalogue import make_figures

    for path in make_figures(numbers, output):
        click.echo(path)


def _names(options: tuple[str, ...]) -> list[str] | None:
    return [name for option in options for name in option.split(",") if name.strip()] or None


def _check_destinations(source: Path, picture: Path | None, *files: Path | None) -> None:
    from junction.files import require_distinct_and_writable

    require_distinct_and_writable(source, [path for path in (picture, *files) if path])
    if picture:
        from figures.style import picture_format

        picture_format(picture)
