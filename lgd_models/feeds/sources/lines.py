"""What a table that is laid out in lines has besides its rows: trailers, lines of text, and strays."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.feeds.columns import cells
from lgd_models.feeds.sources.table import (
    ROW_COUNT,
    TOTAL_LABEL,
    TRAILER_MARK,
    TRAILER_WORD,
    Batch,
    Request,
    SourceTable,
)
from lgd_models.values import Mask

_PROSE = r"\pL.*(: +\S|\s\S+\s+\S)"
_NUMBER = r"^\W{0,3}\d[\d.,' ]*\W{0,2}$"
_NEIGHBOURS = 50


def cleared(table: SourceTable, request: Request) -> SourceTable:
    """Without the lines that are no rows, and with the rows that have shifted marked as broken."""
    if table.titles is None:
        return table
    batches = table.batches
    if request.settings.skip_last:
        batches = _without_last(batches, table, request)
    if request.feed != "file" and len(table.headings) > 1:
        batches = (_without_text(batch, table.label, request) for batch in batches)
    named = max((n for n, heading in enumerate(table.headings, 1) if heading), default=0)
    if 0 < named < len(table.headings):
        batches = _with_shifts_marked(batches, named)
    return replace(table, batches=batches)


def shape(row: Sequence[str]) -> list[str]:
    """What the rows of a table have in common: the build of the first cell, and which others are numbers."""
    first = re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", row[0].strip()))
    return [first, *("9" if re.match(_NUMBER, cell) else "a" if cell else "" for cell in row[1:])]


def _filled(column: pa.Array | Sequence[object]) -> Mask:
    if not isinstance(column, pa.Array):
        return np.array([cell is not None and cell != "" for cell in column], bool)
    return cells.mask(column.is_valid()) & ~cells.mask(pc.equal(column, ""))


def _without_last(batches: Iterator[Batch], table: SourceTable, request: Request) -> Iterator[Batch]:
    count, held = request.settings.skip_last, list[tuple[Batch, Mask]]()
    for batch in batches:
        texts = (cells.trimmed(cells.as_text(column)) for column in batch.columns)
        held.append((batch, np.logical_or.reduce([_filled(text) for text in texts])))
        while sum(filled.sum() for _, filled in held[1:]) >= count + _NEIGHBOURS:
            yield held.pop(0)[0]
    places = [(n, int(row)) for n, (_, filled) in enumerate(held) for row in np.flatnonzero(filled)[-200:]]
    last = [held[n][0].row(row) for n, row in places[-count - _NEIGHBOURS :]]
    check_skipped(last[-count:], last[:-count], table.label, request, is_cut=table.line_end is False)
    for n, (batch, _) in enumerate(held):
        yield batch.without(np.isin(np.arange(len(batch)), [row for at, row in places[-count:] if at == n]))


def check_skipped(
    skipped: Sequence[Sequence[str]],
    rows: Sequence[Sequence[str]],
    label: str,
    request: Request,
    *,
    is_cut: bool,
) -> None:
    """Blocks where a line that `skip_last` names is just like the rows: then the trailer did not arrive."""
    shapes, kinds = [shape(row) for row in rows], {row[0] for row in rows}
    for row in skipped:
        line = " ".join(filter(None, row))
        own = shape(row)
        # A line that was cut off is like the start of a row.
        size = max((n for n, cell in enumerate(row, 1) if cell), default=0) if is_cut else len(row)
        is_named = re.fullmatch(f"{TRAILER_WORD}|{TRAILER_MARK}", row[0]) or re.match(TOTAL_LABEL, row[0])
        is_other_kind = len(rows) > 1 and len(kinds) == 1 and row[0] not in kinds
        if (
            any(row)
            and not (is_named or is_other_kind)
            and any(own[:size] == other[:size] for other in shapes)
        ):
            said = (
                f'{label} ends in a line like its rows ("{line[:80]}"), where skip_last expects a trailer: '
                f"it may be cut short. Send it again whole, or correct skip_last under {request.section}."
            )
            raise request.blocked("cut_short", said)
        request.notes.append(f'{label}: skip_last leaves out "{line[:80]}".')


def _without_text(batch: Batch, label: str, request: Request) -> Batch:
    """A sentence that stands alone on its line is a footer or a page heading, unless identifiers are such."""
    alone = np.ones(len(batch), bool)
    for column in batch.columns[1:]:
        alone &= ~_filled(column)
        if not alone.any():
            break
    lone_or_broken = alone | batch.broken_rows()
    if not lone_or_broken.any():
        return batch
    first = cells.trimmed(cells.as_text(batch.columns[0]))
    is_prose = cells.mask(pc.match_substring_regex(first, _PROSE))
    if not (~lone_or_broken).any() or is_prose[~lone_or_broken].any():
        return batch
    # A comma in the sentence breaks it into fields. With few words it may be a totals row, which is checked.
    is_long = cells.mask(pc.greater_equal(pc.count_substring_regex(first, r"\s+"), 3))
    text = is_prose & (alone | (lone_or_broken & is_long))
    text &= ~cells.mask(
        pc.match_substring_regex(first, f"^{ROW_COUNT.pattern.removeprefix('(?i)')}", ignore_case=True)
    )
    for position in np.flatnonzero(text)[:100].tolist():
        request.leave_out(label, "text_line", "a line of text", ", ".join(filter(None, batch.row(position))))
    return batch.without(text)


def _with_shifts_marked(batches: Iterator[Batch], named: int) -> Iterator[Batch]:
    """A value under no heading has been pushed there, unless most rows have one."""
    is_a_column = None
    for batch in batches:
        stray = _filled(cells.trimmed(cells.as_text(batch.columns[named])))
        if is_a_column is None and len(batch):
            rows = max(_filled(column).sum() for column in batch.columns[:named])
            is_a_column = stray.sum() > max(rows / 2, 1)
        if is_a_column or not stray.any():
            yield batch
        else:
            is_sheet = not isinstance(batch.columns[named], pa.Array)
            shifted = stray & ~_is_a_remark(batch, named, stray) if is_sheet else stray
            yield replace(batch, broken=batch.broken_rows() | shifted)


def _is_a_remark(batch: Batch, named: int, stray: Mask) -> Mask:
    """People write beside a sheet's rows. That is text, and leaves numbers where the others have them."""

    def words(column: Sequence[object]) -> Mask:
        return np.array([isinstance(cell, str) and bool(cell) for cell in column], bool)

    remark = words(batch.columns[named])
    for column in batch.columns[:named]:
        is_text, filled = words(column), _filled(column)
        if (usual := set(is_text[filled & ~stray].tolist())) and len(usual) == 1:
            remark &= ~filled | (is_text == usual.pop())
    return remark
