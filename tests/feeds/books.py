"""A small book, its right values, and ways to write it."""

import csv
import io
from datetime import date

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lgd_models.errors import Blocked

HEADER = ["exposure_id", "ead", "exposure_class", "country", "rating", "default_date", "obligor_id"]
ROWS = [
    ["0001", "1250000.5", "corporate", "NA", "6", "2026-03-15", "Müller"],
    ["0002", "12500", "retail_mortgage", "NO", "3", "2025-11-02", "None"],
    ["A-3", "0", "large_corporate", "NL", "a-", "", "Société"],
]
BOOK = {
    "exposure_id": ["0001", "0002", "A-3"],
    "ead": [1250000.5, 12500.0, 0.0],
    "exposure_class": ["corporate", "retail_mortgage", "large_corporate"],
    "obligor_id": ["Müller", "None", "Société"],
    "country": ["NA", "NO", "NL"],
    "rating": ["6", "3", "a-"],
    "default_date": [date(2026, 3, 15), date(2025, 11, 2), None],
}
SHORT = "exposure_id,ead,exposure_class\n"
LINKS = "collateral_id,exposure_id,collateral_type,market_value,prior_liens\n"


def text(separator=",", end="\n", header=HEADER, quoting=csv.QUOTE_MINIMAL, **columns):
    """The book as delimited text, with some columns written in another way."""
    rows = [
        [columns[name][n] if name in columns else cell for name, cell in zip(HEADER, row, strict=True)]
        for n, row in enumerate(ROWS)
    ]
    file = io.StringIO()
    csv.writer(file, delimiter=separator, lineterminator=end, quoting=quoting).writerows([header, *rows])
    return file.getvalue()


def parquet(columns, **options):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, **options)
    return file.getvalue()


def workbook(change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def typed_rows():
    return [list(BOOK), *map(list, zip(*BOOK.values(), strict=True))]


def cells(archive, name, kind=None):
    """A column's values, with "?" for those that are unreadable."""
    column = archive.column(name, kind or archive.guess_kind(name))
    return [
        "?" if bad else value for value, bad in zip(column.values.to_pylist(), column.unreadable, strict=True)
    ]


def table(archive, names=BOOK):
    return {name: cells(archive, name) for name in names}


def rule(pulled, *arguments, **settings):
    """The rule by which a pull blocks."""
    with pytest.raises(Blocked) as caught:
        pulled(*arguments, **settings)
    return caught.value.findings[0].rule
