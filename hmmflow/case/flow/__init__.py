"""The kinds of flow that a case may name, one to a file."""

from __future__ import annotations

from typing import Annotated, TypeAlias

from pydantic import Field

from hmmflow.case.flow.cavity import Cavity
from hmmflow.case.flow.contraction import Contraction
from hmmflow.case.flow.couette import Couette
from hmmflow.case.flow.mesh import MeshFlow
from hmmflow.case.flow.pipe import Pipe
from hmmflow.case.flow.poiseuille import Poiseuille
from hmmflow.case.flow.slider import Slider

FlowSettings: TypeAlias = Annotated[
    Couette | Poiseuille | Pipe | Cavity | Contraction | Slider | MeshFlow,
    Field(discriminator="kind"),
]
