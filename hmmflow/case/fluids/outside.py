"""What the fluids of outside simulators share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hmmflow.errors import InputError

if TYPE_CHECKING:
    from hmmflow.case.md import MDSettings

_FOR_EVERY_ENGINE = ("relax_time", "sample_time", "replicas", "seed", "checkpoint_interval")


def refuse_md_keys(md: MDSettings, remedy: str, but: tuple[str, ...] = ()) -> None:
    """Raise `InputError` for a key of [md] that this engine would ignore."""
    taken = (*but, *_FOR_EVERY_ENGINE)
    for key in md.model_dump(exclude_defaults=True):
        if key not in taken:
            problem = f"this fluid takes only {', '.join(taken)} from [md]"
            raise InputError(problem, f"Remove the key. {remedy}", f"md.{key}")
