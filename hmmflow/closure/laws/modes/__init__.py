"""The models of a relaxation mode. Each has a file in this package, which `_FILES` lists."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

from hmmflow.closure.laws.modes.base import Mode

_FILES = ("oldroyd_b", "giesekus", "ptt", "fene_p")
"""The order is that of the case reference. Among equally good fits the earlier model is taken."""


def _models_in(module: ModuleType) -> list[type[Mode]]:
    classes = (each for each in vars(module).values() if isinstance(each, type))
    return [each for each in classes if issubclass(each, Mode) and each is not Mode]


MODELS = {
    each.model: each for name in _FILES for each in _models_in(import_module(f"{__name__}.{name}"))
}


def mode_as_json(mode: Mode) -> dict[str, Any]:
    return {"model": mode.model, **mode.as_json()}


def mode_from_json(stored: Mapping[str, Any]) -> Mode:
    model = MODELS[stored["model"]]
    if named := stored.get("parameters"):
        parameters = tuple(named[each.key] for each in model.keys)
    else:
        parameters = (stored["parameter"],)
    slip = stored.get("slip", 0.0)
    return model(stored["viscosity"], stored["relaxation_time"], parameters, slip)
