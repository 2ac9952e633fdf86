"""The command that shows what would be submitted to SLURM."""

from __future__ import annotations

from hmmflow.cli import options
from hmmflow.cli.options import CaseFile, Cluster, Json, Settings, Store
from hmmflow.cli.output import replying
from hmmflow.errors import InputError


def job_script(
    case: CaseFile,
    store: Store = None,
    settings: Settings = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Print the script of a SLURM worker job. Submits nothing."""
    from hmmflow.api import default_store
    from hmmflow.case.load import Draft
    from hmmflow.cluster.slurm.kind import Slurm

    with replying(as_json) as reply:
        draft = Draft.read(case).changed(options.overrides(settings), cluster)
        kind = draft.validated().cluster
        with draft.blamed():
            if not isinstance(kind, Slurm):
                remedy = 'Set kind = "slurm", or name a site profile with --cluster'
                raise InputError(f'"{kind.kind}" submits no jobs', remedy, "cluster.kind")
            script = kind.job_script((store or default_store(draft)).expanduser().absolute())
        reply.fields, reply.text = {"script": script}, script.rstrip()
