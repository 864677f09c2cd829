"""What a paper must state of a study beside its results: how it was analysed, and what was left out."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, func, select

from beatfold.store.db.tables.core import analyses, animals, recordings
from beatfold.store.db.tables.history import history, overrides

Rows = list[Row[*tuple[Any, ...]]]

MAX_LISTED = 200  # recordings of one kind of exclusion; all are counted


@dataclass(frozen=True)
class Provenance:
    first_at: datetime | None
    last_at: datetime | None
    received: int
    simulated: int
    uncertain: int
    retimed: int
    moved: int
    conflicts: int
    analysed_as: Rows  # method, version, settings, total
    rejections: Rows  # stage, reason, total
    findings: Rows  # animal, kind, total, first_at
    withdrawn: Rows  # animal, recorded_at, cause, reason, by, total
    overridden: Rows  # animal, recorded_at, accepted, reason, by, total


def of_study(connection: Connection, study_id: str) -> Provenance:
    members = list(connection.scalars(select(animals.c.id).where(animals.c.study_id == study_id)))
    in_study, total = history.c.animal_id.in_(members), func.count().label("total")
    all_listed = func.count().over().label("total")

    counts = select(
        func.min(recordings.c.recorded_at),
        func.max(recordings.c.recorded_at),
        func.count(),
        func.count().filter(recordings.c.simulated),
        func.count().filter(recordings.c.time_uncertain),
        func.count(recordings.c.original_recorded_at),
        func.count().filter(recordings.c.moved),
        func.count().filter(recordings.c.conflict),
    ).where(recordings.c.animal_id.in_(members))

    way = analyses.c["method", "version", "settings"]
    analysed_as = select(*way, total).join_from(history, analyses, history.c.analysis_id == analyses.c.id)

    why = history.c["stage", "reason"]
    rejections = select(*why, total).where(in_study, ~history.c.accepted).group_by(*why)

    kinds = select(
        history.c.animal_id.label("animal"),
        func.jsonb_object_keys(history.c.findings).label("kind"),
        history.c.recorded_at,
    ).where(in_study)
    found = kinds.subquery()
    findings = select(*found.c["animal", "kind"], total, func.min(found.c.recorded_at).label("first_at"))

    withdrawn = select(
        recordings.c.withdrawn_from.label("animal"),
        recordings.c.recorded_at,
        recordings.c.withdrawn_cause.label("cause"),
        recordings.c.withdrawn_reason.label("reason"),
        recordings.c.withdrawn_by.label("by"),
        all_listed,
    ).where(recordings.c.withdrawn_from.in_(members))

    overridden = select(
        history.c.animal_id.label("animal"),
        history.c.recorded_at,
        *overrides.c["accepted", "reason"],
        overrides.c.made_by.label("by"),
        all_listed,
    ).join_from(history, overrides, overrides.c.recording_id == history.c.recording_id)

    queries = (
        analysed_as.where(in_study).group_by(*way).order_by(total.desc()),
        rejections.order_by(total.desc(), *why),
        findings.group_by(*found.c["animal", "kind"]).order_by(*found.c["animal", "kind"]),
        withdrawn.order_by("animal", "recorded_at").limit(MAX_LISTED),
        overridden.where(in_study, history.c.overridden).order_by("animal", "recorded_at").limit(MAX_LISTED),
    )
    parts: list[Any] = [
        *connection.execute(counts).one(),
        *(connection.execute(query).all() for query in queries),
    ]
    return Provenance(*parts)
