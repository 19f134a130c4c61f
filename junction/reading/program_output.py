"""Text that a program wrote, read strictly: every complaint names the file and the line."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from junction.errors import InputError, PhonofluxWarning, ignoring
from junction.numerics.arrays import Array
from junction.reading.text import fortran_numbers, read_lines
from junction.runtime.files import Location


class Output:
    """The lines of a file. Their indices start at 0, and messages count from 1."""

    def __init__(self, path: Location) -> None:
        self.path = Path(path)
        with ignoring(PhonofluxWarning):  # the encoding of a title does not matter
            self.lines = read_lines(path)

    def error(self, index: int, complaint: str) -> InputError:
        number = max(1, min(index + 1, len(self.lines) - (not self.lines[-1])))
        return InputError(f"{self.path}, line {number}: {complaint}.")

    def find_all(self, pattern: str) -> list[int]:
        """Return the indices of the lines in which ``pattern`` is found, in any letter case."""
        search = re.compile(pattern, re.IGNORECASE).search
        return [index for index, line in enumerate(self.lines) if search(line)]

    def find(self, pattern: str, what: str) -> int:
        """Return the last such line, which must be there."""
        if not (lines := self.find_all(pattern)):
            raise self.error(
                len(self.lines),
                f"the file ends without {what}; it is cut, or of another kind of run",
            )
        return lines[-1]

    def line(self, index: int) -> str:
        if index >= len(self.lines):
            raise self.error(index, "the file ends too early; it is cut")
        return self.lines[index]

    def values(self, index: int, count: int | None = None, text: str | None = None) -> list[float]:
        """Return the numbers of a line, or of ``text`` from it; with ``count``, just that many."""
        text = (self.line(index) if text is None else text).strip()
        try:
            parsed = [float(word) for word in text.replace("_", "?").split()]
        except ValueError:
            try:
                parsed = fortran_numbers(text)
            except ValueError as error:
                raise self.error(index, str(error)) from None
        if not all(abs(value) < 1e30 for value in parsed):
            raise self.error(index, "a number is NaN or out of all range")
        if count is not None and len(parsed) != count:
            raise self.error(
                index,
                f"it has {len(parsed)} numbers, where {count} belong; the file is cut or damaged",
            )
        return parsed

    def count(self, index: int, text: str | None = None, most: float | None = None) -> int:
        """Return a positive whole number that is no more than the file could hold."""
        value = self.values(index, 1, text)[0]
        if not value.is_integer() or not 0 < value <= (most or 10 * len(self.lines)):
            raise self.error(
                index, f"the count {value:g} does not fit this file; it is cut or damaged"
            )
        return int(value)

    def numbers(
        self, start: int, stop: int, count: int | None, what: str, clean: Callable[[str], str] = str
    ) -> Array:
        """Return all numbers from line ``start`` to before ``stop``, however they are wrapped."""
        stop = min(stop, len(self.lines))
        parsed = [
            value
            for index in range(start, stop)
            for value in self.values(index, None, clean(self.lines[index]))
        ]
        if count is not None and len(parsed) != count:
            raise self.error(
                stop - 1,
                f"{what} ends here with {len(parsed)} numbers, where {count} belong; the file is "
                "cut or damaged",
            )
        self.require_whole(stop - 1)
        return np.array(parsed)

    def require_whole(self, index: int) -> None:
        """Refuse a file that stops within its last number, which would still read as one."""
        if index == len(self.lines) - 1 and not self.lines[-1][-1:].isspace() and self.lines[-1]:
            *others, last = (
                len(word.partition(".")[2]) for word in " ".join(self.lines[-3:]).split()
            )
            if last < min((digits for digits in others if digits), default=0) > 3:
                raise self.error(index, "the file stops in the middle of a number; it is cut")
