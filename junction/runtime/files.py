"""Writing files so that a kill or a full disk leaves the old file or the new one."""

import csv
import io
import os
import re
import secrets
import shutil
import sys
import tempfile
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from junction.errors import InputError, OverwriteError

Location = str | PathLike[str]


def require_writable(path: Location) -> Path:
    """Find out now, before any computation, that a file can be written there."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder; give the name of a file.")
    if (ledger := _ledger.get()) is not None and _identity(target) in ledger.read:
        _refuse_to_overwrite(path, ledger.read[_identity(target)])
    if not target.parent.is_dir():
        raise InputError(
            f"Cannot write {path}: the folder {target.parent} does not exist; create it."
        )
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {path}: the file is read-only; choose another name.")
    if not is_stream(target):
        try:
            trial = _draft_of(target.resolve())
            trial.touch(exist_ok=False)
            trial.unlink()
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}; choose another place."
            ) from None
    return target


@dataclass
class _Ledger:
    """The files of one command, each by what it is, not by how it is spelled."""

    read: dict[Hashable, Location] = field(default_factory=dict)
    written: dict[Hashable, Location] = field(default_factory=dict)


_ledger: ContextVar[_Ledger | None] = ContextVar("files of the command", default=None)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Within this block, no file that is read can be written, whichever comes first."""
    token = _ledger.set(_Ledger())
    try:
        yield
    finally:
        _ledger.reset(token)


@contextmanager
def unrecorded() -> Iterator[None]:
    """Look into files without their counting as input, as when searching for a companion."""
    token = _ledger.set(None)
    try:
        yield
    finally:
        _ledger.reset(token)


def note_input(path: Location) -> None:
    """Record that a file is read."""
    if (ledger := _ledger.get()) is not None and not is_stream(Path(path)):
        ledger.read[_identity(path)] = path
        if (clash := ledger.written.get(_identity(path))) is not None:
            _refuse_to_overwrite(clash, path)


def require_distinct_and_writable(source: Location, destinations: Sequence[Location]) -> None:
    """Check each destination, and that none would replace an input or another one."""
    taken = {_identity(source): source}
    for path in destinations:
        if _identity(require_writable(path)) in taken and not is_stream(Path(path)):
            _refuse_to_overwrite(path, taken[_identity(path)])
        taken[_identity(path)] = path
        if (ledger := _ledger.get()) is not None:
            ledger.written[_identity(path)] = path


def _identity(path: Location) -> Hashable:
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return os.path.normcase(os.path.realpath(str(path).replace("\0", "")))
    return (status.st_dev, status.st_ino) if status.st_ino else Path(path).resolve()


def _refuse_to_overwrite(destination: Location, source: Location) -> None:
    alias = "" if Path(source) == Path(destination) else f", as {source}"
    raise OverwriteError(
        f"Cannot write {destination}: this command already uses that file{alias}, and would "
        "overwrite it; choose another name."
    )


def writable_folder(path: Location) -> Path:
    """Create a folder if it is missing, and check that files can be written in it."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create the folder {path}: {error.strerror}; choose another."
        ) from None
    require_writable(folder / "trial")
    return folder


@contextmanager
def atomic(path: Location) -> Iterator[Path]:
    """Give a draft to write to, and put it in place only when it is whole and on disk."""
    target = require_writable(path)
    if is_stream(target):
        # Some formats seek as they are written, which a stream cannot.
        with tempfile.TemporaryDirectory() as folder:
            yield (draft := Path(folder, "draft"))
            sys.stdout.flush()
            descriptor = _descriptor(target)
            with (
                draft.open("rb") as whole,
                target.open("ab")
                if descriptor is None
                else os.fdopen(os.dup(descriptor), "wb") as stream,
            ):
                shutil.copyfileobj(whole, stream)
        return
    target = target.resolve()
    draft = _draft_of(target)
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        kept = " The earlier file is unchanged." if target.exists() else ""
        raise OSError(
            error.errno, f"Cannot write {path}: {error.strerror or error}.{kept}"
        ) from error
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Location, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def write_new_text(path: Path, text: str) -> None:
    """Do ``write_text``, but never over a file that holds something else."""
    if path.is_file() and not is_stream(path) and path.read_bytes() != text.encode():
        raise InputError(f"{path} exists, and is left as it is; give another name.")
    write_text(path, text)


def write_tables(folder: Path, tables: Mapping[str, Mapping[str, Any]]) -> None:
    """Write one CSV file for each table, if none of them would replace an input."""
    for path in [require_writable(folder / f"{name}.csv") for name in tables]:
        write_text(path, csv_text(tables[path.stem]))


def csv_text(columns: Mapping[str, Any]) -> str:
    """Return columns as CSV with one header row. Shorter columns end in empty cells."""
    import numpy as np  # the command imports this module before it knows that there is work

    cells = [
        [_cell(value) for value in np.ravel(np.asarray(values, object)).tolist()]
        for values in columns.values()
    ]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_cell(name) for name in columns)
    for row in range(max(map(len, cells))):
        writer.writerow(column[row] if row < len(column) else "" for column in cells)
    return text.getvalue()


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return "" if value != value else str(value)  # a point that failed has no number
    text = " ".join(value.split())
    # A spreadsheet would run these as a formula.
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def _draft_of(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")


def is_stream(target: Path) -> bool:
    """A pipe, a device or a descriptor must be written to, and never replaced."""
    return target.exists() and (not target.is_file() or _descriptor_link(target) is not None)


def _descriptor_link(path: Path) -> "re.Match[str] | None":
    """Follow links like /dev/stdout as far as a process's descriptor, which may be on a file."""
    for _ in range(40):
        path = path.parent.resolve() / path.name
        if link := re.fullmatch(r"/(?:dev|proc/(\d+)(?:/task/\d+)?)/fd/(\d+)", path.as_posix()):
            return link
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def _descriptor(path: Path) -> int | None:
    """Return this process's own descriptor of that name; opening it anew would lose its offset."""
    link = _descriptor_link(path)
    return int(link[2]) if link and link[1] in (None, str(os.getpid())) else None


def output_kind(path: Path, suffixes: Sequence[str]) -> str:
    """Return the suffix that says what to write; a name without one, like /dev/stdout, gets CSV."""
    suffix = path.suffix.lower() or ".csv"
    if suffix not in suffixes:
        raise InputError(
            f"Cannot tell what to write into {path}; end its name in {' or '.join(suffixes)}."
        )
    return suffix
