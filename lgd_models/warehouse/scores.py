"""Loads a run's scores. The views show none of them until the run is published."""

from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from lgd_models.warehouse import bulk, tables
from lgd_models.warehouse.connection import Warehouse
from lgd_models.warehouse.score_tables import REPEATING, protection_rows, score_profiles, score_rows

_BY_DATE = (score_rows, protection_rows)
"""PostgreSQL has a partition of these for each date."""


def load(
    warehouse: Warehouse,
    run_id: int,
    as_of: date,
    shard: int,
    first_row: int,
    scores: pa.Table,
    protection: pa.Table | None = None,
) -> None:
    """Loads one shard whole or not at all, and only once however often it is asked.

    `first_row` is the number of rows in the shards before it.
    """
    rows, profiles = _split(scores, first_row)
    contents = {score_profiles: profiles, score_rows: rows}
    if protection is not None:
        contents[protection_rows] = protection.append_column("number", pa.array(np.arange(len(protection))))
    contents = {table: _with(content, "run_id", run_id) for table, content in contents.items()}
    if warehouse.is_sqlite:
        with warehouse.write() as connection:
            if connection.exec_driver_sql(_claim(run_id, shard, len(rows), "")).rowcount:
                for table, content in contents.items():
                    bulk.insert(connection, table, content)
        return

    from adbc_driver_postgresql import dbapi

    for table in contents.keys() & set(_BY_DATE):
        _attach_partition(warehouse, table, as_of)
        contents[table] = _with(contents[table], "as_of_date", as_of)
    with warehouse.faults(), dbapi.connect(_libpq_uri(warehouse.url)) as session, session.cursor() as cursor:
        cursor.execute(f"{_claim(run_id, shard, len(rows), 'FOR SHARE')} RETURNING shard")
        if cursor.fetchall():
            for table, content in contents.items():
                target = partition(as_of, table) if table in _BY_DATE else table.name
                cursor.adbc_ingest(target, bulk.conform(content, table), "append")
        session.commit()


def loaded(connection: sa.Connection, run_id: int) -> dict[int, int]:
    """The rows that each loaded shard brought."""
    loads = tables.loads.c
    return dict(
        connection.execute(sa.select(loads.shard, loads.row_count).where(loads.run_id == run_id)).all()
    )


def delete(connection: sa.Connection, run_id: int, as_of: date) -> None:
    for table in (*_BY_DATE, score_profiles, tables.loads):
        rows = table.delete().where(table.c.run_id == run_id)
        partitioned = table in _BY_DATE and connection.dialect.name != "sqlite"
        connection.execute(rows.where(table.c.as_of_date == as_of) if partitioned else rows)


def analyze(warehouse: Warehouse, as_of: date) -> None:
    """Gives PostgreSQL's planner the new rows' statistics before the first reader comes."""
    if not warehouse.is_sqlite:
        with warehouse.write() as connection:
            for table, columns in ((score_rows, "run_id, profile"), (protection_rows, "run_id")):
                if _exists(connection, partition(as_of, table)):
                    connection.exec_driver_sql(f"ANALYZE {partition(as_of, table)} (as_of_date, {columns})")
            connection.exec_driver_sql("ANALYZE (SKIP_LOCKED) lgd_score_profiles (run_id, profile)")


def partition(as_of: date, table: sa.Table = score_rows) -> str:
    return f"{table.name}_{as_of:%Y%m%d}"


def drop_partition(warehouse: Warehouse, as_of: date) -> None:
    """Drops all of a date's rows on PostgreSQL, without making a reader of another date wait."""
    with warehouse.autocommit() as connection:
        for table in _BY_DATE:
            name = partition(as_of, table)
            if (pending := _detach_pending(connection, name)) is not None:
                how = "FINALIZE" if pending else "CONCURRENTLY"
                connection.exec_driver_sql(f"ALTER TABLE {table.name} DETACH PARTITION {name} {how}")
            connection.exec_driver_sql(f"DROP TABLE IF EXISTS {name}")


def _claim(run_id: int, shard: int, rows: int, lock: str) -> str:
    """Inserts nothing where the shard is already loaded, or the run is no longer running."""
    return (
        f"INSERT INTO lgd_loads (run_id, shard, row_count) SELECT run_id, {shard:d}, {rows:d} FROM lgd_runs "
        f"WHERE run_id = {run_id:d} AND status = 'running' {lock} ON CONFLICT DO NOTHING"
    )


def _split(scores: pa.Table, first_row: int) -> tuple[pa.Table, pa.Table]:
    """Rows, and the few combinations of repeated values that they point to."""
    profile = np.zeros(len(scores), dtype=np.int64)
    for name in (name for name in REPEATING if scores[name].null_count < len(scores)):
        column = pc.dictionary_encode(scores[name]).combine_chunks()
        codes = column.indices.fill_null(-1).to_numpy().astype(np.int64) + 1
        combined = pa.array(profile * (len(column.dictionary) + 1) + codes)
        profile = combined.dictionary_encode().indices.to_numpy().astype(np.int64)
    example = np.zeros(profile.max(initial=-1) + 1, dtype=np.intp)
    example[profile] = np.arange(len(profile))
    profiles = scores.select(list(REPEATING)).take(example)
    return (
        scores.drop_columns(list(REPEATING)).append_column("profile", pa.array(profile + first_row)),
        profiles.append_column("profile", pa.array(np.arange(len(example)) + first_row)),
    )


def _with(rows: pa.Table, name: str, value: int | date) -> pa.Table:
    return rows.append_column(name, pa.repeat(value, len(rows)))


def _attach_partition(warehouse: Warehouse, table: sa.Table, as_of: date) -> None:
    """Also where an interrupted `lgd prune` left it detached, or half so: no reader would see its rows."""
    name = partition(as_of, table)
    with warehouse.write(lock="schema") as connection:
        if _detach_pending(connection, name):
            connection.exec_driver_sql(f"ALTER TABLE {table.name} DETACH PARTITION {name} FINALIZE")
        if _detach_pending(connection, name) is None:
            # CREATE TABLE ... PARTITION OF would lock readers out of every date; ATTACH PARTITION does not.
            connection.exec_driver_sql(f"CREATE TABLE IF NOT EXISTS {name} (LIKE {table.name})")
            connection.exec_driver_sql(
                f"ALTER TABLE {table.name} ATTACH PARTITION {name} FOR VALUES IN ('{as_of}')"
            )


def _detach_pending(connection: sa.Connection, name: str) -> bool | None:
    """None where the table is no partition, or is not there."""
    state = sa.text("SELECT inhdetachpending FROM pg_inherits WHERE inhrelid = to_regclass(:name)")
    pending: bool | None = connection.scalar(state, {"name": name})
    return pending


def _exists(connection: sa.Connection, name: str) -> bool:
    return connection.scalar(sa.select(sa.func.to_regclass(name))) is not None


def _libpq_uri(url: sa.URL) -> str:
    from psycopg.conninfo import make_conninfo

    _, parameters = url.set(drivername="postgresql+psycopg").get_dialect()().create_connect_args(url)
    return make_conninfo(
        **parameters, **({} if "client_encoding" in parameters else {"client_encoding": "UTF8"})
    )
