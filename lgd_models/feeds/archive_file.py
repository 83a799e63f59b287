"""The archive file: Parquet text under the source's headings, with each row's place in the source."""

import hashlib
import threading
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from lgd_models.feeds.columns import cells
from lgd_models.feeds.extract import BROKEN, PART, ROW, Origin
from lgd_models.values import Ints, name_key

STRETCH_ROWS, STRETCH_CELLS = 250_000, 6_000_000
"""About how much of a file is held at a time."""
# Opening a file takes time for each of its columns, so a wide one is opened once by each thread.
_WIDE = 50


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
                compression="zstd",
                compression_level=1,
                write_statistics=False,
                write_batch_size=65_536,
                max_rows_per_page=1_000_000,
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


class StoredRows:
    """Reads no more of an archive file than is asked for. Threads may share one that has a path."""

    def __init__(self, file: Path | IO[bytes]) -> None:
        self._file, self._open = file, threading.local()

    @cached_property
    def _metadata(self) -> pq.FileMetaData:
        return pq.read_metadata(self._file)

    @cached_property
    def _starts(self) -> Ints:
        """The first row of each row group, and then the number of rows."""
        groups = range(self._metadata.num_row_groups)
        return np.cumsum([0, *(self._metadata.row_group(group).num_rows for group in groups)])

    def stretches(self) -> list[range]:
        """The file in runs of whole row groups. An empty file has one."""
        size, cuts = min(STRETCH_ROWS, STRETCH_CELLS // self._metadata.num_columns), [0]
        for start in self._starts[1:-1].tolist():
            cuts += [start] * (start - cuts[-1] >= size)
        return list(map(range, cuts, [*cuts[1:], int(self._starts[-1])]))

    def read(self, rows: range, fields: list[str] | None = None, coded: Collection[str] = ()) -> pa.Table:
        """Some fields, or all. Those that are `coded` may come as a dictionary."""
        first = max(int(np.searchsorted(self._starts[:-1], rows.start, side="right")) - 1, 0)
        groups = list(range(first, int(np.searchsorted(self._starts, rows.stop))))
        file = self._opened(coded)
        table = file.read_row_groups(groups, fields, use_threads=False)
        return table.slice(rows.start - int(self._starts[first]), len(rows))

    def take(self, positions: Ints, field: str) -> pa.Array:
        groups = np.searchsorted(self._starts, positions, side="right") - 1
        order, file = np.argsort(groups, kind="stable"), self._opened(())
        pieces = [file.read_row_groups([], [field]).column(0).combine_chunks()]
        distinct, firsts = np.unique(groups[order], return_index=True)
        for group, own in zip(distinct.tolist(), np.split(positions[order], firsts[1:]), strict=False):
            column = file.read_row_group(group, [field], use_threads=False).column(0)
            pieces += column.take(own - self._starts[group]).chunks
        return pa.concat_arrays(pieces).take(np.argsort(order))

    def _opened(self, coded: Collection[str]) -> pq.ParquetFile:
        if self._metadata.num_columns <= _WIDE:
            return pq.ParquetFile(
                self._file, metadata=self._metadata, read_dictionary=list(coded), pre_buffer=False
            )
        if not hasattr(self._open, "file"):
            self._open.file = pq.ParquetFile(self._file, metadata=self._metadata, pre_buffer=False)
        return self._open.file


def stored_names(path: Path) -> list[str]:
    """The fields of an archive file, without the bookkeeping ones."""
    return [name for name in pq.read_schema(path).names if name not in (ROW, PART, BROKEN)]


def stored_batches(path: Path, rows: int | None = None) -> Iterator[tuple[int, pa.RecordBatch]]:
    """All of an archive file, each batch with the position of its first row."""
    start = 0
    with pq.ParquetFile(path, pre_buffer=False) as file:
        for batch in file.iter_batches(rows or 2**21 // len(file.schema_arrow), use_threads=False):
            yield start, batch
            start += len(batch)


def stored_fields(origins: dict[str, Origin], others: Iterable[str]) -> set[str]:
    headings = [origin.heading for origin in origins.values() if origin.heading]
    return {name_key(heading) for heading in (*headings, *others)}
