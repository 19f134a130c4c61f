"""A digest of the code behind a figure, by which a drawn one is known to be up to date."""

import hashlib
import re
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from junction.upward import CALLS

_ROOT = Path(__file__).parents[1]
_OURS = "phonoflux", "figures", "comparison", "atomistic", "kb_solver", "analytic", "junction"
_LIBRARIES = "numpy", "scipy", "numba", "matplotlib", "ase", "matscipy", "phonopy"
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


def source_digest(module: str) -> str:
    """Hash the module, all of ours that it may import, and the versions of the libraries."""
    digest, seen = hashlib.sha256(_versions().encode()), set()
    waiting = [module, *(call.partition(":")[0] for call in CALLS.values())]
    while waiting:
        if (name := waiting.pop()) not in seen and name.partition(".")[0] in _OURS:
            seen.add(name)
            stem = _ROOT.joinpath(*name.split("."))
            # A package imports the names in its stub lazily.
            for path in (stem.with_suffix(".py"), stem / "__init__.py", stem / "__init__.pyi"):
                if path.is_file():
                    digest.update(text := path.read_bytes())
                    waiting += _imported(text, name)
    return digest.hexdigest()


@cache
def _imported(text: bytes, package: str) -> list[str]:
    names = []
    for source, members, plain in _IMPORT.findall(text.decode()):
        module = plain or (package + source if source.startswith(".") else source)
        names += [module, *(f"{module}.{member}" for member in re.findall(r"\w+", members))]
    return names


@cache
def _versions() -> str:
    def of(library: str) -> str:
        try:
            return version(library)
        except PackageNotFoundError:
            return "none"

    return " ".join(map(of, _LIBRARIES))
