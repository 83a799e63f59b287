"""Copies the tables of a source into one archive file, every row as it was found."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import AMOUNTS, FRACTIONS, Feed
from lgd_models.config.feeds import FeedSettings
from lgd_models.feeds.archive_file import RowsFile, stored_fields, stored_names
from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.computed import Computed, Operand
from lgd_models.feeds.columns.expressions import ValueType
from lgd_models.feeds.columns.headers import computed_heading, match_columns
from lgd_models.feeds.extract import ROW, Extract, Notation, Origin, Part
from lgd_models.feeds.rows.delta import with_marker
from lgd_models.feeds.rows.selection import date_formats
from lgd_models.feeds.rows.totals import Watch, find_totals
from lgd_models.feeds.rows.trailers import LastRow
from lgd_models.feeds.source_archive import SourceArchive
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.table import Request, SourceTable
from lgd_models.values import Mask, name_key


@dataclass(frozen=True)
class StagedRows:
    """All the rows of a source, and which of them are totals rows."""

    archive: SourceArchive
    totals: Mask

    @property
    def extract(self) -> Extract:
        return self.archive.extract

    def having(self, **fields: object) -> "StagedRows":
        extract = self.extract.model_copy(update=fields)
        return StagedRows(SourceArchive(self.archive.folder, extract), self.totals)


def stage(
    tables: Iterator[SourceTable],
    feed: Feed,
    settings: FeedSettings,
    request: Request,
    known: Extract,
    folder: Path,
    expected: Sequence[str] = (),
    computed: Computed | None = None,
) -> StagedRows:
    """`known` is the source's record, as far as the settings give it."""
    operands = computed.operands() if computed else {}
    first = next(tables)
    while first.is_void and (further := next(tables, None)):
        first = further
    if first.is_void:
        ours = (*feed.required, *settings.columns, *settings.values, *expected)
        theirs = [*(settings.columns.get(each, each) for each in ours), *settings.where, *operands]
        first = replace(first, headings=list({name_key(heading): heading for heading in theirs}.values()))
    name, settings = request.feed, with_marker(settings, first.headings)
    origins = match_columns(name, feed, settings, first.label, first.headings, expected, operands)
    read = {ours: origin for ours, origin in origins.items() if not origin.expression}
    keys = [heading for join in settings.join for heading in join.on]
    fields = stored_fields(read, (*settings.where, *operands, *keys)) & set(map(name_key, first.headings))
    watch, parts, last_rows = Watch(feed, read, known.derived), list[Part](), dict[int, LastRow]()
    with RowsFile(folder / known.rows_file, fields) as file:
        for table in chain([first], (each for each in tables if not each.is_void)):
            if parts:
                others = match_columns(name, feed, settings, table.label, table.headings, (), operands)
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
            for batch in _as_stored(table, len(parts) - 1, read, feed, request, file, last_rows):
                watch.see(batch)
                file.write(batch)
    found = {
        "content_sha256": file.sha256(),
        "rows_read": file.rows,
        "rows": file.rows,
        "columns": origins,
        "headings": list(filter(None, first.headings)),
        "unused": [heading for heading in first.headings if heading and name_key(heading) not in fields],
        "parts": parts,
        "date_format": date_formats(known.date_format, [part.form for part in parts]),
        "notes": request.notes,
    }
    archive = SourceArchive(folder, known.model_copy(update=found))
    if computed:
        archive, watch = _with_computed(archive, computed, feed)
    totals, findings = find_totals(archive, feed, watch, list(last_rows.values()))
    return StagedRows(archive, totals).having(findings=[*request.findings, *findings])


def _with_computed(archive: SourceArchive, computed: Computed, feed: Feed) -> tuple[SourceArchive, Watch]:
    """Stores the results beside their operands, so that a replay reads them like any other cell."""
    extract, derived = archive.extract, dict(archive.extract.derived)
    for name, term in computed.terms.items():
        # A result in text is read as the source's cells are. A number or a date is written our way.
        written = Notation(**extract.model_dump(include=set(Notation.model_fields)))
        derived[name_key(computed_heading(name))] = (
            written if term.type == "text" else Notation(decimal=".", point=True)
        )
    extract = extract.model_copy(update={"derived": derived})
    # The signs beside amounts are held against the currency, so that comes first.
    rounds = [[name for name in computed.terms if (name == "currency") == first] for first in (True, False)]
    rounds = list(filter(None, rounds))
    path = archive.folder / extract.rows_file
    for names in rounds:
        archive, watch = SourceArchive(archive.folder, extract), Watch(feed, extract.columns, derived)
        fields = {name_key(computed_heading(name)): name for name in names}
        with RowsFile(path.with_suffix(".computed"), [*stored_names(path), *fields]) as file:
            for _, stretch in archive.stretches():
                rows = stretch.table()
                some = stretch.of_rows(rows)
                columns = {field: _worked_out(some, computed, name, feed) for field, name in fields.items()}
                columns |= {name: cells.whole(rows[name]) for name in rows.column_names}
                file.write(batch := pa.record_batch(columns, file.schema))
                if names is rounds[-1]:
                    watch.see(batch)
        file.path.replace(path)
    return SourceArchive(archive.folder, extract), watch


def _worked_out(rows: SourceArchive, computed: Computed, name: str, feed: Feed) -> pa.Array:
    text = computed.text(name, partial(_operand, rows, name), len(rows))
    if name != feed.key:
        return text
    # Rows with no known identifier are not one row.
    numbered = pc.binary_join_element_wise(text, cells.whole(rows.stored(ROW)).cast(pa.string()), ", row ")
    return pc.if_else(pc.starts_with(text, cells.UNKNOWN), numbered, text)


def _operand(archive: SourceArchive, name: str, heading: str, kind: ValueType) -> Operand:
    """Read by the rules of the column that it goes into: in an amount, 12.500 is in doubt."""
    origin, found = Origin(heading=heading), archive.stored(name_key(heading))
    if kind == "number" or kind == "date":
        return Operand(archive.typed(name if name in AMOUNTS else heading, origin, kind), found)
    column = archive.typed(name, origin, "id" if archive.extract.columns[name].kind == "id" else "text")
    text = cells.whole(column.values).cast(pa.string())
    text = pc.if_else(pc.is_in(text, pa.array(cells.DATABASE_NULLS)), cells.NOTHING, text)
    return Operand(replace(column, values=text), found)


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
    table: SourceTable,
    part: int,
    origins: dict[str, Origin],
    feed: Feed,
    request: Request,
    file: RowsFile,
    last_rows: dict[int, LastRow],
) -> Iterator[pa.RecordBatch]:
    """A table's rows as text, numbered, without the empty ones, the header's underline or its repeats.

    It notes the last of them in `last_rows`.
    """
    by_key = {name_key(heading): n for n, heading in reversed(list(enumerate(table.headings)))}
    fields = file.schema.names[:-3]
    headings = [table.headings[by_key[field]] for field in fields]
    worded = {name_key(o.heading) for o in origins.values() if o.heading and o.kind in ("id", "code", "text")}
    # Typed numbers are written with the configured mark, since that is how they will be read.
    marks = {field: "." if field in worded else request.settings.decimal or "." for field in fields}
    amounts, fractions = (
        {name_key(origins[name].heading or "") for name in names & origins.keys()} | request.operands
        for names in (AMOUNTS, FRACTIONS)
    )
    signs = {
        field: cells.Signs(bool(request.currency) and field in amounts, field in fractions)
        for field in fields
    }
    rows_before, key = file.rows, origins[feed.key].heading if feed.key in origins else None
    for batch in table.batches if fields else ():
        columns = [
            cells.as_marked_text(batch.columns[by_key[field]], marks[field], signs[field]) for field in fields
        ]
        broken = batch.broken_rows()
        # Cells that a path or a join has added do not fill an empty row.
        own = [n for n, field in enumerate(fields) if by_key[field] < (batch.own or len(batch.columns))]
        void = (
            _void_rows([columns[n] for n in own], [headings[n] for n in own], request, len(batch)) & ~broken
        )
        if file.rows == rows_before and len(void):
            void[0] |= _is_underline([columns[n][0].as_py() for n in own])
        if table.titles is not None and not void.all():
            last = len(void) - 1 - int(void[::-1].argmin())
            position = file.rows + int((~void).sum()) - 1
            row = batch.row(last)
            at = by_key[name_key(key)] if key and by_key[name_key(key)] < len(row) else 0
            last_rows[part] = LastRow(
                position, row, batch.row(max(last - 1, 0)), at, table.titles, not broken[last]
            )
        if void.any():
            columns, broken = [column.filter(~void) for column in columns], broken[~void]
        for n, heading in enumerate(headings):
            limit = limits.IDENTIFIER_BYTES if fields[n] == name_key(key or "") else limits.FIELD_BYTES
            columns[n] = _checked(columns[n], limit, table.label, heading, file.rows - rows_before, request)
        rows = np.arange(file.rows + 1, file.rows + len(broken) + 1)
        yield pa.record_batch([*columns, rows, np.full(len(rows), part, np.int32), broken], file.schema)


def _void_rows(columns: Sequence[pa.Array], headings: Sequence[str], request: Request, size: int) -> Mask:
    """Looks at one full column, and at the others only for the rows that are still in question."""
    empty, header = (
        np.full(size, bool(columns) and not request.keep_empty_rows),
        np.full(size, len(columns) > 1),
    )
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
