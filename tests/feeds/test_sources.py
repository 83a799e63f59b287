"""A feed with several sources."""

import json
from datetime import date

import pytest

from lgd_models.config.documents import checked
from lgd_models.config.feeds import FeedSettings
from lgd_models.config.home import Settings
from lgd_models.errors import Blocked, UsageError
from lgd_models.feeds.pull import missing
from tests.bank import DAY, expected
from tests.feeds.books import cells, table

RETAIL = {
    "name": "retail",
    "id_prefix": "R-",
    "path": "retail.csv",
    "columns": {"exposure_id": "Nr", "ead": "Saldo"},
    "constants": {"exposure_class": "retail_other"},
    "where": {"Status": "open"},
}
FIRMS = {"name": "firms", "id_prefix": "C-", "path": "firms.csv"}


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "retail.csv").write_text(
        "Nr;Saldo;Status;LTV\n1001;1.250,5;open;0,8\n1002;5;;1\n1003;12.500;open;\n"
    )
    (tmp_path / "firms.csv").write_text(
        "exposure_id,obligor_id,ead,exposure_class,ltv\n1001,7,1.125,corporate,0.5\nTotal,,1.125,,\n"
    )


def test_each_source_is_read_its_own_way_into_one_feed(pulled):
    archive = pulled(sources=[RETAIL, FIRMS])
    assert table(archive, ["exposure_id", "obligor_id", "ead", "exposure_class", "ltv"]) == {
        "exposure_id": ["R-1001", "R-1003", "C-1001"],
        "obligor_id": [None, None, "C-7"],
        "ead": [1250.5, 12_500, 1.125],
        "exposure_class": ["retail_other", "retail_other", "corporate"],
        "ltv": [0.8, None, 0.5],
    }
    assert archive.sources().to_pylist() == ["retail", "retail", "firms"]
    assert archive.source_rows().tolist() == [1, 3, 4]
    assert (archive.place(2), archive.found("exposure_id", [2, 0])) == (
        "firms: firms.csv, row 1",
        ["C-1001", "R-1001"],
    )
    assert archive.removals().to_pylist() == [{"id": "R-1002", "heading": "Status", "value": ""}]
    assert archive.extract.sources[0].removed_by == {"Status": {"": 1}}
    assert [(each.rule, each.row) for each in archive.extract.findings] == [("totals_row", 5)]


def test_every_source_that_is_late_or_wrong_is_named(pulled, tmp_path):
    sources = [RETAIL | {"control": {"rows": 4}}, FIRMS | {"path": "late.csv"}]
    with pytest.raises(
        Blocked, match=r"(?s)retail: retail.csv: the control total.*exposures \(firms\) feed is missing"
    ):
        pulled(sources=sources)
    late = missing("exposures", FeedSettings.model_validate(sources), date(2026, 9, 30), tmp_path)
    assert late == "exposures (firms): late.csv"


def test_a_column_is_expected_of_the_sources_that_had_it(pulled, tmp_path):
    asked = {
        "sources": [RETAIL, FIRMS],
        "expected": ["obligor_id"],
        "before": pulled(sources=[RETAIL, FIRMS]).extract,
    }
    assert len(pulled(**asked)) == 3
    (tmp_path / "firms.csv").write_text("exposure_id,ead,exposure_class\n")
    with pytest.raises(
        Blocked, match=r'firms.csv has no column "obligor_id".*\[\[feeds.exposures\]\] "firms"'
    ):
        pulled(**asked)


def test_a_delta_updates_its_own_source_in_any_order(pulled, tmp_path):
    delta = FIRMS | {"mode": "delta"}
    first = pulled(sources=[RETAIL, delta])
    (tmp_path / "firms.csv").write_text(
        "change,exposure_id,obligor_id,ead,exposure_class,ltv\nnew,1003,,5,corporate,\n"
    )
    second = pulled(sources=[delta, RETAIL], previous=first)
    assert cells(second, "exposure_id") == ["C-1001", "C-1003", "R-1001", "R-1003"]
    (tmp_path / "firms.csv").write_text(
        "change,exposure_id,obligor_id,ead,exposure_class,ltv\nclosed,1001,,,,\n"
    )
    third = pulled(sources=[RETAIL, delta], previous=second)
    assert cells(third, "exposure_id") == ["R-1001", "R-1003", "C-1003"]
    assert third.removed().to_pylist() == ["R-1002", "C-1001"]


@pytest.mark.parametrize(
    ("feed", "said"),
    [
        ([{"path": "a"}, {"path": "b"}], "a name of its own"),
        ([{"path": "a", "name": "x"}, {"path": "b", "name": "X"}], "a name of its own"),
        (
            [{"path": "a", "name": "x"}, {"pth": "b", "name": "y"}],
            'exposures.sources.1: .*Did you mean "path"',
        ),
        ([{"pth": "a"}], 'Did you mean "path"'),
        ([], "either path"),
        ({"path": "a", "join": [{"on": "x"}]}, "join 1: give either path"),
        ({"path": "a", "computed": {"ead": "1"}, "columns": {"ead": "x"}}, "both columns and computed"),
        ({"path": "a", "widths": [1, 2], "header": ["x"]}, "header has 1 names, and widths 2"),
        ({"url": "sqlite:///a", "conn_id": "b", "query": "select 1"}, "either path"),
    ],
)
def test_wrong_settings(feed, said):
    with pytest.raises(UsageError, match=said):
        checked(Settings, {"reporting_currency": "EUR", "feeds": {"exposures": feed}}, "lgd.toml")


def test_two_entities_that_number_alike_are_checked_scored_and_replayed(bank):
    feeds = {
        feed: [
            {"name": name, "id_prefix": name[0], "path": f"feeds/{{as_of}}/{feed}.csv"}
            for name in ("north", "south")
        ]
        for feed in ("exposures", "collateral", "guarantees")
    }
    bank.configure(feeds=feeds)
    bank.append("collateral", "K12,0099,cash,5,,EUR,NL")
    report = json.loads(bank.lgd("check", "--as-of", DAY, "--json").out)
    assert [(each["name"], each["rows"]) for each in report["feeds"][0]["sources"]] == [
        ("north", 15),
        ("south", 15),
    ]
    assert "exposures, south: feeds/2026-09-30/exposures.csv" in bank.lgd("check", "--as-of", DAY).out
    bank.run()
    for prefix in "ns":
        scored = bank.scores().loc[prefix + expected().index, "lgd_final"]
        assert scored.tolist() == pytest.approx(expected()["lgd_final"].tolist(), abs=1e-6)
    assert bank.sql("select source, count(*) from lgd_capital group by 1 order by 1") == [
        ("north", 15),
        ("south", 15),
    ]
    issues = bank.issues()
    assert issues["key"].tolist() == ["nK12", "sK12"]
    assert issues["message"][1].startswith(
        "south: feeds/2026-09-30/collateral.csv, row 13, column exposure_id"
    )
    bank.lgd("replay", "--as-of", DAY)
    assert "sK03" in bank.lgd("explain", "s0003", "--as-of", DAY).out


def test_a_source_of_exposures_with_no_rows_is_flagged(pulled, tmp_path):
    (tmp_path / "firms.csv").write_text("exposure_id,ead,exposure_class\n")
    archive = pulled(sources=[FIRMS, RETAIL])
    assert [each.rule for each in archive.extract.findings] == ["source_empty"]
    assert (cells(archive, "exposure_class"), archive.place(0)) == (
        ["retail_other"] * 2,
        "retail: retail.csv, row 1",
    )
