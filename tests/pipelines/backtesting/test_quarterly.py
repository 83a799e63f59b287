"""The quarterly backtest of a small bank, whose every figure can be worked out by hand."""

import copy
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from lgd_models.config.home import Home
from lgd_models.config.urls import database_url
from lgd_models.pipelines.backtesting.due_quarters import due_quarters, run_quarter
from tests.bank import Bank

pytestmark = pytest.mark.slow

POLICY = "[downturn]\ndefault = 0.05\n"
DEFAULTS = """default_id,exposure_id,default_date,resolution_date,ead_at_default,loss,grade,exposure_class
late,E40,2026-05-01,2026-09-30,1000,300,,
overridden,E41,2026-01-15,2026-08-15,1000,300,,
foundation,F,2026-01-15,2026-08-15,1000,300,,
fallback,B,2026-01-15,2026-08-15,1000,300,,
unpublished,N1,2025-02-01,2025-10-01,1000,300,b,corporate
ungraded,N2,2025-02-01,2026-08-15,1000,300,,corporate
too_early,N3,2025-02-01,2025-09-30,1000,300,b,corporate
running,E42,2026-01-15,2026-10-01,1000,300,,
unusable,E43,2026-01-15,2026-08-15,-5,300,,
"""


def night(bank, day, defaulted=0, graded_b=25):
    lines = [
        "exposure_id,ead,exposure_class,grade,default_date",
        "F,1000,institution,a,",
        "B,1000,corporate,,",
    ]
    for n in range(50):
        grade = "b" if n % 2 and n < 2 * graded_b else "a"
        lines.append(f"E{n:02},1000,corporate,{grade},{'2026-01-15' * (n < defaulted)}")
    bank.write("exposures", "\n".join(lines), day)
    bank.write("overrides", "exposure_id,lgd,reason,approved_by,expires\nE41,0.02,cash,cro,2030-01-01", day)
    bank.run("--accept", "a test", day=day)


def build(folder, url="sqlite:///warehouse.db"):
    """old@1 gives grades a and b 10% and 50%. From 2025-09-01 old@2 gives them 20% and 60%."""
    bank = Bank(folder, url)
    bank.configure(
        feeds=dict.fromkeys(["collateral", "guarantees", "fx_rates"]), workout={"discount_rate": 0.0}
    )
    (bank.folder / "policy.toml").write_text(POLICY)
    for number, (low, start) in enumerate([(0.1, "2024-01-01"), (0.2, "2025-09-01")], 1):
        rows = [("ab"[n % 2], low + 0.4 * (n % 2) + (0.1 if n % 4 < 2 else -0.1)) for n in range(80)]
        pd.DataFrame(rows, columns=["grade", "lgd"]).to_csv(bank.folder / "past.csv", index=False)
        options = "--estimator ols --name old --features grade --by author --data past.csv --target lgd"
        bank.lgd("model", "train", *options.split())
        bank.lgd("model", "approve", f"old@{number}", "--by", "approver", "--from", start)
    night(bank, "2025-03-31")
    night(bank, "2025-09-30")
    night(bank, "2026-01-31", defaulted=40)
    night(bank, "2026-06-30")
    night(bank, "2026-10-02", graded_b=5)
    # 200 came back before the first score in default, and then 80 or 240 of the other 800.
    closed = "".join(f"D{n:02},E{n:02},2026-01-15,2026-08-15,1000,,,\n" for n in range(40))
    flows = [
        f"D{n:02},2026-01-20,recovery,200\nD{n:02},2026-08-15,recovery,{(80, 240)[n < 20]}" for n in range(40)
    ]
    for name, text in (
        ("defaults", DEFAULTS + closed),
        ("cashflows", "\n".join(["default_id,date,kind,amount", *flows])),
    ):
        (bank.folder / f"{name}.csv").write_text(text)
        bank.configure(feeds={name: {"path": f"{name}.csv"}})
    return bank


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return build(tmp_path_factory.mktemp("history") / "home")


@pytest.fixture
def history(built, tmp_path):
    bank = copy.copy(built)
    bank.folder = Path(shutil.copytree(built.folder, tmp_path / "home"))
    bank.url = database_url("sqlite:///warehouse.db", "warehouse.url", bank.folder)
    return bank


def check_third_quarter(bank):
    document = json.loads(bank.lgd("backtest", "--quarter", "2026Q3", "--json").out)
    assert (document["as_of"], document["verdict"]) == ("2026-10-02", "red")
    columns = "default_id, score, cast(scored_as_of as text), model_version, predicted, estimated, realised"
    cases = {
        row[0]: row[1:]
        for row in bank.sql(f"SELECT {columns} FROM lgd_backtest_cases WHERE left_out IS NULL")
    }
    # The earliest score of the year before, without the floor of 25%, and never today's model.
    assert cases["D00"] == pytest.approx(("published", "2025-03-31", "old@1", 0.1, 0.15, 0.56))
    assert cases["late"] == pytest.approx(("published", "2025-09-30", "old@2", 0.2, 0.25, 0.3))
    assert cases["overridden"] == pytest.approx(("published", "2025-03-31", "old@1", 0.5, 0.02, 0.3))
    assert cases["unpublished"] == pytest.approx(("rescored", None, "old@1", 0.5, 0.55, 0.3))
    assert len(cases) == 43
    left_out = {row["case"]: row["reason"] for row in document["left_out"]}
    assert set(left_out) == {"foundation", "fallback", "ungraded", "unusable"}
    assert "grade is empty" in left_out["ungraded"]
    assert document["sample"]["Still open at the quarter's end"] == 1
    assert document["sample"]["Tested against a score from the defaults feed"] == 1

    tests = {(test["name"], test["segment"]): test for test in document["tests"]}
    assert tests["t", "bucket=10-20%"]["n"] == 20
    assert tests["rmse", "model_version=old@1"]["expected"] == pytest.approx(0.1, abs=0.01)
    elbe, lgd = (tests[name, "years_in_default=0"] for name in ("elbe", "lgd_in_default"))
    assert (elbe["n"], elbe["value"], elbe["expected"], lgd["expected"]) == pytest.approx(
        (40, 0.8, 0.4, 0.45)
    )
    assert tests["elbe", "years_in_default=1"]["light"] == "grey"
    # Grade b fell from half of the book to a tenth: 0.4 ln(0.9 / 0.5) + 0.4 ln(0.5 / 0.1).
    for name in ("psi", "psi_last_quarter", "psi:grade", "psi_last_quarter:grade"):
        assert tests[name, "all"]["statistic"] == pytest.approx(0.87889, abs=1e-5)
    # The same workouts have no reference as an unsecured segment, which development did not record.
    assert [tests["rmse", name]["light"] for name in ("collateral_type=none", "score=published")] == [
        "grey",
        "red",
    ]
    shares = document["shares"][0]
    assert [shares[name] for name in ("fallback", "override", "floored")] == pytest.approx([1 / 52] * 3)
    assert bank.sql("SELECT count(*) FROM lgd_backtests WHERE quarter = '2026Q3'") == [
        (len(document["tests"]),)
    ]
    assert "Verdict: red" in Path(document["report"]).read_text()


def check_concurrent_runs(bank):
    home = Home.open(bank.folder)
    with ThreadPoolExecutor(2) as threads:
        outcomes = list(threads.map(lambda by: run_quarter(home, "2025Q1", by=by, only_if_due=True), "ab"))
    assert sorted(outcome.new for outcome in outcomes) == [False, True]
    assert bank.sql("SELECT revision FROM lgd_backtest_verdicts WHERE quarter = '2025Q1'") == [(1,)]


def test_a_quarter_on_sqlite(history):
    check_third_quarter(history)
    check_concurrent_runs(history)


@pytest.mark.system
def test_a_quarter_on_postgresql(tmp_path, new_postgres):
    bank = build(tmp_path / "home", new_postgres())
    check_third_quarter(bank)
    check_concurrent_runs(bank)


def test_each_quarter_is_due_once_and_a_changed_verdict_stays_on_record(history):
    home = Home.open(history.folder)
    assert due_quarters(home) == ["2025Q1", "2025Q2", "2025Q3", "2025Q4", "2026Q1", "2026Q2", "2026Q3"]
    earlier = run_quarter(home, "2026Q2", by="test", only_if_due=True)
    assert (earlier.as_of, earlier.verdict) == (date(2026, 6, 30), "grey")
    first = run_quarter(home, "2026Q3", by="test", only_if_due=True)
    assert due_quarters(home)[-1] == "2026Q1"
    assert "<th>2026Q2</th><th>2026Q3</th>" in Path(first.report).read_text()
    again = run_quarter(home, "2026Q3", by="test")
    assert (first.new, again.new, again.report) == (True, False, first.report)

    history.configure(backtest={"window_months": 1})
    home = Home.open(history.folder)
    assert run_quarter(home, "2026Q3", by="test", only_if_due=True).verdict == "red"
    assert run_quarter(home, "2026Q3", by="test").verdict == "grey"
    on_record = (
        "SELECT verdict, workouts FROM lgd_backtest_verdicts WHERE quarter = '2026Q3' ORDER BY revision"
    )
    assert history.sql(on_record) == [("red", 43), ("grey", 1)]
    assert history.sql("SELECT DISTINCT verdict FROM lgd_backtests WHERE quarter = '2026Q3'") == [("grey",)]
    assert Path(first.report).exists()


def test_a_backtest_by_hand_before_the_quarter_closes_leaves_it_due(history):
    said = history.lgd("backtest", "--quarter", "2026Q4").out
    assert "No publication has closed this quarter" in said
    night(history, "2026-12-31")
    assert due_quarters(Home.open(history.folder))[-1] == "2026Q4"


def test_a_missing_or_unusable_feed_blocks_and_the_quarter_stays_due(history):
    (history.folder / "cashflows.csv").unlink()
    assert "cashflows" in history.lgd("backtest", "--quarter", "2026Q3", expect=3).err
    history.configure(feeds={"cashflows": None})
    (history.folder / "defaults.csv").write_text(
        "default_id,exposure_id,default_date,ead_at_default\nD,E,2026-01-01,0\n"
    )
    assert "is usable" in history.lgd("backtest", "--quarter", "2026Q3", expect=3).err
    assert "2026Q3" in due_quarters(Home.open(history.folder))


def test_without_a_defaults_feed_nothing_is_due(history):
    history.configure(feeds={"defaults": None, "cashflows": None})
    assert due_quarters(Home.open(history.folder)) == []
    assert "[feeds.defaults]" in history.lgd("backtest", "--quarter", "2026Q3", expect=2).err


def test_a_registered_model_has_no_reference_and_needs_its_drivers(bank):
    rows = "".join(f"D{n},X{n},2026-02-01,2026-08-01,100,{n},corporate\n" for n in range(30))
    header = "default_id,exposure_id,default_date,resolution_date,ead_at_default,loss,exposure_class"
    bank.run()
    bank.write("defaults", f"{header}\n{rows}")
    said = bank.lgd("backtest", "--quarter", "2026Q3").out
    assert "Verdict: grey" in said
    assert "the defaults feed has no column coverage_ratio" in said

    header += ",coverage_ratio,counterparty_type,collateral_type,industry,country"
    bank.write("defaults", header + "\n" + rows.replace("\n", ",0,corporate,none,retail,IT\n"))
    document = json.loads(bank.lgd("backtest", "--quarter", "2026Q3", "--json").out)
    tests = {test["name"]: test for test in document["tests"] if test["segment"] == "all"}
    # The leaf's 30% is in the bucket of 35%, with 5 points for Italian law, 8 for a downturn and 2 of margin.
    assert (tests["t"]["light"], tests["t"]["expected"]) == ("green", pytest.approx(0.5))
    assert tests["rmse"]["reason"] == "no development sample to compare with"


def with_bare_defaults(folder, day="2026-09-30"):
    """Nothing is published, and the feed has no drivers. The model gives 1% for each 10 of EAD."""
    bank = Bank(folder)
    root = {"value": 0.0, "coefficients": {"ead": 0.001}}
    (bank.folder / "size.json").write_text(
        json.dumps({"format": "lgd-model/1", "kind": "tree", "root": root})
    )
    bank.approve(model="size.json", legal_risk_score={"default": 2})
    rows = "".join(f"D{n},X{n},2026-02-01,320,{n},2026-0{6 + n % 2}-01\n" for n in range(30))
    bank.write(
        "defaults", f"default_id,exposure_id,default_date,ead_at_default,loss,resolution_date\n{rows}", day
    )
    return bank


def test_rescoring_takes_the_ead_at_default_and_each_lookups_default(tmp_path):
    bank = with_bare_defaults(tmp_path / "home")
    t = json.loads(bank.lgd("backtest", "--quarter", "2026Q3", "--json").out)["tests"][0]
    # 32% is in the bucket of 35%. Legal-risk score 2 adds 5 points, the downturn 8 and the margin 2.
    assert (t["n"], t["expected"]) == (30, pytest.approx(0.5))


def test_a_quarter_with_no_delivery_of_its_own_reads_the_next(tmp_path):
    bank = with_bare_defaults(tmp_path / "home", day="2026-08-05")
    bank.write("defaults", "default_id,exposure_id,default_date,ead_at_default", "2026-09-05")
    document = json.loads(bank.lgd("backtest", "--quarter", "2026Q2", "--json").out)
    assert (document["as_of"], document["tests"][0]["n"]) == ("2026-06-30", 15)
    assert "the feeds are those of 2026-08-05" in " ".join(document["notes"])
    assert "2026-09-30/defaults.csv" in bank.lgd("backtest", "--quarter", "2026Q3", expect=3).err
