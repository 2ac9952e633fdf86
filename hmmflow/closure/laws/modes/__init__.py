"""The models of a relaxation mode, one to a file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.modes.fene_p import FenePMode
from hmmflow.closure.laws.modes.giesekus import GiesekusMode
from hmmflow.closure.laws.modes.oldroyd_b import OldroydBMode
from hmmflow.closure.laws.modes.ptt import ExponentialPTTMode, LinearPTTMode

MODELS: dict[str, type[Mode]] = {
    each.model: each
    for each in (OldroydBMode, GiesekusMode, LinearPTTMode, ExponentialPTTMode, FenePMode)
}


def mode_as_json(mode: Mode) -> dict[str, Any]:
    return {"model": mode.model, **asdict(mode)}


def mode_from_json(stored: Mapping[str, Any]) -> Mode:
    return MODELS[stored["model"]](**{name: x for name, x in stored.items() if name != "model"})
