"""Small cases, and the command line as a user runs it."""

import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
CHEAP_ENGINE = ROOT / "tests" / "cheap_engine.py"
HMMFLOW = [sys.executable, "-m", "hmmflow"]


def cheap_case(**options):
    """A channel whose walls need rate 1.1, with a law that is trained to 0.5."""
    return {
        "fluid": {
            "model": "python",
            "file": str(CHEAP_ENGINE),
            "factory": "make",
            "options": options,
        },
        "md": {"replicas": 2},
        "closure": {"tolerance": 0.03, "min_rate": 0.125, "offline_rate": 0.5},
        "flow": {"kind": "poiseuille", "body_force": 3.75, "cells": [1, 3], "degree": 2},
        "cluster": {"workers": 2},
    }


def write_case(path, tables):
    """Write tables as TOML."""

    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{key} = {value(each)}" for key, each in item.items()) + "}"
        if isinstance(item, list | tuple):
            return f"[{', '.join(map(value, item))}]"
        return json.dumps(item)

    lines = [f"{key} = {value(item)}" for key, item in tables.items() if not isinstance(item, dict)]
    for name, table in tables.items():
        if isinstance(table, dict):
            lines += [f"[{name}]", *(f"{key} = {value(item)}" for key, item in table.items())]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


def command(*arguments, **keywords):
    return subprocess.run(
        [*HMMFLOW, *map(str, arguments)], capture_output=True, text=True, timeout=600, **keywords
    )


def command_json(*arguments, **keywords):
    done = command(*arguments, "--json", **keywords)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def fingerprint(result):
    """The bytes of a run's law and flow, and its ledger: equal only for bit-identical results."""
    folder = result._run.folder
    records = [folder[part].latest() for part in ("law", "flow", "ledger")]
    return [
        (record.attributes, {name: record[name].tobytes() for name in record.variables})
        for record in records
        if record
    ]
