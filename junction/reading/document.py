"""Reads TOML as people type it, and remembers the line of every key."""

import json
import re
import tomllib
from typing import Any

from junction.errors import InputError, spelling
from junction.reading.text import read_lines
from junction.runtime.files import Location

KeyPath = tuple[str | int, ...]

TOP_KEYS = (
    "units", "name", "method", "tol", "step", "keep", "center", "leads", "probes", "drive",
    "atoms", "crystal", "molecule", "interface", "time", "sweep", "start", "kick", "period",
    "anharmonic", "memory", "samples", "seed", "initial_covariance", "initial_mean", "force",
)  # fmt: skip

_HEADER = re.compile(r"\s*(\[\[?)\s*([^\[\]=,]+?)\s*\]\]?\s*(#.*)?")
_ENTRY = re.compile(r"""(\s*(?:"[^"]*"|[^=#"\[{])+?\s*=\s*)(.*)""")
_STRING = r""""(?:[^"\\]|\\.)*"|'[^']*'|\#.*"""
_LOOSE_NUMBER = (
    r"(?<![\w.])[+-]?(?:[\d.]+[dD][+-]?\d+|[\d.]+\s*/\s*[\d.]+|\.\d+|\d+\.(?!\d))(?![\w.])"
)
_STRAIGHT_QUOTES = str.maketrans("“”„‘’", '"""\'\'')


def read_document(path: Location) -> tuple[dict[str, Any], dict[KeyPath, int]]:
    """Return the file's tables, and the line of each key by its spelling-free path."""
    lines = read_lines(path)
    places: dict[KeyPath, int] = {}
    table: KeyPath = ()
    counts: dict[str, int] = {}
    for index, line in enumerate(lines):
        header, entry = _HEADER.fullmatch(line), _ENTRY.fullmatch(line)
        if header and re.match("[A-Za-z]", header[2]):
            names = [spelling(name) for name in header[2].split(".")]
            opening = "[[" if names in (["leads"], ["drive"]) else header[1]
            if opening == "[[":
                counts[names[0]] = counts.get(names[0], -1) + 1
            item = (counts[names[0]],) if names[0] in counts else ()
            table = (names[0], *item, *names[1:])
            places[table] = index + 1
            # One spelling, so that [[Leads]] and [[leads]] are one list.
            lines[index] = opening + ".".join(names) + "]" * len(opening)
        elif not places and _is_title(line):
            lines[index] = ""
        elif entry:
            places[(*table, spelling(entry[1].strip(' \t="')))] = index + 1
            lines[index] = entry[1] + _as_toml(entry[2])
        else:
            lines[index] = _quote_loose_numbers(line)
    try:
        return tomllib.loads("\n".join(lines) + "\n"), places
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line_match = re.search(r"\(at line (\d+)", str(error))
        number = int(line_match[1]) if line_match else len(lines)
        raise InputError(
            f"{path}, line {number}: {str(error).partition(' (at')[0]}. Write each entry once, as "
            "key = value, with brackets and quotes closed."
        ) from None


def _is_title(line: str) -> bool:
    """Free text above the first entry; a known key with its = missing is an error, not a title."""
    words = re.split(r"[\s:=]+", line.strip())
    known = spelling(words[0]) in TOP_KEYS
    if "=" in line:
        return len(line.partition("=")[0].split()) > 1 and not known
    return not line.lstrip().startswith("[") and not (known and len(words) <= 2)


def _as_toml(value: str) -> str:
    """Put quotes around what TOML would reject but a person means, like 1/3 or 300 K."""
    if value.startswith(tuple("“”„‘’")):
        value = value.translate(_STRAIGHT_QUOTES)
    if value.startswith(("[", "{")):
        return _quote_loose_numbers(value)
    windows_path = re.fullmatch(r'"([^"]*\\[^"]*\.\w+)"\s*(#.*)?', value)
    if windows_path:
        return json.dumps(re.sub(r"\\+", "/", windows_path[1]), ensure_ascii=False)
    try:
        tomllib.loads(f"key = {value}")
    except tomllib.TOMLDecodeError:
        bare = value.partition("#")[0].strip()
        if bare and not bare.startswith(('"', "'")):
            return json.dumps(bare, ensure_ascii=False)
    return value


def _quote_loose_numbers(text: str) -> str:
    return re.sub(
        f"({_STRING})|{_LOOSE_NUMBER}", lambda position: position[1] or f'"{position[0]}"', text
    )
