"""Alembic migrations. A revision is the four digits that its file name starts with."""
