"""Feeds through lgd check and lgd run, on the example book."""

import gzip
import json
import resource
import sqlite3

import pandas as pd
import pytest

from tests.bank import DAY, assert_as_expected
from tests.feeds.books import workbook

NEXT = "2026-10-01"


def check(bank, day=DAY, expect=0):
    result = bank.lgd("check", "--as-of", day, "--json", expect=expect)
    report = json.loads(result.out)
    return report | {"feeds": {feed["feed"]: feed for feed in report["feeds"]}}


def frame(bank, feed):
    return pd.read_csv(bank.file(feed), dtype="str", keep_default_na=False)


def test_check_shows_how_columns_were_read_and_stores_nothing(bank):
    bank.replace("exposures", "2026-03-15", "15/03/2026")
    bank.replace("collateral", "K02,0002,cash,100000", "K02,0002,cash,n/a")
    report = check(bank)
    assert report["blocks"] == []
    assert {each["name"]: each for each in report["feeds"]["exposures"]["columns"]}["default_date"] == {
        "name": "default_date",
        "heading": "default_date",
        "read_as": "date, day first",
        "example": "15/03/2026",
        "value": "2026-03-15",
        "empty": 13,
        "unreadable": 0,
    }
    [finding] = report["feeds"]["collateral"]["findings"]
    assert (finding["column"], finding["consequence"], finding["count"]) == (
        "market_value",
        "not_recognised",
        1,
    )
    assert "date, day first" in bank.lgd("check", "--as-of", DAY).out
    assert bank.sql("select count(*) from lgd_runs") == [(0,)]


def test_check_suggests_a_mapping_that_works(bank):
    bank.replace("exposures", "exposure_id,", "LoanNr,")
    bank.replace("exposures", ",ead,currency,", ",Balance,Ccy,")
    report = check(bank, expect=3)
    suggested = report["feeds"]["exposures"]["suggested_columns"]
    assert suggested == {"exposure_id": "LoanNr", "ead": "Balance", "currency": "Ccy"}
    assert report["feeds"]["collateral"]["rows"] == 12
    said = bank.lgd("check", "--as-of", DAY, expect=3)
    assert 'columns = { exposure_id = "LoanNr", ead = "Balance", currency = "Ccy" }' in said.out
    bank.configure(feeds={"exposures": {"columns": suggested}})
    assert check(bank)["validated"]


def test_check_names_every_ambiguous_column_at_once(bank):
    bank.replace("exposures", "2026-03-15", "03/04/2026")
    bank.replace("exposures", "2025-11-02", "11/02/2025")
    bank.write("fx_rates", "currency;rate\nGBP;1,200")
    assert [block.split("Set ")[1].split()[0] for block in check(bank, expect=3)["blocks"]] == [
        "date_order",
        "decimal",
    ]


def test_check_foretells_the_gates(bank):
    bank.run()
    bank.copy_day(NEXT)
    assert check(bank, NEXT)["blocks"] == []
    bank.replace("exposures", "2000000,GBP", "2000000,XXX", NEXT)
    bank.replace("exposures", "senior,900000", "junior,9000000", NEXT)
    foretold = check(bank, NEXT, expect=3)["blocks"]
    refusal = bank.run(day=NEXT, expect=3).err
    [block] = foretold
    assert "max_bad_share" in block and "max_change" in block
    assert block in refusal


def test_the_example_in_four_forms_gives_the_expected_scores(bank):
    exposures = frame(bank, "exposures").rename(columns=lambda name: name.replace("_", " ").title())
    exposures["Ead"] = [f"{int(ead):,}".replace(",", ".") + ",00" for ead in exposures["Ead"]]
    exposures["Default Date"] = pd.to_datetime(exposures["Default Date"]).dt.strftime("%d.%m.%Y")
    text = "Loan book\r\n\r\n" + exposures.to_csv(sep=";", index=False, lineterminator="\r\n")
    bank.file("exposures").write_bytes(gzip.compress(text.encode("utf-16")))
    links = frame(bank, "collateral").astype({"market_value": float})
    total = ["Total", None, None, links["market_value"].sum()]
    bank.file("collateral").write_bytes(workbook(Links=[list(links), *links.to_numpy().tolist(), total]))
    frame(bank, "fx_rates").astype({"rate": "float32"}).to_parquet(bank.file("fx_rates"))
    with sqlite3.connect(bank.folder / "source.db") as source:
        frame(bank, "guarantees").assign(day=DAY).to_sql("cover", source)
    source.close()
    query = "select * from cover where day = :as_of"
    bank.configure(feeds={"guarantees": {"path": None, "url": "sqlite:///source.db", "query": query}})
    bank.run()
    assert_as_expected(bank.scores())
    assert bank.issues()["rule"].tolist() == ["totals_row"]


def test_codes_in_any_case_give_the_expected_scores(bank):
    for feed in ("exposures", "collateral", "guarantees", "fx_rates"):
        table = frame(bank, feed)
        for name in table.columns.difference(["exposure_id", "obligor_id"]):
            table[name] = " " + table[name].str.swapcase().str.replace("_", " ")
        table.to_csv(bank.file(feed), index=False)
    bank.run()
    assert_as_expected(bank.scores())
    assert bank.issues().empty


def test_deltas_score_as_the_full_snapshot_does(bank):
    bank.run()
    bank.copy_day(NEXT)
    old, new = (
        "0003,C03,corporate,corporate,DE,technology,senior,600000,EUR,3,,",
        "0003,C03,corporate,corporate,DE,travel,,700000,,3,,",
    )
    closed = "0004,C03,corporate,corporate,DE,technology,senior,200000,EUR,3,,\n"
    added, link = "0016,C15,corporate,corporate,NL,retail,senior,1000,EUR,4,,", "K12,0016,cash,500,,EUR,NL"
    bank.replace("exposures", f"{old}\n{closed}", f"{new}\n{added}\n", NEXT)
    bank.replace("collateral", "K03,0004,machinery,1200000,,EUR,IT", link, NEXT)
    bank.replace("collateral", "K02,0002,cash,100000,,EUR,NL\n", "", NEXT)
    bank.run(day=NEXT)
    snapshot = bank.scores(NEXT).drop(columns="run_id")

    headers = {feed: ",".join(["change", *frame(bank, feed)]) for feed in ("exposures", "collateral")}
    bank.write("exposures", f"{headers['exposures']}\nchanged,{new}\nclosed,{closed}new,{added}", NEXT)
    bank.write("collateral", f"{headers['collateral']}\nnew,{link}\nclosed,K02,0002,,,,,", NEXT)
    bank.configure(feeds={feed: {"mode": "delta"} for feed in headers})
    bank.run("--restate", "as a delta", day=NEXT)
    pd.testing.assert_frame_equal(bank.scores(NEXT).drop(columns="run_id"), snapshot)

    # The link to the exposure that closed yesterday is still in the book, and must still be ignored.
    bank.copy_day("2026-10-02", NEXT)
    for feed, header in headers.items():
        bank.write(feed, header, "2026-10-02")
    bank.run(day="2026-10-02")
    assert bank.scores("2026-10-02")["net_collateral"].equals(snapshot["net_collateral"])


@pytest.mark.system
def test_a_file_that_unpacks_without_end_is_refused_under_a_cap(bank):
    bank.file("exposures").write_bytes(gzip.compress(b"0001,5,corporate\n" * 2**20) * 500)

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    process = bank.start("run", "--as-of", DAY, preexec_fn=cap)
    assert "unpacks to more than" in process.communicate()[1]
    assert process.returncode == 3
