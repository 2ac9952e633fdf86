"""Every kind of law that a store can hold."""

from __future__ import annotations

from hmmflow.closure.laws.analytic import CarreauLaw, HerschelBulkleyLaw, NewtonianLaw, OstwaldLaw
from hmmflow.closure.laws.base import StressLaw, part_of, with_states
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.learned import LearnedLaw
from hmmflow.closure.laws.states.given import GivenStates
from hmmflow.closure.laws.states.sampled import SampledStates
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.errors import StoreError
from hmmflow.records import Record

_READERS = {
    law.kind: law.from_record for law in (NewtonianLaw, OstwaldLaw, CarreauLaw, HerschelBulkleyLaw)
}


def law_from_record(record: Record) -> StressLaw:
    """The law whose `to_record` gave this record."""
    attributes = dict(record.attributes)
    if stored := attributes.pop("states", None):
        states = SampledStates if stored["kind"] == SampledStates.kind else GivenStates
        plain = law_from_record(Record(attributes, record.variables))
        return with_states(plain, states.from_record(part_of(record, "states")))
    kind = attributes.get("kind")
    if kind == FittedLaw.kind:
        return FittedLaw.from_record(record)
    if kind == ViscoelasticLaw.kind:
        is_learned = "provenance" in record.attributes
        return (LearnedLaw if is_learned else ViscoelasticLaw).from_record(record, law_from_record)
    if kind not in _READERS:
        raise StoreError(f"The stored stress law is of an unknown kind, {kind!r}. Upgrade hmmflow.")
    return _READERS[kind](record)
