"""Which of the rows read make up the book: `where`, and what remains of the previous book after a delta."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lgd_models.config.feeds import SAS_DAYS, Scalar, TableSettings
from lgd_models.feeds.archive_file import RowsFile, stored_batches, stored_names
from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.dates import read_dates
from lgd_models.feeds.extract import BROKEN, PART, ROW, Extract, Notation
from lgd_models.feeds.source_archive import REMOVALS, SourceArchive
from lgd_models.feeds.sources.files import dated
from lgd_models.feeds.sources.sas import SAS_FORM
from lgd_models.feeds.sources.table import Request
from lgd_models.values import Mask, category_key, name_key

_THE_DATE = "{as_of}"
_COMMONEST = 100


@dataclass(frozen=True)
class RowChoice:
    """What `where` makes of each row. It is `unsure` of a joined cell that is not known, and keeps it."""

    keep: Mask
    unsure: Mask
    removed_by: dict[str, Mask]
    """For each heading, the rows of which it is the first to fail."""


def notation_of(settings: TableSettings) -> Notation:
    return Notation(
        decimal=settings.decimal,
        date_order=settings.date_order,
        date_format=settings.date_format,
        empty=[cells.cell_text(code) or "" for code in settings.empty],
    )


def date_formats(given: list[str], forms: Sequence[str]) -> list[str]:
    """In a SAS file, a number in a date column counts days as SAS does."""
    return given or [SAS_DAYS] * (SAS_FORM in forms)


def wanted_cells(
    text: pa.Array, heading: str, values: Sequence[Scalar], notation: Notation, request: Request, as_of: date
) -> Mask:
    """The cells that have one of these values. The as-of date matches however the column writes dates."""
    written = [dated(value, as_of) if isinstance(value, str) else value for value in values]
    # A database with no booleans has 1 and 0.
    written += [int(value) for value in values if isinstance(value, bool)]
    wanted = pa.array([category_key(value) or None for value in written], pa.string())
    keep = cells.mask(pc.is_in(cells.recoded(text, category_key), wanted))
    if _THE_DATE in values and not keep.all():
        plain = cells.whole(text).cast(pa.string())
        try:
            days = read_dates(plain, notation.date_order, notation.date_format, request.timezone).values
        except cells.Ambiguous as doubt:
            said = f"The {request.title} feed, column {heading}: {doubt.doubt}"
            raise request.blocked("ambiguous_date", f"{said}\n{request.remedy(doubt.setting, '')}") from None
        keep |= cells.mask(pc.equal(days, as_of))
    return keep


def chosen(archive: SourceArchive, rows: Mask, request: Request, as_of: date) -> RowChoice:
    """A broken row stays, since its fields may have shifted. In fixed width they can only be missing."""
    keep, unsure, removed_by = rows.copy(), np.zeros(len(rows), bool), {}
    for heading, values in request.settings.where.items():
        text = archive.stored(name_key(heading), coded=True)
        fails = ~wanted_cells(text, heading, values, archive.notation(heading), request, as_of)
        fails &= ~(archive.broken() & (cells.mask(text.is_null()) if request.settings.widths else True))
        if name_key(heading) in archive.extract.derived:
            unknown = cells.mask(pc.starts_with(text.cast(pa.string()), cells.UNKNOWN))
            fails, unsure = fails & ~unknown, unsure | unknown
        removed_by[heading] = keep & fails
        keep &= ~fails
    return RowChoice(keep, unsure & keep, removed_by)


def removed_values(archive: SourceArchive, choice: RowChoice) -> dict[str, dict[str, int]]:
    commonest = {}
    for heading, rows in choice.removed_by.items():
        counts = _cells(archive, heading, rows).value_counts()
        counts = counts.take(pc.array_sort_indices(counts.field("counts"), order="descending")[:_COMMONEST])
        commonest[heading] = {each["values"]: each["counts"] for each in counts.to_pylist()}
    return commonest


def _cells(archive: SourceArchive, heading: str, rows: Mask) -> pa.Array:
    found = cells.whole(archive.stored(name_key(heading), np.flatnonzero(rows)))
    return pc.utf8_slice_codeunits(pc.utf8_trim(found, cells.BLANKS), 0, 200).fill_null("")


def rewrite(
    staged: SourceArchive, keep: Mask, previous: SourceArchive | None = None, carried: Mask | None = None
) -> Extract:
    """Replaces the staged file by the `carried` rows of the previous book and the rows to `keep`."""
    extract, path = staged.extract, staged.folder / staged.extract.rows_file
    parts = []
    with RowsFile(path.with_suffix(".kept"), fields := stored_names(path)) as file:
        if previous is not None and carried is not None:
            used = np.unique(previous.stored(PART).to_numpy()[carried])
            parts = [previous.extract.parts[n] for n in used]
            for batch in _rows(previous, carried):
                numbers = np.searchsorted(used, batch[PART].to_numpy()).astype(np.int32)
                own = {ROW: batch[ROW], PART: numbers, BROKEN: batch[BROKEN]}
                empty = {field: pa.nulls(len(batch), pa.string()) for field in fields}
                file.write(
                    pa.record_batch(empty | _renamed(batch, previous.extract, extract) | own, file.schema)
                )
        for batch in _rows(staged, keep):
            columns = {name: batch[name] for name in file.schema.names}
            file.write(pa.record_batch(columns | {PART: batch[PART].to_numpy() + len(parts)}, file.schema))
    file.path.replace(path)
    return extract.model_copy(update={"rows": file.rows, "parts": [*parts, *extract.parts]})


def _rows(archive: SourceArchive, keep: Mask) -> Iterator[pa.RecordBatch]:
    for start, batch in stored_batches(archive.folder / archive.extract.rows_file):
        yield batch.filter(keep[start : start + len(batch)])


def _renamed(batch: pa.RecordBatch, old: Extract, new: Extract) -> dict[str, pa.Array]:
    """The previous book's columns under today's headings, matched by our names."""
    before = {name_key(name): origin for name, origin in old.columns.items()}
    columns = {}
    for name, origin in new.columns.items():
        field, was = name_key(origin.heading or ""), before.get(name_key(name))
        if field and was and field not in columns:
            constant = pa.scalar(was.constant or None, pa.string())
            columns[field] = batch[name_key(was.heading)] if was.heading else pa.repeat(constant, len(batch))
    return columns


def write_removed(
    staged: SourceArchive, key: str, choice: RowChoice, closed: Mask, previous: SourceArchive | None
) -> None:
    """Lists the identifiers that have left, and why. Those of earlier deltas stay, as their links may."""

    def ids(rows: Mask) -> pa.Array:
        own = (some.column(key, "id").values.filter(rows[at]) for at, some in staged.stretches())
        return cells.whole(pa.chunked_array(map(cells.whole, own), pa.string()))

    left = [
        [ids(rows), pa.repeat(heading, int(rows.sum())), _cells(staged, heading, rows)]
        for heading, rows in choice.removed_by.items()
    ]
    if closed.any():
        left.append([ids(closed), *[pa.nulls(int(closed.sum()), pa.string())] * 2])
    tables = [REMOVALS.empty_table(), *(pa.table(columns, schema=REMOVALS) for columns in left)]
    table = pa.concat_tables([*tables, *([previous.removals()] if previous is not None else [])])
    gone, stays = table["id"].drop_null().unique(), choice.keep & ~closed
    back = np.zeros(len(gone), bool)
    for at, some in staged.stretches() if len(gone) else ():
        back |= cells.mask(pc.is_in(gone, cells.whole(some.column(key, "id").values.filter(stays[at]))))
    first = pc.index_in(gone.filter(~back), cells.whole(table["id"]))
    pq.write_table(table.take(first), staged.folder / staged.extract.removed_file)
