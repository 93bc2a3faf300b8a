"""A run's log, and its signs of life between the lines: a bar on a terminal, else a line."""

import sys
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Self

from elastocap.base import parallel

# Seconds of silence after which a log gets a line.
PULSE = 30.0
# Seconds between the bar's updates. A run that is over sooner has none.
REFRESH = 0.5


class Status(NamedTuple):
    """`share` is how much of the present stage is done, if that is known."""

    text: str
    share: float | None = None


class Log:
    """Only the rank that `speaks` prints. A thread calls `status`, which must not communicate."""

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
        if self._speaks:
            with self._lock:
                self._hide_bar()
                parallel.say(message)
                self._last_line = time.monotonic()

    def _watch(self) -> None:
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
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    text = TextColumn("{task.description}", markup=False)
    bar = Progress(BarColumn(20), TaskProgressColumn(), text, auto_refresh=False, transient=True)
    bar.add_task("", total=1.0)
    return bar
