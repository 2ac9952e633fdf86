"""Running a study. Each point is an ordinary run, so other runs and studies share its work."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from hmmflow.records import Record
from hmmflow.store.runs import RunFolder
from hmmflow.store.store import Store
from hmmflow.studies.live import StudyPage
from hmmflow.studies.plot_choice import plot_warnings
from hmmflow.studies.runner import StudyRunner
from hmmflow.studies.study import Study
from hmmflow.workflow.phases.controlling import controlling
from hmmflow.workflow.run.site import Site


def execute_study(study: Study, site: Site, run: RunFolder) -> dict[str, Any]:
    """Bring every point to its end. Returns the JSON field `md`: the work of this invocation."""
    with controlling(site, run, StudyPage.of(study, run)) as controller:
        study.save(site.store, run)
        points = {each.run_id: each for each in study.points if each.run_id and each.job}
        (runner := StudyRunner(controller, list(points.values()))).run()
        errors = {name: runner.errors[name] for name in points if name in runner.errors}
        save_study_result(study, run, errors)
    return asdict(controller.progress.md)


def save_study_result(study: Study, run: RunFolder, errors: Mapping[str, str]) -> None:
    """Mark the study as complete. `errors` says why points failed, by their runs' ids."""
    warnings = [*_warnings(study, Store(run.disk), errors), *plot_warnings(study)]
    if (result := {"errors": errors, "warnings": warnings}) != run.attributes("result"):
        run["result"].save(Record(result))


def _warnings(study: Study, store: Store, errors: Mapping[str, str]) -> list[str]:
    """Each text once, with the points that it is about unless it is about all."""
    titles = defaultdict(list)
    for point in study.points:
        if point.run_id is None:
            texts = [f"Left out: {point.refusal}"]
        elif point.run_id in errors:
            texts = [f"Failed: {errors[point.run_id]}"]
        else:
            texts = store.run(point.run_id).attributes("result").get("warnings", [])
        for text in texts:
            titles[text].append(point.title)
    return [
        text if len(about) == len(study.points) else f"[{'; '.join(about)}] {text}"
        for text, about in titles.items()
    ]
