"""What the lines above a file's numbers say: the unit, and which column is which."""

import re
from itertools import takewhile

from junction.errors import InputError, PhonofluxWarning, ignoring
from junction.numerics.arrays import Array
from junction.reading.matrix_file import is_text_table
from junction.reading.quantities import unit_size
from junction.reading.text import read_lines
from junction.runtime.files import Location

_NAMES = {
    "time": r"times?|t|zeit",
    "frequency": r"frequenc(?:y|ies)|freq|omega|w|ω|nu",
    "mass": r"mass(?:es)?|m",
    "spring": r"force[ _-]?constants?|hessian|springs?|couplings?|onsite|hopping|k",
    None: r"values?|g|g\(t\)|switch|amplitude|shape|factor|strength|coupling|y",
}
_SLOT = r"\s*(?:[(\[](?:in )?([^)\]]+)[)\]]|(?:/|_in_|_|\s+in\s)\s*([^\s,;\"']+))"
_ANYWHERE = re.compile(r"(?:[(\[]|\b(?:in|units?:?|units? =) )\s*([^\s()\[\],;\"]+)", re.IGNORECASE)
_NO_UNIT = re.compile(r"-|1|t|a\.?u\.?|arb.*|natural.*|dimensionless|none|\d+.*", re.IGNORECASE)


def heading(path: Location) -> list[tuple[int, str]]:
    """Return the titles and comments above the numbers of a text file, with their line numbers."""
    if not is_text_table(path):
        return []
    with ignoring(PhonofluxWarning):  # its encoding was remarked on when its numbers were read
        lines = enumerate(read_lines(path), start=1)
    return list(
        takewhile(
            lambda line: (
                not re.match(
                    r"[\s\"\[]*[-+.,]?[\d.,]+(?:[eEdD][-+]?\d+)?(?![^\s,;\"/\]])(?!\s+[^\W\d])",
                    line[1],
                )
            ),
            lines,
        )
    )


def unit_in_heading(path: Location, kind: str, physical: bool) -> float | None:
    """Return the size of the unit that the heading gives, or None if it gives none.

    What follows the name of the quantity, as in ``time (ps)``, must be a unit that is understood.
    """
    units: dict[float, str] = {}
    for number, line in heading(path):
        named = re.findall(rf"(?<![\w/])(?:{_NAMES[kind]}){_SLOT}", line, re.IGNORECASE)
        stated = [(a or b).strip().rstrip(".:") for a, b in named]
        bare = re.findall(
            rf"(?<![\w/])(?:{_NAMES[kind]})[ :-]+([^\s,;\"']+)\s*(?=$|[,;\t\"])",
            line,
            re.IGNORECASE,
        )
        for unit in [*stated, *bare, *_ANYWHERE.findall(line)]:
            try:
                size = unit_size(unit, kind, f"the {kind}s")
            except InputError as error:
                atomic_units = unit.replace(".", "").lower() == "au"
                if physical and unit in stated and (atomic_units or not _NO_UNIT.fullmatch(unit)):
                    raise InputError(
                        f"{path}, line {number}: {error} If it is no unit, remove it."
                    ) from None
                continue
            units[size] = unit
            if len(units) > 1 or (not physical and size != 1):
                reason = (
                    f"also {next(iter(units.values()))}"
                    if physical
                    else "the case is in natural units"
                )
                raise InputError(
                    f"{path}, line {number}: its heading says {unit}, but {reason}; correct one "
                    "of them."
                )
    return next(iter(units), None)


def time_and_value(path: Location, table: Array) -> tuple[Array, Array]:
    """Return the two columns of a table by their headings; without any, time is the first."""
    for number, line in reversed(heading(path)):
        bare = line.strip(" #%!/")
        cells = (
            re.split(r"[,;\t]", bare)
            if re.search(r"[,;\t]", bare)
            else re.split(r"(?<! in)\s+(?![\s(\[/]|in )", bare)
        )
        cells = [cell.strip(" \"'") for cell in cells if cell.strip(" \"'")]
        timed = [
            bool(re.match(rf"(?:{_NAMES['time']})(?![a-z])", cell, re.IGNORECASE)) for cell in cells
        ]
        valued = [
            bool(re.match(rf"(?:{_NAMES[None]})(?![a-z])", cell, re.IGNORECASE)) for cell in cells
        ]
        if len(cells) == 2 and (sum(timed) == 1 or sum(valued) == 1):
            time = timed.index(True) if sum(timed) == 1 else valued.index(False)
            unit = "".join(next(iter(re.findall(r"[(\[]([^)\]]+)[)\]]", cells[1 - time])), ""))
            if unit and unit != "%" and not _NO_UNIT.fullmatch(unit):
                raise InputError(
                    f"{path}, line {number}: the values are headed {unit!r}, but a shape is a "
                    "plain factor; remove the unit, and give the size as an amplitude or a "
                    "coupling."
                )
            return table[:, time], table[:, 1 - time] * (0.01 if unit == "%" else 1.0)
    return table[:, 0], table[:, 1]
