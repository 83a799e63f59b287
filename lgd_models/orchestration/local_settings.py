"""The `airflow_local_settings` of `lgd airflow`, whose database is SQLite."""

from typing import Any

import sqlalchemy as sa


def create_metadata_engine(
    sql_alchemy_conn: str, *, engine_args: dict[str, Any], connect_args: dict[str, Any]
) -> sa.Engine:
    engine = sa.create_engine(sql_alchemy_conn, connect_args=connect_args, **engine_args)
    sa.event.listen(engine, "savepoint", _lock_first)
    return engine


def _lock_first(connection: sa.Connection, _name: str | None) -> None:
    """Airflow creates a backfill's runs in savepoints that read and then write.

    If the scheduler writes in between, SQLite fails such a write at once, however long its timeout is.
    """
    sqlite: Any = connection.connection.driver_connection
    if not sqlite.in_transaction:
        connection.exec_driver_sql("BEGIN IMMEDIATE")
