"""The rows of model versions and of their events."""

from collections.abc import Mapping

import sqlalchemy as sa

from lgd_models.warehouse.tables import model_events, models


def last_number(connection: sa.Connection, name: str) -> int:
    """0 where the name has no version yet."""
    return connection.scalar(sa.select(sa.func.max(models.c.version)).where(models.c.name == name)) or 0


def add_version(connection: sa.Connection, row: Mapping[str, object]) -> None:
    connection.execute(models.insert().values(dict(row)))


def add_event(connection: sa.Connection, event: Mapping[str, object]) -> None:
    connection.execute(model_events.insert().values(dict(event)))


def versions(connection: sa.Connection) -> list[sa.RowMapping]:
    """By name and number."""
    rows = connection.execute(models.select()).mappings()
    return sorted(rows, key=lambda row: (row["name"], row["version"]))


def events(connection: sa.Connection) -> list[sa.RowMapping]:
    """In the order of their recording, without their ids."""
    recorded = sa.select(*(column for column in model_events.c if column.name != "event_id"))
    return list(connection.execute(recorded.order_by(model_events.c.event_id)).mappings())
