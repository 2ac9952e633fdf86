"""Every kind of law that a store can hold."""

from __future__ import annotations

from hmmflow.closure.laws.analytic import CarreauLaw, NewtonianLaw, OstwaldLaw
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.learned import LearnedLaw
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.errors import StoreError
from hmmflow.records import Record

_READERS = {law.kind: law.from_record for law in (NewtonianLaw, OstwaldLaw, CarreauLaw)}


def law_from_record(record: Record) -> StressLaw:
    """The law whose `to_record` gave this record."""
    kind = record.attributes.get("kind")
    if kind == FittedLaw.kind:
        return FittedLaw.from_record(record)
    if kind == ViscoelasticLaw.kind:
        is_learned = "provenance" in record.attributes
        return (LearnedLaw if is_learned else ViscoelasticLaw).from_record(record, law_from_record)
    if kind not in _READERS:
        raise StoreError(f"The stored stress law is of an unknown kind, {kind!r}. Upgrade hmmflow.")
    return _READERS[kind](record)
