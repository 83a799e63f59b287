import csv
import shutil
from datetime import UTC, date, datetime, timedelta
from urllib.parse import parse_qsl, urlsplit

import pytest
import sqlalchemy as sa

from lgd_models.errors import UsageError
from lgd_models.pipelines import nightly
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.reporting import pages
from lgd_models.pipelines.runs.status import status
from lgd_models.reports import findings
from lgd_models.warehouse import backtests
from tests.bank import DAY, Bank
from tests.published import NEXT, Page, home_of

MARKUP = "\"'><script>x</script><img src=x onerror=x>{{7*7}}$a&amp;\x1b[2J\nFinal LGD"
ENTRIES = (pages.overview, pages.report, pages.findings, pages.models, pages.backtests, pages.exposure)


def follow(home, href):
    """What the plugin does with a link."""
    address = urlsplit(href)
    if address.path.startswith("data-docs/"):
        _, run_id, path = address.path.split("/", 2)
        return pages.data_docs(home, int(run_id), path)
    read = {"as_of": date.fromisoformat, "run_id": int, "page": int}
    query = {name: read.get(name, str)(value) for name, value in parse_qsl(address.query)}
    return getattr(pages, address.path)(home, **query)


def every_page(home):
    found = {entry.__name__: Page(entry(home)) for entry in ENTRIES}
    while links := {href for page in found.values() for href in page.values("href")} - found.keys():
        found |= {href: Page(follow(home, href)) for href in links}
    return found


def banners(page):
    return [value.split()[1] for value in page.values("class") if value.startswith("banner")]


def add_row(bank, feed, *values):
    with bank.file(feed, NEXT).open("a", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(values)


def test_an_empty_installation_says_what_to_do(tmp_path, warehouse_url):
    found = every_page(home_of(Bank(tmp_path / "home", warehouse_url)))
    assert banners(found["overview"]) == ["red"]
    assert "No date is published yet" in found["exposure"].text
    assert "No version is in force" in found["models"].text


def test_the_overview_tells_a_sound_night_from_a_moved_and_a_blocked_one(any_bank):
    due = status(home_of(any_bank), datetime.now(UTC)).due
    days = [str(due + timedelta(days=later)) for later in (-1, 0, 1)]
    for day in days:
        shutil.copytree(any_bank.folder / "feeds" / DAY, any_bank.folder / "feeds" / day, dirs_exist_ok=True)

    def overview():
        return Page(pages.overview(home_of(any_bank)))

    any_bank.run(day=days[0])
    assert banners(overview()) == ["red"]
    any_bank.run(day=days[1])
    any_bank.run(day="2226-01-01", expect=3)
    assert banners(overview()) == ["green"]
    assert "+0.00 pp since" in overview().text
    any_bank.replace("exposures", "oil_gas", "travel", days[1])
    any_bank.run("--restate", "Wrong industry", day=days[1])
    assert banners(overview()) == ["green", "amber", "amber"]
    any_bank.file("collateral", days[2]).unlink()
    any_bank.run(day=days[2], expect=3)
    assert banners(overview())[0] == "red"
    assert "collateral.csv" in overview().text
    assert "collateral.csv" in Page(pages.findings(home_of(any_bank))).text
    assert "No suite's results" in Page(pages.data_docs(home_of(any_bank), 5, "index.html")).text


def test_a_feeds_text_stays_text_on_every_page_and_in_the_terminal(published):
    add_row(
        published,
        "exposures",
        MARKUP,
        MARKUP,
        "corporate",
        MARKUP,
        "NL",
        MARKUP,
        "senior",
        9e5,
        "EUR",
        MARKUP,
        "",
        "",
    )
    add_row(published, "exposures", "0020", "C1", MARKUP, "x", "NL", "x", "senior", 5, "EUR", 3, "", "")
    add_row(published, "collateral", MARKUP, MARKUP, "cash", 5e5, "", "EUR", "NL")
    add_row(published, "collateral", f"{MARKUP}2", MARKUP, MARKUP, MARKUP, "", "EUR", "NL")
    add_row(published, "guarantees", MARKUP, MARKUP, MARKUP, 5, "EUR")
    add_row(published, "overrides", MARKUP, 0.9, MARKUP, MARKUP, "2027-01-01")
    published.run("--accept", MARKUP, day=NEXT)
    published.lgd("model", "retire", "main@1", "--by", MARKUP, "--reason", MARKUP)
    found = every_page(home_of(published))
    found["a search"] = Page(pages.exposure(home_of(published), f"{MARKUP}?"))
    for name, page in found.items():
        assert not page.tags & {"script", "iframe", "link"}, name
        assert not page.values("onerror"), name
        assert all(source.startswith("data:") for source in page.values("src")), name
    shown = [
        name
        for name, page in found.items()
        if "<script>x</script>" in page.text and "{{7*7}}$a&amp;" in page.text
    ]
    assert {"overview", "report", "findings", "models", "a search", "data-docs/2/index.html"} <= set(shown)
    assert any("The override" in found[name].text for name in shown)

    said = published.lgd("explain", MARKUP, "--as-of", NEXT).out
    assert "\x1b" not in said
    assert "\nFinal LGD" not in said


def test_findings_come_with_their_source_rows_a_page_at_a_time(published, monkeypatch):
    monkeypatch.setattr(findings, "PAGE", 4)
    monkeypatch.setattr(pages.run_findings, "PAGE", 4)
    published.replace("collateral", "market_value", "Worth", NEXT)
    published.configure(feeds={"collateral": {"columns": {"market_value": "Worth"}}})
    published.append("collateral", *(f"X{n},0001,cash,-{n},,EUR,NL" for n in range(1, 8)), day=NEXT)
    published.run(day=NEXT)
    found = every_page(home_of(published))
    assert "All 7" in found["findings"].text
    last = found["findings?run_id=2&rule=market_value_in_range&page=2"]
    rows = [dict(zip(last.row("Source row"), last.row(str(n)), strict=True)) for n in (17, 18, 19)]
    assert [(row["collateral_id"], row["Worth"]) for row in rows] == [
        ("X5", "-5"),
        ("X6", "-6"),
        ("X7", "-7"),
    ]
    assert sum("marked" in value for value in last.values("class")) == 3
    with pytest.raises(UsageError, match="no page 3"):
        pages.findings(home_of(published), rule="market_value_in_range", page=3)


def test_a_red_backtest_is_on_the_overview_with_its_lights_and_its_report(published):
    verdict = {
        "quarter": "2026Q3",
        "as_of_date": date(2026, 9, 30),
        "verdict": "red",
        "reasons": ["Too low."],
    }
    verdict |= {
        "report": "reports/q.html",
        "workouts": 40,
        "details": {},
        "code_version": "1",
        "started_by": "a",
    }
    test = {
        "quarter": "2026Q3",
        "as_of_date": verdict["as_of_date"],
        "segment": "all",
        "name": "ansari_bradley",
    }
    with Installation(home_of(published)) as site, site.warehouse.write() as connection:
        site.store.write("reports/q.html", b"<p>The whole backtest</p>")
        connection.execute(
            backtests.verdict_rows.insert().values(revision=1, recorded_at=datetime.now(UTC), **verdict)
        )
        connection.execute(backtests.test_rows.insert().values(light="amber", n=40, verdict="red", **test))
    found = every_page(home_of(published))
    assert "The latest backtest, of 2026Q3, is red." in found["overview"].text
    assert found["backtests"].row("2026Q3") == ["2026Q3", "red", "40", "Too low."]
    assert found["backtests"].row("Error spread (Ansari-Bradley)")[1] == "amber"
    assert found["backtest?quarter=2026Q3"].text == "The whole backtest"


def test_the_search_offers_what_begins_alike_and_survives_a_wrong_date(published):
    home = home_of(published)
    assert len(Page(pages.exposure(home, "001")).values("href")) == 6
    assert not Page(pages.exposure(home, "00%")).values("href")
    assert "Final LGD 19.52%" in Page(pages.exposure(home, " 0008 ")).text
    wrong = Page(pages.exposure(home, "0008", date(2020, 1, 1)))
    assert "form" in wrong.tags
    assert "2020-01-01 is not published" in wrong.text


def test_once_stored_pages_read_one_shard_at_most_and_scores_only_by_key(published):
    published.replace("collateral", "intangibles,200000", "intangibles,-5", NEXT)
    published.run(day=NEXT)
    home = home_of(published)
    nightly.report(home, 2)
    for file in published.folder.glob("archive/*/*/*/*"):
        if not (file.parent.name == "book" and file.stem.endswith("-1")):
            file.unlink()
    asked = []

    def note(connection, cursor, statement, parameters, *_):
        if "FROM lgd_score" in statement:
            plan = cursor.connection.execute(f"EXPLAIN QUERY PLAN {statement}", parameters)
            asked.append(" ".join(row[-1] for row in plan))

    sa.event.listen(sa.Engine, "before_cursor_execute", note)
    try:
        assert "K10" in Page(pages.exposure(home, "0014")).text
        assert "0015" in Page(pages.exposure(home, "001")).text
        assert "Largest movers" in Page(pages.report(home)).text
        assert "What moved the LGD" in Page(pages.overview(home)).text
        assert "intangibles" in Page(pages.findings(home)).text
        assert "market_value" in Page(pages.data_docs(home, 2, "index.html")).text
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", note)
    assert asked
    assert all("exposure_id" in plan and "SCAN" not in plan and "TEMP" not in plan for plan in asked), asked


@pytest.mark.parametrize(
    "href",
    [
        "report?as_of=2020-01-01",
        "findings?run_id=9",
        "model?version=x@1",
        "backtest?quarter=2020Q1",
        "data-docs/1/x",
    ],
)
def test_what_is_not_there_is_said(published, href):
    with pytest.raises(UsageError):
        follow(home_of(published), href)


def test_a_night_stopped_by_a_gate_says_how_to_accept_it_in_airflow(bank):
    bank.replace("exposures", "senior,1000000,EUR", "nonsense,1000000000,EUR")
    bank.run(expect=3)
    assert (
        "trigger lgd_nightly for this date with the reason in accept"
        in Page(pages.overview(home_of(bank))).text
    )
