"""The kinds of cluster that a case may name."""

from __future__ import annotations

from typing import Annotated, TypeAlias

from pydantic import Field

from hmmflow.cluster.existing import Existing
from hmmflow.cluster.local import Local

ClusterSettings: TypeAlias = Annotated[Local | Existing, Field(discriminator="kind")]
