"""A last place for compiled kernels, when the installation and the home folder are read-only."""

import os
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def private_cache_folder() -> str:
    """Return a folder in the temporary directory that only this user can write to."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir()) / f"phonoflux-kernels-{user}"
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        # The cache is executed, so one that somebody else could have filled is never used.
        shared = os.name == "posix" and (found.st_uid != user or found.st_mode & 0o022)
        if stat.S_ISDIR(found.st_mode) and not shared:
            return str(folder)
    return tempfile.mkdtemp(prefix="phonoflux-kernels-")
