"""Alembic's entry point. `beatfold.store.db.schema` hands it a connection that is in a transaction."""

from alembic import context

from beatfold.store.db.tables import complete_metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=complete_metadata())
context.run_migrations()
