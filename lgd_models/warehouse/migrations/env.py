"""Alembic runs this inside the transaction that `Warehouse.open` holds."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
