"""What a run says of the memory that it learned: the JSON fields `closure.memory` and `audit`."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from hmmflow.closure.fit.memory.observations import QUANTITIES
from hmmflow.closure.laws.learned import LearnedLaw
from hmmflow.conditions import EXTENSIONS
from hmmflow.workflow.phases.training import Trainer

LARGE_MISFIT, LARGE_STEADY_MISFIT = 0.05, 0.1
LARGE_NOISE = 0.3
WIDE_BAND = 5.0
"""In tolerances."""


def fields(trainer: Trainer) -> dict[str, Any]:
    if not isinstance(law := trainer.law, LearnedLaw):
        note = "The fluid shows no memory to speak of at these rates, so its law has none."
        return {"memory": None, "notes": [note]}
    memory = {
        "model": law.modes[0].model,
        "modes": [asdict(each) for each in law.modes],
        "solvent_viscosity": float(law.viscosity(0.0)) - sum(each.viscosity for each in law.modes),
        "rivals": list(law.provenance.rivals),
        "misfits": dict(law.provenance.misfits),
        **{
            f"{kind}_rates": [each.rate for each in trainer.data.of(kind).measurements]
            for kind in EXTENSIONS
        },
    }
    if not (audits := trainer.ledger.audits):
        return {"memory": memory}
    last = audits[-1]
    audit = {
        "paths": sum(each in trainer.data.measurements for each in last.leads),
        "misfit": last.misfit,
        "noise": None if last.misfit is None else last.noise,
        "model_error": law.provenance.model_error,
        "earlier_misfits": [each.misfit for each in audits[:-1]],
        "half_width": trainer.path_half_width(),
    }
    return {"memory": memory, "audit": audit}


def warnings(trainer: Trainer, tolerance: float) -> list[str]:
    if not isinstance(law := trainer.law, LearnedLaw):
        return []
    misses = [
        f"{QUANTITIES[name]} by {share:.0%}"
        for name, share in law.provenance.misfits.items()
        if share > LARGE_STEADY_MISFIT and name != "replays"
    ]
    found = [
        f"No fitted model follows this fluid closely. The best, {law.provenance.title}, misses "
        f"{' and '.join(misses)} of the stress. The report shows where."
    ]
    return found * bool(misses) + (_of_audit(trainer, tolerance) if trainer.ledger.audits else [])


def _of_audit(trainer: Trainer, tolerance: float) -> list[str]:
    last, half_width, found = trainer.ledger.audits[-1], trainer.path_half_width(), []
    if half_width is None:  # nothing flows
        return []
    if last.misfit is None:
        found.append(
            f"The law was not checked in this flow, since {trainer.why_unaudited()}. Its errors "
            "include only how far its model is from the steady samples."
        )
    elif last.noise <= LARGE_NOISE and last.exceeds(max(LARGE_MISFIT, tolerance)):
        found.append(
            f"Along the flow's path lines the law misses the MD's stress by {last.excess:.0%} "
            "beyond the noise: no fit did better. A steady flow's errors "
            "include that; an unsteady flow may be off by as much."
        )
    elif last.noise > LARGE_NOISE:
        found.append(
            f"The audit says little: the MD's noise along the path lines is {last.noise:.0%} of "
            f"their stress. {trainer.fluid.box_advice()}, or raise md.replicas."
        )
    if half_width > WIDE_BAND * tolerance:
        found.append(
            f"The law's stress along the flow's path lines is known only to ±{half_width:.0%} "
            "(95%). Raise closure.budget, unless it is the model that limits it (closure.audit)."
        )
    return found
