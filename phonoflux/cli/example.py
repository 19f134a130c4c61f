"""``phonoflux example``."""

import re
from pathlib import Path

import click

from junction.errors import InputError, choice
from junction.runtime.files import write_text
from phonoflux.cli.options import PATH


@click.command()
@click.argument("name", required=False)
@click.option(
    "-o", "--output", type=PATH, metavar="FILE", help="[default: its name, in this folder]"
)
def example(name: str | None, output: Path | None) -> None:
    """List the examples, or write one out.

    \b
    Example:
        phonoflux example dimer
    """
    package = Path(__file__).parent.parent
    # A wheel has the examples inside the package, and a checkout beside it.
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    )
    files = {
        path.stem: path
        for path in sorted(folder.glob("*.*"))
        if path.suffix in (".toml", ".py", ".ipynb")
    }
    if name is None:
        for path in files.values():
            about = re.search(
                r'(?:^# |^"""|"# )([^"\\\n]+)', path.read_text(encoding="utf-8"), re.MULTILINE
            )
            click.echo(f"{path.name:<24}{about[1] if about else ''}")
        return
    source = files[choice("example", Path(name).stem, files)]
    target, text = output or Path(source.name), source.read_text(encoding="utf-8")
    if target.is_file() and target.read_bytes() != text.encode():
        raise InputError(f"{target} exists, and is left as it is; give another name with -o.")
    write_text(target, text)
    click.echo(target, err=not target.is_file())
