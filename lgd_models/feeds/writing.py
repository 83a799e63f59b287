"""Writes tables into an archive file as they stream by, and hashes what they hold."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lgd_models.feeds import cells, limits
from lgd_models.feeds.extract import BROKEN, PART, ROW, Origin, Part
from lgd_models.feeds.source import Batch, Request, Table
from lgd_models.values import Mask, name_key


def archive_schema(fields: Iterable[str]) -> pa.Schema:
    own = [(ROW, pa.int64()), (PART, pa.int32()), (BROKEN, pa.bool_())]
    return pa.schema([*((field, pa.string()) for field in sorted(fields)), *own])


class RowsFile:
    """A Parquet file of text, with a hash of its values that does not depend on how they were batched."""

    def __init__(self, path: Path, fields: Iterable[str]) -> None:
        self.path, self.schema, self.rows = path, archive_schema(fields), 0
        self._hashes = {name: (hashlib.sha256(), hashlib.sha256()) for name in self.schema.names[:-3]}
        self._broken = hashlib.sha256()
        self._writer: pq.ParquetWriter | None = None

    def write(self, batch: pa.RecordBatch) -> None:
        if self._writer is None:
            # A dictionary of identifiers or amounts costs time and saves nothing.
            sample = batch[:2000]
            repetitive = [name for name in self._hashes if 4 * len(sample[name].unique()) < len(sample)]
            self._writer = pq.ParquetWriter(
                self.path,
                self.schema,
                use_dictionary=[*repetitive, PART],
                column_encoding={ROW: "DELTA_BINARY_PACKED"},
                compression="lz4",
                write_statistics=False,
            )
        if not len(batch):
            return
        self._writer.write_batch(batch)
        self.rows += len(batch)
        self._broken.update(cells.mask(batch[BROKEN]).data)
        for name, (lengths, text) in self._hashes.items():
            column = batch[name]
            offsets = np.frombuffer(column.buffers()[1], np.int32, len(column) + 1, 4 * column.offset)
            lengths.update(np.diff(offsets).data)
            text.update(column.buffers()[2][int(offsets[0]) : int(offsets[-1])])

    def sha256(self) -> str:
        parts = [f"{name} {a.hexdigest()} {b.hexdigest()}" for name, (a, b) in self._hashes.items()]
        return hashlib.sha256("\n".join([*parts, self._broken.hexdigest()]).encode()).hexdigest()

    def __enter__(self) -> "RowsFile":
        return self

    def __exit__(self, *raised: object) -> None:
        if self._writer is None:
            self.write(pa.RecordBatch.from_pylist([], self.schema))
        if self._writer is not None:
            self._writer.close()


def stored_fields(origins: dict[str, Origin], where: Iterable[str]) -> set[str]:
    headings = [origin.heading for origin in origins.values() if origin.heading]
    return {name_key(heading) for heading in (*headings, *where)}


def copy_table(table: Table, part: int, origins: dict[str, Origin], request: Request, file: RowsFile) -> Part:
    """Appends a table's rows, without the empty ones and any repeat of the header."""
    keys = [name_key(heading) for heading in table.headings]
    positions = [keys.index(field) for field in file.schema.names[:-3]]
    worded = {name_key(o.heading) for o in origins.values() if o.heading and o.kind in ("id", "code", "text")}
    # Typed numbers are written with the configured mark, since that is how they will be read.
    marks = ["." if keys[n] in worded else request.settings.decimal or "." for n in positions]
    rows_before = file.rows
    for batch in table.batches:
        columns = [cells.as_text(batch.columns[n], mark) for n, mark in zip(positions, marks, strict=True)]
        broken = np.zeros(len(batch.columns[0]), bool) if batch.broken is None else batch.broken
        void = _void_rows(columns, [table.headings[n] for n in positions], batch, table) & ~broken
        if void.any():
            columns, broken = [column.filter(~void) for column in columns], broken[~void]
        rows = np.arange(file.rows + 1, file.rows + len(broken) + 1)
        for n, column in zip(positions, columns, strict=True):
            _check_lengths(column, table, n, file.rows - rows_before, request)
        own = [rows, np.full(len(rows), part, np.int32), broken]
        file.write(pa.record_batch([*map(_empty_as_null, columns), *own], schema=file.schema))
    return Part(label=table.label, form=table.form, point=table.point, rows_before=rows_before)


def _empty_as_null(column: pa.Array) -> pa.Array:
    if pc.min(pc.binary_length(column)).as_py() != 0:
        return column
    return pc.if_else(pc.equal(column, ""), cells.NOTHING, column)


def _void_rows(columns: Sequence[pa.Array], headings: Sequence[str], batch: Batch, table: Table) -> Mask:
    size = len(batch.columns[0])
    # In a table of one column, an empty line is a row with an empty value.
    if not columns or len(table.headings) == 1:
        return np.zeros(size, bool)
    fullest = sorted(range(len(columns)), key=lambda n: columns[n].null_count)
    empty, header = np.ones(size, bool), np.full(size, len(columns) > 1)
    for n in fullest:
        rows = np.flatnonzero(empty | header)
        if not len(rows):
            break
        text = pc.utf8_trim(columns[n] if len(rows) == size else columns[n].take(rows), cells.BLANKS)
        empty[rows] &= ~cells.mask(pc.not_equal(text, ""))
        header[rows] &= cells.mask(pc.equal(text, headings[n]))
    return empty | header


def _check_lengths(column: pa.Array, table: Table, position: int, rows_before: int, request: Request) -> None:
    lengths = pc.binary_length(column)
    if (longest := pc.max(lengths).as_py() or 0) > limits.FIELD_BYTES:
        row = rows_before + pc.index(lengths, longest).as_py() + 1
        raise request.blocked(
            "limit",
            f"{table.label}, row {row}, column {table.headings[position]}: a field of {longest:,} bytes is "
            f"over the limit of {limits.FIELD_BYTES:,}. Shorten it, or leave the column out.",
            row,
        )


def kept_batches(path: Path, keep: Mask) -> Iterator[pa.RecordBatch]:
    """The rows of an archive file that `keep` marks."""
    start = 0
    with pq.ParquetFile(path, pre_buffer=False) as file:
        for batch in file.iter_batches(max(2**21 // len(file.schema_arrow), 1)):
            yield batch.filter(keep[start : start + len(batch)])
            start += len(batch)
