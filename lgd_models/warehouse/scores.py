"""Loads a run's scores. The views show none of them until the run is published."""

from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from lgd_models.warehouse import bulk, tables
from lgd_models.warehouse.connection import Warehouse

PROFILE = [name for name in tables.score_profiles.c.keys() if name not in ("run_id", "profile")]  # noqa: SIM118


def load(
    warehouse: Warehouse, run_id: int, as_of: date, shard: int, first_row: int, scores: pa.Table
) -> None:
    """Loads one shard whole or not at all, and only once however often it is asked.

    `first_row` is the number of rows in the shards before it.
    """
    rows, profiles = _split(scores, run_id, first_row)
    if warehouse.is_sqlite:
        with warehouse.write() as connection:
            if connection.exec_driver_sql(_claim(run_id, shard, len(rows), "")).rowcount:
                bulk.insert(connection, tables.score_profiles, profiles)
                bulk.insert(connection, tables.score_rows, rows)
        return

    from adbc_driver_postgresql import dbapi

    _attach_partition(warehouse, as_of)
    rows = rows.append_column("as_of_date", pa.repeat(pa.scalar(as_of), len(rows)))
    with warehouse.faults(), dbapi.connect(_libpq_uri(warehouse.url)) as session, session.cursor() as cursor:
        cursor.execute(f"{_claim(run_id, shard, len(rows), 'FOR SHARE')} RETURNING shard")
        if cursor.fetchall():
            cursor.adbc_ingest(
                tables.score_profiles.name, bulk.conform(profiles, tables.score_profiles), "append"
            )
            cursor.adbc_ingest(partition(as_of), bulk.conform(rows, tables.score_rows), "append")
        session.commit()


def loaded(connection: sa.Connection, run_id: int) -> dict[int, int]:
    """The rows that each loaded shard brought."""
    loads = tables.loads.c
    return dict(
        connection.execute(sa.select(loads.shard, loads.row_count).where(loads.run_id == run_id)).all()
    )


def delete(connection: sa.Connection, run_id: int, as_of: date) -> None:
    rows = tables.score_rows.delete().where(tables.score_rows.c.run_id == run_id)
    if connection.dialect.name != "sqlite":
        rows = rows.where(tables.score_rows.c.as_of_date == as_of)
    connection.execute(rows)
    for table in (tables.score_profiles, tables.loads):
        connection.execute(table.delete().where(table.c.run_id == run_id))


def analyze(warehouse: Warehouse, as_of: date) -> None:
    """Gives PostgreSQL's planner the new rows' statistics before the first reader comes."""
    if not warehouse.is_sqlite:
        with warehouse.write() as connection:
            connection.exec_driver_sql(f"ANALYZE {partition(as_of)} (as_of_date, run_id, profile)")
            connection.exec_driver_sql("ANALYZE (SKIP_LOCKED) lgd_score_profiles (run_id, profile)")


def partition(as_of: date) -> str:
    return f"lgd_score_rows_{as_of:%Y%m%d}"


def drop_partition(warehouse: Warehouse, as_of: date) -> None:
    """Drops all of a date's rows on PostgreSQL, without making a reader of another date wait."""
    name = partition(as_of)
    with warehouse.autocommit() as connection:
        pending = connection.scalar(
            sa.text("SELECT inhdetachpending FROM pg_inherits WHERE inhrelid = to_regclass(:name)"),
            {"name": name},
        )
        if pending is not None:
            how = "FINALIZE" if pending else "CONCURRENTLY"
            connection.exec_driver_sql(f"ALTER TABLE lgd_score_rows DETACH PARTITION {name} {how}")
        connection.exec_driver_sql(f"DROP TABLE IF EXISTS {name}")


def _claim(run_id: int, shard: int, rows: int, lock: str) -> str:
    """Inserts nothing where the shard is already loaded, or the run is no longer running."""
    return (
        f"INSERT INTO lgd_loads (run_id, shard, row_count) SELECT run_id, {shard:d}, {rows:d} FROM lgd_runs "
        f"WHERE run_id = {run_id:d} AND status = 'running' {lock} ON CONFLICT DO NOTHING"
    )


def _split(scores: pa.Table, run_id: int, first_row: int) -> tuple[pa.Table, pa.Table]:
    """Rows, and the few combinations of repeated values that they point to."""
    profile = np.zeros(len(scores), dtype=np.int64)
    for name in PROFILE:
        column = pc.dictionary_encode(scores[name]).combine_chunks()
        codes = column.indices.fill_null(-1).to_numpy().astype(np.int64) + 1
        combined = pa.array(profile * (len(column.dictionary) + 1) + codes)
        profile = combined.dictionary_encode().indices.to_numpy().astype(np.int64)
    example = np.zeros(profile.max(initial=-1) + 1, dtype=np.intp)
    example[profile] = np.arange(len(profile))

    def keyed(table: pa.Table, numbers: np.ndarray) -> pa.Table:
        table = table.append_column("run_id", pa.repeat(run_id, len(table)))
        return table.append_column("profile", pa.array(numbers + first_row))

    profiles = keyed(scores.select(PROFILE).take(example), np.arange(len(example)))
    return keyed(scores.drop_columns(PROFILE), profile), profiles


def _attach_partition(warehouse: Warehouse, as_of: date) -> None:
    # CREATE TABLE ... PARTITION OF would lock readers out of every date; ATTACH PARTITION does not.
    name = partition(as_of)
    with warehouse.write(lock="schema") as connection:
        if connection.scalar(sa.select(sa.func.to_regclass(name))) is None:
            connection.exec_driver_sql(f"CREATE TABLE {name} (LIKE lgd_score_rows)")
            connection.exec_driver_sql(
                f"ALTER TABLE lgd_score_rows ATTACH PARTITION {name} FOR VALUES IN ('{as_of}')"
            )


def _libpq_uri(url: sa.URL) -> str:
    from psycopg.conninfo import make_conninfo
    from sqlalchemy.dialects.postgresql.psycopg import dialect

    _, parameters = dialect().create_connect_args(url)  # type: ignore[no-untyped-call]
    return make_conninfo(
        **parameters, **({} if "client_encoding" in parameters else {"client_encoding": "UTF8"})
    )
