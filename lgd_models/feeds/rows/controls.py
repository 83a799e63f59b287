"""What a feed says about itself, held against what was read: its date and its control totals."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.documents import unknown
from lgd_models.config.feed_schema import AMOUNTS
from lgd_models.config.feeds import SAS_DAYS
from lgd_models.errors import Blocked
from lgd_models.feeds.archive_file import stored_batches, stored_names
from lgd_models.feeds.columns import cells, currencies
from lgd_models.feeds.columns.dates import read_dates
from lgd_models.feeds.columns.headers import AS_OF_DATE
from lgd_models.feeds.columns.numbers import Style, read_numbers
from lgd_models.feeds.extract import Extract, Origin
from lgd_models.feeds.rows.joins import CONFLICT
from lgd_models.feeds.rows.totals import adds_up
from lgd_models.feeds.source_archive import SourceArchive
from lgd_models.feeds.sources.table import Request, SourceTable
from lgd_models.findings import Finding
from lgd_models.values import Floats, Mask, name_key

ROWS = "rows"


def check_day(archive: SourceArchive, rows: Mask, as_of: date) -> None:
    """Blocks where an as_of_date column names another day."""
    if not archive.resolve(AS_OF_DATE):
        return
    other = rows & np.concatenate([_of_another_day(some, as_of) for _, some in archive.stretches()])
    if other.any():
        position = int(other.argmax())
        [found] = archive.found(AS_OF_DATE, [position])
        said = f'"{(found or "").strip()}" is not the as-of date, on {other.sum():,} of {rows.sum():,} rows.'
        said += f" Send the extract of {as_of}."
        raise Blocked.by(archive.finding(AS_OF_DATE, position, "wrong_day", said))


def _of_another_day(archive: SourceArchive, as_of: date) -> Mask:
    coded = archive.column(AS_OF_DATE, "text").values
    # 03/04/2026 throughout settles no order, but here the question is only whether it can be this day.
    notation, spellings = archive.notation(archive.heading(AS_OF_DATE)), coded.dictionary
    # A format with no day names the whole month.
    written = [format(as_of, each) for each in notation.date_format if each != SAS_DAYS]
    days = pa.concat_arrays(
        [pa.array([as_of]), read_dates(pa.array(written, pa.string()), None, notation.date_format).values]
    )
    agrees = np.zeros(len(spellings), bool)
    for order in [notation.date_order] if notation.date_order else ["dmy", "mdy", "ymd"]:
        # An extract that is stamped with its own zone's midnight is of the day that it says.
        for zone in {archive.extract.timezone, None}:
            read = read_dates(spellings, order, notation.date_format, zone).values
            agrees |= cells.mask(pc.is_in(read, days.drop_null()))
    other = cells.mask(pa.array(~agrees).take(coded.indices))
    if notation is not archive.extract:
        other |= cells.mask(pc.starts_with(archive.text(AS_OF_DATE), CONFLICT))
    return other


def overruled_signs(archive: SourceArchive, rows: Mask) -> list[Finding]:
    """Findings on amounts that are read in the currency that their rows state, against their symbol."""
    findings: list[Finding] = []
    amounts = [name for name, origin in archive.extract.columns.items() if name in AMOUNTS and origin.kind]
    if not (archive.extract.currency and archive.resolve("currency")):
        return findings
    first_rows = next(
        (batch for _, batch in stored_batches(archive.folder / archive.extract.rows_file, 1000)), None
    )
    if first_rows is None:
        return findings
    for name in amounts:
        # Only a symbol down the whole column is overruled, and that shows in the first rows.
        origin = archive.extract.columns[name]
        if (
            not origin.heading
            or origin.repeated
            or currencies.split_signs(first_rows[name_key(origin.heading)])[1] is None
        ):
            continue
        if not archive.rule(name, origin, "number").one_sign:
            continue
        against = rows & np.concatenate([_against_symbol(some, name) for _, some in archive.stretches()])
        if against.any():
            first = int(against.argmax())
            row = archive.of_rows(range(first, first + 1))
            signs = currencies.split_signs(row.text(name))[1]
            [stated] = row.column("currency", "code").values.to_pylist()
            said = (
                f"{against.sum():,} amounts are marked {signs and signs[0]} and are read in their row's "
                f"currency, here {stated}. Check which is right."
            )
            findings.append(
                replace(archive.finding(name, first, "currency_sign", said), consequence="flagged")
            )
    return findings


def _against_symbol(rows: SourceArchive, name: str) -> Mask:
    if (signs := currencies.split_signs(rows.text(name))[1]) is None:
        return np.zeros(len(rows), bool)
    stated = rows.column("currency", "code").values.dictionary_decode()
    against = cells.mask(stated.is_valid()) & currencies.are_symbols(signs)
    return against & currencies.contradicting(signs, stated)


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


def check_totals(archive: SourceArchive, rows: Mask, declared: Mapping[str, str | float]) -> None:
    """Blocks unless the count of rows, and the sum of each column named, are as declared."""
    feed, source = (
        archive.extract.feed,
        ": ".join(filter(None, (archive.extract.name, archive.extract.source))),
    )
    stored = stored_names(archive.folder / archive.extract.rows_file) if declared else []
    by_heading = {name_key(archive.heading(name)): name for name in archive.names}
    findings = []
    for name, stated in declared.items():
        column = archive.resolve(name) or by_heading.get(name_key(name))
        if name_key(name) == ROWS:
            values = np.array([rows.sum()], dtype=np.float64)
        elif column or name_key(name) in stored:
            origin = archive.origin(column or name) if column else None
            values = _sums(archive, column or name, origin or Origin(heading=name), rows)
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


def _sums(archive: SourceArchive, name: str, origin: Origin, rows: Mask) -> Floats:
    """That of each stretch."""
    columns = ((some.typed(name, origin, "number").values, rows[own]) for own, some in archive.stretches())
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array([np.nansum(values.to_numpy(zero_copy_only=False)[kept]) for values, kept in columns])


def _meanings(stated: str | float, decimal: str | None) -> list[float]:
    if not isinstance(stated, str):
        return [stated]
    readings = (read_numbers(pa.array([stated]), Style(decimal=mark)) for mark in decimal or ".,")
    return [number for reading in readings for number in reading.values.drop_null().to_pylist()]
