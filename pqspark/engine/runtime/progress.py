"""A progress bar on a terminal, and plain log lines elsewhere."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

_LOG_EVERY_S = 30.0

log = logging.getLogger(__name__)


@contextmanager
def progress(label: str, total: int | None = None, done: Callable[[], int] = int) -> Iterator[None]:
    """Show that work is under way. `done` is polled for how much of `total` has finished."""
    if not (sys.stderr.isatty() and log.isEnabledFor(logging.INFO)):
        log.info("%s", label)
        with _every(_LOG_EVERY_S, lambda: log.info("%s: %s", label, _so_far(done(), total))):
            yield
        return
    columns = ("{task.description:<28}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task(label, total=total)
        with _every(0.25, lambda: bar.update(task, completed=done())):
            yield
        bar.update(task, total=1, completed=1)


def _so_far(done: int, total: int | None) -> str:
    return f"{min(done, total)} of {total}" if total else "still working"


@contextmanager
def _every(period_s: float, action: Callable[[], None]) -> Iterator[None]:
    stopped = threading.Event()

    def repeat() -> None:
        while not stopped.wait(period_s):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()
