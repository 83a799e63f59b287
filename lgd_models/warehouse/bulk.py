"""Inserts an Arrow table inside the caller's transaction, without a statement for each row."""

import io
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import sqlalchemy as sa

SQLITE_MAX_PARAMETERS = 32_766
_ARROW_TYPES = {
    "BIGINT": pa.int64(),
    "BOOLEAN": pa.bool_(),
    "DATE": pa.date32(),
    "DOUBLE": pa.float64(),
    "INTEGER": pa.int32(),
    "TEXT": pa.string(),
}


def insert(connection: sa.Connection, table: sa.Table, rows: pa.Table) -> None:
    if not len(rows):
        return
    rows, quote = conform(rows, table), connection.dialect.identifier_preparer.quote_identifier
    target = f"{table.name} ({', '.join(map(quote, rows.column_names))})"
    driver: Any = connection.connection.driver_connection
    (_insert_values if connection.dialect.name == "sqlite" else _copy)(driver, target, rows)


def conform(rows: pa.Table, table: sa.Table) -> pa.Table:
    """`rows` in the table's own types. A column with no value at all is left out, which is quicker."""
    columns = {}
    for name in (name for name in rows.column_names if rows[name].null_count < len(rows) or not len(rows)):
        column = rows[name].cast(_ARROW_TYPES[str(table.c[name].type)])
        # PostgreSQL cannot store a NUL character, and both databases must give the same answers.
        if pa.types.is_string(column.type) and any(
            b"\0" in bytes(c.buffers()[2] or b"") for c in column.chunks
        ):
            column = pc.replace_substring(column, "\0", "\ufffd")
        columns[name] = column
    return pa.table(columns)


def _insert_values(driver: Any, target: str, rows: pa.Table) -> None:
    """Thousands of rows in each statement. ADBC is a little quicker, but brings a second copy of SQLite
    into the process, and two copies break each other's file locks."""
    width = rows.num_columns
    one_row = f"({','.join('?' * width)})"
    for batch in rows.combine_chunks().to_batches(SQLITE_MAX_PARAMETERS // width):
        values: list[Any] = [None] * (len(batch) * width)
        for position, column in enumerate(batch.columns):
            if column.null_count < len(column):
                values[position::width] = _python_values(column)
        driver.execute(f"INSERT INTO {target} VALUES {','.join([one_row] * len(batch))}", values)


def _python_values(column: pa.Array) -> Any:
    if pa.types.is_date(column.type):
        column = column.cast(pa.string())
    if column.null_count and pa.types.is_integer(column.type):
        return column.to_pylist()
    # An empty float becomes NaN, which SQLite stores as NULL.
    return column.to_numpy(zero_copy_only=False).tolist()


def _copy(driver: Any, target: str, rows: pa.Table) -> None:
    options = pyarrow.csv.WriteOptions(include_header=False)
    with (
        driver.cursor() as cursor,
        cursor.copy(f"COPY {target} FROM STDIN (FORMAT csv, ENCODING 'UTF8')") as copy,
    ):
        for batch in rows.to_batches(50_000):
            text = io.BytesIO()
            pyarrow.csv.write_csv(batch, text, options)
            copy.write(text.getvalue())
