"""Numbers and hints as people read them."""

from __future__ import annotations

import difflib
import math
import signal
from collections.abc import Iterable


def with_error(value: float | None, error: float | None = None) -> str:
    """`1.617 ± 0.004`: the value rounded to the error's first two digits."""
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
    """Independent errors as one. Those that are unknown are left out."""
    return math.hypot(*filter(None, errors))


def core_time(hours: float) -> str:
    """`12.5 core-hours`, or seconds if that is little."""
    return f"{hours:,.1f} core-hours" if hours >= 0.5 else f"{3600 * hours:.0f} core-seconds"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """`Did you mean ...? ` if one of the choices is close in any case, and otherwise nothing."""
    folded = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), folded, n=1, cutoff=0.65)
    return f"Did you mean `{folded[close[0]]}`? " if close else ""


def process_ending(status: int) -> str:
    """What became of a process with this exit status, which is minus the number of a signal."""
    if status >= 0:
        return f"exited with status {status}"
    return f"was ended by signal {-status} ({signal.strsignal(-status)})"


def stop_text(reason: str) -> str:
    """Of the JSON field `closure.stopped_by`."""
    return {"tolerance": "the tolerance is met", "model": "its model allows no better"}.get(
        reason, "out of budget"
    )
