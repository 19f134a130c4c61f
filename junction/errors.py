"""The errors and warnings that phonoflux raises on purpose, and the matching of names."""

import difflib
import inspect
import re
import reprlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from junction.console import printable


class InputError(ValueError):
    """Bad input. The message names the field, the value and the remedy."""

    def __str__(self) -> str:
        return printable(super().__str__())


class NoSteadyStateError(InputError):
    """The steady quantity or relaxation time that was asked for does not exist."""


class AccuracyError(InputError):
    """The method cannot treat this input to the tolerance asked for."""


class RunawayError(AccuracyError):
    """An anharmonic solution grows without bound after ``time``.

    ``result`` has the requested times before that, or is None if there are none.
    """

    time: float = 0.0
    result: Any = None


class OverwriteError(InputError):
    """A command would write over a file that it reads."""


class PhonofluxWarning(UserWarning):
    """Base class of the warnings of phonoflux."""


class AccuracyWarning(PhonofluxWarning):
    """A result is less accurate than ``tol``; its ``error_estimate`` says by how much."""


class ValidityWarning(PhonofluxWarning):
    """An approximation is used outside its range, or the input data is imperfect."""


def spelling(name: str) -> str:
    """Reduce a name to what matters: not its case, its separators or British spelling."""
    return re.sub(r"[-_\s]", "", name).lower().replace("centre", "center").replace("trize", "trise")


def choice(field: str, value: object, options: Iterable[str]) -> str:
    """Return the option that ``value`` spells, or suggest the nearest one."""
    known = {spelling(option): option for option in options}
    wanted = spelling(str(value))
    if isinstance(value, str) and wanted in known:
        return known[wanted]
    nearest = difflib.get_close_matches(wanted, known, n=1, cutoff=0.5)
    hint = f" Did you mean {known[nearest[0]]!r}?" if nearest else ""
    raise InputError(
        f"Unknown {field} {reprlib.repr(value)}.{hint} Choose from: {', '.join(known.values())}."
    )


_collected: ContextVar[list[PhonofluxWarning] | None] = ContextVar("warnings", default=None)
_OUR_FILES = tuple(
    str(Path(__file__).parent.parent / package / "_")[:-1]
    for package in (
        "junction",
        "analytic",
        "kb_solver",
        "atomistic",
        "comparison",
        "figures",
        "phonoflux",
    )
)


def warn(message: str, category: type[PhonofluxWarning] = PhonofluxWarning) -> None:
    """Warn at the user's own line, or hand the warning to ``collected_warnings``."""
    if (collected := _collected.get()) is not None:
        collected.append(category(message))
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_OUR_FILES):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[PhonofluxWarning]]:
    """Collect the warnings of this thread alone, which ``warnings.catch_warnings`` cannot."""
    collected: list[PhonofluxWarning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def ignoring(category: type[PhonofluxWarning], text: str = "") -> Iterator[None]:
    """Drop this thread's warnings of a category that contain ``text``."""
    with collected_warnings() as collected:
        yield
    for warning in collected:
        if not (isinstance(warning, category) and text in str(warning)):
            warn(str(warning), type(warning))


def missed(work: str, error: float, tol: float, cause: str = "") -> str:
    """Say that ``work`` has not reached ``tol``, and in whole sentences why, if that is known."""
    return f"{work} reached an error of {error:.1e}, not tol = {tol:g}. {cause}".strip()


def warn_if_missed(work: str, error: float, tol: float, cause: str = "") -> None:
    if not error <= tol:
        warn(missed(work, error, tol, cause), AccuracyWarning)
