"""Items and their links as two tables."""

from datetime import date

import pytest

from lgd_models.config.feeds import FeedSettings
from lgd_models.errors import Blocked
from lgd_models.feeds.pull import missing
from tests.feeds.books import cells, parquet, rule, table

LINKS = "ItemNr,exposure_id\n1,A\n1,B\n2,C\n"
ITEMS = "Item Nr;Type;Value;prior_liens\n2;cash;1.234,50;\n1;machinery;900;100\n"
SETTINGS = {
    "columns": {"collateral_id": "ItemNr", "collateral_type": "Type", "market_value": "Value"},
    "join": [{"path": "items.csv", "on": "ItemNr"}],
}
RIGHT = {
    "collateral_id": ["1", "1", "2"],
    "exposure_id": ["A", "B", "C"],
    "collateral_type": ["machinery", "machinery", "cash"],
    "market_value": [900, 900, 1234.5],
    "prior_liens": [100, 100, None],
}


@pytest.fixture
def joined(pulled, tmp_path):
    def run(links=LINKS, items=ITEMS, **changes):
        (tmp_path / "items.csv").write_bytes(items.encode() if isinstance(items, str) else items)
        return pulled(links, "collateral", **SETTINGS | changes)

    return run


def test_a_link_gains_its_items_columns_in_any_form(joined):
    typed = {
        "ItemNr": [2.0, 1.0],
        "Type": ["cash", "machinery"],
        "Value": [1234.5, 900],
        "prior_liens": [None, 100],
    }
    for items in (ITEMS, ITEMS.encode("utf-16"), parquet(typed)):
        assert table(joined(items=items), RIGHT) == RIGHT
    assert table(joined(items=parquet(typed), decimal=","), RIGHT) == RIGHT
    assert cells(joined(id_prefix="R-"), "collateral_id") == ["R-1", "R-1", "R-2"]


def test_no_match_or_several_is_unreadable_and_never_empty(joined):
    items = ITEMS + "3;cash;5;\n3;cash;5;\n;cash;5;\n5;cash;5;1;1\n6;cash;5;\n"
    archive = joined(LINKS + "3,D\n4,E\n,F\n5,G\n", items, computed={"currency": "coalesce(\"Type\", 'EUR')"})
    assert archive.source_rows().tolist() == [1, 2, 3, 4, 5, 6, 7]
    for name in ("collateral_type", "market_value", "prior_liens", "currency"):
        assert cells(archive, name)[3:] == ["?"] * 4
    assert [found.removeprefix("#UNKNOWN: ") for found in archive.found("prior_liens", range(3, 7))] == [
        "several rows for ItemNr 3 in items.csv",
        "no row for ItemNr 4 in items.csv",
        "no row for ItemNr empty in items.csv",
        "a broken row for ItemNr 5 in items.csv",
    ]


def test_a_join_has_its_own_keys_rows_and_notation(joined):
    items = "Bank;Id;Day;Type;Value;valuation_date\nN;1;30.09.2026;cash;1,500;012026\n"
    items += "N;1;29.09.2026;cash;1;012026\n"
    join = {"path": "items.csv", "on": {"ItemNr": "Id", "Bank": "Bank"}, "where": {"Day": "{as_of}"}}
    join |= {"decimal": ",", "date_format": ["%m%Y", "%d.%m.%Y"]}
    archive = joined("Bank,ItemNr,exposure_id\nN,1,A\nS,1,B\n", items, join=join, decimal=".")
    assert table(archive, ["market_value", "valuation_date"]) == {
        "market_value": [1.5, "?"],
        "valuation_date": [date(2026, 1, 1), "?"],
    }


def test_a_heading_of_both_tables_is_not_known_where_they_differ(joined):
    links, items = (
        "ItemNr,exposure_id,currency\n1,A,usd\n1,B,EUR\n1,C,\n",
        "ItemNr,Type,Value,currency\n1,cash,5,USD\n",
    )
    assert cells(joined(links, items), "currency") == ["USD", "?", "USD"]
    columns = {
        "collateral_id": "ItemNr",
        "collateral_type": "i.Type",
        "market_value": "i.Value",
        "currency": "i.currency",
    }
    apart = joined(links, items, join={"path": "items.csv", "on": "ItemNr", "prefix": "i."}, columns=columns)
    assert cells(apart, "currency") == ["USD"] * 3


def test_a_joined_table_of_another_day_blocks(joined):
    items = "ItemNr,Type,Value,as_of_date\n1,cash,5,2026-09-29\n"
    assert rule(joined, "ItemNr,exposure_id\n1,A\n", items) == "wrong_day"
    assert rule(joined, "ItemNr,exposure_id,as_of_date\n1,A,2026-09-30\n", items) == "wrong_day"


def test_where_on_a_joined_column_keeps_a_row_that_has_no_match(joined):
    archive = joined(LINKS + ",\n4,D\nTotal,\n", where={"Type": "cash"})
    assert cells(archive, "exposure_id") == ["C", "D"]
    assert [each.rule for each in archive.extract.findings] == ["totals_row", "where_unknown"]


def test_a_joined_file_is_waited_for_and_is_part_of_the_content(joined, tmp_path):
    feed = FeedSettings(path="feed.csv", **SETTINGS)
    (tmp_path / "feed.csv").write_text(LINKS)
    assert missing("collateral", feed, date(2026, 9, 30), tmp_path) == "collateral: items.csv"
    assert joined().extract.content_sha256 != joined(items=ITEMS.replace("900", "901")).extract.content_sha256
    with pytest.raises(Blocked, match='items.csv has no column "ItemNr"'):
        joined(items="Nr,Value\n1,5\n")
    assert cells(joined(items="ItemNr,Type,Value\n"), "market_value") == ["?"] * 3
