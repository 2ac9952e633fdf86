"""The keys that say which jobs to submit, with their values put as `sbatch` reads them."""

from __future__ import annotations

import datetime
import math
import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hmmflow.cluster.slurm.network import Networked
from hmmflow.errors import InputError
from hmmflow.settings import Count, OneOrMany, Positive

SKIPPABLE = {
    "job-name": "-J",
    "partition": "-p",
    "account": "-A",
    "ntasks": "-n",
    "cpus-per-task": "--cpus-per-task=",
    "mem": "--mem=",
    "time": "-t",
    "no-requeue": "--no-requeue",
}
"""The directives that hmmflow writes, by their long names, and how each line starts."""

_RESERVED = re.compile(r"(^|\s)(--(output|error|array|wait|wrap)([=\s]|$)|-[oeaW])")
_MEBIBYTES = {"k": 2**-10, "m": 1, "g": 2**10, "t": 2**20}
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


def quoted(text: str) -> str:
    """One word of an #SBATCH line, whose quoting is not the shell's."""
    if re.fullmatch(r"[\w@%+=:,./-]+", text):
        return text
    return '"{}"'.format(re.sub(r'(["\\])', r"\\\1", text))


def _memory(value: Any) -> str:
    found = re.fullmatch(r"(\d{1,9}\.?\d*)\s*([kmgt])(i?b)?", str(value).strip().lower())
    if not found or not float(found[1]):
        raise ValueError('should be an amount with its unit, such as "16GB"')
    mebibytes = math.ceil(float(found[1]) * _MEBIBYTES[found[2]])
    return f"{mebibytes}M" if mebibytes % 1024 else f"{mebibytes // 1024}G"


def _walltime(value: Any) -> str:
    text = f"{value:%H:%M:%S}" if isinstance(value, datetime.time) else str(value).strip().lower()
    seconds = 0.0
    if found := re.fullmatch(r"(\d{1,9}\.?\d*)\s*(d|days?|h|hours?|m|min|minutes?|s)", text):
        seconds = float(found[1]) * _SECONDS[found[2][0]]
    elif re.fullmatch(r"(\d{1,4}-)?\d{1,9}(:[0-5]?\d){0,2}", text):
        units = "dhms" if "-" in text else "hms" if text.count(":") == 2 else "ms"
        parts = zip(re.split("[-:]", text), units, strict=False)
        seconds = sum(int(part) * _SECONDS[unit] for part, unit in parts)
    if not seconds:
        raise ValueError('should be a duration such as "04:00:00", "2-12:00:00" or "90min"')
    minutes, second = divmod(math.ceil(seconds), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{second:02d}"


def _one_line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("should be one line of text")
    return text


def _directive(text: str) -> str:
    text = _one_line(text).strip().removeprefix("#SBATCH").strip()
    if not text.startswith("-"):
        raise ValueError('should be an option of sbatch, such as "--qos=long"')
    if _RESERVED.search(text):
        raise ValueError(
            f"`{text}` would hide jobs or their logs from hmmflow. For the logs set "
            "cluster.log_directory"
        )
    return text


def _skipped(text: str) -> str:
    word = text.strip().partition("=")[0]
    for name, start in SKIPPABLE.items():
        if word.lstrip("-") == name or word == start:
            return f"--{name}"
    raise ValueError(f"should be one of {', '.join(f'--{name}' for name in SKIPPABLE)}")


Memory = Annotated[str, BeforeValidator(_memory)]
Walltime = Annotated[str, BeforeValidator(_walltime)]
Name = Annotated[
    str,
    BeforeValidator(lambda value: str(value) if type(value) is int else value),
    AfterValidator(_one_line),
]
Directive = Annotated[str, AfterValidator(_directive)]
Skipped = Annotated[str, AfterValidator(_skipped)]


class JobSettings(Networked):
    jobs: Annotated[Count, Field(le=10_000)] = 1
    """The jobs to keep in the queue; with `adaptive`, the most. One that ends is replaced."""
    cores: Annotated[Count, Field(le=1024)] = 4
    """The cores of each job, all on one node."""
    memory: Memory | None = None
    """The memory of each job, such as `"16GB"`. Default: 1 GB a core."""
    walltime: Walltime = "01:00:00"
    """The time limit of each job. Samples that outlast it continue in the next job."""
    queue: Name | None = None
    """The partition. Default: the site's."""
    account: Name | None = None
    """The account to charge. Default: yours."""
    adaptive: bool = False
    """Hold only as many jobs as there are samples for, and none while the flow is solved."""
    idle_timeout: Positive = 60.0
    """With `adaptive`: the seconds after which a job that is not needed is given back."""
    extra_directives: OneOrMany[Directive] = ()
    """More options for `sbatch`, such as `["--qos=long"]`."""
    skip_directives: OneOrMany[Skipped] = ()
    """Options of hmmflow's own that the site refuses, such as `["--mem"]`."""
    prologue: OneOrMany[str] = ()
    """Shell commands that each job runs first, such as `["module load python"]`."""

    @property
    def workers_in_a_job(self) -> int:
        return self.cores // (self.threads or 1)

    @model_validator(mode="after")
    def _holds_a_worker(self) -> Self:
        if not self.workers_in_a_job:
            problem = f"{self.threads} is more than a job's {self.cores} cores"
            raise InputError(problem, "Lower it, or raise cluster.cores", "cluster.threads")
        return self
