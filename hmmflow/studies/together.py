"""Running a study's points side by side, so that their samples share the pool.

Each point has a thread, but the threads only take turns: one runs until it blocks on samples. A
point's result rests on its own ledger, so their order changes nothing.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from dataclasses import fields, replace

from hmmflow.store.runs import RunFolder
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.progress import Progress

_MOST_OPEN = 64
"""Open points keep a large pool busy, but each holds its memory. Chosen by judgement."""
_SHOW_SECONDS = 0.1
_NOT_FROM_POINTS = ("status", "error", "started", "md")


def run_together(
    study: Controller, runs: Iterable[RunFolder], work: Callable[[Controller, int], None]
) -> None:
    """Call `work` with a controller for each run, and the run's number from 1.

    The first error that a point raises stops them all, and is raised here.
    """
    site, threads = study.site, dict[threading.Thread, Progress]()
    done = study.progress.md

    def begin(point: Controller, number: int, has_begun: threading.Event) -> None:
        with site.pool.turn():
            has_begun.set()
            try:
                work(point, number)
            except BaseException as error:
                site.stop.error = site.stop.error or error

    def show() -> None:
        """The study's progress is that of its oldest open point, with the work of them all."""
        nonlocal done
        for thread in [each for each in threads if not each.is_alive()]:
            done += threads.pop(thread).md
        study.progress.md = sum((each.md for each in threads.values()), done)
        for oldest in list(threads.values())[:1]:
            for name in {each.name for each in fields(Progress)}.difference(_NOT_FROM_POINTS):
                setattr(study.progress, name, getattr(oldest, name))

    def wait_for_fewer_than(count: int) -> None:
        while len(threads) >= count:
            next(iter(threads)).join(_SHOW_SECONDS)
            show()

    try:
        for number, run in enumerate(runs, 1):
            wait_for_fewer_than(_MOST_OPEN)
            if site.stop.error:
                break
            point = replace(study, run=run, progress=Progress(), title=f"[{number}] ")
            has_begun = threading.Event()
            thread = threading.Thread(target=begin, args=(point, number, has_begun), daemon=True)
            threads[thread] = point.progress
            thread.start()
            while not has_begun.wait(_SHOW_SECONDS):
                show()
        wait_for_fewer_than(1)
    except BaseException as error:  # a second Ctrl-C
        site.stop.error = error
    if site.stop.error:
        raise site.stop.error
