"""Which rows belong to a study. It follows from the foreign keys, so a new table needs no entry here."""

from functools import cache
from uuid import UUID

from sqlalchemy import ColumnElement, ForeignKeyConstraint, Select, Table, select, tuple_, union

from beatfold.models.file import MODEL_SETTINGS
from beatfold.store.db.tables import complete_metadata, core

# They describe the deployment. An archive does not hold them, and a removal leaves them alone.
OF_THE_DEPLOYMENT = {
    *("tokens", "sessions", "audit_log", "gateways", "workers", "schema_revisions", "changes"),
    *("results_outbox", "verdict_counts", "tallies", "sample_stores", "sample_orphans", "recording_requests"),
}

# Studies share them. An archive holds the rows that its study uses, and a removal leaves them alone.
SHARED = ("models", "implants", "schedule_changes")

# An archive holds the containers themselves, wherever they were kept.
OF_SAMPLES = ("containers", "sample_objects")


@cache
def owned_tables() -> list[Table]:
    """`studies` and every table that leads to it by foreign keys, each after those that it refers to."""
    owned = [core.studies]
    for table in complete_metadata().sorted_tables:
        if table.name not in OF_THE_DEPLOYMENT and _links(table, owned):
            owned.append(table)
    return owned


def archived_tables() -> list[Table]:
    tables = complete_metadata().tables
    return [
        *(tables[name] for name in SHARED),
        *(each for each in owned_tables() if each.name not in OF_SAMPLES),
    ]


def rows_of(table: Table, study_id: str) -> ColumnElement[bool]:
    """The condition for the rows of an owned or shared table that go with this study."""
    if table is core.studies:
        return table.c.id == study_id
    if table.name in SHARED:
        return _shared_rows(table, study_id)

    conditions = [
        tuple_(*link.columns).in_(
            select(*(each.column for each in link.elements))
            .where(rows_of(link.referred_table, study_id))
            .correlate(None)
        )
        for link in _shortest_links(table)
    ]
    if len(conditions) == 1:
        return conditions[0]
    # With OR, Postgres would read the whole table.
    keys = table.primary_key.columns
    return tuple_(*keys).in_(union(*(select(*keys).where(each).correlate(None) for each in conditions)))


def recording_ids(study_id: str) -> Select[UUID]:
    return select(core.recordings.c.id).where(rows_of(core.recordings, study_id))


def _links(table: Table, owned: list[Table]) -> list[ForeignKeyConstraint]:
    """A row that would outlive the one that it refers to does not belong to it."""
    links = (link for link in table.foreign_key_constraints if link.ondelete != "SET NULL")
    found = [link for link in links if link.referred_table in owned and link.referred_table is not table]
    return sorted(found, key=lambda link: tuple(link.column_keys))


def _shortest_links(table: Table) -> list[ForeignKeyConstraint]:
    """A row that must name a recording goes with it, whichever of its analyses it names too."""
    links = _links(table, owned_tables())
    required = [link.referred_table for link in links if not any(column.nullable for column in link.columns)]
    return [link for link in links if not _links(link.referred_table, required)]


def _shared_rows(table: Table, study_id: str) -> ColumnElement[bool]:
    if table is core.models:
        named = (
            select(source.c.settings[name].astext).where(rows_of(source, study_id))
            for source in (core.studies, core.analyses)
            for name in MODEL_SETTINGS
        )
        return table.c.id.in_(union(*named))

    users = (core.assignments, core.recordings)
    serials = union(*(select(each.c.implant_serial).where(rows_of(each, study_id)) for each in users))
    return (table.c.serial if table is core.implants else table.c.implant_serial).in_(serials)
