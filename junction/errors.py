"""The errors and warnings that phonoflux raises on purpose, and the matching of names."""

import difflib
import re
import reprlib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the field, the value and the remedy."""


class NoSteadyStateError(InputError):
    """The steady quantity or relaxation time that was asked for does not exist."""


class AccuracyError(InputError):
    """The method cannot treat this input to the tolerance asked for."""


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
