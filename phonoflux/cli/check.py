"""``phonoflux check``."""

from pathlib import Path

import click

from phonoflux.cli.options import case_argument


@click.command()
@case_argument
def check(case_file: Path) -> None:
    """Report modes, decay, the wide-band error and each method's cost.

    \b
    Example:
        phonoflux check dimer.toml
    """
    from comparison.case_runs import check_case

    click.echo(check_case(case_file))
