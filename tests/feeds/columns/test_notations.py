"""Currency signs, debit and credit, codes for no value, date formats, time zones and country codes."""

from datetime import date

import pyarrow as pa
import pytest

from lgd_models.config.documents import checked
from lgd_models.config.feeds import FeedSettings
from lgd_models.errors import Blocked, UsageError
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.columns.dates import read_dates
from tests.feeds.books import LINKS, cells, rule

CORPORATE = {"constants": {"exposure_class": "corporate"}, "currency": "EUR"}


def loans(**columns):
    rows = zip(*(column.split("|") for column in columns.values()), strict=True)
    return "".join(
        f"{'exposure_id' if n < 0 else n};{';'.join(row)}\n" for n, row in enumerate([columns, *rows], -1)
    )


@pytest.mark.parametrize(
    ("ead", "currency", "right"),
    [
        ("€5|6 €|EUR 7.50", "||", [5, 6, 7.5]),
        ("$5|£6|€7|C$8|(¥9)|-$1|2 CHF", "USD|GBP|EUR|CAD|JPY|AUD|CHF", [5, 6, 7, 8, -9, -1, 2]),
        ("$5|£6|7", "GBP|GBP|GBP", ["?", 6, 7]),
        ("$5|6|7", "||", ["?", 6, 7]),
        ("USD 5|USD 6", "USD|EUR", [5, "?"]),
        ("$5|$6", "USD|", [5, "?"]),
        ("€|€ -|€1", "||", ["?", "?", 1]),
        ("100.00 DR|25.50CR|7|8 cr|9 Dr.|-5 CR|CR", "||||||", [100, -25.5, 7, -8, 9, "?", "?"]),
        ("1.234,50 EUR CR|€ 5,00 DR", "|", [-1234.5, 5]),
    ],
)
def test_signs_beside_an_amount(pulled, ead, currency, right):
    archive = pulled(loans(ead=ead, currency=currency), **CORPORATE)
    assert cells(archive, "ead") == right


@pytest.mark.parametrize(("ead", "meant"), [("$5|$6", "USD"), ("5 £|6 £", "GBP"), ("CHF 5|CHF 6", "CHF")])
def test_a_foreign_sign_with_no_currency_blocks(pulled, ead, meant):
    with pytest.raises(
        Blocked, match=f'row 1, column ead: .* count as EUR.\\nSet constants = . currency = "{meant}"'
    ):
        pulled(loans(ead=ead), **CORPORATE).column("ead", "number")


def test_one_symbol_down_a_column_yields_to_the_rows_currency_with_a_finding(pulled):
    archive = pulled(loans(ead="$5|$6|$7", currency="USD|EUR|GBP"), **CORPORATE)
    assert cells(archive, "ead") == [5, 6, 7]
    [finding] = archive.extract.findings
    assert (finding.rule, finding.consequence, finding.row) == ("currency_sign", "flagged", 2)


def test_codes_of_currencies_and_countries(pulled):
    archive = pulled(loans(ead="1|1|1|1", currency="GBp|gbp|GBX|Gbp", country="NLD|deu|NA|XXX"), **CORPORATE)
    assert cells(archive, "currency") == ["GBX", "GBP", "GBX", "GBP"]
    assert cells(archive, "country") == ["NL", "DE", "NA", "XXX"]


def test_an_archive_of_the_first_edition_is_read_as_it_was(pulled):
    content = loans(ead="$5|$6|7 DR", currency="GBp||", country="NLD||", default_date="2026-03-15T23:30Z||")
    archive = pulled(content, timezone="Asia/Tokyo", **CORPORATE)
    first = archive.extract.model_copy(update={"edition": 1, "timezone": None, "currency": None})
    assert [
        cells(Archive(archive.folder, first), name)[0] for name in ("currency", "country", "default_date")
    ] == [
        "GBP",
        "NLD",
        date(2026, 3, 15),
    ]
    assert cells(Archive(archive.folder, first), "ead") == [5, 6, "?"]


@pytest.mark.parametrize("empty", ["ND5", ["ND1", "ND2", "ND3", "ND4", "ND5"]])
def test_not_applicable_is_no_lien_and_unknown_is_never(pulled, empty):
    liens = ["ND5", " nd5 ", "ND1", "ND3", "ND4-2027-03-31", "5"]
    archive = pulled(LINKS + "".join(f"K,1,cash,9,{lien}\n" for lien in liens), "collateral", empty=empty)
    assert cells(archive, "prior_liens") == [None, None, "?", "?", "?", 5]


def test_codes_for_no_value_in_every_kind_of_column(pulled):
    row = "ND5|ND1|-999|7"
    content = loans(
        ead="ND5|ND1|-999.00|7", obligor_id=row, industry=row, default_date="ND5|ND1|-999|", ltv="ND5|ND5|1|2"
    )
    archive = pulled(content, empty=["ND5", -999], values={"industry": {"ND5": "none"}}, **CORPORATE)
    assert cells(archive, "ead") == [None, "?", None, 7]
    assert cells(archive, "obligor_id") == [None, "?", None, "7"]
    assert cells(archive, "industry") == ["none", "?", None, "7"]
    assert cells(archive, "default_date") == [None, "?", None, None]
    assert cells(archive, "ltv") == [None, None, 1, 2]


@pytest.mark.parametrize(
    ("formats", "written", "right"),
    [
        (
            "%m%Y",
            "082009|82009|122015.0|2009-08-01|132009|2009",
            "2009-08-01 2009-08-01 2015-12-01 2009-08-01 ? ?",
        ),
        ("%b-%Y", "Dec-2015|DEC-2015|2015-12-01 00:00:00|Dec-15|", "2015-12-01 2015-12-01 2015-12-01 ? None"),
        ("%Y%m%d", "20261101|2026111|19000101", "2026-11-01 ? ?"),
        ("%d%b%Y:%H:%M:%S", "15MAR2026:10:00:00", "2026-03-15"),
        ("%m/%Y %d.%m.%Y", "03/2026|02.03.2026", "2026-03-01 2026-03-02"),
        (
            "sas",
            "24180|24180.0|-365|.|0|2936549|2089152000|999999",
            "2026-03-15 2026-03-15 1959-01-01 None ? 9999-12-31 2026-03-15 ?",
        ),
    ],
)
def test_date_formats(formats, written, right):
    column = read_dates(pa.array(written.split("|")), None, formats.split())
    read = [
        "?" if bad else str(day)
        for day, bad in zip(column.values.to_pylist(), column.unreadable, strict=True)
    ]
    assert read == right.split()


def test_a_month_in_an_as_of_column_is_held_against_the_month(pulled):
    assert len(pulled(loans(ead="1", as_of_date="092026"), date_format="%m%Y", **CORPORATE)) == 1
    assert rule(pulled, loans(ead="1", as_of_date="082026"), date_format="%m%Y", **CORPORATE) == "wrong_day"


@pytest.mark.parametrize("written", ["%d", "MMYYYY", "%Q%Y", "%m%m%Y"])
def test_a_format_that_gives_no_month_is_refused(written):
    with pytest.raises(UsageError, match="date_format: .* gives no year and month"):
        checked(FeedSettings, {"path": "a", "date_format": written}, "lgd.toml")


@pytest.mark.parametrize(
    ("written", "amsterdam", "new_york"),
    [
        ("2026-09-30T22:30:00Z", "10-01", "09-30"),
        ("2026-12-30 22:30:00.123+00", "12-30", "12-30"),
        ("2026-10-01 00:30:00+0200", "10-01", "09-30"),
        ("09/30/2026 11:30 PM -03:30", "10-01", "09-30"),
        ("09/30/2026 12:10 AM UTC", "09-30", "09-29"),
        ("2026-09-30 23:30:00", "09-30", "09-30"),
        ("9999-12-31T23:59:59Z", "12-31", "12-31"),
    ],
)
def test_a_timestamp_with_a_zone_takes_the_homes_day(written, amsterdam, new_york):
    for zone, right in (("Europe/Amsterdam", amsterdam), ("America/New_York", new_york)):
        [day, none] = read_dates(pa.array([written, None]), zone=zone).values.to_pylist()
        assert (f"{day:%m-%d}", none) == (right, None)


@pytest.mark.parametrize(
    ("days", "wanted"),
    [
        ("2026-09-29|2026-09-30", "{as_of}"),
        ("29/09/2026|30/09/2026", "{as_of}"),
        ("2026-09-29T21:00Z|2026-09-29T23:00Z", "{as_of}"),
        ("D260929|D260930", "D{as_of:%y%m%d}"),
    ],
)
def test_where_keeps_the_as_of_date(pulled, days, wanted):
    archive = pulled(loans(ead="1|2", Day=days), where={"Day": [wanted]}, timezone="Europe/Oslo", **CORPORATE)
    assert cells(archive, "ead") == [2]
