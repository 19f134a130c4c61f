"""Third-order constants cost seconds and most runs are harmonic, so they are made on demand."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from atomistic.constants.force_constants import ForceConstants


class Deferred:
    """The force constants ``function(*arguments)``. An argument may itself be deferred."""

    def __init__(self, function: Callable[..., ForceConstants], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments

    @classmethod
    def known(cls, constants: ForceConstants) -> "Deferred":
        return cls(ForceConstants.merged, constants)

    @cached_property
    def value(self) -> ForceConstants:
        return self._function(
            *(
                argument.value if isinstance(argument, Deferred) else argument
                for argument in self._arguments
            )
        )


def then(
    first: Deferred | None, function: Callable[..., ForceConstants], *arguments: Any
) -> Deferred | None:
    """Return ``function(first, *arguments)`` deferred, or None if there is nothing to work on."""
    return None if first is None else Deferred(function, first, *arguments)
