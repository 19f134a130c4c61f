"""Text and numbers as people save them: any usual encoding, line ending and way to write 1/3."""

import bz2
import codecs
import gzip
import lzma
import math
import re
import zlib
from pathlib import Path
from typing import Any

from junction.errors import InputError, warn
from junction.runtime.files import Location, note_input
from junction.runtime.limits import require_unpacked_fits, unpacked_limit

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors put in place of plain spaces and minus signs, and the end mark of DOS.
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None}
)
DECIMAL = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][+-]?\d+)?"
_NUMBER = re.compile(rf"({DECIMAL})(?:\s*/\s*({DECIMAL}))?", re.ASCII)
# Fortran writes .5, 1.0D-3, 1.0Q0, 1.0-100 and 3*0.0, and leaves no blank before a minus sign.
_FORTRAN = re.compile(
    r"(?:([1-9]\d{0,3})\*)?([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+)|([+-]\d{3})(?![\d.]))?"
    r"(?:\s+|$|(?=[+-]))",
    re.ASCII,
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
OPENERS: dict[str, Any] = {
    ".xz": lzma.open,
    ".lzma": lzma.open,
    ".gz": gzip.open,
    ".bz2": bz2.open,
}


def existing_file(path: Location) -> Path:
    """Return the path if it is a file that can be read."""
    location = Path(path)
    try:
        location.open("rb").close()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Check the name.") from None
    note_input(location)
    return location


def read_bytes(path: Location, most: int | None = None) -> bytes:
    """Return the contents of a file, or the first ``most`` bytes, unpacked by its suffix."""
    location, limit = existing_file(path), unpacked_limit()
    try:
        with OPENERS.get(location.suffix.lower(), open)(location, "rb") as stream:
            pieces = [stream.read(most or 2**24)]
            while not most and pieces[-1] and sum(map(len, pieces)) <= limit:
                pieces.append(stream.read(2**24))
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"Cannot unpack {path}: {error}. It is cut or damaged.") from None
    if not most:
        require_unpacked_fits(path, sum(map(len, pieces)))
    return b"".join(pieces)


def read_lines(path: Location, most: int | None = None) -> list[str]:
    """Return the lines of a text file, or of its first ``most`` bytes."""
    raw = read_bytes(path, most)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:64]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        text = "\0" if encoding else raw.decode("cp1252", errors="replace")
        if "\0" not in text:
            line = raw[: error.start].count(b"\n") + 1
            warn(
                f"{path}, line {line}: not UTF-8, so it is read as Windows-1252. Numbers are not "
                "affected; if a name looks wrong, save the file as UTF-8."
            )
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8.")
    return re.split(r"\r*\n|\r", text.translate(_LOOKALIKES))


def fortran_numbers(text: str) -> list[float]:
    """Return the numbers of a line without blanks at its ends, or raise ``ValueError``."""
    parsed, position = [], 0
    while position < len(text):
        if not (number := _FORTRAN.match(text, position)):
            raise ValueError(f"{text[position:].split()[0][:30]!r} is not a number")
        parsed += [float(f"{number[2]}e{number[3] or number[4] or 0}")] * int(number[1] or 1)
        position = number.end()
    return parsed


def looks_like_number(text: str) -> bool:
    return _NUMBER.fullmatch(text.strip()) is not None


def may_group_thousands(text: str) -> bool:
    """Return whether the text is like 1,234: either about one or about a thousand."""
    return _THOUSANDS.fullmatch(text.strip()) is not None


def parse_number(text: str, decimal_comma: bool = False) -> float:
    """Read 0.5, 0,5, 5.0D-1 or 1/2. Raises ``ValueError`` with the reason.

    1,234 is ambiguous, unless the caller knows that the file has a ``decimal_comma``.
    """
    matched = _NUMBER.fullmatch(text.strip())
    if matched is None:
        raise ValueError(f"{text!r} is not a number; write it like 0.25, 2.5e-1 or 1/4")
    if not decimal_comma and may_group_thousands(text):
        raise ValueError(
            f"{text!r} may mean {text.replace(',', '.')} or {text.replace(',', '')}; "
            "write one of those"
        )
    top, bottom = (
        float(re.sub("[dD]", "e", part).replace(",", ".")) for part in matched.groups("1")
    )
    if bottom == 0 or not math.isfinite(top / bottom):
        raise ValueError(f"{text!r} is not a finite number")
    return top / bottom
