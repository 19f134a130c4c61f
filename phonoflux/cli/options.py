"""What several subcommands share."""

import re
import sys
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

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
    help="Exact: auto, full, multipole, one-time, sparse. Wide band: wb, wb-1, wb-2, analytic, "
    "analytic-slip. Anharmonic: hartree, second-born, langevin. Your own: MODULE:NAME.  "
    "[default: the case's, or auto]",
    callback=lambda _context, _option, text: text and own_or_named(text),
)


def own_or_named(text: str) -> Any:
    """Return the object that ``module:name`` or ``file.py:name`` means, and other text as it is.

    This runs the user's code, so it is for the command line alone, and never for a case file.
    """
    from junction.errors import InputError

    source, _, name = text.strip().rpartition(":")
    if not source or name.lower().endswith(".nc"):
        return text
    path = Path(source).resolve()
    # It stays on the path, for the file's own imports and for the workers of a sweep.
    sys.path.insert(0, str(path.parent if path.suffix == ".py" else Path.cwd()))
    try:
        found = vars(_file_as_module(path) if path.suffix == ".py" else import_module(source))
    except Exception as error:
        raise InputError(
            f"Cannot import {source} for {text!r}: {type(error).__name__}: {error}. Write "
            "MODULE:NAME for a file MODULE.py in this folder, or PATH.py:NAME."
        ) from error
    if name not in found:
        raise InputError(f"{found.get('__file__', source)} defines no {name!r}.")
    return found[name]


def _file_as_module(path: Path) -> Any:
    """Its name is not registered, so two files of one name stay apart, and workers get its code."""
    spec = spec_from_file_location(name := f"file {path.stem}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = module_from_spec(spec)  # a dataclass looks itself up there
    try:
        spec.loader.exec_module(module)
    finally:
        del sys.modules[name]
    return module


def listed_names(options: tuple[str, ...]) -> list[Any] | None:
    names = (name for option in options for name in option.split(",") if name.strip())
    return list(map(own_or_named, names)) or None


def check_destinations(source: Path, picture: Path | None, *files: Path | None) -> None:
    from junction.runtime.files import require_distinct_and_writable

    require_distinct_and_writable(source, [path for path in (picture, *files) if path])
    if picture:
        from figures.plots.style import picture_format

        picture_format(picture)


def reading_options(command: Any) -> Any:
    """Add what ``read_force_constants`` may need to be told."""
    options = [
        click.option(
            "--structure",
            type=PATH,
            metavar="FILE",
            help="The atoms.  [default: found beside the file]",
        ),
        click.option(
            "--third-order", type=PATH, metavar="FILE", help="Its file.  [default: found beside]"
        ),
        click.option("--format", metavar="NAME", help="Such as lammps.  [default: recognised]"),
        click.option("--masses", metavar="MASSES", help="In u: 28.09, a list, or Si=28,O=18."),
        click.option("--units", metavar="UNITS", help="Of a bare Hessian or of a LAMMPS matrix."),
        click.option(
            "--supercell", type=(int, int, int), metavar="A B C", help="If no file holds it."
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def listed_masses(text: str | None) -> Any:
    """Return one mass, a list, or a mapping by element; each may still carry its unit."""
    if text is None or not ("=" in text or "," in text):
        return text
    if re.fullmatch(r"\d+,\d+", text):
        from junction.errors import warn

        warn(
            f"The masses {text} are taken as two. For one mass write {text.replace(',', '.')}, and "
            f"for two without this warning {text}.0."
        )
    items = [item.partition("=") for item in text.split(",")]
    return {name.strip(): mass for name, _, mass in items} if "=" in text else text.split(",")
