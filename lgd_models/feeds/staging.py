"""Copies the tables of a source into one archive file, every row as it was found."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.feeds.archive import Archive
from lgd_models.feeds.archive_file import RowsFile, stored_fields
from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.headers import match_columns
from lgd_models.feeds.extract import Extract, Origin, Part
from lgd_models.feeds.rows.delta import with_marker
from lgd_models.feeds.rows.totals import Watch, find_totals
from lgd_models.feeds.schema import Feed
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.table import Request, SourceTable
from lgd_models.values import Mask, name_key


@dataclass(frozen=True)
class StagedRows:
    """All the rows of a source, and which of them are totals rows."""

    archive: Archive
    totals: Mask

    @property
    def extract(self) -> Extract:
        return self.archive.extract

    def having(self, **fields: object) -> "StagedRows":
        return StagedRows(Archive(self.archive.folder, self.extract.model_copy(update=fields)), self.totals)


def stage(
    tables: Iterator[SourceTable],
    feed: Feed,
    request: Request,
    source: str,
    folder: Path,
    expected: list[str],
) -> StagedRows:
    first = next(tables)
    name, settings = request.feed, with_marker(request.settings, first.headings)
    origins = match_columns(name, feed, settings, first.label, first.headings, expected)
    fields = stored_fields(origins, settings.where)
    watch = Watch(feed, origins)
    parts: list[Part] = []
    with RowsFile(folder / f"{name}.parquet", fields) as file:
        for table in chain([first], tables):
            if parts:
                others = match_columns(name, feed, settings, table.label, table.headings, ())
                _check_alike(first.label, origins, table.label, others, request)
            parts.append(
                Part(
                    label=table.label,
                    form=table.form,
                    point=table.point,
                    line_end=table.line_end,
                    rows_before=file.rows,
                )
            )
            for batch in _as_stored(table, len(parts) - 1, origins, feed, request, file):
                watch.see(batch)
                file.write(batch)
    extract = Extract(
        feed=name,
        source=source,
        content_sha256=file.sha256(),
        rows_read=file.rows,
        rows=file.rows,
        columns=origins,
        unused=[heading for heading in first.headings if heading and name_key(heading) not in fields],
        parts=parts,
        decimal=settings.decimal,
        date_order=settings.date_order,
        notes=request.notes,
    )
    archive = Archive(folder, extract)
    totals, findings = find_totals(archive, feed, watch)
    return StagedRows(archive, totals).having(findings=findings)


def _check_alike(
    label: str, origins: dict[str, Origin], other: str, others: dict[str, Origin], request: Request
) -> None:
    """Files may order their columns freely, but a column that one lacks would read as empty."""
    for has, some, lacks, rest in ((label, origins, other, others), (other, others, label, origins)):
        known = {(name_key(name), origin.repeated) for name, origin in rest.items()}
        for name, origin in some.items():
            if (name_key(name), origin.repeated) not in known:
                said = (
                    f'{lacks} has no column "{origin.heading}" as {has} has. Give all files the same columns.'
                )
                raise request.blocked("missing_column", said)


def _as_stored(
    table: SourceTable, part: int, origins: dict[str, Origin], feed: Feed, request: Request, file: RowsFile
) -> Iterator[pa.RecordBatch]:
    """A table's rows as text, numbered, without the empty ones, the header's underline or its repeats."""
    by_key = {name_key(heading): n for n, heading in reversed(list(enumerate(table.headings)))}
    fields = file.schema.names[:-3]
    headings = [table.headings[by_key[field]] for field in fields]
    worded = {name_key(o.heading) for o in origins.values() if o.heading and o.kind in ("id", "code", "text")}
    # Typed numbers are written with the configured mark, since that is how they will be read.
    marks = {field: "." if field in worded else request.settings.decimal or "." for field in fields}
    rows_before, key = file.rows, origins[feed.key].heading if feed.key in origins else None
    for batch in table.batches if fields else ():
        columns = [cells.as_text(batch.columns[by_key[field]], marks[field]) for field in fields]
        broken = np.zeros(len(columns[0]), bool) if batch.broken is None else batch.broken
        void = _void_rows(columns, headings, request) & ~broken
        if file.rows == rows_before and len(void):
            void[0] |= _is_underline([column[0].as_py() for column in columns])
        if void.any():
            columns, broken = [column.filter(~void) for column in columns], broken[~void]
        for n, heading in enumerate(headings):
            limit = limits.IDENTIFIER_BYTES if fields[n] == name_key(key or "") else limits.FIELD_BYTES
            columns[n] = _checked(columns[n], limit, table.label, heading, file.rows - rows_before, request)
        rows = np.arange(file.rows + 1, file.rows + len(broken) + 1)
        yield pa.record_batch([*columns, rows, np.full(len(rows), part, np.int32), broken], file.schema)


def _void_rows(columns: Sequence[pa.Array], headings: Sequence[str], request: Request) -> Mask:
    """Looks at one full column, and at the others only for the rows that are still in question."""
    size = len(columns[0])
    empty, header = np.full(size, not request.keep_empty_rows), np.full(size, len(columns) > 1)
    for n in sorted(range(len(columns)), key=lambda n: columns[n].null_count):
        rows = np.flatnonzero(empty | header)
        if not len(rows):
            break
        text = pc.utf8_trim(columns[n] if len(rows) == size else columns[n].take(rows), cells.BLANKS)
        empty[rows] &= ~cells.mask(pc.not_equal(text, ""))
        header[rows] &= cells.mask(pc.equal(text, headings[n]))
    return np.asarray(empty | header)


def _is_underline(row: Sequence[str | None]) -> bool:
    """The dashes that sqlcmd and SQL*Plus put under the header. A lone dash may stand for an empty value."""
    return len(row) > 1 and all(re.fullmatch(r"\s*-{2,}\s*", cell or "") for cell in row)


def _checked(
    column: pa.Array, limit: int, label: str, heading: str, rows_before: int, request: Request
) -> pa.Array:
    """The column with empty text as null. Blocks on a field over the limit."""
    lengths = pc.binary_length(column)
    shortest, longest = (length.as_py() for length in pc.min_max(lengths).values())
    if (longest or 0) > limit:
        row = rows_before + pc.index(lengths, longest).as_py() + 1
        said = (
            f"{label}, row {row}, column {heading}: a field of {longest:,} bytes is over the limit of "
            f"{limit:,}. Shorten it."
        )
        raise request.blocked("limit", said, row)
    return pc.if_else(pc.equal(lengths, 0), cells.NOTHING, column) if shortest == 0 else column
