"""The commands that compute."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import hmmflow
from hmmflow.cli import options, text
from hmmflow.cli.options import (
    CaseFile,
    Cluster,
    Deformation,
    Json,
    Rates,
    Run,
    Settings,
    Store,
    StorePath,
)
from hmmflow.cli.output import replying
from hmmflow.cli.study import present

if TYPE_CHECKING:
    from hmmflow import Result

logger = logging.getLogger(__name__)


def sample(
    case: CaseFile,
    rates: Rates,
    store: Store = None,
    settings: Settings = None,
    cluster: Cluster = None,
    as_json: Json = False,
    deformation: Deformation = "shear",
) -> None:
    """Run MD at just these rates of shear, or of extension."""

    def start(**given: Any) -> Result:
        numbers = options.numbers(rates, "--rates")
        return hmmflow.sample(case, numbers, deformation=deformation, store=store, **given)

    compute(start, settings, cluster, as_json)


def train(
    case: CaseFile,
    store: Store = None,
    settings: Settings = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Train the stress law up to closure.offline_rate."""
    compute(lambda **given: hmmflow.train(case, store=store, **given), settings, cluster, as_json)


def run(
    case: CaseFile,
    store: Store = None,
    settings: Settings = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Train the stress law, then solve the flow.

    Run again, it continues or returns what is stored.
    """
    compute(lambda **given: hmmflow.run(case, store=store, **given), settings, cluster, as_json)


def resume(
    store: StorePath,
    run: Run = None,
    settings: Settings = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Continue the latest run, with no case file."""
    compute(lambda **given: hmmflow.resume(store, run=run, **given), settings, cluster, as_json)


def compute(
    start: Callable[..., Result], settings: Settings, cluster: Cluster, as_json: bool
) -> None:
    from hmmflow.cli.live import live_progress

    with replying(as_json) as reply, live_progress():
        result = start(overrides=options.overrides(settings), cluster=cluster)
        summary = result.summary
        if isinstance(result, hmmflow.StudyResult):
            present(result, options.beside(result.store), reply)
            return
        if "closure" in summary:
            path = options.beside(result.store, ".png")
            try:
                result.plot().savefig(path)
                summary["plot"] = str(path)
            except OSError as error:
                logger.warning("warning: cannot write %s: %s", path, error.strerror)
        reply.fields, reply.text = summary, text.closing_summary(summary, result._run)
