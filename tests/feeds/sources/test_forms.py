"""Every form in which a bank sends a file gives the clean file's values."""

import bz2
import csv
import gzip
import io
import zipfile
from datetime import date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest

from lgd_models.errors import Blocked
from lgd_models.feeds.sources import records
from tests.feeds.books import BOOK, HEADER, LINKS, SHORT, cells, parquet, table, text, typed_rows, workbook


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


LINES = text().splitlines(keepends=True)
FORMS = {
    "clean": text(),
    "utf-8 mark": text().encode("utf-8-sig"),
    "utf-8 mark, quoted": text(quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "utf-16": text("\t", "\r\n").encode("utf-16"),
    "utf-16 with no mark": text().encode("utf-16-le"),
    "utf-16 big-endian": ("\ufeff" + text()).encode("utf-16-be"),
    "utf-32": text().encode("utf-32"),
    "cp1252": text().encode("cp1252"),
    "semicolon": text(";"),
    "tab": text("\t"),
    "pipe": text("|"),
    "sep line": "sep=~\r\n" + text("~", "\r\n"),
    "sep line after a mark": ("sep=;\n" + text(";")).encode("utf-8-sig"),
    "CR": text(end="\r"),
    "CR CR LF": text(end="\r\r\n"),
    "mixed line ends": text().replace("\n", "\r\n", 2),
    "no final line end": text().rstrip(),
    "DOS end mark": text() + "\x1a",
    "titles": "Loan book; by country, rating\nRun on,2026-10-01\n,,,,,,\n\n" + text(),
    "title that names a column": "currency;EUR\n\n" + text(";"),
    "empty rows": LINES[0] + "\n" + LINES[1] + ",,,,,,\n   \n" + "".join(LINES[2:]) + ",,,,,,\n\n",
    "header repeated": "".join([*LINES[:2], LINES[0], *LINES[2:]]),
    "trailing separators": text(end=",\n"),
    "trailing separators on rows only": LINES[0] + "".join(line[:-1] + ",\n" for line in LINES[1:]),
    "spaces after separators": text(quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "headers as words": text(header=[f" {name.replace('_', ' ').title()} " for name in HEADER]),
    "headers run together": text(header=[name.replace("_", "").upper() for name in HEADER]),
    "codes as words": text(
        exposure_class=["CORPORATE ", "Retail Mortgage", "large-corporate"], country=["na", " No", "nl\xa0"]
    ),
    "codes run together": text(exposure_class=["Corporate", "RetailMortgage", "LARGECORPORATE"]),
    "ratings as floats": text(rating=["6.0", "3,0", "A-"]),
    "identifiers as formulas": text(exposure_id=['="0001"', " 0002 ", "A-3"]),
    "decimal comma": text(";", ead=["1250000,5", "12500", "0"]),
    "thousands points": text(";", ead=["1.250.000,50", "12.500", "0"]),
    "thousands points, quoted": text(ead=["1.250.000,50", "12.500", "0,00"]),
    "thousands commas": text(ead=["1,250,000.50", "12,500", "0"]),
    "thousands spaces": text(";", ead=["1\xa0250\u202f000,5", "12 500", "0"]),
    "thousands apostrophes": text(";", ead=["1'250'000.50", "12’500", "0"]),
    "lakhs": text(ead=["12,50,000.50", "12,500", "0"]),
    "currency symbols": text(ead=["€ 1,250,000.50", "€12,500.00", "€0.00"]),
    "exponents": text(ead=["1.2500005E+06", "1.25e4", "0"]),
    "day first": text(default_date=["15/03/2026", "02/11/2025", ""]),
    "day first, with points": text(default_date=["15.3.2026 0:00", "2.11.2025 0:00", ""]),
    "month first": text(default_date=["3/15/2026 12:00:00 AM", "11/2/2025 12:00:00 AM", ""]),
    "compact": text(default_date=["20260315", "20251102.0", ""]),
    "compact, day first": text(default_date=["15032026", "02112025", ""]),
    "Excel days": text(default_date=["46096", "45963", ""]),
    "month names": text(default_date=["15-MAR-26", "November 2, 2025", ""]),
    "timestamps": text(default_date=["2026-03-15T23:30:00+01:00", "2025-11-02 00:00:00.000", "NULL"]),
    "gzip": gzip.compress(text().encode("utf-16")),
    "bzip2": bz2.compress(text().encode()),
    "zip": zipped(**{"out/book.csv": text(), "__MACOSX/out/._book.csv": "\0\5"}),
    "zip of two": zipped(a="".join(LINES[:2]), b=gzip.compress("".join([LINES[0], *LINES[2:]]).encode())),
    "Parquet": parquet(BOOK),
    "Parquet of other types": parquet(
        BOOK
        | {
            "ead": [Decimal("1250000.500"), Decimal("12500.000"), Decimal("0.000")],
            "country": pa.array(BOOK["country"]).dictionary_encode(),
            "obligor_id": pa.array(BOOK["obligor_id"], pa.large_string()),
            "default_date": pa.array(
                [datetime.fromisoformat(f"{day}T23:00Z") for day in ("2026-03-14", "2025-11-01")] + [None],
                pa.timestamp("ns", "Europe/Amsterdam"),
            ),
        }
    ),
    "xlsx": workbook(Book=typed_rows()),
    "xlsx with a cover, titles and an offset": workbook(
        Cover=[["Loan book"]], Book=[[], [None, "Title"], [], *([None, None, *row] for row in typed_rows())]
    ),
    "xlsx that starts lower down": workbook(Book=[[], [], *([None, *row] for row in typed_rows())]),
    "xlsx in a zip": zipped(book=workbook(Book=typed_rows())),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_values(pulled, form):
    archive = pulled(FORMS[form])
    assert table(archive) == BOOK
    assert archive.source_rows().tolist() == [1, 2, 3]
    assert archive.extract.findings == []


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1251", "Северный порт"),
        ("cp1253", "Ναυτιλία Αιγαίου"),
        ("cp932", "山田商事かぶしきがいしゃ"),
        ("cp1250", "Łódź Spółka Świętokrzyska"),
        ("cp1252", "Ærø Bryggeri €"),
    ],
)
def test_code_pages(pulled, encoding, name):
    content = text(obligor_id=[name] * 3).encode(encoding)
    assert cells(pulled(content), "obligor_id") == [name] * 3


def test_a_code_page_is_noticed_late_in_a_file_and_can_be_set(pulled):
    content = (SHORT + "1,5,corporate\n" * 100_000 + "Ü,5,corporate\n").encode("cp850")
    assert "not UTF-8" in pulled(content).extract.notes[0]
    assert cells(pulled(content, encoding="cp850"), "exposure_id")[-1] == "Ü"


@pytest.mark.parametrize("form", ["clean", "semicolon", "titles", "utf-8 mark, quoted", "gzip", "CR"])
def test_a_regular_file_is_read_by_arrow_alone(pulled, monkeypatch, form):
    monkeypatch.delattr(records._Reader, "_by_hand")
    assert table(pulled(FORMS[form])) == BOOK


def test_clean_columns_are_typed_by_arrow_alone(pulled, monkeypatch):
    monkeypatch.delattr("lgd_models.feeds.columns.numbers._read_written")
    monkeypatch.delattr("lgd_models.feeds.columns.dates._rule_of")
    assert table(pulled(text())) == BOOK


@pytest.mark.parametrize("write", [parquet, lambda c: workbook(A=[list(c), *zip(*c.values(), strict=True)])])
def test_typed_identifiers_and_numbers(pulled, write):
    columns = {"exposure_id": [7.0, 4.125, 1.23e17], "obligor_id": [1, 20, 123456789012], "ead": [1.125] * 3}
    for decimal in (None, ","):
        archive = pulled(write(columns), constants={"exposure_class": "corporate"}, decimal=decimal)
        assert table(archive, columns) == {
            "exposure_id": ["7", "4.125", "?"],
            "obligor_id": ["1", "20", "123456789012"],
            "ead": [1.125] * 3,
        }


def test_identifiers_stay_as_written_unless_a_spreadsheet_broke_them(pulled):
    ids = ["007", "1.10", "12E3", "NA", "1.23E+15", "1,23E+15", "1e+15"]
    archive = pulled(SHORT + "".join(f'"{each}",1,corporate\n' for each in ids))
    assert cells(archive, "exposure_id") == ["007", "1.10", "12E3", "NA", "?", "?", "?"]
    assert archive.found("exposure_id", [4]) == ["1.23E+15"]


def test_nan_in_parquet_is_unreadable_and_null_is_empty(pulled):
    archive = pulled(parquet(BOOK | {"ead": [float("nan"), None, float("inf")]}))
    assert cells(archive, "ead") == ["?", None, "?"]


def test_errors_and_formulas_in_a_sheet_are_not_empty_cells(pulled):
    rows = [[f"K{n}", "1", "cash", 100, lien] for n, lien in enumerate(["#N/A", "=1+1", None, 5])]
    archive = pulled(workbook(A=[LINKS.strip().split(","), *rows]), "collateral")
    assert cells(archive, "prior_liens") == ["?", "?", None, 5]
    assert archive.found("prior_liens", [0]) == ["#N/A"]


def test_two_sheets_that_could_be_the_feed_need_the_setting(pulled):
    content = workbook(August=[row[:3] for row in typed_rows()[:2]], September=typed_rows())
    with pytest.raises(Blocked, match='"August" and "September". Set sheet'):
        pulled(content)
    assert table(pulled(content, sheet="september")) == table(pulled(content, sheet=2)) == BOOK
    with pytest.raises(Blocked, match='Did you mean "September"'):
        pulled(content, sheet="Sept")


def test_a_merged_cell_is_not_read_as_empty(pulled):
    with pytest.raises(Blocked, match="column country: sheet rows 2 to 3"):
        pulled(workbook(lambda book: book["A"].merge_cells("E2:E3"), A=typed_rows()))


def test_the_files_of_a_glob_may_differ_in_form_and_column_order(pulled, tmp_path):
    (tmp_path / "a_20260930.csv").write_text("exposure_id,ead,default_date\n1,1234.5,03/15/2026\n2,1.125,\n")
    (tmp_path / "b_20260930.csv").write_text(
        "Default Date;EAD;Exposure ID\n15.03.2026;1.234,5;3\n02.11.2025;12.500;4\n"
    )
    (tmp_path / "c_20260930.csv").write_bytes(
        parquet({"ead": [7], "exposure_id": [5], "default_date": [None]})
    )
    archive = pulled(path="?_{as_of:%Y%m%d}.csv", constants={"exposure_class": "corporate"})
    assert table(archive, ["exposure_id", "ead", "default_date"]) == {
        "exposure_id": ["1", "2", "3", "4", "5"],
        "ead": [1234.5, 1.125, 1234.5, 12500, 7],
        "default_date": [date(2026, 3, 15), None, date(2026, 3, 15), date(2025, 11, 2), None],
    }
    assert archive.source_rows().tolist() == [1, 2, 3, 4, 5]
    assert archive.place(3) == "b_20260930.csv, row 2"


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_file_of_a_glob_that_lacks_a_column_blocks(pulled, tmp_path, order):
    (tmp_path / f"{order[0]}.csv").write_text(LINKS + "K1,1,cash,5,1\n")
    (tmp_path / f"{order[1]}.csv").write_text(LINKS.replace(",prior_liens", "") + "K2,1,cash,5\n")
    with pytest.raises(Blocked, match=f'{order[1]}.csv has no column "prior_liens"'):
        pulled(feed="collateral", path="*.csv")


def test_a_quoted_line_break_is_part_of_its_field(pulled):
    content = 'exposure_id,lgd,reason,approved_by,expires\n1,45%,"Sold, see\n""memo""",Ann,2026-12-31\n'
    assert table(pulled(content, "overrides"), ["lgd", "reason"]) == {
        "lgd": [0.45],
        "reason": ['Sold, see\n"memo"'],
    }
