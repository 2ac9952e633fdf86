"""The `hmmflow` command. Each command imports what it needs only when it runs."""

from __future__ import annotations

from typing import Annotated

import typer

import hmmflow
from hmmflow.cli import compute, maintain, prepare, present, read, study
from hmmflow.cli.streams import guard_streams

app = typer.Typer(
    help="Predict how a complex fluid flows from its molecular model.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    prepare.init,
    prepare.check,
    prepare.job_script,
    compute.sample,
    compute.train,
    compute.run,
    study.study,
    compute.resume,
    read.status,
    read.curve,
    read.probe,
    present.report,
    present.export,
    present.units,
    maintain.verify,
    maintain.pack,
    maintain.merge,
    maintain.prune,
    prepare.schema,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"hmmflow {hmmflow.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    guard_streams()
    app(prog_name="hmmflow")
