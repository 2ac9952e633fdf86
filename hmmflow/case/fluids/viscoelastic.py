"""The fluids with memory. Each model in `closure.laws.modes` gets its settings from here."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, Union

import numpy as np
from pydantic import Field, create_model, model_validator

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.given import GivenFluid
from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.closure.laws.modes import MODELS
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.modes.ptt import ExponentialPTTMode, LinearPTTMode
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.errors import InputError
from hmmflow.settings import NonNegative, Number, OneOrMany, Positive


class Viscoelastic(GivenFluid):
    """Relaxation modes of one model, in a Newtonian solvent."""

    mode_type: ClassVar[type[Mode]]
    if TYPE_CHECKING:
        model: str

    solvent_viscosity: NonNegative = 0.0
    """The part of the viscosity that has no memory. 0 for a melt."""
    viscosity: Annotated[OneOrMany[Positive], Field(min_length=1)]
    """The polymer's viscosity at rest: a number, or a list with one for each mode."""
    relaxation_time: Annotated[OneOrMany[Positive], Field(min_length=1)]
    """λ of each mode."""

    @model_validator(mode="after")
    def _has_one_value_for_each_mode(self) -> Self:
        count = len(self.viscosity)
        modes = f"fluid.viscosity has {count} mode{'s' if count > 1 else ''}"
        if len(self.relaxation_time) != count:
            problem = f"{modes}, but this has {len(self.relaxation_time)}"
            raise InputError(problem, "Give both for each mode", "fluid.relaxation_time")
        for key, *_ in self.mode_type.keys:
            if (given := len(getattr(self, key))) not in (1, count):
                problem = f"{modes}, but this has {given} values"
                raise InputError(problem, "Give one number, or one for each mode", f"fluid.{key}")
        return self

    def law(self, closure: ClosureSettings) -> ViscoelasticLaw:
        columns = [getattr(self, each.key) for each in self.mode_type.keys] or [0.0]
        rows = np.transpose(np.broadcast_arrays(self.viscosity, self.relaxation_time, *columns))
        modes = tuple(self.mode_type(eta, time, tuple(rest)) for eta, time, *rest in rows.tolist())
        solvent = NewtonianLaw(self.solvent_viscosity) if self.solvent_viscosity else None
        return ViscoelasticLaw(modes, solvent)

    def cautions(self) -> list[str]:
        keys = [
            k.key for k in self.mode_type.keys if max(getattr(self, k.key)) > k.stress_peaks_above
        ]
        if not keys:
            return []
        rates = np.geomspace(0.1 / max(self.relaxation_time), 1e3 / min(self.relaxation_time), 300)
        falling = rates[self.law(ClosureSettings()).tangent(rates) < 0]
        return [
            f"The steady shear stress falls with the rate from about {rate:.3g} on, so a flow that "
            f"reaches it may form shear bands. Lower fluid.{keys[0]}, or add solvent."
            for rate in falling[:1]
        ]


def _settings_of(mode: type[Mode]) -> Any:
    """Make the settings class of a model, with a key for each of its non-linear parameters."""
    name, summary = mode.__name__.removesuffix("Mode"), (mode.__doc__ or "").split("\n\n")[0]
    fields: dict[str, Any] = {
        "mode_type": (ClassVar[type[Mode]], mode),
        "model": (Literal[mode.model], Field(mode.model, description=summary)),
    }
    for key, description, bounds, peak in mode.keys:
        text = f"{description}: a number, or one for each mode."
        if peak < np.inf:
            text += f" Above {peak:g} a mode's shear stress peaks."
        number = Annotated[Number, Field(**bounds)]
        fields[key] = OneOrMany[number], Field(description=text)
    settings = create_model(name, __base__=Viscoelastic, __doc__=summary, **fields)
    globals()[name] = settings  # so that a case can be pickled
    return settings


class PhanThienTanner(_settings_of(LinearPTTMode)):  # type: ignore[misc]
    """A fluid with memory whose modes relax faster the higher the trace of their stress is."""

    exponential: bool = False
    """Relax at exp(ε tr s)/λ, in place of (1 + ε tr s)/λ."""

    @property
    def mode_type(self) -> type[Mode]:
        return ExponentialPTTMode if self.exponential else LinearPTTMode


if TYPE_CHECKING:
    AnyViscoelastic = Viscoelastic
else:
    _WITH_MORE_KEYS = dict.fromkeys((LinearPTTMode, ExponentialPTTMode), PhanThienTanner)
    AnyViscoelastic = Union[*(_WITH_MORE_KEYS.get(m) or _settings_of(m) for m in MODELS.values())]
