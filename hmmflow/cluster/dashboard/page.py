"""A live page of our own on a scheduler's dashboard. All of this runs on the scheduler.

The page's data is read from the store when a browser asks, so it costs nothing unwatched.
"""

from __future__ import annotations

import asyncio
import json
import sys
from collections.abc import Callable, Mapping
from importlib.resources import files
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakKeyDictionary

from tornado import web

from hmmflow.errors import HmmflowError
from hmmflow.records import json_ready

if TYPE_CHECKING:
    from distributed import Scheduler

Source: TypeAlias = Callable[[Mapping[str, str]], Mapping[str, Any]]
"""From the query in the page's address to what the page shows."""

PAGE = "hmmflow"
_POLICY = "default-src 'none'; connect-src 'self'; script-src 'self'; style-src 'unsafe-inline'"
_sources: WeakKeyDictionary[Scheduler, dict[str, Source]] = WeakKeyDictionary()


def show(dask_scheduler: Scheduler, controller: str, source: Source | None) -> str:
    """Serve a controller's `source`, or with None stop serving it. Returns the page's path."""
    if dask_scheduler not in _sources:
        sources = _sources[dask_scheduler] = {}
        dask_scheduler.http_application.add_handlers(
            r".*",
            [
                (rf".*/{PAGE}(|\.js)", _Asset),
                (rf".*/{PAGE}\.json", _Status, {"sources": sources}),
            ],
        )
        _add_to_navigation(dask_scheduler)
    sources = _sources[dask_scheduler]
    if source is None:
        sources.pop(controller, None)
        return ""
    sources[controller] = source
    return PAGE if next(iter(sources)) == controller else f"{PAGE}?controller={controller}"


def load_dask_pages_on_first_visit(scheduler: Scheduler) -> None:
    """Defer Dask's own pages. Importing Bokeh is slow, and most runs are never looked at."""
    applications = scheduler.http_application.applications

    class Loader(web.Application):
        def find_handler(self, request: Any, **keywords: Any) -> Any:
            from distributed.dashboard.scheduler import connect

            applications.remove(self)
            connect(scheduler.http_application, scheduler.http_server, scheduler, prefix="/")
            _add_to_navigation(scheduler)
            return applications[-1].find_handler(request, **keywords)

    applications.append(Loader())


def _add_to_navigation(scheduler: Scheduler) -> None:
    """Add the page to Dask's menu. Dask has no hook for it, so this may do nothing."""
    dashboard = sys.modules.get("distributed.dashboard.scheduler")
    if variables := getattr(dashboard, "template_variables", None):
        pages = variables(scheduler).get("pages", [])
        if PAGE not in pages:
            pages.insert(0, PAGE)


class _Asset(web.RequestHandler):
    def get(self, suffix: str) -> None:
        self.set_header("Content-Type", f"text/{'javascript' if suffix else 'html'}; charset=utf-8")
        self.set_header("Content-Security-Policy", _POLICY)
        self.write(files(__package__).joinpath(f"page{suffix or '.html'}").read_bytes())


class _Status(web.RequestHandler):
    def initialize(self, sources: dict[str, Source]) -> None:
        self._sources = sources

    async def get(self) -> None:
        controller = self.get_argument("controller", next(iter(self._sources), ""))
        self.set_header("Content-Type", "application/json")
        self.set_header("Cache-Control", "no-store")
        if (source := self._sources.get(controller)) is None:
            self.write({"unavailable": "No run is using this cluster now."})
            return
        query = {name: self.get_argument(name) for name in self.request.query_arguments}
        try:
            self.write(await asyncio.to_thread(lambda: json.dumps(json_ready(source(query)))))
        except (HmmflowError, OSError) as error:
            self.write({"unavailable": f"The scheduler cannot read the store: {error}"})
