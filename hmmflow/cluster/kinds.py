"""The kinds of cluster that a case may name."""

from __future__ import annotations

from typing import Annotated, TypeAlias

from pydantic import Field

from hmmflow.cluster.existing import Existing
from hmmflow.cluster.local import Local
from hmmflow.cluster.slurm.allocation import Allocation
from hmmflow.cluster.slurm.kind import Slurm

ClusterSettings: TypeAlias = Annotated[
    Local | Slurm | Allocation | Existing, Field(discriminator="kind")
]
