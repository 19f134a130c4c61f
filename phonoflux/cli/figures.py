"""``phonoflux figures``."""

from pathlib import Path

import click

from phonoflux.cli.options import PATH


@click.command()
@click.argument("numbers", nargs=-1, type=int)
@click.option(
    "-o",
    "--output",
    type=PATH,
    default="out/figures",
    show_default=True,
    metavar="FOLDER",
    help="Where the figures go.",
)
@click.option("--force", is_flag=True, help="Draw them even if they are up to date.")
def figures(numbers: tuple[int, ...], output: Path, force: bool) -> None:
    """Compute figures: 1-8 are the paper's, and the others go past it.

    The paper's come first, and the path of their page is printed as soon as they are there.

    \b
    Example:
        phonoflux figures 3 6
    """
    from figures.catalogue import make_figures

    for path in make_figures(numbers, output, force, click.echo):
        click.echo(path)
