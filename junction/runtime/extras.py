"""Imports of the optional extras, with a clear message where one is missing."""

import importlib
from typing import Any

from junction.errors import InputError


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed."""


def optional(module: str, extra: str) -> Any:
    """Import a module that the named extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs the package {module.partition('.')[0]!r} ({error}). Install the extra "
            f'{extra!r}: run pip install ".[{extra}]" in a clone of phonoflux.'
        ) from None
