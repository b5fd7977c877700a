"""Alembic's entry point. `obhl.store.schema` supplies the connection and the transaction."""

from alembic import context

from obhl.store.tables import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    transactional_ddl=True,
)
context.run_migrations()
