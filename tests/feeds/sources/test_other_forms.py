"""JSON, SAS, old workbooks, what Spark and XlsxWriter write, and the forms that are not read."""

import gzip
import io
import json
import pickle
import sqlite3
import tarfile
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
import xlsxwriter
import xlwt

from lgd_models.config.feeds import FeedSettings
from lgd_models.errors import Blocked
from lgd_models.feeds.pull import missing
from lgd_models.feeds.sources import json_records, limits
from tests.feeds.books import BOOK, LINKS, cells, parquet, rule, table, text, typed_rows
from tests.feeds.sources.test_forms import zipped

RECORDS = [dict(zip(BOOK, row, strict=True)) for row in zip(*BOOK.values(), strict=True)]
SPARSE = [{key: value for key, value in record.items() if value is not None} for record in RECORDS[::-1]][
    ::-1
]
# The small book, with provisions of 5, none and 7, as ReadStat writes it. Its dates are day counts.
SAS = gzip.decompress((Path(__file__).parent / "book.sas7bdat.gz").read_bytes())


def dumps(value, **options):
    return json.dumps(value, default=str, **options)


JSON = {
    "a list": dumps(RECORDS),
    "indented, in UTF-16": dumps(RECORDS, indent=2, ensure_ascii=False).encode("utf-16"),
    "lines": "".join(dumps(record) + "\n" for record in SPARSE),
    "lines with a mark and CR LF": "\r\n\r\n".join(map(dumps, RECORDS)).encode("utf-8-sig"),
    "in an object": dumps({"as_of": "2026-09-30", "errors": [], "data": {"loans": RECORDS}}, indent=1),
    "gzip": gzip.compress(dumps(RECORDS).encode()),
}


@pytest.mark.parametrize("block", [2**20, 7])
@pytest.mark.parametrize("form", JSON)
def test_json_gives_the_clean_values(pulled, monkeypatch, form, block):
    monkeypatch.setattr(json_records, "BLOCK", block)
    assert table(pulled(JSON[form])) == BOOK


def test_json_values_stay_exact_and_objects_give_columns(pulled):
    content = """{"exposure_id": 12345678901234567890, "ead": 1.125, "obligor": {"id": 7}, "pd": NaN}
    {"exposure_id": "2", "ead": {"value": 5}, "pd": [0.1], "provision": 1e2}"""
    archive = pulled(content, constants={"exposure_class": "corporate"}, decimal=",")
    assert table(archive, ["exposure_id", "ead", "obligor_id", "pd", "provision"]) == {
        "exposure_id": ["12345678901234567890", "2"],
        "ead": [1.125, "?"],
        "obligor_id": ["7", None],
        "pd": ["?", "?"],
        "provision": [None, 100],
    }


@pytest.mark.parametrize("content", ["[]", '{"collateral": []}'])
def test_json_with_no_record_is_an_empty_feed(pulled, content):
    assert len(pulled(content, "collateral", expected=["prior_liens"], columns={"country": "Land"})) == 0


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (dumps(RECORDS)[:-1], "cut short"),
        (JSON["lines"][:-9], "stops in record 3"),
        (JSON["in an object"][:-9], "cut short"),
        (JSON["lines"].replace("12500.0", "12,5x"), "not valid JSON in record 2"),
        (JSON["lines"][:-2] + ",}\n", "not valid JSON in record 3"),
        (dumps(RECORDS) * 2, "goes on after"),
        ('[{"ead": 1, "ead": 2}]', '"ead" twice'),
        ("[[1, 2]]", "no object as record 1"),
        (dumps(BOOK), "laid out by column"),
        (dumps({"a": RECORDS, "b": RECORDS}), 'lists "a" and "b"'),
        ('[{"a": ' + "[" * 100_000, "nested too deep"),
        ('[{"a": "' + "x" * 3_000_000, "over the limit of 1 MiB"),
        (dumps([{f"c{n}": 1} for n in range(2001)]), "over the limit of 2,000"),
    ],
    ids=lambda text: text[:20],
)
def test_json_that_cannot_be_read_says_why(pulled, content, said):
    with pytest.raises(Blocked, match=said):
        pulled(content)


def test_sas(pulled):
    archive = pulled(SAS, date_format="sas")
    assert table(archive, [*BOOK, "provision"]) == BOOK | {"provision": [5, None, 7]}
    assert table(pulled(zipped(book=SAS), date_format="sas")) == BOOK
    # A missing value with a letter, such as .A, has a reason, and is not simply empty.
    lettered = SAS.replace(bytes.fromhex("0000000000d1f87f"), bytes.fromhex("0000000000bef87f"))
    assert cells(pulled(lettered), "provision") == [5, "?", 7]


def test_sas_day_counts_are_not_taken_for_a_spreadsheets(pulled):
    assert cells(pulled(SAS), "default_date") == BOOK["default_date"]


@pytest.mark.parametrize("size", [100, 8192, 12_288, len(SAS) - 1])
def test_sas_that_is_cut_short(pulled, size):
    with pytest.raises(Blocked, match="is a SAS file that is cut short"):
        pulled(SAS[:size])


def test_sas_is_held_to_the_limits(pulled, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100)
    assert rule(pulled, SAS) == "limit"


def xls(rows, change=lambda sheet: None):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Book", cell_overwrite_ok=True)
    for r, row in enumerate(rows):
        for c, value in enumerate(row):
            sheet.write(
                r, c, value, xlwt.easyxf(num_format_str="D-MMM-YY" if isinstance(value, date) else "General")
            )
    change(sheet)
    book.save(file)
    return file.getvalue()


def test_xls(pulled):
    assert table(pulled(xls([["Loan book"], [], *typed_rows()]))) == BOOK
    assert rule(pulled, xls(typed_rows())[:2000]) == "cut_short"
    assert rule(pulled, xls(typed_rows(), lambda sheet: sheet.merge(1, 2, 4, 4))) == "merged_cells"


def test_errors_and_formulas_in_an_xls_are_not_empty_cells(pulled):
    def change(sheet):
        sheet.row(1).set_cell_error(4, "#N/A!")
        sheet.write(2, 4, xlwt.Formula("1+1"))
        sheet.write(4, 4, 5, xlwt.easyxf(num_format_str='"£"#,##0'))

    rows = [LINKS.strip().split(","), *([f"K{n}", "1", "cash", 100] for n in range(4))]
    archive = pulled(xls(rows, change), "collateral", currency="GBP")
    assert cells(archive, "prior_liens") == ["?", "?", None, 5]
    assert archive.found("prior_liens", [0, 3]) == ["#N/A", "5 £"]


def written(rows, formats=()):
    """A workbook from XlsxWriter, with a number format for each of the rows under the header."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        styles = dict(enumerate((book.add_format({"num_format": each}) for each in formats), 1))
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                if isinstance(value, tuple):
                    sheet.write_formula(r, c, value[0], None, value[1])
                else:
                    sheet.write(r, c, value, styles.get(r))
    return file.getvalue()


def test_a_formula_that_xlsxwriter_never_calculated_is_not_zero(pulled):
    rows = [[f"K{n}", "1", "cash", 100, lien] for n, lien in enumerate(["=D2/2", ("=D3/2", 50), 0])]
    archive = pulled(written([LINKS.strip().split(","), *rows]), "collateral")
    assert cells(archive, "prior_liens") == ["?", 50, 0]


@pytest.mark.parametrize(
    "number_format", ["$#,##0.00", '"$"#,##0', "[$$-409]#,##0;[Red]-[$$-409]#,##0", "#,##0 [$USD]", 7, 44]
)
def test_a_cells_format_may_name_its_currency(pulled, number_format):
    content = written([["exposure_id", "ead"], [1, 1.125], [2, -3]], [number_format] * 2)
    given = {"constants": {"exposure_class": "corporate"}, "decimal": ","}
    assert table(pulled(content, currency="USD", **given), ["exposure_id", "ead"]) == {
        "exposure_id": ["1", "2"],
        "ead": [1.125, -3],
    }
    with pytest.raises(Blocked, match='currency = "USD"'):
        pulled(content, currency="EUR", **given).column("ead", "number")


def test_formats_that_name_no_currency_or_the_rows_own(pulled):
    rows = [
        ["exposure_id", "ead", "pd", "currency"],
        *([n, 5, 0.5, code] for n, code in enumerate(["GBP", "EUR", "EUR", "EUR"])),
    ]
    content = written(rows, ["[$£-809]#,##0", "#,##0.00\\ [$€-407]", "[$-409]0.00%", '0.00"%"'])
    archive = pulled(content, currency="EUR", constants={"exposure_class": "corporate"})
    assert table(archive, ["ead", "pd"]) == {"ead": [5] * 4, "pd": [0.5, 0.5, 0.5, 0.005]}


@pytest.fixture
def spark(tmp_path):
    """A table as Spark leaves it, partitioned by currency and class."""
    for n, currency in enumerate(["USD", "__HIVE_DEFAULT_PARTITION__"]):
        folder = tmp_path / "loans" / f"currency={currency}" / "exposure_class=large%20corporate"
        folder.mkdir(parents=True)
        (folder / "part-0.snappy.parquet").write_bytes(parquet({"exposure_id": [n], "ead": [5]}))
        (folder / ".part-0.snappy.parquet.crc").write_bytes(b"crc")
    for name in ("_SUCCESS", "_committed_1"):
        (tmp_path / "loans" / name).touch()
    return tmp_path / "loans"


@pytest.mark.parametrize("path", ["loans", "loans/**/*", "loans/*/*/*.parquet"])
def test_partition_columns_come_from_the_path_once_spark_is_done(pulled, spark, path):
    assert table(pulled(path=path), ["currency", "exposure_class"]) == {
        "currency": ["USD", None],
        "exposure_class": ["large_corporate"] * 2,
    }
    (spark / "_temporary" / "0").mkdir(parents=True)
    assert rule(pulled, path=path) == "still_being_written"
    waited = missing("exposures", FeedSettings(path=path), date(2026, 9, 30), spark.parent)
    assert waited == "exposures: loans/_temporary is still being written"


def test_a_folder_that_the_path_spells_out_gives_only_a_wanted_column(pulled, tmp_path):
    (folder := tmp_path / "day=2026-09-30" / "currency=USD").mkdir(parents=True)
    (folder / "loans.csv").write_text(text())
    (folder / "loans.ctl").write_text("rows\n3\n")
    archive = pulled(path="day={as_of}/currency=USD/loans.csv", control="day={as_of}/*/loans.ctl")
    assert set(archive.names) == {*BOOK, "currency"}


def test_a_table_that_keeps_its_old_files_is_refused(pulled, spark):
    (spark / "_delta_log").mkdir()
    with pytest.raises(Blocked, match="is a Delta Lake table"):
        pulled(path="loans/*/*/*.parquet")


@pytest.mark.parametrize(("writer", "day"), [("org.apache.spark.version", 15), ("other", 14)])
def test_int96(pulled, writer, day):
    moments = [datetime.fromisoformat(each) for each in ("2026-03-14 23:00", "9999-12-31 00:00")]
    book = pa.table(BOOK | {"default_date": [*moments, None]}).replace_schema_metadata({writer: "3.5"})
    content = parquet(book, use_deprecated_int96_timestamps=True)
    right = [date(2026, 3, day), date(9999, 12, 31), None]
    assert cells(pulled(content, timezone="Europe/Amsterdam"), "default_date") == right


def test_a_decimal_zero_is_zero_to_where(pulled):
    flags = pa.array([Decimal(0), Decimal("1e-9"), Decimal(1)], pa.decimal128(38, 10))
    archive = pulled(parquet(BOOK | {"closed": flags}), where={"closed": [0, "0.000000001"]})
    assert cells(archive, "exposure_id") == ["0001", "0002"]


def stata():
    pd.DataFrame({"ead": [1]}).to_stata(file := io.BytesIO())
    return file.getvalue()


def tar():
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("book.csv"))
    return file.getvalue()


def sqlite():
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("create table loans (ead)")
        return database.serialize()


def arrow():
    with pa.ipc.new_file(file := io.BytesIO(), pa.table(BOOK).schema) as writer:
        writer.write(pa.table(BOOK))
    return file.getvalue()


NOT_READ = {
    "a Stata file": stata,
    "a tar archive": tar,
    "a SQLite database": sqlite,
    "an Arrow or Feather file": arrow,
    "a Python pickle": lambda: pickle.dumps(BOOK),
    "a SAS transport file": lambda: "HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!",
    "an XML or HTML document": lambda: pd.DataFrame(BOOK).to_html(),
    "an OpenDocument file": lambda: zipped(mimetype="application/vnd.oasis.opendocument.spreadsheet"),
    "a binary .xlsb workbook": lambda: zipped(**{"[Content_Types].xml": "", "xl/workbook.bin": ""}),
    "a PDF document": lambda: "%PDF-1.7\n" + text(),
}


@pytest.mark.parametrize("form", NOT_READ)
def test_a_form_that_is_not_read_is_named(pulled, form):
    with pytest.raises(Blocked, match=f"feed.csv is {form}"):
        pulled(NOT_READ[form]())
