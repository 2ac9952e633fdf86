"""Combining a profile with the site's configuration of dask-jobqueue, `jobqueue.slurm`."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from pydantic import TypeAdapter, ValidationError

from hmmflow.cluster import dask_settings
from hmmflow.cluster.slurm.settings import Directive, JobSettings, Name, Skipped
from hmmflow.settings import listed

_PREFIX = "jobqueue.slurm."
_SHEBANG = "#!/usr/bin/env bash"
_INHERITED = {
    "queue": "queue",
    "account": "account",
    "project": "account",
    "job-extra-directives": "extra_directives",
    "job-extra": "extra_directives",
    "job-directives-skip": "skip_directives",
    "header-skip": "skip_directives",
    "job-script-prologue": "prologue",
    "env-extra": "prologue",
}
"""The site's settings that apply if the profile lacks the key. Old names follow their new ones."""
_VALUE_TYPES: dict[str, Any] = {
    "queue": Name,
    "account": Name,
    "extra_directives": Directive,
    "skip_directives": Skipped,
    "prologue": str,
}
_COUNTERPARTS = {
    "cores": "cores",
    "job-cpu": "cores",
    "memory": "memory",
    "job-mem": "memory",
    "walltime": "walltime",
    "interface": "interface",
    "scheduler-options.interface": "interface",
    "scheduler-options.host": "host",
    "log-directory": "log_directory",
}
"""The site's settings that are never inherited, and the keys that do the same for hmmflow."""
_OPTIONS = {
    "queue": ("--partition", "-p|--partition"),
    "account": ("--account", "-A|--account"),
    "walltime": ("--time", "-t|--time"),
    "memory": ("--mem", "--mem|--mem-per-cpu|--mem-per-gpu"),
}
"""For each key, the directive that hmmflow writes, and the `sbatch` options that compete."""
_LAYOUT = "-n|--ntasks|-c|--cpus-per-task|-N|--nodes|--ntasks-per-node"
"""A worker job is one task on one node, with `cluster.cores` cores."""


def with_site_settings(profile: JobSettings) -> tuple[JobSettings, str, list[str]]:
    """Return the profile with the site's settings filled in, the script's shebang, and warnings.

    The profile wins, and a warning names each unused setting.
    """
    found = dask_settings.changed_settings(_PREFIX)
    site = {name.removeprefix(_PREFIX): value for name, value in found.items() if value}
    given = set(profile.model_dump(exclude_defaults=True))
    taken: dict[str, Any] = {}
    unused: list[str] = []
    for name, key in _INHERITED.items():
        if name not in site or key in taken:
            continue
        own, values = listed(getattr(profile, key)), []
        for value in listed(site.pop(name)):
            checked = _checked(key, value, given)
            if checked is not None and key not in given:
                values.append(checked)
            elif checked not in own and not (key in given and key in _OPTIONS):
                reason = f", since cluster.{key} is set" if key in given else ""
                unused.append(f"`{value}` of {_described(name)}{reason}")
        if values:
            taken[key] = values[0] if key in _OPTIONS else tuple(values)
    shebang = _SHEBANG
    if re.fullmatch(r"#!.*\bbash\b.*", str(site.get("shebang"))):  # the script is written in bash
        shebang = site.pop("shebang")
    for name in site:
        if (counterpart := _COUNTERPARTS.get(name)) not in given:
            remedy = f", for which you can set cluster.{counterpart}" if counterpart else ""
            unused.append(_described(name) + remedy)
    settings, warnings = _without_duplicates(profile.model_copy(update=taken), given)
    if unused:
        warnings.append(f"These settings of dask-jobqueue are not used: {'; '.join(unused)}.")
    return settings, shebang, warnings


def _checked(key: str, value: Any, given: set[str]) -> Any:
    """Return a site's value as the profile would hold it, or None if it must not be used."""
    try:
        checked = TypeAdapter(_VALUE_TYPES[key]).validate_python(value)
    except ValidationError:
        return None
    reserved = [_LAYOUT, *(options for each, (_, options) in _OPTIONS.items() if each in given)]
    is_reserved = key == "extra_directives" and _directive_with("|".join(reserved), [checked])
    return None if is_reserved else checked


def _without_duplicates(settings: JobSettings, given: set[str]) -> tuple[JobSettings, list[str]]:
    """Leave out what an extra directive sets too: `sbatch` rejects two kinds of memory limit."""
    skipped, warnings = list(settings.skip_directives), []
    for key, (own, options) in _OPTIONS.items():
        directive = _directive_with(options, settings.extra_directives)
        if directive and own not in skipped:
            skipped.append(own)
            if key in given:
                warnings.append(f"cluster.{key} is not used: `{directive}` takes its place.")
    return settings.model_copy(update={"skip_directives": tuple(skipped)}), warnings


def _directive_with(options: str, directives: Iterable[str]) -> str | None:
    """Return the first directive with one of these options. A short one may touch its value."""
    words = (f"{each}([=\\s]|$)" if each.startswith("--") else each for each in options.split("|"))
    pattern = re.compile(rf"(^|\s)({'|'.join(words)})")
    return next(filter(pattern.search, directives), None)


def _described(name: str) -> str:
    return dask_settings.describe(_PREFIX + name)
