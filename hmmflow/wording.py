"""Numbers and hints as people read them."""

from __future__ import annotations

import difflib
import math
import signal
from collections.abc import Iterable


def with_error(value: float | None, error: float | None = None) -> str:
    """Format as `1.617 ± 0.004`, with the value rounded to the error's first two digits."""
    if value is None:
        return "-"
    if not error or not math.isfinite(error) or error < 1e-5 * abs(value):
        return f"{value:.6g}"
    size = max(abs(value), error)
    if not 1e-3 <= size < 1e6:
        exponent = math.floor(math.log10(size))
        return f"({with_error(value / 10**exponent, error / 10**exponent)})e{exponent}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def combined(*errors: float | None) -> float:
    """Add independent errors in quadrature, leaving out those that are unknown."""
    return math.hypot(*filter(None, errors))


def core_time(hours: float) -> str:
    """Format as `12.5 core-hours`, or in core-seconds under half an hour."""
    return f"{hours:,.1f} core-hours" if hours >= 0.5 else f"{3600 * hours:.0f} core-seconds"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return `Did you mean ...? ` if a choice is close to the word, ignoring case, or else ""."""
    folded = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), folded, n=1, cutoff=0.65)
    return f"Did you mean `{folded[close[0]]}`? " if close else ""


def process_ending(status: int) -> str:
    """Say how a process ended. A negative status is minus the number of a signal."""
    if status >= 0:
        return f"exited with status {status}"
    return f"was ended by signal {-status} ({signal.strsignal(-status)})"


def stop_text(reason: str) -> str:
    """Put the value of the JSON field `closure.stopped_by` into words."""
    return {"tolerance": "the tolerance is met", "model": "its model allows no better"}.get(
        reason, "out of budget"
    )


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def byte_size(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
