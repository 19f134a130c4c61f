"""``phonoflux interface``."""

from pathlib import Path
from typing import Any

import click

from phonoflux.cli.options import PATH, check_destinations, listed_masses, listed_names, plot_option

_JOINING = {
    "calculator": (str, "NAME", "For structures: emt, lammps, a potential's file, and others."),
    "strain": (float, None, "The largest of either side.  [default: 0.03]"),
    "share": (float, None, "The left side's part of the mismatch.  [default: 0.5]"),
    "cell": (int, None, "A row of --candidates.  [default: 0]"),
    "orientation": (int, None, "Of that cell.  [default: the lowest in energy]"),
    "polarity": (int, None, "1, or -1 to turn the right side over.  [default: the lower]"),
    "shift": (str, "A,B", "Of the right side, in fractions of the cell.  [default: the lowest]"),
    "twist": (float, None, "Of the right side about the normal, in degrees.  [default: any]"),
    "pressure": (str, "GPA", "Hydrostatic.  [default: 0]"),
    "gap": (float, None, "Between the two faces, in Å.  [default: relaxed]"),
    "depth": (float, None, "To which each side is relaxed, in Å.  [default: 6 or more]"),
    "reach": (float, None, "Of the force constants, in Å.  [default: measured]"),
    "fmax": (float, None, "The force at which relaxing ends, in eV/Å.  [default: 1e-4]"),
    "displacement": (float, None, "For finite differences, in Å.  [default: by the noise]"),
}  # fmt: skip


def _joining_options(command: Any) -> Any:
    for name, (kind, metavar, text) in reversed(_JOINING.items()):
        command = click.option(f"--{name}", type=kind, metavar=metavar, help=text)(command)
    return command


@click.command()
@click.argument("files", metavar="CASE.toml | LEFT RIGHT", nargs=-1, required=True, type=PATH)
@click.option(
    "--axis",
    metavar="AXIS",
    help="A lattice vector or Miller indices, in the primitive cell.  [default: 0]",
)
@click.option(
    "--miller",
    multiple=True,
    metavar="H,K,L",
    help="In the files' cells; once, or for each side.  [default for structures: 1,1,1]",
)
@_joining_options
@click.option(
    "-p", "--parameters", multiple=True, metavar="KEY=VALUE,...", help="Of the calculator."
)
@click.option("--candidates", is_flag=True, help="Only list the common cells, with their costs.")
@click.option("--estimate", is_flag=True, help="Only the diffuse mismatch model, for any lattices.")
@click.option(
    "--inelastic", type=int, metavar="CELLS", help="So many on each side scatter.  [default: 0]"
)
@click.option(
    "--cutoff", type=float, help="Of the triplets that scatter, in Å.  [default: second neighbours]"
)
@click.option(
    "--third-order",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="Of both sides, or twice.  [default: found beside the files]",
)
@click.option("--left-masses", metavar="MASSES", help="In u, in place of the first file's.")
@click.option("--right-masses", metavar="MASSES", help="The same for the second file.")
@click.option("--mismatch", type=float, help="Of the lattices in the plane.  [default: 0.01]")
@click.option(
    "--termination",
    metavar="RANK",
    help="The gap between atomic planes, or 'cell'; for structures, one for each side.",
)
@click.option(
    "-T",
    "--temperatures",
    multiple=True,
    metavar="KELVIN",
    help="Separated by commas.  [default: 20 to 1000; 300 with --inelastic]",
)
@click.option("--tol", type=float, help="Relative error to reach.  [default: the case's, or 0.01]")
@click.option("-o", "--output", type=PATH, metavar="FILE.csv", help="Write G(T) with its limits.")
@click.option(
    "--tables", "folder", type=PATH, metavar="FOLDER", help="Write the spectrum and the waves too."
)
@plot_option
@click.option(
    "--store",
    type=PATH,
    metavar="FOLDER",
    help="Where finished waves and force calls are kept.  [default: CASE.waves]",
)
@click.option(
    "--workers",
    type=int,
    help="Local threads, and processes for a calculator.  [default: all cores, and one]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
def interface(
    files: tuple[Path, ...],
    left_masses: str | None,
    right_masses: str | None,
    temperatures: tuple[str, ...],
    output: Path | None,
    folder: Path | None,
    plot: Path | None,
    **options: Any,
) -> None:
    """Compute the conductance per area between two crystals; run it again to resume.

    \b
    Example:
        phonoflux interface si.yaml si.yaml --right-masses 72.63 --plot sige.png
        phonoflux interface Cu.cif Ag.cif --calculator emt --miller 1,1,1 -o cuag.csv
        phonoflux interface Si.cif Ge.cif --calculator SiGe.sw --miller 0,0,1

    From structures, the relaxed atoms go beside the first output, or into interface.xyz. If
    that file holds something else, they get another name.
    """
    from comparison.interface_runs import report_of_files
    from junction.runtime.files import (
        csv_text,
        is_stream,
        output_kind,
        writable_folder,
        write_tables,
        write_text,
    )

    check_destinations(files[0], plot, output)
    if output:
        output_kind(output, (".csv",))
    folder = folder and writable_folder(folder)
    masses = [listed_masses(side_masses) for side_masses in (left_masses, right_masses)]
    joining = {name: options.pop(name) for name in (*_JOINING, "miller", "parameters")}
    if (options["candidates"] and (output or folder or plot)) or (options["estimate"] and plot):
        raise click.UsageError("--candidates writes no file, and --estimate draws no picture.")
    named = [path for path in (output, plot) if path and not is_stream(path)]
    structure = [*named, (folder or Path()) / "interface"][0].with_suffix(".xyz")
    report = report_of_files(
        files,
        masses=masses,
        temperatures=listed_names(temperatures),
        joining=joining,
        structure=structure,
        **options,
    )
    click.echo(report)
    if output:
        write_text(output, csv_text(next(iter(report.tables().values()))))
    if folder:
        write_tables(folder, report.tables())
    if plot:
        from figures.plots.interfaces import plot_interface

        plot_interface(report, plot)
