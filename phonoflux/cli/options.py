"""What several subcommands share."""

from pathlib import Path

import click

PATH = click.Path(path_type=Path, readable=False)


case_argument = click.argument("case_file", metavar="CASE.toml", type=PATH)


plot_option = click.option(
    "--plot", type=PATH, metavar="FILE.png", help="Draw into a PNG, PDF or SVG file."
)


tol_option = click.option(
    "--tol", type=float, help="Relative error to reach.  [default: the case's, or 1e-6]"
)


method_option = click.option(
    "-m",
    "--method",
    metavar="METHOD",
    help="auto, full, multipole, one-time (exact); wb, wb-1, wb-2, analytic, analytic-slip (wide "
    "band).  [default: the case's, or auto]",
)


def listed_names(options: tuple[str, ...]) -> list[str] | None:
    return [name for option in options for name in option.split(",") if name.strip()] or None


def check_destinations(source: Path, picture: Path | None, *files: Path | None) -> None:
    from junction.runtime.files import require_distinct_and_writable

    require_distinct_and_writable(source, [path for path in (picture, *files) if path])
    if picture:
        from figures.plots.style import picture_format

        picture_format(picture)
