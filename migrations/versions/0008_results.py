"""A study's light cycle, an event's treatment, and the feed of changes."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"
compatible_with = "0003"

_NOTE_CHANGE = """
CREATE FUNCTION note_change(of_study text, of_kind text, of_subject text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    -- The update also locks a row that is pending already, so that no reader numbers it before this commits.
    INSERT INTO changes (study, kind, subject) VALUES (of_study, of_kind, of_subject)
    ON CONFLICT (study, kind, subject) DO UPDATE SET pending = true;
END $$
"""

# For a table whose rows belong to an animal.
_NOTE_ROW = """
CREATE FUNCTION note_{kind}_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM note_change(study_id, '{kind}', coalesce(NEW.{key}, OLD.{key})::text)
    FROM animals WHERE id IN (NEW.animal_id, OLD.animal_id) ORDER BY study_id;
    RETURN NULL;
END $$
"""

# An animal that moves takes all that it has along. The lock is that of its history, which keeps a worker
# from adding a recording that neither this trigger nor the worker's own would give to the new study.
_NOTE_ANIMAL = """
CREATE FUNCTION note_animal_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM note_change(study, 'animal', id)
    FROM (VALUES (OLD.study_id, OLD.id), (NEW.study_id, NEW.id)) AS sides (study, id) WHERE id IS NOT NULL;

    IF NEW.study_id != OLD.study_id THEN
        PERFORM pg_advisory_xact_lock(1398034258, hashtext(NEW.id) & 1023);
        PERFORM note_change(study, kind, subject)
        FROM unnest(ARRAY[OLD.study_id, NEW.study_id]) AS study, (
            SELECT 'recording', recording_id::text FROM history WHERE animal_id = NEW.id
            UNION ALL SELECT 'alert', id::text FROM alerts WHERE animal_id = NEW.id
            UNION ALL SELECT 'event', id::text FROM events WHERE animal_id = NEW.id
        ) AS own (kind, subject);
    END IF;
    RETURN NULL;
END $$
"""

_OF_ANIMALS = {"history": ("recording", "recording_id"), "alerts": ("alert", "id"), "events": ("event", "id")}


def upgrade() -> None:
    op.create_table(
        "changes",
        sa.Column("study", sa.Text(), primary_key=True),
        sa.Column("kind", sa.Text(), primary_key=True),
        sa.Column("subject", sa.Text(), primary_key=True),
        sa.Column("pending", sa.Boolean(), server_default="true", nullable=False),
        sa.Column("position", sa.BigInteger()),
    )
    op.create_index(None, "changes", ["position"], postgresql_where=sa.text("position IS NOT NULL"))
    op.create_index(None, "changes", ["pending"], postgresql_where=sa.text("pending"))
    op.execute(_NOTE_CHANGE)
    op.execute(_NOTE_ANIMAL)
    for kind, key in _OF_ANIMALS.values():
        op.execute(_NOTE_ROW.format(kind=kind, key=key))

    op.add_column("studies", sa.Column("lights_on", sa.Time(), server_default="06:00", nullable=False))
    op.add_column("studies", sa.Column("lights_off", sa.Time(), server_default="18:00", nullable=False))
    op.add_column("events", sa.Column("treatment", sa.Text()))

    for table, (kind, _) in {"animals": ("animal", "id"), **_OF_ANIMALS}.items():
        run = f"EXECUTE FUNCTION note_{kind}_change()"
        op.execute(f"CREATE TRIGGER note_arrival AFTER INSERT OR DELETE ON {table} FOR EACH ROW {run}")
        op.execute(
            f"CREATE TRIGGER note_update AFTER UPDATE ON {table} FOR EACH ROW "
            f"WHEN (OLD IS DISTINCT FROM NEW) {run}"
        )
