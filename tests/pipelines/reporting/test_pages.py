import csv
import io
import shutil
from datetime import UTC, date, datetime, timedelta
from urllib.parse import parse_qsl, urlsplit

import pytest
import sqlalchemy as sa

from lgd_models.errors import Refused, UsageError
from lgd_models.pipelines import nightly
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.reporting import date_pages, pages, score_pages
from lgd_models.pipelines.runs.status import note_wait, status
from lgd_models.reports import findings, scores
from lgd_models.reports.visitor import AirflowRun, Visitor
from lgd_models.warehouse import backtests
from lgd_models.warehouse.score_search import ScoreFilter
from tests.bank import DAY, Bank
from tests.published import NEXT, Page, home_of

pytestmark = pytest.mark.slow

MARKUP = "\"'><script>x</script><img src=x onerror=x>{{7*7}}$a&amp;\x1b[2J\nFinal LGD"
ENTRIES = ("overview", "report", "scores", "findings", "models", "backtests", "exposure")
OPERATOR, APPROVER = Visitor("op", may_run=True), Visitor("cro", may_run=True, may_decide=True)


def confirmation(home, action, as_of, visitor=APPROVER):
    with Installation(home) as site:
        standing = date_pages.offered(site, action, as_of, visitor)
        return date_pages.confirmation(site, action, standing, visitor.name, "seal")


def follow(home, href):
    """What the plugin does with a link."""
    address = urlsplit(href)
    if address.path.startswith("data-docs/"):
        _, run_id, path = address.path.split("/", 2)
        return pages.data_docs(home, int(run_id), path)
    read = {"as_of": date.fromisoformat, "run_id": int, "page": int, "lgd_from": float, "lgd_to": float}
    query = {name: read.get(name, str)(value) for name, value in parse_qsl(address.query)}
    if address.path.startswith("scores"):
        given = {name: query.pop(name) for name in list(query) if name not in ("as_of", "page")}
        query = {"as_of": None, **query, "wanted": ScoreFilter(**given)}
    name = address.path.replace(".", "_").replace("report", "nightly_report")
    [page] = filter(callable, (getattr(each, name, None) for each in (pages, date_pages, score_pages)))
    return page(home, **query)


def table(download):
    return list(csv.DictReader(io.StringIO(b"".join(download).decode(), newline="")))


def every_page(home):
    """But for downloads, the days of the calendar, and all but the first two lists or exposures on a page."""
    found = {entry: Page(follow(home, entry)) for entry in ENTRIES}

    def links_on(page):
        hrefs = [href for href in page.values("href") if ".csv" not in href]
        many = [href for href in hrefs if href.startswith(("day?", "scores?", "exposure?"))]
        return {*hrefs} - {*many[2:-2]}

    while links := {href for page in found.values() for href in links_on(page)} - found.keys():
        found |= {href: Page(follow(home, href)) for href in links}
    return found


def offers(page):
    return [
        dict(parse_qsl(urlsplit(href).query))["action"] for href in page.values("href") if href[:4] == "act?"
    ]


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
        return Page(date_pages.overview(home_of(any_bank)))

    any_bank.run(day=days[0])
    assert banners(overview()) == ["red"]
    any_bank.run(day=days[1])
    any_bank.run(day="2226-01-01", expect=3)
    assert banners(overview()) == ["green"]
    assert "+0.00 pp since" in overview().text
    any_bank.replace("exposures", "oil_gas", "travel", days[1])
    any_bank.run("--restate", "Wrong industry", day=days[1])
    state, *notes = banners(overview())
    assert (state, set(notes)) == ("green", {"amber"})
    assert "Wrong industry" in overview().text
    any_bank.file("collateral", days[2]).unlink()
    any_bank.run(day=days[2], expect=3)
    assert banners(overview()) == ["red", *notes]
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
    found["explained"] = Page(pages.exposure(home_of(published), MARKUP))
    found["over time"] = Page(score_pages.history(home_of(published), MARKUP))
    found["filtered"] = Page(score_pages.scores(home_of(published), None, ScoreFilter(obligor=MARKUP)))
    for name, page in found.items():
        assert not page.tags & {"script", "iframe", "link"}, name
        assert not page.values("onerror"), name
        assert all(source.startswith("data:") for source in page.values("src")), name
    shown = [
        name
        for name, page in found.items()
        if "<script>x</script>" in page.text and "{{7*7}}$a&amp;" in page.text
    ]
    assert {
        "overview",
        "report",
        "findings",
        "models",
        "a search",
        "filtered",
        "over time",
        "data-docs/2/index.html",
    } <= set(shown)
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
        if file.name != "review.json" and not (
            file.parent.name in ("book", "scores") and file.stem.endswith("-1")
        ):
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
        assert "Largest movers" in Page(pages.nightly_report(home)).text
        assert "What moved the LGD" in Page(date_pages.overview(home)).text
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


def test_a_blocked_night_leads_with_one_state_and_offers_each_visitor_what_they_may_do(published):
    home, day = home_of(published), date.fromisoformat(NEXT)
    published.configure(quality={"max_change": 0.25})
    published.replace("exposures", "senior,1000000,EUR", "senior,900000000,EUR", NEXT)
    published.run(day=NEXT, expect=3)
    started = AirflowRun(day, "failed", datetime(2026, 10, 2, tzinfo=UTC), "/dags/lgd_nightly/runs/one")
    page = Page(date_pages.overview(home, Visitor("op", may_run=True, runs=[started])))
    assert banners(page) == ["red"]
    assert page.text.count("is blocked") == 1
    assert "--accept" not in page.text
    assert "EAD" in page.row("exposures")[1]
    assert offers(page)[:2] == ["run", "accept"]
    assert started.url in page.values("href")
    assert not offers(Page(date_pages.overview(home)))
    assert "sign_off" not in offers(page)

    [_, before, after, _] = Page(confirmation(home, "accept", day, OPERATOR)).row("EAD, EUR")
    assert int(after.replace(",", "")) - int(before.replace(",", "")) == 899_000_000
    with pytest.raises(Refused, match="does not apply"):
        confirmation(home, "sign_off", day)
    published.file("collateral", NEXT).unlink()
    published.run(day=NEXT, expect=3)
    assert offers(Page(date_pages.day(home, day, OPERATOR))) == ["run"]


def test_a_restatement_shows_its_effect_beforehand_and_a_final_date_can_only_be_reopened(published):
    home, day = home_of(published), date.fromisoformat(DAY)
    assert offers(Page(date_pages.day(home, day, APPROVER))) == ["sign_off", "restate", "withdraw"]
    published.replace("exposures", "senior,1000000,EUR", "senior,3000000,EUR")
    foreseen = Page(confirmation(home, "restate", day))
    published.run("--restate", "A late booking")
    now = published.scores()
    assert foreseen.row("EAD-weighted LGD")[2] == f"{(now.ead * now.lgd_final).sum() / now.ead.sum():.2%}"
    assert foreseen.row("EAD, EUR")[3].startswith("+2,000,000")
    published.lgd("sign-off", "--as-of", DAY, "--by", "cro")
    page = Page(date_pages.day(home, day, APPROVER))
    assert (offers(page), "A late booking" in page.text) == (["reopen"], True)
    with pytest.raises(Refused, match="is final"):
        confirmation(home, "restate", day)


def test_a_gap_keeps_the_overview_from_being_green_and_a_waiting_night_names_its_feed(bank):
    home = home_of(bank)
    due = status(home, datetime.now(UTC)).due
    for earlier in (2, 0):
        bank.copy_day(str(due - timedelta(days=earlier)))
        bank.run(day=str(due - timedelta(days=earlier)))
    page = Page(date_pages.overview(home, OPERATOR))
    assert (banners(page), page.row(str(due - timedelta(days=1)))[1]) == (["amber"], "missing")
    assert str(due - timedelta(days=1)) in bank.lgd("status").out
    note_wait(home, due + timedelta(days=1), ["collateral.csv has not arrived."])
    assert "waiting for its feeds collateral.csv has not" in Page(date_pages.overview(home)).text


def test_scores_are_filtered_paged_and_downloaded_as_text(published, monkeypatch):
    add_row(
        published, "exposures", "=1+1", "@SUM(A1)", "corporate", "x", "NL", "x", "senior", 5, "EUR", 3, "", ""
    )
    published.run(day=NEXT)
    home, every = home_of(published), published.scores(NEXT)

    def listed(query):
        shown = [row[0] for row in Page(follow(home, f"scores?as_of={NEXT}&{query}")).rows[1:]]
        downloaded = table(follow(home, f"scores.csv?as_of={NEXT}&{query}"))
        assert shown == [row["exposure_id"].lstrip("'") for row in downloaded]
        return shown

    obligor = every.loc["0001", "obligor_id"]
    for query, right in {
        f"obligor={obligor}": every.obligor_id == obligor,
        "method=foundation": every.method == "foundation",
        "status=defaulted": every.defaulted,
        "exposure=001": every.index.str.startswith("001"),
        "lgd_from=20&lgd_to=45": every.lgd_final.round(9).between(0.2, 0.45),
    }.items():
        assert listed(query) == [name.lstrip("'") for name in every.index[right]] != [], query
    assert listed("order=ead")[0] == every.ead.idxmax()
    assert listed("obligor=nobody") == listed("exposure=%25") == []
    [formula] = table(follow(home, f"scores.csv?as_of={NEXT}&exposure=%3D"))
    assert (formula["exposure_id"], formula["obligor_id"]) == ("'=1+1", "'@SUM(A1)")
    assert [row["as_of_date"] for row in table(follow(home, "history.csv?exposure_id=0001"))] == [DAY, NEXT]

    for module in (scores, score_pages):
        monkeypatch.setattr(module, "PAGE", 10)
    assert "Next page" in Page(follow(home, "scores")).text
    last = Page(follow(home, "scores?page=2"))
    assert (len(last.rows), "Next page" in last.text) == (1 + 6, False)


def test_findings_are_ranked_by_ead_and_marked_new_or_long_standing(published):
    def row(name, ead):
        return f"{name},C1,nonsense,corporate,NL,retail,senior,{ead},EUR,3,,"

    published.append("exposures", row("OLD", 500), day=NEXT)
    published.run(day=NEXT)
    published.copy_day("2026-10-02")
    published.append("exposures", row("SMALL", 7), row("OLD", 500), row("LARGE", 9000), day="2026-10-02")
    published.run(day="2026-10-02")
    page = Page(pages.findings(home_of(published)))
    listed = [row[1:4] for row in page.rows if row[1] in ("OLD", "SMALL", "LARGE") and row[0] == "fallback"]
    assert listed == [["LARGE", "9,000", "new"], ["OLD", "500", "long-standing"], ["SMALL", "7", "new"]]
    assert ["3", "2", "9,507"] in [row[3:6] for row in page.rows]
    downloaded = table(pages.findings_csv(home_of(published), 3))
    assert [(row["key"], row["new"]) for row in downloaded if row["consequence"] == "fallback"][-3:] == [
        *(("LARGE", "true"), ("OLD", "false"), ("SMALL", "true"))
    ]
