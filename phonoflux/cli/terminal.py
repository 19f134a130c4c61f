"""How the command ends, warns and is interrupted: with one clear line, never a traceback."""

import errno
import os
import signal
import socket
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from junction.errors import InputError, PhonofluxWarning
from junction.runtime.files import protecting_inputs
from junction.runtime.progress import progress_bars

_INTERRUPTED = 130
_GRACE_SECONDS = 1.2


class Commands(click.Group):
    """Runs each subcommand with progress bars, plain warnings and the project's exit codes."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # junction.console spells out what a code page lacks
                stream.reconfigure(errors="phonoflux")
        return super().main(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(), progress_bars(), protecting_inputs(), _prompt_interrupt():
            warnings.simplefilter("default", PhonofluxWarning)
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {message}", err=True
            )
            try:
                return super().invoke(ctx)
            except InputError as error:
                _stop(ctx, f"Error: {error}", 2)
            except MemoryError:
                _stop(
                    ctx, "Error: out of memory. Ask for fewer points, or set keep in the case.", 1
                )
            except OSError as error:
                if error.errno == errno.EPIPE:
                    raise
                _stop(ctx, f"Error: {error}", 1)
            except KeyboardInterrupt:
                _stop(ctx, "Interrupted.", _INTERRUPTED)


def _stop(ctx: click.Context, message: str, status: int) -> None:
    click.echo(message, err=True)
    ctx.exit(status)


@contextmanager
def _prompt_interrupt() -> Iterator[None]:
    """Python sees Ctrl-C only between calls to LAPACK; this ends the process if one is long.

    All files are written atomically, so ending at once loses nothing that was stored.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    finished = threading.Event()

    def watch() -> None:
        with reader:
            while received := reader.recv(1):
                if received[0] == signal.SIGINT:
                    time.sleep(_GRACE_SECONDS)
                    if not finished.is_set():
                        os.write(2, b"Interrupted.\n")
                        os._exit(_INTERRUPTED)

    previous = signal.set_wakeup_fd(writer.fileno())
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        signal.set_wakeup_fd(previous)
        writer.close()
