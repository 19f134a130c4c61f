"""The ``phonoflux`` command, with one module for each subcommand.

A subcommand imports what it needs when it runs, so that help is instant.
"""

import click

from junction.version import VERSION
from phonoflux.cli import (
    check,
    compare,
    example,
    figures,
    inspect,
    interface,
    plot,
    run,
    steady,
    sweep,
)
from phonoflux.cli.terminal import Commands

_SUBCOMMANDS = [
    run.run,
    compare.compare,
    steady.steady,
    check.check,
    sweep.sweep,
    plot.plot_file,
    figures.figures,
    example.example,
    inspect.inspect,
    interface.interface,
]


@click.group(
    cls=Commands, commands=_SUBCOMMANDS, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(VERSION, prog_name="phonoflux")
def main() -> None:
    """Heat flow through a vibrating system that is suddenly coupled to reservoirs.

    \b
    Example:
        phonoflux example dimer
        phonoflux run dimer.toml -o dimer.csv --plot dimer.png
    """
