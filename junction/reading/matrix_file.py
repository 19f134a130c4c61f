"""Reads a table of numbers from text, ``.npy`` or ``.npz``. Nothing in a file is ever run."""

import csv
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import scipy

from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.numerics.matrices.sparse import Matrix, dense, is_sparse
from junction.reading.archives import UNREADABLE, open_archive
from junction.reading.matrix_market import read_market
from junction.reading.text import (
    existing_file,
    fortran_numbers,
    looks_like_number,
    may_group_thousands,
    parse_number,
    read_bytes,
    read_lines,
)
from junction.runtime import checks
from junction.runtime.files import Location
from junction.runtime.limits import require_unpacked_fits

_NUMPY = (".npy", ".npz")
_COMMENT = re.compile(r"(#|%|!|//).*")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_SEPARATOR_HINT = re.compile(r"\s*\"?sep=.\"?\s*", re.IGNORECASE)
_MISSING = re.compile(r"n/?a|n\.a\.|null|none|nil|missing|unknown|tbd|\?+", re.IGNORECASE)
_HEADING = re.compile(r"\D*(mass|weight)\D*|m(?![a-z])\D*", re.IGNORECASE)

Rows = list[tuple[int, list[str]]]


def read_matrix(
    path: Location,
    fits: Callable[[Array], bool] | None = None,
    wrapped: bool = False,
    sparse: bool = False,
) -> Matrix:
    """Return the numbers in a file, with two axes if it is text.

    Where a comma may be a separator or a decimal mark, the reading whose shape ``fits`` is taken.
    With ``wrapped``, line breaks mean nothing and the numbers come back in one row.
    SciPy's ``.npz`` and Matrix Market files may be sparse, and with ``sparse`` they stay so.
    """
    if not is_text_table(path):
        packed = Path(path).suffix.lower() in _NUMPY
        matrix = _read_numpy(path) if packed else _checked(path, read_market(path))
        if is_sparse(matrix) and not sparse:
            require_unpacked_fits(path, 8.0 * matrix.shape[0] * matrix.shape[1])
        return matrix if sparse else dense(matrix)
    lines = _data_lines(path)
    text = "\n".join(line for _, line in lines)
    if ";" in text and not re.search(r"\d,\s", text):
        readings = [";"]
    elif ";" in text:
        readings = [",;"]
    elif "\t" in text.replace(",\t", "") and not re.search(r"\d,\s", text):
        readings = [" "]
    else:
        readings = [",", " "] if "," in text else [" "]

    matrices, failures = list[Array](), []
    for separator in readings:
        try:
            rows = [(number, _cells(line, separator)) for number, line in lines]
            data = _without_titles(rows)
            table = _table(path, data, wrapped)
            _require_true_titles(
                path, rows[: len(rows) - len(data)], table, None if wrapped else fits
            )
            matrices.append(table)
        except InputError as error:
            failures.append(error)
    if not matrices:
        raise failures[0]
    fitting = [table for table in matrices if fits is None or fits(table)] or matrices[:1]
    if len(fitting) > 1 and not np.array_equal(fitting[0], fitting[1]):
        raise InputError(
            f"{path}, line {lines[-1][0]}: its commas may separate numbers or be decimal marks; "
            "write decimal points, or separate the numbers with semicolons."
        )
    return fitting[0]


def is_text_table(path: Location) -> bool:
    """Whether a file is neither NumPy's nor in the Matrix Market format."""
    return (
        Path(path).suffix.lower() not in _NUMPY
        and b"%matrixmarket" not in read_bytes(path, 80).replace(b"\0", b"").lower()
    )


def _checked(path: Location, loaded: Matrix) -> Matrix:
    require_unpacked_fits(path, 8.0 * max(loaded.shape, default=0))
    return (checks.sparse_matrix if is_sparse(loaded) else checks.array)(str(path), loaded)


def is_square(table: Array) -> bool:
    return table.ndim == 2 and table.shape[0] == table.shape[1]


def _data_lines(path: Location) -> list[tuple[int, str]]:
    lines = []
    for number, line in enumerate(read_lines(path), start=1):
        mark = _SPREADSHEET_ERROR.match(line, max(0, line.find("#")))
        if mark:
            raise InputError(f"{path}, line {number}: {mark[0]} is not a number; mend that cell.")
        bare = re.sub(r"[\[\]{}]", " ", _COMMENT.sub("", line))
        if bare.strip(" \t,;\"'") and not _SEPARATOR_HINT.fullmatch(bare):
            lines.append((number, bare.strip()))
    if not lines:
        raise InputError(f"{path} holds no numbers; write one row of the matrix on each line.")
    return lines


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [part for cell in line.split() for part in _unfused(cell.strip("\"'"))]
    line = line.replace(separator[-1], separator[0])
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator[0], skipinitialspace=True))
    else:
        cells = line.split(separator[0])
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _unfused(cell: str) -> list[str]:
    """Spell out what only Fortran writes. Without its decimal points, 1-2 is a typing error."""
    if not looks_like_number(cell) and not re.search(r"(^|\d[+-])\d{1,2}([+-]|$)", cell):
        with suppress(ValueError):
            return list(map(repr, fortran_numbers(cell))) or [cell]
    return [cell]


def _without_titles(rows: Rows) -> Rows:
    """A title starts with a word. A row with a typing error among numbers is not one."""
    for start, (_, cells) in enumerate(rows):
        words = " ".join(cells).split()
        numbers = sum(map(looks_like_number, words))
        starts_with_word = re.match(r"[^\d+\-.,]", words[0]) and words[0].lower() not in (
            "nan",
            "inf",
        )
        titled = starts_with_word or 2 * numbers < len(words) > 2
        if not titled or (numbers == len(words) - 1 > 0 and len(cells) == len(rows[-1][1])):
            return rows[start:]
    return rows[-1:]


def _require_true_titles(
    path: Location, titles: Rows, table: Array, fits: Callable[[Array], bool] | None
) -> None:
    """Refuse a title that may be a mistyped row: by its looks, or because a row is missing."""
    for above, (number, cells) in enumerate(reversed(titles), start=1):
        lookalikes = [re.sub("[lI]", "1", re.sub("[oO]", "0", cell)) for cell in cells]
        mistyped = all(
            _MISSING.fullmatch(cell) or (looks_like_number(fixed) and re.search(r"\d", cell))
            for cell, fixed in zip(cells, lookalikes, strict=True)
        )
        mistyped |= len(cells) == 1 and bool(re.fullmatch(r"\D{1,2}[\d.,]+\D?", cells[0]))
        # A lone word with a digit in it, or one above a lone number, is more likely a number.
        lone = len(cells) == 1 and " " not in cells[0] and not _HEADING.fullmatch(cells[0])
        mistyped |= lone and bool(re.search(r"\d", cells[0]) or table.size == 1)
        longer = np.vstack([table[:1]] * above + [table])
        missed = fits is not None and not fits(table) and fits(longer)
        # Beside a value, an element's symbol or a unit makes a row look like a title.
        words = " ".join(cells).split()
        valued = 2 * sum(map(looks_like_number, words)) >= len(words) and table.shape[1] == 1
        headed = _HEADING.fullmatch(" ".join(cells)) or (" " in cells[0] and table.size > 1)
        if (valued and (missed or table.size == 1)) or (
            len(cells) == table.shape[1] and (mistyped or (missed and not headed))
        ):
            raise InputError(
                f"{path}, line {number}: {cells[0]!r} is not a number. Mend it, or put # in front "
                "if the line is a title."
            )


def _table(path: Location, rows: Rows, wrapped: bool) -> Array:
    cells = [cell for _, row in rows for cell in row]
    decimal_comma = any("," in cell and not may_group_thousands(cell) for cell in cells)
    values: list[float] = []
    for number, row in rows:
        try:
            values += [parse_number(cell, decimal_comma) for cell in row]
            if decimal_comma and any("." in cell for cell in row):
                raise ValueError("the file has decimal points and decimal commas; use one kind")
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}.") from None
        if not wrapped and len(row) != len(rows[0][1]):
            raise InputError(
                f"{path}, line {number}: it has {len(row)} numbers, but line {rows[0][0]} has "
                f"{len(rows[0][1])}; give every row the same length."
            )
    return np.reshape(values, (1 if wrapped else len(rows), -1))


def _read_numpy(path: Location) -> Matrix:
    try:
        if not zipfile.is_zipfile(existing_file(path)):
            return checks.array(str(path), np.load(path, allow_pickle=False))
        with open_archive(path) as loaded:
            if {"format", "shape", "data"} <= set(loaded):
                matrix = scipy.sparse.load_npz(path)
                getattr(matrix, "check_format", tuple)()
                return _checked(path, matrix)
            names = [name for name in loaded if name.lower() in ("hessian", "force_constants")]
            if len(names := names or list(loaded)) != 1:
                raise InputError(
                    f"{path} holds the arrays {names}; keep one, or name it 'hessian' or "
                    "'force_constants'."
                )
            return checks.array(str(path), loaded[names[0]])
    except InputError:
        raise
    except (*UNREADABLE, KeyError):
        raise InputError(
            f"{path} is not a NumPy array of numbers (pickled objects are never loaded); write it "
            "with numpy.save."
        ) from None
