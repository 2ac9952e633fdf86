"""Reading from a node supervisor's log why its workers did not start."""

from __future__ import annotations

import re
from pathlib import Path

from hmmflow.cluster.dask_settings import settings_advice
from hmmflow.cluster.node_supervisor import DIAGNOSIS

_SHOWN_LINES = 3
_EXCEPTION = re.compile(r"[\w.]*(Error|Exception)\b")


def diagnosis(log: Path) -> str:
    """Return the supervisor's own explanation if it gave one, or else the log's last lines."""
    try:
        lines = log.read_text(errors="replace").strip().splitlines()
    except OSError:
        return (
            f"it wrote no log, so its node probably cannot see {log.parent}. Put the store, and "
            "cluster.log_directory if it is set, on a file system that all nodes mount."
        )
    failures = [line for line in lines if _EXCEPTION.match(line)]
    remedy = f" {settings_advice(' '.join(failures))}".rstrip() if failures else ""
    for line in reversed(lines):
        if line.startswith(DIAGNOSIS):
            return line.removeprefix(DIAGNOSIS) + remedy
    if not lines:
        return "its log is empty."
    ending = "".join(f"  {line}\n" for line in lines[-_SHOWN_LINES:])
    return f"its log ends with\n{ending}{remedy.lstrip()}"
