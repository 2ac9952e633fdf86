"""The models of a relaxation mode, one to a file."""

from __future__ import annotations

from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.modes.fene_p import FenePMode
from hmmflow.closure.laws.modes.giesekus import GiesekusMode
from hmmflow.closure.laws.modes.oldroyd_b import OldroydBMode
from hmmflow.closure.laws.modes.ptt import ExponentialPTTMode, LinearPTTMode

MODELS: dict[str, type[Mode]] = {
    each.model: each
    for each in (OldroydBMode, GiesekusMode, LinearPTTMode, ExponentialPTTMode, FenePMode)
}
