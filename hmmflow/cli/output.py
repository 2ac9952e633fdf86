"""How a command ends: its result on standard output, or one error and its exit status."""

from __future__ import annotations

import json
import shlex
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from typing import Any, NoReturn

import typer

from hmmflow.cli.streams import guard_streams
from hmmflow.errors import HmmflowError, InputError, Interrupted


@dataclass
class CommandReply:
    """What a command has to say, in both forms."""

    fields: Mapping[str, Any] = field(default_factory=dict)
    text: str = ""
    exit_status: int = 0


@contextmanager
def replying(as_json: bool) -> Iterator[CommandReply]:
    """Run a command's body, and print the reply that it fills in."""
    guard_streams()
    reply = CommandReply()
    try:
        with redirect_stdout(sys.stderr):  # whatever a user's engine prints
            yield reply
    except InputError as error:
        _fail(f"error: {error}", 2, as_json, status="invalid", error=str(error), key=error.key)
    except (HmmflowError, OSError) as error:
        _fail(f"error: {error}", 1, as_json, status="failed", error=str(error))
    except Interrupted as stop:
        command = f"hmmflow resume {shlex.quote(str(stop.store))}"
        message, number = f"{stop} Continue with\n  {command}", stop.signal_number
        _fail(message, 128 + number, as_json, status="interrupted", resume=command)
    except KeyboardInterrupt:
        _fail("Stopped.", 128 + signal.SIGINT, as_json, status="interrupted")
    from hmmflow.records import json_ready

    if as_json or reply.text:
        typer.echo(json.dumps(json_ready(reply.fields)) if as_json else reply.text)
    raise typer.Exit(reply.exit_status)


def _fail(message: str, exit_status: int, as_json: bool, **fields: Any) -> NoReturn:
    typer.echo(message, err=True)
    if as_json:
        typer.echo(json.dumps(fields))
    raise typer.Exit(exit_status)
