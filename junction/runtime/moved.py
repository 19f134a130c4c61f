"""Keeps the module paths of release 0.1.0 importable, for old scripts and for pickles."""

import importlib
import sys
from collections.abc import Callable
from functools import cache
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

_PACKAGES = ("phonoflux.", "figures.", "comparison.", "kb_solver.", "analytic.", "junction.")


@cache
def _homes() -> dict[str, list[str]]:
    lines = Path(__file__).with_suffix(".txt").read_text(encoding="utf-8").splitlines()[1:]
    return {former: homes for former, *homes in map(str.split, lines)}


def former_names(former: str) -> Callable[[str], Any]:
    """Return a module's ``__getattr__`` that finds the names which it once held."""

    def find(name: str) -> Any:
        # The import system asks for a submodule as an attribute first.
        folders = vars(sys.modules[former]).get("__path__", ())
        own = name.startswith("__") or any(
            Path(folder, f"{name}.py").exists() for folder in folders
        )
        for home in () if own else _homes()[former]:
            if name in (names := vars(importlib.import_module(home))):
                return names[name]
        raise AttributeError(f"module {former!r} has no attribute {name!r}")

    return find


class _FormerModules:
    """The last finder that is asked, so it never hides a module that exists."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader) if name.startswith(_PACKAGES) and name in _homes() else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = former_names(module.__name__)


sys.meta_path.append(_FormerModules())
