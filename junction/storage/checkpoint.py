"""Unfinished work on disk: whose it is, when it is refused, and how often it is written."""

import hashlib
import time
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NoReturn, TypeVar

from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.reading.archives import UNREADABLE, open_archive, write_archive
from junction.runtime.files import Location, require_writable

LATEST_FORMAT = 6
SPARSE_FORMAT = 4
"""The others are those of the two-time methods."""
_UNREADABLE = (*UNREADABLE, KeyError, TypeError)
Saved = TypeVar("Saved")


class Throttle:
    """Lets saving take a twentieth of the run at most, and waits ``least`` seconds between."""

    def __init__(self, least: float) -> None:
        self._least, self._next = least, time.monotonic() + least

    def due(self) -> bool:
        return time.monotonic() >= self._next

    @contextmanager
    def saving(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        now = time.monotonic()
        self._next = now + max(self._least, 20 * (now - began))


class CheckpointFile:
    """A NumPy archive without pickles, which belongs to the run that ``identity`` names.

    ``inputs`` says in a refusal what an identity consists of. A file of the ``earlier_identity``
    is taken too.
    """

    def __init__(
        self,
        path: Location,
        identity: str,
        inputs: str,
        least_wait: float = 0.0,
        earlier_identity: str = "",
    ) -> None:
        self._path, self._inputs = require_writable(path), inputs
        self._digests = [
            hashlib.sha256(text.encode()).hexdigest()
            for text in (identity, earlier_identity)
            if text
        ]
        self._throttle = Throttle(least_wait)

    def due(self) -> bool:
        return self._throttle.due()

    def write(self, version: int, arrays: Mapping[str, Any]) -> None:
        with self._throttle.saving():
            header = {"format_version": version, "identity": self._digests[0]}
            write_archive(self._path, {**arrays, **header})

    def is_ours(self) -> bool:
        with suppress(*_UNREADABLE), open_archive(self._path) as archive:
            return str(archive["identity"]) in self._digests
        return False

    def read(
        self, unpack: Callable[[Mapping[str, Array]], Saved], formats: Container[int]
    ) -> Saved | None:
        """Return what ``unpack`` makes of the arrays, or None if nothing was saved yet."""
        if not (self._path.exists() and self._path.stat().st_size):
            return None
        try:
            with open_archive(self._path) as archive:
                if (version := int(archive["format_version"])) > LATEST_FORMAT:
                    raise InputError(
                        f"The checkpoint {self._path} has format {version}; upgrade phonoflux."
                    )
                if version not in formats:
                    self._refuse(
                        "the method 'sparse'" if version == SPARSE_FORMAT else "another method"
                    )
                if str(archive["identity"]) not in self._digests:
                    self.refuse_as_foreign()
                return unpack(archive)
        except InputError:
            raise
        except _UNREADABLE:
            raise InputError(
                f"{self._path} is not a phonoflux checkpoint, or it is damaged; it was left as it "
                "is. Give another name, or delete it."
            ) from None

    def refuse_as_foreign(self) -> NoReturn:
        self._refuse(f"another {self._inputs}")

    def _refuse(self, owner: str) -> NoReturn:
        raise InputError(
            f"The checkpoint {self._path} belongs to {owner}; it was left as it is. "
            "Give another name, or delete it."
        )
