"""The fluid models that a case may name."""

from __future__ import annotations

from typing import Annotated, TypeAlias

from pydantic import Field

from hmmflow.case.fluids.alkane import Alkane
from hmmflow.case.fluids.carreau import Carreau
from hmmflow.case.fluids.chains import Chains
from hmmflow.case.fluids.dpd import DissipativeParticles
from hmmflow.case.fluids.herschel_bulkley import HerschelBulkley
from hmmflow.case.fluids.kob_andersen import KobAndersen
from hmmflow.case.fluids.lammps import Lammps
from hmmflow.case.fluids.lj import LennardJones
from hmmflow.case.fluids.mixture import Mixture
from hmmflow.case.fluids.newtonian import Newtonian
from hmmflow.case.fluids.power_law import PowerLaw
from hmmflow.case.fluids.python import PythonEngine
from hmmflow.case.fluids.solution import Solution
from hmmflow.case.fluids.suspension import Suspension
from hmmflow.case.fluids.table import Table
from hmmflow.case.fluids.viscoelastic import AnyViscoelastic
from hmmflow.case.fluids.wca import WCA

FluidSettings: TypeAlias = Annotated[
    WCA
    | LennardJones
    | Chains
    | Suspension
    | Solution
    | KobAndersen
    | DissipativeParticles
    | Mixture
    | Alkane
    | Lammps
    | PythonEngine
    | Newtonian
    | PowerLaw
    | Carreau
    | HerschelBulkley
    | Table
    | AnyViscoelastic,
    Field(discriminator="model"),
]
