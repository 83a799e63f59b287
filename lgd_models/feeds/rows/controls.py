"""What a feed says about itself, held against what was read: its date and its control totals."""

from collections.abc import Iterable, Mapping
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.documents import unknown
from lgd_models.errors import Blocked
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.dates import read_dates
from lgd_models.feeds.columns.headers import AS_OF_DATE
from lgd_models.feeds.columns.numbers import Style, read_numbers
from lgd_models.feeds.extract import Extract
from lgd_models.feeds.rows.totals import adds_up
from lgd_models.feeds.sources.table import Request, SourceTable
from lgd_models.findings import Finding
from lgd_models.values import Mask, name_key

ROWS = "rows"


def check_day(archive: Archive, rows: Mask, as_of: date) -> None:
    """Blocks where an as_of_date column names another day."""
    if not archive.resolve(AS_OF_DATE):
        return
    coded = archive.column(AS_OF_DATE, "text").values
    # 03/04/2026 throughout settles no order, but here the question is only whether it can be this day.
    orders = [archive.extract.date_order] if archive.extract.date_order else ["dmy", "mdy", "ymd"]
    agrees = np.zeros(len(coded.dictionary), bool)
    for order in orders:
        agrees |= cells.mask(pc.equal(read_dates(coded.dictionary, order).values, pa.scalar(as_of)))
    other = cells.mask(pa.array(~agrees).take(coded.indices)) & rows
    if other.any():
        position = int(other.argmax())
        said = (
            f'"{coded[position].as_py()}" is not the as-of date, on {other.sum():,} of {rows.sum():,} rows.'
        )
        said += f" Send the extract of {as_of}."
        raise Blocked.by(archive.finding(AS_OF_DATE, position, "wrong_day", said))


def check_line_ends(extract: Extract, before: Extract | None) -> list[str]:
    """Notes on files with no final line end. Blocks where the previous date's files all had one.

    Many writers leave it off, so its absence says nothing by itself. A writer that changes its habit does.
    """
    labels = [part.label for part in extract.parts if part.line_end is False]
    if labels and before and all(part.line_end for part in before.parts):
        said = (
            f"{labels[0]} has no final line end, though the previous date's file had one: its last field "
            "may be cut short. Send it again, or add the line end if it is whole."
        )
        raise Blocked.by(Finding(feed=extract.feed, rule="cut_short", message=said))
    return [f"{label} has no final line end, so a cut in its last field would not show." for label in labels]


def declared_totals(tables: Iterable[SourceTable], request: Request) -> dict[str, str]:
    """The one row of a control file or query, by heading."""
    declared = []
    label = "The control totals"
    for table in tables:
        label = table.label
        for batch in table.batches:
            columns = [cells.as_text(column, request.settings.decimal or ".") for column in batch.columns]
            rows = zip(*(cells.trimmed(column[:100]).to_pylist() for column in columns), strict=True)
            declared += [dict(zip(table.headings, row, strict=True)) for row in rows if any(row)]
    if len(declared) != 1:
        said = f"{label} must give a header, such as rows,ead, and one row of control totals. Correct it."
        raise request.blocked("control_total", said)
    return {name: value or "0" for name, value in declared[0].items() if name}


def check_totals(archive: Archive, rows: Mask, declared: Mapping[str, str | float]) -> None:
    """Blocks unless the count of rows, and the sum of each column named, are as declared."""
    feed, source = archive.extract.feed, archive.extract.source
    by_heading = {name_key(archive.heading(name)): name for name in archive.names}
    findings = []
    for name, stated in declared.items():
        column = archive.resolve(name) or by_heading.get(name_key(name))
        if name_key(name) == ROWS:
            values = np.array([rows.sum()], dtype=np.float64)
        elif column:
            values = archive.column(column, "number").values.to_numpy(zero_copy_only=False)[rows]
        else:
            said = f"The control totals of {source}: {unknown('column', name, [ROWS, *archive.names])}"
            findings.append(Finding(feed=feed, column=name, rule="control_total", message=said))
            continue
        if not any(adds_up(values, meant) for meant in _meanings(stated, archive.extract.decimal)):
            written, actual = (cells.cell_text(each) for each in (stated, round(float(np.nansum(values)), 2)))
            said = (
                f"{source}: the control total of {name} is {written}, but {actual} was read. "
                "Send the feed again whole, or correct the total."
            )
            findings.append(
                Finding(feed=feed, column=name, value=written, rule="control_total", message=said)
            )
    if findings:
        raise Blocked.by(*findings)


def _meanings(stated: str | float, decimal: str | None) -> list[float]:
    if not isinstance(stated, str):
        return [stated]
    readings = (read_numbers(pa.array([stated]), Style(decimal=mark)) for mark in decimal or ".,")
    return [number for reading in readings for number in reading.values.drop_null().to_pylist()]
