"""Reading from a crew's log why it did not start."""

from __future__ import annotations

from pathlib import Path

from hmmflow.cluster.crew import DIAGNOSIS

_SHOWN_LINES = 3


def diagnosis(log: Path) -> str:
    """The crew's own account if it gave one, and otherwise the log's last lines."""
    try:
        lines = log.read_text(errors="replace").strip().splitlines()
    except OSError:
        return (
            f"it wrote no log, so its node probably cannot see {log.parent}. Put the store, and "
            "cluster.log_directory if it is set, on a file system that all nodes mount."
        )
    for line in reversed(lines):
        if line.startswith(DIAGNOSIS):
            return line.removeprefix(DIAGNOSIS)
    if not lines:
        return "its log is empty."
    return "its log ends with\n" + "".join(f"  {line}\n" for line in lines[-_SHOWN_LINES:])
