"""Progress bars: only where they were asked for, and only on a terminal."""

import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

_DELAY = 0.5
_enabled: ContextVar[bool] = ContextVar("progress bars", default=False)


@contextmanager
def progress_bars() -> Iterator[None]:
    """Within this block, work that takes over half a second shows a bar on a terminal."""
    token = _enabled.set(True)
    try:
        yield
    finally:
        _enabled.reset(token)


def track(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Iterate over ``items``, with a bar if bars are on."""
    if not (_enabled.get() and sys.stderr.isatty()):
        return items
    from tqdm import tqdm

    # A terminal that reports no size would get no bar at all.
    columns, rows = shutil.get_terminal_size()
    bar: Iterable[Item] = tqdm(
        items, label, total, leave=False, ncols=columns - 1, nrows=rows, delay=_DELAY
    )
    return bar
