"""Lists of tests and of lines, short enough for a message."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from hmmflow.readers.flow_curve.blocks import RowBlock
from hmmflow.readers.flow_curve.experiments import Experiment

_MAX_LISTED = 12


def describe_tests(tests: Iterable[tuple[RowBlock, Experiment]]) -> str:
    """List tests, as in `a creep test (the stress is held) in lines 3-40`, each kind once."""
    lines: dict[str, list[str]] = {}
    for block, test in tests:
        lines.setdefault(str(test), []).append(f"{block.lines[0]}-{block.lines[-1]}")
    texts = [f"{test} in lines {truncated_list(spans, ', ')}" for test, spans in lines.items()]
    return truncated_list(texts, "; ")


def line_ranges(lines: Iterable[int]) -> str:
    """List line numbers, as in `3-7, 9`."""
    numbers = np.unique(list(lines))
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return truncated_list(
        [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs], ", "
    )


def truncated_list(texts: list[str], separator: str) -> str:
    return separator.join(texts[:_MAX_LISTED]) + (" and more" if len(texts) > _MAX_LISTED else "")
