"""`[md]`: how the molecules are simulated."""

from __future__ import annotations

from dataclasses import asdict, fields
from typing import Annotated, Any, Literal

from pydantic import Field

from hmmflow.errors import InputError
from hmmflow.md.schedule import PRECISE_BELOW
from hmmflow.md.thermostats import THERMOSTATS, Thermostat
from hmmflow.settings import Count, NonNegative, Positive, Section, Whole

_FOR_EVERY_ENGINE = (
    *("relax_time", "sample_time", "frame_interval"),
    *("replicas", "seed", "checkpoint_interval"),
)


class Box(Section):
    """The edges of the periodic box."""

    flow: Positive | None = None
    """Along the flow. Default: 10 in 3D, 20 in 2D."""
    gradient: Positive | None = None
    """Along the velocity gradient. Default: 10 in 3D, 20 in 2D."""
    vorticity: Positive | None = None
    """Across both, in 3D only. Default: 7.5."""


class MDSettings(Section):
    """The particle simulations. What is left out is chosen from the fluid and the shear rate."""

    box: Box | None = None
    """The periodic box, as in `{ flow = 10, gradient = 10, vorticity = 7.5 }`."""
    thermostat: Literal["isokinetic", "lowe-andersen", "configurational"] | None = None
    """`isokinetic` (the default) rescales velocities relative to the linear profile.
    `lowe-andersen` conserves momentum locally, and adds viscosity of its own. `configurational`
    assumes no profile, and so forms no strings at high rates."""
    collision_rate: Positive | None = None
    """For `lowe-andersen`: collisions of each close pair in unit time. Default: 10, and for
    molecules 10 a picosecond."""
    collision_radius: Positive | None = None
    """For `lowe-andersen`: pairs closer than this collide. Default: 2^(1/6) diameters."""
    time_step: Positive | None = None
    """Default: the longest whose bias is well under `closure.tolerance`."""
    inner_steps: Annotated[Count, Field(le=64)] | None = None
    """For molecules in the native engine: steps of the bonded forces in each time step. 1 turns
    the multiple time step off, for distant pairs too. Default: as many as the stiffest vibration
    needs."""
    relax_time: NonNegative | None = None
    """The time after shear starts that is left out of averages. Default: a few times the fluid's
    longest relaxation time, and less at high rates."""
    sample_time: Positive | None = None
    """The time that each replica is sampled for, after relaxing. Refinement may extend it."""
    block_time: Positive | None = None
    """The time that each stored average covers. Default: 2 in reduced units, or 2 ps."""
    frame_interval: Positive | None = None
    """Keep the particles' positions this often, for `hmmflow export` and `Result.structure`. It is
    rounded to whole blocks, and changes no trajectory. Stored samples that lack these frames are
    run again to take them. Default: only the last state is kept."""
    replicas: Annotated[Count, Field(le=1024)] = 4
    """Independent simulations at each shear rate."""
    seed: Whole = 1
    """The same seed gives the same samples."""
    checkpoint_interval: NonNegative = 60.0
    """Wall-clock seconds between checkpoints of a running sample."""


def thermostat_of(md: MDSettings, length: float = 1.0, time: float = 1.0) -> Thermostat:
    """Build the thermostat for an engine whose units are this `length` and `time` of the keys'."""
    kind = THERMOSTATS[md.thermostat or "isokinetic"]
    owners = {key.name: other for other in THERMOSTATS.values() for key in fields(other)}
    given = {key: getattr(md, key) for key in owners if getattr(md, key) is not None}
    for key in given:
        if owners[key] is not kind:
            raise InputError(
                f"The {kind.name} thermostat does not use it",
                f'Remove it, or set md.thermostat = "{owners[key].name}"',
                f"md.{key}",
            )
    factors = {"collision_rate": time, "collision_radius": 1 / length}
    return kind(**{key: factors[key] * value for key, value in given.items()})


def is_precise(md: MDSettings, tolerance: float) -> bool:
    """Return whether the tolerance shortens the automatic step or lengthens the relaxation."""
    return tolerance < PRECISE_BELOW and None in (md.time_step, md.relax_time)


def native_physics(
    md: MDSettings, tolerance: float, thermostat: Thermostat, version: int, *more_keys: str
) -> dict[str, Any]:
    """Return the part of a fluid's `physics` that describes the native engine's settings."""
    given = {key: getattr(md, key) for key in ("time_step", "block_time", "relax_time", *more_keys)}
    return {
        "engine": "hmmflow",
        "version": version,
        "thermostat": {"name": thermostat.name, **asdict(thermostat)},
        "precise": is_precise(md, tolerance),
        **{key: "automatic" if value is None else value for key, value in given.items()},
    }


def refuse_md_keys(md: MDSettings, remedy: str, allowed: tuple[str, ...] = ()) -> None:
    """Raise `InputError` for a key of [md] that the fluid's engine would ignore."""
    taken = (*allowed, *_FOR_EVERY_ENGINE)
    for key in md.model_dump(exclude_defaults=True):
        if key not in taken:
            problem = f"this fluid takes only {', '.join(taken)} from [md]"
            raise InputError(problem, f"Remove the key. {remedy}", f"md.{key}")
