"""Progress bars: only where they were asked for, and only on a terminal or in Jupyter."""

import shutil
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

Item = TypeVar("Item")

_DELAY = 0.5
_one_bar = threading.Lock()
_enabled: ContextVar[bool] = ContextVar("progress bars", default=False)


@contextmanager
def progress_bars() -> Iterator[None]:
    """Within this block, work that takes over half a second shows a bar to whoever watches."""
    token = _enabled.set(True)
    try:
        yield
    finally:
        _enabled.reset(token)


def track(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Iterate over ``items``, with a bar if bars are on."""
    if not (_enabled.get() and (sys.stderr.isatty() or in_notebook())):
        return items
    from tqdm import tqdm

    # A terminal that reports no size would get no bar at all.
    columns, rows = shutil.get_terminal_size()
    bar: Callable[[Iterable[Item]], Iterable[Item]] = partial(
        tqdm, desc=label, total=total, leave=False, ncols=columns - 1, nrows=rows, delay=_DELAY
    )
    return _outermost(items, bar) if in_notebook() else bar(items)


def in_notebook() -> bool:
    """Whether this is the kernel of a Jupyter notebook."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _outermost(
    items: Iterable[Item], bar: Callable[[Iterable[Item]], Iterable[Item]]
) -> Iterator[Item]:
    """A notebook cannot move its cursor up, so it gets one bar at a time."""
    if not _one_bar.acquire(blocking=False):
        yield from items
        return
    try:
        yield from bar(items)
    finally:
        _one_bar.release()
