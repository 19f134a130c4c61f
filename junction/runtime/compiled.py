"""Compiles kernels with numba, and finds a place for their cache."""

import os
import stat
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast


@cache
def private_cache_folder() -> str:
    """Return a folder in the temporary directory that only this user can write to."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir()) / f"phonoflux-kernels-{user}"
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        # The cache is executed, so one that somebody else could have filled is never used.
        shared = os.name == "posix" and (status.st_uid != user or status.st_mode & 0o022)
        if stat.S_ISDIR(status.st_mode) and not shared:
            return str(folder)
    return tempfile.mkdtemp(prefix="phonoflux-kernels-")


_MAKING = threading.RLock()
Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(function: Kernel) -> Kernel:
    """Compile a function of arrays at its first call. It then runs without the GIL.

    numba's cache sees changes in the function's own file only, so a kernel takes no function and
    no constant from another. A test holds every kernel to that.
    """
    return cast(Kernel, update_wrapper(Deferred(partial(_jitted, function)), function))


def inlined(function: Kernel) -> Kernel:
    """Compile a part of one kernel within it. A call would have it optimised twice."""
    return cast(Kernel, Deferred(partial(_jitted, function, inline="always")))


class Deferred:
    """Puts off an object of numba until it is used: the import takes longer than most runs do."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    def __call__(self, *arguments: Any) -> Any:
        return self.made(*arguments)

    @cached_property
    def made(self) -> Any:
        with _MAKING:
            return vars(self).setdefault("made", vars(self).get("made") or self._make())


def _jitted(function: Callable[..., Any], **options: str) -> Any:
    import numba

    names = function.__globals__
    for name in function.__code__.co_names:  # numba must find its own objects under these
        if isinstance(used := names.get(name), Deferred):
            names[name] = used.made
    jit = numba.njit(cache=True, nogil=True, fastmath=True, no_cfunc_wrapper=True, **options)
    try:
        return jit(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        numba.config.CACHE_DIR = private_cache_folder()
        return jit(function)
