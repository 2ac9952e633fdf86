"""Progress on standard error while a command computes."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from hmmflow.cli.streams import guard_streams
from hmmflow.cli.text import activity

_LOG_FILE_SECONDS = 30
"""Between progress lines where there is no terminal to redraw."""


class _Display(logging.Handler):
    def __init__(self, live: Live) -> None:
        super().__init__()
        self._live, self._console = live, live.console
        self._spinner = Spinner("dots")
        self._printed = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if (progress := getattr(record, "progress", None)) is None:
            if record.levelno >= logging.INFO:
                self._print(record.getMessage())
        elif self._console.is_terminal:
            self._spinner.update(text=Text(activity(progress)))
            self._live.update(self._spinner, refresh=True)
        elif time.monotonic() - self._printed >= _LOG_FILE_SECONDS:
            self._print(f"  {activity(progress)}")

    def _print(self, line: str) -> None:
        self._console.print(Text(line), soft_wrap=True)
        self._printed = time.monotonic()


@contextmanager
def live_progress() -> Iterator[None]:
    guard_streams()  # a pipe or a terminal that has gone must not end the run
    logger, console = logging.getLogger("hmmflow"), Console(stderr=True)
    level = logger.level
    with Live(console=console, transient=True, auto_refresh=False) as live:
        handler = _Display(live)
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
        try:
            yield
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)
