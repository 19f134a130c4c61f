"""Keeps the module paths of earlier releases importable, for old scripts and for pickles."""

import importlib
import sys
from collections.abc import Callable
from functools import cache
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

import lazy_loader


@cache
def _homes() -> dict[str, list[str]]:
    lines = Path(__file__).with_suffix(".txt").read_text(encoding="utf-8").splitlines()[1:]
    return {former: homes for former, *homes in map(str.split, lines)}


def former_names(former: str) -> Callable[[str], Any]:
    """Return a module's ``__getattr__`` that finds the names which it once held."""

    def find(name: str) -> Any:
        # The import system asks for a submodule as an attribute first.
        folders = vars(sys.modules[former]).get("__path__", ())
        submodule = (
            name.startswith("__")
            or f"{former}.{name}" in _homes()
            or any(
                Path(folder, f"{name}.py").exists() or Path(folder, name).is_dir()
                for folder in folders
            )
        )
        homes = [] if submodule else _homes().get(former, [])
        present = dict(home.split("=") for home in homes if "=" in home).get(name, name)
        for module in (importlib.import_module(home) for home in homes if "=" not in home):
            if present in dir(module):
                return getattr(module, present)
        raise AttributeError(f"module {former!r} has no attribute {name!r}")

    return find


def lazy_names(package: str, file: str) -> tuple[Callable[[str], Any], Any, list[str]]:
    """Return ``__getattr__``, ``__dir__`` and ``__all__`` for the names of a package's stub."""
    present, listing, names = lazy_loader.attach_stub(package, file)
    return lambda name: (present if name in names else former_names(package))(name), listing, names


class _FormerModules:
    """The last finder that is asked, so it never hides a module that exists."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        loader: Any = self
        known = "." in name and name in _homes()
        return ModuleSpec(name, loader, is_package=True) if known else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = former_names(module.__name__)


sys.meta_path.append(_FormerModules())
