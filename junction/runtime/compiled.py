"""Compiles kernels with numba, and finds a place for their cache."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar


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


Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(function: Kernel) -> Kernel:
    """Compile a function of arrays, which then runs without the GIL.

    numba's cache sees changes in the function's own file only, so a kernel takes no function and
    no constant from another. A test holds every kernel to that.
    """
    import numba  # it takes longer to import than most runs take

    try:
        kernel: Kernel = numba.njit(cache=True, nogil=True, fastmath=True)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        numba.config.CACHE_DIR = private_cache_folder()
        kernel = numba.njit(cache=True, nogil=True, fastmath=True)(function)
    return kernel
