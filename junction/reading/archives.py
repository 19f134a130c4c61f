"""NumPy's archives, and folders of them from which a run resumes."""

import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.runtime.files import Location, atomic, writable_folder
from junction.runtime.limits import require_unpacked_fits

UNREADABLE = (OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error)
"""What a missing or damaged file raises. A damaged header may claim any size."""


@contextmanager
def open_archive(path: Location) -> Iterator[Any]:
    """Give the arrays of an ``.npz`` file by name. Pickled objects are never loaded."""
    with (
        Path(path).open("rb") as stream,
        np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive,
    ):
        # A small packed file may hold more than the memory does.
        members = archive.zip.infolist() if archive.zip else []
        packed = [one.file_size for one in members if one.compress_type != zipfile.ZIP_STORED]
        require_unpacked_fits(path, sum(packed))
        yield archive


def write_archive(path: Location, arrays: Mapping[str, Any]) -> None:
    """Write an ``.npz`` file atomically."""
    with atomic(path) as draft, draft.open("wb") as stream:
        np.savez(stream, **arrays)


class ArrayStore:
    """A folder with one archive for each key. Without a folder, it stays empty."""

    def __init__(self, folder: Location | None, version: int) -> None:
        self.folder = None if folder is None else writable_folder(folder).absolute()
        self._version = version

    def __contains__(self, key: str) -> bool:
        return self.folder is not None and self._path(key).exists()

    def __iter__(self) -> Iterator[str]:
        return (path.stem for path in (self.folder.glob("*.npz") if self.folder else ()))

    def read(self, key: str) -> dict[str, Array]:
        """Return no arrays if the file is missing or damaged, so that they are computed again."""
        arrays = {}
        if self.folder is not None:
            with suppress(*UNREADABLE), open_archive(self._path(key)) as archive:
                arrays = dict(archive)
        if (version := arrays.pop("format_version", 1)) > self._version:
            raise InputError(
                f"{self._path(key)} has format {version}, but this phonoflux reads up to "
                f"{self._version}; upgrade it, or give another store."
            )
        return arrays

    def write(self, key: str, arrays: Mapping[str, Any]) -> None:
        if self.folder is not None:
            write_archive(self._path(key), {"format_version": self._version, **arrays})

    def remove(self, key: str) -> None:
        if self.folder is not None:
            self._path(key).unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        return Path(self.folder or "", f"{key}.npz")
