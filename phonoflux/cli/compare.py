"""``phonoflux compare``."""

from pathlib import Path

import click

from phonoflux.cli.options import (
    PATH,
    case_argument,
    check_destinations,
    listed_names,
    own_or_named,
    plot_option,
    tol_option,
)


@click.command()
@case_argument
@click.option(
    "-m", "--method", "--methods", "methods", multiple=True, metavar="METHODS",
    help="Names, MODULE:NAME for your own, or files of results; separated by commas.  "
    "[default: full,wb,wb-1,wb-2,analytic]",
)  # fmt: skip
@click.option("--reference", metavar="METHOD", help="Compare with this one.  [default: full]")
@tol_option
@click.option("--bond", type=(int, int), metavar="J K", help="Compare the current on this bond.")
@click.option(
    "-o", "--output", type=PATH, metavar="FILE", help="Write the curves as .csv, or all as .nc."
)
@click.option("-q", "--quantity", metavar="MODULE:NAME", help="Compare this function of a result.")
@plot_option
def compare(
    case_file: Path,
    methods: tuple[str, ...],
    tol: float | None,
    bond: tuple[int, int] | None,
    output: Path | None,
    plot: Path | None,
    reference: str | None,
    quantity: str | None,
) -> None:
    """Run methods side by side, and print their distance to Full.

    \b
    Example:
        phonoflux compare dimer.toml --plot methods.png
    """
    from comparison.case_runs import compare_case

    check_destinations(case_file, plot, output)
    own = (text and own_or_named(text) for text in (reference, quantity))
    comparison = compare_case(case_file, listed_names(methods), tol, bond, output, *own)
    click.echo(comparison)
    if plot:
        from figures.plots.results import plot_comparison

        plot_comparison(comparison, plot)
