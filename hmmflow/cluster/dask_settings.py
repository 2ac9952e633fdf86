"""A site's own Dask configuration: what hmmflow overrides, and which setting causes a failure."""

from __future__ import annotations

import logging
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hmmflow.errors import ClusterError, HmmflowError

logger = logging.getLogger(__name__)

_OVERRIDES = {
    # Dask's profiler and its clock each wake a process 50 times a second or more.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    # These readings of the clock, the CPU and the memory are much of what an idle worker costs.
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "5s",
    # The scheduler must outlast a long wait in a queue, and a long flow without any task.
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    # A worker that Dask retires would not write its checkpoint.
    "distributed.worker.lifetime.duration": None,
    # These belong to some other scheduler.
    "distributed.scheduler.contact-address": None,
    "scheduler-address": None,
}
_LINK, _SCRATCH = "distributed.dashboard.link", "temporary-directory"
_PLAIN_LINK = "{scheme}://{host}:{port}/status"
_AFFECT_A_CLUSTER = ("distributed.", "logging.", _SCRATCH)


def own_cluster_settings() -> dict[str, Any]:
    """What to give `dask.config.set` for a scheduler or a worker that hmmflow starts.

    Beside the fixed overrides, it replaces two settings that sites often write for other machines,
    if they cannot work on this one.
    """
    import dask

    settings: dict[str, Any] = dict(_OVERRIDES)
    if not is_link_usable():
        settings[_LINK] = _PLAIN_LINK
    if folder := dask.config.get(_SCRATCH, None):
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, TypeError) as error:
            logger.warning(
                "warning: Dask's setting %s cannot be used here (%s), so %s takes its place.",
                describe(_SCRATCH),
                error,
                tempfile.gettempdir(),
            )
            settings[_SCRATCH] = None
    return settings


def is_link_usable() -> bool:
    """Whether the template of the dashboard's URL can be filled in on this machine."""
    from distributed.utils import format_dashboard_link

    try:
        format_dashboard_link("host", 1)
    except (LookupError, ValueError, AttributeError):
        return False
    return True


def warn_of_unusable_link() -> None:
    if not is_link_usable():
        logger.warning(
            "warning: Dask's setting %s is not used: it needs a variable that is not set here, "
            "or it is no valid template.",
            describe(_LINK),
        )


def changed_settings(*prefixes: str) -> dict[str, Any]:
    """The settings that differ from Dask's defaults, by their dotted names with hyphens."""
    import dask

    defaults = _flattened(dask.config.merge(*dask.config.defaults))
    return {
        name: value
        for name, value in _flattened(dask.config.config).items()
        if name.startswith(prefixes) and value != defaults.get(name)
    }


def describe(name: str) -> str:
    """The name of a setting, with the variable or the file that it comes from."""
    import dask

    for variable, value in os.environ.items():
        if name in _flattened(dask.config.collect_env({variable: value})):
            return f"{name} (from {variable})"
    found = dask.config.collect_yaml(dask.config.paths, return_paths=True)
    files = [path for path, settings in found if name in _flattened(settings)]
    return f"{name} (in {files[-1]})" if files else name


def settings_advice(failure: str) -> str:
    """Return a sentence on the site's settings that may have caused this failure, or ""."""
    changed = changed_settings(*_AFFECT_A_CLUSTER)
    changed = {name: value for name, value in changed.items() if name not in _OVERRIDES}
    quoted = [name for name, value in changed.items() if _is_quoted_in(failure, name, value)]
    if not (names := quoted or list(changed)):
        return ""
    return f"Correct or remove Dask's setting {' or '.join(map(describe, names))}."


@contextmanager
def explaining_dask_failures() -> Iterator[None]:
    """Turn Dask's failure to load or to start into an error that names the site's settings."""
    try:
        import dask  # noqa: F401
    except ValueError as error:  # its text names the file that is malformed
        raise ClusterError(f"{' '.join(str(error).split())}. Correct that file.") from error
    try:
        yield
    except HmmflowError:
        raise
    except Exception as error:
        failure = str(error).rstrip(".")
        if not (remedy := settings_advice(f"{failure} {error.__cause__}")):
            raise
        raise ClusterError(f"Dask does not start: {failure}. {remedy}") from error


def _is_quoted_in(text: str, name: str, value: Any) -> bool:
    values = value if isinstance(value, list) else [value]
    return name in text or any(each in text for each in values if each and isinstance(each, str))


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        name = prefix + str(key).replace("_", "-")
        if isinstance(value, Mapping):
            flat |= _flattened(value, f"{name}.")
        else:
            flat[name] = value
    return flat
