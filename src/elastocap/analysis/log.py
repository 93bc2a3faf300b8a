"""This module prints the log of a run, and shows between its lines that the run is alive.

A background thread draws a progress bar if the output is a terminal. Otherwise it prints a line
after each long silence.
"""

import sys
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Self

from elastocap.base import parallel

# A log that is no terminal gets a status line after so many seconds of silence.
PULSE = 30.0
# The bar is updated after so many seconds. A run that is over sooner shows no bar.
REFRESH = 0.5


class Status(NamedTuple):
    """A Status says what a run is doing, and which `share` of its stage is done, if known."""

    text: str
    share: float | None = None


class Log:
    """A Log prints messages and progress on the one rank for which `speaks` is true.

    It is a context manager, within which a thread calls `status` at intervals. That function must
    therefore not communicate with other ranks.
    """

    def __init__(self, speaks: bool) -> None:
        self.status: Callable[[], Status] = lambda: Status("setting up")
        self._speaks = speaks
        self._bar: Any = None
        self._began = self._last_line = time.monotonic()
        self._ended, self._lock = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        if self._speaks:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._speaks:
            self._thread.join()
        self._hide_bar()

    def say(self, message: object) -> None:
        """Print a line, after clearing the progress bar."""
        if self._speaks:
            with self._lock:
                self._hide_bar()
                parallel.say(message)
                self._last_line = time.monotonic()

    def _watch(self) -> None:
        """Show the status at intervals until the log is closed. This runs in the thread."""
        on_terminal = sys.stdout.isatty()
        while not self._ended.wait(min(REFRESH, PULSE)):
            text, share = self.status()
            text += f", {time.monotonic() - self._began:.0f} s"
            if on_terminal:
                with self._lock:
                    self._show_bar(text, share)
            elif time.monotonic() - self._last_line >= PULSE:
                self.say(f"      working{'' if share is None else f' at {share:.0%}'}: {text}")

    def _show_bar(self, text: str, share: float | None) -> None:
        self._bar = bar = self._bar or _new_bar()
        bar.update(bar.task_ids[0], description=text, completed=share or 0)
        bar.start()
        bar.refresh()

    def _hide_bar(self) -> None:
        if self._bar and self._bar.live.is_started:
            self._bar.stop()


def _new_bar() -> Any:
    """Return a progress bar with one task, which vanishes when it is stopped."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    text = TextColumn("{task.description}", markup=False)
    bar = Progress(BarColumn(20), TaskProgressColumn(), text, auto_refresh=False, transient=True)
    bar.add_task("", total=1.0)
    return bar
